//! Reading (P13-P17, P24): the calls that never wait, and the core of those that do.

use core::task::{Poll, Waker};

use crate::mode::Style;
use crate::small::Attempt;
use crate::state::{Effects, Front, State};
use crate::store::PACK_MAX;
use crate::waiters::Slot;
use crate::{Error, Message, MessageList, Mode, Queue};

/// How many reads of a drained queue give end of file before they give the reason (P24).
const ENDS_OF_FILE: u8 = 3;

/// Blocks longer than this are copied out after unlocking. Less is not worth the extra step, unless
/// the lock masks interrupts.
const COPY_LOCKED_MAX: usize = if cfg!(feature = "std") { PACK_MAX } else { 0 };

impl Queue {
    /// Copies from the first block into `buffer`, and returns how many bytes: 0 for an empty block.
    /// The [`Mode`] says what becomes of the rest of the block.
    ///
    /// # Errors
    ///
    /// [`Error::Empty`], even after a hang-up: see [`is_finished`](Self::is_finished).
    #[doc(alias = "qconsume")]
    #[inline]
    pub fn try_read(&self, buffer: &mut [u8]) -> Result<usize, Error> {
        match self.read_small(buffer, Style::Try, None) {
            Attempt::Took(n) => Ok(n),
            Attempt::Empty { .. } => Err(Error::Empty),
            Attempt::Unusual => {
                or_empty(Read::new(self, Style::Try).any_bytes(None, buffer, self.mode()))
            }
        }
    }

    /// Takes the whole first block.
    ///
    /// # Errors
    ///
    /// [`Error::Empty`], even after a hang-up: see [`is_finished`](Self::is_finished).
    #[doc(alias = "qget")]
    pub fn try_read_message(&self) -> Result<Message, Error> {
        self.try_read_part(usize::MAX)
    }

    /// Takes up to `max` bytes of the first block. The [`Mode`] says what becomes of the rest.
    ///
    /// # Errors
    ///
    /// [`Error::Empty`], even after a hang-up: see [`is_finished`](Self::is_finished).
    pub fn try_read_part(&self, max: usize) -> Result<Message, Error> {
        or_empty(Read::new(self, Style::Try).message(None, max))
    }

    /// A copy of up to `len` queued bytes from `offset` on, across blocks. They stay queued, so a
    /// sender can copy them again until it is told to [`discard`](Self::discard) them.
    ///
    /// ```
    /// # let queue = putnext_qio::Queue::new(100);
    /// queue.try_write(b"abc")?;
    /// queue.try_write(b"def")?;
    /// assert_eq!(queue.copy(2, 3), "cde");
    /// assert_eq!(queue.discard(4), 4);
    /// assert_eq!(queue.copy(0, 100), "ef");
    /// # Ok::<(), putnext_qio::Error>(())
    /// ```
    #[doc(alias = "qcopy")]
    pub fn copy(&self, offset: usize, len: usize) -> Message {
        let len = len.min(self.len().saturating_sub(offset));
        let mut copy = Message::with_capacity(len);
        let copied = self.copy_to(offset, &mut copy.spare_mut()[..len]);
        copy.commit(copied);
        copy
    }

    /// Like [`copy`](Self::copy), into `buffer`. Returns how many bytes were copied.
    pub fn copy_to(&self, offset: usize, buffer: &mut [u8]) -> usize {
        let end = offset.saturating_add(buffer.len());
        let mut effects = Effects::default();
        let copied = self.shared.front.with(|front| {
            if front.blocks.size.bytes < end {
                self.with_back(front, &mut effects, |state| state.gather());
            }
            front.blocks.copy_to(offset, buffer)
        });
        self.apply(effects);
        copied
    }

    /// Drops up to `len` bytes from the front, across blocks, and returns how many.
    #[doc(alias = "qdiscard")]
    pub fn discard(&self, len: usize) -> usize {
        self.with_state(|state| {
            if state.front.blocks.size.bytes < len {
                state.gather();
            }
            state.front.blocks.discard(len, &mut state.effects.spent)
        })
    }
}

/// `None` is end of file.
pub(crate) type Outcome<T> = Poll<Result<Option<T>, Error>>;

