//! Timers (Q56, Q58, Q59).

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::schedule::SERVICE_COST;
use super::{Gate, Purpose, Role, Stack};
use crate::vocabulary::{PairIx, QueueId, QueueIx, TimerId};

/// Stands for "never", and is small enough for any clock to add.
const LONGEST: Duration = Duration::from_secs(30 * 365 * 24 * 60 * 60);

/// An engine's timers, earliest first.
///
/// Those of a pair that has gone are not looked for. They are dropped as they come to the front,
/// or all together once they are the greater part.
#[derive(Default)]
pub(super) struct Timers {
    pending: BTreeMap<TimerId, QueueId>,
    /// Those that are due but wait at a perimeter. They can still be cancelled (Q58).
    overdue: BTreeMap<TimerId, QueueId>,
    stale: usize,
    serial: u64,
    /// When the runner will next wake by itself.
    alarm: Option<Instant>,
    /// A timer is due before that.
    is_early: bool,
}

impl Timers {
    fn add(&mut self, due: Instant, queue: QueueId) -> TimerId {
        self.serial += 1;
        let id = TimerId::new(due, self.serial);
        self.pending.insert(id, queue);
        self.is_early |= self.alarm.is_none_or(|alarm| due < alarm);
        id
    }

    fn queue_of(&self, id: TimerId) -> Option<QueueId> {
        self.pending.get(&id).or(self.overdue.get(&id)).copied()
    }

    fn remove(&mut self, id: TimerId) {
        self.pending
            .remove(&id)
            .or_else(|| self.overdue.remove(&id));
    }

    /// The earliest whose queue `exists`.
    fn first(&mut self, exists: impl Fn(QueueId) -> bool) -> Option<(TimerId, QueueId)> {
        loop {
            let first = self.pending.first_entry()?;
            if exists(*first.get()) {
                return Some((*first.key(), *first.get()));
            }
            first.remove();
            self.stale -= 1;
        }
    }

    /// Notes that the queues of `count` timers no longer exist.
    fn write_off(&mut self, count: usize, exists: impl Fn(QueueId) -> bool) {
        self.stale += count;
        if 2 * self.stale > self.pending.len() + self.overdue.len() {
            self.pending.retain(|_, queue| exists(*queue));
            self.overdue.retain(|_, queue| exists(*queue));
            self.stale = 0;
        }
    }
}

impl Stack {
    pub(crate) fn deadline_after(&self, delay: Duration) -> Instant {
        self.now() + delay.min(LONGEST)
    }

    /// A timer on a head's write queue has the stream's changes stepped, and one on its read queue
    /// has its budget reviewed.
    pub(crate) fn set_timer(&mut self, q: QueueIx, due: Instant) -> TimerId {
        self[q.pair()].extra().timers += 1;
        self.timers.add(due, self.id(q))
    }

    /// Says whether it was still pending.
    pub(crate) fn cancel_timer(&mut self, id: TimerId) -> bool {
        let Some(q) = self.timers.queue_of(id).and_then(|queue| self.find(queue)) else {
            return false;
        };
        self[q.pair()].extra().timers -= 1;
        self.timers.remove(id);
        true
    }

    /// For a pair that is about to be freed.
    pub(super) fn cancel_timers_of(&mut self, p: PairIx) {
        let count = self[p].extra.as_ref().map_or(0, |extra| extra.timers);
        let (pairs, timers) = (&self.pairs, &mut self.timers);
        timers.write_off(count, |queue| {
            queue.index().pair() != p && exists(pairs, queue)
        });
    }

    /// The time at which the runner must come back, which it promises to do.
    pub(crate) fn set_alarm(&mut self) -> Option<Instant> {
        let had_timers = self.timers.alarm.is_some() || self.timers.is_early;
        self.timers.alarm = self.first_timer().map(|(id, _)| id.due());
        self.timers.is_early = false;
        if had_timers && self.timers.alarm.is_none() {
            // Even an empty map keeps a node.
            self.timers.pending = BTreeMap::new();
            self.free_unused();
        }
        self.timers.alarm
    }

