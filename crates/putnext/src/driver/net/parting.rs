//! When a socket can be let go.
//!
//! Closing a socket while its peer is still sending draws a reset, which throws away output that
//! has not arrived, and fails the peer's writes before it has read the rest. So the socket is kept
//! until its output is acknowledged, and the peer has ended or fallen silent.

use std::task::Poll;
use std::time::{Duration, Instant};

use super::watch;
use crate::{Queue, TimerId};

/// A peer that never falls silent is given this many times the linger.
const PATIENCE: u32 = 5;
/// No event tells of an acknowledgement, so it is looked for at growing intervals. After these,
/// they grow only while nothing changes.
const PAUSE: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct Parting {
    /// Bytes that the peer had not acknowledged at the last look, if the system can tell.
    pub unacked: Option<usize>,
    next_look: Instant,
    pause: Duration,
    changed_at: Instant,
    delivered_at: Option<Instant>,
    heard_at: Instant,
    timer: Option<TimerId>,
}

impl Parting {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            unacked: None,
            next_look: now,
            pause: *PAUSE.start(),
            changed_at: now,
            delivered_at: None,
            heard_at: now,
            timer: None,
        }
    }

    /// Is ready once `look` finds nothing unacknowledged, and nothing has been `heard` for `linger`.
    /// A look that cannot tell is no proof of delivery.
    pub(super) fn poll(
        &mut self,
        q: &mut Queue,
        heard: bool,
        linger: Duration,
        look: impl FnOnce() -> Option<usize>,
    ) -> Poll<()> {
        let now = q.now();
        if heard {
            self.heard_at = now;
        }
        if self.delivered_at.is_none() && now >= self.next_look {
            if std::mem::replace(&mut self.unacked, look()) != self.unacked {
                self.changed_at = now;
            }
            self.next_look = match self.pause < *PAUSE.end() {
                true => now + self.pause,
                false => now + watch::pause_after(now - self.changed_at),
            };
            self.pause = (self.pause * 2).min(*PAUSE.end());
            if self.unacked == Some(0) {
                self.delivered_at = Some(now);
            }
        }
        let wait = match self.delivered_at {
            None => self.next_look - now,
            Some(at) => {
                let patience = linger.saturating_mul(PATIENCE).saturating_sub(now - at);
                let silence = linger.saturating_sub(now - self.heard_at.max(at));
                patience.min(silence).min(*PAUSE.end())
            }
        };
        self.timer.take().map(|timer| q.cancel_timer(timer));
        if wait.is_zero() {
            return Poll::Ready(());
        }
        self.timer = Some(q.set_timer(wait));
        Poll::Pending
    }
}
