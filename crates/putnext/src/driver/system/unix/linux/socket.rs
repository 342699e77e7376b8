//! What Linux can tell of a connection, and do to it.

use std::io;

use rustix::event::PollFlags;
use rustix::io::Errno;
use rustix::ioctl::{Getter, Opcode, ioctl};
use rustix::net::SendFlags;
use socket2::SockRef;
use tokio::io::Interest;

use crate::driver::system::unix::polled::{Polled, is_ready_for};

pub(crate) const URGENT: Interest = Interest::PRIORITY;
pub(crate) const NO_SIGNAL: SendFlags = SendFlags::NOSIGNAL;

/// How much of a TCP socket's output its peer has yet to acknowledge.
pub(crate) fn unacked(socket: SockRef, has_sent_fin: bool) -> Option<usize> {
    // Also called SIOCOUTQ.
    const REQUEST: Opcode = libc::TIOCOUTQ as Opcode;
    #[allow(unsafe_code)]
    // SAFETY: the request writes one int, and does nothing else.
    let count = unsafe { ioctl(&*socket, Getter::<REQUEST, libc::c_int>::new()) }.ok()?;
    Some((count as usize).saturating_sub(has_sent_fin.into()))
}

/// With no peer, the connection is over: by a reset, or by both ends agreeing.
pub(crate) fn is_over(socket: SockRef) -> bool {
    (socket.peer_addr()).is_err_and(|error| error.kind() == io::ErrorKind::NotConnected)
}

/// Whether nothing more can pass either way.
pub(crate) fn has_hung_up(socket: SockRef) -> bool {
    is_ready_for(&*socket, PollFlags::HUP)
}

/// What lost a TCP connection, given what a call on it said, and whether its input had ended.
pub(crate) fn cause(errno: Errno, _has_peer_ended: bool) -> Errno {
    errno
}

/// Passes on the outcome of setting an option, unless it failed only because the connection is over.
pub(crate) fn unless_over(outcome: io::Result<()>) -> io::Result<()> {
    outcome
}

/// Resets a connection without closing its socket.
pub(crate) fn reset(socket: &mut Polled) {
    _ = rustix::net::connect_unspec(&*socket);
}

pub(crate) fn limit_unsent(socket: &SockRef, bytes: u32) -> io::Result<()> {
    socket.set_tcp_notsent_lowat(bytes)
}

pub(crate) fn has_unsent_limit(socket: SockRef) -> bool {
    socket.tcp_notsent_lowat().is_ok_and(|set| set > 0)
}

#[cfg(feature = "stack")]
pub(crate) fn is_listening(socket: &socket2::Socket) -> io::Result<bool> {
    Ok(rustix::net::sockopt::socket_acceptconn(socket)?)
}
