use std::borrow::Cow;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::batch::Batch;
use crate::{End, Message, Module, Queue};

const READ_SIZE: std::ops::RangeInclusive<usize> = 1024..=64 * 1024;
const MAX_SLICES: usize = 64;

/// The driver for anything that reads and writes bytes: a socket, a pipe, a terminal.
///
/// It reads only while the stream has room, and holds no buffer while idle. It writes all that is
/// queued in as few calls as it can, without copying large messages, and flushes whenever it has
/// written everything.
///
/// ```no_run
/// # use putnext::{Engine, Options, driver::Io};
/// # async fn connect() -> std::io::Result<()> {
/// let socket = tokio::net::TcpStream::connect("127.0.0.1:7000").await?;
/// let stream = Engine::new().stream(Io::new(socket).named("tcp"), Options::new());
/// # Ok(())
/// # }
/// ```
///
/// The device is polled inside the engine, so it must not itself be built on a
/// [`Stream`](crate::Stream). [`Stream::new`](crate::Stream::new) takes a bare one.
#[derive(Debug)]
pub struct Io<T> {
    device: T,
    name: &'static str,
    batch: Batch,
    /// Bytes written since the device was last flushed. They do not yet count as delivered.
    unflushed: usize,
    /// The device has refused a write, so messages wait on the queue, in order of priority.
    blocked: bool,
    end: Option<End>,
}

impl<T> Io<T> {
    /// A driver for `device`.
    pub fn new(device: T) -> Self {
        Self {
            device,
            name: "io",
            batch: Batch::default(),
            unflushed: 0,
            blocked: false,
            end: None,
        }
    }

    /// Sets what errors and statistics call the driver.
    #[must_use]
    pub fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// The device, for a driver that wraps this one to add ioctls.
    pub fn get_ref(&self) -> &T {
        &self.device
    }

    /// The device. Reading or writing it directly puts bytes out of order.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.device
    }
}

impl<T: AsyncWrite + Unpin> Io<T> {
    /// Writes the batch, and with `everything` goes on to the queue, the flush and the end.
    fn write(&mut self, q: &mut Queue, everything: bool) {
        let waker = q.waker();
        let cx = &mut Context::from_waker(&waker);
        let outcome = if everything {
            self.poll_write_all(q, cx)
        } else {
            self.poll_write_batch(cx)
        };
        self.blocked = outcome.is_pending();
        // Until a flush succeeds, what was written may be in the device's own buffer.
        let unsent = if self.batch.is_empty() {
            self.unflushed
        } else {
            self.batch.len()
        };
        q.set_held(unsent, self.batch.memory());
        if let Poll::Ready(Err(error)) = outcome {
            self.batch = Batch::default();
            q.fail_write(error);
        }
    }

    fn poll_write_all(&mut self, q: &mut Queue, cx: &mut Context) -> Poll<io::Result<()>> {
        loop {
            ready!(self.poll_write_batch(cx))?;
            while !self.batch.is_full()
                && let Some(msg) = q.get()
            {
                self.batch.add(msg);
            }
            if self.batch.is_empty() {
                break;
            }
        }
        if self.unflushed > 0 {
            ready!(Pin::new(&mut self.device).poll_flush(cx))?;
            self.unflushed = 0;
        }
        if self.end.is_some() {
            ready!(Pin::new(&mut self.device).poll_shutdown(cx))?;
            self.end.take().into_iter().for_each(|end| q.end_next(end));
        }
        Poll::Ready(Ok(()))
    }

    fn poll_write_batch(&mut self, cx: &mut Context) -> Poll<io::Result<()>> {
        while !self.batch.is_empty() {
            let mut slices = [IoSlice::new(&[]); MAX_SLICES];
            let device = Pin::new(&mut self.device);
            let written = match self.batch.fill(&mut slices) {
                1 => device.poll_write(cx, &slices[0]),
                count => device.poll_write_vectored(cx, &slices[..count]),
            };
            match ready!(written) {
                Ok(0) => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                Ok(written) => {
                    self.batch.advance(written);
                    self.unflushed = written;
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Poll::Ready(Err(error)),
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl<T: AsyncRead + AsyncWrite + Send + Unpin + 'static> Module for Io<T> {
    fn name(&self) -> Cow<'static, str> {
        self.name.into()
    }

    fn read_service(&mut self, q: &mut Queue) {
        if !q.can_put_next() {
            return;
        }
        let mut msg = Message::with_capacity(
            q.water_marks(0)
                .0
                .clamp(*READ_SIZE.start(), *READ_SIZE.end()),
        );
        let mut buf = ReadBuf::new(msg.spare_mut());
        let outcome =
            Pin::new(&mut self.device).poll_read(&mut Context::from_waker(&q.waker()), &mut buf);
        let len = buf.filled().len();
        match outcome {
            Poll::Pending => {}
            Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::Interrupted => q.enable(),
            Poll::Ready(Err(error)) => q.end_next(End::failed(error)),
            Poll::Ready(Ok(())) if len == 0 => q.end_next(End::clean()),
            Poll::Ready(Ok(())) => {
                msg.commit(len);
                msg.compact();
                q.put_next(msg);
                // One read a turn, so that what it brought moves on while it is in the cache.
                q.enable();
            }
        }
    }

    #[inline]
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if !msg.kind().carries_data() {
            return q.put_next(msg);
        }
        if self.blocked || !q.is_empty() {
            return q.enqueue(msg);
        }
        let was_empty = self.batch.is_empty();
        self.batch.add(msg);
        if was_empty {
            q.set_held(self.batch.len().max(self.unflushed), 0);
            q.enable();
        }
        if self.batch.is_full() {
            self.write(q, false);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        q.ignore_boundaries();
        self.write(q, true);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        self.write(q, true);
    }
}
