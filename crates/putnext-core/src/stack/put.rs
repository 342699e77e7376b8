//! Calling modules: put, deferral when one is busy (Q46-Q48), and catching panics (G13).

use std::any::Any;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{Gate, Lifecycle, Link, MAX_DEPTH, Purpose, Role, Stack};
use crate::Queue;
use crate::vocabulary::{
    Error, ErrorKind, Flush, Kind, Message, Module, Neighbour, PairIx, QueueIx, Side,
};

impl Stack {
    /// Gives `msg` to the put procedure of `q`.
    pub(crate) fn put(&mut self, q: QueueIx, msg: Message) {
        self.hop(&q, Neighbour::new(q), msg);
    }

    #[inline(always)]
    pub(crate) fn put_next(&mut self, q: QueueIx, msg: Message) {
        let link = self.links.get(q.place());
        self.hop(&q, link.map_or(Neighbour::NONE, |link| link.next), msg);
    }

    /// Gives `msg` to `to`, the queue after `from`: a plain call, unless the module is out of its
    /// slot or the gate says otherwise.
    ///
    /// It is inlined into the sender so that a hop is one call deep, not two. Processors predict
    /// only a few dozen nested returns, and past that each hop costs several times as much. Its
    /// usual path makes no other call and never reads `from`, so the sender has little to save.
    #[inline(always)]
    pub(crate) fn hop(&mut self, from: &QueueIx, to: Neighbour, msg: Message) {
        let q = to.unchecked();
        match self.take_if_open(q, |link| link.only_counts(&msg)) {
            Some((module, next)) => {
                self.lend(q, next, q.pair(), module, |module, q| {
                    call_put(module, q, msg)
                });
            }
            None => self.hop_slowly(*from, to, msg),
        }
    }

    /// A [`hop`](Self::hop) in which the sender knows the put procedure, and so gives it. If a plain
    /// call will not do, this does nothing and says so.
    #[inline(always)]
    pub(crate) fn hop_with(&mut self, to: Neighbour, put: impl FnOnce(&mut Queue)) -> bool {
        let q = to.unchecked();
        let Some((module, next)) = self.take_if_open(q, |_| false) else {
            return false;
        };
        self.lend(q, next, q.pair(), module, |_, q| put(q));
        true
    }

    /// Takes the module of `q` from its slot, if it is there, and the gate is empty or `passes`. It
    /// also gives the queue after `q`.
    #[inline(always)]
    fn take_if_open(
        &mut self,
        q: QueueIx,
        passes: impl FnOnce(&mut Link) -> bool,
    ) -> Option<(Box<dyn Module>, Neighbour)> {
        let link = self.links.get_mut(q.place())?;
        let pair = self.pairs.get_mut(q.pair().place())?;
        let module = pair.module.take()?;
        if link.gate.is_empty() || passes(link) {
            return Some((module, link.next));
        }
        // The slot is empty, so there is nothing to drop.
        mem::forget(pair.module.replace(module));
        None
    }

    #[inline(never)]
    fn hop_slowly(&mut self, from: QueueIx, to: Neighbour, msg: Message) {
        let Some(q) = to.get() else {
            return self.fall_off(from, msg);
        };
        let (gate, pair) = (self[q].gate, &self[q.pair()]);
        // A head that has failed takes no more data, but still hears replies.
        let is_heard = pair.role == Role::Head && msg.is_high_priority();
        let is_busy = self[pair.holder].module.is_none() || self.depth >= MAX_DEPTH;
        self.count_arrival(q, &msg);
        if gate.contains(Gate::DEAD) && !is_heard {
            self.put_dead(q, msg);
        } else if is_busy || gate.contains(Gate::DEFERRED) || self.is_held(q) {
            self.defer(q, msg);
        } else {
            let mut slot = Some(msg);
            self.within(q, Purpose::Procedure, |stack| {
                slot.take().map(|msg| stack.deliver(q, msg))
            });
            slot.into_iter().for_each(|msg| self.defer(q, msg));
        }
    }

    /// A module that waits in open or close takes its input one message at a time, so that what
    /// it turns out not to need is still there to give back (G1).
    fn is_held(&self, q: QueueIx) -> bool {
        self[q].gate.contains(Gate::HELD)
            || (q.side() == Side::Read && self[q.pair()].has_progressed)
    }

    fn deliver(&mut self, q: QueueIx, msg: Message) {
        let crosses_mux = u8::from(self[q.pair()].holder != q.pair());
        self.depth += crosses_mux;
        self.call(q, |module, q| call_put(module, q, msg));
        self.depth -= crosses_mux;
    }

