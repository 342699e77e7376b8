//! A list kept in order of priority (Q21, Q22, Q24).

use alloc::boxed::Box;
use core::fmt;
use core::ptr::{self, NonNull};

use crate::block::link_ref;
use crate::raw::{self, Block};
use crate::{IntoIter, Iter, Message, MessageId, MessageList};

/// Ranks 0 to 255 are the bands.
const HIGH_PRIORITY: u16 = 256;

/// A queue of messages: high-priority ones first, then bands 255 down to 0.
///
/// Adding and taking cost constant time. A high-priority message's band is reset to 0.
///
/// ```
/// use putnext_msg::{Message, PriorityList};
///
/// let mut list = PriorityList::new();
/// list.push_back(Message::from("bulk"));
/// list.push_back(Message::from("urgent").with_band(1));
/// assert_eq!(list.pop_front().unwrap(), "urgent");
/// ```
#[derive(Default)]
pub struct PriorityList {
    list: MessageList,
    /// Built when a message first belongs somewhere other than at an end.
    tails: Option<Box<Tails>>,
}

// SAFETY: the table points only at messages that the list owns.
unsafe impl Send for PriorityList {}
// SAFETY: `&PriorityList` gives only `&Message`, which is `Sync`.
unsafe impl Sync for PriorityList {}

impl PriorityList {
    /// An empty list.
    #[inline]
    pub const fn new() -> Self {
        Self {
            list: MessageList::new(),
            tails: None,
        }
    }

    /// Whether there are no messages.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// The first message.
    #[doc(alias = "q_first")]
    #[inline]
    pub fn front(&self) -> Option<&Message> {
        self.list.front()
    }

    /// The last message.
    #[doc(alias = "q_last")]
    #[inline]
    pub fn back(&self) -> Option<&Message> {
        self.list.back()
    }

    /// The messages, front to back.
    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        self.list.iter()
    }

    /// Adds a message behind its equals.
    #[inline]
    pub fn push_back(&mut self, mut message: Message) {
        if assign_rank(&mut message) == 0 {
            self.list.push_back(message);
        } else {
            let lowest_ahead = rank(&message);
            self.insert_behind(lowest_ahead, message);
        }
    }

    /// Adds a message in front of its equals.
    #[inline]
    pub fn push_front(&mut self, mut message: Message) {
        let own = assign_rank(&mut message);
        if own == 0 && self.front().is_none_or(|front| rank(front) == 0) {
            self.list.push_front(message);
        } else {
            self.insert_behind(own + 1, message);
        }
    }

    /// Removes the first message.
    #[inline]
    pub fn pop_front(&mut self) -> Option<Message> {
        // SAFETY: the head is on the list.
        NonNull::new(self.list.head).map(|head| unsafe { self.unlink(head) })
    }

    /// Adds a message in front of the one named, or last for `None`. Takes linear time.
    ///
    /// # Errors
    ///
    /// Hands the message back if that would break the order, or `before` is not on the list.
    pub fn insert_before(
        &mut self,
        before: Option<MessageId>,
        mut message: Message,
    ) -> Result<(), Message> {
        let (prev, next) = match before.map(|id| self.find(id)) {
            None => (self.back(), None),
            Some(Some(next)) => (link_ref(&next.header().b_prev), Some(next)),
            Some(None) => return Err(message),
        };
        let own = due_rank(&message);
        if prev.is_some_and(|prev| rank(prev) < own) || next.is_some_and(|next| rank(next) > own) {
            return Err(message);
        }
        let prev = prev.map_or(ptr::null_mut(), raw::as_ptr);
        assign_rank(&mut message);
        // SAFETY: `prev` is null or on the list.
        unsafe { self.insert_after(prev, message) };
        Ok(())
    }

    /// Removes the message named, if it is on the list. Takes linear time.
    pub fn remove(&mut self, id: MessageId) -> Option<Message> {
        let block = self.find(id)?.0;
        // SAFETY: it was just found on the list.
        Some(unsafe { self.unlink(block) })
    }

    fn find(&self, id: MessageId) -> Option<&Message> {
        self.iter().find(|message| message.id() == id)
    }

    /// Inserts behind all messages of rank `lowest_ahead` or more, and ahead of the others.
    #[inline(never)]
    fn insert_behind(&mut self, lowest_ahead: u16, message: Message) {
        let prev = if self.front().is_none_or(|front| rank(front) < lowest_ahead) {
            ptr::null_mut()
        } else if self.back().is_some_and(|back| rank(back) >= lowest_ahead) {
            self.list.tail
        } else {
            self.tails
                .get_or_insert_with(|| Tails::of(&self.list))
                .last_from(lowest_ahead)
        };
        // SAFETY: `prev` is null, or a tail and so on the list.
        unsafe { self.insert_after(prev, message) };
    }

    /// # Safety
    ///
    /// `prev` is on the list, or null for the front.
    unsafe fn insert_after(&mut self, prev: *mut Block, message: Message) {
        let next = link_ref(&prev).map_or(self.list.head, |prev| prev.header().b_next);
        let own = rank(&message);
        if let Some(tails) = &mut self.tails
            && link_ref(&next).is_none_or(|next| rank(next) != own)
        {
            tails.set(own, raw::as_ptr(&message));
        }
        // SAFETY: `next` follows `prev`.
        unsafe { self.list.insert_between(prev, next, message) };
    }

    /// # Safety
    ///
    /// `block` is on the list.
    #[inline]
    unsafe fn unlink(&mut self, block: NonNull<Block>) -> Message {
        if let Some(tails) = &mut self.tails {
            // SAFETY: the list owns the block.
            tails.forget(unsafe { block.as_ref() });
        }
        // SAFETY: the caller vouches for it.
        unsafe { self.list.unlink(block) }
    }
}

