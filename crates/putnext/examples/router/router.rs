//! A multiplexor that carries any number of channels over any number of links.
//!
//! On a link, each message starts with its channel's two-byte port. Nothing is dropped for want of
//! room: a full link stops only its own channels, which then take turns, and a full channel stops
//! only its own link. To spare that link's other channels too, a protocol needs credit, as yamux has.

use std::collections::{HashMap, VecDeque};
use std::task::Poll;

use putnext::{End, Error, ErrorKind, Message, Multiplexor, Queue, QueueId, Result, Side};

/// Links are numbered from 0, in the order in which they are made.
#[derive(Default)]
pub(crate) struct Router {
    links: HashMap<u16, Link>,
    links_made: u16,
}

#[derive(Clone, Copy)]
pub(crate) struct Route {
    pub link: u16,
    pub port: u16,
}

struct Link {
    queue: QueueId,
    channels: HashMap<u16, Channel>,
    /// The ports that have output, each once.
    turns: VecDeque<u16>,
    end: Option<End>,
}

struct Channel {
    queue: QueueId,
    has_turn: bool,
}

impl Route {
    /// Every queue's tag is its route, so nothing is ever searched for.
    fn of(q: &Queue) -> Self {
        Self {
            link: (q.tag() >> 16) as u16,
            port: q.tag() as u16,
        }
    }

    fn mark(self, q: &mut Queue) {
        q.set_tag(usize::from(self.link) << 16 | usize::from(self.port));
    }
}

impl Multiplexor for Router {
    type Address = Route;

    fn open(&mut self, q: &mut Queue, route: &Route) -> Poll<Result<()>> {
        let link = self.links.get_mut(&route.link);
        let link = link.ok_or_else(|| Error::new(ErrorKind::NotFound, "there is no such link"))?;
        if link.channels.contains_key(&route.port) {
            return Poll::Ready(Err(Error::new(ErrorKind::Misuse, "the port is in use")));
        }
        let channel = Channel {
            queue: q.id(),
            has_turn: false,
        };
        link.channels.insert(route.port, channel);
        link.end.iter().for_each(|end| q.end_next(end.clone()));
        route.mark(q);
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let route = Route::of(q);
        if let Some(link) = self.links.get_mut(&route.link) {
            link.channels.remove(&route.port);
            // The link may be waiting for room in this channel.
            enable(q, link.queue.on(Side::Read));
        }
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let number = self.links_made;
        let next = number.checked_add(1);
        self.links_made = next.ok_or_else(|| Error::new(ErrorKind::Limit, "too many links"))?;
        let link = Link {
            queue: q.id(),
            channels: HashMap::new(),
            turns: VecDeque::new(),
            end: None,
        };
        self.links.insert(number, link);
        Route {
            link: number,
            port: 0,
        }
        .mark(q);
        Poll::Ready(Ok(()))
    }

    fn unlink(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let link = self.links.remove(&Route::of(q).link);
        for channel in link.iter().flat_map(|link| link.channels.values()) {
            if let Some(mut upper) = q.at(channel.queue) {
                upper.fail_write(Error::new(ErrorKind::Closed, "the link has gone"));
                upper.end_next(End::clean());
            }
        }
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        if !msg.is_data() {
            return q.put_next(msg);
        }
        // It waits on the channel's own queue, which is what pushes back on that channel's writer.
        q.enqueue(msg);
        let route = Route::of(q);
        if let Some(link) = self.links.get_mut(&route.link)
            && let Some(channel) = link.channels.get_mut(&route.port)
            && !std::mem::replace(&mut channel.has_turn, true)
        {
            link.turns.push_back(route.port);
            enable(q, link.queue.on(Side::Write));
        }
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.is_data() {
            q.enqueue(msg)
        } else {
            q.put_next(msg)
        }
    }

    fn upper_service(&mut self, q: &mut Queue) {
        // Flow control does not cross a multiplexor, so tell the link that there is room again.
        if let (Side::Read, Some(link)) = (q.side(), self.links.get(&Route::of(q).link)) {
            enable(q, link.queue.on(Side::Read));
        }
    }

    fn lower_service(&mut self, q: &mut Queue) {
        match (self.links.get_mut(&Route::of(q).link), q.side()) {
            (Some(link), Side::Read) => link.deliver(q),
            (Some(link), Side::Write) => link.transmit(q),
            (None, _) => {}
        }
    }

    fn lower_end(&mut self, q: &mut Queue, end: End) {
        let Some(link) = self.links.get_mut(&Route::of(q).link) else {
            return;
        };
        for channel in link.channels.values() {
            if let Some(mut upper) = q.at(channel.queue) {
                upper.end_next(end.clone());
            }
        }
        link.end = Some(end);
    }
}

impl Link {
    fn transmit(&mut self, q: &mut Queue) {
        while q.can_put_next()
            && let Some(port) = self.turns.pop_front()
        {
            let Some(channel) = self.channels.get_mut(&port) else {
                continue;
            };
            let Some(mut upper) = q.at(channel.queue.on(Side::Write)) else {
                continue;
            };
            let msg = upper.get();
            channel.has_turn = !upper.is_empty();
            if channel.has_turn {
                self.turns.push_back(port);
            }
            if let Some(mut msg) = msg {
                msg.prepend(&port.to_be_bytes());
                q.put_next(msg.with_band(0));
            }
        }
    }

    fn deliver(&mut self, q: &mut Queue) {
        while let Some(mut msg) = q.get() {
            let mut port = [0; 2];
            let is_whole = msg.copy_to(0, &mut port) == port.len();
            let channel = self.channels.get(&u16::from_be_bytes(port));
            let Some(mut upper) = channel.filter(|_| is_whole).and_then(|it| q.at(it.queue)) else {
                q.report_fault(Error::damaged("a message is for no open port"));
                continue;
            };
            if !upper.can_put_next_in(msg.band()) {
                return q.put_back(msg);
            }
            msg.advance(port.len());
            upper.put_next(msg);
        }
    }
}

fn enable(q: &mut Queue, id: QueueId) {
    if let Some(mut other) = q.at(id) {
        other.enable();
    }
}
