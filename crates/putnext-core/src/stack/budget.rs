//! A stream's part in a memory budget that it shares with others (G16).

use super::plumb::discard;
use super::{Declared, Lifecycle, LinkFlags, Post, Role, Stack, StreamRecord};
use crate::vocabulary::budget::{Account, PATIENCE};
use crate::vocabulary::{End, Error, ErrorKind, Module, PairIx, QueueIx, Side, StreamIx, TimerId};

/// Memory is drawn in steps of this size, so that small messages touch nothing that is shared.
const STEP: usize = 2048;
/// The most that one stream counts for, so that the sum cannot overflow. It is 256 MiB on 32 bits.
const MOST_DRAWN: usize = 1 << (usize::BITS / 2 + 12);
/// About what a stream's own records take.
const RECORDS: usize = 1024;

pub(super) struct Budgeted {
    account: Account,
    /// The memory that has been drawn for the queues.
    drawn: usize,
    /// While a side has more data than its share: that share, and the timer of the next look.
    stop: Option<(usize, TimerId)>,
    has_failed: bool,
}

impl StreamRecord {
    /// A message has passed the head.
    #[inline(always)]
    pub(super) fn note_message(&self, side: Side) {
        if let Some(budgeted) = &self.budgeted {
            budgeted.account.note_message(side);
        }
    }

    /// The share that a side of this stream is over, if one is. It counts in `overruns`.
    pub(super) fn exceeded_share(&self) -> Option<usize> {
        Some(self.budgeted.as_ref()?.stop?.0)
    }
}

impl Stack {
    pub(super) fn join_budget(&mut self, s: StreamIx) {
        let Some(budget) = &self[s].settings().budget else {
            return;
        };
        let waker = self
            .inbox
            .notice(self.id(self[s].head.read()), Post::Budget);
        let account = budget.open_account(self.now(), waker);
        account.set_held(RECORDS + STEP, || self.now());
        self[s].budgeted = Some(Box::new(Budgeted {
            account,
            drawn: STEP,
            stop: None,
            has_failed: false,
        }));
    }

    /// The stream's memory, or the data in it, has changed.
    #[inline]
    pub(super) fn tell_budget(&mut self, s: StreamIx) {
        if self[s].budgeted.is_some() {
            self.draw(s);
        }
    }

    #[inline(never)]
    fn draw(&mut self, s: StreamIx) {
        let stream = &mut self.streams[s.place()];
        let memory = stream.memory[0]
            .saturating_add(stream.memory[1])
            .min(MOST_DRAWN);
        let Some(budgeted) = &mut stream.budgeted else {
            return;
        };
        let is_covered = budgeted.drawn.wrapping_sub(memory) <= 2 * STEP;
        if !is_covered {
            budgeted.drawn = memory.next_multiple_of(STEP).max(STEP);
            budgeted
                .account
                .set_held(RECORDS + budgeted.drawn, &self.clock);
        }
        if budgeted.stop.is_some() || (!is_covered && budgeted.account.share().is_some()) {
            self.review_share(s);
        }
    }

    /// Whether a stream after `q` has more than its share of data there. So a stage is stopped only
    /// from adding to the excess, and never from passing it on.
    pub(super) fn is_over_share_after(&self, q: QueueIx) -> bool {
        let (mut stream, mut data) = (self[q].stream, 0_usize);
        std::iter::successors(self[q].next(), |&at| self[at].next()).any(|at| {
            if std::mem::replace(&mut stream, self[at].stream) != stream {
                data = 0;
            }
            data = data.saturating_add(self.data_at(at));
            self[stream]
                .exceeded_share()
                .is_some_and(|share| data > share)
        })
    }

    /// The budget has news for the stream, or a stopped stream's timer is due. No module is running.
    pub(crate) fn review_budget(&mut self, s: StreamIx) {
        let now = self.now();
        let Some(budgeted) = &mut self[s].budgeted else {
            return;
        };
        if let Some((share, _)) = budgeted.stop.filter(|(_, timer)| timer.due() <= now) {
            budgeted.account.has_waited(now);
            let timer = self.set_timer(self[s].head.read(), now + PATIENCE);
            let old = self[s]
                .budgeted
                .as_mut()
                .and_then(|budgeted| budgeted.stop.replace((share, timer)));
            old.map(|(_, timer)| self.cancel_timer(timer));
        }
        if let Some(budgeted) = &mut self[s].budgeted
            && budgeted.account.is_failed()
            && !std::mem::replace(&mut budgeted.has_failed, true)
        {
            let limit = budgeted.account.limit();
            self.fail_for_budget(s, limit);
        }
        self.review_share(s);
        (self[s].budgeted.iter()).for_each(|budgeted| budgeted.account.has_heard());
    }

