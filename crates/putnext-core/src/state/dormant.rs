//! Keeping an idle relay small.
//!
//! A relay may have thousands of engines, nearly all waiting, and most of an engine is its table
//! of queues. So between calls an engine of two spliced streams keeps only what its empty queues
//! need to remember, and hands the table to the next engine that this thread runs.

use std::cell::Cell;
use std::collections::VecDeque;
use std::mem;
use std::num::NonZeroU8;
use std::sync::Arc;

use super::{Band, Gate, QueueExtra, QueueFlags, QueueIx, QueueState, State, StreamIx};
use crate::Demand;
use crate::inbox::{Post, QueueWaker};

/// An empty queue, in an engine so small that each index fits a byte.
pub(super) struct DormantQueue {
    next: Option<NonZeroU8>,
    prev: Option<NonZeroU8>,
    flow: NonZeroU8,
    stream: u8,
    gate: Gate,
    flags: QueueFlags,
    demand: Demand,
    waker: Option<Arc<QueueWaker>>,
    extra: Option<Box<QueueExtra>>,
}

/// Empty vectors, passed from engine to engine so that waking one allocates nothing.
type Spares = (Vec<QueueState>, VecDeque<QueueIx>, Vec<Post>);

thread_local! {
    static SPARES: Cell<Spares> = Cell::default();
}

impl State {
    /// Must be called before anything looks at a queue.
    #[inline]
    pub(crate) fn awaken(&mut self) {
        self.last_pulled = None;
        if self.is_dormant() {
            self.unpack();
        }
    }

    /// May be called once nothing more will look at a queue.
    #[inline]
    pub(crate) fn doze(&mut self) {
        if self.may_doze && self.ready.is_empty() {
            self.pack();
        }
    }

    #[inline]
    pub(crate) fn is_dormant(&self) -> bool {
        !self.dormant.is_empty()
    }

    #[inline(never)]
    fn pack(&mut self) {
        self.may_doze = matches!(&*self.streams, [a, b] if a.splice_to.and(b.splice_to).is_some())
            && self.queues.len() <= QueueIx::NARROW;
        if !self.may_doze || !self.queues.iter().all(can_be_packed) {
            return;
        }
        self.release_timers();
        self.dormant.reserve_exact(self.queues.len());
        let packed = self.queues.drain(..).map(|mut queue| {
            let marks = (queue.band0.high, queue.band0.low);
            if marks != self.streams[queue.stream.0 as usize].options.0.marks {
                queue.extra().dormant_marks = Some(marks);
            }
            DormantQueue {
                next: queue.next.map(QueueIx::narrow),
                prev: queue.prev.map(QueueIx::narrow),
                flow: queue.flow.narrow(),
                stream: queue.stream.0 as u8,
                gate: queue.gate,
                flags: queue.flags,
                demand: queue.demand,
                waker: queue.waker,
                extra: queue.extra,
            }
        });
        self.dormant.extend(packed);
        if self.errands.is_empty() {
            self.errands = Vec::new();
        }
        let spares = (
            mem::take(&mut self.queues),
            mem::take(&mut self.ready),
            mem::take(&mut self.spare_posts),
        );
        _ = SPARES.try_with(|slot| slot.set(spares));
    }

    #[inline(never)]
    fn unpack(&mut self) {
        let spares = SPARES.try_with(Cell::take).unwrap_or_default();
        (self.queues, self.ready, self.spare_posts) = spares;
        // Every field is named, so that a new one cannot be forgotten.
        let unpacked = self.dormant.drain(..).map(|mut queue| QueueState {
            next: queue.next.map(QueueIx::widen),
            prev: queue.prev.map(QueueIx::widen),
            flow: QueueIx::widen(queue.flow),
            stream: StreamIx(queue.stream.into()),
            gate: queue.gate,
            work: Default::default(),
            flags: queue.flags,
            demand: queue.demand,
            list: Default::default(),
            len: 0,
            band0: {
                let usual = self.streams[usize::from(queue.stream)].options.0.marks;
                let own = (queue.extra.as_mut()).and_then(|extra| extra.dormant_marks.take());
                let (high, low) = own.unwrap_or(usual);
                Band {
                    high,
                    low,
                    ..Band::default()
                }
            },
            deferred: Default::default(),
            held: (0, 0),
            end: None,
            waker: queue.waker,
            extra: queue.extra,
        });
        self.queues.extend(unpacked);
    }
}

fn can_be_packed(queue: &QueueState) -> bool {
    let band = &queue.band0;
    queue.is_idle()
        && queue.work.is_empty()
        && queue.held == (0, 0)
        && queue.end.is_none()
        && queue.stream.0 < 2
        && band.flags.is_empty()
        && (band.bytes, band.memory, band.blocks) == (0, 0, 0)
}
