//! The driver that carries a message in each datagram.

use std::borrow::Cow;
use std::io::{self, IoSlice};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll};
use std::time::Duration;

use rustix::io::Errno;
use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::{ToSocketAddrs, UdpSocket};

use super::udp_listener::{Peer, UdpListener};
use super::{GetLocalAddr, GetPeerAddr, each_address};
use crate::{
    End, Error, ErrorKind, IoctlCall, Kind, Message, Module, Queue, Result, Stage, TimerId,
};

pub(super) const MAX_DATAGRAM: usize = 64 * 1024;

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
/// A message that is too large, or that the peer's system refuses, is a [fault](crate::Faults):
/// the stream goes on, and its close fails.
#[derive(Clone, Debug)]
#[must_use]
pub struct Udp {
    pub(super) idle: Duration,
    pub(super) max_peers: usize,
    broadcast: bool,
}

impl Udp {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            idle: Duration::from_secs(60),
            max_peers: 256,
            broadcast: false,
        }
    }

    /// A listener forgets a peer, and ends its input, after this long with no datagram either way.
    /// The default is 60 s.
    pub fn idle_time(mut self, time: Duration) -> Self {
        self.idle = time;
        self
    }

    /// How many peers a listener keeps at once. Others are ignored. The default is 256.
    pub fn max_peers(mut self, count: usize) -> Self {
        self.max_peers = count;
        self
    }

    /// Allows connecting to a broadcast address. Replies are not heard.
    pub fn broadcast(mut self, on: bool) -> Self {
        self.broadcast = on;
        self
    }

    /// A driver that talks to one peer, from a free port. Its input never ends.
    pub async fn connect(&self, address: impl ToSocketAddrs) -> Result<Stage> {
        let attempt = |address: SocketAddr| async move {
            let socket = match address {
                SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await?,
                SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).await?,
            };
            socket.set_broadcast(self.broadcast)?;
            socket.connect(address).await.map(|()| socket)
        };
        self.driver(each_address(address, attempt).await?)
    }

    /// Listens, treating each address that sends something as a connection.
    pub async fn listen(&self, address: impl ToSocketAddrs) -> Result<UdpListener> {
        Ok(UdpListener::new(
            UdpSocket::bind(address).await?,
            self.clone(),
        )?)
    }

    /// The driver for a socket that is already connected.
    pub fn driver(&self, socket: UdpSocket) -> Result<Stage> {
        socket.peer_addr()?;
        Ok(Datagrams::new(Link::Connected(socket)).into())
    }
}

impl Default for Udp {
    fn default() -> Self {
        Self::new()
    }
}

pub(super) enum Link {
    Connected(UdpSocket),
    Accepted(Peer),
}

pub(super) struct Datagrams {
    link: Link,
    /// How many were not delivered, and why the first was not.
    lost: Option<(u64, Error)>,
}

impl Datagrams {
    pub(super) fn new(link: Link) -> Self {
        Self { link, lost: None }
    }

    fn socket(&self) -> &UdpSocket {
        match &self.link {
            Link::Connected(socket) => socket,
            Link::Accepted(peer) => peer.socket(),
        }
    }

    fn send(&self, msg: &Message) -> io::Result<usize> {
        let joined;
        let bytes = if msg.is_data() && msg.is_contiguous() {
            msg.chunk()
        } else {
            let data = msg.blocks().filter(|(kind, _)| *kind == Kind::DATA);
            joined = data.map(|(_, bytes)| bytes).collect::<Vec<_>>().concat();
            &joined
        };
        // Not through tokio, which would wake only one of a listener's peers when there is room.
        let socket = SockRef::from(self.socket());
        match &self.link {
            Link::Connected(_) => socket.send(bytes),
            Link::Accepted(peer) => {
                socket.send_to_vectored(&[IoSlice::new(bytes)], &peer.address.into())
            }
        }
    }

