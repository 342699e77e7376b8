//! Which clients are let in, and when.

use std::task::Poll;
use std::time::Duration;

use super::{Channel, Clients, LineUse, Share, Waiter, enable};
use crate::{End, Error, ErrorKind, Queue, Result, Side};

/// A client that closes and calls again may be heard calling first. It is not refused so soon.
const GRACE: Duration = Duration::from_millis(100);
/// How long input is dropped before a new client is let in, if the last had left some unread.
const DISCARD_TIME: Duration = Duration::from_millis(50);

impl Share {
    /// Opens a channel. `q` is its read queue.
    pub(super) fn admit(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let queue = q.id();
        let place = self.waiting.iter().position(|waiter| waiter.queue == queue);
        let place = place.unwrap_or_else(|| {
            let since = q.now();
            self.waiting.push_back(Waiter { queue, since });
            self.waiting.len() - 1
        });
        let outcome = match q.interruption() {
            Some(why) => Err(why.clone()),
            None if place > 0 => return Poll::Pending,
            None => std::task::ready!(self.make_way(q)),
        };
        self.waiting.remove(place);
        enable(q, self.waiting.front().map(|next| next.queue));
        outcome?;
        self.last_tag += 1;
        q.set_tag(self.last_tag);
        let channel = Channel {
            queue,
            has_output: false,
            has_ended: false,
            end: None,
            awaiting: None,
            timed_out: false,
            owed: None,
            stop: None,
        };
        self.channels.insert(self.last_tag, channel);
        if self
            .lower
            .and_then(|id| q.at(id))
            .is_some_and(|lower| lower.is_framed())
        {
            q.set_framed();
        }
        q.enable();
        self.enable_lower(q);
        Poll::Ready(Ok(()))
    }

    /// Ready when the first of those that wait may come in, or must go.
    fn make_way(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let served = self.channels.first_key_value();
        match (self.clients, served.map(|(&tag, old)| (tag, old.has_ended))) {
            (Clients::All | Clients::Ask, _) | (Clients::Turns, None) => {
                return Poll::Ready(Ok(()));
            }
            (Clients::Turns, Some(_)) => return Poll::Pending,
            (_, None) => {}
            (_, Some((tag, true))) => self.dismiss(q, tag),
            (Clients::Takeover, Some((tag, false))) => {
                let why = Error::new(ErrorKind::Limit, "another client has taken over");
                self.cut_off(q, tag, why);
            }
            (Clients::Refuse, Some(_)) => {
                let left = GRACE.saturating_sub(q.now() - self.waiting[0].since);
                if left.is_zero() {
                    let why =
                        Error::new(ErrorKind::Limit, "refused, since another is being served");
                    return Poll::Ready(Err(why));
                }
                q.set_timer(left);
                return Poll::Pending;
            }
        }
        if let Some(mut lower) = self.lower.and_then(|id| q.at(id))
            && lower.is_full(0)
            && matches!(self.line, LineUse::Free)
        {
            self.line = LineUse::Stale(lower.set_timer(DISCARD_TIME));
        }
        if let Some(mut lower) = self.lower.and_then(|id| q.at(id)) {
            lower.flush_data(None);
        }
        match self.line {
            LineUse::Stale(_) => Poll::Pending,
            _ => Poll::Ready(Ok(())),
        }
    }

    /// Lets go of a client that has sent all that it will. That is no failure.
    fn dismiss(&mut self, q: &mut Queue, tag: usize) {
        let Some(old) = self.remove(q, tag) else {
            return;
        };
        if let Some(mut channel) = q.at(old.queue) {
            channel.end_next(End::clean());
            let mut output = channel.on(Side::Write);
            output.set_held(0, 0);
            old.end.into_iter().for_each(|end| output.end_next(end));
        }
    }
}
