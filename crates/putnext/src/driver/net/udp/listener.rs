//! One UDP socket, shared out among the peers that send to it.

use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::net::UdpSocket;
use tokio::sync::Notify;
use tokio::task::AbortHandle;

use super::driver::Datagrams;
use super::peer::Peer;
use super::peers::{BACKLOG, Next, Peers};
use super::{MAX_DATAGRAM, Udp};
use crate::driver::system::{Received, datagram};
use crate::{Result, Stage};

/// A UDP socket that keeps its peers apart. Those that it has accepted go on when it is dropped.
#[derive(Debug)]
pub struct UdpListener {
    address: SocketAddr,
    options: Udp,
    reader: Arc<Reader>,
}

/// The task that reads the socket, which lasts as long as anyone wants what it reads.
#[derive(Debug)]
pub(super) struct Reader {
    pub hub: Arc<Hub>,
    task: AbortHandle,
}

#[derive(Debug)]
pub(super) struct Hub {
    pub socket: UdpSocket,
    /// Tells the listener of a new sender, a free place or an error.
    pub changed: Notify,
    peers: Mutex<Peers>,
    error: Mutex<Option<io::Error>>,
}

impl UdpListener {
    /// Where it listens, with the real port.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Waits for a datagram from a new peer, and gives the driver that will read it. Cancelling
    /// this loses nothing. A [`Limit`](crate::ErrorKind::Limit) error tells of peers that were
    /// ignored, and the listener goes on.
    pub async fn accept(&mut self) -> Result<(Stage, SocketAddr)> {
        let hub = &self.reader.hub;
        loop {
            lock(&hub.error).take().map_or(Ok(()), Err)?;
            let next = hub.peers().next();
            match next {
                Next::Accept(address) => {
                    let peer = Peer::new(address, self.reader.clone(), &self.options);
                    return Ok((Datagrams::new(peer).into(), address));
                }
                Next::Report(error) => return Err(error),
                Next::Wait(None) => hub.changed.notified().await,
                Next::Wait(Some(due)) => {
                    _ = tokio::time::timeout_at(due, hub.changed.notified()).await;
                }
            }
        }
    }

    /// Changes the options of the peers that are yet to be accepted.
    #[cfg(feature = "stack")]
    pub(crate) fn set_options(&mut self, mut options: Udp) {
        options.admission.count_with(&self.options.admission);
        let mut peers = self.reader.hub.peers();
        (peers.most, peers.admission) = (options.max_peers, options.admission.clone());
        self.options = options;
    }

    pub(super) fn new(socket: UdpSocket, options: Udp) -> io::Result<Self> {
        let address = socket.local_addr()?;
        let hub = Arc::new(Hub {
            socket,
            peers: Mutex::new(Peers::new(options.max_peers, options.admission.clone())),
            changed: Notify::new(),
            error: Mutex::default(),
        });
        let task = tokio::spawn(hub.clone().read()).abort_handle();
        Ok(Self {
            address,
            options,
            reader: Arc::new(Reader { hub, task }),
        })
    }
}

impl Drop for UdpListener {
    fn drop(&mut self) {
        self.reader.hub.peers().stop_listening();
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Hub {
    pub(super) fn peers(&self) -> MutexGuard<'_, Peers> {
        lock(&self.peers)
    }

    async fn read(self: Arc<Self>) {
        let mut buf = vec![0; MAX_DATAGRAM];
        loop {
            let is_behind = match datagram::receive(&self.socket, &mut buf).await {
                Ok(Received::Datagram { len, from, to }) => {
                    let waiting = self.peers().deliver(&buf[..len], from, to);
                    if waiting.is_none() {
                        self.changed.notify_one();
                    }
                    waiting >= Some(BACKLOG / 4)
                }
                Ok(Received::Notice(peer, errno)) => {
                    self.peers().notice(peer, errno);
                    false
                }
                Ok(Received::Nothing) => false,
                Err(error) => {
                    *lock(&self.error) = Some(error);
                    self.changed.notify_one();
                    true
                }
            };
            match is_behind {
                true => tokio::task::yield_now().await,
                false => tokio::task::coop::consume_budget().await,
            }
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
