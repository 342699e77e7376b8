//! What one queue holds: messages in order of priority, and the counts that flow control reads.
//!
//! A store knows nothing of other queues. Whatever adds or takes a message gives back the
//! [`Difference`] that it made, and the stack acts on that (Q21-Q28).

use putnext_msg::PriorityList;

use crate::vocabulary::{Message, MessageId, MessageList, Usage};

pub(crate) struct Store {
    list: PriorityList,
    len: usize,
    /// Messages that came while the module could not be called. They count only as memory.
    deferred: MessageList,
    band0: Band,
    /// Bands from 1 up.
    upper_bands: Vec<Band>,
    held: Held,
}

/// What a module keeps outside its queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Held {
    /// Taken, and not yet passed on.
    pub bytes: usize,
    pub memory: usize,
}

/// What adding or taking one message changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Difference {
    pub band: u8,
    pub memory: usize,
    /// The band has become overrun, or has recovered.
    pub overrun_changed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Band {
    bytes: usize,
    blocks: usize,
    /// What queued and deferred messages pin, which may be far more than their bytes.
    memory: usize,
    high: usize,
    low: usize,
    is_full: bool,
    /// It pins so much memory that all behind it must stop, and not only its neighbour (G5).
    is_overrun: bool,
    writer_waits: bool,
}

impl Store {
    pub(crate) const fn new(marks: (usize, usize)) -> Self {
        Self {
            list: PriorityList::new(),
            len: 0,
            deferred: MessageList::new(),
            band0: Band::new(marks),
            upper_bands: Vec::new(),
            held: Held {
                bytes: 0,
                memory: 0,
            },
        }
    }

    /// Whether a new one with these marks would do as well.
    pub(crate) fn is_like_new(&self, marks: (usize, usize)) -> bool {
        self.is_idle()
            && self.held == Held::default()
            && self.upper_bands.is_empty()
            && self.band0 == Band::new(marks)
    }

    /// Adds a message behind its equals.
    #[inline]
    pub(crate) fn put(&mut self, msg: Message) -> Difference {
        let difference = self.add(band_of(&msg), msg.usage());
        self.list.push_back(msg);
        difference
    }

    /// Adds a message in front of its equals.
    #[inline]
    pub(crate) fn put_back(&mut self, msg: Message) -> Difference {
        let difference = self.add(band_of(&msg), msg.usage());
        self.list.push_front(msg);
        difference
    }

    /// Adds a message ahead of another, unless that would put priorities out of order.
    pub(crate) fn insert(
        &mut self,
        before: Option<MessageId>,
        msg: Message,
    ) -> Result<Difference, Message> {
        let (band, usage) = (band_of(&msg), msg.usage());
        self.list.insert_before(before, msg)?;
        Ok(self.add(band, usage))
    }

    #[inline]
    pub(crate) fn get(&mut self) -> Option<(Message, Difference)> {
        self.list.pop_front().map(|msg| self.uncount(msg))
    }

    pub(crate) fn remove(&mut self, id: MessageId) -> Option<(Message, Difference)> {
        self.list.remove(id).map(|msg| self.uncount(msg))
    }

    pub(crate) fn defer(&mut self, msg: Message) -> Difference {
        let difference = self.charge(band_of(&msg), msg.usage().memory);
        self.deferred.push_back(msg);
        difference
    }

    pub(crate) fn take_deferred(&mut self) -> Option<(Message, Difference)> {
        let msg = self.deferred.pop_front()?;
        let difference = self.refund(band_of(&msg), msg.usage().memory);
        Some((msg, difference))
    }

    /// Gives what was held before.
    #[inline]
    pub(crate) fn set_held(&mut self, held: Held) -> Held {
        std::mem::replace(&mut self.held, held)
    }

    /// The list itself, for moving messages about without changing any count.
    pub(crate) fn uncounted_list(&mut self) -> &mut PriorityList {
        &mut self.list
    }

    /// Creates the band, and those below it, with band 0's marks if need be (Q23).
    #[inline]
    pub(crate) fn band_mut(&mut self, band: u8) -> &mut Band {
        let Some(index) = usize::from(band).checked_sub(1) else {
            return &mut self.band0;
        };
        if self.upper_bands.len() <= index {
            self.upper_bands
                .resize(index + 1, Band::new(self.band0.marks()));
        }
        &mut self.upper_bands[index]
    }

    #[inline]
    pub(crate) fn band(&self, band: u8) -> Option<&Band> {
        match usize::from(band).checked_sub(1) {
            None => Some(&self.band0),
            Some(index) => self.upper_bands.get(index),
        }
    }

    pub(crate) fn bands(&self) -> impl Iterator<Item = &Band> {
        [&self.band0].into_iter().chain(&self.upper_bands)
    }