    fn lose(&mut self, q: &mut Queue, why: Error) {
        q.on(crate::Side::Write).report_fault(why.clone());
        self.lost.get_or_insert((0, why)).0 += 1;
    }

    fn refused(&mut self, q: &mut Queue, error: io::Error) {
        self.lose(q, Error::from(error).context("a datagram did not arrive"));
    }
}

impl Module for Datagrams {
    fn name(&self) -> Cow<'static, str> {
        "udp".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.set_framed();
        if let Link::Accepted(peer) = &mut self.link {
            peer.start(q);
        }
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if let Link::Connected(socket) = &self.link
            && let Ok(Some(error)) = socket.take_error()
        {
            self.refused(q, error);
        }
        Poll::Ready(match self.lost.take() {
            None => Ok(()),
            Some((1, why)) => Err(why),
            Some((count, why)) => Err(why.context(format_args!("{count} messages were lost"))),
        })
    }

    fn read_service(&mut self, q: &mut Queue) {
        if !q.can_put_next() {
            return;
        }
        let socket = match &mut self.link {
            Link::Connected(socket) => socket,
            Link::Accepted(peer) => return peer.pass_input(q),
        };
        let mut msg = Message::with_capacity(MAX_DATAGRAM);
        let mut buf = ReadBuf::new(msg.spare_mut());
        match socket.poll_recv(&mut Context::from_waker(&q.waker()), &mut buf) {
            Poll::Pending => return,
            Poll::Ready(Ok(())) => {
                let len = buf.filled().len();
                msg.commit(len);
                msg.compact();
                q.put_next(msg);
            }
            Poll::Ready(Err(error)) if is_refusal(&error) => self.refused(q, error),
            Poll::Ready(Err(error)) => return q.end_next(End::failed(error)),
        }
        q.enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() {
            // A control part alone would become an empty datagram.
            if msg.blocks().any(|(kind, _)| kind == Kind::DATA) {
                q.enqueue(msg);
            }
            return;
        }
        let msg = match IoctlCall::<GetLocalAddr>::try_from(msg) {
            Ok(call) => return call.answer(q, self.socket().local_addr().map_err(Error::from)),
            Err(msg) => msg,
        };
        match (IoctlCall::<GetPeerAddr>::try_from(msg), &self.link) {
            (Ok(call), Link::Accepted(peer)) => call.answer(q, Ok(peer.address)),
            (Ok(call), _) => call.answer(q, self.socket().peer_addr().map_err(Error::from)),
            (Err(msg), _) => q.put_next(msg),
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get() {
            // A refusal is news of an earlier datagram, unless it comes twice.
            let outcome = self.send(&msg).or_else(|error| match is_refusal(&error) {
                true => {
                    self.refused(q, error);
                    self.send(&msg)
                }
                false => Err(error),
            });
            let Err(error) = outcome else {
                continue;
            };
            match Errno::from_io_error(&error) {
                Some(Errno::AGAIN | Errno::NOBUFS | Errno::INTR) => {
                    q.put_back(msg);
                    q.set_timer(Duration::from_millis(1));
                    return;
                }
                Some(Errno::MSGSIZE) => {
                    let text = format!(
                        "a message of {} bytes does not fit a datagram: send shorter frames or, for plain \
                         bytes, give their source a `hiwat` of 8k",
                        msg.len()
                    );
                    self.lose(q, Error::new(ErrorKind::TooLarge, text));
                }
                _ if is_refusal(&error) => self.refused(q, error),
                _ => {
                    q.put_back(msg);
                    return q.fail_write(error);
                }
            }
        }
        if let Link::Accepted(peer) = &self.link {
            peer.touch();
        }
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        match (&mut self.link, q.side()) {
            (Link::Accepted(peer), crate::Side::Read) => peer.check_idle(q),
            _ => q.enable(),
        }
    }
}

pub(super) fn is_refusal(error: &io::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable};
    matches!(
        error.kind(),
        ConnectionRefused | HostUnreachable | NetworkUnreachable
    )
}
