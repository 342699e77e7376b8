//! The records that an engine keeps for queues, and the indices that name them.

use std::borrow::Cow;
use std::num::{NonZeroU8, NonZeroU32};
use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::time::Instant;

use bitflags::bitflags;
use putnext_msg::PriorityList;

use super::State;
use crate::head::StreamState;
use crate::inbox::QueueWaker;
use crate::mux::MuxState;
use crate::{Demand, End, Error, MessageList, Module, Side, Traffic};

/// A pair's index, a bit for the side, and a bit that is always set so that `Option` is free.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct QueueIx(NonZeroU32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PairIx(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StreamIx(pub u32);

pub(crate) struct Pair {
    /// `None` while the module is running, for a head, and where `holder` is another pair.
    pub module: Option<Box<dyn Module>>,
    pub stream: StreamIx,
    /// The pair whose slot holds the module: this one, or a multiplexor's.
    pub holder: PairIx,
    /// Tells this pair from others that have had its index, in any engine. 0 is a free slot.
    pub serial: u32,
    pub role: Role,
    pub life: Life,
    pub extra: Option<Box<PairExtra>>,
    pub name: Cow<'static, str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Head,
    Module,
    /// The foot of a stream. A multiplexor's upper pairs are these.
    Driver,
    /// A multiplexor's pair at the top of a linked stream.
    Lower,
    /// The slot that holds a multiplexor. It is on no stream.
    Mux,
}

/// What few pairs need.
#[derive(Default)]
pub(crate) struct PairExtra {
    /// How many timers are set.
    pub timers: usize,
    pub tag: usize,
    pub view: Option<Box<dyn std::any::Any + Send>>,
    /// Why the wait in open or close must end.
    pub interruption: Option<Error>,
    pub mux: Option<MuxState>,
    pub member: Option<Box<crate::perimeter::Member>>,
    /// What a multiplexor's channel is being opened with.
    pub address: Option<Box<dyn std::any::Any + Send>>,
}

pub(crate) struct QueueState {
    pub next: Option<QueueIx>,
    pub prev: Option<QueueIx>,
    /// The queue that flow control tests for this one (Q29): itself, or one further on.
    pub flow: QueueIx,
    /// The pair's stream again, to save looking there.
    pub stream: StreamIx,
    pub gate: Gate,
    pub work: Work,
    pub flags: QueueFlags,
    pub demand: Demand,
    pub list: PriorityList,
    pub len: usize,
    pub band0: Band,
    pub deferred: MessageList,
    /// What the module keeps privately: bytes not yet passed on, and memory.
    pub held: (usize, usize),
    /// The end that has reached this queue. It is kept after the module is told, for pop.
    pub end: Option<End>,
    pub waker: Option<Arc<QueueWaker>>,
    pub extra: Option<Box<QueueExtra>>,
}

