//! Connected sockets.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::Errno;
use socket2::{SockRef, Socket};
use tokio::io::Interest;

pub(crate) use super::kernel::socket::*;
pub(crate) use super::polled::{Polled, has_peer_ended};

/// The error for a reset that came behind the peer's own end.
pub(crate) const BROKEN_PIPE: Errno = Errno::PIPE;

/// What a close takes the unacknowledged output to be, if the system cannot tell. With none, it
/// waits until the connection is over.
pub(crate) const ASSUMED_UNACKED: Option<usize> = None;

/// A listening TCP socket. tokio's own would register each connection without [`URGENT`], and it
/// would have to be registered again.
#[derive(Debug)]
pub(crate) struct Listener(Polled);

impl Listener {
    /// `socket` must be non-blocking.
    pub(crate) fn from_std(socket: std::net::TcpListener) -> io::Result<Self> {
        Polled::new(socket, Interest::READABLE).map(Self)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

pub(crate) async fn accept(Listener(listener): &Listener) -> io::Result<(Polled, SocketAddr)> {
    let accept = |fd: &OwnedFd| SockRef::from(fd).accept();
    let (socket, peer) = listener.0.async_io(Interest::READABLE, accept).await?;
    rustix::io::ioctl_fionbio(&socket, true)?;
    let peer = peer.as_socket().ok_or(Errno::AFNOSUPPORT)?;
    Ok((register(socket.into())?, peer))
}

/// `socket` must be non-blocking.
pub(crate) async fn connect(socket: Socket, address: SocketAddr) -> io::Result<Polled> {
    match rustix::net::connect(&socket, &address) {
        Ok(()) | Err(Errno::INPROGRESS) => {}
        Err(errno) => return Err(errno.into()),
    }
    let socket = register(socket.into())?;
    socket.0.writable().await?.retain_ready();
    take_error((&socket).into())?.map_or(Ok(socket), Err)
}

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
