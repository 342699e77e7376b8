//! Taking a pair into its perimeter before its module is called (Q45-Q48, Q50).
//!
//! A pair that is refused joins the line, and is *barred*: whatever it has to do stays where it is.
//! When its turn comes, the engine hears through its inbox and does all of that in one visit.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::{Wake, Waker};

use super::turnstile::Ticket;
use super::{Exclusion, Perimeter};
use crate::inbox::{Inbox, Post};
use crate::state::{Gate, PairIx, QueueIx, State, Work};
use crate::{Module, Queue, QueueId};

type Writer = Box<dyn FnOnce(&mut dyn Module, &mut Queue) + Send>;

/// A pair's standing with its perimeter.
pub(crate) struct Member {
    perimeter: Perimeter,
    /// While it is inside: whether nobody else is.
    inside: Option<bool>,
    /// Why the innermost call is inside.
    entry: Entry,
    place_in_line: Option<Ticket>,
    writers: VecDeque<(QueueIx, Writer)>,
    /// An operation at the head was refused, and goes first.
    op_waits: bool,
    watcher: Option<Waker>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Entry {
    /// Put, service, an end or a timer.
    Procedure,
    /// Open, close or finish.
    Operation,
}

impl Member {
    pub(super) fn is_inside(&self, perimeter: &Perimeter) -> bool {
        self.inside.is_some() && Arc::ptr_eq(&self.perimeter.turnstile, &perimeter.turnstile)
    }

    pub(super) fn is_alone(&self) -> bool {
        self.enters_alone(self.entry)
    }

    fn enters_alone(&self, entry: Entry) -> bool {
        match self.perimeter.exclusion {
            Exclusion::All => true,
            Exclusion::OpenAndClose => entry == Entry::Operation,
            Exclusion::WritersOnly => false,
        }
    }

    fn is_barred(&self) -> bool {
        self.place_in_line.is_some() || !self.writers.is_empty()
    }
}

impl State {
    /// Puts a new pair inside the perimeter that its module declares, if any.
    pub(crate) fn enrol(&mut self, p: PairIx) {
        let Some(perimeter) = self[p].module.as_ref().and_then(|m| m.perimeter()) else {
            return;
        };
        self[p].extra().member = Some(Box::new(Member {
            perimeter,
            inside: None,
            entry: Entry::Procedure,
            place_in_line: None,
            writers: VecDeque::new(),
            op_waits: false,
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
        entry: Entry,
        work: impl FnOnce(&mut Self) -> R,
    ) -> Option<R> {
        let visit = if self[q].gate.contains(Gate::PERIMETER) {
            Some(self.begin_visit(q.pair(), entry)?)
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
    pub(crate) fn is_barred(&self, q: QueueIx) -> bool {
        self[q].gate.contains(Gate::PERIMETER)
            && self.member(q.pair()).is_some_and(Member::is_barred)
    }

    /// Lets a procedure of any instance wake the open or close that waits in `p` (Q51).
    pub(crate) fn watch_perimeter(&mut self, p: PairIx) {
        let (inbox, id) = (&self.inbox, self.id(p.read()));
        let member = self.member(p);
        let Some(member) = member.filter(|member| member.perimeter.exclusion == Exclusion::All)
        else {
            return;
        };
        let watcher = member.watcher.clone();
        let watcher = watcher.unwrap_or_else(|| Notice::waker(inbox, id, Post::Stir));
        member.perimeter.turnstile.watch(&watcher);
        if let Some(member) = self.member_mut(p) {
            member.watcher = Some(watcher);
        }
    }

    /// Does all that a barred pair had to leave, in the order of Q48 and Q50.
    pub(crate) fn take_turn(&mut self, id: QueueId) {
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
            outer: mem::replace(&mut member.entry, Entry::Procedure),
            ticket: Some(ticket),
            wakes_watchers: false,
        };
        let op_waits = mem::take(&mut member.op_waits);
        if member.inside == Some(true) {
            for (q, writer) in mem::take(&mut member.writers) {
                self.call(q, writer);
            }
        }
        if op_waits {
            self.step_plumbing(self[p].stream);
        }
        // An open that is still to be called must come before all else.
        if self.find(id).is_some() && self.member(p).is_some_and(|member| !member.op_waits) {
            self.make_up_for_lost_time(p);
        }
        self.end_visit(visit);
    }

    fn make_up_for_lost_time(&mut self, p: PairIx) {
        self.catch_up(p.read());
        self.fire_overdue_timers(p);
        for q in p.both() {
            if self[q].work.contains(Work::SERVICE) && !self[q].gate.contains(Gate::HELD) {
                self[q].work.remove(Work::SERVICE);
                self.service(q);
            }
            self.tell_end(q);
            // Being served is what renews demand.
            self.schedule(q, Work::empty());
        }
    }

    pub(super) fn add_writer(&mut self, q: QueueIx, writer: Writer) {
        if let Some(member) = self.member_mut(q.pair()) {
            member.writers.push_back((q, writer));
        }
    }

    #[inline(never)]
    fn begin_visit(&mut self, p: PairIx, entry: Entry) -> Option<Visit> {
        let id = self.id(p.read());
        let member = self.member_mut(p)?;
        let alone = member.enters_alone(entry);
        let mut ticket = None;
        let admitted = !member.is_barred()
            && match member.inside {
                Some(exclusive) => exclusive || !alone,
                None => {
                    ticket = member.perimeter.turnstile.try_enter(alone);
                    member.inside = ticket.as_ref().map(Ticket::is_exclusive);
                    ticket.is_some()
                }
            };
        if !admitted {
            member.op_waits |= entry == Entry::Operation;
            self.join_line(p);
            return None;
        }
        Some(Visit {
            id,
            outer: mem::replace(&mut member.entry, entry),
            ticket,
            wakes_watchers: member.perimeter.exclusion == Exclusion::All,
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
        let entry = mem::replace(&mut member.entry, visit.outer);
        if visit.wakes_watchers && !(entry == Entry::Operation && still_waits) {
            member.perimeter.turnstile.wake_watchers();
        }
        if let Some(ticket) = visit.ticket {
            member.inside = None;
            drop(ticket);
            if member.op_waits || !member.writers.is_empty() {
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
                || member.enters_alone(Entry::Procedure)
                || (member.op_waits && member.enters_alone(Entry::Operation));
            let waker = Notice::waker(&inbox, id, Post::Turn);
            member.place_in_line = Some(member.perimeter.turnstile.wait(alone, waker));
        }
    }

    pub(super) fn member(&self, p: PairIx) -> Option<&Member> {
        self[p].extra.as_ref()?.member.as_deref()
    }

    fn member_mut(&mut self, p: PairIx) -> Option<&mut Member> {
        self[p].extra.as_mut()?.member.as_deref_mut()
    }
}

/// One stay inside a perimeter, which may be within another of the same pair.
struct Visit {
    id: QueueId,
    outer: Entry,
    /// Held by the outermost.
    ticket: Option<Ticket>,
    wakes_watchers: bool,
}

/// A waker that posts one kind of news about a pair.
struct Notice {
    inbox: Arc<Inbox>,
    id: QueueId,
    news: fn(QueueId) -> Post,
}

impl Notice {
    fn waker(inbox: &Arc<Inbox>, id: QueueId, news: fn(QueueId) -> Post) -> Waker {
        let inbox = inbox.clone();
        Arc::new(Self { inbox, id, news }).into()
    }
}

impl Wake for Notice {
    fn wake(self: Arc<Self>) {
        self.inbox.post((self.news)(self.id));
    }
}
