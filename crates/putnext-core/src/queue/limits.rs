//! A queue's water marks, packet sizes and flags.

use super::Queue;
use crate::QueueSnapshot;
use crate::state::{BandFlags, QueueFlags, Work};

/// # Limits and state
impl Queue<'_> {
    /// The high and low water marks of a band.
    #[doc(alias = "strqget", alias = "q_hiwat", alias = "q_lowat")]
    pub fn water_marks(&mut self, band: u8) -> (usize, usize) {
        let counts = self.state[self.ix].band_mut(band);
        (counts.high, counts.low)
    }

    /// Sets a band's water marks. They apply from the next message added or removed (Q25).
    #[doc(alias = "strqset", alias = "QHIWAT", alias = "QLOWAT")]
    pub fn set_water_marks(&mut self, band: u8, high: usize, low: usize) {
        let counts = self.state[self.ix].band_mut(band);
        (counts.high, counts.low) = (high, low);
        self.state.touch(self.ix);
    }

    /// The least and the most data that this queue wants in one message.
    #[doc(alias = "strqget", alias = "q_minpsz", alias = "q_maxpsz")]
    pub fn packet_sizes(&self) -> (usize, Option<usize>) {
        self.state.packet_sizes(self.ix)
    }

    /// Sets the packet sizes. The head enforces those of the topmost write queue (H15).
    #[doc(
        alias = "strqset",
        alias = "QMINPSZ",
        alias = "QMAXPSZ",
        alias = "INFPSZ"
    )]
    pub fn set_packet_sizes(&mut self, min: usize, max: Option<usize>) {
        self.state[self.ix].extra().packet_sizes = (min, max);
        self.state.touch(self.ix);
    }

    /// Declares that this module makes a byte stream of what is written to it, so that a framer
    /// above may save time by joining several frames in one message.
    #[inline]
    pub fn ignore_boundaries(&mut self) {
        self.state[self.ix.pair().write()]
            .flags
            .insert(QueueFlags::TAKES_BYTES);
    }

    /// Declares that this stage keeps messages apart, as a framer or a datagram driver does, so
    /// that those above it must not cut them up. Call it in `open`.
    pub fn set_framed(&mut self) {
        self.state[self.ix.pair().write()]
            .flags
            .insert(QueueFlags::FRAMED);
    }

    /// Whether this stage, or one below it, [keeps messages apart](Self::set_framed). If not, the
    /// data here is a stream of bytes.
    pub fn is_framed(&self) -> bool {
        std::iter::successors(Some(self.ix.pair()), |&p| self.state.below(p))
            .map(|p| self.state[p.write()].flags)
            .take_while(|flags| !flags.contains(QueueFlags::TAKES_BYTES))
            .any(|flags| flags.contains(QueueFlags::FRAMED))
    }

    /// Declares that this driver cannot be written, so that modules above it send no end marker.
    /// Call it in `open`.
    pub fn set_read_only(&mut self) {
        self.state[self.ix.pair().write()]
            .flags
            .insert(QueueFlags::READ_ONLY);
    }

    /// Whether the stream's driver [cannot be written](Self::set_read_only).
    pub fn is_read_only(&self) -> bool {
        std::iter::successors(Some(self.ix.pair()), |&p| self.state.below(p))
            .any(|p| self.state[p.write()].flags.contains(QueueFlags::READ_ONLY))
    }

    /// Declares that the last `bytes` of output only take leave of the peer, as TLS's close_notify
    /// does. A driver does not count it as a loss if the peer answers and goes without them (G10).
    pub fn add_farewell(&mut self, bytes: usize) {
        let s = self.state.stream_of(self.ix);
        let farewell = &mut self.state[s].extra().farewell;
        *farewell = farewell.saturating_add(bytes);
    }

    /// All that the stream's modules have [declared](Self::add_farewell) to be a farewell.
    pub fn farewell(&self) -> usize {
        let extra = &self.state[self.state.stream_of(self.ix)].extra;
        extra.as_ref().map_or(0, |extra| extra.farewell)
    }

    /// The stream's limit on one message or frame.
    pub fn max_message(&self) -> usize {
        self.state[self.state.stream_of(self.ix)]
            .options
            .0
            .max_message
    }

    /// The bytes queued in a band. High-priority messages count in band 0 (Q26).
    #[doc(alias = "strqget", alias = "q_count", alias = "QCOUNT")]
    pub fn bytes(&self, band: u8) -> usize {
        self.state[self.ix]
            .band(band)
            .map_or(0, |counts| counts.bytes)
    }

    /// Whether a band has reached its high-water mark (Q27, Q28).
    #[doc(alias = "QFULL", alias = "QB_FULL")]
    pub fn is_full(&self, band: u8) -> bool {
        self.band_has(band, BandFlags::FULL)
    }

    /// Whether a writer found a band full and has not yet been woken (Q29).
    #[doc(alias = "QWANTW", alias = "QB_WANTW")]
    pub fn writer_waits(&self, band: u8) -> bool {
        self.band_has(band, BandFlags::WRITER_WAITS)
    }

    /// Whether room ahead in this band is why the service procedure was scheduled (Q32).
    #[doc(alias = "QBACK", alias = "QB_BACK")]
    #[doc(hidden)]
    pub fn was_back_enabled(&self, band: u8) -> bool {
        self.band_has(band, BandFlags::BACK)
    }

    /// Whether the last [`get`](Self::get) found nothing (Q34).
    #[doc(alias = "QWANTR")]
    #[doc(hidden)]
    pub fn wants_message(&self) -> bool {
        self.state[self.ix]
            .flags
            .contains(QueueFlags::WANTS_MESSAGE)
    }

    /// Whether the service procedure is scheduled.
    #[doc(alias = "QENAB")]
    pub fn is_enabled(&self) -> bool {
        self.state[self.ix].work.contains(Work::SERVICE)
    }

    /// See [`set_auto_enable`](Self::set_auto_enable).
    #[doc(alias = "canenable", alias = "QNOENB")]
    pub fn auto_enables(&self) -> bool {
        !self.state[self.ix].flags.contains(QueueFlags::NO_ENABLE)
    }

    /// This queue's figures, summed over its bands.
    #[doc(alias = "q_flag", alias = "QFLAG")]
    pub fn snapshot(&self) -> QueueSnapshot {
        self.state.queue_snapshot(self.ix)
    }
}
