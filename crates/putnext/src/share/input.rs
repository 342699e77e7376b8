//! From the shared stream to the clients.

use super::{Channel, Clients, LineUse, Share, enable};
use crate::mux::{LOOK_AGAIN, unread_below};
use crate::{End, Error, ErrorKind, Kind, Message, Queue, QueueId, RawIoctl};

/// A message counts as at least this much of a backlog, so that a flood of tiny ones is bounded too.
const LEAST_MESSAGE: usize = 16;

impl Share {
    /// The shared stream's put procedure.
    pub(super) fn take_input(&mut self, q: &mut Queue, msg: Message) {
        match RawIoctl::try_from(msg) {
            // It could only be for one client, and nothing says which.
            Ok(request) if request.kind() == Kind::IOCTL => {
                q.reply(Message::from(request).with_kind(Kind::IOC_NAK));
            }
            Ok(reply) => {
                let asker = self.ioctls.remove(&reply.id());
                let asker = asker.and_then(|tag| self.channels.get(&tag));
                if let Some(mut channel) = asker.and_then(|asker| q.at(asker.queue)) {
                    channel.put_next(reply.into());
                }
            }
            // Its own head makes an end of these, which then reaches every client.
            Err(msg) if matches!(msg.kind(), Kind::HANGUP | Kind::ERROR) => q.put_next(msg),
            Err(msg) if !msg.kind().carries_data() => {}
            Err(msg) if self.clients == Clients::Ask => self.take_reply(q, msg),
            Err(msg) => {
                q.enqueue(msg);
                q.enable();
            }
        }
    }

    /// Gives each message to every client, for as long as one of them has room.
    pub(super) fn spread(&mut self, q: &mut Queue) {
        if self.channels.is_empty() && self.clients != Clients::Turns {
            q.flush_data(None);
        }
        while let Some(band) = q.front().map(Message::band)
            && (self.channels.values()).any(|channel| {
                let up = q.at(channel.queue).filter(|_| channel.owed != Some(0));
                up.is_some_and(|mut up| has_room(&mut up, band))
            })
            && let Some(msg) = q.get()
        {
            let mut behind = Vec::new();
            let (backlog, lower) = (self.backlog, q.id());
            for (&tag, channel) in &mut self.channels {
                if q.at(channel.queue)
                    .is_some_and(|mut up| !channel.offer(&mut up, &msg, backlog, lower))
                {
                    behind.push(tag);
                }
            }
            for tag in behind {
                let text = format!("dropped, since it fell over {} bytes behind", self.backlog);
                self.cut_off(q, tag, Error::new(ErrorKind::Limit, text));
            }
        }
    }

    /// A channel's input has been stopped. It still gets what the shared stream has read.
    pub(super) fn stop(&mut self, q: &mut Queue, end: End) {
        let lower = self.lower.filter(|_| self.clients != Clients::Ask);
        let (Some(channel), Some(lower)) = (self.channels.get_mut(&q.tag()), lower) else {
            return q.end_next(end);
        };
        channel.owed.get_or_insert_with(|| unread_below(q, lower));
        channel.stop = Some(end);
        q.set_timer(LOOK_AGAIN);
        self.end_if_stopped(q, false);
    }

    /// Decoding may make less of what was owed, or leave part of a frame. So a channel that `has_waited`
    /// also ends if nothing more is coming up.
    pub(super) fn end_if_stopped(&mut self, q: &mut Queue, has_waited: bool) {
        let Some(channel) = (self.channels.get_mut(&q.tag())).filter(|it| it.stop.is_some()) else {
            return;
        };
        let is_dry = (self.lower.and_then(|id| q.at(id))).is_none_or(|lower| lower.is_empty());
        let is_done = q.is_empty() && (channel.owed == Some(0) || (has_waited && is_dry));
        if let Some(end) = channel.stop.take_if(|_| is_done) {
            channel.owed = Some(0);
            q.end_next(end);
        } else if has_waited {
            q.set_timer(LOOK_AGAIN);
        }
    }

