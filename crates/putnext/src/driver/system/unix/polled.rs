//! System calls on a descriptor that the runtime watches.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::task::{Context, Poll, ready};

use rustix::event::{PollFd, PollFlags, Timespec};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::kernel::may_have_had_urgent_data;

/// A descriptor on which the calls given to it do not block.
#[derive(Debug)]
pub(crate) struct Polled(pub AsyncFd<OwnedFd>);

impl Polled {
    #[allow(
        deprecated,
        reason = "the hazard is a descriptor that changes, as an OwnedFd cannot"
    )]
    pub(crate) fn new(fd: impl Into<OwnedFd>, interest: Interest) -> io::Result<Self> {
        AsyncFd::with_interest(fd.into(), interest).map(Self)
    }

    /// Makes `call` once there may be input. Fewer bytes than `drained_below` prove that no more
    /// wait, which saves the call that would find that out, unless TCP has had urgent data.
    #[inline]
    pub(crate) fn poll_in(
        &self,
        cx: &mut Context,
        drained_below: usize,
        mut call: impl FnMut(BorrowedFd) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.0.poll_read_ready(cx))?;
            match guard.try_io(|fd| call(fd.as_fd())) {
                Ok(Ok(len @ 1..)) if len < drained_below && !may_have_had_urgent_data(&self.0) => {
                    guard.clear_ready();
                    return Poll::Ready(Ok(len));
                }
                Ok(outcome) => return Poll::Ready(outcome),
                Err(_would_block) => {}
            }
        }
    }

    /// Whether there may be input. If not, `cx` is woken when there may be.
    #[cfg(feature = "net")]
    #[inline]
    pub(crate) fn may_have_input(&self, cx: &mut Context) -> bool {
        self.0.poll_read_ready(cx).is_ready()
    }

    /// Makes `call` once there may be room for output.
    #[inline]
    pub(crate) fn poll_out(
        &self,
        cx: &mut Context,
        mut call: impl FnMut(BorrowedFd) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.0.poll_write_ready(cx))?;
            if let Ok(outcome) = guard.try_io(|fd| call(fd.as_fd())) {
                return Poll::Ready(outcome);
            }
        }
    }
}

impl AsFd for Polled {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Whether a socket's peer has ended its output, though that may not have been read yet.
#[cfg(any(feature = "net", feature = "fs"))]
pub(crate) fn has_peer_ended(socket: impl AsFd) -> bool {
    is_ready_for(socket, super::kernel::PEER_ENDED)
}

pub(crate) fn is_ready_for(fd: impl AsFd, event: PollFlags) -> bool {
    let mut fds = [PollFd::new(&fd, event)];
    _ = rustix::event::poll(&mut fds, Some(&Timespec::default()));
    fds[0].revents().contains(event)
}
