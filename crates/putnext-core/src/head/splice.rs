//! Splicing: one head's input becomes another's output, with its flow control and its end.

use std::task::Poll;

use super::write::Offer;
use super::{HeadModule, StreamHead};
use crate::stack::{Owner, Wait};
use crate::vocabulary::{
    End, Error, ErrorKind, Flags, Kind, Message, QueueId, QueueIx, Result, StreamIx,
};

impl StreamHead<'_> {
    pub(crate) fn splice(&mut self, to: StreamIx) -> Result<()> {
        self.check_usable()?;
        self.stack[to].check_usable()?;
        if self.stream().owner() != Owner::Application || self.stack[to].spliced_from().is_some() {
            return Err(Error::misuse("that direction is already spliced"));
        }
        self.return_gathered();
        self.stack.splice(self.s, to);
        Ok(())
    }

    /// The head's put procedure for input, while it is spliced. Whatever does not plainly fit, or
    /// has no room, is left for the pump to [admit](Self::admit).
    #[inline(always)]
    pub(super) fn splice_put(&mut self, input: QueueIx, msg: Message) {
        if msg.is_data()
            && self.stack.can_put_next(input, msg.band())
            && let Some(output) = self.stack.count_crossing(input, &msg)
        {
            self.stack.crossing(|stack| stack.put_next(output, msg));
        } else {
            self.keep_for_pump(msg);
        }
    }

    #[inline(never)]
    fn keep_for_pump(&mut self, msg: Message) {
        self.stack.enqueue(self.input(), msg);
        self.restart_splice();
    }

    pub(super) fn restart_splice(&mut self) {
        if matches!(self.stream().owner(), Owner::Splice(_)) {
            self.stack.schedule_service(self.input());
        }
    }

    /// Carries over what has waited at the head. It gives the end of input, once that is next.
    pub(super) fn pump(&mut self) -> Option<(StreamIx, End)> {
        let (q, Owner::Splice(to)) = (self.input(), self.stream().owner()) else {
            return None;
        };
        while self.stack.may_cross(self.s, to) && self.front().is_some() {
            match self.admit_front(to) {
                Poll::Ready(Ok(size)) => {
                    let mut msg = self.stack.dequeue(q)?;
                    if let Some(size) = size {
                        let first = msg.split_to(size);
                        self.stack.put_back(q, std::mem::replace(&mut msg, first));
                    }
                    if msg.kind() != Kind::EVENT {
                        self.cross(to, msg);
                    }
                }
                // The message stays, and the splice's future finds out why.
                Poll::Ready(Err(_)) => {
                    self.stack[to].waiters(Wait::Splice).wake();
                    return None;
                }
                Poll::Pending => return None,
            }
        }
        if !self.stack.may_cross(self.s, to) {
            return None;
        }
        let end = self.input_end().filter(|_| !self.stack[to].is_linked());
        if end.is_none() {
            self.stack.back_enable(q, 0);
        }
        end.map(|end| (to, end))
    }

    /// Whether the front message may cross, and if only its start may, how much of it.
    fn admit_front(&mut self, to: StreamIx) -> Poll<Result<Option<usize>>> {
        let Some(offer) = self.front().map(Offer::of) else {
            return Poll::Pending;
        };
        let mut to = self.other(to);
        let size = to.cut_size(offer);
        to.admit(size.map_or(offer, |size| offer.cut_to(size)))
            .map_ok(|()| size)
    }

    fn cross(&mut self, to: StreamIx, msg: Message) {
        self.stack[self.s].count_received(msg.weight());
        (self.stack).crossing(|stack| StreamHead::new(to, stack).send_down(msg));
    }

    /// A marked request crosses a splice, as those that a module sends up do. Others are refused.
    pub(super) fn take_request(&mut self, mut msg: Message) {
        let is_marked = msg.flags().contains(Flags::MARK) && msg.has_value();
        msg.set_flags(msg.flags().without(Flags::MARK));
        match self.stream().owner() {
            Owner::Splice(to)
                if is_marked
                    && self.stack[to].exclusive() == 0
                    && self.other(to).takes_requests() =>
            {
                self.stack.put_next(self.stack[to].head().write(), msg);
            }
            _ => self.send_control(msg.with_kind(Kind::IOC_NAK)),
        }
    }

    fn takes_requests(&self) -> bool {
        self.stream().takes_output() && !self.has_ended_output()
    }

    /// A reply that nobody here waits for may answer a request that crossed the splice. The flag
    /// keeps it out of a ring.
    pub(super) fn return_reply(&mut self, msg: Message) {
        if let Some(from) = self
            .stream()
            .spliced_from()
            .filter(|_| !msg.flags().contains(Flags::NO_LOOP))
        {
            self.stack.put_next(
                self.stack[from].head().write(),
                msg.with_flags(Flags::NO_LOOP),
            );
        }
    }

    /// Tells this stream from every other, in any engine.
    pub(crate) fn source_id(&self) -> QueueId {
        self.stack.id(self.input())
    }

    /// Ends output with the end of another stream's input. This head keeps that end, since a push
    /// or link on the source takes it from there, and a splice that is made again must still finish.
    pub(crate) fn take_relayed_end(
        &mut self,
        running: Option<&mut HeadModule>,
        source: QueueId,
        end: End,
    ) {
        if let Some(module) = running.or(self.module()) {
            module
                .relayed_end
                .get_or_insert_with(|| Box::new((source, end.clone())));
        }
        self.stack.end_output(self.s, end);
        self.stack[self.s].waiters(Wait::Splice).wake();
    }

    /// Is ready once the end relayed from `source` has been written. `None` if there is no such end.
    pub(crate) fn relay_outcome(&mut self, source: QueueId) -> Option<Poll<Result<()>>> {
        let relayed = self.module()?.relayed_end.as_deref();
        let (_, end) = relayed.filter(|(from, _)| *from == source)?.clone();
        let stream = self.stream();
        if !stream.is_output_done() && stream.write_error().is_none() {
            return Some(
                stream
                    .check_usable()
                    .map_or_else(|error| Poll::Ready(Err(error)), |()| Poll::Pending),
            );
        }
        Some(Poll::Ready(
            end.into_result()
                .and(stream.output_failure().map_or(Ok(()), Err)),
        ))
    }

    /// Is ready once the splice to `to` has finished, or cannot go on.
    pub(crate) fn poll_splice(&mut self, to: StreamIx) -> Poll<Result<()>> {
        let source = self.source_id();
        if let Some(outcome) = self.other(to).relay_outcome(source) {
            return outcome;
        }
        self.check_usable()?;
        self.other(to).check_writable()?;
        if self.stream().owner() != Owner::Splice(to) {
            let text = "the splice was undone by a link below a multiplexor";
            return Poll::Ready(Err(Error::new(ErrorKind::Linked, text)));
        }
        // A change that is under way may yet alter what the other stream takes.
        if !self.stack[to].is_paused() && self.stack.may_cross(self.s, to) {
            _ = self.admit_front(to)?;
        }
        Poll::Pending
    }

    #[inline(always)]
    fn other(&mut self, s: StreamIx) -> StreamHead<'_> {
        StreamHead::new(s, self.stack)
    }
}
