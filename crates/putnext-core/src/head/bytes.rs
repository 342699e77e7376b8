//! Reading bytes from the head, across messages (H9-H14).

use std::mem;
use std::task::{Poll, ready};

use bytes::BufMut;

use super::StreamHead;
use super::read::fault_in;
use crate::vocabulary::{Error, ErrorKind, Flags, Kind, Message, Modes, PairIx, ReadStep, Result};

impl StreamHead<'_> {
    /// Reads bytes. 0 is the end of input, or a `buf` with no room.
    pub(crate) fn read(&mut self, buf: &mut impl BufMut) -> Poll<Result<usize>> {
        let (room, mut count, mut goes_on) = (buf.remaining_mut(), 0, true);
        let mut sink = |_, bytes: &[u8]| {
            buf.put_slice(bytes);
            true
        };
        while count < room && (goes_on || count == 0) {
            // A message that was pulled is read where it is, and only its rest is queued.
            let pulled = if count == 0 {
                ready!(self.pull_input())?
            } else {
                None
            };
            let modes = self.modes();
            let Some(front) = pulled.as_ref().or(self.front()) else {
                break;
            };
            let is_marked = front.flags().contains(Flags::MARK);
            let step = modes.read(front, [is_marked, false], (&mut count, room), &mut sink);
            let ReadStep::Take(kept, more) = step else {
                pulled
                    .into_iter()
                    .for_each(|msg| self.stack.queue_input(self.s, msg));
                return Poll::Ready(if step == ReadStep::Leave {
                    Ok(count)
                } else {
                    Err(self.not_data())
                });
            };
            let rest = |msg| kept.map(|read| Modes::rest(msg, read));
            match pulled {
                Some(msg) => {
                    self.stack[self.s].count_received(msg.weight());
                    if let Some(rest) = rest(msg) {
                        self.unread(rest);
                        self.stack.wake_readers(self.s);
                    }
                }
                None => self.take_front(rest),
            }
            self.front_changed();
            goes_on = more;
        }
        Poll::Ready(Ok(count))
    }

    /// Takes the next `len` bytes. A framer keeps them until it has them all. With no framer they
    /// gather at the head, where they count as its memory.
    pub(crate) fn recv_exact(&mut self, len: usize) -> Poll<Result<Message>> {
        self.check_usable()?;
        let max = self.stream().settings().max_message;
        if len > max {
            let text = format!("a read of {len} bytes is over this stream's limit of {max}");
            return Poll::Ready(Err(Error::new(ErrorKind::TooLarge, text)));
        }
        if self.module().is_some_and(|head| head.gathered.len() >= len) {
            self.return_gathered();
        }
        let mut bytes = self.take_gathered();
        if len > 0
            && bytes.is_empty()
            && let Some(framer) = self.top_framer()?
        {
            let bytes = ready!(self.read_past(framer, len))?;
            return Poll::Ready(bytes.ok_or_else(|| cut_short(0, len)));
        }
        let outcome = self.gather(len, &mut bytes);
        let outcome = outcome.map_ok(|()| mem::take(&mut bytes).into());
        if matches!(&outcome, Poll::Ready(Err(error)) if error.kind() == ErrorKind::Limit) {
            // The budget has taken this memory back, and the rest will not come.
            bytes = Vec::new();
        }
        bytes.shrink_to(len);
        let memory = bytes.capacity();
        self.module()
            .into_iter()
            .for_each(|it| it.gathered = mem::take(&mut bytes));
        self.stack.set_held(self.input(), 0, memory);
        outcome
    }

    /// Queues what [`recv_exact`](Self::recv_exact) has gathered, because that read has been given
    /// up, or because a change, a splice, a flush or exclusive use must see all unread input (G1, G15).
    pub(crate) fn return_gathered(&mut self) {
        let bytes = self.take_gathered();
        if bytes.capacity() > 0 {
            self.stack.set_held(self.input(), 0, 0);
        }
        if !bytes.is_empty() && self.check_usable().is_ok() {
            self.unread(bytes.into());
            self.stack.wake_readers(self.s);
        }
    }

    fn take_gathered(&mut self) -> Vec<u8> {
        let gathered = self.module().map(|head| mem::take(&mut head.gathered));
        gathered.unwrap_or_default()
    }

    fn gather(&mut self, len: usize, bytes: &mut Vec<u8>) -> Poll<Result<()>> {
        while let missing @ 1.. = len - bytes.len() {
            if ready!(self.read(&mut bytes.limit(missing)))? == 0 {
                return Poll::Ready(Err(cut_short(bytes.len(), len)));
            }
        }
        Poll::Ready(Ok(()))
    }

    fn read_past(&mut self, framer: PairIx, len: usize) -> Poll<Result<Option<Message>>> {
        // Whatever would make a pop inexact would put these bytes out of place too.
        if let Some(Err(error)) = self
            .stack
            .call(framer.read(), |framer, q| framer.check_pop(q))
        {
            return Poll::Ready(Err(
                self.stack[framer].blame(error.context("cannot be read past"))
            ));
        }
        if self.stream().settings().read_ahead {
            let text = "recv_exact cannot read past a framer that is set to read ahead";
            return Poll::Ready(Err(Error::misuse(text)));
        }
        let set = |head: &mut Self, len| {
            head.stack.call(framer.read(), |module, q| {
                module.as_framer().map(|it| it.read_exactly(q, len))
            })
        };
        set(self, Some(len));
        let pulled = self.pull_input();
        set(self, None);
        if let Some(bytes) = ready!(pulled)? {
            return Poll::Ready(Ok(Some(self.received(bytes))));
        }
        match self.front().is_some_and(|msg| !msg.is_data()) {
            true => Poll::Ready(Err(self.not_data())),
            false => Poll::Ready(self.take_input()),
        }
    }

    /// Tells the modules, if they have asked, that a read of this many bytes waits (H14).
    pub fn announce_read(&mut self, modes: &Modes, wanted: usize) {
        if modes.announces_reads {
            let wanted = isize::try_from(wanted).unwrap_or(isize::MAX);
            let msg = Message::from(wanted.to_ne_bytes()).with_kind(Kind::READ);
            self.send_control(msg);
        }
    }

    pub(crate) fn modes(&mut self) -> Modes {
        let unusual = self.module().and_then(|module| module.unusual.as_ref());
        unusual.map(|unusual| unusual.modes).unwrap_or_default()
    }

    pub(crate) fn change_modes(&mut self, change: impl FnOnce(&mut Modes)) {
        if let Some(module) = self.module() {
            change(&mut module.unusual().modes);
        }
    }

    /// Why the front message cannot be read as bytes. One that reports a fault is taken.
    fn not_data(&mut self) -> Error {
        let fault = self
            .front()
            .and_then(fault_in)
            .is_some()
            .then(|| self.take_input().err());
        (fault.flatten()).unwrap_or_else(|| {
            Error::misuse("the next message is not plain data: take it with recv")
        })
    }
}

fn cut_short(got: usize, len: usize) -> Error {
    let text = format!("input ended after {got} of the {len} bytes that were expected");
    Error::new(ErrorKind::Truncated, text)
}
