use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use socket2::{Domain, SockRef, TcpKeepalive, Type};
use tokio::net::{TcpStream, ToSocketAddrs};

use super::admission::{Admission, Ticket};
use super::socket::{Kind, LINGER, Socket, keep_urgent_bytes};
use super::{CONNECT_TIME, each_address, within};
use crate::driver::system::socket::{self as system, Polled};
use crate::{Error, ErrorKind, Result, Stage};

/// The most that Linux allows before the first probe, which is about nine hours.
const LONGEST_KEEPALIVE: Duration = Duration::from_secs(32_767);
/// Linux's own time between probes.
const PROBE_INTERVAL: Duration = Duration::from_secs(75);

/// Opens drivers on TCP connections.
///
/// ```
/// # use putnext::{Stream, driver::Tcp};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let mut listener = Tcp::new().listen("127.0.0.1:0").await?;
/// let client = Stream::with_driver(Tcp::new().connect(listener.local_addr()).await?);
/// let server = Stream::with_driver(listener.accept().await?.0);
///
/// client.send("ping").await?;
/// assert_eq!(server.recv().await?.unwrap(), "ping");
/// # Ok(())
/// # }
/// ```
///
/// It does more than [`Io`](crate::driver::Io) on the same socket:
///
/// - Closing waits until the peer has acknowledged everything, and has ended or been silent for
///   [a while](Self::linger), so that no reset loses what was sent.
/// - Output that was [cut short](crate::Stream::abort) reaches the peer as a reset, after the data.
/// - It answers [`GetLocalAddr`](super::GetLocalAddr), [`GetPeerAddr`](super::GetPeerAddr) and
///   [`LimitUnsent`](crate::modules::LimitUnsent).
#[derive(Clone, Debug)]
#[must_use]
pub struct Tcp {
    nodelay: bool,
    strict: bool,
    keepalive: Option<Duration>,
    unsent: Option<usize>,
    recv_buffer: Option<usize>,
    linger: Duration,
    connect_time: Duration,
    admission: Admission,
}

/// A listening TCP socket, from [`Tcp::listen`].
#[derive(Debug)]
pub struct TcpListener {
    socket: system::Listener,
    address: SocketAddr,
    options: Tcp,
    /// Its connections inherit their options, which saves setting them on each.
    passes_options_on: bool,
}

