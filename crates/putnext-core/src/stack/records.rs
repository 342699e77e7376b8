//! What the stack records for each queue and each pair.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use bitflags::bitflags;
use putnext_msg::QuotaWait;

use super::inbox::QueueWaker;
use super::perimeter::Member;
use super::traffic::Tally;
use crate::store::Store;
use crate::vocabulary::{Demand, End, Error, Module, Neighbour, PairIx, QueueIx, StreamIx};

/// A queue's place in its stream. It is all that a queue costs until it has to hold something.
pub(crate) struct Link {
    pub(super) next: Neighbour,
    pub(super) prev: Neighbour,
    /// The queue that flow control tests for this one (Q29): itself, or one further on.
    pub(super) flow: QueueIx,
    pub(super) stream: StreamIx,
    pub(super) gate: Gate,
    pub(super) work: Work,
    pub(super) flags: LinkFlags,
    pub(super) demand: Demand,
    pub(super) ending: Ending,
    /// The stack's version when there was last found to be room ahead in band 0.
    pub(super) room_at: u64,
    /// Its version when a message from here was last found to be wanted.
    pub(super) wanted_at: u64,
    pub(super) store: Option<Box<Store>>,
    pub(super) waker: Option<Arc<QueueWaker>>,
    pub(super) extra: Option<Box<LinkExtra>>,
}

/// What few queues need.
#[derive(Default)]
pub(super) struct LinkExtra {
    pub(super) tally: Tally,
    /// Why the end that has arrived is not a clean one.
    pub(super) end_error: Option<Error>,
    pub(super) packet_sizes: (usize, Option<usize>),
    /// The bands above 0 in which room ahead is why the service procedure is scheduled.
    pub(super) back_enabled: Vec<u8>,
    pub(super) faults: u64,
    pub(super) bufcall: Option<QuotaWait>,
}

/// How far the end of data has got at a queue. Passing one on is a separate matter, since a module
/// may do that at its own end marker, long before the end arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ending {
    Open,
    Arrived,
    /// The module has been told. The end is kept, for a pop to pass on.
    Told,
}

/// A module, and what its two queues share.
pub(crate) struct Pair {
    /// Empty while the module is running, and where `holder` is another pair.
    pub(super) module: Option<Box<dyn Module>>,
    pub(super) name: Cow<'static, str>,
    /// The pair whose slot holds the module: this one, or a multiplexor's.
    pub(super) holder: PairIx,
    /// Tells this pair from others that have had its place, in any engine. 0 is a free place.
    pub(super) serial: u32,
    pub(super) role: Role,
    pub(super) lifecycle: Lifecycle,
    pub(super) declared: Declared,
    /// While the module waits in open or close: another of its procedures has run since.
    pub(super) has_progressed: bool,
    /// Likewise: something other than the module itself can end the wait.
    pub(super) can_be_interrupted: bool,
    pub(super) extra: Option<Box<PairExtra>>,
}

/// What few pairs need.
#[derive(Default)]
pub(super) struct PairExtra {
    pub(super) tag: usize,
    /// How many timers are set.
    pub(super) timers: usize,
    /// Why the wait in open or close must end.
    pub(super) interruption: Option<Error>,
    pub(super) member: Option<Box<Member>>,
    pub(super) view: Option<Box<dyn Any + Send>>,
    /// What a multiplexor's channel is being opened with.
    pub(super) address: Option<Box<dyn Any + Send>>,
}

