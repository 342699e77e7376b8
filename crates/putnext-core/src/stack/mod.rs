//! The STREAMS mechanism: queues joined into streams, and the rules by which messages move.
//!
//! A [`Stack`] is three tables, of queues, their pairs and streams, whose records name each other
//! by index. A module is taken out of its pair's slot while it runs, and is lent the whole stack.
//!
//! Read `records`, then `put`, `queueing`, `flow`, `schedule`, `pull`, `end` and `plumb`. The other files
//! each add one thing to those.
//!
//! # Invariants
//!
//! These hold whenever no module is running, and `check` tests them.
//!
//! 1. Every pair that holds a module has it in its slot. While a slot is empty no queue is relinked
//!    and no service procedure is started, so a [`Queue`](crate::Queue) may remember its neighbour.
//! 2. A queue's `next` has it as `prev`, and its `flow` is the first queue from itself on that has
//!    a service procedure or waits for input.
//! 3. [`Gate::DEFERRED`] is set exactly when a queue has a deferred message, and [`Work::LISTED`]
//!    only when it is on the ready list.
//! 4. A side's memory is the sum of its queues', and `overruns` counts the overrun bands, the
//!    crowded sides and the streams that are over their share of a budget.
//! 5. A "yes" that a queue remembers at the current `version` is what a new look would find. So
//!    whatever could turn a "yes" into a "no" calls [`Stack::forget_answers`].
//! 6. A queue that has a view is either watched or listed as changed.
//! 7. No read is under way, and none has left a message behind.

mod budget;
mod check;
mod end;
mod flow;
mod inbox;
mod memory;
mod perimeter;
mod plumb;
mod pull;
mod put;
mod queueing;
mod records;
mod schedule;
mod splice;
mod stream;
mod timer;
mod traffic;
mod view;
mod waiters;
mod waiting;

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::time::Instant;

pub use check::Holding;
pub(crate) use inbox::{Inbox, Post};
pub(crate) use perimeter::{Member, Purpose};
pub(crate) use plumb::{Occupant, discard};
pub(crate) use records::{Declared, Lifecycle, Link, Role};
use records::{Ending, Gate, LinkFlags, Pair, Work};
pub(crate) use stream::{Owner, Phase, StreamRecord, Wait};
pub(crate) use waiters::wake_later;
pub(crate) use waiting::Procedure;

use crate::vocabulary::{PairIx, QueueId, QueueIx, StreamIx};

/// How many splices and multiplexors one call may cross before the rest is left for later. It
/// bounds the thread's stack (Q46).
const MAX_DEPTH: u8 = 8;

pub(crate) struct Stack {
    /// Two for each pair.
    links: Vec<Link>,
    pairs: Vec<Pair>,
    streams: Vec<StreamRecord>,
    /// Most engines never have one.
    vacancies: Option<Box<plumb::Vacancies>>,
    /// Counts the events that could turn a "yes" from flow control into a "no".
    version: u64,
    /// While this is 0, flow control need not look past the next queue.
    overruns: u32,
    /// Splices and multiplexors that the current call has crossed.
    depth: u8,
    /// Queues with work to do, first come first served (Q37).
    ready: VecDeque<QueueIx>,
    /// How much more work this thread will do before it lets others run.
    budget: i32,
    /// The stream that is being read, for as long as that read wants a message.
    reader: Option<StreamIx>,
    pulled: pull::Pulled,
    timers: timer::Timers,
    /// Queues whose views are out of date.
    changed_views: Vec<QueueIx>,
    inbox: Arc<Inbox>,
    clock: Box<dyn Fn() -> Instant + Send>,
}

impl Stack {
    pub(crate) fn new(clock: Box<dyn Fn() -> Instant + Send>, inbox: Arc<Inbox>) -> Self {
        Self {
            links: Vec::new(),
            pairs: Vec::new(),
            streams: Vec::new(),
            vacancies: None,
            version: 1,
            overruns: 0,
            depth: 0,
            ready: VecDeque::new(),
            budget: 0,
            reader: None,
            pulled: pull::Pulled::new(),
            timers: timer::Timers::default(),
            changed_views: Vec::new(),
            inbox,
            clock,
        }
    }

