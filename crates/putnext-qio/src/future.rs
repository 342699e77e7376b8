//! The futures of a [`Queue`]'s async calls. They need no particular runtime.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll};

use crate::mode::Style;
use crate::read;
use crate::turn::{self, Order};
use crate::{Error, Message, Queue, Refused, WriteError};

impl Queue {
    /// Waits until the queue is not full, and **then** queues a copy of `bytes`. Returns the length.
    /// Blocks and errors are as for `write`.
    ///
    /// # Cancelling
    ///
    /// Queues nothing, if there are at most [`MAX_BLOCK`](crate::MAX_BLOCK) bytes. A longer write
    /// may have queued whole blocks, which [`Write::written`] counts.
    pub fn write_async<'a>(&'a self, bytes: &'a [u8]) -> Write<'a> {
        Write(turn::Write::bytes(self, bytes, Order::WaitThenQueue))
    }

    /// Waits until the queue is not full, and **then** queues `message`. Returns its length, or
    /// hands it back after a hang-up.
    ///
    /// # Cancelling
    ///
    /// Queues nothing. To keep the message, poll the future by reference and then call
    /// [`WriteMessage::cancel`].
    pub fn write_message_async(&self, message: Message) -> WriteMessage<'_> {
        WriteMessage(turn::Write::message(self, message, Order::WaitThenQueue))
    }

    /// The async form of `read`. Cancelling it loses nothing.
    pub fn read_async<'a>(&'a self, buffer: &'a mut [u8]) -> Read<'a> {
        Read {
            queue: self,
            read: read::Read::new(self, Style::Wait),
            buffer,
        }
    }

    /// The async form of `read_message`. Cancelling it loses nothing.
    pub fn read_message_async(&self) -> ReadMessage<'_> {
        self.read_part_async(usize::MAX)
    }

    /// The async form of `read_part`. Cancelling it loses nothing.
    pub fn read_part_async(&self, max: usize) -> ReadMessage<'_> {
        ReadMessage {
            read: read::Read::new(self, Style::Wait),
            max,
        }
    }
}

/// The future of [`Queue::write_async`]. While it waits, other writers may wait behind it.
#[must_use = "futures do nothing unless polled"]
pub struct Write<'a>(turn::Write<'a>);

impl Write<'_> {
    /// How many bytes have been queued so far.
    pub fn written(&self) -> usize {
        self.0.written
    }
}

impl Future for Write<'_> {
    type Output = Result<usize, WriteError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0
            .poll(Some(cx.waker()))
            .map(|outcome| self.0.finish_bytes(outcome))
    }
}

/// The future of [`Queue::write_message_async`]. While it waits, other writers may wait behind it.
#[must_use = "futures do nothing unless polled"]
pub struct WriteMessage<'a>(turn::Write<'a>);

impl WriteMessage<'_> {
    /// Gives up, and returns the message unless the future has finished.
    pub fn cancel(mut self) -> Option<Message> {
        self.0.take_message()
    }
}

impl Future for WriteMessage<'_> {
    type Output = Result<usize, Refused>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0
            .poll(Some(cx.waker()))
            .map(|outcome| self.0.finish_message(outcome))
    }
}

/// The future of [`Queue::read_async`]. `None` is end of file.
#[must_use = "futures do nothing unless polled"]
pub struct Read<'a> {
    queue: &'a Queue,
    read: read::Read<'a>,
    buffer: &'a mut [u8],
}

impl Future for Read<'_> {
    type Output = Result<Option<usize>, Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self {
            queue,
            read,
            buffer,
        } = self.get_mut();
        read.bytes(Some(cx.waker()), buffer, queue.mode())
    }
}

/// The future of [`Queue::read_message_async`] and [`Queue::read_part_async`]. `None` is end of file.
#[must_use = "futures do nothing unless polled"]
pub struct ReadMessage<'a> {
    read: read::Read<'a>,
    max: usize,
}

impl Future for ReadMessage<'_> {
    type Output = Result<Option<Message>, Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { read, max } = self.get_mut();
        read.message(Some(cx.waker()), *max)
    }
}

macro_rules! debug_by_name {
    ($($name:ident),*) => {$(
        impl fmt::Debug for $name<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

debug_by_name!(Write, WriteMessage, Read, ReadMessage);
