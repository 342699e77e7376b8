//! What `top` makes of two listings in a row.

use crate::control::Listing;
use crate::view::Side;
use crate::view::{Connection, Step};

#[derive(Default)]
pub(super) struct Model {
    pub title: String,
    pub now: Listing,
    before: Listing,
    /// The connection that the user has moved to.
    pub chosen: Option<u64>,
    /// The one shown otherwise.
    suggested: Option<u64>,
    /// The relay has stopped answering.
    pub is_stale: bool,
}

/// One direction of a connection.
pub(super) struct Flow<'a> {
    pub gauges: Vec<Gauge<'a>>,
    /// The gauge of the stage that is holding the others up.
    pub culprit: Option<usize>,
}

pub(super) struct Gauge<'a> {
    pub step: Step<'a>,
    /// Bytes a second that reach the queue.
    pub rate: f64,
    /// It takes no more just now, or has been full for most of the time since the last look.
    pub is_full: bool,
}

impl Model {
    pub(super) fn new(title: String) -> Self {
        Self {
            title,
            ..Self::default()
        }
    }

    pub(super) fn update(&mut self, listing: Listing) {
        self.before = std::mem::replace(&mut self.now, listing);
        self.is_stale = false;
        self.chosen = self.chosen.filter(|&id| self.index_of(id).is_some());
        // It stays on a connection that is held up, so that the picture does not jump about.
        let rank = |c: &&Connection| (self.culprit(c).is_none(), Some(c.id) != self.suggested);
        self.suggested = self.now.connections.iter().min_by_key(rank).map(|c| c.id);
    }

    /// The place in the listing of the connection to draw.
    pub(super) fn selected(&self) -> Option<usize> {
        self.index_of(self.chosen.or(self.suggested)?)
    }

    pub(super) fn step(&mut self, by: isize) {
        let next = self.selected().and_then(|at| at.checked_add_signed(by));
        let next = next.and_then(|at| self.now.connections.get(at));
        self.chosen = next.map(|c| c.id).or(self.chosen);
    }

    pub(super) fn flow<'a>(&self, connection: &'a Connection, from: Side) -> Flow<'a> {
        let is_same = |old: &&Connection| {
            (old.id, &old.left.stack, &old.right.stack)
                == (
                    connection.id,
                    &connection.left.stack,
                    &connection.right.stack,
                )
        };
        let old = self.before.connections.iter().find(is_same);
        let seconds = old.map_or(0.0, |old| connection.seconds - old.seconds);
        let old = old.filter(|_| seconds > 0.0).map(|old| old.path(from));
        let gauge = |(i, step): (usize, Step<'a>)| {
            let old = old.as_ref().and_then(|path| path.get(i));
            let (rate, share_full) = old.map_or((0.0, 0.0), |old| {
                let bytes = step.queue.bytes.saturating_sub(old.queue.bytes);
                let full = step.queue.seconds_full - old.queue.seconds_full;
                (bytes as f64 / seconds, full / seconds)
            });
            let holds_up = step.queue.full || step.queue.writer_waits || share_full > 0.5;
            let is_full = holds_up && !step.queue.failed;
            Gauge {
                step,
                rate,
                is_full,
            }
        };
        let gauges: Vec<_> = connection
            .path(from)
            .into_iter()
            .enumerate()
            .map(gauge)
            .collect();
        // Queues fill backwards from the obstacle, so it is the last that is full.
        let culprit = gauges.iter().rposition(|gauge| gauge.is_full);
        Flow { gauges, culprit }
    }

    /// The stage that is holding up either direction.
    pub(super) fn culprit<'a>(&self, connection: &'a Connection) -> Option<Step<'a>> {
        Side::BOTH.into_iter().find_map(|from| {
            let flow = self.flow(connection, from);
            Some(flow.gauges[flow.culprit?].step)
        })
    }

    fn index_of(&self, id: u64) -> Option<usize> {
        self.now.connections.iter().position(|c| c.id == id)
    }
}

impl Flow<'_> {
    /// Bytes a second that reach the far driver.
    pub(super) fn rate(&self) -> f64 {
        self.gauges.last().map_or(0.0, |gauge| gauge.rate)
    }
}
