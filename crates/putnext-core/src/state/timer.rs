//! Timers (Q56, Q58, Q59).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{Gate, PairIx, QueueIx, Role, State, Work};
use crate::perimeter::Entry;

/// Names a timer set with [`Queue::set_timer`](crate::Queue::set_timer).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[doc(alias = "timeout_id_t")]
pub struct TimerId {
    due: Instant,
    serial: u64,
}

impl TimerId {
    /// When the timer is due.
    pub fn due(self) -> Instant {
        self.due
    }
}

#[derive(Default)]
pub(super) struct Timers {
    pending: BTreeMap<TimerId, QueueIx>,
    /// Due, but waiting at a perimeter. They can still be cancelled (Q58).
    overdue: BTreeMap<TimerId, QueueIx>,
    serial: u64,
    /// When the runner will next wake by itself.
    armed: Option<Instant>,
    /// A timer is due before `armed`.
    early: bool,
}

impl Timers {
    fn remove(&mut self, id: TimerId) -> Option<QueueIx> {
        let q = self.pending.remove(&id);
        q.or_else(|| self.overdue.remove(&id))
    }

    /// The time at which the runner must come back.
    pub(super) fn arm(&mut self) -> Option<Instant> {
        self.early = false;
        self.armed = self.pending.first_key_value().map(|(id, _)| id.due);
        self.armed
    }

    #[inline]
    pub(super) fn is_early(&self) -> bool {
        self.early
    }
}

/// Stands for "never", and is small enough for any clock to add.
const LONGEST: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);

impl State {
    pub(crate) fn deadline_after(&self, delay: Duration) -> Instant {
        self.now() + delay.min(LONGEST)
    }

    pub(crate) fn set_timer(&mut self, q: QueueIx, due: Instant) -> TimerId {
        let timers = &mut self.timers;
        timers.serial += 1;
        timers.early |= timers.armed.is_none_or(|armed| due < armed);
        let id = TimerId {
            due,
            serial: timers.serial,
        };
        timers.pending.insert(id, q);
        self[q.pair()].extra().timers.insert(id);
        id
    }

    pub(crate) fn cancel_timer(&mut self, id: TimerId) -> Option<QueueIx> {
        let q = self.timers.remove(id)?;
        self[q.pair()].extra().timers.remove(&id);
        Some(q)
    }

    pub(super) fn cancel_timers_of(&mut self, p: PairIx) {
        let ids = self[p]
            .extra
            .as_mut()
            .map(|extra| std::mem::take(&mut extra.timers));
        for id in ids.into_iter().flatten() {
            self.timers.remove(id);
        }
    }

    pub(super) fn fire_timers(&mut self, budget: u32) {
        if self.timers.pending.is_empty() {
            return;
        }
        let now = self.now();
        for _ in 0..budget {
            let Some((&id, &q)) = self
                .timers
                .pending
                .first_key_value()
                .filter(|(id, _)| id.due <= now)
            else {
                return;
            };
            // The deferred messages may cancel it.
            self.catch_up(q);
            if let Some(q) = self.timers.remove(id) {
                self.fire(id, q);
            }
        }
    }

    pub(crate) fn fire_overdue_timers(&mut self, p: PairIx) {
        // A pair's timers are in order, so those that are overdue come first.
        let ids = self.pairs[p.0 as usize]
            .extra
            .iter()
            .flat_map(|e| &e.timers);
        let ids = ids.take_while(|id| self.timers.overdue.contains_key(id));
        for id in ids.copied().collect::<Vec<_>>() {
            if let Some(q) = self.timers.remove(id) {
                self.fire(id, q);
            }
        }
    }

    fn fire(&mut self, id: TimerId, q: QueueIx) {
        let fired = self.within(q, Entry::Procedure, |state| {
            state[q.pair()].extra().timers.remove(&id);
            if state[q.pair()].role == Role::Head {
                state.schedule(q, Work::OPS);
            } else if !state[q].gate.contains(Gate::HELD) {
                state.call(q, |module, q| module.timer(q, id));
            }
        });
        if fired.is_none() {
            self.timers.overdue.insert(id, q);
        }
    }
}
