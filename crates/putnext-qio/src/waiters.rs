//! Those who sleep on a queue. Threads and tasks alike are wakers.

use alloc::collections::VecDeque;
use core::mem;
use core::task::Waker;

/// Room for this many is made up front where a lock is a critical section (P34).
pub(crate) const EXPECTED: usize = if cfg!(feature = "std") { 0 } else { 4 };

/// A sleeper's key in a `Waiters`, if it may still be there.
pub(crate) type Slot = Option<u64>;

/// Wakers in order of key. An event wakes them all, so none can swallow another's wake-up.
pub(crate) struct Waiters {
    entries: VecDeque<(u64, Waker)>,
    next_key: u64,
}

/// An order to wake all who were waiting at some moment, carried out after unlocking.
pub(crate) struct Wakeup {
    first: Waker,
    /// The rest stay listed until their turn, so that waking needs no memory. This is the last key.
    rest: Option<u64>,
}

impl Waiters {
    pub(crate) fn new() -> Self {
        Self {
            entries: VecDeque::with_capacity(EXPECTED),
            next_key: 0,
        }
    }

    /// Returns any waker that this displaces, to be dropped after unlocking.
    pub(crate) fn register(&mut self, slot: &mut Slot, waker: &Waker) -> Option<Waker> {
        if let Some(index) = self.position(*slot) {
            let listed = &mut self.entries[index].1;
            return (!listed.will_wake(waker)).then(|| mem::replace(listed, waker.clone()));
        }
        *slot = Some(self.next_key);
        self.entries.push_back((self.next_key, waker.clone()));
        self.next_key += 1;
        None
    }

    /// Returns the waker, to be dropped after unlocking.
    pub(crate) fn cancel(&mut self, slot: &mut Slot) -> Option<Waker> {
        let index = self.position(slot.take())?;
        self.entries.remove(index).map(|(_, waker)| waker)
    }

    #[inline]
    pub(crate) fn wake_all(&mut self) -> Option<Wakeup> {
        let (_, first) = self.entries.pop_front()?;
        Some(Wakeup {
            first,
            rest: self.entries.back().map(|&(key, _)| key),
        })
    }

    pub(crate) fn pop_through(&mut self, last: u64) -> Option<Waker> {
        self.entries.front().filter(|&&(key, _)| key <= last)?;
        self.entries.pop_front().map(|(_, waker)| waker)
    }

    fn position(&self, slot: Slot) -> Option<usize> {
        self.entries
            .binary_search_by_key(&slot?, |&(key, _)| key)
            .ok()
    }
}

impl Wakeup {
    /// `pop_through` locks the list that this came from and calls its method of that name.
    #[inline(never)]
    pub(crate) fn deliver(self, pop_through: impl Fn(u64) -> Option<Waker>) {
        wake(self.first);
        while let Some(waker) = self.rest.and_then(&pop_through) {
            wake(waker);
        }
    }
}

/// A stream's driver uses its queues under the engine's lock, where no user's waker may run.
#[cfg(feature = "std")]
fn wake(waker: Waker) {
    putnext_msg::raw::Postponement::wake(waker);
}

#[cfg(not(feature = "std"))]
fn wake(waker: Waker) {
    waker.wake();
}