impl PairExtra {
    pub(super) fn is_unused(&self) -> bool {
        matches!(
            self,
            Self {
                tag: 0,
                timers: 0,
                interruption: None,
                member: None,
                view: None,
                address: None
            }
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Head,
    Module,
    /// The bottom of a stream. A multiplexor's channels end in these.
    Driver,
    /// A multiplexor's pair at the top of a linked stream.
    Lower,
    /// The pair whose slot holds a multiplexor. It is on no stream.
    Mux,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lifecycle {
    Open,
    Finishing,
    /// Nothing more is decoded, so that the pop is exact (G2).
    Popping,
    Closing,
    /// The module has panicked or failed to open, and is never called again.
    Failed,
}

bitflags! {
    /// Reasons why a put is more than a plain call. A hop tests them all at once.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub(super) struct Gate: u8 {
        /// Traffic is counted.
        const COUNTED = 1;
        /// It is counted for the queue behind too, where this side's data starts.
        const COUNTED_BEHIND = 1 << 1;
        /// Earlier messages wait on the deferred list.
        const DEFERRED = 1 << 2;
        /// Nothing is delivered or served until this is lifted.
        const HELD = 1 << 3;
        /// The queue has failed, and drops what reaches it.
        const DEAD = 1 << 4;
        /// The module waits in open or close, and must hear of each call (Q51).
        const WAITING = 1 << 5;
        /// The module may be called only inside a perimeter that it shares (Q45).
        const PERIMETER = 1 << 6;
    }

    /// Why a queue is on the ready list.
    #[derive(Clone, Copy)]
    pub(super) struct Work: u8 {
        const LISTED = 1;
        /// QENAB.
        const SERVICE = 1 << 1;
        const DEFERRED = 1 << 2;
        const END = 1 << 3;
        /// The module has asked to leave the stream.
        const LEAVE = 1 << 4;
        /// On a head: a push, pop, close or ioctl may be able to go on.
        const CHANGES = 1 << 5;
    }

    #[derive(Clone, Copy)]
    pub(super) struct LinkFlags: u16 {
        const HAS_SERVICE = 1;
        /// QWANTR: the last `get` found nothing.
        const WANTS_MESSAGE = 1 << 1;
        /// QNOENB.
        const NO_ENABLE = 1 << 2;
        /// QBACK: room ahead, in some band, is why it is scheduled.
        const BACK_ENABLED = 1 << 3;
        const BACK_IN_BAND_0 = 1 << 12;
        /// This side's data starts here, so this is where too much of it is stopped (G5).
        const SOURCE = 1 << 4;
        /// It found an overrun band ahead, and waits for that to recover.
        const STOPPED = 1 << 5;
        /// It asked in vain whether a message is wanted.
        const ASKED = 1 << 6;
        /// The "yes" at `wanted_at` holds only while the stream is being read.
        const FOR_READER = 1 << 7;
        const END_PASSED = 1 << 8;
        /// C has a view of the queue, which is up to date.
        const WATCHED = 1 << 9;
        /// Its waker has been given out for input, or for any other use.
        const INPUT_WAKER = 1 << 10;
        const OTHER_WAKER = 1 << 11;
    }

    /// What a module has said about itself.
    #[derive(Clone, Copy)]
    pub(crate) struct Declared: u8 {
        /// The boundaries between the messages that are written to it mean nothing.
        const TAKES_BYTES = 1;
        /// It keeps messages apart.
        const FRAMED = 1 << 1;
        /// It is a driver that cannot be written.
        const READ_ONLY = 1 << 2;
        /// On a pipe, it swaps the sides of a flush (H47).
        const SWAPS_FLUSHES = 1 << 3;
        /// C code owns the pair, and may point into, and write to, what is on its queues.
        const FOREIGN = 1 << 4;
    }
}

impl Link {
    pub(super) fn new(own: QueueIx, stream: StreamIx) -> Self {
        Self {
            next: Neighbour::NONE,
            prev: Neighbour::NONE,
            flow: own,
            stream,
            gate: Gate::empty(),
            work: Work::empty(),
            // A side is taken to have a service procedure until it declines one.
            flags: LinkFlags::HAS_SERVICE | LinkFlags::WANTS_MESSAGE,
            demand: Demand::Auto,
            ending: Ending::Open,
            room_at: 0,
            wanted_at: 0,
            store: None,
            waker: None,
            extra: None,
        }
    }

    #[inline(always)]
    pub(crate) fn next(&self) -> Option<QueueIx> {
        self.next.get()
    }

    /// The same, as a hop takes it.
    #[inline(always)]
    pub(crate) fn neighbour(&self) -> Neighbour {
        self.next
    }

    #[inline(always)]
    pub(crate) fn prev(&self) -> Option<QueueIx> {
        self.prev.get()
    }

    #[inline]
    pub(crate) fn stream(&self) -> StreamIx {
        self.stream
    }

    /// What the queue holds. Its water marks are [`Stack::marks`](super::Stack::marks).
    #[inline]
    pub(crate) fn store(&self) -> &Store {
        static EMPTY: Store = Store::new((0, 0));
        self.store.as_deref().unwrap_or(&EMPTY)
    }

    /// Whether no message is queued.
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.store
            .as_ref()
            .is_none_or(|store| store.list().is_empty())
    }

    /// Whether none is queued or deferred.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.store.as_ref().is_none_or(|store| store.is_idle())
    }

