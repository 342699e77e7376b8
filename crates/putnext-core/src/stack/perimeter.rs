//! Taking a pair into its perimeter before its module is called (Q45-Q48, Q50).
//!
//! A pair that is refused joins the line, and is *barred*: whatever it has to do stays where it is.
//! When its turn comes, the engine hears through its inbox and does all of that in one visit.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::Waker;

use super::{Gate, Lifecycle, Post, Stack, Work};
use crate::Queue;
use crate::vocabulary::turnstile::Ticket;
use crate::vocabulary::{
    Error, Exclusion, Module, PairIx, Perimeter, QueueId, QueueIx, StreamIx, TimerId,
};

type Writer = Box<dyn FnOnce(&mut dyn Module, &mut Queue) + Send>;

/// A pair's standing with its perimeter.
pub(crate) struct Member {
    perimeter: Perimeter,
    /// While it is inside: whether nobody else is.
    inside: Option<bool>,
    /// Why the innermost call is inside.
    purpose: Purpose,
    place_in_line: Option<Ticket>,
    writers: VecDeque<(QueueIx, Writer)>,
    /// A push, pop or close was refused, and goes first.
    change_waits: bool,
    overdue_timers: Vec<TimerId>,
    watcher: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// Put, service, an end or a timer.
    Procedure,
    /// Open, close or finish.
    Change,
}

impl Member {
    pub(crate) fn is_inside(&self, perimeter: &Perimeter) -> bool {
        self.inside.is_some() && Arc::ptr_eq(self.perimeter.turnstile(), perimeter.turnstile())
    }

    pub(crate) fn is_alone(&self) -> bool {
        self.enters_alone(self.purpose)
    }

    fn enters_alone(&self, purpose: Purpose) -> bool {
        match self.perimeter.exclusion() {
            Exclusion::All => true,
            Exclusion::OpenAndClose => purpose == Purpose::Change,
            Exclusion::WritersOnly => false,
        }
    }

    fn is_barred(&self) -> bool {
        self.place_in_line.is_some() || !self.writers.is_empty()
    }
}

impl Stack {
    /// Puts a new pair inside the perimeter that its module declares.
    pub(super) fn join_perimeter(&mut self, p: PairIx, perimeter: Perimeter) {
        self[p].extra().member = Some(Box::new(Member {
            perimeter,
            inside: None,
            purpose: Purpose::Procedure,
            place_in_line: None,
            writers: VecDeque::new(),
            change_waits: false,
            overdue_timers: Vec::new(),
            watcher: None,
        }));
        for q in p.both() {
            self[q].gate.insert(Gate::PERIMETER);
        }
    }

    /// Runs `work`, which may call the module that owns `q`, inside that module's perimeter. If it
    /// cannot enter now there is no result, and [`take_turn`](Self::take_turn) follows later.
    #[inline]
    pub(crate) fn within<R>(
        &mut self,
        q: QueueIx,
        purpose: Purpose,
        work: impl FnOnce(&mut Self) -> R,
    ) -> Option<R> {
        let visit = if self[q].gate.contains(Gate::PERIMETER) {
            Some(self.begin_visit(q.pair(), purpose)?)
        } else {
            None
        };
        let result = work(self);
        if let Some(visit) = visit {
            self.end_visit(visit);
        }
        Some(result)
    }

    /// Whether a procedure that has just run must be the last for now.
    #[inline]
    pub(super) fn is_barred(&self, q: QueueIx) -> bool {
        self[q].gate.contains(Gate::PERIMETER)
            && self.member(q.pair()).is_some_and(Member::is_barred)
    }

    /// Lets a procedure of any instance wake the open or close that waits in `p` (Q51).
    pub(super) fn watch_perimeter(&mut self, p: PairIx) {
        let (inbox, id) = (&self.inbox, self.id(p.read()));
        let member = self.member(p);
        let Some(member) = member.filter(|member| member.perimeter.exclusion() == Exclusion::All)
        else {
            return;
        };
        let watcher = member.watcher.clone();
        let watcher = watcher.unwrap_or_else(|| inbox.notice(id, Post::Progress));
        member.perimeter.turnstile().watch(&watcher);
        if let Some(member) = self.member_mut(p) {
            member.watcher = Some(watcher);
        }
    }

    /// Does all that a barred pair had to leave, in the order of Q48 and Q50. A change that was
    /// refused is stepped here too, since every other instance would wait for its future to be polled.
    pub(crate) fn take_turn(&mut self, id: QueueId, step_change: impl FnOnce(&mut Self, StreamIx)) {
        let Some(p) = self.find(id).map(QueueIx::pair) else {
            return;
        };
        let Some(member) = self.member_mut(p) else {
            return;
        };
        let Some(ticket) = member.place_in_line.take_if(|ticket| ticket.is_admitted()) else {
            return;
        };
        member.inside = Some(ticket.is_exclusive());
        let visit = Visit {
            id,
            outer: mem::replace(&mut member.purpose, Purpose::Procedure),
            ticket: Some(ticket),
            wakes_watchers: false,
        };
        let change_waits = mem::take(&mut member.change_waits);
        if member.inside == Some(true) {
            for (q, writer) in mem::take(&mut member.writers) {
                self.call(q, writer);
            }
        }
        if change_waits {
            step_change(self, self[p.read()].stream);
        }
        // An open that is still to be called must come before all else.
        if self.find(id).is_some() && self.member(p).is_some_and(|member| !member.change_waits) {
            self.make_up_for_lost_time(p);
        }
        self.end_visit(visit);
    }

