//! Reading messages from the head.

use std::task::{Poll, ready};

use super::{HeadModule, StreamHead};
use crate::stack::{Declared, Owner, Phase};
use crate::vocabulary::{End, Error, ErrorKind, Kind, Message, PairIx, Priority, Result, Side};

/// Messages that the application holds are in no count, so a batch stops at this weight.
const BATCH_WEIGHT: usize = 256 * 1024;

impl StreamHead<'_> {
    /// Takes the next message. `None` is the end of input.
    #[inline(always)]
    pub(crate) fn recv(&mut self) -> Poll<Result<Option<Message>>> {
        let pulled = if self.may_pull() {
            self.stack.pull(self.s)
        } else {
            None
        };
        match pulled {
            Some(msg) => Poll::Ready(Ok(Some(self.received(msg)))),
            None => self.recv_queued(),
        }
    }

    /// The same, if the producer that served the last read can serve this one.
    #[inline(always)]
    pub(crate) fn recv_again(&mut self) -> Option<Message> {
        self.stack
            .resume_pull(self.s)
            .map(|frame| self.received(frame))
    }

    #[inline(always)]
    pub(super) fn received(&mut self, msg: Message) -> Message {
        self.stack[self.s].count_received(msg.weight());
        msg
    }

    #[inline(never)]
    fn recv_queued(&mut self) -> Poll<Result<Option<Message>>> {
        ready!(self.has_input())?;
        Poll::Ready(self.take_input())
    }

    /// Adds up to `limit` messages to `batch`, and says how many. A fault is left for the next call
    /// unless it comes first, as the end is.
    pub(crate) fn recv_many(
        &mut self,
        batch: &mut Vec<Message>,
        limit: usize,
    ) -> Poll<Result<usize>> {
        let (before, mut weight) = (batch.len(), 0);
        while let room @ 1.. = limit - (batch.len() - before)
            && weight < BATCH_WEIGHT
        {
            let had = batch.len();
            if self.may_pull() {
                self.stack
                    .pull_many(self.s, batch, room, BATCH_WEIGHT - weight);
                self.stack[self.s].count_received(batch[had..].iter().map(Message::weight).sum());
            }
            if batch.len() == before {
                batch.extend(ready!(self.recv_queued())?);
            } else if batch.len() == had && self.front().is_some_and(|msg| fault_in(msg).is_none())
            {
                batch.extend(self.take_input()?);
            }
            if batch.len() == had {
                break;
            }
            weight += batch[had..].iter().map(Message::weight).sum::<usize>();
        }
        Poll::Ready(Ok(batch.len() - before))
    }

    /// Takes the next message once it is of at least this priority.
    pub(crate) fn recv_priority(&mut self, least: Priority) -> Poll<Result<Option<Message>>> {
        ready!(self.poll_input())?;
        if self.front().is_none_or(|msg| Priority::of(msg) >= least) {
            return Poll::Ready(self.take_input());
        }
        let end = self.input_link().end();
        end.map_or(Poll::Pending, |end| {
            Poll::Ready(end.into_result().map(|()| None))
        })
    }

    /// Is ready once a message is queued at the head, or input has ended.
    pub(crate) fn poll_input(&mut self) -> Poll<Result<()>> {
        let pulled = self.pull_input();
        pulled.map_ok(|pulled| {
            pulled
                .into_iter()
                .for_each(|msg| self.stack.queue_input(self.s, msg))
        })
    }

    /// The same, but a message that has just been produced is given instead of being queued.
    pub(super) fn pull_input(&mut self) -> Poll<Result<Option<Message>>> {
        match self.may_pull().then(|| self.stack.pull(self.s)).flatten() {
            None => self.has_input().map_ok(|()| None),
            pulled => Poll::Ready(Ok(pulled)),
        }
    }

    #[inline(always)]
    fn may_pull(&self) -> bool {
        let stream = self.stream();
        stream.owner() == Owner::Application
            && stream.phase() <= Phase::Open
            && self.input_link().is_empty()
    }

    fn has_input(&self) -> Poll<Result<()>> {
        self.check_usable()?;
        if self.stream().owner() != Owner::Application {
            return Poll::Ready(Err(Error::misuse(
                "the stream's input is spliced to another",
            )));
        }
        match self.front() {
            Some(_) => Poll::Ready(Ok(())),
            None => self
                .input_end()
                .map_or(Poll::Pending, |end| Poll::Ready(end.into_result())),
        }
    }

    /// The next message.
    #[inline]
    pub fn front(&self) -> Option<&Message> {
        self.input_link().store().list().front()
    }

    /// How input ended, once it has all been read.
    pub fn input_end(&self) -> Option<End> {
        self.input_link()
            .end()
            .filter(|_| self.input_link().is_idle())
    }

    /// Takes the front message, or the fault that it reports.
    pub(crate) fn take_input(&mut self) -> Result<Option<Message>> {
        let mut taken = None;
        self.take_front(|msg| taken.replace(msg));
        self.front_changed();
        match taken.as_ref().and_then(fault_in) {
            Some(fault) => Err(fault.clone()),
            None => Ok(taken),
        }
    }

    /// Takes the front message, and returns to the queue whatever `rest` leaves of it.
    #[inline]
    pub fn take_front(&mut self, rest: impl FnOnce(Message) -> Option<Message>) {
        if let Some(msg) = self.stack.dequeue(self.input()) {
            let weight = if fault_in(&msg).is_some() {
                0
            } else {
                msg.weight()
            };
            self.stack[self.s].count_received(weight);
            rest(msg).into_iter().for_each(|rest| self.unread(rest));
        }
    }

    /// Returns input to the front of its band, to be read again or taken by the next push.
    pub(crate) fn put_back(&mut self, slot: &mut Option<Message>) -> Result<()> {
        self.check_usable()?;
        let size = slot.as_ref().map_or(0, Message::weight);
        if self.stream().memory(Side::Read).saturating_add(size) > self.stream().allowance() {
            return Err(Error::new(
                ErrorKind::Limit,
                "too much input has been put back",
            ));
        }
        slot.take().into_iter().for_each(|msg| self.unread(msg));
        self.stack.wake_readers(self.s);
        self.restart_splice();
        Ok(())
    }

    pub(super) fn unread(&mut self, msg: Message) {
        self.stack[self.s].uncount_received(msg.weight());
        self.stack.put_back(self.input(), msg);
    }

    /// Tells the head module that the application has taken input.
    pub(super) fn front_changed(&mut self) {
        if self.module().is_some_and(|module| module.unusual.is_some()) {
            self.call(HeadModule::front_changed);
        }
    }

    /// The framer whose frames would reach the head, if there is one. It must be on top, since
    /// another module would take raw bytes for a frame.
    pub(super) fn top_framer(&mut self) -> Result<Option<PairIx>> {
        for (depth, p) in Vec::from_iter(self.stack.pairs_of(self.s).skip(1))
            .into_iter()
            .enumerate()
        {
            if self.stack[p].is_framer() {
                let text = "raw bytes can go past a framer only if that is the top module";
                return if depth == 0 {
                    Ok(Some(p))
                } else {
                    Err(self.stack[p].blame(Error::misuse(text)))
                };
            }
            if self.stack[p].declares(Declared::TAKES_BYTES) {
                break;
            }
        }
        Ok(None)
    }
}

/// A dropped frame is reported in its place among the others (G11).
#[inline]
pub(super) fn fault_in(msg: &Message) -> Option<&Error> {
    (msg.kind() == Kind::EVENT).then(|| msg.value())?
}