    /// Whether a timer is due before that.
    #[inline(always)]
    pub(crate) fn has_early_timer(&self) -> bool {
        self.timers.is_early
    }

    /// Fires those that are due, as far as the budget goes.
    pub(crate) fn fire_timers(&mut self) {
        if self.timers.pending.is_empty() {
            return;
        }
        let now = self.now();
        while self.budget > 0
            && let Some((id, queue)) = self.first_timer().filter(|(id, _)| id.due() <= now)
        {
            self.budget -= SERVICE_COST;
            // The deferred messages may cancel it, or set an earlier one.
            self.catch_up(queue.index());
            if self.first_timer() == Some((id, queue)) && !self.fire(id, queue.index()) {
                self.timers.pending.remove(&id);
                self.timers.overdue.insert(id, queue);
                self.add_overdue_timer(queue.index().pair(), id);
            }
        }
    }

    /// Fires a timer that waited at a perimeter, unless it has been cancelled.
    pub(super) fn fire_overdue_timer(&mut self, id: TimerId) {
        if let Some(q) = self.timers.overdue.get(&id).map(|queue| queue.index())
            && !self.fire(id, q)
        {
            self.add_overdue_timer(q.pair(), id);
        }
    }

    /// Says whether the module could be entered.
    fn fire(&mut self, id: TimerId, q: QueueIx) -> bool {
        let fired = self.within(q, Purpose::Procedure, |stack| {
            stack.cancel_timer(id);
            if q == stack.stream(q).head().read() {
                stack.review_budget(stack[q].stream);
            } else if stack[q.pair()].role == Role::Head {
                stack.schedule_changes(stack[q].stream);
            } else if !stack[q].gate.contains(Gate::HELD) {
                stack.call(q, |module, q| module.timer(q, id));
            }
        });
        fired.is_some()
    }

    fn first_timer(&mut self) -> Option<(TimerId, QueueId)> {
        self.timers.first(|queue| exists(&self.pairs, queue))
    }
}

fn exists(pairs: &[super::Pair], queue: QueueId) -> bool {
    QueueId::new(queue.index(), pairs[queue.index().pair().place()].serial) == queue
}

#[cfg(test)]
mod tests {
    use super::*;

    fn queue(place: usize) -> QueueId {
        QueueId::new(PairIx::new(place).read(), 1)
    }

    #[test]
    fn timers_come_in_order_of_time_and_then_of_setting() {
        let (mut timers, now) = (Timers::default(), Instant::now());
        let set =
            [2, 1, 1, 0].map(|seconds| timers.add(now + Duration::from_secs(seconds), queue(0)));
        timers.remove(set[3]);
        let fired = std::iter::from_fn(|| {
            timers
                .first(|_| true)
                .map(|(id, _)| id)
                .inspect(|&id| timers.remove(id))
        });
        assert_eq!(Vec::from_iter(fired), [set[1], set[2], set[0]]);
    }

    #[test]
    fn only_a_timer_before_the_alarm_needs_the_runner() {
        let now = Instant::now();
        let mut timers = Timers {
            alarm: Some(now + Duration::from_secs(1)),
            ..Timers::default()
        };
        timers.add(now + Duration::from_secs(2), queue(0));
        assert!(!timers.is_early);
        timers.add(now, queue(0));
        assert!(timers.is_early);
    }

    #[test]
    fn the_timers_of_pairs_that_have_gone_never_come_and_never_pile_up() {
        let (mut timers, now) = (Timers::default(), Instant::now());
        let kept = timers.add(now + LONGEST, queue(0));
        for place in 1..1000 {
            timers.add(now + Duration::from_secs(3600), queue(place));
            timers.write_off(1, |it| it == queue(0));
            assert!(timers.pending.len() <= 2);
        }
        assert_eq!(timers.first(|it| it == queue(0)), Some((kept, queue(0))));
    }
}
