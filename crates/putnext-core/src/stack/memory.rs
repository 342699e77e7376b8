//! Bounding a stream's memory, whatever its modules do: overrun, crowding and the ceiling (G5, G6).

use super::{Gate, LinkFlags, Stack};
use crate::store::{Difference, Held};
use crate::vocabulary::{End, Error, ErrorKind, PairIx, QueueIx, Side};

impl Stack {
    /// Records what a module keeps outside its queue (G6, G10).
    #[inline]
    pub(crate) fn set_held(&mut self, q: QueueIx, bytes: usize, memory: usize) {
        let is_quiet = q.side() == Side::Read && self.overruns == 0;
        let (link, held) = (&mut self[q], Held { bytes, memory });
        match &mut link.store {
            _ if link.gate.contains(Gate::DEAD) => {}
            // While a framer works through one buffer, this is all that changes.
            Some(store) if is_quiet && store.held().memory == memory => _ = store.set_held(held),
            _ => self.change_held(q, held),
        }
    }

    fn change_held(&mut self, q: QueueIx, held: Held) {
        if held == self[q].store().held() {
            return;
        }
        let (old, s) = (self.store_mut(q).set_held(held), self[q].stream);
        let total = &mut self[s].memory[q.side() as usize];
        *total = total.saturating_sub(old.memory).saturating_add(held.memory);
        self.tell_budget(s);
        if held.memory > old.memory {
            self.has_grown(q);
        } else if self[s].is_crowded[q.side() as usize] {
            self.review_crowding(q);
        }
        if held.bytes != old.bytes {
            self.note_output(q);
        }
    }

    #[inline]
    pub(super) fn charge(&mut self, q: QueueIx, added: Difference) {
        let s = self[q].stream;
        self.overruns += u32::from(added.overrun_changed);
        self[s].memory[q.side() as usize] += added.memory;
        self.tell_budget(s);
        self.has_grown(q);
    }

    #[inline]
    pub(super) fn refund(&mut self, q: QueueIx, taken: Difference) {
        let s = self[q].stream;
        self[s].memory[q.side() as usize] -= taken.memory;
        self.tell_budget(s);
        if taken.overrun_changed {
            self.recover(q);
        }
        if self[s].is_crowded[q.side() as usize] {
            self.review_crowding(q);
        }
    }

    /// Looks all the way ahead for an overrun band, which the test of one queue would miss. A
    /// source also stops for a crowded side, and any stage for a stream that is over its share.
    #[cold]
    pub(super) fn is_overrun_after(&self, q: QueueIx, band: u8) -> bool {
        if self.is_over_share_after(q) {
            return true;
        }
        let is_source = self[q].flags.contains(LinkFlags::SOURCE);
        std::iter::successors(self[q].next(), |&at| self[at].next()).any(|at| {
            self[at]
                .store()
                .band(band)
                .is_some_and(|band| band.is_overrun())
                || (is_source && self.stream(at).is_crowded[at.side() as usize])
        })
    }

    /// A band or side at `q` is no longer overrun, so those that it stopped go on.
    #[cold]
    fn recover(&mut self, q: QueueIx) {
        self.overruns -= 1;
        let mut behind = self[q].prev();
        while let Some(at) = behind {
            if self[at].flags.contains(LinkFlags::STOPPED) {
                self[at].flags.remove(LinkFlags::STOPPED);
                self.schedule_service(at);
            }
            behind = self[at].prev();
        }
    }

    #[inline]
    fn has_grown(&mut self, q: QueueIx) {
        if self.stream(q).memory(q.side()) > self.stream(q).ceiling / 2 {
            self.review_crowding(q);
            if self.stream(q).memory(q.side()) > self.stream(q).ceiling {
                self.break_ceiling(q);
            }
        }
    }

    /// Bands that are each within their limit could together reach the ceiling. So a side is
    /// *crowded* from when it holds half of that until it holds a quarter, or its queues are empty.
    #[cold]
    fn review_crowding(&mut self, q: QueueIx) {
        let (s, side) = (self[q].stream, q.side());
        // Stopping the source would not shrink its own queue, nor what modules hold.
        let exempt = |at: QueueIx| match self[at].flags.contains(LinkFlags::SOURCE) {
            true => self[at].store().memory(),
            false => self[at].store().held().memory,
        };
        let exempt: usize = self.pairs_of(s).map(|p| exempt(p.on(side))).sum();
        let (total, ceiling) = (self[s].memory(side), self[s].ceiling);
        let is_crowded = &mut self[s].is_crowded[side as usize];
        if !*is_crowded && total > exempt && total > ceiling / 2 {
            *is_crowded = true;
            self.overruns += 1;
            self.forget_answers();
        } else if *is_crowded && (total <= exempt || total <= ceiling / 4) {
            *is_crowded = false;
            self.recover(q);
        }
    }

    /// Fails the queue that holds the most, which need not be the one that tipped the balance.
    #[cold]
    fn break_ceiling(&mut self, q: QueueIx) {
        let (s, side) = (self[q].stream, q.side());
        let memory = |at: &QueueIx| self[*at].store().memory();
        let worst = self
            .pairs_of(s)
            .map(|p| p.on(side))
            .max_by_key(memory)
            .unwrap_or(q);
        let text = format!(
            "its {side} queue holds {} bytes of memory, which takes the stream past its ceiling of {}",
            memory(&worst),
            self[s].ceiling,
        );
        let error = self[worst.pair()].blame(Error::new(ErrorKind::Limit, text));
        for culprit in [worst, q] {
            match side {
                Side::Read => self.fail_read(culprit, error.clone()),
                Side::Write => self.fail_write(culprit, error.clone()),
            }
            if self[s].memory(side) <= self[s].ceiling {
                break;
            }
        }
        self.refuse_writes(s, error.clone());
        self.end_input(s, End::failed(error));
    }
}

impl Stack {
    /// Frees the records that are made on first use and now hold nothing. It is done when the last
    /// timer has gone, which is when a connection tends to fall idle.
    pub(super) fn free_unused(&mut self) {
        /// A larger engine serves many connections, and is too often busy to be worth the walk.
        const MOST_PAIRS: usize = 16;
        if self.pairs.len() > MOST_PAIRS {
            return;
        }
        for p in (0..self.pairs.len()).map(PairIx::new) {
            self[p].extra.take_if(|extra| extra.is_unused());
            for q in p.both() {
                if let Some(store) = self[q].store.take()
                    && !store.is_like_new(self.band0_marks(q))
                {
                    self[q].store = Some(store);
                }
            }
        }
        self.ready.shrink_to_fit();
        self.inbox.shrink();
    }
}
