//! A driver's hold on one peer of a listener.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Udp;
use super::driver::{Losses, Route};
use super::listener::Reader;
use super::peers::Inbox;
use crate::driver::system::datagram;
use crate::{End, Error, ErrorKind, Queue, Side};

pub(super) struct Peer {
    address: SocketAddr,
    /// Where replies come from, which must be where the request went (RFC 1122, 4.1.3.5).
    local: Option<IpAddr>,
    reader: Arc<Reader>,
    has_read: bool,
    idle: Duration,
    idle_by_input: bool,
    has_gone: bool,
    /// The address may now belong to a newer connection.
    is_released: bool,
    /// The last sender of which the user was warned.
    unserved: Option<SocketAddr>,
}

impl Peer {
    pub(super) fn new(address: SocketAddr, reader: Arc<Reader>, options: &Udp) -> Self {
        let local = (reader.hub.peers().inbox(address)).and_then(|inbox| inbox.local);
        Self {
            address,
            local,
            reader,
            has_read: false,
            idle: options.idle,
            idle_by_input: options.idle_by_input,
            has_gone: false,
            is_released: false,
            unserved: None,
        }
    }

    fn release(&mut self) {
        if !std::mem::replace(&mut self.is_released, true) {
            // Datagrams that nobody has even begun to read would be offered again for ever.
            (self.reader.hub.peers()).release(self.address, self.has_read);
            self.reader.hub.changed.notify_one();
        }
    }

    /// Reports what has happened, and says whether the peer has gone and left nothing to read.
    fn report(&mut self, q: &mut Queue, losses: &mut Losses) -> bool {
        let news = self.with_inbox(|inbox| {
            let news = &mut inbox.news;
            let dropped = news.dropped.min(256);
            news.dropped -= dropped;
            let (notices, unserved) = (std::mem::take(&mut news.notices), news.unserved.take());
            (
                dropped,
                notices,
                unserved,
                inbox.news.has_gone && inbox.is_empty(),
            )
        });
        let (dropped, notices, unserved, has_gone) = news.unwrap_or_default();
        for _ in 0..dropped {
            let text = "a datagram came faster than it could be taken";
            q.report_fault(Error::damaged(text));
            q.enable();
        }
        for errno in notices {
            losses.did_not_arrive(q, errno.into());
        }
        if let Some(sender) = unserved.filter(|&sender| Some(sender) != self.unserved) {
            self.unserved = unserved;
            let text = format!("ignored {sender}, since no further peer is being served");
            q.warn(Error::new(ErrorKind::Limit, text));
        }
        has_gone
    }

    fn with_inbox<R>(&self, call: impl FnOnce(&mut Inbox) -> R) -> Option<R> {
        let mut peers = self.reader.hub.peers();
        let inbox = peers.inbox(self.address).filter(|_| !self.is_released);
        inbox.map(call)
    }
}

impl Route for Peer {
    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.reader.hub.socket.local_addr()
    }

    fn peer_addr(&self) -> SocketAddr {
        self.address
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.has_gone {
            let text = "the peer has gone: its system refused a datagram";
            return Err(io::Error::new(io::ErrorKind::ConnectionReset, text));
        }
        let local = self.with_inbox(|inbox| {
            if !self.idle_by_input {
                inbox.active_at = Instant::now();
            }
            inbox.local
        });
        self.local = local.unwrap_or(self.local);
        datagram::send_from(&self.reader.hub.socket, bytes, self.local, self.address)
    }

    fn hears_news_on_send(&self) -> bool {
        false
    }

    /// Passes one datagram up.
    fn read(&mut self, q: &mut Queue, losses: &mut Losses) {
        // What a closing stream would throw away is left for the peer's next connection.
        let has_room = !q.is_closing() && q.can_put_next();
        let taken = self.with_inbox(|inbox| {
            inbox.waker = Some(q.waker());
            (has_room.then(|| inbox.take()).flatten(), inbox.memory())
        });
        let (taken, waiting) = taken.unwrap_or_default();
        // So that it counts towards a memory budget.
        q.set_held(0, waiting);
        let has_gone = self.report(q, losses);
        if let Some(msg) = taken {
            self.has_read = true;
            q.put_next(msg);
            q.enable();
        } else if has_gone {
            self.has_gone = true;
            self.release();
            q.end_next(End::clean());
        }
    }

    fn check_idle(&mut self, q: &mut Queue) {
        let idle = self.idle;
        let left = self.with_inbox(|inbox| match inbox.is_empty() {
            true => idle.saturating_sub(q.now() - inbox.active_at.into_std()),
            false => idle,
        });
        match left {
            None => {}
            Some(left) if left.is_zero() => {
                self.release();
                q.end_next(End::clean());
            }
            Some(left) => _ = q.set_timer(left),
        }
    }

    fn stop(&mut self, q: &mut Queue, losses: &mut Losses) {
        self.report(q, losses);
        self.release();
        q.on(Side::Read).set_held(0, 0);
    }

    fn drop_input(&mut self) {
        self.with_inbox(Inbox::shut);
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.release();
    }
}
