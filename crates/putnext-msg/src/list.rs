//! A first-in, first-out list threaded through the messages themselves.

use core::iter::FusedIterator;
use core::ops::{Deref, DerefMut};
use core::ptr::{self, NonNull};
use core::{fmt, mem};

use crate::Message;
use crate::block::link_ref;
use crate::raw::{self, Block};

/// A queue of messages that never allocates.
///
/// ```
/// use putnext_msg::{Message, MessageList};
///
/// let mut list = MessageList::new();
/// list.push_back(Message::from("one"));
/// list.push_back(Message::from("two"));
/// assert_eq!(list.pop_front().unwrap(), "one");
/// ```
pub struct MessageList {
    pub(crate) head: *mut Block,
    pub(crate) tail: *mut Block,
}

// SAFETY: the list owns its messages, which are `Send`.
unsafe impl Send for MessageList {}
// SAFETY: `&MessageList` gives only `&Message`, which is `Sync`.
unsafe impl Sync for MessageList {}

impl MessageList {
    /// An empty list.
    #[inline]
    pub const fn new() -> Self {
        Self {
            head: ptr::null_mut(),
            tail: ptr::null_mut(),
        }
    }

    /// Whether there are no messages.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head.is_null()
    }

    /// The first message.
    #[inline]
    pub fn front(&self) -> Option<&Message> {
        link_ref(&self.head)
    }

    /// The last message.
    #[inline]
    pub fn back(&self) -> Option<&Message> {
        link_ref(&self.tail)
    }

    /// The first message, for editing.
    #[inline]
    pub fn front_mut(&mut self) -> Option<EditGuard<'_>> {
        let message = Some(self.pop_front()?);
        Some(EditGuard {
            list: self,
            message,
            at_front: true,
        })
    }

    /// The last message, for editing.
    #[inline]
    pub fn back_mut(&mut self) -> Option<EditGuard<'_>> {
        let message = Some(self.pop_back()?);
        Some(EditGuard {
            list: self,
            message,
            at_front: false,
        })
    }

    /// Adds a message behind the others.
    #[inline]
    pub fn push_back(&mut self, message: Message) {
        // SAFETY: the tail is null or on this list, and nothing follows it.
        unsafe { self.insert_between(self.tail, ptr::null_mut(), message) }
    }

    /// Adds a message in front of the others.
    #[inline]
    pub fn push_front(&mut self, message: Message) {
        // SAFETY: the head is null or on this list, and nothing precedes it.
        unsafe { self.insert_between(ptr::null_mut(), self.head, message) }
    }

    /// Removes the first message.
    #[inline]
    pub fn pop_front(&mut self) -> Option<Message> {
        // SAFETY: the head is on this list.
        NonNull::new(self.head).map(|head| unsafe { self.unlink(head) })
    }

    /// Removes the last message.
    #[inline]
    pub fn pop_back(&mut self) -> Option<Message> {
        // SAFETY: the tail is on this list.
        NonNull::new(self.tail).map(|tail| unsafe { self.unlink(tail) })
    }

    /// Moves all of `other` behind this list's messages, in constant time.
    #[inline]
    pub fn append(&mut self, other: &mut Self) {
        if self.is_empty() {
            mem::swap(self, other);
        } else if !other.is_empty() {
            // SAFETY: neither list is empty, and we have both to ourselves.
            unsafe {
                (*self.tail).b_next = other.head;
                (*other.head).b_prev = self.tail;
            }
            other.head = ptr::null_mut();
            self.tail = mem::take(&mut other.tail);
        }
    }

    /// Drops every message.
    pub fn clear(&mut self) {
        while self.pop_front().is_some() {}
    }

    /// The messages, front to back.
    #[inline]
    pub fn iter(&self) -> Iter<'_> {
        Iter(self.front().zip(self.back()))
    }

    /// # Safety
    ///
    /// `prev` and `next` are neighbours on this list, with null for beyond either end.
    #[inline]
    pub(crate) unsafe fn insert_between(
        &mut self,
        prev: *mut Block,
        next: *mut Block,
        message: Message,
    ) {
        let block = raw::into_raw(message);
        // SAFETY: the list owns all three blocks.
        unsafe {
            ((*block).b_prev, (*block).b_next) = (prev, next);
            *prev
                .as_mut()
                .map_or(&mut self.head, |prev| &mut prev.b_next) = block;
            *next
                .as_mut()
                .map_or(&mut self.tail, |next| &mut next.b_prev) = block;
        }
    }

    /// # Safety
    ///
    /// `block` is on this list.
    #[inline]
    pub(crate) unsafe fn unlink(&mut self, block: NonNull<Block>) -> Message {
        // SAFETY: the list owns the block and its neighbours, and gives up the block.
        unsafe {
            let (prev, next) = (block.as_ref().b_prev, block.as_ref().b_next);
            *prev
                .as_mut()
                .map_or(&mut self.head, |prev| &mut prev.b_next) = next;
            *next
                .as_mut()
                .map_or(&mut self.tail, |next| &mut next.b_prev) = prev;
            raw::from_raw(block.as_ptr())
        }
    }
}

