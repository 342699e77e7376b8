//! Running service procedures: from the ready list (Q36-Q38, Q48), and for a reader that waits.

use super::{Gate, Link, LinkFlags, Purpose, Role, Stack, Work};
use crate::Queue;
use crate::vocabulary::{Module, QueueIx, Side, StreamIx};

/// The work that a thread does before it leaves the rest to the runner, or the runner yields. The
/// unit is about what decoding one small frame takes.
const BUDGET: i32 = 8192;
/// What serving a queue or firing a timer counts for.
pub(super) const SERVICE_COST: i32 = 64;

impl Stack {
    /// qenable. It reaches a module that waits in open or close even with no service procedure.
    pub(crate) fn enable(&mut self, q: QueueIx) {
        self.schedule_service(q);
        self.note_progress(q);
    }

    #[inline]
    pub(crate) fn schedule_service(&mut self, q: QueueIx) {
        if self[q].has_service() {
            self.schedule(q, Work::SERVICE);
        }
    }

    /// Has the stream's push, pop, close or ioctl stepped, if it has one.
    pub(crate) fn schedule_changes(&mut self, s: StreamIx) {
        self.schedule(self[s].head().write(), Work::CHANGES);
    }

    #[inline]
    pub(super) fn schedule(&mut self, q: QueueIx, work: Work) {
        let link = &mut self[q];
        let is_listed = link.work.contains(Work::LISTED);
        link.work.insert(work | Work::LISTED);
        if !is_listed {
            self.ready.push_back(q);
        }
        self.touch(q);
    }

    /// Stops or resumes all delivery to a queue. What was asked for meanwhile is then done.
    pub(crate) fn hold(&mut self, q: QueueIx, held: bool) {
        self.set_gate(q, Gate::HELD, held);
        if !held {
            self.schedule(q, Work::DEFERRED | Work::END);
        }
    }

    pub(super) fn set_gate(&mut self, q: QueueIx, reason: Gate, on: bool) {
        self[q].gate.set(reason, on);
        self.forget_answers();
    }

    #[inline(always)]
    pub(crate) fn has_work(&self) -> bool {
        !self.ready.is_empty()
    }

    #[inline(always)]
    pub(crate) fn renew_budget(&mut self) {
        self.budget = BUDGET;
    }

    /// Counts work that was done in bulk.
    pub(crate) fn spend(&mut self, frames: usize) {
        self.budget = self.budget.max(0) - frames.min(BUDGET as usize) as i32;
    }

    /// Serves ready queues until there is none or the budget is spent. It stops early, and gives
    /// the stream, when one's changes are due. No module may be running.
    pub(crate) fn run(&mut self) -> Option<StreamIx> {
        while self.budget > 0
            && let Some(q) = self.ready.pop_front()
        {
            self.budget -= SERVICE_COST;
            self[q].work.remove(Work::LISTED);
            let changes_are_due = self.take_work(q, Work::CHANGES);
            self.serve(q);
            if changes_are_due {
                self.wake_if_drained(self[q].stream);
                return Some(self[q].stream);
            }
        }
        None
    }

    fn serve(&mut self, q: QueueIx) {
        if self.take_work(q, Work::LEAVE) {
            return self.leave(q.pair());
        }
        if self.take_work(q, Work::DEFERRED) {
            self.deliver_deferred(q);
        }
        if self[q].work.contains(Work::SERVICE) {
            self.service(q);
        }
        if self.take_work(q, Work::END) {
            self.tell_end(q);
        }
        if q.side() == Side::Read {
            self.renew_demand(q);
        }
    }

    #[inline]
    fn take_work(&mut self, q: QueueIx, work: Work) -> bool {
        let is_due = self[q].work.contains(work);
        self[q].work.remove(work);
        is_due
    }

    /// Calls the service procedure of `q`, and says whether it could. If not, the call stays due.
    #[inline(always)]
    pub(super) fn service(&mut self, q: QueueIx) -> bool {
        let (link, other) = (&self[q], &self[q.other()]);
        let next = link.next;
        if (link.gate | other.gate).only_counts_traffic()
            && !link
                .flags
                .intersects(LinkFlags::BACK_ENABLED | LinkFlags::WATCHED)
            && let Some(module) = self[q.pair()].module.take()
        {
            self[q].work.remove(Work::SERVICE);
            self.lend(q, next, q.pair(), module, call_service);
            true
        } else {
            self.service_slowly(q)
        }
    }

    #[inline(never)]
    fn service_slowly(&mut self, q: QueueIx) -> bool {
        self.catch_up(q);
        self.service_now(q)
    }

    /// The same, ahead of any deferred messages.
    pub(super) fn service_now(&mut self, q: QueueIx) -> bool {
        self[q].work.remove(Work::SERVICE);
        self.touch(q);
        // A head serves its readers and writers whatever becomes of messages that reach it.
        let gate = if self[q.pair()].role == Role::Head {
            Gate::empty()
        } else {
            self[q].gate
        };
        let call = |stack: &mut Self| stack.call(q, call_service);
        if gate.contains(Gate::HELD)
            || !(gate.contains(Gate::DEAD) || self.within(q, Purpose::Procedure, call).is_some())
        {
            self[q].work.insert(Work::SERVICE);
            return false;
        }
        if !self[q].work.contains(Work::SERVICE) {
            self[q].forget_back_enabling();
            self.touch(q);
        }
        true
    }
}

impl Link {
    /// For a read queue, the next one down its own stream.
    #[inline(always)]
    pub(super) fn producer(&self) -> Option<QueueIx> {
        self.prev()
            .filter(|_| !self.flags.contains(LinkFlags::SOURCE))
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.work.contains(Work::SERVICE)
    }

    pub(crate) fn wants_message(&self) -> bool {
        self.flags.contains(LinkFlags::WANTS_MESSAGE)
    }

    pub(crate) fn auto_enables(&self) -> bool {
        !self.flags.contains(LinkFlags::NO_ENABLE)
    }

    pub(crate) fn set_auto_enable(&mut self, on: bool) {
        self.flags.set(LinkFlags::NO_ENABLE, !on);
    }
}

#[inline(always)]
fn call_service(module: &mut dyn Module, q: &mut Queue) {
    match q.side() {
        Side::Read => module.read_service(q),
        Side::Write => module.write_service(q),
    }
}
