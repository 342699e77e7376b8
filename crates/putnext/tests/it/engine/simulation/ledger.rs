//! The records that one direction carries, and the account of them.
//!
//! A record is printable, and says how long it is, so it can be checked whether it arrives as a
//! message or in a stream of bytes. Order is kept within each *lane*: a band, or high priority.
//! An empty message cannot say which it is, so it is sent only in the first lane.

use std::collections::VecDeque;

/// The band of each lane but the last, which is of high priority.
pub(super) const BANDS: [u8; 3] = [0, 1, 9];
pub(super) const URGENT: usize = BANDS.len();
const HEADER: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Record {
    pub(super) lane: usize,
    /// It is the last under the present stack of framers.
    pub(super) is_marker: bool,
    number: usize,
    pub(super) len: usize,
}

/// An empty message.
pub(super) const EMPTY: Record = Record {
    lane: 0,
    is_marker: false,
    number: 0,
    len: 0,
};

#[derive(Default)]
pub(super) struct Ledger {
    /// What has been sent and has not arrived, and whether it may rightly be gone.
    lanes: [VecDeque<(Record, bool)>; URGENT + 1],
    made: usize,
    /// The bytes of the records that must arrive.
    due: usize,
    /// The start of a record, read as bytes.
    pub(super) partial: Vec<u8>,
}

impl Record {
    pub(super) fn bytes(self) -> impl Iterator<Item = u8> {
        let kind = self.lane * 2 + usize::from(self.is_marker);
        let header = [kind, self.number >> 6, self.number, self.len >> 6, self.len];
        let body = (HEADER..self.len).map(move |at| at + at / 64 + self.number);
        header
            .into_iter()
            .chain(body)
            .take(self.len)
            .map(|digit| b'0' + (digit % 64) as u8)
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let digits = bytes.first_chunk::<HEADER>()?;
        let [kind, a, b, c, d] = digits.map(|digit| usize::from(digit.wrapping_sub(b'0')));
        Some(Self {
            lane: kind / 2,
            is_marker: kind % 2 == 1,
            number: a << 6 | b,
            len: c << 6 | d,
        })
    }
}

impl Ledger {
    pub(super) fn make(&mut self, lane: usize, is_marker: bool, body: usize) -> Record {
        self.made += 1;
        Record {
            lane,
            is_marker,
            number: self.made,
            len: HEADER + body,
        }
    }

    pub(super) fn sent(&mut self, record: Record, must_arrive: bool) {
        self.lanes[record.lane].push_back((record, !must_arrive));
        self.due += if must_arrive { record.len } else { 0 };
    }

    /// A flush may take any record of `band` that is on its way, and no other.
    pub(super) fn flushed(&mut self, band: Option<u8>) {
        for (lane, records) in self.lanes.iter_mut().enumerate() {
            // Every lane is band 0 once it has been through a framer.
            if band.is_none_or(|band| band == 0 || BANDS.get(lane) == Some(&band)) {
                for (record, doomed) in records.iter_mut().filter(|(_, doomed)| !doomed) {
                    self.due -= record.len;
                    *doomed = true;
                }
            }
        }
    }

    /// Checks and removes the record at the start of `partial`, if it is all there.
    pub(super) fn take(&mut self) -> Option<Record> {
        let record = Record::parse(&self.partial)?;
        self.expect(record);
        let have = record.len.min(self.partial.len());
        assert!(
            record
                .bytes()
                .take(have)
                .eq(self.partial[..have].iter().copied()),
            "damaged"
        );
        (have == record.len).then(|| {
            self.remove(record);
            self.partial.drain(..have);
            record
        })
    }

    /// Checks and removes an empty message.
    pub(super) fn take_empty(&mut self) {
        self.expect(EMPTY);
        self.remove(EMPTY);
    }

    /// The bytes that should have arrived and have not.
    pub(super) fn missing(&self) -> usize {
        self.due.saturating_sub(self.partial.len())
    }

    /// Whether all that must arrive has, empty messages too.
    pub(super) fn is_settled(&self) -> bool {
        self.lanes.iter().flatten().all(|&(_, doomed)| doomed)
    }

    /// Checks that `record` is the next of its lane, but for those that may be gone.
    fn expect(&mut self, record: Record) {
        let lane = self.lanes.get_mut(record.lane).expect("garbage arrived");
        while lane
            .front()
            .is_some_and(|&(next, doomed)| doomed && next != record)
        {
            lane.pop_front();
        }
        assert_eq!(
            Some(record),
            lane.front().map(|&(next, _)| next),
            "out of order"
        );
    }

    fn remove(&mut self, record: Record) {
        if let Some((_, false)) = self.lanes[record.lane].pop_front() {
            self.due -= record.len;
        }
    }
}