/// What few queues need.
#[derive(Default)]
pub(crate) struct QueueExtra {
    /// Bands from 1 up.
    pub bands: Vec<Band>,
    pub packet_sizes: (usize, Option<usize>),
    pub faults: u64,
    pub traffic: Traffic,
    pub full_since: Option<Instant>,
    pub bufcall: Option<putnext_msg::QuotaWait>,
    /// Band 0's water marks while the engine is dormant, if they are not the stream's.
    pub dormant_marks: Option<(usize, usize)>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Band {
    pub bytes: usize,
    /// Memory that queued and deferred messages pin (G5).
    pub memory: usize,
    pub high: usize,
    pub low: usize,
    pub blocks: u32,
    pub flags: BandFlags,
}

bitflags! {
    /// Reasons why a put cannot be a plain call. The hot path tests them all at once.
    #[derive(Clone, Copy, Default)]
    pub(crate) struct Gate: u8 {
        /// The deferred list is not empty.
        const DEFERRED = 1;
        /// Nothing is delivered or scheduled until this is lifted.
        const HELD = 1 << 1;
        /// The queue has failed, and drops what reaches it.
        const DEAD = 1 << 2;
        const COUNTED = 1 << 3;
        /// The module waits in open or close, and must hear of each call (Q51).
        const WAITING = 1 << 4;
        /// The module may be called only inside a perimeter that it shares (Q45).
        const PERIMETER = 1 << 7;
    }

    /// Why a queue is on the ready list.
    #[derive(Clone, Copy, Default)]
    pub(crate) struct Work: u8 {
        const LISTED = 1;
        /// QENAB.
        const SERVICE = 1 << 1;
        const DEFERRED = 1 << 2;
        const END = 1 << 3;
        /// The module has asked to leave the stream.
        const LEAVE = 1 << 4;
        /// On a head: its operations may be able to go on.
        const OPS = 1 << 5;
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct QueueFlags: u16 {
        const HAS_SERVICE = 1;
        /// QWANTR.
        const WANTS_MESSAGE = 1 << 1;
        /// QNOENB.
        const NO_ENABLE = 1 << 2;
        /// Where a side's data starts, and so where overrun stops it (G5).
        const SOURCE = 1 << 3;
        /// Found an overrun band ahead, and waits for it to recover.
        const STOPPED = 1 << 4;
        /// Asked in vain whether a message is wanted.
        const ASKED = 1 << 5;
        const END_TOLD = 1 << 6;
        const END_PASSED = 1 << 7;
        /// A head's read queue that feeds another stream.
        const SPLICED = 1 << 8;
        /// Some band has [`BandFlags::BACK`].
        const BACK_ENABLED = 1 << 9;
        /// C has a view of the queue, which is up to date.
        const WATCHED = 1 << 12;
        /// The boundaries between the messages that reach this write queue mean nothing.
        const TAKES_BYTES = 1 << 15;
        /// The write queue of a driver that cannot be written.
        const READ_ONLY = 1 << 13;
        /// The write queue of a stage that keeps messages apart.
        const FRAMED = 1 << 14;
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct BandFlags: u8 {
        /// QFULL.
        const FULL = 1;
        /// QWANTW.
        const WRITER_WAITS = 1 << 1;
        /// QBACK.
        const BACK = 1 << 2;
        const OVERRUN = 1 << 3;
    }

    #[derive(Clone, Copy, Default)]
    pub(crate) struct Life: u8 {
        /// A procedure has run since the waiting open or close was last called.
        const STIRRED = 1;
        /// A pop is under way, so nothing more is decoded (G2).
        const POPPING = 1 << 1;
        const FINISHING = 1 << 2;
        const CLOSING = 1 << 3;
        /// The module has panicked or failed to open, and must never be called again.
        const RETIRED = 1 << 4;
        /// C code owns the pair, and may point into, and write to, what is on its queues.
        const FOREIGN = 1 << 7;
    }
}

impl QueueIx {
    /// How many queues have an index that fits a byte.
    pub(super) const NARROW: usize = 128;

    pub(super) fn narrow(self) -> NonZeroU8 {
        NonZeroU8::MIN | self.0.get() as u8
    }

    pub(super) fn widen(index: NonZeroU8) -> Self {
        Self(index.into())
    }

    #[inline]
    pub(crate) fn pair(self) -> PairIx {
        PairIx((self.place() >> 1) as u32)
    }

    /// Where it is in [`State::queues`].
    #[inline]
    pub(super) fn place(self) -> usize {
        (self.0.get() >> 1) as usize
    }

    #[inline]
    pub(crate) fn side(self) -> Side {
        if self.place() & 1 == 0 {
            Side::Read
        } else {
            Side::Write
        }
    }

    #[inline]
    pub(crate) fn other(self) -> Self {
        self.pair().on(if self.side() == Side::Read {
            Side::Write
        } else {
            Side::Read
        })
    }
}

impl PairIx {
    #[inline]
    pub(crate) fn on(self, side: Side) -> QueueIx {
        QueueIx(NonZeroU32::MIN | self.0 << 2 | (side as u32) << 1)
    }

    #[inline]
    pub(crate) fn read(self) -> QueueIx {
        self.on(Side::Read)
    }

    #[inline]
    pub(crate) fn write(self) -> QueueIx {
        self.on(Side::Write)
    }

    pub(crate) fn both(self) -> [QueueIx; 2] {
        [self.read(), self.write()]
    }
}

impl Pair {
    pub(crate) fn extra(&mut self) -> &mut PairExtra {
        self.extra.get_or_insert_default()
    }
}

impl PairExtra {
    pub(crate) fn is_unused(&self) -> bool {
        matches!(
            self,
            Self {
                timers: 0,
                tag: 0,
                view: None,
                interruption: None,
                mux: None,
                member: None,
                address: None
            }
        )
    }
}

impl QueueState {
    pub(crate) fn new(own: QueueIx, stream: StreamIx, (high, low): (usize, usize)) -> Self {
        Self {
            next: None,
            prev: None,
            flow: own,
            stream,
            gate: Gate::empty(),
            work: Work::empty(),
            // A side is taken to have a service procedure until it declines one.
            flags: QueueFlags::HAS_SERVICE | QueueFlags::WANTS_MESSAGE,
            demand: Demand::Auto,
            list: PriorityList::default(),
            len: 0,
            band0: Band {
                high,
                low,
                ..Band::default()
            },
            deferred: MessageList::new(),
            held: (0, 0),
            end: None,
            waker: None,
            extra: None,
        }
    }

    pub(crate) fn extra(&mut self) -> &mut QueueExtra {
        self.extra.get_or_insert_default()
    }

    /// Whether nothing is queued or deferred.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.list.is_empty() && self.deferred.is_empty()
    }

    #[inline]
    pub(crate) fn band(&self, band: u8) -> Option<&Band> {
        match band.checked_sub(1) {
            None => Some(&self.band0),
            Some(index) => self.extra.as_ref()?.bands.get(usize::from(index)),
        }
    }

    /// Creates the band, and those below it, if need be (Q23).
    #[inline]
    pub(crate) fn band_mut(&mut self, band: u8) -> &mut Band {
        if band == 0 {
            &mut self.band0
        } else {
            self.upper_band_mut(usize::from(band))
        }
    }

    fn upper_band_mut(&mut self, band: usize) -> &mut Band {
        let fresh = Band {
            high: self.band0.high,
            low: self.band0.low,
            ..Band::default()
        };
        let bands = &mut self.extra().bands;
        if bands.len() < band {
            bands.resize(band, fresh);
        }
        &mut bands[band - 1]
    }

    /// The memory that the messages and the module pin.
    pub(crate) fn memory(&self) -> usize {
        self.bands().map(|band| band.memory).sum::<usize>() + self.held.1
    }

    pub(crate) fn top_band(&self) -> u8 {
        self.extra
            .as_ref()
            .map_or(0, |extra| extra.bands.len() as u8)
    }

    pub(crate) fn bands(&self) -> impl Iterator<Item = &Band> {
        (0..=self.top_band()).filter_map(|band| self.band(band))
    }
}

macro_rules! index {
    ($index:ty => $record:ty, |$state:ident, $ix:ident| $place:expr) => {
        impl Index<$index> for State {
            type Output = $record;

            #[inline]
            fn index(&self, $ix: $index) -> &$record {
                let $state = self;
                &$place
            }
        }

        impl IndexMut<$index> for State {
            #[inline]
            fn index_mut(&mut self, $ix: $index) -> &mut $record {
                let $state = self;
                &mut $place
            }
        }
    };
}

index!(StreamIx => StreamState, |state, s| state.streams[s.0 as usize]);
index!(PairIx => Pair, |state, p| state.pairs[p.0 as usize]);
index!(QueueIx => QueueState, |state, q| state.queues[q.place()]);
