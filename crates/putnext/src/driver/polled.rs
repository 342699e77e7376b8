//! System calls on a descriptor that the runtime watches.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::task::{Context, Poll, ready};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// A descriptor on which the calls given to it do not block.
#[derive(Debug)]
pub(super) struct Polled(pub AsyncFd<OwnedFd>);

impl Polled {
    #[allow(
        deprecated,
        reason = "the hazard is a descriptor that changes, as an OwnedFd cannot"
    )]
    pub(super) fn new(fd: impl Into<OwnedFd>, interest: Interest) -> io::Result<Self> {
        AsyncFd::with_interest(fd.into(), interest).map(Self)
    }

    /// Makes `call` once there may be input. Fewer bytes than `drained_below` prove that no more
    /// wait, which saves the call that would find that out, unless TCP has had urgent data.
    #[inline]
    pub(super) fn poll_in(
        &self,
        cx: &mut Context,
        drained_below: usize,
        mut call: impl FnMut(BorrowedFd) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.0.poll_read_ready(cx))?;
            match guard.try_io(|fd| call(fd.as_fd())) {
                Ok(Ok(len @ 1..)) if len < drained_below && !self.has_had_urgent_data() => {
                    guard.clear_ready();
                    return Poll::Ready(Ok(len));
                }
                Ok(outcome) => return Poll::Ready(outcome),
                Err(_would_block) => {}
            }
        }
    }

    /// A read stops short at urgent data, whatever follows it.
    #[inline]
    fn has_had_urgent_data(&self) -> bool {
        #[cfg(target_os = "linux")]
        return self.0.try_io(Interest::PRIORITY, |_| Ok(())).is_ok();
        #[cfg(not(target_os = "linux"))]
        true
    }

    /// Makes `call` once there may be room for output.
    #[inline]
    pub(super) fn poll_out(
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
