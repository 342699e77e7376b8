//! Timers (Q56, Q58, Q59).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::agenda::{Agenda, Key};
use super::{Gate, Pair, PairIx, QueueIx, Role, State, Work};
use crate::QueueId;
use crate::perimeter::Entry;

/// Names a timer set with [`Queue::set_timer`](crate::Queue::set_timer).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[doc(alias = "timeout_id_t")]
pub struct TimerId {
    due: Instant,
    serial: u32,
    slot: u32,
}

impl TimerId {
    /// When the timer is due.
    pub fn due(self) -> Instant {
        self.due
    }
}

#[derive(Default)]
pub(super) struct Timers {
    /// Boxed, since an idle relay has none.
    set: Option<Box<TimerSet>>,
    serial: u32,
    /// What the agenda counts from.
    epoch: Option<Instant>,
    /// When the runner will next wake by itself.
    armed: Option<u64>,
    /// A timer is due before `armed`.
    early: bool,
}

#[derive(Default)]
struct TimerSet {
    agenda: Agenda,
    /// By pair, those that are due but wait at a perimeter. They can still be cancelled (Q58).
    overdue: BTreeMap<u32, Vec<Key>>,
}

impl Timers {
    fn set(&mut self) -> &mut TimerSet {
        self.set.get_or_insert_default()
    }

    #[inline]
    pub(super) fn is_early(&self) -> bool {
        self.early
    }

    fn nanos(&self, time: Instant) -> u64 {
        let since = self
            .epoch
            .map(|epoch| time.saturating_duration_since(epoch));
        since.unwrap_or_default().as_nanos() as u64
    }

    fn id(&self, key: Key) -> TimerId {
        let epoch = self.epoch.expect("it is set with the first timer");
        TimerId {
            due: epoch + Duration::from_nanos(key.due),
            serial: key.serial,
            slot: key.slot,
        }
    }
}

impl TimerSet {
    fn restore_overdue(&mut self, p: PairIx) -> Vec<Key> {
        let keys = self.overdue.remove(&p.0).unwrap_or_default();
        keys.iter().for_each(|&key| self.agenda.restore(key));
        keys
    }
}

/// Stands for "never", and is small enough for any clock to add.
const LONGEST: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);

impl State {
    pub(crate) fn deadline_after(&self, delay: Duration) -> Instant {
        self.now() + delay.min(LONGEST)
    }

    pub(crate) fn set_timer(&mut self, q: QueueIx, due: Instant) -> TimerId {
        if self.timers.epoch.is_none() {
            self.timers.epoch = Some(self.now().min(due));
        }
        self[q.pair()].extra().timers += 1;
        let (queue, timers) = (self.id(q), &mut self.timers);
        timers.serial = timers.serial.wrapping_add(1);
        let (due, serial) = (timers.nanos(due), timers.serial);
        let key = timers.set().agenda.add(due, serial, queue);
        timers.early |= timers.armed.is_none_or(|armed| key.due < armed);
        timers.id(key)
    }

    pub(crate) fn cancel_timer(&mut self, id: TimerId) -> Option<QueueIx> {
        self.cancel_key(Key {
            due: self.timers.nanos(id.due),
            serial: id.serial,
            slot: id.slot,
        })
    }

    /// Counts off the timers of a pair that is about to be freed, which makes them stale.
    pub(super) fn cancel_timers_of(&mut self, p: PairIx) {
        let count = self[p].extra.as_ref().map_or(0, |extra| extra.timers);
        if let Some(set) = &mut self.timers.set {
            set.agenda.write_off(count);
            set.restore_overdue(p);
        }
    }

    /// Frees what the time limits of opening and pushing left behind.
    pub(super) fn release_timers(&mut self) {
        let used_by_heads = |pair: &Pair| pair.role == Role::Head && pair.extra.is_some();
        if self
            .timers
            .set
            .as_ref()
            .is_some_and(|set| set.agenda.is_unused())
            && self.pairs.iter().any(used_by_heads)
        {
            self.timers.set = None;
            for pair in self.pairs.iter_mut().filter(|pair| pair.role == Role::Head) {
                pair.extra.take_if(|extra| extra.is_unused());
            }
        }
    }

    /// The time at which the runner must come back.
    pub(super) fn arm_timers(&mut self) -> Option<Instant> {
        self.tidy_timers();
        let first = self.first_timer().map(|(key, _)| key);
        self.timers.early = false;
        self.timers.armed = first.map(|key| key.due);
        first.map(|key| self.timers.id(key).due)
    }

    pub(super) fn fire_timers(&mut self, budget: u32) {
        if (self.timers.set.as_ref()).is_none_or(|set| set.agenda.is_empty()) {
            return;
        }
        let now = self.timers.nanos(self.now());
        for _ in 0..budget {
            let Some((key, queue)) = self.first_timer().filter(|(key, _)| key.due <= now) else {
                return;
            };
            // The deferred messages may cancel it, or set an earlier one.
            self.catch_up(queue.index);
            if self.first_timer().is_some_and(|first| first.0 == key) && !self.fire(key, queue) {
                let set = self.timers.set();
                set.agenda.set_aside_first();
                let overdue = set.overdue.entry(queue.index.pair().0);
                overdue.or_default().push(key);
            }
        }
    }

    pub(crate) fn fire_overdue_timers(&mut self, p: PairIx) {
        // They are put back first, since the agenda may be tidied while one of them runs.
        let keys = self.timers.set.as_mut().map(|set| set.restore_overdue(p));
        for key in keys.into_iter().flatten() {
            if let Some(queue) = self.timers.set().agenda.queue(key) {
                self.timers.early |= !self.fire(key, queue);
            }
        }
    }

    /// Says whether the module could be entered.
    fn fire(&mut self, key: Key, QueueId { index: q, .. }: QueueId) -> bool {
        let fired = self.within(q, Entry::Procedure, |state| {
            let id = state.timers.id(key);
            state.cancel_key(key);
            if state[q.pair()].role == Role::Head {
                state.schedule(q, Work::OPS);
            } else if !state[q].gate.contains(Gate::HELD) {
                state.call(q, |module, q| module.timer(q, id));
            }
        });
        fired.is_some()
    }

    fn cancel_key(&mut self, key: Key) -> Option<QueueIx> {
        let q = self.find(self.timers.set.as_ref()?.agenda.queue(key)?)?;
        self[q.pair()].extra().timers -= 1;
        self.timers.set().agenda.cancel(key);
        self.tidy_timers();
        Some(q)
    }

    fn first_timer(&mut self) -> Option<(Key, QueueId)> {
        self.timers.set.as_mut()?.agenda.first(exists(&self.pairs))
    }

    fn tidy_timers(&mut self) {
        if let Some(set) = &mut self.timers.set {
            set.agenda.tidy(exists(&self.pairs));
            set.agenda.shrink();
        }
    }
}

fn exists(pairs: &[Pair]) -> impl Fn(QueueId) -> bool {
    |queue| pairs[queue.index.pair().0 as usize].serial == queue.serial
}