/// A read, which leaves no trace but its waker until it succeeds.
pub(crate) struct Read<'a> {
    queue: &'a Queue,
    style: Style,
    /// Whether end of file never turns into an error, as for a `Reader`.
    pub(crate) endless: bool,
    pub(crate) slot: Slot,
    /// During a wait, the queue's count of reopens when it began.
    pub(crate) reopens: Option<u64>,
}

impl<'a> Read<'a> {
    #[inline]
    pub(crate) fn new(queue: &'a Queue, style: Style) -> Self {
        Self {
            queue,
            style,
            endless: false,
            slot: None,
            reopens: None,
        }
    }

    #[inline]
    pub(crate) fn bytes(
        &mut self,
        waker: Option<&Waker>,
        buffer: &mut [u8],
        mode: Mode,
    ) -> Outcome<usize> {
        if mode != Mode::Coalesce {
            let attempt = self.queue.read_small(buffer, self.style, self.reopens);
            if let Some(outcome) = self.conclude(attempt, waker) {
                return outcome;
            }
        }
        self.any_bytes(waker, buffer, mode)
    }

    /// How the read ends, unless it needs a closer look. Leaving a waker needs one.
    #[inline]
    pub(crate) fn conclude(
        &mut self,
        attempt: Attempt,
        waker: Option<&Waker>,
    ) -> Option<Outcome<usize>> {
        match attempt {
            Attempt::Took(value) => {
                self.end_wait();
                Some(Poll::Ready(Ok(Some(value))))
            }
            Attempt::Empty { reopens } if waker.is_none() => {
                self.reopens = Some(reopens);
                Some(Poll::Pending)
            }
            _ => None,
        }
    }

    /// What ended the wait also wakes every reader, and so takes this one off the list.
    #[inline]
    fn end_wait(&mut self) {
        (self.slot, self.reopens) = (None, None);
    }

    pub(crate) fn any_bytes(
        &mut self,
        waker: Option<&Waker>,
        buffer: &mut [u8],
        mode: Mode,
    ) -> Outcome<usize> {
        if mode == Mode::Coalesce {
            return self.poll(waker, Some(buffer.len()), |front, spent| {
                let n = front.blocks.copy_to(0, buffer);
                front.blocks.discard(n, spent)
            });
        }
        let outcome = self.poll(waker, None, |front, spent| {
            let (n, taken) = measure(front, buffer.len(), mode);
            let whole = n > COPY_LOCKED_MAX && Some(taken) == front.blocks.first_len();
            let block = if whole {
                front.blocks.pop_message()
            } else {
                None
            };
            if block.is_none() {
                front.blocks.copy_to(0, &mut buffer[..n]);
                front.blocks.consume(taken, spent);
            }
            (n, block)
        });
        outcome.map_ok(|taken| {
            let (n, block) = taken?;
            if let Some(block) = block {
                block.copy_to(0, buffer);
                self.queue.recycle(block);
            }
            Some(n)
        })
    }

    pub(crate) fn message(&mut self, waker: Option<&Waker>, max: usize) -> Outcome<Message> {
        let mode = self.queue.mode();
        let mut spare = None;
        loop {
            let taken = core::task::ready!(self.poll(waker, None, |front, spent| {
                let (n, taken) = measure(front, max, mode);
                if Some(taken) == front.blocks.first_len()
                    && let Some(whole) = front.blocks.pop_message()
                {
                    return Some(whole);
                }
                let part = cut(front, n, &mut spare)?;
                front.blocks.consume(taken, spent);
                Some(part)
            }))?;
            match taken {
                None => return Poll::Ready(Ok(None)),
                Some(None) => spare = Some(Message::with_capacity(max)),
                Some(Some(mut message)) => {
                    if max != usize::MAX {
                        message.truncate(max);
                    }
                    return Poll::Ready(Ok(Some(message)));
                }
            }
        }
    }

