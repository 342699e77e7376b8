//! A queue's state, under two locks.
//!
//! Readers lock the `Front` and writers the `Back`, so that most calls touch no memory of the other
//! side's. Each half knows just enough to tell when a call cannot change the queue's flow control:
//! the back has a *credit*, and the front a lower bound on the back's size. Any other call takes
//! both locks, front first, sees the exact state, and ends by renewing that knowledge (`settle`).
//!
//! In order, the blocks are the front's, the `Ring`'s and the back's. So a writer uses the ring only
//! while the back has none, and a reader only while the front has none.
//!
//! Nothing of a user's runs under a lock: wakers, kicks and frees are `Effects`, applied afterwards.

use alloc::collections::VecDeque;
use core::mem;
use core::task::Waker;

#[cfg(feature = "std")]
use putnext_msg::raw::Postponement;

use crate::ring::{self, Ring, Tail};
use crate::store::{Inbox, Outbox, Piece, Size};
use crate::waiters::{EXPECTED, Waiters, Wakeup};
use crate::{Error, Message, MessageList, Queue, Reason};

pub(crate) struct Front {
    pub(crate) blocks: Outbox,
    /// What readers have taken from the ring since both locks were last held.
    pub(crate) from_ring: Size,
    /// The back holds at least this much, since it shrinks only under both locks.
    back_floor: Size,
    pub(crate) limit: Size,
    /// The latch of P3.
    pub(crate) full: bool,
    pub(crate) noblock: bool,
    pub(crate) hung_up: bool,
    /// The latest reason. It outlives a reopen, for writers that the hang-up cut short.
    pub(crate) reason: Reason,
    pub(crate) hangups: u64,
    /// Counts the hang-ups that were undone, which a sleeping reader must still see.
    pub(crate) reopens: u64,
    pub(crate) ends_read: u8,
    /// Counts the events that end a P6 wait, which must end even if the queue has filled again.
    pub(crate) releases: u64,
    /// The tickets of the writers that have or want the turn (P7), oldest first.
    pub(crate) line: VecDeque<u64>,
    pub(crate) next_ticket: u64,
    /// Whether the first in line has taken the turn.
    pub(crate) turn_taken: bool,
    pub(crate) writers: Waiters,
    /// Whether one of them waits for the queue to be empty.
    pub(crate) drain_wanted: bool,
    pub(crate) dropped: u64,
    pub(crate) truncated: u64,
}

pub(crate) struct Back {
    pub(crate) blocks: Inbox,
    pub(crate) tail: Tail,
    /// Appending less than this leaves the queue short of full. None if writes need a closer look.
    credit: Size,
    pub(crate) readers: Waiters,
}

/// Both halves, locked.
pub(crate) struct State<'a> {
    pub(crate) front: &'a mut Front,
    pub(crate) back: &'a mut Back,
    pub(crate) effects: &'a mut Effects,
    ring: &'a Ring,
}

#[derive(Default)]
pub(crate) struct Effects {
    pub(crate) spent: MessageList,
    pub(crate) stale_waker: Option<Waker>,
    pub(crate) kick: bool,
    readers: Option<Wakeup>,
    writers: Option<Wakeup>,
}

impl Front {
    pub(crate) fn new(limit: Size, noblock: bool) -> Self {
        Self {
            blocks: Outbox::default(),
            from_ring: Size::default(),
            back_floor: Size::default(),
            limit,
            full: false,
            noblock,
            hung_up: false,
            reason: Reason::default(),
            hangups: 0,
            reopens: 0,
            ends_read: 0,
            releases: 0,
            line: VecDeque::with_capacity(EXPECTED),
            next_ticket: 0,
            turn_taken: false,
            writers: Waiters::new(),
            drain_wanted: false,
            dropped: 0,
            truncated: 0,
        }
    }

    /// P2, and its like for the cap on blocks.
    #[inline]
    pub(crate) fn is_low(&self, size: Size) -> bool {
        size.bytes < (self.limit.bytes / 2).max(1) && size.blocks < (self.limit.blocks / 2).max(1)
    }

    /// Whether a read that leaves `left` in the front may have to release writers or kick.
    #[inline]
    pub(crate) fn needs_settling(&self, left: Size, kicks: bool) -> bool {
        (self.full || kicks) && self.is_low(left + self.back_floor)
            || self.drain_wanted && left.blocks == 0
    }

    pub(crate) fn check_open(&self) -> Result<(), Error> {
        if self.hung_up {
            Err(Error::HungUp(self.reason.clone()))
        } else {
            Ok(())
        }
    }

    /// Fails too if there has been a hang-up since there were `seen` of them.
    pub(crate) fn check_open_since(&self, seen: Option<u64>) -> Result<(), Error> {
        if seen.is_some_and(|seen| seen != self.hangups) {
            return Err(Error::HungUp(self.reason.clone()));
        }
        self.check_open()
    }

    pub(crate) fn check_room(&self) -> Result<(), Error> {
        self.check_open()?;
        if self.full { Err(Error::Full) } else { Ok(()) }
    }
}

impl Back {
    pub(crate) fn new(tail: Tail) -> Self {
        Self {
            blocks: Inbox::default(),
            tail,
            credit: Size::default(),
            readers: Waiters::new(),
        }
    }

    #[inline]
    pub(crate) fn has_credit(&self, len: usize) -> bool {
        len < self.credit.bytes && 1 < self.credit.blocks
    }

