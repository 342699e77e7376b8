//! A read that finds the head empty runs the producers of its own stream itself, without the ready
//! list. While it does, and only then, the head wants a message, so a framer decodes exactly those
//! that are about to be taken (G3).

use std::mem;

use super::schedule::SERVICE_COST;
use super::{LinkFlags, Stack};
use crate::store::Held;
use crate::vocabulary::{Message, QueueIx, StreamIx};

/// What a read has been given.
pub(super) struct Pulled {
    stream: StreamIx,
    /// The last message that it wanted.
    last: Option<Message>,
    /// Those before it, and how many more messages and bytes may join them.
    earlier: Vec<Message>,
    room: (usize, usize),
}

impl Pulled {
    pub(super) fn new() -> Self {
        Self {
            stream: StreamIx::NONE,
            last: None,
            earlier: Vec::new(),
            room: (0, 0),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.last.is_none() && self.earlier.is_empty()
    }
}

impl Stack {
    /// Gives the message that this brought to the head, unless there was none or it was queued.
    #[inline(always)]
    pub(crate) fn pull(&mut self, s: StreamIx) -> Option<Message> {
        let head = self[s].head().read();
        self.while_reading(s, |stack| {
            // Each sweep goes down from the head. What a lower stage produces is met by the next.
            let (mut q, mut has_served) = (head, false);
            while stack.reader.is_some() {
                match stack[q].producer() {
                    Some(below) => (q, has_served) = (below, stack.produce(below) | has_served),
                    None if has_served => (q, has_served) = (head, false),
                    None => break,
                }
            }
        })
    }

    /// Adds up to `count` messages to `batch`, and stops once they weigh `bytes`.
    pub(crate) fn pull_many(
        &mut self,
        s: StreamIx,
        batch: &mut Vec<Message>,
        count: usize,
        bytes: usize,
    ) {
        (self.pulled.earlier, self.pulled.room) = (mem::take(batch), (count - 1, bytes));
        let last = self.pull(s);
        (*batch, self.pulled.room) = (mem::take(&mut self.pulled.earlier), (0, 0));
        batch.extend(last);
    }

    /// Serves `q` if it is scheduled, or has been waiting for this demand.
    #[inline(always)]
    fn produce(&mut self, q: QueueIx) -> bool {
        if self[q].flags.contains(LinkFlags::ASKED) && self.look_for_demand(q) {
            self[q].flags.remove(LinkFlags::ASKED);
        } else if !self[q].is_enabled() {
            return false;
        }
        self.budget -= SERVICE_COST;
        if self.budget <= 0 {
            // It will ask again from the ready list, which wakes the reader.
            self.schedule_service(q);
            return false;
        }
        self.service(q)
    }

    /// Whether a read of `s` is under way that wants a message.
    #[inline(always)]
    pub(crate) fn is_being_read(&self, s: StreamIx) -> bool {
        self.reader == Some(s)
    }

    /// Gives that read a message, which is never queued or counted as memory.
    #[inline(always)]
    pub(crate) fn give_to_reader(&mut self, msg: Message) {
        if self.pulled.room.0 > 0 {
            self.add_to_batch(msg);
        } else {
            self.end_read(msg);
        }
    }

    #[inline(never)]
    fn add_to_batch(&mut self, msg: Message) {
        let (count, bytes) = self.pulled.room;
        let Some(bytes) = bytes.checked_sub(msg.weight()) else {
            return self.end_read(msg);
        };
        self.pulled.room = (count - 1, bytes);
        self.pulled.earlier.push(msg);
    }

    #[inline(always)]
    fn end_read(&mut self, last: Message) {
        // A read that wants a message has no last one, so there is nothing to drop.
        mem::forget(self.pulled.last.replace(last));
        self.reader = None;
    }

    /// The start of a pull, where the first producer that it would come to still has its "yes".
    /// If that is a framer with a run, the next frame is taken without its service procedure.
    #[inline(always)]
    pub(crate) fn resume_pull(&mut self, s: StreamIx) -> Option<Message> {
        let head = self[s].head().read();
        let (mut q, mut is_direct) = (self[head].prev.unchecked(), self[head].gate.is_empty());
        let link = loop {
            let link = self.links.get_mut(q.place())?;
            if link.flags.contains(LinkFlags::ASKED) {
                break link;
            }
            (q, is_direct) = (link.producer().filter(|_| !link.is_enabled())?, false);
        };
        if link.wanted_at != self.version
            || !link.flags.contains(LinkFlags::FOR_READER)
            || !link.is_plain()
        {
            return None;
        }
        let module = self.pairs.get_mut(q.pair().place())?.module.as_mut()?;
        let Some((store, (frame, bytes))) =
            (link.store.as_mut()).and_then(|store| Some((store, module.next_of_run()?)))
        else {
            return self.serve_reader(s, q);
        };
        store.set_held(Held {
            bytes,
            ..store.held()
        });
        match is_direct {
            true => Some(frame),
            false => self.bring_up(s, q, frame),
        }
    }

    #[inline(never)]
    fn bring_up(&mut self, s: StreamIx, q: QueueIx, frame: Message) -> Option<Message> {
        self.while_reading(s, |stack| stack.put_next(q, frame))
    }

    #[inline(never)]
    fn serve_reader(&mut self, s: StreamIx, q: QueueIx) -> Option<Message> {
        self[q].flags.remove(LinkFlags::ASKED);
        self.while_reading(s, |stack| _ = stack.service(q))
    }

    /// Gives the message that `work` brings to the head, unless there is none or it is queued.
    #[inline(always)]
    fn while_reading(&mut self, s: StreamIx, work: impl FnOnce(&mut Self)) -> Option<Message> {
        (self.reader, self.pulled.stream) = (Some(s), s);
        work(self);
        self.reader = None;
        self.pulled.last.take()
    }

    /// Queues the message that a read of `s` has just been given after all, because more is
    /// arriving, and priority and flushes must apply to it.
    pub(crate) fn requeue_pulled(&mut self, s: StreamIx) {
        if let Some(msg) = self.pulled.last.take_if(|_| self.pulled.stream == s) {
            self.put_back(self[s].head().read(), msg);
            self.wake_readers(s);
        }
    }

    /// Queues a message at the head of `s`, which then wants no other.
    pub(crate) fn queue_input(&mut self, s: StreamIx, msg: Message) {
        self.requeue_pulled(s);
        self.reader.take_if(|reader| *reader == s);
        self.enqueue(self[s].head().read(), msg);
        self.wake_readers(s);
    }
}
