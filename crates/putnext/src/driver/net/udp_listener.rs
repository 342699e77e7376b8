//! One UDP socket, shared out among the peers that send to it.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::task::AbortHandle;
use tokio::time::Instant;

use super::udp::{Datagrams, Link, MAX_DATAGRAM, Udp, is_refusal};
use crate::{End, Error, ErrorKind, Message, MessageList, Queue, Result, Stage};

/// The memory that may wait for one peer's stream. A slow one cannot be allowed to stop the socket.
const BACKLOG: usize = 256 * 1024;

/// A UDP socket that keeps its peers apart. Those that it has accepted go on when it is dropped.
#[derive(Debug)]
pub struct UdpListener {
    address: SocketAddr,
    arrivals: mpsc::Receiver<Result<SocketAddr>>,
    reader: Arc<Reader>,
}

/// The task that reads the socket, which lasts as long as anyone wants what it reads.
#[derive(Debug)]
struct Reader {
    hub: Arc<Hub>,
    task: AbortHandle,
}

#[derive(Debug)]
struct Hub {
    socket: UdpSocket,
    options: Udp,
    peers: Mutex<HashMap<SocketAddr, Inbox>>,
}

#[derive(Debug)]
struct Inbox {
    messages: MessageList,
    memory: usize,
    dropped: u64,
    active_at: Instant,
    waker: Option<Waker>,
}

/// A driver's hold on one peer.
pub(super) struct Peer {
    pub address: SocketAddr,
    reader: Arc<Reader>,
    /// The address may now belong to a newer connection.
    forgotten: bool,
}

impl UdpListener {
    /// Where it listens, with the real port.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Waits for a datagram from a new peer, and gives the driver that will read it. Cancelling
    /// this loses nothing. A [`Limit`](ErrorKind::Limit) error tells of a peer that was ignored,
    /// and the listener goes on.
    pub async fn accept(&mut self) -> Result<(Stage, SocketAddr)> {
        let stopped = || Error::new(ErrorKind::Closed, "the runtime has stopped");
        let address = self.arrivals.recv().await.ok_or_else(stopped)??;
        let peer = Peer {
            address,
            reader: self.reader.clone(),
            forgotten: false,
        };
        Ok((Datagrams::new(Link::Accepted(peer)).into(), address))
    }

    pub(super) fn new(socket: UdpSocket, options: Udp) -> io::Result<Self> {
        let address = socket.local_addr()?;
        let (sender, arrivals) = mpsc::channel(options.max_peers.min(1 << 20) + 1);
        let hub = Arc::new(Hub {
            socket,
            options,
            peers: Mutex::default(),
        });
        let task = tokio::spawn(hub.clone().read(sender)).abort_handle();
        Ok(Self {
            address,
            arrivals,
            reader: Arc::new(Reader { hub, task }),
        })
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Hub {
    async fn read(self: Arc<Self>, arrivals: mpsc::Sender<Result<SocketAddr>>) {
        let mut buf = vec![0; MAX_DATAGRAM];
        loop {
            let trouble = match self.socket.recv_from(&mut buf).await {
                Ok((len, from)) => match self.deliver(&buf[..len], from, &arrivals) {
                    Ok(waiting) if waiting < BACKLOG / 4 => continue,
                    Ok(_) => None,
                    Err(error) => Some(error),
                },
                Err(error) => (!is_refusal(&error)).then(|| error.into()),
            };
            // One complaint at a time, so that they never crowd out a new peer.
            if let Some(error) = trouble.filter(|_| arrivals.capacity() == arrivals.max_capacity())
            {
                _ = arrivals.try_send(Err(error));
            }
            tokio::task::yield_now().await;
        }
    }

    /// Gives the memory that now waits for that peer.
    fn deliver(
        &self,
        bytes: &[u8],
        from: SocketAddr,
        arrivals: &mpsc::Sender<Result<SocketAddr>>,
    ) -> Result<usize> {
        let mut peers = self.peers();
        let is_full = peers.len() >= self.options.max_peers;
        if !peers.contains_key(&from) && (is_full || arrivals.try_send(Ok(from)).is_err()) {
            let text = format!("ignored {from}, since there are {} peers", peers.len());
            return Err(Error::new(ErrorKind::Limit, text));
        }
        let inbox = peers.entry(from).or_insert_with(|| Inbox {
            messages: MessageList::new(),
            memory: 0,
            dropped: 0,
            active_at: Instant::now(),
            waker: None,
        });
        inbox.active_at = Instant::now();
        if inbox.memory < BACKLOG {
            let msg = Message::from(bytes);
            inbox.memory += msg.usage().memory;
            inbox.messages.push_back(msg);
        } else {
            inbox.dropped += 1;
        }
        inbox.waker.take().into_iter().for_each(Waker::wake);
        Ok(inbox.memory)
    }

    fn peers(&self) -> MutexGuard<'_, HashMap<SocketAddr, Inbox>> {
        self.peers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Peer {
    pub(super) fn socket(&self) -> &UdpSocket {
        &self.reader.hub.socket
    }

    pub(super) fn start(&self, q: &mut Queue) {
        q.set_timer(self.reader.hub.options.idle);
    }

    pub(super) fn touch(&self) {
        self.with_inbox(|inbox| inbox.active_at = Instant::now());
    }

    /// Passes one datagram up.
    pub(super) fn pass_input(&self, q: &mut Queue) {
        let taken = self.with_inbox(|inbox| {
            let msg = inbox.messages.pop_front();
            match &msg {
                Some(msg) => inbox.memory -= msg.usage().memory,
                None => inbox.waker = Some(q.waker()),
            }
            let dropped = inbox.dropped.min(256);
            inbox.dropped -= dropped;
            (msg, dropped)
        });
        let (msg, dropped) = taken.unwrap_or_default();
        for _ in 0..dropped {
            q.report_fault(Error::damaged(
                "a datagram came faster than it could be taken",
            ));
        }
        if msg.is_some() || dropped > 0 {
            q.enable();
        }
        msg.into_iter().for_each(|msg| q.put_next(msg));
    }

    pub(super) fn check_idle(&mut self, q: &mut Queue) {
        let (hub, now) = (&self.reader.hub, q.now());
        let mut peers = hub.peers();
        let left = peers.get(&self.address).map(|inbox| {
            let quiet = now.saturating_duration_since(inbox.active_at.into_std());
            match inbox.messages.is_empty() {
                true => hub.options.idle.saturating_sub(quiet),
                false => hub.options.idle,
            }
        });
        if let Some(left) = left.filter(|left| !left.is_zero()) {
            q.set_timer(left);
        } else {
            peers.remove(&self.address);
            drop(peers);
            self.forgotten = true;
            q.end_next(End::clean());
        }
    }

    fn with_inbox<R>(&self, call: impl FnOnce(&mut Inbox) -> R) -> Option<R> {
        let mut peers = self.reader.hub.peers();
        let inbox = peers.get_mut(&self.address).filter(|_| !self.forgotten);
        inbox.map(call)
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        if !self.forgotten {
            self.reader.hub.peers().remove(&self.address);
        }
    }
}
