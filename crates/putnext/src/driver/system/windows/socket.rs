//! Connected TCP sockets.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::windows::io::{AsRawSocket, AsSocket, BorrowedSocket, OwnedSocket};
use std::ptr::null_mut;
use std::task::{Context, Poll, ready};

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::io::Errno;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::io::Interest;
pub(crate) use tokio::net::TcpListener as Listener;
use tokio::net::{TcpSocket, TcpStream};
use windows_sys::Win32::Foundation::ERROR_BROKEN_PIPE;
use windows_sys::Win32::Networking::WinSock::{
    SIO_TCP_INFO, TCP_INFO_v0, TCPSTATE_CLOSED, TCPSTATE_FIN_WAIT_2, TCPSTATE_TIME_WAIT, WSAIoctl,
};

/// The error for a reset that came behind the peer's own end. Winsock has none of its own.
pub(crate) const BROKEN_PIPE: Errno = Errno::from_raw_os_error(ERROR_BROKEN_PIPE as i32);

/// What a close takes the unacknowledged output to be, if the system cannot tell, as Wine cannot.
/// Nor does it tell when the connection is over, so the peer's end or silence has to do.
pub(crate) const ASSUMED_UNACKED: Option<usize> = Some(0);

/// A socket that the runtime watches.
#[derive(Debug)]
pub(crate) enum Polled {
    Open(TcpStream),
    /// A socket with no connection, in the place of one that has been [`reset`].
    Reset(Socket),
}

impl Polled {
    fn stream(&self) -> io::Result<&TcpStream> {
        match self {
            Self::Open(stream) => Ok(stream),
            Self::Reset(_) => Err(Errno::CONNABORTED.into()),
        }
    }

    /// Makes `call` once there may be input. Only a call that would block has the runtime watch
    /// again, so a short read saves nothing here.
    pub(crate) fn poll_in(
        &self,
        cx: &mut Context,
        _drained_below: usize,
        mut call: impl FnMut(BorrowedSocket) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.stream()?.poll_read_ready(cx))?;
            match self.attempt(Interest::READABLE, &mut call) {
                // Wine reads a reset as an end, and only a poll tells them apart.
                Some(Ok(0)) if has_hung_up(self.into()) => {
                    return Poll::Ready(Err(Errno::CONNRESET.into()));
                }
                Some(outcome) => return Poll::Ready(outcome),
                None => {}
            }
        }
    }

    /// Whether there may be input. If not, `cx` is woken when there may be.
    pub(crate) fn may_have_input(&self, cx: &mut Context) -> bool {
        !(self.stream()).is_ok_and(|stream| stream.poll_read_ready(cx).is_pending())
    }

    /// Makes `call` once there may be room for output.
    pub(crate) fn poll_out(
        &self,
        cx: &mut Context,
        mut call: impl FnMut(BorrowedSocket) -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.stream()?.poll_write_ready(cx))?;
            if let Some(outcome) = self.attempt(Interest::WRITABLE, &mut call) {
                return Poll::Ready(outcome);
            }
        }
    }

    fn attempt(
        &self,
        interest: Interest,
        call: impl FnOnce(BorrowedSocket) -> io::Result<usize>,
    ) -> Option<io::Result<usize>> {
        let stream = self.stream();
        match stream.and_then(|stream| stream.try_io(interest, || call(self.as_socket()))) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => None,
            outcome => Some(outcome),
        }
    }
}

impl AsSocket for Polled {
    fn as_socket(&self) -> BorrowedSocket<'_> {
        match self {
            Self::Open(stream) => stream.as_socket(),
            Self::Reset(socket) => socket.as_socket(),
        }
    }
}

pub(crate) async fn accept(listener: &Listener) -> io::Result<(Polled, SocketAddr)> {
    let (stream, peer) = listener.accept().await?;
    Ok((Polled::Open(stream), peer))
}

/// `socket` must be non-blocking.
pub(crate) async fn connect(socket: Socket, address: SocketAddr) -> io::Result<Polled> {
    let socket = TcpSocket::from_std_stream(socket.into());
    socket.connect(address).await.map(Polled::Open)
}

/// `socket` must be non-blocking.
pub(crate) fn register(socket: OwnedSocket) -> io::Result<Polled> {
    TcpStream::from_std(socket.into()).map(Polled::Open)
}

pub(crate) fn deregister(socket: Polled) -> io::Result<OwnedSocket> {
    match socket {
        Polled::Open(stream) => stream.into_std().map(Into::into),
        Polled::Reset(socket) => Ok(socket.into()),
    }
}

