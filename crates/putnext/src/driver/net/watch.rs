//! Looking at a socket now and then, for what no event tells of.
//!
//! The system reports room for output only once a third of its buffer is free, says nothing of
//! acknowledgements, and has no one to tell of a lost peer while nobody reads or writes.

use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use crate::{Queue, Side, TimerId};

/// The pause between looks is a quarter of the time since the last change, within these bounds.
const PAUSE: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(2);

/// It exists only while there is something to look for, so an idle socket has no timer.
#[derive(Debug)]
pub(super) struct Watch {
    pub timer: TimerId,
    changed_at: Instant,
    /// Output that the peer had not acknowledged at the last look, if nothing was written since.
    pub unacked: usize,
    /// When the peer was first seen to have closed its end of a Unix socket.
    pub hung_up_at: Option<Instant>,
}

impl Watch {
    pub(super) fn start(q: &mut Queue) -> Box<Self> {
        Box::new(Self {
            timer: q.on(Side::Write).set_timer(*PAUSE.start()),
            changed_at: q.now(),
            unacked: 0,
            hung_up_at: None,
        })
    }

    pub(super) fn look_again(&mut self, q: &mut Queue, has_changed: bool) {
        let now = q.now();
        if has_changed {
            self.changed_at = now;
        }
        self.timer = q.set_timer(pause_after(now - self.changed_at));
    }
}

/// The pause before the next look at a socket that has not changed for this long.
pub(super) fn pause_after(unchanged: Duration) -> Duration {
    (unchanged / 4).clamp(*PAUSE.start(), *PAUSE.end())
}
