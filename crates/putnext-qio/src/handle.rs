//! The two ends of a queue, as a pipe has them.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};
use core::task::{Context, Poll, Waker, ready};

use crate::mode::Style;
use crate::read::{Outcome, Read};
use crate::turn::{Order, Write};
use crate::waiters::Slot;
use crate::{Error, MAX_BLOCK, Message, Mode, Queue, Reason};

/// The two ends of a new queue of `limit` bytes.
///
/// ```
/// # #[cfg(feature = "std")] {
/// use std::io::{BufRead, Write};
///
/// let (reader, mut writer) = putnext_qio::pipe(4096);
/// std::thread::spawn(move || write!(writer, "one\ntwo\n")); // dropping `writer` hangs up
/// assert_eq!(reader.lines().collect::<Result<Vec<_>, _>>().unwrap(), ["one", "two"]);
/// # }
/// ```
pub fn pipe(limit: usize) -> (Reader, Writer) {
    let queue = Queue::new(limit);
    (queue.reader(), queue.writer())
}

impl Queue {
    /// A handle for the I/O traits and for polling.
    pub fn reader(&self) -> Reader {
        // Its reads cross blocks, so the ring would only cost them a copy.
        self.shared.back.with(|back| back.tail.close());
        Reader {
            queue: self.clone(),
            held: None,
            slot: None,
            reopens: None,
        }
    }

    /// A handle for the I/O traits and for polling. **Dropping the last one hangs up.**
    pub fn writer(&self) -> Writer {
        self.shared.writer_handles.fetch_add(1, Relaxed);
        Writer {
            queue: self.handle_for_writer(),
            slot: None,
            hangups: None,
        }
    }
}

/// The reading end of a queue: `Read`, `BufRead`, and tokio's `AsyncRead` and `AsyncBufRead`.
///
/// Reads of bytes skip empty blocks and never lose the rest of a block, in any mode. In
/// [`Mode::Message`] they do not cross from one block to the next. A hang-up is end of file, however
/// often it is read; [`Queue::hangup_reason`] tells why.
///
/// For `BufRead` and in message mode a reader takes a whole block from the queue. Dropping the
/// reader drops what is left of that block.
#[derive(Debug)]
pub struct Reader {
    queue: Queue,
    /// The unread part of a block, which is not empty.
    held: Option<Message>,
    slot: Slot,
    /// While a poll is pending, the queue's count of reopens.
    reopens: Option<u64>,
}

impl Reader {
    /// The queue.
    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    /// Reads into `buffer`, or arranges to be woken. 0 is end of file.
    pub fn poll_read(&mut self, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<usize> {
        self.read_bytes(Some(cx.waker()), buffer)
    }

    /// Takes the next block, even an empty one, or arranges to be woken. `None` is end of file.
    pub fn poll_read_message(&mut self, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        match self.held.take() {
            Some(message) => Poll::Ready(Some(message)),
            None => self.attempt(|read| read.message(Some(cx.waker()), usize::MAX)),
        }
    }

    /// Ready when there is a block or the queue is hung up. Takes nothing.
    pub fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.held.is_some() {
            return Poll::Ready(());
        }
        let reopens = self.reopens;
        let block = ready!(self.attempt(|read| { read.poll(Some(cx.waker()), None, |_, _| ()) }));
        // A hang-up that has been undone is still for the next read to report.
        self.reopens = reopens.filter(|_| block.is_none());
        Poll::Ready(())
    }

    pub(crate) fn read_bytes(&mut self, waker: Option<&Waker>, buffer: &mut [u8]) -> Poll<usize> {
        if buffer.is_empty() {
            return Poll::Ready(0);
        }
        if self.held.is_none() && self.queue.mode() != Mode::Message {
            return self
                .attempt(|read| read.bytes(waker, buffer, Mode::Coalesce))
                .map(|n| n.unwrap_or(0));
        }
        ready!(self.fill(waker));
        let n = self.held.as_ref().map_or(0, |held| held.copy_to(0, buffer));
        self.skip(n);
        Poll::Ready(n)
    }

    /// Ready once some bytes are held, or at end of file.
    pub(crate) fn fill(&mut self, waker: Option<&Waker>) -> Poll<()> {
        while self.held.is_none() {
            match ready!(self.attempt(|read| read.message(waker, usize::MAX))) {
                Some(message) if message.is_empty() => self.queue.recycle(message),
                Some(message) => self.held = Some(message),
                None => break,
            }
        }
        Poll::Ready(())
    }

    #[cfg(feature = "std")]
    pub(crate) fn held(&self) -> &[u8] {
        self.held.as_ref().map_or(&[], Message::chunk)
    }

    pub(crate) fn skip(&mut self, n: usize) {
        match self.held.take_if(|held| held.len() <= n) {
            Some(spent) => self.queue.recycle(spent),
            None => self.held.iter_mut().for_each(|held| held.advance(n)),
        }
    }

