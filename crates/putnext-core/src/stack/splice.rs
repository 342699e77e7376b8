//! The record of a splice, which makes one stream's input another's output, and the one test that
//! lets data cross it in bulk. Messages are carried over by the head.

use super::{MAX_DEPTH, Owner, Stack};
use crate::vocabulary::{Message, QueueIx, Side, StreamIx};

impl Stack {
    pub(crate) fn splice(&mut self, from: StreamIx, to: StreamIx) {
        self.set_owner(from, Owner::Splice(to));
        self[to].spliced_from = Some(from);
        self.schedule_service(self[from].head.read());
        self.wake_readers(from);
    }

    pub(crate) fn unsplice(&mut self, from: StreamIx) {
        if let Owner::Splice(to) = self[from].owner {
            self.set_owner(from, Owner::Application);
            self[to].spliced_from = None;
            self.back_enable(self[from].head.read(), 0);
            self.output_changed(to);
        }
    }

    /// The stream that `q` feeds, if it is the read queue of a spliced head.
    #[inline]
    pub(super) fn spliced_to(&self, q: QueueIx) -> Option<StreamIx> {
        let is_head = q.side() == Side::Read && self[q].next().is_none();
        match is_head.then(|| self.stream(q).owner) {
            Some(Owner::Splice(to)) => Some(to),
            _ => None,
        }
    }

    /// A splice waits while a handle has either stream to itself.
    #[inline(always)]
    pub(crate) fn may_cross(&self, from: StreamIx, to: StreamIx) -> bool {
        self[from].exclusive | self[to].exclusive == 0
    }

    /// Counts data that has reached the head's read queue `input`, and has room after it, as crossing
    /// that head's splice. It gives the queue by which the data leaves, unless it must wait.
    #[inline(always)]
    pub(crate) fn count_crossing(&mut self, input: QueueIx, msg: &Message) -> Option<QueueIx> {
        let link = self
            .links
            .get(input.place())
            .filter(|_| self.depth < MAX_DEPTH)?;
        let (from, len, weight) = (link.stream.place(), msg.len(), msg.weight());
        let Owner::Splice(to) = self.streams.get(from)?.owner else {
            return None;
        };
        let [from, to] = self.streams.get_disjoint_mut([from, to.place()]).ok()?;
        if !(to.sizes().0..=to.sizes().1).contains(&len) {
            return None;
        }
        from.count_received(weight);
        to.count_sent(1, weight);
        Some(to.head.write())
    }

    /// Runs `work`, which crosses a splice.
    #[inline(always)]
    pub(crate) fn crossing<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        self.depth += 1;
        let result = work(self);
        self.depth -= 1;
        result
    }

    /// The write queue, on another stream, that a message passed on from `q` would reach at once
    /// and untouched. Data may go there by any quicker way, since nobody could tell.
    #[inline]
    pub(crate) fn direct_peer(&mut self, q: QueueIx) -> Option<QueueIx> {
        let exit = self[q].next()?;
        let peer = self[self[self.spliced_to(exit)?].head.write()].next()?;
        (self.is_clear(exit) && self.is_clear(peer) && self.can_put_next(q, 0)).then_some(peer)
    }

    /// Whether a message put to `q` would reach its module at once, with none ahead of it.
    pub(crate) fn is_clear(&self, q: QueueIx) -> bool {
        self[q].is_idle() && self[q].is_plain()
    }

    /// Counts data that went from `q` to its direct `peer` as if it had gone as messages.
    pub(crate) fn count_direct(
        &mut self,
        q: QueueIx,
        peer: QueueIx,
        messages: usize,
        bytes: usize,
    ) {
        let (from, to) = (self[q].stream, self[peer].stream);
        self[from].count_received(bytes);
        self[to].count_sent(messages, bytes);
        self.count_arrivals(self[from].head.read(), messages, bytes);
        self.count_arrivals(peer, messages, bytes);
    }

    /// Makes `q` full until its module next takes a message, with an empty one that stands in for
    /// data that reached the module directly.
    pub(crate) fn fill(&mut self, q: QueueIx) {
        self.store_mut(q).band_mut(0).set_full();
        self.count_held(q);
        self.enqueue(q, Message::new());
    }
}