impl Default for MessageList {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for MessageList {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            self.clear();
        }
    }
}

impl fmt::Debug for MessageList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self).finish()
    }
}

impl Extend<Message> for MessageList {
    fn extend<I: IntoIterator<Item = Message>>(&mut self, messages: I) {
        messages
            .into_iter()
            .for_each(|message| self.push_back(message));
    }
}

impl FromIterator<Message> for MessageList {
    fn from_iter<I: IntoIterator<Item = Message>>(messages: I) -> Self {
        let mut list = Self::new();
        list.extend(messages);
        list
    }
}

impl IntoIterator for MessageList {
    type Item = Message;
    type IntoIter = IntoIter;

    #[inline]
    fn into_iter(self) -> IntoIter {
        IntoIter(self)
    }
}

impl<'a> IntoIterator for &'a MessageList {
    type Item = &'a Message;
    type IntoIter = Iter<'a>;

    #[inline]
    fn into_iter(self) -> Iter<'a> {
        self.iter()
    }
}

/// A message at one end of a [`MessageList`], which goes back in its place when this is dropped.
#[derive(Debug)]
pub struct EditGuard<'a> {
    list: &'a mut MessageList,
    // Off the list meanwhile, because an edit may replace the block that holds the links.
    message: Option<Message>,
    at_front: bool,
}

impl Deref for EditGuard<'_> {
    type Target = Message;

    #[inline]
    fn deref(&self) -> &Message {
        self.message.as_ref().expect("present until dropped")
    }
}

impl DerefMut for EditGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Message {
        self.message.as_mut().expect("present until dropped")
    }
}

impl Drop for EditGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        match self.message.take() {
            Some(message) if self.at_front => self.list.push_front(message),
            Some(message) => self.list.push_back(message),
            None => {}
        }
    }
}

/// Borrows the messages of a list in turn.
#[derive(Clone, Debug)]
pub struct Iter<'a>(Option<(&'a Message, &'a Message)>);

impl<'a> Iterator for Iter<'a> {
    type Item = &'a Message;

    #[inline]
    fn next(&mut self) -> Option<&'a Message> {
        let (first, last) = self.0.take()?;
        if first.id() != last.id() {
            self.0 = link_ref(&first.header().b_next).zip(Some(last));
        }
        Some(first)
    }
}

impl DoubleEndedIterator for Iter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let (first, last) = self.0.take()?;
        if first.id() != last.id() {
            self.0 = Some(first).zip(link_ref(&last.header().b_prev));
        }
        Some(last)
    }
}

/// Takes the messages of a list in turn.
#[derive(Debug)]
pub struct IntoIter(MessageList);

impl Iterator for IntoIter {
    type Item = Message;

    #[inline]
    fn next(&mut self) -> Option<Message> {
        self.0.pop_front()
    }
}

impl DoubleEndedIterator for IntoIter {
    #[inline]
    fn next_back(&mut self) -> Option<Message> {
        self.0.pop_back()
    }
}

impl FusedIterator for Iter<'_> {}
impl FusedIterator for IntoIter {}
