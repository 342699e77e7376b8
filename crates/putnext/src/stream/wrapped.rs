//! A stream whose device is a wrapper round another stream, such as hyper's `Upgraded`.
//!
//! No thread may hold two engines, so a task calls the wrapper, as it does a [bare](super::nested)
//! stream. The wrapper's type says nothing, so it is found out by flushing it once.

use std::cell::Cell;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

use bytes::Buf;
use putnext_core::host::{Head, WeakHead};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Stream;
use super::nested::{self, BATCH, SharedExchange};
use crate::{End, Error, ErrorKind, Message, Options, Result};

thread_local! {
    /// Whether a device is being flushed to see what is inside it, and what has been seen.
    static IS_LOOKING: Cell<bool> = const { Cell::new(false) };
    static SEEN: Cell<Option<WeakHead>> = const { Cell::new(None) };
}

/// The stream that `device` writes to, if it writes to one.
pub(super) fn stream_inside(device: &mut (impl AsyncWrite + Unpin)) -> Option<WeakHead> {
    SEEN.take();
    IS_LOOKING.set(true);
    // A device that fails here fails again when it is used.
    _ = Pin::new(device).poll_flush(&mut Context::from_waker(Waker::noop()));
    IS_LOOKING.set(false);
    SEEN.take()
}

/// Called by a stream that is written to or flushed through `AsyncWrite`.
#[inline]
pub(super) fn show(head: &Head) {
    if IS_LOOKING.get() {
        SEEN.set(Some(head.downgrade()));
    }
}

pub(super) fn on<T>(device: T, lower: WeakHead, options: Options) -> Stream
where
    T: AsyncRead + AsyncWrite + Send + Unpin + 'static,
{
    let (upper, link) = nested::open(options);
    let mut pump = Pump {
        device,
        lower,
        link,
        writing: None,
        reading: true,
    };
    tokio::spawn(poll_fn(move |cx| pump.poll(cx)));
    upper
}

struct Pump<T> {
    device: T,
    lower: WeakHead,
    link: SharedExchange,
    /// The rest of a batch, until it has been written and flushed.
    writing: Option<Message>,
    reading: bool,
}

/// Unless its driver has gone, the task ends only if the device panics or the runtime stops.
impl<T> Drop for Pump<T> {
    fn drop(&mut self) {
        let error = Error::new(
            ErrorKind::Panicked,
            "the task that calls the device has ended",
        );
        if self.reading {
            let end = End::failed(error.clone());
            (self.link).tell_driver(|exchange| exchange.input_end = Some(end));
        }
        self.link.conclude(Err(error));
    }
}

impl<T: AsyncRead + AsyncWrite + Unpin> Pump<T> {
    fn poll(&mut self, cx: &mut Context) -> Poll<()> {
        let Some(has_room) = self.link.attend(cx) else {
            return Poll::Ready(());
        };
        if has_room && self.reading {
            self.read(cx);
        }
        if let Poll::Ready(outcome) = self.poll_write(cx) {
            self.writing = None;
            self.link.conclude(outcome);
        }
        Poll::Pending
    }

    fn read(&mut self, cx: &mut Context) {
        let mut msg = Message::with_capacity(BATCH);
        let mut buf = ReadBuf::new(msg.spare_mut());
        let end = match Pin::new(&mut self.device).poll_read(cx, &mut buf) {
            Poll::Pending => return,
            Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::Interrupted => {
                return cx.waker().wake_by_ref();
            }
            Poll::Ready(Err(error)) => End::failed(error),
            Poll::Ready(Ok(())) if buf.filled().is_empty() => End::clean(),
            Poll::Ready(Ok(())) => {
                let len = buf.filled().len();
                msg.commit(len);
                msg.compact();
                return (self.link).tell_driver(|exchange| exchange.input.push_back(msg));
            }
        };
        self.reading = false;
        (self.link).tell_driver(|exchange| exchange.input_end = Some(end));
    }

    /// Ready once output has ended or failed.
    fn poll_write(&mut self, cx: &mut Context) -> Poll<Result<()>> {
        if self.writing.is_none() {
            let batch = std::mem::take(&mut self.link.lock().output);
            // From the back, so that each link takes one step.
            let batch: Vec<_> = batch.into_iter().collect();
            self.writing = batch.into_iter().rev().reduce(|rest, mut msg| {
                msg.link(rest);
                msg
            });
        }
        if let Some(batch) = &mut self.writing {
            while batch.has_remaining() {
                let mut parts = [IoSlice::new(&[]); 64];
                let count = batch.chunks_vectored(&mut parts);
                let device = Pin::new(&mut self.device);
                match ready!(device.poll_write_vectored(cx, &parts[..count]))? {
                    0 => Err(io::Error::from(io::ErrorKind::WriteZero))?,
                    written => batch.advance(written),
                }
                (self.link).tell_driver(|exchange| exchange.unsent = Some(batch.len()));
            }
            ready!(Pin::new(&mut self.device).poll_flush(cx))?;
            self.writing = None;
            self.link.tell_driver(|exchange| exchange.unsent = None);
        }
        let Some(end) = self.link.output_end() else {
            return Poll::Pending;
        };
        // A wrapper has no way to say that output was cut short, so the stream inside it is told.
        if let Some((error, lower)) = end.error().zip(self.lower.upgrade()) {
            lower.abort(error.clone())?;
            return lower.poll_shutdown(cx);
        }
        Pin::new(&mut self.device)
            .poll_shutdown(cx)
            .map_err(Into::into)
    }
}
