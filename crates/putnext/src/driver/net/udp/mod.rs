//! The drivers that carry a message in each datagram.

mod driver;
mod listener;
mod peer;
mod peers;
mod remote;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use tokio::net::{ToSocketAddrs, UdpSocket};

use self::driver::Datagrams;
pub use self::listener::UdpListener;
use self::remote::{Remote, Target};
use super::{Admission, each_address};
use crate::driver::system::datagram;
use crate::{Result, Stage};

const MAX_DATAGRAM: usize = 64 * 1024;
/// What a listener asks the system to hold, for a burst that comes while the process is busy.
const LISTENER_BUFFER: usize = 1 << 20;
/// How many of a host's addresses are kept, to be tried when one refuses.
const MOST_TARGETS: usize = 4;

/// Opens drivers that carry one message in each UDP datagram.
///
/// ```
/// # use putnext::{Stream, driver::Udp};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let mut listener = Udp::new().listen("127.0.0.1:0").await?;
/// let client = Stream::with_driver(Udp::new().connect(listener.local_addr()).await?);
/// client.send("ping").await?;
///
/// let server = Stream::with_driver(listener.accept().await?.0);
/// assert_eq!(server.recv().await?.unwrap(), "ping");
/// # Ok(())
/// # }
/// ```
///
/// A message that is too large, or that the network or the peer's system refuses, is a
/// [fault](crate::Faults): the stream goes on, and its close fails.
#[derive(Clone, Debug)]
#[must_use]
pub struct Udp {
    idle: Duration,
    idle_by_input: bool,
    max_peers: usize,
    broadcast: bool,
    source: Option<SocketAddr>,
    interface: Ipv4Addr,
    admission: Admission,
}

impl Udp {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            idle: Duration::from_secs(60),
            idle_by_input: false,
            max_peers: 256,
            broadcast: false,
            source: None,
            interface: Ipv4Addr::UNSPECIFIED,
            admission: Admission::new(),
        }
    }

    /// A listener forgets a peer, and ends its input, after this long with no datagram either way.
    /// The default is 60 s.
    pub fn idle_time(mut self, time: Duration) -> Self {
        self.idle = time;
        self
    }

    /// Has only what a peer sends count against the [idle time](Self::idle_time), so that a steady
    /// feed does not keep for ever one that has gone.
    pub fn idle_by_input(mut self, on: bool) -> Self {
        self.idle_by_input = on;
        self
    }

    /// How many peers a listener keeps at once. Others are ignored, unless a place comes free
    /// within a second. The default is 256.
    pub fn max_peers(mut self, count: usize) -> Self {
        self.max_peers = count;
        self
    }

    /// Sets who may send to a listener. Others are ignored.
    pub fn admission(mut self, admission: Admission) -> Self {
        self.admission = admission;
        self
    }

    /// Allows connecting to a broadcast address. As with a multicast one, whoever answers is heard.
    pub fn broadcast(mut self, on: bool) -> Self {
        self.broadcast = on;
        self
    }

    /// Sets the address that [`connect`](Self::connect) sends from. Port 0 takes any that is free.
    pub fn bind(mut self, source: SocketAddr) -> Self {
        self.source = Some(source);
        self
    }

    /// Has a listener join an IPv4 multicast group on the interface with this address, rather than
    /// the one that the routing table gives. An IPv6 group's address names its interface itself.
    pub fn interface(mut self, address: Ipv4Addr) -> Self {
        self.interface = address;
        self
    }

    /// A driver that talks to one peer. Its input never ends. Until a host with several addresses
    /// has answered, one that refuses a datagram gives way to the next.
    pub async fn connect(&self, address: impl ToSocketAddrs) -> Result<Stage> {
        let (mut targets, mut failure) = (Vec::new(), io::Error::other("the host has no address"));
        for address in tokio::net::lookup_host(address).await? {
            match self.target(address) {
                Ok(target) => targets.push(target),
                Err(error) => failure = error,
            }
            if targets.len() == MOST_TARGETS {
                break;
            }
        }
        if targets.is_empty() {
            return Err(failure.into());
        }
        Ok(Datagrams::new(Remote::new(targets)).into())
    }

    /// Listens, treating each address that sends something as a connection. At a multicast address
    /// it joins that group, and shares the port with other members.
    pub async fn listen(&self, address: impl ToSocketAddrs) -> Result<UdpListener> {
        let socket = each_address(address, async |address| self.listening_socket(address)).await?;
        Ok(UdpListener::new(socket, self.clone())?)
    }

    /// The driver for a socket that is already connected.
    pub fn driver(&self, socket: UdpSocket) -> Result<Stage> {
        let target = Target {
            address: socket.peer_addr()?,
            socket,
            is_group: false,
        };
        Ok(Datagrams::new(Remote::new(vec![target])).into())
    }

    fn target(&self, address: SocketAddr) -> io::Result<Target> {
        let any = match address {
            SocketAddr::V4(_) => IpAddr::from(Ipv4Addr::UNSPECIFIED),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let source = match self.source.unwrap_or((any, 0).into()) {
            source if source.ip().is_unspecified() => (any, source.port()).into(),
            source => source,
        };
        let socket = new_socket(address)?;
        socket.bind(&source.into()).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot send from {source}: {error}"))
        })?;
        // A connected socket hears only its peer, and nobody answers from a group's address. The
        // system knows which addresses are for broadcasts, and refuses to connect to those.
        let is_group = address.ip().is_multicast()
            || match socket.connect(&address.into()) {
                Err(error) if self.broadcast && error.kind() == io::ErrorKind::PermissionDenied => {
                    true
                }
                connected => connected.map(|()| false)?,
            };
        socket.set_broadcast(self.broadcast)?;
        Ok(Target {
            socket: UdpSocket::from_std(socket.into())?,
            address,
            is_group,
        })
    }

    fn listening_socket(&self, address: SocketAddr) -> io::Result<UdpSocket> {
        let socket = new_socket(address)?;
        socket.set_reuse_address(address.ip().is_multicast())?;
        // The usual buffer holds under 300 small datagrams. The system gives what it allows.
        if socket.recv_buffer_size()? < LISTENER_BUFFER {
            _ = socket.set_recv_buffer_size(LISTENER_BUFFER);
        }
        datagram::bind_listener(&socket, address)?;
        let joined = match address {
            _ if !address.ip().is_multicast() => Ok(()),
            SocketAddr::V4(group) => socket.join_multicast_v4(group.ip(), &self.interface),
            SocketAddr::V6(group) => socket.join_multicast_v6(group.ip(), group.scope_id()),
        };
        joined.map_err(|error| {
            io::Error::new(error.kind(), format!("cannot join the group: {error}"))
        })?;
        UdpSocket::from_std(socket.into())
    }
}

impl Default for Udp {
    fn default() -> Self {
        Self::new()
    }
}

fn new_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    datagram::prepare(&socket);
    Ok(socket)
}
