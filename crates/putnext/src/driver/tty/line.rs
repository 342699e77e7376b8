//! A terminal as a device.

use std::io::{self, IoSlice};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use rustix::termios::{self, QueueSelector};
use tokio::io::Interest;

use super::terminal::{Kind, Shared};
use super::{GetBaud, GetModemLines, ModemLines, SendBreak, SetBaud, SetDtr, SetRts};
use crate::driver::device::Device;
use crate::driver::polled::Polled;
use crate::driver::worker::Worker;
use crate::{End, Error, Ioctl, IoctlCall, Message, Queue, Result, TimerId};

/// What a serial port's driver holds, as a rule.
const KERNEL_BUFFER: usize = 4096;
/// No event tells how a drain is going.
const LOOK_AGAIN: Duration = Duration::from_millis(10);

pub(super) struct Line {
    fd: Polled,
    terminal: Arc<Shared>,
    /// Bytes written since the last drain, up to what the kernel could still hold.
    undrained: usize,
    drain: Option<Drain>,
    worker: Worker<()>,
    break_began: Option<Instant>,
    timer: Option<TimerId>,
}

struct Drain {
    began: Instant,
    left: usize,
}

impl Line {
    pub(super) fn new(terminal: Arc<Shared>) -> io::Result<Self> {
        let fd = terminal.port.as_fd().try_clone_to_owned()?;
        Ok(Self {
            fd: Polled::new(fd, Interest::READABLE | Interest::WRITABLE)?,
            terminal,
            undrained: 0,
            drain: None,
            worker: Worker::new(),
            break_began: None,
            timer: None,
        })
    }

    fn poll_drain(&mut self, q: &mut Queue, cx: &mut Context) -> Poll<io::Result<()>> {
        if self.undrained == 0 {
            return Poll::Ready(Ok(()));
        }
        let began = self.drain.as_ref().map_or(q.now(), |drain| drain.began);
        let left = match &self.terminal.kind {
            Kind::Pty { far, .. } => unread(far)?,
            Kind::Serial { .. } => {
                let terminal = self.terminal.clone();
                let drain = move || rustix::io::retry_on_intr(|| termios::tcdrain(&terminal.port));
                match self.worker.poll(cx, || move || drain().map_err(explain)) {
                    Poll::Ready(outcome) => outcome.map(|()| 0)?,
                    // Reckoned from the speed, so that a slow line counts as making progress.
                    Poll::Pending => {
                        let per_second = f64::from(self.terminal.speed().unwrap_or(0)) / 12.0;
                        let gone = (q.now() - began).as_secs_f64() * per_second;
                        self.undrained.saturating_sub(gone as usize).max(1)
                    }
                }
            }
        };
        if left > 0 {
            self.drain = Some(Drain { began, left });
            let waited = q.now() - began;
            return self.wait(q, (waited / 4).clamp(LOOK_AGAIN, 10 * LOOK_AGAIN));
        }
        (self.drain, self.undrained) = (None, 0);
        Poll::Ready(Ok(()))
    }

    fn poll_break(&mut self, q: &mut Queue, time: Duration) -> Poll<io::Result<()>> {
        if self.break_began.is_none() {
            self.terminal.port.set_break(true)?;
        }
        let now = q.now();
        let held = now - *self.break_began.get_or_insert(now);
        if held < time {
            return self.wait(q, time - held);
        }
        self.break_began = None;
        Poll::Ready(self.terminal.port.set_break(false))
    }

    fn wait<T>(&mut self, q: &mut Queue, time: Duration) -> Poll<T> {
        let old = self.timer.replace(q.set_timer(time));
        old.map(|timer| q.cancel_timer(timer));
        Poll::Pending
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        let port = &self.terminal.port;
        Ok(ModemLines {
            cts: port.read_cts()?,
            dsr: port.read_dsr()?,
            ri: port.read_ri()?,
            dcd: port.read_cd()?,
        })
    }
}