    /// Memory that would go if the stream moved on. A module's own state would not.
    fn data_at(&self, q: QueueIx) -> usize {
        let (store, held) = (self[q].store(), self[q].store().held());
        store
            .message_memory()
            .saturating_add(held.bytes.min(held.memory))
    }

    #[cold]
    fn review_share(&mut self, s: StreamIx) {
        let Some(budgeted) = &self[s].budgeted else {
            return;
        };
        let (account, old) = (&budgeted.account, budgeted.stop);
        let data = |side| {
            self.pairs_of(s)
                .map(|p| self.data_at(p.on(side)))
                .fold(0, usize::saturating_add)
        };
        // To stop a multiplexor's lower stream would stop every channel, which each have a share.
        let share = account.share().filter(|_| !self[s].is_linked());
        let over =
            [Side::Read, Side::Write].map(|side| share.is_some_and(|share| data(side) > share));
        account.set_stopped(over);
        // If the shortage ended before that was said, no wake-up is coming.
        let share = share.filter(|_| over.contains(&true) && account.share().is_some());
        let stop = match (share, old) {
            (None, None) => return,
            (Some(share), Some((_, timer))) => Some((share, timer)),
            (Some(share), None) => {
                self.overruns += 1;
                Some((
                    share,
                    self.set_timer(self[s].head.read(), self.deadline_after(PATIENCE)),
                ))
            }
            (None, Some((_, timer))) => {
                self.overruns -= 1;
                self.cancel_timer(timer);
                None
            }
        };
        self[s]
            .budgeted
            .iter_mut()
            .for_each(|budgeted| budgeted.stop = stop);
        self.forget_answers();
        for last in [self[s].head.read(), self.bottom(s).write()] {
            let mut behind = self[last].prev();
            while let Some(at) = behind {
                if self[at].flags.contains(LinkFlags::STOPPED) && !self.is_over_share_after(at) {
                    self[at].flags.remove(LinkFlags::STOPPED);
                    self.schedule_service(at);
                }
                behind = self[at].prev();
            }
        }
    }

    /// Drops all that the stream holds, without waiting for its user to close it.
    #[cold]
    fn fail_for_budget(&mut self, s: StreamIx, limit: usize) {
        let held = self[s].memory[0].saturating_add(self[s].memory[1]);
        let text = format!(
            "the limit of {limit} bytes was near, and this stream held {held} without finishing a message"
        );
        let error = Error::new(ErrorKind::Limit, text).in_stage("memory budget");
        self.refuse_writes(s, error.clone());
        for p in Vec::from_iter(self.pairs_of(s)) {
            match self[p].role {
                // A multiplexor hears from below, and fails its channels.
                Role::Lower | Role::Mux => continue,
                Role::Head => self.flush(p.read(), |_| true),
                Role::Module => self.fail_write(p.write(), error.clone()),
                Role::Driver => self.cut_output(p, &error),
            }
            self.fail_read(p.read(), error.clone());
            if self[p].role == Role::Module && !self[p].declares(Declared::FOREIGN) {
                self.drop_module(p);
            }
        }
    }

    /// The driver is left working, so that it can tell its peer that output was cut short, unless
    /// its device is what holds that output up.
    fn cut_output(&mut self, driver: PairIx, error: &Error) {
        let (q, is_channel) = (driver.write(), self[driver].holder != driver);
        if self[q].store().held().memory > 0 && !is_channel {
            self.fail_write(q, error.clone());
        }
        while let Some(msg) = self.take_any(q) {
            self.put_dead(q, msg);
        }
        self.end_at(q, End::failed(error.clone()));
        self.schedule_service(q);
    }

    /// Leaves the pair on its stream, as after a panic.
    fn drop_module(&mut self, p: PairIx) {
        struct Dropped;
        impl Module for Dropped {}

        self.set_lifecycle(p, Lifecycle::Failed);
        discard(self[p].module.replace(Box::new(Dropped)));
    }
}