pub(crate) fn send(socket: BorrowedSocket, parts: &[IoSlice]) -> io::Result<usize> {
    SockRef::from(&socket).send_vectored(parts)
}

/// Has `[::]` serve IPv4 too, as on Unix. A port that was in use a moment ago is free as it is,
/// and `SO_REUSEADDR` would take one from a listener that is still there.
pub(crate) fn prepare_listener(socket: SockRef, address: SocketAddr) -> io::Result<()> {
    match address.is_ipv6() {
        true => socket.set_only_v6(false),
        false => Ok(()),
    }
}

/// A reset need not show in `SO_ERROR`.
pub(crate) fn take_error(socket: SockRef) -> io::Result<Option<io::Error>> {
    let error = socket.take_error()?;
    Ok(error.or_else(|| has_hung_up(socket).then(|| Errno::CONNRESET.into())))
}

/// Windows counts only output that has been sent. More may wait behind a closed window, and after
/// a FIN the state tells for certain.
pub(crate) fn unacked(socket: SockRef, has_sent_fin: bool) -> Option<usize> {
    let info = tcp_info(&socket)?;
    let in_flight = info.BytesInFlight as usize;
    match info.State {
        TCPSTATE_CLOSED => None,
        TCPSTATE_FIN_WAIT_2 | TCPSTATE_TIME_WAIT => Some(0),
        _ if has_sent_fin || info.SndWnd == 0 => Some(in_flight.max(1)),
        _ => Some(in_flight),
    }
}

/// Whether the connection is over: by a reset, or by both ends agreeing.
pub(crate) fn is_over(socket: SockRef) -> bool {
    let state = tcp_info(&socket).map(|info| info.State);
    matches!(state, Some(TCPSTATE_CLOSED | TCPSTATE_TIME_WAIT)) || has_hung_up(socket)
}

/// Whether the connection has been lost.
pub(crate) fn has_hung_up(socket: SockRef) -> bool {
    events(&*socket).contains(PollFlags::ERR)
}

/// Whether the peer has ended its output, though that may not have been read yet.
pub(crate) fn has_peer_ended(socket: impl AsSocket) -> bool {
    events(socket).contains(PollFlags::HUP)
}

/// What lost a connection, given what a call on it said, and whether its input had ended.
pub(crate) fn cause(errno: Errno, has_peer_ended: bool) -> Errno {
    match errno {
        Errno::CONNRESET | Errno::CONNABORTED if has_peer_ended => BROKEN_PIPE,
        _ => errno,
    }
}

/// Passes on the outcome of setting an option, unless it failed only because the connection is over.
pub(crate) fn unless_over(outcome: io::Result<()>) -> io::Result<()> {
    match outcome.as_ref().err().and_then(Errno::from_io_error) {
        Some(Errno::CONNRESET | Errno::CONNABORTED | Errno::NETRESET | Errno::NOTCONN) => Ok(()),
        _ => outcome,
    }
}

/// Resets a connection whose linger is zero. Only closing its socket does that.
pub(crate) fn reset(socket: &mut Polled) {
    if let Ok(idle) = Socket::new(Domain::IPV4, Type::STREAM, None) {
        *socket = Polled::Reset(idle);
    }
}

pub(crate) fn limit_unsent(socket: &SockRef, bytes: u32) -> io::Result<()> {
    socket.set_send_buffer_size(bytes as usize)
}

pub(crate) fn has_unsent_limit(_: SockRef) -> bool {
    false
}

/// `WSAPoll` refuses to be asked for an error or a hangup, and reports them anyway.
fn events(socket: impl AsSocket) -> PollFlags {
    let mut sockets = [PollFd::new(&socket, PollFlags::RDNORM)];
    _ = rustix::event::poll(&mut sockets, Some(&Timespec::default()));
    sockets[0].revents()
}

fn tcp_info(socket: &SockRef) -> Option<TCP_INFO_v0> {
    let (version, mut info, mut len) = (0_u32, TCP_INFO_v0::default(), 0);
    // SAFETY: each buffer is given with its size. With no OVERLAPPED, the call is over when it returns.
    let status = unsafe {
        WSAIoctl(
            socket.as_raw_socket() as _,
            SIO_TCP_INFO,
            (&raw const version).cast(),
            size_of_val(&version) as u32,
            (&raw mut info).cast(),
            size_of_val(&info) as u32,
            &mut len,
            null_mut(),
            None,
        )
    };
    (status == 0).then_some(info)
}

#[cfg(feature = "stack")]
pub(crate) fn is_listening(socket: &Socket) -> io::Result<bool> {
    Ok(rustix::net::sockopt::socket_acceptconn(socket)?)
}