impl fmt::Debug for PriorityList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.list.fmt(f)
    }
}

impl IntoIterator for PriorityList {
    type Item = Message;
    type IntoIter = IntoIter;

    #[inline]
    fn into_iter(self) -> IntoIter {
        self.list.into_iter()
    }
}

impl<'a> IntoIterator for &'a PriorityList {
    type Item = &'a Message;
    type IntoIter = Iter<'a>;

    #[inline]
    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

/// The last message of each rank above 0, at index `rank - 1`.
struct Tails {
    last: [*mut Block; HIGH_PRIORITY as usize],
    /// A bit for each entry of `last` that is not null.
    present: [u64; 4],
}

impl Tails {
    fn of(list: &MessageList) -> Box<Self> {
        let mut tails = Box::new(Self {
            last: [ptr::null_mut(); HIGH_PRIORITY as usize],
            present: [0; 4],
        });
        for message in list.iter().take_while(|message| rank(message) > 0) {
            tails.set(rank(message), raw::as_ptr(message));
        }
        tails
    }

    /// The last message of rank `lowest` or more, which is above 0.
    fn last_from(&self, lowest: u16) -> *mut Block {
        let index = usize::from(lowest - 1);
        let mut mask = u64::MAX << (index % 64);
        for word in index / 64..self.present.len() {
            let bits = self.present[word] & mask;
            if bits != 0 {
                return self.last[word * 64 + bits.trailing_zeros() as usize];
            }
            mask = u64::MAX;
        }
        ptr::null_mut()
    }

    fn set(&mut self, rank: u16, block: *mut Block) {
        if let Some(index) = usize::from(rank).checked_sub(1) {
            self.last[index] = block;
            self.present[index / 64] &= !(1 << (index % 64));
            self.present[index / 64] |= u64::from(!block.is_null()) << (index % 64);
        }
    }

    /// Notes that `block` is about to leave the list.
    fn forget(&mut self, block: &Block) {
        if block.rank > 0 && ptr::eq(self.last[usize::from(block.rank - 1)], block) {
            let equal = link_ref(&block.b_prev).filter(|prev| rank(prev) == block.rank);
            self.set(block.rank, equal.map_or(ptr::null_mut(), raw::as_ptr));
        }
    }
}

#[inline]
fn rank(listed: &Message) -> u16 {
    listed.header().rank
}

#[inline]
fn due_rank(message: &Message) -> u16 {
    if message.is_high_priority() {
        HIGH_PRIORITY
    } else {
        message.band().into()
    }
}

#[inline]
fn assign_rank(message: &mut Message) -> u16 {
    let rank = due_rank(message);
    if rank == HIGH_PRIORITY {
        message.set_band(0);
    }
    message.header_mut().rank = rank;
    rank
}
