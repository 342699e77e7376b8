//! One driver's reads and writes of a terminal.

use std::io::{self, IoSlice};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::task::{Context, Poll};

use rustix::io::Errno;
use rustix::termios;
use tokio::io::Interest;

use super::flushes::Flushes;
use super::follower::Follower;
use super::{Kind, Tty, explain};
use crate::driver::system::unix::polled::Polled;
use crate::driver::{FollowLine, SetWindowSize, answer};
use crate::{Error, IoctlCall, Message, Queue, Side};

pub(crate) struct Wire {
    fd: Polled,
    terminal: Arc<Tty>,
    follower: Option<Follower>,
}

impl Wire {
    pub(crate) fn new(terminal: Arc<Tty>) -> io::Result<Self> {
        let fd = terminal.port.as_fd().try_clone_to_owned()?;
        Ok(Self {
            fd: Polled::new(fd, Interest::READABLE | Interest::WRITABLE)?,
            terminal,
            follower: None,
        })
    }

    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut read = |fd: BorrowedFd| match self.terminal.flushes() {
            Some(flushes) => flushes.read(fd, buf),
            None => rustix::io::read(fd, &mut *buf),
        };
        self.fd.poll_in(cx, 0, |fd| match read(fd) {
            // Another program has set VMIN to 0, so this only says that nothing has come.
            Ok(0) if termios::tcgetattr(fd).is_ok() => match rustix::io::ioctl_fionread(fd)? {
                0 => Err(io::ErrorKind::WouldBlock.into()),
                _ => Err(io::ErrorKind::Interrupted.into()),
            },
            Ok(0) => Err(explain(Errno::IO)),
            outcome => outcome.map_err(explain),
        })
    }

    pub(crate) fn poll_write(
        &mut self,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let flushes = self.terminal.flushes();
        let write = |fd: BorrowedFd| {
            flushes.inspect(|flushes| flushes.catch_up(fd));
            let written = rustix::io::writev(fd, parts).map_err(explain)?;
            flushes.inspect(|flushes| flushes.wrote(written));
            Ok(written)
        };
        self.fd.poll_out(cx, write)
    }

    /// Called before each read, which must wait if this says so.
    pub(crate) fn may_read(&mut self, q: &mut Queue) -> bool {
        (self.follower.as_mut()).is_none_or(|follower| follower.look(q, &self.terminal))
    }

    /// Hears that no output is left, which may be because it was flushed.
    pub(crate) fn drained(&self, q: &mut Queue) {
        (self.terminal.flushes()).inspect(|flushes| flushes.catch_up(self.fd.as_fd()));
        self.report(q);
    }

    /// Reports output that has been lost.
    pub(crate) fn report(&self, q: &mut Queue) {
        if let Some(lost @ 1..) = self.terminal.flushes().map(Flushes::take_lost) {
            let text =
                format!("a program flushed its input before reading it, losing {lost} bytes");
            q.on(Side::Write).report_fault(Error::damaged(text));
        }
    }

    /// Takes a message that only this system knows, or hands it back.
    pub(crate) fn control(&mut self, q: &mut Queue, msg: Message) -> Option<Message> {
        let size = msg.value().copied();
        let msg = answer::<SetWindowSize>(q, msg, || Ok(self.resize(size.as_ref())?))?;
        let msg = self.follow(q, msg)?;
        match &mut self.follower {
            Some(follower) => follower.take_reply(q, msg),
            None => Some(msg),
        }
    }

    fn follow(&mut self, q: &mut Queue, msg: Message) -> Option<Message> {
        let Kind::Pty { first, .. } = self.terminal.kind else {
            return Some(msg);
        };
        let call = IoctlCall::<FollowLine>::try_from(msg).map(|call| {
            let mut seen = self.terminal.line().unwrap_or_default();
            seen.merge(first);
            let follower = self.follower.get_or_insert(Follower::new(seen));
            follower.adopt(&self.terminal, call.0);
            q.other().enable();
            call.answer(q, Ok(()));
        });
        call.err()
    }

    fn resize(&self, size: Option<&SetWindowSize>) -> io::Result<()> {
        let mut window = termios::tcgetwinsize(self.terminal.far())?;
        if let Some(size) = size {
            (window.ws_row, window.ws_col) = (size.rows, size.columns);
        }
        Ok(termios::tcsetwinsize(self.terminal.far(), window)?)
    }
}