    /// Delivers a pair's deferred messages, which go before its other procedures (Q48).
    #[inline]
    pub(crate) fn catch_up(&mut self, q: QueueIx) {
        for q in [q, q.other()] {
            if self[q].gate.contains(Gate::DEFERRED) {
                self.deliver_deferred(q);
            }
        }
    }

    /// Delivers what is deferred now. What that in turn defers waits for another turn, so two
    /// modules that answer each other for ever cannot hold the engine.
    pub(super) fn deliver_deferred(&mut self, q: QueueIx) {
        let Some(last) = self[q].store().deferred().back().map(Message::id) else {
            return;
        };
        self.within(q, Purpose::Procedure, |stack| {
            while !stack.is_held(q)
                && !stack.is_barred(q)
                && let Some(msg) = stack.take_deferred(q)
            {
                let was_last = msg.id() == last;
                stack.deliver(q, msg);
                if was_last {
                    break;
                }
            }
        });
    }

    /// Calls a procedure of the module that owns `q`. There is no result if it has panicked, now
    /// or earlier, or is already running.
    #[inline]
    pub(crate) fn call<R>(
        &mut self,
        q: QueueIx,
        procedure: impl FnOnce(&mut dyn Module, &mut Queue) -> R,
    ) -> Option<R> {
        let (holder, next) = (self[q.pair()].holder, self[q].next);
        if [q.pair(), holder]
            .iter()
            .any(|&p| self[p].lifecycle == Lifecycle::Failed)
        {
            return None;
        }
        let module = self[holder].module.take()?;
        let result = self.lend(q, next, holder, module, procedure);
        self.note_progress(q);
        result
    }

    /// Runs a procedure of `module`, which has been taken from `holder`, and puts it back.
    #[inline(always)]
    pub(super) fn lend<R>(
        &mut self,
        q: QueueIx,
        next: Neighbour,
        holder: PairIx,
        module: Box<dyn Module>,
        procedure: impl FnOnce(&mut dyn Module, &mut Queue) -> R,
    ) -> Option<R> {
        // Kept together, these stay in memory, and no register has to be saved for the call.
        let mut frame = (Queue::with_next(q, next, self), module, holder);
        let outcome = catch_unwind(AssertUnwindSafe(|| procedure(&mut *frame.1, &mut frame.0)));
        let (stack, module, holder) = (frame.0.into_stack(), frame.1, frame.2);
        match outcome {
            Ok(result) => {
                stack.restore(holder, module);
                Some(result)
            }
            Err(panic) => {
                stack.panicked(holder, module, panic);
                None
            }
        }
    }

    /// The slot is known to exist and be empty. Written so, there is no code to drop anything.
    #[inline(always)]
    fn restore(&mut self, holder: PairIx, module: Box<dyn Module>) {
        match self.pairs.get_mut(holder.place()) {
            Some(pair) => mem::forget(pair.module.replace(module)),
            None => mem::forget(module),
        }
    }

    /// Fails the stream of a module that has panicked or, for a multiplexor, all its streams.
    #[cold]
    #[inline(never)]
    fn panicked(&mut self, holder: PairIx, module: Box<dyn Module>, panic: Box<dyn Any + Send>) {
        self.restore(holder, module);
        let error = panic_error(&*panic);
        self.set_lifecycle(holder, Lifecycle::Failed);
        if self[holder].role != Role::Mux {
            return self.fail(holder, error);
        }
        for p in (0..self.pairs.len()).map(PairIx::new) {
            if p != holder && self[p].serial != 0 && self[p].holder == holder {
                self.fail(p, error.clone());
            }
        }
    }

    /// What every driver must do with a message that it has no use for (Q39, Q42).
    #[cold]
    fn fall_off(&mut self, q: QueueIx, msg: Message) {
        if q.side() == Side::Read {
            return;
        }
        if let Some(flush) = Flush::of(&msg) {
            self.flush_for(q.pair(), flush);
            if let Some(rest) = flush.only(Side::Read) {
                self.put_next(q.other(), rest.to_message(msg.flags()));
            }
        } else if msg.kind() == Kind::IOCTL {
            self.put_next(q.other(), msg.with_kind(Kind::IOC_NAK));
        }
    }
}

#[inline(always)]
fn call_put(module: &mut dyn Module, q: &mut Queue, msg: Message) {
    match q.side() {
        Side::Read => module.read_put(q, msg),
        Side::Write => module.write_put(q, msg),
    }
}

pub(super) fn panic_error(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied());
    Error::new(
        ErrorKind::Panicked,
        format!("panicked: {}", text.unwrap_or("no message")),
    )
}
