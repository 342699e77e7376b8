//! A listener's record of who has sent to it, and of what waits for each.

use std::collections::{HashMap, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::task::Waker;
use std::time::Duration;

use rustix::io::Errno;
use tokio::time::Instant;

use crate::driver::net::admission::{Admission, Refusal, Ticket};
use crate::{Error, ErrorKind, Message, MessageList};

/// The memory that may wait for one peer's stream. A slow one cannot be allowed to stop the socket.
pub(super) const BACKLOG: usize = 256 * 1024;
/// The senders that may wait for a place, and the memory of all their datagrams. With these, a
/// burst of senders that each need a place only briefly is not lost.
const EXTRA: (usize, usize) = (4096, 4 << 20);
/// How long they wait when no place comes free.
const GRACE: Duration = Duration::from_secs(1);
/// The most notices kept for one peer.
const NOTICES: usize = 256;

#[derive(Debug)]
pub(super) struct Peers {
    pub most: usize,
    pub admission: Admission,
    inboxes: HashMap<SocketAddr, Inbox>,
    /// Those that have no connection yet, oldest first.
    waiting: VecDeque<SocketAddr>,
    extra_memory: usize,
    /// When a sender was last accepted, or one began to wait while none did.
    moved_at: Instant,
    /// How many senders were ignored since that was last reported, the latest, and why it was
    /// if not for lack of a place.
    ignored: Option<(u64, SocketAddr, Option<Refusal>)>,
    is_listening: bool,
}

#[derive(Debug)]
pub(super) struct Inbox {
    messages: MessageList,
    memory: usize,
    /// It came while every place was taken, and has yet to get one.
    is_extra: bool,
    is_shut: bool,
    _ticket: Option<Box<Ticket>>,
    pub news: News,
    /// The address of ours that the peer last sent to.
    pub local: Option<IpAddr>,
    pub active_at: Instant,
    pub waker: Option<Waker>,
}

/// What a peer's driver has yet to report.
#[derive(Debug, Default)]
pub(super) struct News {
    /// Datagrams from the peer for which there was no room.
    pub dropped: u64,
    /// Why datagrams to it did not arrive.
    pub notices: Vec<Errno>,
    /// Nothing listens at its address any longer.
    pub has_gone: bool,
    /// Another sender, which was ignored after the listener had stopped.
    pub unserved: Option<SocketAddr>,
}

/// What a listener should do next.
pub(super) enum Next {
    Accept(SocketAddr),
    Report(Error),
    /// Wait for a change, or until this time.
    Wait(Option<Instant>),
}

impl Peers {
    pub(super) fn new(most: usize, admission: Admission) -> Self {
        Self {
            most,
            admission,
            inboxes: HashMap::new(),
            waiting: VecDeque::new(),
            extra_memory: 0,
            moved_at: Instant::now(),
            ignored: None,
            is_listening: true,
        }
    }

    pub(super) fn inbox(&mut self, peer: SocketAddr) -> Option<&mut Inbox> {
        self.inboxes.get_mut(&peer)
    }

    /// Keeps a datagram. It gives the memory that now waits for a sender that was already known.
    pub(super) fn deliver(
        &mut self,
        bytes: &[u8],
        from: SocketAddr,
        to: Option<IpAddr>,
    ) -> Option<usize> {
        let is_known = self.inboxes.contains_key(&from);
        if !is_known {
            let is_extra = self.inboxes.len() >= self.most;
            let has_room = self.inboxes.len() < self.most.saturating_add(EXTRA.0)
                && (!is_extra || self.extra_memory < EXTRA.1);
            match self.admission.admit(from.ip()) {
                Ok(ticket) if has_room && self.is_listening => {
                    self.enlist(from, Inbox::new(is_extra, ticket));
                }
                refused => self.ignore(from, refused.err()),
            }
        }
        let inbox = self.inboxes.get_mut(&from)?;
        (inbox.active_at, inbox.local, inbox.news.has_gone) = (Instant::now(), to, false);
        if !inbox.is_shut
            && inbox.memory < BACKLOG
            && (!inbox.is_extra || self.extra_memory < EXTRA.1)
        {
            let msg = Message::from(bytes);
            let memory = msg.usage().memory;
            inbox.memory += memory;
            self.extra_memory += if inbox.is_extra { memory } else { 0 };
            inbox.messages.push_back(msg);
        } else {
            inbox.news.dropped += 1;
        }
        inbox.wake();
        is_known.then_some(inbox.memory)
    }

    pub(super) fn notice(&mut self, peer: SocketAddr, errno: Errno) {
        if let Some(inbox) = self.inbox(peer) {
            inbox.news.has_gone |= errno == Errno::CONNREFUSED;
            if inbox.news.notices.len() < NOTICES {
                inbox.news.notices.push(errno);
            }
            inbox.wake();
        }
    }

    pub(super) fn next(&mut self) -> Next {
        let (now, due) = (Instant::now(), self.moved_at + GRACE);
        if self.inboxes.len() - self.waiting.len() < self.most
            && let Some(peer) = self.waiting.pop_front()
        {
            if let Some(inbox) = self.inboxes.get_mut(&peer)
                && std::mem::take(&mut inbox.is_extra)
            {
                self.extra_memory -= inbox.memory;
            }
            self.moved_at = now;
            return Next::Accept(peer);
        }
        if now >= due {
            self.ignore_waiting();
        }
        let Some((count, last, refusal)) = self.ignored.take() else {
            return Next::Wait((!self.waiting.is_empty()).then_some(due));
        };
        let who = match count {
            1 => last.to_string(),
            _ => format!("{count} senders, the last {last}"),
        };
        let text = match refusal {
            Some(why) => format!("ignored {who}, since {why}"),
            None => format!("ignored {who}, since there are {} peers", self.most),
        };
        Next::Report(Error::new(ErrorKind::Limit, text))
    }

    /// Frees a peer's place. With `serve_rest`, what it has sent meanwhile starts a new connection.
    pub(super) fn release(&mut self, peer: SocketAddr, serve_rest: bool) {
        if let Some(inbox) = self.inboxes.remove(&peer)
            && serve_rest
            && self.is_listening
            && !inbox.is_empty()
        {
            self.enlist(peer, inbox);
        }
    }

    pub(super) fn stop_listening(&mut self) {
        self.is_listening = false;
        self.ignore_waiting();
    }

    fn enlist(&mut self, peer: SocketAddr, inbox: Inbox) {
        if self.waiting.is_empty() {
            self.moved_at = Instant::now();
        }
        self.waiting.push_back(peer);
        self.inboxes.insert(peer, inbox);
    }

    fn ignore_waiting(&mut self) {
        let waiting = std::mem::take(&mut self.waiting);
        waiting
            .iter()
            .for_each(|peer| _ = self.inboxes.remove(peer));
        waiting.into_iter().for_each(|peer| self.ignore(peer, None));
        self.extra_memory = 0;
    }

    fn ignore(&mut self, sender: SocketAddr, refusal: Option<Refusal>) {
        if self.is_listening {
            let count = self.ignored.map_or(0, |(count, ..)| count);
            self.ignored = Some((count + 1, sender, refusal));
        } else if let Some(inbox) = self.inboxes.values_mut().next() {
            // With no listener to report it, a connection has to.
            inbox.news.unserved = Some(sender);
            inbox.wake();
        }
    }
}

impl Inbox {
    fn new(is_extra: bool, ticket: Option<Box<Ticket>>) -> Self {
        Self {
            messages: MessageList::new(),
            memory: 0,
            is_extra,
            is_shut: false,
            _ticket: ticket,
            news: News::default(),
            local: None,
            active_at: Instant::now(),
            waker: None,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    pub(super) fn memory(&self) -> usize {
        self.memory
    }

    pub(super) fn take(&mut self) -> Option<Message> {
        let msg = self.messages.pop_front()?;
        self.memory -= msg.usage().memory;
        Some(msg)
    }

    /// Empties it, and drops whatever else comes.
    pub(super) fn shut(&mut self) {
        (self.messages, self.memory, self.is_shut) = (MessageList::new(), 0, true);
    }

    fn wake(&mut self) {
        self.waker.take().into_iter().for_each(Waker::wake);
    }
}