    /// Runs `take` under the readers' lock, once the front has a block. With `fill`, empty blocks
    /// do not count, and the front has that many bytes if the queue has.
    pub(crate) fn poll<T>(
        &mut self,
        waker: Option<&Waker>,
        fill: Option<usize>,
        take: impl FnOnce(&mut Front, &mut MessageList) -> T,
    ) -> Outcome<T> {
        let (queue, ring) = (self.queue, &self.queue.shared.ring);
        let kicks = self.style != Style::Try && queue.shared.kick.is_some();
        let mut effects = Effects::default();
        let outcome = queue.shared.front.with(|front| {
            if self.reopens.is_some_and(|seen| seen != front.reopens) {
                return Poll::Ready(Ok(None));
            }
            let held = front.blocks.size;
            let from_ring = held.blocks == 0 && fill.is_none() && front.take_from(ring);
            if !from_ring && (held.blocks == 0 || fill.is_some_and(|fill| held.bytes < fill.max(1)))
            {
                if held.blocks == 0 && waker.is_none() && !ring.has_news() {
                    self.reopens = Some(front.reopens);
                    return Poll::Pending;
                }
                let idle = queue.with_back(front, &mut effects, |state| {
                    self.refill(state, waker, fill.is_some())
                });
                if let Some(outcome) = idle {
                    return outcome.map_ok(|()| None);
                }
            }
            let before = front.blocks.size;
            let value = take(front, &mut effects.spent);
            let taken = before - front.blocks.size;
            if from_ring && front.blocks.size.blocks > 0 {
                ring.set_has_other(true);
            }
            if front.needs_settling(front.blocks.size, kicks) {
                // Whatever was appended on credit meanwhile counts as having come before this read.
                queue.with_back(front, &mut effects, |state| {
                    let left = state.size();
                    state.effects.kick |=
                        kicks && state.front.is_low(left) && !state.front.is_low(left + taken);
                });
            }
            Poll::Ready(Ok(Some(value)))
        });
        queue.apply(effects);
        if outcome.is_ready() {
            self.end_wait();
        }
        outcome
    }

    /// Takes the writers' batch. If there is still nothing to read, tells how the read ends.
    fn refill(
        &mut self,
        state: &mut State<'_>,
        waker: Option<&Waker>,
        skip_empty: bool,
    ) -> Option<Poll<Result<(), Error>>> {
        state.gather();
        if skip_empty && state.size().bytes == 0 {
            // Only under a cap on blocks can empty ones keep a queue from being low.
            state.effects.kick |= self.style != Style::Try && !state.front.is_low(state.size());
            state.clear();
        }
        let front = &mut *state.front;
        if front.blocks.size.blocks > 0 {
            return None;
        }
        if !front.hung_up || self.style == Style::Try {
            self.reopens = Some(front.reopens);
            state.effects.stale_waker =
                waker.and_then(|waker| state.back.readers.register(&mut self.slot, waker));
            return Some(Poll::Pending);
        }
        if !self.endless {
            if front.ends_read == ENDS_OF_FILE {
                return Some(Poll::Ready(front.check_open()));
            }
            front.ends_read += 1;
        }
        Some(Poll::Ready(Ok(())))
    }
}

impl Drop for Read<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.slot.is_some() {
            self.queue
                .shared
                .back
                .with(|back| back.readers.cancel(&mut self.slot));
        }
    }
}

/// How many bytes a read of up to `max` gets, and how many it removes. Counts the difference.
fn measure(front: &mut Front, max: usize, mode: Mode) -> (usize, usize) {
    let len = front.blocks.first_len().unwrap_or(0);
    let n = len.min(max);
    let taken = if mode == Mode::Message { len } else { n };
    front.truncated += (taken - n) as u64;
    (n, taken)
}

/// The first `n` bytes as a message. A critical section may not allocate, so there it takes a `spare`.
fn cut(front: &Front, n: usize, spare: &mut Option<Message>) -> Option<Message> {
    if cfg!(feature = "std") {
        return front.blocks.slice_first(n);
    }
    let mut part = spare.take()?;
    front.blocks.copy_to(0, &mut part.spare_mut()[..n]);
    part.commit(n);
    Some(part)
}

fn or_empty<T>(outcome: Outcome<T>) -> Result<T, Error> {
    match outcome {
        Poll::Ready(Ok(Some(value))) => Ok(value),
        _ => Err(Error::Empty),
    }
}
