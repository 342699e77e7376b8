//! A typed stream's input: the bytes that have left the stream, and are not yet items.

use std::mem;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;

use super::{Decode, theirs};
use crate::stream::cooperate;
use crate::{Error, ErrorKind, Result, Stream};

/// A buffer that has grown past this for one item is not kept for the little that follows it.
const LARGE: usize = 256 * 1024;

#[derive(Debug)]
pub(super) struct Reader {
    pub stream: Stream,
    buffer: BytesMut,
    max: usize,
    /// The memory of `buffer` when it was last filled. A memory budget, if there is one, knows of it.
    memory: usize,
    has_budget: bool,
    next: Next,
    /// The codec has consumed input since its last item.
    is_inside_item: bool,
    /// The codec has found no item in `buffer`, and may remember how far it looked.
    has_declined: bool,
    /// As a `futures` stream, it last yielded an error.
    has_failed: bool,
    /// That error is only the stream's report of a frame that was dropped.
    is_fault: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Next {
    Decode,
    Read,
    DecodeLast,
}

impl Reader {
    pub(super) fn new(stream: Stream, max: usize) -> Self {
        Self {
            memory: 0,
            has_budget: stream.head.options().budget().is_some(),
            stream,
            buffer: BytesMut::new(),
            max,
            next: Next::Read,
            is_inside_item: false,
            has_declined: false,
            has_failed: false,
            is_fault: false,
        }
    }

    #[inline]
    pub(super) fn poll_recv<C: Decode>(
        &mut self,
        cx: &mut Context,
        codec: &mut C,
    ) -> Poll<Result<Option<C::Item>, C::Error>> {
        loop {
            if self.next == Next::Read {
                ready!(self.poll_fill(cx)).map_err(theirs::<C::Error>)?;
            }
            let before = self.buffer.len();
            let decoded = match self.next {
                Next::DecodeLast => codec.decode_last(&mut self.buffer),
                _ => codec.decode(&mut self.buffer),
            };
            if !matches!(decoded, Ok(None)) {
                (self.is_inside_item, self.has_declined) = (false, false);
                if self.memory > LARGE && self.buffer.len() < self.memory / 4 {
                    self.shrink();
                }
                return Poll::Ready(decoded);
            }
            self.has_declined = !self.buffer.is_empty();
            self.is_inside_item |= self.buffer.len() < before;
            if self.next == Next::DecodeLast {
                return Poll::Ready(self.check_end().map(|()| None).map_err(theirs));
            }
            self.next = Next::Read;
        }
    }

    /// Two errors in a row end the items, or a loop that logs errors would never stop. Dropped
    /// frames do not count.
    #[inline]
    pub(super) fn poll_next<C: Decode>(
        &mut self,
        cx: &mut Context,
        codec: &mut C,
    ) -> Poll<Option<Result<C::Item, C::Error>>> {
        let item = ready!(self.poll_recv(cx, codec)).transpose();
        let is_error = matches!(item, Some(Err(_))) && !mem::take(&mut self.is_fault);
        let is_repeat = mem::replace(&mut self.has_failed, is_error) && is_error;
        Poll::Ready(if is_repeat { None } else { item })
    }

    /// Lets the codec look again at what it has declined, since it may have been changed.
    pub(super) fn reconsider(&mut self) {
        if self.next == Next::Read {
            self.next = Next::Decode;
        }
    }

    /// [`give_back`](Self::give_back), where the same codec is to go on afterwards.
    pub(super) fn lend(&mut self) -> Result<()> {
        if self.has_declined {
            let text = "the codec has been shown part of an item: receive that first";
            return Err(Error::new(ErrorKind::Inexact, text));
        }
        self.give_back()
    }

    /// Returns the bytes after the last item to the stream.
    pub(super) fn give_back(&mut self) -> Result<()> {
        if self.is_inside_item {
            let text = "the codec has consumed part of an item: receive that first";
            return Err(Error::new(ErrorKind::Inexact, text));
        }
        if !self.buffer.is_empty() {
            self.stream.put_back(&self.buffer[..])?;
        }
        (self.buffer, self.next) = (BytesMut::new(), Next::Decode);
        self.charge();
        Ok(())
    }

    #[inline(never)]
    fn poll_fill(&mut self, cx: &mut Context) -> Poll<Result<()>> {
        if self.buffer.len() > self.max {
            let text = format!("an item is over this stream's limit of {} bytes", self.max);
            return Poll::Ready(Err(Error::new(ErrorKind::TooLarge, text)));
        }
        let read = cooperate(cx, |cx| self.stream.head.poll_read(cx, &mut self.buffer));
        if read.is_pending() && self.buffer.is_empty() {
            // An idle stream holds no buffer.
            self.buffer = BytesMut::new();
        }
        if matches!(&read, Poll::Ready(Err(error)) if error.kind() == ErrorKind::Limit) {
            // The budget has taken this memory back, and no more of the item will come.
            self.buffer = BytesMut::new();
        }
        self.charge();
        self.is_fault =
            matches!(&read, Poll::Ready(Err(error)) if error.kind() == ErrorKind::DamagedFrame);
        self.next = match ready!(read)? {
            0 => Next::DecodeLast,
            _ => Next::Decode,
        };
        Poll::Ready(Ok(()))
    }

    #[cold]
    fn shrink(&mut self) {
        self.buffer = self.buffer[..].into();
        self.charge();
    }

    fn charge(&mut self) {
        let memory = self.buffer.capacity();
        if mem::replace(&mut self.memory, memory) != memory && self.has_budget {
            self.stream.head.set_held(memory);
        }
    }

    fn check_end(&self) -> Result<()> {
        if self.is_inside_item || !self.buffer.is_empty() {
            let text = "input ended inside an item";
            return Err(Error::new(ErrorKind::Truncated, text));
        }
        Ok(())
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        // Another handle may go on reading.
        _ = self.give_back();
        self.buffer = BytesMut::new();
        self.charge();
    }
}
