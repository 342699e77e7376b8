//! The set of an engine's timers.
//!
//! Most timers are cancelled, so that touches only the timer's own slot. Its key stays where it is,
//! and keeps the slot from being used again, until it comes to the top or half the keys are stale.
//! Among many timers the cost is in cache misses, so only the earliest are kept in order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::QueueId;

/// Slots that an engine with no timers keeps, so that one timer at a time allocates nothing.
const KEPT: usize = 4;
/// A heap of up to this many keys is never split.
const SMALL: usize = 1024;

/// Ordered by time, then by when it was set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    /// Nanoseconds since the engine's first timer was set.
    pub due: u64,
    pub serial: u32,
    pub slot: u32,
}

#[derive(Default)]
pub(super) struct Agenda {
    soon: BinaryHeap<Reverse<Key>>,
    /// The earliest of these is first, and is after all that are `soon`. The rest are in no order.
    later: Vec<Reverse<Key>>,
    slots: Vec<Slot>,
    free: Vec<u32>,
    /// Timers that will fire.
    live: usize,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// Tells its timer from others that have had the slot, in any engine.
    stamp: [u32; 2],
    queue: Option<QueueId>,
}

impl Key {
    fn stamp(self) -> [u32; 2] {
        [self.serial, self.due as u32]
    }
}

impl Agenda {
    pub(super) fn is_empty(&self) -> bool {
        self.live == 0
    }

    pub(super) fn add(&mut self, due: u64, serial: u32, queue: QueueId) -> Key {
        let slots = &mut self.slots;
        let grow = || super::push_tightly(slots, Slot::default()) as u32;
        let slot = self.free.pop().unwrap_or_else(grow);
        let key = Key { due, serial, slot };
        self.slots[slot as usize] = Slot {
            stamp: key.stamp(),
            queue: Some(queue),
        };
        self.live += 1;
        self.restore(key);
        key
    }

    /// The queue of a timer that has been neither cancelled nor fired.
    pub(super) fn queue(&self, key: Key) -> Option<QueueId> {
        let slot = self.slots.get(key.slot as usize)?;
        slot.queue.filter(|_| slot.stamp == key.stamp())
    }

    /// Cancels a timer that is live.
    pub(super) fn cancel(&mut self, key: Key) {
        self.slots[key.slot as usize].queue = None;
        self.live -= 1;
    }

    /// Takes timers out of the count whose queues have gone, without looking for them.
    pub(super) fn write_off(&mut self, count: usize) {
        self.live -= count;
    }

    /// The earliest timer whose queue `exists`.
    pub(super) fn first(&mut self, exists: impl Fn(QueueId) -> bool) -> Option<(Key, QueueId)> {
        loop {
            if self.soon.is_empty() && !self.later.is_empty() {
                self.split();
            }
            let key = self.soon.peek()?.0;
            match self.queue(key) {
                Some(queue) if exists(queue) => return Some((key, queue)),
                _ => _ = self.soon.pop(),
            }
            self.free.push(key.slot);
        }
    }

    /// Takes out the key that [`first`](Self::first) gave. It keeps its slot, and must be
    /// [put back](Self::restore).
    pub(super) fn set_aside_first(&mut self) {
        self.soon.pop();
    }

    pub(super) fn restore(&mut self, key: Key) {
        if self.later.first().is_some_and(|next| key > next.0) {
            return self.later.push(Reverse(key));
        }
        self.soon.push(Reverse(key));
        if self.soon.len() > (2 * SMALL).max(self.later.len()) {
            self.split();
        }
    }

    /// Drops the stale keys if they are the greater part, which costs a constant for each.
    pub(super) fn tidy(&mut self, exists: impl Fn(QueueId) -> bool) {
        if self.soon.len() + self.later.len() <= 2 * self.live {
            return;
        }
        let mut keep = |&Reverse(key): &Reverse<Key>| {
            let is_live = self.slots[key.slot as usize].queue.is_some_and(&exists);
            self.free.extend((!is_live).then_some(key.slot));
            is_live
        };
        self.soon.retain(&mut keep);
        if !self.later.is_empty() {
            self.later.retain(keep);
            self.split();
        }
    }

    /// Gives back the memory of a burst.
    pub(super) fn shrink(&mut self) {
        if self.slots.len() > KEPT && self.is_unused() {
            *self = Self::default();
        }
    }

    /// Whether it has no key at all: live, stale or set aside.
    pub(super) fn is_unused(&self) -> bool {
        self.free.len() == self.slots.len()
    }

    /// Makes the earliest eighth of all the keys the heap.
    fn split(&mut self) {
        let later = &mut self.later;
        later.extend(self.soon.drain());
        let count = (later.len() / 8).max(SMALL);
        let staying = later.len().saturating_sub(count);
        if let Some(last) = staying.checked_sub(1) {
            // The keys are reversed, so the earliest go to the back.
            later.select_nth_unstable(last);
            later.swap(0, last);
        }
        self.soon.extend(later.drain(staying..));
    }
}
