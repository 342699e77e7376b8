//! Connected sockets.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::io::Errno;
use socket2::SockRef;
use tokio::io::Interest;

pub(crate) use super::kernel::socket::*;
pub(crate) use super::polled::{Polled, has_peer_ended};

/// The error for a reset that came behind the peer's own end.
pub(crate) const BROKEN_PIPE: Errno = Errno::PIPE;

/// What a close takes the unacknowledged output to be, if the system cannot tell. With none, it
/// waits until the connection is over.
pub(crate) const ASSUMED_UNACKED: Option<usize> = None;

/// `fd` must be non-blocking.
pub(crate) fn register(fd: OwnedFd) -> io::Result<Polled> {
    Polled::new(fd, Interest::READABLE | Interest::WRITABLE | URGENT)
}

pub(crate) fn deregister(socket: Polled) -> io::Result<OwnedFd> {
    Ok(socket.0.into_inner())
}

#[inline]
pub(crate) fn send(fd: BorrowedFd, parts: &[IoSlice]) -> io::Result<usize> {
    Ok(match parts {
        [only] => rustix::net::send(fd, only, NO_SIGNAL)?,
        _ => rustix::net::sendmsg(fd, parts, &mut Default::default(), NO_SIGNAL)?,
    })
}

/// Lets a TCP listener have a port that was in use a moment ago.
pub(crate) fn prepare_listener(socket: SockRef, _: SocketAddr) -> io::Result<()> {
    socket.set_reuse_address(true)
}

pub(crate) fn take_error(socket: SockRef) -> io::Result<Option<io::Error>> {
    socket.take_error()
}
