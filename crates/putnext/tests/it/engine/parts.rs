//! Modules, devices and calls that several of the engine's tests use.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};
use std::time::Duration;

use putnext::driver::Io;
use putnext::{Engine, Error, ErrorKind, Message, Module, Options, Queue, Result, Stream};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

pub(super) const KIB: usize = 1024;
pub(super) const MIB: usize = 1024 * KIB;

/// The textbook module, with a queue and flow control on each side.
pub(super) struct Buffer;

impl Module for Buffer {
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.write_put(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.flush_for(&msg);
        q.enqueue(msg);
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.write_service(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get_sendable() {
            q.put_next(msg);
        }
    }
}

/// Has service procedures, and never asks whether there is room.
pub(super) struct Careless;

impl Module for Careless {
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        q.enqueue(msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.enqueue(msg);
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.write_service(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get() {
            q.put_next(msg);
        }
    }
}

/// Passes on what a function makes of each message going down.
pub(super) struct OnWrite<F>(pub(super) F);

impl<F: FnMut(&mut Queue, Message) + Send + 'static> Module for OnWrite<F> {
    fn name(&self) -> std::borrow::Cow<'static, str> {
        "custom".into()
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.0(q, msg);
    }
}

pub(super) fn on_write<F: FnMut(&mut Queue, Message)>(put: F) -> OnWrite<F> {
    OnWrite(put)
}

/// Sends `HELLO` as it opens, and waits for one message. Any but `WELCOME` is left unconsumed and
/// fails the push.
#[derive(Default)]
pub(super) struct Handshake {
    greeted: bool,
    open: bool,
}

impl Module for Handshake {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if !std::mem::replace(&mut self.greeted, true) {
            q.reply("HELLO".into());
        }
        match q.front() {
            None => Poll::Pending,
            Some(msg) if *msg != "WELCOME" => Poll::Ready(Err(Error::protocol("not welcome"))),
            Some(_) => {
                self.open = q.get().is_some();
                Poll::Ready(Ok(()))
            }
        }
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if self.open {
            q.put_next(msg)
        } else {
            q.enqueue(msg)
        }
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        assert!(self.open, "output came during the handshake");
        q.put_next(msg);
    }

    fn write_end(&mut self, q: &mut Queue, end: putnext::End) {
        assert!(self.open, "output ended during the handshake");
        q.end_next(end);
    }
}

/// A device that follows a script, and records what is done to it.
#[derive(Clone, Default)]
pub(super) struct Device(Arc<Mutex<Script>>);

#[derive(Default)]
pub(super) struct Script {
    /// What each read gives, last first. After that, reads wait for ever.
    pub(super) reads: Vec<io::Result<&'static [u8]>>,
    /// Writes fail once this many bytes are written.
    pub(super) room: Option<usize>,
    pub(super) flush_fails: bool,
    pub(super) written: Vec<u8>,
    /// The address and length of each slice of each write.
    pub(super) writes: Vec<Vec<(usize, usize)>>,
    pub(super) flushed: usize,
    pub(super) shut_down: bool,
}

impl Device {
    pub(super) fn script(&self) -> MutexGuard<'_, Script> {
        self.0.lock().unwrap()
    }
}

impl AsyncRead for Device {
    fn poll_read(self: Pin<&mut Self>, _: &mut Context, buf: &mut ReadBuf) -> Poll<io::Result<()>> {
        let read = self.script().reads.pop();
        read.map_or(Poll::Pending, |read| {
            Poll::Ready(read.map(|bytes| buf.put_slice(bytes)))
        })
    }
}

impl AsyncWrite for Device {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(buf)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        _: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let mut script = self.script();
        let (before, room) = (script.written.len(), script.room.unwrap_or(usize::MAX));
        if before == room {
            return Poll::Ready(Err(io::ErrorKind::StorageFull.into()));
        }
        let places = slices.iter().map(|s| (s.as_ptr().addr(), s.len()));
        script.writes.push(places.collect());
        slices
            .iter()
            .for_each(|s| script.written.extend_from_slice(s));
        script.written.truncate(room);
        Poll::Ready(Ok(script.written.len() - before))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        let mut script = self.script();
        if script.flush_fails {
            return Poll::Ready(Err(io::ErrorKind::StorageFull.into()));
        }
        script.flushed = script.written.len();
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        self.script().shut_down = true;
        Poll::Ready(Ok(()))
    }
}

/// A stream on an in-memory socket that buffers `size` bytes, and the socket's other end.
pub(super) fn small_socket(options: Options, size: usize) -> (Stream, DuplexStream) {
    let (ours, theirs) = tokio::io::duplex(size);
    (Engine::new().stream(Io::new(ours), options), theirs)
}

/// The far end of a pipe that has been sent `input`, cut at `split`, and then its end.
pub(super) async fn fed(options: Options, input: &[u8], split: usize) -> Stream {
    let (near, far) = Engine::new().pipe(options);
    near.send(&input[..split]).await.unwrap();
    near.send(&input[split..]).await.unwrap();
    near.close().await.unwrap();
    far
}

/// The messages that can be had without waiting.
pub(super) fn drain(stream: &Stream) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| stream.try_recv().ok()?.map(|msg| msg.to_vec())).collect()
}

/// Sends until the stream stays full, and says how many messages it took.
pub(super) async fn fill(stream: &Stream, mut make: impl FnMut(usize) -> Message) -> usize {
    for count in 0..1_000_000 {
        match tokio::time::timeout(Duration::from_secs(1), stream.send(make(count))).await {
            Ok(sent) => sent.unwrap(),
            Err(_) => return count,
        }
    }
    panic!("the writer never had to wait");
}

/// Polls a call once. It is cancelled if that does not complete it.
pub(super) async fn attempt<T>(call: impl Future<Output = T>) -> Option<T> {
    let mut call = pin!(call);
    poll_fn(|cx| match call.as_mut().poll(cx) {
        Poll::Ready(result) => Poll::Ready(Some(result)),
        Poll::Pending => Poll::Ready(None),
    })
    .await
}

/// Awaits a call that must not stall.
pub(super) async fn soon<T>(call: impl Future<Output = T>) -> T {
    let result = tokio::time::timeout(Duration::from_secs(3600), call).await;
    result.expect("the call stalled")
}

/// The error that a call must give, which must be of this kind.
pub(super) async fn fails<T, E: Into<Error>>(
    kind: ErrorKind,
    call: impl Future<Output = Result<T, E>>,
) -> Error {
    let error: Error = soon(call).await.err().expect("the call succeeded").into();
    assert_eq!(error.kind(), kind, "{error}");
    error
}

/// Bytes in which a piece that is lost, repeated or moved shows.
pub(super) fn pattern(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

pub(super) fn numbered(number: usize) -> Message {
    Message::from((number as u32).to_be_bytes())
}