impl Device for Line {
    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        self.fd
            .poll_in(cx, 0, |fd| match rustix::io::read(fd, &mut *buf) {
                Ok(0) => Err(explain(Errno::IO)),
                outcome => outcome.map_err(explain),
            })
    }

    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let write = |fd: std::os::fd::BorrowedFd| rustix::io::writev(fd, parts).map_err(explain);
        let written = ready!(self.fd.poll_out(cx, write))?;
        self.undrained = (self.undrained + written).min(KERNEL_BUFFER);
        Poll::Ready(Ok(written))
    }

    fn poll_end(&mut self, q: &mut Queue, cx: &mut Context, _: &End) -> Poll<io::Result<()>> {
        self.poll_drain(q, cx)
    }

    fn in_flight(&self) -> usize {
        self.drain.as_ref().map_or(0, |drain| drain.left)
    }

    fn control(&mut self, q: &mut Queue, msg: Message) {
        let unknown = answer::<GetBaud>(q, msg, || self.terminal.speed())
            .and_then(|msg| answer::<GetModemLines>(q, msg, || self.modem_lines()));
        unknown.into_iter().for_each(|msg| q.put_next(msg));
    }

    fn is_request(msg: &Message) -> bool {
        msg.kind() == crate::Kind::IOCTL
            && (msg.value::<SendBreak>().is_some()
                || msg.value::<SetBaud>().is_some()
                || msg.value::<SetDtr>().is_some()
                || msg.value::<SetRts>().is_some())
    }

    fn poll_request(
        &mut self,
        q: &mut Queue,
        cx: &mut Context,
        request: &mut Option<Message>,
    ) -> Poll<()> {
        let Some(msg) = request else {
            return Poll::Ready(());
        };
        let mut outcome = ready!(self.poll_drain(q, cx));
        if outcome.is_err() {
        } else if let Some(&SendBreak(time)) = msg.value() {
            outcome = ready!(self.poll_break(q, time));
        } else if let Some(&SetBaud(baud)) = msg.value() {
            outcome = self.terminal.set_speed(baud);
        } else if let Some(&SetDtr(on)) = msg.value() {
            outcome = self.terminal.port.set_dtr(on);
        } else if let Some(&SetRts(on)) = msg.value() {
            outcome = self.terminal.port.set_rts(on);
        }
        let mut outcome = || std::mem::replace(&mut outcome, Ok(()));
        request
            .take()
            .and_then(|msg| answer::<SendBreak>(q, msg, &mut outcome))
            .and_then(|msg| answer::<SetBaud>(q, msg, &mut outcome))
            .and_then(|msg| answer::<SetDtr>(q, msg, &mut outcome))
            .and_then(|msg| answer::<SetRts>(q, msg, &mut outcome));
        Poll::Ready(())
    }

    fn poll_close(&mut self, q: &mut Queue, _: &mut Context) -> Poll<Result<()>> {
        if self.break_began.is_some() {
            _ = self.terminal.port.set_break(false);
        }
        // Output that has been given up for lost would hold up the kernel's own close.
        if q.write_error().is_some() && matches!(self.terminal.kind, Kind::Serial { .. }) {
            _ = termios::tcflush(&self.fd, QueueSelector::OFlush);
        }
        Poll::Ready(Ok(()))
    }
}

/// Answers `msg` if it is an `R`, or hands it back.
fn answer<R: Ioctl>(
    q: &mut Queue,
    msg: Message,
    reply: impl FnOnce() -> io::Result<R::Reply>,
) -> Option<Message> {
    let explain = |error: io::Error| match Errno::from_io_error(&error) {
        Some(Errno::NOTTY) => Error::new(crate::ErrorKind::Unsupported, "it has no modem lines"),
        _ => error.into(),
    };
    let call = IoctlCall::<R>::try_from(msg);
    call.map(|call| call.answer(q, reply().map_err(explain)))
        .err()
}

/// What the far end of a pseudo-terminal has yet to read. Unlike the count alone, a poll first
/// waits for bytes that are still crossing inside the kernel.
fn unread(far: impl AsFd) -> io::Result<usize> {
    let mut fds = [PollFd::new(&far, PollFlags::IN)];
    rustix::event::poll(&mut fds, Some(&Timespec::default()))?;
    Ok(rustix::io::ioctl_fionread(&far)? as usize)
}

fn explain(errno: Errno) -> io::Error {
    match errno {
        Errno::IO | Errno::NXIO | Errno::NODEV => {
            io::Error::new(io::ErrorKind::NotConnected, "the terminal has gone")
        }
        _ => errno.into(),
    }
}