    pub(crate) fn top_band(&self) -> u8 {
        self.upper_bands.len() as u8
    }

    #[inline]
    pub(crate) fn list(&self) -> &PriorityList {
        &self.list
    }

    pub(crate) fn deferred(&self) -> &MessageList {
        &self.deferred
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn held(&self) -> Held {
        self.held
    }

    /// Whether nothing is queued or deferred.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.list.is_empty() && self.deferred.is_empty()
    }

    /// The memory that queued and deferred messages pin.
    pub(crate) fn message_memory(&self) -> usize {
        self.bands().map(|band| band.memory).sum()
    }

    /// That, and what the module holds.
    pub(crate) fn memory(&self) -> usize {
        self.message_memory() + self.held.memory
    }

    #[inline]
    fn add(&mut self, band: u8, usage: Usage) -> Difference {
        self.len += 1;
        let counts = self.band_mut(band);
        counts.bytes += usage.weight;
        counts.blocks += usage.blocks;
        counts.is_full |= counts.level() >= counts.high;
        self.charge(band, usage.memory)
    }

    /// C modules edit messages while they are queued, so what is taken may not match what was
    /// added. The counts stop at zero, and are reset when the band is empty.
    #[inline]
    fn uncount(&mut self, msg: Message) -> (Message, Difference) {
        let (band, usage) = (msg.band(), msg.usage());
        self.len -= 1;
        let counts = self.band_mut(band);
        counts.blocks = counts.blocks.saturating_sub(usage.blocks);
        counts.bytes = match counts.blocks {
            0 => 0,
            _ => counts.bytes.saturating_sub(usage.weight),
        };
        counts.is_full &= counts.blocks > 0 && counts.level() >= counts.high;
        (msg, self.refund(band, usage.memory))
    }

    #[inline]
    fn charge(&mut self, band: u8, memory: usize) -> Difference {
        let counts = self.band_mut(band);
        counts.memory += memory;
        let overrun_changed = !counts.is_overrun && counts.memory > counts.memory_limit();
        counts.is_overrun |= overrun_changed;
        Difference {
            band,
            memory,
            overrun_changed,
        }
    }

    #[inline]
    fn refund(&mut self, band: u8, memory: usize) -> Difference {
        let is_idle = self.is_idle();
        let counts = self.band_mut(band);
        let memory = match is_idle && counts.blocks == 0 {
            true => counts.memory,
            false => memory.min(counts.memory),
        };
        counts.memory -= memory;
        let overrun_changed = counts.is_overrun && counts.memory <= counts.memory_limit() / 2;
        counts.is_overrun &= !overrun_changed;
        Difference {
            band,
            memory,
            overrun_changed,
        }
    }
}

impl Band {
    const fn new((high, low): (usize, usize)) -> Self {
        Self {
            bytes: 0,
            blocks: 0,
            memory: 0,
            high,
            low,
            is_full: false,
            is_overrun: false,
            writer_waits: false,
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn marks(&self) -> (usize, usize) {
        (self.high, self.low)
    }

    /// They apply from the next message added or taken (Q25).
    pub(crate) fn set_marks(&mut self, marks: (usize, usize)) {
        (self.high, self.low) = marks;
    }

    pub(crate) fn is_full(&self) -> bool {
        self.is_full
    }

    /// It stays so until the next message is taken.
    pub(crate) fn set_full(&mut self) {
        self.is_full = true;
    }

    pub(crate) fn is_overrun(&self) -> bool {
        self.is_overrun
    }

    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        !self.is_full && !self.is_overrun
    }

    pub(crate) fn writer_waits(&self) -> bool {
        self.writer_waits
    }

    pub(crate) fn set_writer_waits(&mut self) {
        self.writer_waits = true;
    }

    /// Whether a writer waits and the band is now low, which ends that wait (Q31).
    #[inline]
    pub(crate) fn release_writer(&mut self) -> bool {
        let releases =
            self.writer_waits && !self.is_overrun && (self.low == 0 || self.level() < self.low);
        self.writer_waits &= !releases;
        releases
    }

    /// Blocks count too, so that empty messages fill a queue (Q27).
    #[inline]
    fn level(&self) -> usize {
        self.bytes.max(self.blocks)
    }

    /// The constant keeps headers and rounding from overrunning a band with a tiny mark.
    #[inline]
    fn memory_limit(&self) -> usize {
        self.high.saturating_mul(4).saturating_add(64 * 1024)
    }
}

/// High-priority messages count in band 0 (Q22, Q26).
#[inline]
fn band_of(msg: &Message) -> u8 {
    if msg.is_high_priority() {
        0
    } else {
        msg.band()
    }
}

#[cfg(test)]
mod tests;
