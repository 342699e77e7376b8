//! Linux.

#[cfg(feature = "net")]
pub(crate) mod datagram;
#[cfg(feature = "net")]
pub(crate) mod socket;
#[cfg(feature = "tty")]
pub(crate) mod tty;

use std::os::fd::OwnedFd;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// The peer has ended its output, though that may not have been read yet.
#[cfg(any(feature = "net", feature = "fs"))]
pub(super) const PEER_ENDED: rustix::event::PollFlags = rustix::event::PollFlags::RDHUP;

/// A read stops short at urgent data, whatever follows it.
#[inline]
pub(super) fn may_have_had_urgent_data(fd: &AsyncFd<OwnedFd>) -> bool {
    fd.try_io(Interest::PRIORITY, |_| Ok(())).is_ok()
}

/// A path at which a pipe can be opened again, with flags of its own.
#[cfg(feature = "fs")]
pub(super) fn path_of(pipe: &OwnedFd) -> Option<String> {
    use std::os::fd::AsRawFd;

    Some(format!("/proc/self/fd/{}", pipe.as_raw_fd()))
}