    /// Lends this handle's place among the sleepers to one try at a read.
    fn attempt<T>(&mut self, poll: impl FnOnce(&mut Read<'_>) -> Outcome<T>) -> Poll<Option<T>> {
        let mut read = Read::new(&self.queue, Style::Wait);
        (read.endless, read.slot, read.reopens) = (true, self.slot, self.reopens);
        let outcome = poll(&mut read);
        (self.slot, self.reopens) = (read.slot.take(), read.reopens);
        outcome.map(|result| result.ok().flatten())
    }
}

impl Clone for Reader {
    /// Another reader of the queue. What this one has already taken stays with this one.
    fn clone(&self) -> Self {
        self.queue.reader()
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.queue
            .shared
            .back
            .with(|back| back.readers.cancel(&mut self.slot));
        self.skip(usize::MAX);
    }
}

/// The writing end of a queue: `Write`, and tokio's `AsyncWrite`.
///
/// Each write makes one block of up to [`MAX_BLOCK`] bytes, and a write of no bytes makes none.
/// Flushing does nothing. Dropping the last writer hangs up, and so does tokio's `shutdown`. Writes
/// fail once every [`Reader`] and [`Queue`] handle has been dropped.
#[derive(Debug)]
pub struct Writer {
    queue: Queue,
    slot: Slot,
    /// While a poll is pending, the queue's count of hang-ups.
    hangups: Option<u64>,
}

impl Writer {
    /// The queue.
    pub fn queue(&self) -> &Queue {
        &self.queue
    }

    /// Queues up to [`MAX_BLOCK`] bytes and returns how many, or queues none and arranges to be woken.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`] or [`Error::OutOfMemory`].
    pub fn poll_write(&mut self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize, Error>> {
        if bytes.is_empty() {
            return Poll::Ready(Ok(0));
        }
        if !self.queue.shared.supply.packs(bytes) {
            // Do not copy what cannot be queued.
            ready!(self.poll_ready(cx))?;
        }
        let bytes = &bytes[..bytes.len().min(MAX_BLOCK)];
        let mut write = Write::bytes(&self.queue, bytes, Order::WaitOutOfLine);
        attempt(&mut write, (&mut self.slot, &mut self.hangups), cx).map_ok(|()| bytes.len())
    }

    /// Takes and queues the message, if there is one, or leaves it and arranges to be woken.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`]. The message is left.
    pub fn poll_write_message(
        &mut self,
        cx: &mut Context<'_>,
        message: &mut Option<Message>,
    ) -> Poll<Result<(), Error>> {
        let Some(block) = message.take() else {
            return Poll::Ready(Ok(()));
        };
        let mut write = Write::message(&self.queue, block, Order::WaitOutOfLine);
        let outcome = attempt(&mut write, (&mut self.slot, &mut self.hangups), cx);
        *message = write.take_message();
        outcome
    }

    /// Ready when a write would not have to wait just now.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`].
    pub fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let seen = self.hangups.take();
        if seen.is_none() && self.queue.has_credit() {
            return Poll::Ready(Ok(()));
        }
        self.queue.with_state(|state| {
            let front = &mut *state.front;
            front.check_open_since(seen)?;
            if front.noblock
                || self.queue.shared.bypass.is_some()
                || !(front.full || front.turn_taken)
            {
                return Poll::Ready(Ok(()));
            }
            self.hangups = Some(front.hangups);
            state.effects.stale_waker = front.writers.register(&mut self.slot, cx.waker());
            Poll::Pending
        })
    }

    /// Ready when readers have taken every block.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`], if that happens while blocks remain.
    pub fn poll_drained(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.queue.with_state(|state| {
            if state.size().blocks == 0 {
                return Poll::Ready(Ok(()));
            }
            state.front.check_open()?;
            state.front.drain_wanted = true;
            state.effects.stale_waker = state.front.writers.register(&mut self.slot, cx.waker());
            Poll::Pending
        })
    }
}

/// Lends a handle's place among the sleepers to one try at a write.
fn attempt(
    write: &mut Write<'_>,
    (slot, hangups): (&mut Slot, &mut Option<u64>),
    cx: &Context<'_>,
) -> Poll<Result<(), Error>> {
    (write.slot, write.hangups) = (*slot, *hangups);
    let outcome = write.poll(Some(cx.waker()));
    *slot = write.slot.take();
    *hangups = write.hangups.filter(|_| outcome.is_pending());
    outcome
}

impl Clone for Writer {
    fn clone(&self) -> Self {
        self.queue.writer()
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.queue
            .shared
            .front
            .with(|front| front.writers.cancel(&mut self.slot));
        if self.queue.shared.writer_handles.fetch_sub(1, AcqRel) == 1 {
            self.queue.hang_up_if_open(Reason::default());
        }
    }
}
