//! The modules, device and multiplexor that runs are made of.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker, ready};

use fastrand::Rng;
use putnext::modules::{Cobs, Hdlc, Len, LenSize, Lines, Pass, Slip};
use putnext::{Error, Message, Module, Multiplexor, Queue, Result, Stage};
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

use super::super::parts::{Buffer, Careless};
use super::World;

pub(super) const HIGHEST_MARK: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Framing {
    Len,
    Varint,
    Slip,
    Cobs,
    Hdlc,
    /// The only one that cannot carry any byte.
    Lines,
}

impl World {
    pub(super) fn framing(&self, lines_too: bool) -> Framing {
        use Framing::*;
        let all = [Len, Varint, Slip, Cobs, Hdlc, Lines, Lines];
        self.pick(&all[..if lines_too { 7 } else { 5 }])
    }

    pub(super) fn framer(&self, framing: Framing) -> Stage {
        self.with_marks(match framing {
            Framing::Len => Len::new().into(),
            Framing::Varint => Len::new().size(LenSize::Varint).into(),
            Framing::Slip => Slip::new().into(),
            Framing::Cobs => Cobs::new().into(),
            Framing::Hdlc => Hdlc::new().into(),
            Framing::Lines => Lines::new().into(),
        })
    }

    /// A module that changes no message. One that is `eager` takes input before it is wanted.
    pub(super) fn bystander(&self, eager: bool) -> Stage {
        if self.plan.timers && self.one_in(2) {
            return self.with_marks(match eager && self.one_in(2) {
                true => self.delay().into(),
                false => self.rate().whole(true).into(),
            });
        }
        let quirk = match self.below(if eager { 7 } else { 1 }) {
            0 => return Pass.into(),
            1 => return self.with_marks(Careless.into()),
            2 => Quirk::Allocates,
            // It would hold a flush back, which would then take records sent later.
            3 if !self.plan.flushes => Quirk::OpensAfter(self.below(40), self.one_in(2)),
            4 if self.plan.faults => Quirk::PanicsAfter(self.below(12)),
            _ => return self.with_marks(Buffer.into()),
        };
        self.with_marks(Quirky(quirk, self.faulted.clone()).into())
    }

    pub(super) fn marks(&self) -> (usize, usize) {
        let high = self.pick(&[0, 1, 16, 64, 64, 300, HIGHEST_MARK]);
        (high, self.below(high + 1))
    }

    pub(super) fn with_marks(&self, stage: Stage) -> Stage {
        let (high, low) = self.marks();
        stage.water_marks(high, low)
    }

    /// Each carries at least `grace` bytes before it fails.
    pub(super) fn socket_pair(&self, grace: usize) -> [Socket; 2] {
        let (a, b) = tokio::io::duplex(self.pick(&[7, 64, 500, 10_000]));
        let limit = || match self.plan.faults && self.one_in(4) {
            true => grace + self.below(600),
            false => usize::MAX,
        };
        [a, b].map(|duplex| Socket {
            duplex,
            writer: Waker::noop().clone(),
            rng: Rng::with_seed(self.below(usize::MAX) as u64),
            left: [limit(), limit()],
            faulted: self.faulted.clone(),
            in_sockets: self.in_sockets.clone(),
        })
    }
}

/// A [`Buffer`] with a quirk.
struct Quirky(Quirk, Arc<AtomicBool>);

enum Quirk {
    /// Copies each message into memory that may not be available.
    Allocates,
    /// Waits this many calls in `open`, keeping its input, and then perhaps refuses.
    OpensAfter(usize, bool),
    PanicsAfter(usize),
}

impl Module for Quirky {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        match (&mut self.0, q.interruption()) {
            (Quirk::OpensAfter(..), Some(why)) => return Poll::Ready(Err(why.clone())),
            (Quirk::OpensAfter(0, true), _) => return Poll::Ready(Err(Error::protocol("refused"))),
            (Quirk::OpensAfter(calls @ 1.., _), _) => {
                *calls -= 1;
                q.waker().wake();
                return Poll::Pending;
            }
            (Quirk::OpensAfter(..), _) => self.0 = Quirk::PanicsAfter(usize::MAX),
            _ => {}
        }
        q.enable();
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.write_put(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        Buffer.write_put(q, msg);
        match &mut self.0 {
            Quirk::PanicsAfter(0) => {
                self.1.store(true, Relaxed);
                // Unlike `panic!`, this prints nothing.
                std::panic::resume_unwind(Box::new("as planned"));
            }
            Quirk::PanicsAfter(puts) => *puts -= 1,
            _ => {}
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.write_service(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        while !matches!(self.0, Quirk::OpensAfter(..))
            && let Some(msg) = q.get_sendable()
        {
            if !(matches!(self.0, Quirk::Allocates) && msg.is_data()) {
                q.put_next(msg);
            } else if let Some(mut copy) = q.allocate(msg.len()) {
                msg.chunks().for_each(|chunk| copy.extend_from_slice(chunk));
                q.put_next(copy.with_band(msg.band()));
            } else {
                q.enable_when_available(msg.len());
                return q.put_back(msg);
            }
        }
    }
}

/// A multiplexor that consumes nothing, so an unlink must give everything back.
pub(super) struct Holder;

impl Multiplexor for Holder {
    type Address = ();

    fn open(&mut self, _: &mut Queue, (): &()) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        q.put_next(msg);
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        if !q.flush_for(&msg) {
            q.enqueue(msg);
        }
    }
}

/// One end of a socket whose calls are short, interrupted or not ready, and may fail for good.
pub(super) struct Socket {
    duplex: DuplexStream,
    writer: Waker,
    rng: Rng,
    /// How many more bytes can be read, and written.
    left: [usize; 2],
    faulted: Arc<AtomicBool>,
    in_sockets: Arc<AtomicUsize>,
}

impl Socket {
    /// How many of `len` bytes this call may move.
    fn allowance(&mut self, cx: &Context, side: usize, len: usize) -> Poll<io::Result<usize>> {
        if self.left[side] == 0 {
            self.faulted.store(true, Relaxed);
            return Poll::Ready(Err(io::ErrorKind::ConnectionReset.into()));
        }
        let most = match self.rng.u8(..16) {
            0 => return Poll::Ready(Err(io::ErrorKind::Interrupted.into())),
            1 => {
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            2..6 => self.rng.usize(1..10),
            _ => len,
        };
        Poll::Ready(Ok(most.min(len).min(self.left[side])))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.left[0] == 0 {
            // A connection that has been reset keeps no writer waiting, at either end.
            self.duplex = tokio::io::duplex(1).0;
            self.writer.wake_by_ref();
        }
        let most = ready!(self.allowance(cx, 0, buf.remaining()))?;
        let mut part = ReadBuf::new(buf.initialize_unfilled_to(most));
        ready!(Pin::new(&mut self.duplex).poll_read(cx, &mut part))?;
        let read = part.filled().len();
        buf.advance(read);
        self.left[0] -= read;
        self.in_sockets.fetch_sub(read, Relaxed);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.writer.clone_from(cx.waker());
        if self.left[1] == 0 {
            // The peer of a broken connection does not wait for ever.
            _ = Pin::new(&mut self.duplex).poll_shutdown(cx);
        }
        let most = ready!(self.allowance(cx, 1, buf.len()))?;
        let written = ready!(Pin::new(&mut self.duplex).poll_write(cx, &buf[..most]))?;
        self.left[1] -= written;
        self.in_sockets.fetch_add(written, Relaxed);
        Poll::Ready(Ok(written))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.duplex).poll_shutdown(cx)
    }
}
