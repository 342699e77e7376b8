//! Splicing: one head's input becomes another's output, with its flow control and its end.

use std::pin::Pin;
use std::task::{Context, Poll};

use super::Head;
use crate::inbox::Post;
use crate::state::{MAX_DEPTH, QueueFlags, State, StreamIx};
use crate::{Error, Message, Result};

/// One direction of a splice. It completes, with the number of bytes that crossed, once the end
/// of input has crossed too and the other driver has written everything.
///
/// Messages cross whether or not it is polled. Dropping it undoes the splice and loses nothing.
#[derive(Debug)]
#[must_use = "dropping this undoes the splice"]
pub struct Forward {
    from: Head,
    to: Head,
    received_before: u64,
}

impl Head {
    /// Sends all of this stream's input to `to`, which must be in the same engine.
    pub fn forward(&self, to: &Head) -> Result<Forward> {
        if self.engine() != to.engine() {
            return Err(Error::misuse(
                "only streams of one engine can be joined directly",
            ));
        }
        let received_before =
            self.enter(|state, s| state.splice(s, to.ix()).map(|()| state[s].received))??;
        Ok(Forward {
            from: self.clone(),
            to: to.clone(),
            received_before,
        })
    }
}

impl Future for Forward {
    type Output = Result<u64>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Result<u64>> {
        self.from.enter(|state, from| {
            state.run();
            let to = self.to.ix();
            let input = &state[state[from].head.read()];
            if !input.flags.contains(QueueFlags::END_TOLD) {
                state[from].check_usable()?;
                state.check_writable(to)?;
            } else if state[to].output_done || state[to].write_error.is_some() {
                let cut_short = input.end.as_ref().and_then(|end| end.error().cloned());
                let crossed = state[from].received.saturating_sub(self.received_before);
                return Poll::Ready(
                    cut_short
                        .or(state.output_failure(to))
                        .map_or(Ok(crossed), Err),
                );
            } else {
                state[to].check_usable()?;
            }
            state[to].forwarder = Some(cx.waker().clone());
            Poll::Pending
        })?
    }
}

impl Drop for Forward {
    fn drop(&mut self) {
        self.from.engine().post(Post::Unsplice(self.from.ix()));
    }
}

impl State {
    fn splice(&mut self, from: StreamIx, to: StreamIx) -> Result<()> {
        self[from].check_usable()?;
        self[to].check_usable()?;
        if self[from].splice_to.is_some() || self[to].splice_from.is_some() {
            return Err(Error::misuse("that direction is already spliced"));
        }
        self[from].splice_to = Some(to);
        self[to].splice_from = Some(from);
        self.may_doze = true;
        let q = self[from].head.read();
        self[q].flags.insert(QueueFlags::SPLICED);
        self[q]
            .flags
            .remove(QueueFlags::NO_ENABLE | QueueFlags::END_TOLD);
        self.enable(q);
        self.wake_readers(from);
        Ok(())
    }

    pub(crate) fn unsplice(&mut self, from: StreamIx) {
        let Some(to) = self[from].splice_to.take() else {
            return;
        };
        self[to].splice_from = None;
        let q = self[from].head.read();
        self[q].flags.remove(QueueFlags::SPLICED);
        self[q].flags.insert(QueueFlags::NO_ENABLE);
        self.back_enable(q, 0);
        self.output_changed(to);
    }

    /// Flow control looks through a spliced head, to the stream that it feeds.
    #[inline(never)]
    pub(crate) fn splice_has_room(&mut self, from: StreamIx, band: u8) -> bool {
        if !self[self[from].head.read()].list.is_empty() {
            return false;
        }
        // Splices can form a ring. Deep in one, the next message is queued here instead.
        self.depth += 1;
        let room = self.depth > MAX_DEPTH || self.can_cross(from, band);
        self.depth -= 1;
        room
    }

    #[inline]
    pub(super) fn splice_put(&mut self, from: StreamIx, msg: Message) {
        let q = self[from].head.read();
        if self[q].list.is_empty() && self.depth < MAX_DEPTH && self.can_cross(from, msg.band()) {
            self.cross(from, msg);
        } else {
            self.enqueue(q, msg);
            self.enable(q);
        }
    }

    /// The head's read service procedure.
    pub(crate) fn pump(&mut self, from: StreamIx) {
        let Some(to) = self[from].splice_to else {
            return;
        };
        let q = self[from].head.read();
        while let Some((band, urgent)) = self[q]
            .list
            .front()
            .map(|msg| (msg.band(), msg.is_high_priority()))
        {
            if !(self.can_cross(from, band) || urgent && self.accepts_spliced(to)) {
                return;
            }
            self.dequeue(q)
                .into_iter()
                .for_each(|msg| self.cross(from, msg));
        }
        match self[q].end.clone().filter(|_| self[q].is_idle()) {
            Some(end) if !self[to].paused => {
                self[q].flags.insert(QueueFlags::END_TOLD);
                self.end_output(to, end);
                self.wake_forwarder(to);
            }
            _ => self.back_enable(q, 0),
        }
    }

    #[inline(always)]
    fn can_cross(&mut self, from: StreamIx, band: u8) -> bool {
        let Some(to) = self[from].splice_to else {
            return false;
        };
        // Once output has ended there is never room.
        let stream = &self[to];
        !stream.linked && stream.write_error.is_none() && self.has_room(to, band)
    }

    #[inline]
    fn accepts_spliced(&self, to: StreamIx) -> bool {
        let stream = &self[to];
        !stream.paused && !stream.linked && stream.write_error.is_none() && !self.output_ended(to)
    }

    #[inline(always)]
    fn cross(&mut self, from: StreamIx, msg: Message) {
        if let Some(to) = self[from]
            .splice_to
            .filter(|_| msg.kind() != crate::Kind::EVENT)
        {
            self[from].received += msg.len() as u64;
            self.depth += 1;
            self.send_down(to, msg);
            self.depth -= 1;
        }
    }
}
