//! A terminal as a device.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use crate::driver::device::{Device, Next};
use crate::driver::port::Port;
use crate::driver::system::tty::{Tty, Wire, lacks_modem_lines};
use crate::driver::system::worker::Worker;
use crate::driver::{GetModemLines, LineSettings, ModemLines, SendBreak, SetLine, answer};
use crate::{End, Error, IoctlCall, Message, Queue, Result, TimerId};

/// What a serial port's driver holds, as a rule.
const KERNEL_BUFFER: usize = 4096;
/// No event tells how a drain is going.
const LOOK_AGAIN: Duration = Duration::from_millis(10);

pub(super) struct Line {
    wire: Wire,
    terminal: Arc<Tty>,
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
    pub(super) fn new(terminal: Arc<Tty>) -> io::Result<Self> {
        Ok(Self {
            wire: Wire::new(terminal.clone())?,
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
        let left = match self.terminal.unread()? {
            Some(unread) => unread,
            None => {
                let terminal = self.terminal.clone();
                match self.worker.poll(cx, || move || terminal.drain()) {
                    Poll::Ready(outcome) => outcome.map(|()| 0)?,
                    // Reckoned from the speed, so that a slow line counts as making progress.
                    Poll::Pending => {
                        let baud = self.terminal.line().ok().and_then(|line| line.baud);
                        let per_second = f64::from(baud.unwrap_or(0)) / 12.0;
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
        self.wire.drained(q);
        Poll::Ready(Ok(()))
    }

    fn poll_break(&mut self, q: &mut Queue, time: Duration) -> Poll<io::Result<()>> {
        if self.break_began.is_none() {
            self.terminal.port().set_break(true)?;
        }
        let now = q.now();
        let held = now - *self.break_began.get_or_insert(now);
        if held < time {
            return self.wait(q, time - held);
        }
        self.break_began = None;
        Poll::Ready(self.terminal.port().set_break(false))
    }

    fn wait<T>(&mut self, q: &mut Queue, time: Duration) -> Poll<T> {
        let old = self.timer.replace(q.set_timer(time));
        old.map(|timer| q.cancel_timer(timer));
        Poll::Pending
    }

    fn change(&self, msg: &Message) -> io::Result<LineSettings> {
        let change = LineSettings::asked_by(msg).unwrap_or_default();
        // Only `SetLine` pretends: the others say that there are no such lines.
        if msg.value::<SetLine>().is_none() && change.baud.is_none() && !self.terminal.has_wire() {
            return Err(io::ErrorKind::Unsupported.into());
        }
        self.terminal.set_line(change)?;
        self.terminal.line()
    }

    fn modem_lines(&self) -> io::Result<ModemLines> {
        let port = self.terminal.port();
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
        self.wire.poll_read(cx, buf)
    }

    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let written = ready!(self.wire.poll_write(cx, parts))?;
        self.undrained = (self.undrained + written).min(KERNEL_BUFFER);
        Poll::Ready(Ok(written))
    }

    fn poll_end(&mut self, q: &mut Queue, cx: &mut Context, _: &End) -> Poll<io::Result<()>> {
        self.poll_drain(q, cx)
    }

    fn wrote(&mut self, q: &mut Queue, _: bool) -> Result<()> {
        self.wire.report(q);
        Ok(())
    }

    fn in_flight(&self) -> usize {
        self.drain.as_ref().map_or(0, |drain| drain.left)
    }

    fn next(port: &mut Port<Self>, q: &mut Queue, _: &mut Context) -> Next {
        match port.device.wire.may_read(q) {
            true => Next::Read,
            false => Next::Return,
        }
    }

    fn control(&mut self, q: &mut Queue, msg: Message) {
        if LineSettings::asked_by(&msg).is_some() {
            return LineSettings::answer(q, msg, self.terminal.line().map_err(refusal));
        }
        let unknown = answer::<GetModemLines>(q, msg, || self.modem_lines().map_err(refusal))
            .and_then(|msg| self.wire.control(q, msg));
        unknown.into_iter().for_each(|msg| q.put_next(msg));
    }

    fn is_request(msg: &Message) -> bool {
        LineSettings::asked_by(msg).is_some_and(|change| change != LineSettings::default())
            || (msg.kind() == crate::Kind::IOCTL && msg.value::<SendBreak>().is_some())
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
        if let Some(&SendBreak(time)) = msg.value().filter(|_| outcome.is_ok()) {
            outcome = ready!(self.poll_break(q, time));
        }
        match request.take().map(IoctlCall::<SendBreak>::try_from) {
            Some(Ok(call)) => call.answer(
                q,
                outcome.map_err(|e| unsupported(e, "it cannot send a break")),
            ),
            Some(Err(msg)) => {
                let line = outcome.and_then(|()| self.change(&msg));
                LineSettings::answer(q, msg, line.map_err(refusal));
            }
            None => {}
        }
        Poll::Ready(())
    }

    fn poll_close(&mut self, q: &mut Queue, _: &mut Context) -> Poll<Result<()>> {
        let is_breaking = self
            .terminal
            .line()
            .is_ok_and(|line| line.breaking == Some(true));
        if is_breaking || self.break_began.is_some() {
            _ = self.terminal.set_controls(LineSettings::with_break(false));
        }
        // Output that has been given up for lost would hold up the kernel's own close.
        if q.write_error().is_some() {
            self.terminal.discard_output();
        }
        Poll::Ready(Ok(()))
    }
}

fn refusal(error: io::Error) -> Error {
    unsupported(error, "it has no modem lines")
}

fn unsupported(error: io::Error, text: &'static str) -> Error {
    match error.kind() == io::ErrorKind::Unsupported || lacks_modem_lines(&error) {
        true => Error::new(crate::ErrorKind::Unsupported, text),
        false => error.into(),
    }
}