    #[inline]
    pub(crate) fn spend(&mut self, len: usize) {
        self.credit = self.credit - Size::block(len);
    }

    #[inline(always)]
    pub(crate) fn push_small(&mut self, ring: &Ring, bytes: &[u8]) {
        if self.blocks.size.blocks == 0 {
            if ring.push(&mut self.tail, bytes) {
                return;
            }
            ring.set_has_other(true);
        }
        self.blocks.pack(bytes);
    }

    pub(crate) fn push_message(&mut self, ring: &Ring, message: Message) {
        self.blocks.push_message(message);
        ring.set_has_other(true);
    }
}

impl State<'_> {
    #[inline]
    pub(crate) fn size(&self) -> Size {
        self.front.blocks.size + self.back.tail.size + self.back.blocks.size
    }

    /// Moves every block to the front.
    pub(crate) fn gather(&mut self) {
        if self.back.tail.size.blocks > 0 {
            self.gather_ring();
        }
        self.front.blocks.absorb(&mut self.back.blocks);
    }

    fn gather_ring(&mut self) {
        let mut packed = Inbox::for_packing(mem::take(&mut self.back.tail.size));
        let mut buffer = [0; ring::LONGEST];
        while let Some(record) = self.ring.first() {
            let bytes = &mut buffer[..record.len];
            record.remove(bytes);
            packed.pack(bytes);
        }
        self.front.blocks.absorb(&mut packed);
    }

    pub(crate) fn clear(&mut self) {
        self.gather();
        self.front.blocks.clear(&mut self.effects.spent);
    }

    /// Appends a block, and kicks if asked to and the queue was empty (P19).
    pub(crate) fn append(&mut self, piece: Piece<'_>, kick: bool) {
        self.effects.kick |= kick && self.size().blocks == 0;
        match piece {
            Piece::Small(bytes) => self.back.push_small(self.ring, bytes),
            Piece::Block(message) => self.back.push_message(self.ring, message),
        }
        self.wake_readers();
    }

    /// Returns the old reason, to be dropped after unlocking.
    pub(crate) fn hang_up(&mut self, reason: Reason) -> Reason {
        self.front.hung_up = true;
        self.front.hangups += 1;
        self.wake_readers();
        self.release_writers();
        mem::replace(&mut self.front.reason, reason)
    }

    pub(crate) fn release_writers(&mut self) {
        self.front.releases += 1;
        self.wake_writers();
    }

    pub(crate) fn wake_writers(&mut self) {
        if self.effects.writers.is_none() {
            self.effects.writers = self.front.writers.wake_all();
        }
    }

    fn wake_readers(&mut self) {
        if self.effects.readers.is_none() {
            self.effects.readers = self.back.readers.wake_all();
        }
    }

    /// Works the latch (P3), and renews what each half knows of the other.
    fn settle(&mut self) {
        let (size, limit) = (self.size(), self.front.limit);
        if size.bytes >= limit.bytes.max(1) || size.blocks >= limit.blocks {
            self.front.full = true;
        } else if self.front.full && self.front.is_low(size) {
            self.front.full = false;
            self.release_writers();
        }
        if self.front.drain_wanted && size.blocks == 0 {
            self.front.drain_wanted = false;
            self.wake_writers();
        }
        let front = &mut *self.front;
        front.back_floor = self.back.blocks.size;
        self.ring
            .set_has_other(front.hung_up || size.blocks > self.back.tail.size.blocks);
        self.back.credit = if front.full || front.hung_up || front.turn_taken {
            Size::default()
        } else {
            limit - size
        };
    }
}

impl Queue {
    /// Runs `work` under both locks, and then its effects.
    pub(crate) fn with_state<R>(&self, work: impl FnOnce(&mut State<'_>) -> R) -> R {
        let mut effects = Effects::default();
        let result = self
            .shared
            .front
            .with(|front| self.with_back(front, &mut effects, work));
        self.apply(effects);
        result
    }

    /// Runs `work` under both locks, for a caller that has the first.
    pub(crate) fn with_back<R>(
        &self,
        front: &mut Front,
        effects: &mut Effects,
        work: impl FnOnce(&mut State<'_>) -> R,
    ) -> R {
        self.shared.back.with(|back| {
            back.tail.size = back.tail.size - mem::take(&mut front.from_ring);
            let mut state = State {
                front,
                back,
                effects,
                ring: &self.shared.ring,
            };
            let result = work(&mut state);
            state.settle();
            result
        })
    }

    #[inline]
    pub(crate) fn apply(&self, effects: Effects) {
        if let Some(wakeup) = effects.readers {
            self.wake_readers(wakeup);
        }
        if let Some(wakeup) = effects.writers {
            wakeup.deliver(|last| {
                self.shared
                    .front
                    .with(|front| front.writers.pop_through(last))
            });
        }
        self.shared.supply.recycle_all(effects.spent);
        if effects.kick
            && let Some(kick) = &self.shared.kick
        {
            #[cfg(feature = "std")]
            if Postponement::is_active() {
                return Postponement::wake(self.shared.clone().into());
            }
            kick(self);
        }
    }

    pub(crate) fn wake_readers(&self, wakeup: Wakeup) {
        wakeup.deliver(|last| self.shared.back.with(|back| back.readers.pop_through(last)));
    }
}