impl Tcp {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            nodelay: true,
            strict: false,
            keepalive: None,
            unsent: None,
            recv_buffer: None,
            linger: LINGER,
            connect_time: CONNECT_TIME,
            admission: Admission::new(),
        }
    }

    /// Whether small writes go out at once. On by default, since the driver does its own batching.
    #[doc(alias = "TCP_NODELAY")]
    pub fn nodelay(mut self, on: bool) -> Self {
        self.nodelay = on;
        self
    }

    /// Takes nothing on trust, as a relay must not. It is off by default, so that a program can
    /// send and exit.
    ///
    /// - Until output has been ended cleanly, any close is a reset, even if the process is killed.
    /// - So is a close after [`stop_input`](crate::Stream::stop_input) that leaves more input unread
    ///   than was ever sent to the peer.
    /// - Output that stays unacknowledged shows in snapshots as held by the driver, so a slow peer
    ///   is seen to make progress. [`drain`](crate::Stream::drain) may wait for it.
    #[doc(alias = "SO_LINGER")]
    pub fn strict(mut self, on: bool) -> Self {
        self.strict = on;
        self
    }

    /// Probes a connection that has been idle this long, to find a peer that has vanished. Off by
    /// default, and with a time of zero. Other times are kept between a second and nine hours.
    pub fn keepalive(mut self, idle: Option<Duration>) -> Self {
        self.keepalive = idle.filter(|idle| !idle.is_zero());
        self
    }

    /// Keeps the output that waits in the kernel to about this size, so that an urgent message is
    /// not stuck behind it.
    #[doc(alias = "TCP_NOTSENT_LOWAT")]
    pub fn limit_unsent(mut self, bytes: usize) -> Self {
        self.unsent = Some(bytes);
        self
    }

    /// Fixes the size of the kernel's receive buffer, which otherwise grows with the traffic.
    #[doc(alias = "SO_RCVBUF")]
    pub fn recv_buffer(mut self, bytes: usize) -> Self {
        self.recv_buffer = Some(bytes);
        self
    }

    /// The silence that close waits for from a peer that has not ended. One that keeps sending is
    /// given five times this. The default is 1 s.
    pub fn linger(mut self, time: Duration) -> Self {
        self.linger = time;
        self
    }

    /// How long each of a host's addresses gets to answer. The default is 15 s.
    pub fn connect_time(mut self, time: Duration) -> Self {
        self.connect_time = time;
        self
    }

    /// Sets who may call a listener. Others are reset.
    pub fn admission(mut self, admission: Admission) -> Self {
        self.admission = admission;
        self
    }

    /// Connects to the first of a host's addresses that answers. Cancelling this gives up.
    pub async fn connect(&self, address: impl ToSocketAddrs) -> Result<Stage> {
        let attempt = |address| {
            within(self.connect_time, async move {
                system::connect(self.socket(address)?, address).await
            })
        };
        Ok(self.admitted(each_address(address, attempt).await?, None))
    }

    /// Listens, with a long backlog, on a port that may have been in use a moment ago.
    pub async fn listen(&self, address: impl ToSocketAddrs) -> Result<TcpListener> {
        let attempt = |address| async move {
            let socket = self.socket(address)?;
            system::prepare_listener(SockRef::from(&socket), address)?;
            socket.bind(&address.into())?;
            socket.listen(4096).map(|()| socket)
        };
        let listener = self.listener(each_address(address, attempt).await?.into())?;
        Ok(TcpListener {
            passes_options_on: cfg!(target_os = "linux"),
            ..listener
        })
    }

    /// Takes over a socket that is already listening, such as a service manager's.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn listener(&self, socket: std::net::TcpListener) -> Result<TcpListener> {
        socket.set_nonblocking(true)?;
        Ok(TcpListener {
            address: socket.local_addr()?,
            socket: system::Listener::from_std(socket)?,
            options: self.clone(),
            passes_options_on: false,
        })
    }

    /// The driver for a socket that is already connected.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn driver(&self, socket: TcpStream) -> Result<Stage> {
        system::unless_over(self.configure(SockRef::from(&socket)))?;
        let socket = system::register(socket.into_std()?.into())?;
        Ok(self.admitted(socket, None))
    }

    fn configure(&self, options: SockRef) -> io::Result<()> {
        if self.strict {
            options.set_linger(Some(Duration::ZERO))?;
        }
        options.set_tcp_nodelay(self.nodelay)?;
        keep_urgent_bytes(&options)?;
        if let Some(idle) = self.keepalive {
            let idle = idle.clamp(Duration::from_secs(1), LONGEST_KEEPALIVE);
            let probes = TcpKeepalive::new().with_time(idle);
            options.set_tcp_keepalive(&probes.with_interval(idle.min(PROBE_INTERVAL)))?;
        }
        if let Some(bytes) = self.unsent {
            limit_unsent(&options, bytes)?;
        }
        if let Some(bytes) = self.recv_buffer {
            options.set_recv_buffer_size(bytes)?;
        }
        Ok(())
    }

    fn admitted(&self, socket: Polled, ticket: Option<Box<Ticket>>) -> Stage {
        let kind = match self.strict {
            true => Kind::StrictTcp,
            false => Kind::Tcp,
        };
        Socket::driver(socket, kind, self.linger, ticket)
    }

    /// Options are set this early because the handshake announces the receive buffer, and because
    /// a strict connection must be so before it has a driver.
    fn socket(&self, address: SocketAddr) -> io::Result<socket2::Socket> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        rustix::io::ioctl_fionbio(&socket, true)?;
        self.configure(SockRef::from(&socket))?;
        Ok(socket)
    }
}

impl Default for Tcp {
    fn default() -> Self {
        Self::new()
    }
}

impl TcpListener {
    /// Where it listens, with the real port.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Changes the options of the connections that are yet to be accepted.
    #[cfg(feature = "stack")]
    pub(crate) fn set_options(&mut self, mut options: Tcp) -> Result<()> {
        options.admission.count_with(&self.options.admission);
        // Callers in the backlog have inherited the old ones.
        (self.options, self.passes_options_on) = (options, false);
        let socket = SockRef::from(&self.socket);
        socket.set_linger(None)?;
        socket.set_keepalive(false)?;
        Ok(self.options.configure(socket)?)
    }

    /// Waits for a connection, and gives its driver and the peer's address. Cancelling this loses
    /// none.
    pub async fn accept(&mut self) -> Result<(Stage, SocketAddr)> {
        let (socket, peer) = system::accept(&self.socket).await?;
        match self.options.admission.admit(peer.ip()) {
            Ok(ticket) => {
                if !self.passes_options_on {
                    system::unless_over(self.options.configure(SockRef::from(&socket)))?;
                }
                Ok((self.options.admitted(socket, ticket), peer))
            }
            Err(why) => {
                // A clean end would look like an empty answer.
                SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
                Err(Error::new(
                    ErrorKind::Limit,
                    format!("refused {peer}, since {why}"),
                ))
            }
        }
    }
}

pub(super) fn limit_unsent(socket: &SockRef, bytes: usize) -> io::Result<()> {
    system::limit_unsent(socket, bytes.clamp(1, i32::MAX as usize) as u32)
}