    fn make_up_for_lost_time(&mut self, p: PairIx) {
        self.catch_up(p.read());
        let overdue = self
            .member_mut(p)
            .map(|member| mem::take(&mut member.overdue_timers));
        overdue
            .into_iter()
            .flatten()
            .for_each(|id| self.fire_overdue_timer(id));
        for q in p.both() {
            if self[q].is_enabled() {
                self.service_now(q);
            }
            self.tell_end(q);
            // Being served is what renews demand.
            self.schedule(q, Work::empty());
        }
    }

    /// Fails a module that is in a perimeter, and gives up its place in the line, which would hold
    /// up every other instance if this engine did not take its turn.
    pub(crate) fn leave_perimeter(&mut self, p: PairIx, why: &Error) {
        if (self[p].extra.as_mut()).is_some_and(|extra| extra.member.take().is_some()) {
            p.both()
                .into_iter()
                .for_each(|q| self.set_gate(q, Gate::PERIMETER, false));
            self.set_lifecycle(p, Lifecycle::Failed);
            self.fail(p, why.clone());
        }
    }

    pub(super) fn perimeter_of(&self, p: PairIx) -> Option<Perimeter> {
        self.member(p).map(|member| member.perimeter.clone())
    }

    pub(super) fn add_overdue_timer(&mut self, p: PairIx, id: TimerId) {
        self.member_mut(p)
            .into_iter()
            .for_each(|member| member.overdue_timers.push(id));
    }

    pub(crate) fn add_writer(&mut self, q: QueueIx, writer: Writer) {
        if let Some(member) = self.member_mut(q.pair()) {
            member.writers.push_back((q, writer));
            self.join_line(q.pair());
        }
    }

    #[inline(never)]
    fn begin_visit(&mut self, p: PairIx, purpose: Purpose) -> Option<Visit> {
        let id = self.id(p.read());
        let member = self.member_mut(p)?;
        let alone = member.enters_alone(purpose);
        let mut ticket = None;
        let admitted = !member.is_barred()
            && match member.inside {
                Some(exclusive) => exclusive || !alone,
                None => {
                    ticket = member.perimeter.turnstile().try_enter(alone);
                    member.inside = ticket.as_ref().map(Ticket::is_exclusive);
                    ticket.is_some()
                }
            };
        if !admitted {
            member.change_waits |= purpose == Purpose::Change;
            self.join_line(p);
            return None;
        }
        Some(Visit {
            id,
            outer: mem::replace(&mut member.purpose, purpose),
            ticket,
            wakes_watchers: member.perimeter.exclusion() == Exclusion::All,
        })
    }

    #[inline(never)]
    fn end_visit(&mut self, visit: Visit) {
        let turnstile = visit.ticket.as_ref().map(Ticket::turnstile).cloned();
        // The pair is gone if it was popped or closed.
        let Some(q) = self.find(visit.id) else {
            return turnstile.into_iter().for_each(|it| it.wake_watchers());
        };
        let still_waits = self[q].gate.contains(Gate::WAITING);
        let Some(member) = self.member_mut(q.pair()) else {
            return;
        };
        // Starting to wait wakes nobody, or two waiters would wake each other for ever.
        let purpose = mem::replace(&mut member.purpose, visit.outer);
        if visit.wakes_watchers && !(purpose == Purpose::Change && still_waits) {
            member.perimeter.turnstile().wake_watchers();
        }
        if let Some(ticket) = visit.ticket {
            member.inside = None;
            drop(ticket);
            if member.change_waits || !member.writers.is_empty() {
                self.join_line(q.pair());
            }
        }
    }

    /// A pair that is inside joins when it leaves.
    fn join_line(&mut self, p: PairIx) {
        let (inbox, id) = (self.inbox.clone(), self.id(p.read()));
        if let Some(member) = self.member_mut(p)
            && member.inside.is_none()
            && member.place_in_line.is_none()
        {
            let alone = !member.writers.is_empty()
                || member.enters_alone(Purpose::Procedure)
                || (member.change_waits && member.enters_alone(Purpose::Change));
            let waker = inbox.notice(id, Post::Admit);
            member.place_in_line = Some(member.perimeter.turnstile().wait(alone, waker));
        }
    }

    pub(crate) fn member(&self, p: PairIx) -> Option<&Member> {
        self[p].extra.as_ref()?.member.as_deref()
    }

    fn member_mut(&mut self, p: PairIx) -> Option<&mut Member> {
        self[p].extra.as_mut()?.member.as_deref_mut()
    }
}

/// One stay inside a perimeter, which may be within another of the same pair.
struct Visit {
    id: QueueId,
    outer: Purpose,
    /// Held by the outermost.
    ticket: Option<Ticket>,
    wakes_watchers: bool,
}