    /// A channel's read service procedure.
    pub(super) fn catch_up(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get_sendable() {
            q.put_next(msg);
        }
        self.end_if_stopped(q, false);
        let tag = q.tag();
        let is_asking = self.is_asking(tag);
        let Some(channel) = self.channels.get_mut(&tag).filter(|_| q.is_empty()) else {
            return;
        };
        let is_answered = self.clients == Clients::Ask && !is_asking && q.other().is_empty();
        if let Some(call) = channel.awaiting.take_if(|_| is_answered) {
            let late = || Error::new(ErrorKind::TimedOut, "no reply came");
            call.answer(
                q,
                if channel.timed_out {
                    Err(late())
                } else {
                    Ok(())
                },
            );
        }
        match &self.end {
            _ if is_answered && channel.has_ended && !channel.has_output => {
                q.end_next(End::clean())
            }
            Some(end) if channel.stop.is_none() => q.end_next(end.clone()),
            _ => {}
        }
        // It may have been passed over while it had no room for a reply.
        self.line_up(&mut q.other());
    }

    fn is_asking(&self, tag: usize) -> bool {
        matches!(self.line, LineUse::Asked(asker, _) if asker == tag)
    }

    /// The next request goes from the service procedure, so that frames which came in one read with
    /// this reply are not taken for its own.
    fn take_reply(&mut self, q: &mut Queue, msg: Message) {
        match std::mem::replace(&mut self.line, LineUse::Free) {
            LineUse::Free => {}
            LineUse::Stale(timer) => {
                q.cancel_timer(timer);
                self.line = LineUse::Stale(q.set_timer(self.reply_time));
            }
            LineUse::Asked(tag, timer) => {
                q.cancel_timer(timer);
                q.enable();
                if let Some(mut asker) = self.channels.get(&tag).and_then(|asker| q.at(asker.queue))
                {
                    asker.put_next(msg);
                    asker.enable();
                }
            }
        }
    }

    pub(super) fn time_out(&mut self, q: &mut Queue, tag: usize) {
        let Some(channel) = self.channels.get_mut(&tag) else {
            return;
        };
        channel.timed_out = true;
        // One that is waiting to hear knows better whether it expected a reply.
        if let Some(mut asker) = q.at(channel.queue).filter(|_| channel.awaiting.is_none()) {
            let text = format!("a request got no reply in {:?}", self.reply_time);
            asker.report_fault(Error::damaged(text));
        }
        enable(q, Some(channel.queue));
    }
}

impl Channel {
    /// Gives a client a message that shares the bytes of `msg`, unless it is over `limit` behind.
    fn offer(&mut self, up: &mut Queue, msg: &Message, limit: usize, lower: QueueId) -> bool {
        let (has_room, weight) = (has_room(up, msg.band()), msg.len().max(1));
        let waiting = (!has_room).then(|| up.snapshot());
        // The multiplexor is told of a stop only once the channel's queue is empty.
        if waiting.as_ref().is_some_and(|waiting| waiting.ended) {
            self.owed
                .get_or_insert_with(|| weight + unread_below(up, lower));
        }
        match &mut self.owed {
            // More input would keep a stop from ever taking effect.
            Some(0) => return true,
            Some(owed) => *owed = owed.saturating_sub(weight),
            None => {}
        }
        let Some(waiting) = waiting else {
            up.put_next(msg.clone());
            return true;
        };
        let backlog = (waiting.bytes + msg.len()).max((waiting.messages + 1) * LEAST_MESSAGE);
        let fits = up.is_empty() || backlog <= limit;
        if fits {
            up.enqueue(msg.clone());
        }
        fits
    }
}

pub(super) fn has_room(up: &mut Queue, band: u8) -> bool {
    up.is_empty() && up.can_put_next_in(band)
}
