//! The set of an engine's timers.
//!
//! Most timers are cancelled, so that touches only the timer's own slot. Its key stays in the heap,
//! and keeps the slot from being used again, until it comes to the top or half the keys are stale.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::QueueId;

/// Slots that an engine with no timers keeps, so that one timer at a time allocates nothing.
const KEPT: usize = 4;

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
    heap: BinaryHeap<Reverse<Key>>,
    slots: Vec<Slot>,
    first_free: Option<u32>,
    serial: u32,
    /// Timers that will fire.
    live: usize,
}

enum Slot {
    Set {
        due: u64,
        serial: u32,
        queue: QueueId,
    },
    Cancelled,
    Free {
        next: Option<u32>,
    },
}

impl Agenda {
    pub(super) fn is_empty(&self) -> bool {
        self.live == 0
    }

    pub(super) fn add(&mut self, due: u64, queue: QueueId) -> Key {
        self.serial = self.serial.wrapping_add(1);
        let serial = self.serial;
        let set = Slot::Set { due, serial, queue };
        let slot = match self.first_free {
            Some(slot) => {
                if let Slot::Free { next } = std::mem::replace(&mut self.slots[slot as usize], set)
                {
                    self.first_free = next;
                }
                slot
            }
            None => super::push_tightly(&mut self.slots, set) as u32,
        };
        let key = Key { due, serial, slot };
        self.heap.push(Reverse(key));
        self.live += 1;
        key
    }

    /// The queue of a timer that has been neither cancelled nor fired.
    pub(super) fn queue(&self, key: Key) -> Option<QueueId> {
        match *self.slots.get(key.slot as usize)? {
            Slot::Set { due, serial, queue } if (due, serial) == (key.due, key.serial) => {
                Some(queue)
            }
            _ => None,
        }
    }

    /// Cancels a timer that is live.
    pub(super) fn cancel(&mut self, key: Key) {
        self.slots[key.slot as usize] = Slot::Cancelled;
        self.live -= 1;
    }

    /// Takes timers out of the count whose queues have gone, without looking for them.
    pub(super) fn write_off(&mut self, count: usize) {
        self.live -= count;
    }

    /// The earliest timer whose queue `exists`.
    pub(super) fn first(&mut self, exists: impl Fn(QueueId) -> bool) -> Option<(Key, QueueId)> {
        loop {
            let key = self.heap.peek()?.0;
            match self.queue(key) {
                Some(queue) if exists(queue) => return Some((key, queue)),
                _ => _ = self.heap.pop(),
            }
            self.free(key);
        }
    }

    /// Takes the key that [`first`](Self::first) gave out of the heap. It keeps its slot until it is
    /// [put back](Self::restore).
    pub(super) fn set_aside_first(&mut self) {
        self.heap.pop();
    }

    pub(super) fn restore(&mut self, key: Key) {
        self.heap.push(Reverse(key));
    }

    /// Drops the stale keys if they are the greater part, which costs a constant for each.
    pub(super) fn tidy(&mut self, exists: impl Fn(QueueId) -> bool) {
        if self.heap.len() <= 2 * self.live {
            return;
        }
        let mut heap = std::mem::take(&mut self.heap);
        heap.retain(|&Reverse(key)| {
            let is_live = self.queue(key).is_some_and(&exists);
            if !is_live {
                self.free(key);
            }
            is_live
        });
        self.heap = heap;
    }

    /// Gives back the memory of a burst. No key may be set aside.
    pub(super) fn shrink(&mut self) {
        if self.heap.is_empty() && self.slots.len() > KEPT {
            (self.heap, self.slots, self.first_free) = Default::default();
        }
    }

    /// Gives back even the slots that are kept, and says whether there were any.
    pub(super) fn release(&mut self) -> bool {
        let is_unused = self.live == 0 && self.heap.is_empty() && !self.slots.is_empty();
        if is_unused {
            (self.heap, self.slots, self.first_free) = Default::default();
        }
        is_unused
    }

    fn free(&mut self, key: Key) {
        let next = self.first_free.replace(key.slot);
        self.slots[key.slot as usize] = Slot::Free { next };
    }
}
