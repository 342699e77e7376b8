//! The calls that put a thread to sleep.

use core::task::{Poll, Waker};
use core::time::Duration;
use std::time::Instant;

use self::park::block_on;
use crate::mode::Style;
use crate::read::Read;
use crate::ring::Ring;
use crate::small::Attempt;
use crate::supply::Caller;
use crate::turn::{Order, Write};
use crate::{Error, Message, Queue, Refused, WriteError};

mod park;

impl Queue {
    /// Queues a copy of `bytes`, and **then** waits while the queue is over its limit. Returns the
    /// length.
    ///
    /// The bytes make one block, even if there are none. More than [`MAX_BLOCK`](crate::MAX_BLOCK)
    /// make several, with no block of another waiting call between them.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`] or [`Error::OutOfMemory`], with the count of bytes already queued.
    #[doc(alias = "qwrite")]
    #[inline]
    pub fn write(&self, bytes: &[u8]) -> Result<usize, WriteError> {
        self.write_within(bytes, None)
    }

    /// [`write`](Self::write), waiting no longer than `timeout`. If all the bytes are queued by
    /// then, it has succeeded.
    ///
    /// # Errors
    ///
    /// Also [`Error::TimedOut`]: it was another writer's turn, the queue held over twice its limit,
    /// or there were more blocks to come.
    #[inline]
    pub fn write_timeout(&self, bytes: &[u8], timeout: Duration) -> Result<usize, WriteError> {
        self.write_within(bytes, Some(timeout))
    }

    /// Queues `message` as one block of any size, and **then** waits while the queue is over its
    /// limit. Returns the length.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`], with the message.
    #[doc(alias = "qbwrite")]
    pub fn write_message(&self, message: Message) -> Result<usize, Refused> {
        self.write_message_within(message, None)
    }

    /// [`write_message`](Self::write_message), waiting no longer than `timeout`. If the message is
    /// queued by then, it has succeeded.
    ///
    /// # Errors
    ///
    /// Also [`Error::TimedOut`], with the message.
    pub fn write_message_timeout(
        &self,
        message: Message,
        timeout: Duration,
    ) -> Result<usize, Refused> {
        self.write_message_within(message, Some(timeout))
    }

    /// Waits for a block, copies from it into `buffer`, and returns how many bytes. The
    /// [`Mode`](crate::Mode) says what becomes of the rest of the block.
    ///
    /// `Some(0)` is an empty block. `None` is end of file: the queue is hung up and drained.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`], once the queue has reported end of file three times.
    #[doc(alias = "qread")]
    #[inline]
    pub fn read(&self, buffer: &mut [u8]) -> Result<Option<usize>, Error> {
        self.read_within(buffer, None)
    }

    /// [`read`](Self::read), waiting no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// Also [`Error::TimedOut`].
    #[inline]
    pub fn read_timeout(
        &self,
        buffer: &mut [u8],
        timeout: Duration,
    ) -> Result<Option<usize>, Error> {
        self.read_within(buffer, Some(timeout))
    }

    /// Waits for a block and takes all of it. `None` is end of file.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn read_message(&self) -> Result<Option<Message>, Error> {
        self.read_part(usize::MAX)
    }

    /// [`read_message`](Self::read_message), waiting no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// Also [`Error::TimedOut`].
    pub fn read_message_timeout(&self, timeout: Duration) -> Result<Option<Message>, Error> {
        self.read_part_timeout(usize::MAX, timeout)
    }

    /// Waits for a block and takes up to `max` bytes of it. The [`Mode`](crate::Mode) says what
    /// becomes of the rest. `None` is end of file.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    #[doc(alias = "qbread")]
    pub fn read_part(&self, max: usize) -> Result<Option<Message>, Error> {
        let mut read = Read::new(self, Style::Wait);
        self.wait_to_read(None, |waker| read.message(waker, max))
    }

    /// [`read_part`](Self::read_part), waiting no longer than `timeout`.
    ///
    /// # Errors
    ///
    /// Also [`Error::TimedOut`].
    pub fn read_part_timeout(
        &self,
        max: usize,
        timeout: Duration,
    ) -> Result<Option<Message>, Error> {
        let mut read = Read::new(self, Style::Wait);
        self.wait_to_read(Some(timeout), |waker| read.message(waker, max))
    }

    #[inline]
    fn write_within(&self, bytes: &[u8], timeout: Option<Duration>) -> Result<usize, WriteError> {
        let small = self.shared.supply.packs(bytes) && self.shared.bypass.is_none();
        if small && self.append_small(bytes, Caller::MayWait) {
            return Ok(bytes.len());
        }
        self.write_in_turn(bytes, timeout)
    }

    fn write_in_turn(&self, bytes: &[u8], timeout: Option<Duration>) -> Result<usize, WriteError> {
        let mut write = Write::bytes(self, bytes, Order::QueueThenWait);
        let outcome = wait(timeout, None, |waker| write.poll(waker));
        write.finish_bytes(outcome)
    }

    fn write_message_within(
        &self,
        message: Message,
        timeout: Option<Duration>,
    ) -> Result<usize, Refused> {
        let mut write = Write::message(self, message, Order::QueueThenWait);
        let outcome = wait(timeout, None, |waker| write.poll(waker));
        write.finish_message(outcome)
    }

    #[inline]
    fn read_within(
        &self,
        buffer: &mut [u8],
        timeout: Option<Duration>,
    ) -> Result<Option<usize>, Error> {
        match self.read_small(buffer, Style::Wait, None) {
            Attempt::Took(n) => Ok(Some(n)),
            attempt => self.read_after(attempt, buffer, timeout),
        }
    }

    fn read_after(
        &self,
        attempt: Attempt,
        buffer: &mut [u8],
        timeout: Option<Duration>,
    ) -> Result<Option<usize>, Error> {
        let (mut read, mode) = (Read::new(self, Style::Wait), self.mode());
        let first = read.conclude(attempt, None);
        match first.unwrap_or_else(|| read.any_bytes(None, buffer, mode)) {
            Poll::Ready(result) => result,
            Poll::Pending => keep_waiting(timeout, Some(&self.shared.ring), |waker| {
                read.bytes(waker, buffer, mode)
            }),
        }
    }

    #[inline]
    fn wait_to_read<T>(
        &self,
        timeout: Option<Duration>,
        poll: impl FnMut(Option<&Waker>) -> Poll<Result<T, Error>>,
    ) -> Result<T, Error> {
        wait(timeout, Some(&self.shared.ring), poll)
    }
}

/// Polls until ready. The first try is without a waker or the clock, since most succeed.
#[inline]
fn wait<T>(
    timeout: Option<Duration>,
    watched: Option<&Ring>,
    mut poll: impl FnMut(Option<&Waker>) -> Poll<Result<T, Error>>,
) -> Result<T, Error> {
    match poll(None) {
        Poll::Ready(result) => result,
        Poll::Pending => keep_waiting(timeout, watched, poll),
    }
}

/// What is left of [`wait`] after the first try.
#[inline(never)]
pub(crate) fn keep_waiting<T>(
    timeout: Option<Duration>,
    watched: Option<&Ring>,
    poll: impl FnMut(Option<&Waker>) -> Poll<Result<T, Error>>,
) -> Result<T, Error> {
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    block_on(deadline, watched, poll).unwrap_or(Err(Error::TimedOut))
}