    /// Whether it or its module has anything that is yet to be passed on.
    pub(crate) fn has_backlog(&self) -> bool {
        !self.is_idle() || self.store().held().bytes > 0
    }

    /// The end that has reached this queue. Messages may still be ahead of it.
    #[inline]
    pub(crate) fn end(&self) -> Option<End> {
        let error = || self.extra.as_ref()?.end_error.clone();
        (self.ending != Ending::Open).then(|| error().map_or(End::clean(), End::failed))
    }

    pub(crate) fn has_passed_end(&self) -> bool {
        self.flags.contains(LinkFlags::END_PASSED)
    }

    pub(crate) fn has_failed(&self) -> bool {
        self.gate.contains(Gate::DEAD)
    }

    pub(crate) fn has_service(&self) -> bool {
        self.flags.contains(LinkFlags::HAS_SERVICE)
    }

    /// Whether the module waits in open, close or finish.
    pub(crate) fn is_waiting(&self) -> bool {
        self.gate.contains(Gate::WAITING)
    }

    pub(crate) fn packet_sizes(&self) -> (usize, Option<usize>) {
        (self.extra.as_ref()).map_or((0, None), |extra| extra.packet_sizes)
    }

    pub(crate) fn replace_bufcall(&mut self, new: Option<QuotaWait>) -> Option<QuotaWait> {
        std::mem::replace(&mut self.extra().bufcall, new)
    }

    pub(super) fn extra(&mut self) -> &mut LinkExtra {
        self.extra.get_or_insert_default()
    }
}

impl Pair {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    #[inline]
    pub(crate) fn role(&self) -> Role {
        self.role
    }

    pub(crate) fn holder(&self) -> PairIx {
        self.holder
    }

    pub(crate) fn lifecycle(&self) -> Lifecycle {
        self.lifecycle
    }

    #[inline]
    pub(crate) fn declares(&self, what: Declared) -> bool {
        self.declared.contains(what)
    }

    #[inline]
    pub(crate) fn declare(&mut self, what: Declared) {
        self.declared.insert(what);
    }

    pub(crate) fn is_framer(&mut self) -> bool {
        (self.module.as_mut()).is_some_and(|module| module.as_framer().is_some())
    }

    /// The module, if it is an `M` and is not running.
    #[inline]
    pub(crate) fn module<M: Module>(&mut self) -> Option<&mut M> {
        (self.module.as_deref_mut()? as &mut dyn Any).downcast_mut()
    }

    #[inline]
    pub(crate) fn tag(&self) -> usize {
        self.extra.as_ref().map_or(0, |extra| extra.tag)
    }

    pub(crate) fn set_tag(&mut self, tag: usize) {
        self.extra().tag = tag;
    }

    pub(crate) fn address(&mut self) -> &mut Option<Box<dyn Any + Send>> {
        &mut self.extra().address
    }

    /// Names this stage in an error, unless another is named already.
    pub(crate) fn blame(&self, error: Error) -> Error {
        error.in_stage(self.name.clone())
    }

    pub(super) fn extra(&mut self) -> &mut PairExtra {
        self.extra.get_or_insert_default()
    }
}