    pub(crate) fn now(&self) -> Instant {
        (self.clock)()
    }

    pub(crate) fn inbox(&self) -> &Arc<Inbox> {
        &self.inbox
    }

    pub(crate) fn id(&self, q: QueueIx) -> QueueId {
        QueueId::new(q, self[q.pair()].serial)
    }

    /// The queue that `id` names, if it still exists.
    #[inline]
    pub(crate) fn find(&self, id: QueueId) -> Option<QueueIx> {
        let (q, pair) = (id.index(), self.pairs.get(id.index().pair().place())?);
        (QueueId::new(q, pair.serial) == id).then_some(q)
    }

    /// The stream that `q` is on.
    #[inline]
    pub(crate) fn stream(&self, q: QueueIx) -> &StreamRecord {
        &self[self[q].stream]
    }

    /// The pair just below a stream's head, until the stream is closed.
    #[inline]
    pub(crate) fn top(&self, s: StreamIx) -> Option<PairIx> {
        self.below(self[s].head())
    }

    /// A stream's last pair: its driver or, once it is closed, its head.
    pub(crate) fn bottom(&self, s: StreamIx) -> PairIx {
        self.pairs_of(s).last().unwrap_or(self[s].head())
    }

    /// A stream's pairs, from the head to the driver.
    pub(crate) fn pairs_of(&self, s: StreamIx) -> impl Iterator<Item = PairIx> {
        self.pairs_from(self[s].head())
    }

    /// `p` and those below it. This never crosses a pipe.
    pub(crate) fn pairs_from(&self, p: PairIx) -> impl Iterator<Item = PairIx> {
        std::iter::successors(Some(p), |&p| self.below(p))
    }

    /// The stream that reads what `s` writes, while `s` is one end of a whole pipe.
    pub(crate) fn far_end(&self, s: StreamIx) -> Option<StreamIx> {
        self[self.bottom(s).write()].next().map(|q| self[q].stream)
    }

    /// Whether `p`, or a stage below it, keeps messages apart.
    pub(crate) fn is_framed(&self, p: PairIx) -> bool {
        let pairs = self.pairs_from(p).map(|p| &self[p]);
        let mut above_bytes = pairs.take_while(|pair| !pair.declares(Declared::TAKES_BYTES));
        above_bytes.any(|pair| pair.declares(Declared::FRAMED))
    }

    #[inline]
    fn below(&self, p: PairIx) -> Option<PairIx> {
        let next = self[p.write()]
            .next()
            .filter(|_| self[p].role != Role::Driver);
        next.map(QueueIx::pair)
    }

    /// Makes every queue look again before it is next told that there is room or demand.
    #[inline]
    fn forget_answers(&mut self) {
        self.version += 1;
    }
}

macro_rules! table {
    ($table:ident[$index:ty]: $record:ty) => {
        impl Index<$index> for Stack {
            type Output = $record;

            #[inline(always)]
            fn index(&self, index: $index) -> &$record {
                &self.$table[index.place()]
            }
        }

        impl IndexMut<$index> for Stack {
            #[inline(always)]
            fn index_mut(&mut self, index: $index) -> &mut $record {
                &mut self.$table[index.place()]
            }
        }
    };
}

table!(links[QueueIx]: Link);
table!(pairs[PairIx]: Pair);
table!(streams[StreamIx]: StreamRecord);

/// Most engines hold one connection, so small tables grow by exactly what they need.
fn reserve_tightly<T>(items: &mut Vec<T>, count: usize) {
    if items.len() < 12 {
        items.reserve_exact(count);
    }
}

pub(crate) fn push_tightly<T>(items: &mut Vec<T>, item: T) {
    reserve_tightly(items, 1);
    items.push(item);
}
