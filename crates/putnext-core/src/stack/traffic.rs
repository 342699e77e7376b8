//! Figures for those who watch a stream: traffic, faults and snapshots of queues.

use std::time::Instant;

use super::{Gate, Link, LinkFlags, Role, Stack};
use crate::store::Band;
use crate::vocabulary::{
    Error, Event, Message, PairIx, QueueIx, QueueSnapshot, StageSnapshot, Traffic,
};

#[derive(Default)]
pub(super) struct Tally {
    traffic: Traffic,
    full_since: Option<Instant>,
}

impl Gate {
    #[inline(always)]
    pub(super) fn only_counts_traffic(self) -> bool {
        (self - Self::COUNTED - Self::COUNTED_BEHIND).is_empty()
    }
}

impl Link {
    /// Whether a put here is a plain call, which may be counted.
    #[inline(always)]
    pub(crate) fn is_plain(&self) -> bool {
        self.gate.only_counts_traffic()
    }

    /// Whether `msg` is one block of data, and all that the gate asks for is that it be counted here,
    /// which is then done.
    #[inline(always)]
    pub(super) fn only_counts(&mut self, msg: &Message) -> bool {
        if self.gate != Gate::COUNTED || !msg.is_contiguous() || !msg.is_data() {
            return false;
        }
        let counted = (self.extra.as_mut()).map(|extra| extra.tally.traffic.add(1, msg.weight()));
        counted.is_some()
    }

    fn traffic(&mut self) -> Option<&mut Traffic> {
        (self.gate.contains(Gate::COUNTED)).then(|| &mut self.extra().tally.traffic)
    }
}

impl Stack {
    pub(super) fn start_counting(&mut self, q: QueueIx) {
        let stream = self.streams.get(self[q].stream.place());
        let is_counted = stream.is_some_and(|stream| stream.settings().count_traffic);
        self[q].gate.set(Gate::COUNTED, is_counted);
    }

    /// Nothing reaches the queue where a side's data starts, so that counts what leaves it. A head
    /// has those figures anyway.
    pub(super) fn count_behind(&mut self, q: QueueIx) {
        let is_source = |at: QueueIx| {
            self[at].flags.contains(LinkFlags::SOURCE) && self[at.pair()].role != Role::Head
        };
        let counts = self[q].gate.contains(Gate::COUNTED) && self[q].prev().is_some_and(is_source);
        self[q].gate.set(Gate::COUNTED_BEHIND, counts);
    }

    pub(super) fn count_arrival(&mut self, q: QueueIx, msg: &Message) {
        if self[q].gate.contains(Gate::COUNTED) && msg.kind().carries_data() {
            self.count_arrivals(q, 1, msg.weight());
        }
    }

    pub(crate) fn count_arrivals(&mut self, q: QueueIx, messages: usize, bytes: usize) {
        let behind = self[q]
            .prev()
            .filter(|_| self[q].gate.contains(Gate::COUNTED_BEHIND));
        for q in behind.into_iter().chain([q]) {
            self[q]
                .traffic()
                .into_iter()
                .for_each(|traffic| traffic.add(messages, bytes));
        }
    }

    /// Data that reaches a driver directly is never queued, so what that holds is its peak.
    pub(super) fn count_held(&mut self, q: QueueIx) {
        let held = self[q].store().held().bytes;
        self[q]
            .traffic()
            .into_iter()
            .for_each(|traffic| traffic.peak = traffic.peak.max(held));
    }

    /// For a message that a push takes back from the head, and that will reach it again.
    pub(super) fn move_count(&mut self, from: QueueIx, to: QueueIx, msg: &Message) {
        self[from]
            .traffic()
            .into_iter()
            .for_each(|traffic| traffic.uncount(msg));
        self[to]
            .traffic()
            .into_iter()
            .for_each(|traffic| traffic.count(msg));
    }

    /// What `q` holds has changed.
    #[inline]
    pub(super) fn note_fill(&mut self, q: QueueIx) {
        self.touch(q);
        if self[q].gate.contains(Gate::COUNTED) {
            self.record_fill(q);
        }
    }

    /// Brings the peak and the time spent full up to date.
    #[inline(never)]
    fn record_fill(&mut self, q: QueueIx) {
        let link = &mut self.links[q.place()];
        let is_full = !link.store().bands().all(Band::has_room);
        let bytes = link.store().bands().map(Band::bytes).sum();
        let Tally {
            traffic,
            full_since,
        } = &mut link.extra().tally;
        traffic.peak = traffic.peak.max(bytes);
        match full_since.take_if(|_| !is_full) {
            Some(since) => traffic.time_full += (self.clock)().saturating_duration_since(since),
            None if is_full => _ = full_since.get_or_insert_with(&self.clock),
            None => {}
        }
    }

    /// Counts a frame that was dropped at `q`.
    pub(crate) fn count_fault(&mut self, q: QueueIx, fault: &Error) {
        let s = self[q].stream;
        self[q].extra().faults += 1;
        self[s].faults_mut().record(q.side(), fault);
        self.tell(s, |_| Event::Fault(q.side(), fault.clone()));
    }

    pub(crate) fn stage_snapshot(&self, p: PairIx) -> StageSnapshot {
        let [read, write] = p.both().map(|q| self.queue_snapshot(q));
        StageSnapshot {
            name: self[p].name.to_string(),
            read,
            write,
        }
    }

    pub(crate) fn queue_snapshot(&self, q: QueueIx) -> QueueSnapshot {
        let (link, store) = (&self[q], self[q].store());
        let (high_water, low_water) = self.band0_marks(q);
        // At a head's write queue the end only waits to go down.
        let is_entry = self[q.pair()].role == Role::Head && link.flags.contains(LinkFlags::SOURCE);
        QueueSnapshot {
            messages: store.len(),
            bytes: store.bands().map(Band::bytes).sum(),
            deferred: store.deferred().iter().count(),
            held: store.held().bytes,
            memory: store.memory(),
            high_water,
            low_water,
            full: store.bands().any(Band::is_full),
            overrun: store.bands().any(Band::is_overrun),
            writer_waits: store.bands().any(Band::writer_waits),
            ended: link.end().is_some() && !(is_entry && link.has_passed_end()),
            failed: link.has_failed(),
            faults: link.extra.as_ref().map_or(0, |extra| extra.faults),
            traffic: (link.gate.contains(Gate::COUNTED)).then(|| self.traffic_of(q, is_entry)),
        }
    }

    fn traffic_of(&self, q: QueueIx, is_entry: bool) -> Traffic {
        let tally = self[q].extra.as_ref().map(|extra| &extra.tally);
        let mut traffic = tally.map(|tally| tally.traffic).unwrap_or_default();
        if let Some(since) = tally.and_then(|tally| tally.full_since) {
            traffic.time_full += self.now().saturating_duration_since(since);
        }
        if is_entry {
            (traffic.messages, traffic.bytes) = (self.stream(q).messages_sent, self.stream(q).sent);
        }
        traffic
    }
}
