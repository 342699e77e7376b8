//! Figures summed over connections, and the table of `--stats`.

use std::collections::BTreeMap;

use super::side::Side;
use crate::report::count;
use crate::report::format::{size, table};
use crate::view::{self, Queue, Stack, Stage};

/// Every connection so far, as if they were one.
#[derive(Clone, Default)]
pub(crate) struct Totals {
    pub connections: u64,
    pub sum: view::Connection,
    /// For each stage that channels share, by its link and its place: what has been added for it,
    /// and how many connections there were then.
    shared: BTreeMap<(u64, usize), (Stage, u64)>,
}

/// A shared stage may be forgotten once this many connections have ended elsewhere.
const REMEMBERED: usize = 4096;

impl Totals {
    pub(super) fn add(&mut self, connection: &view::Connection) {
        self.connections += 1;
        let [left, right] = Side::BOTH.map(|side| self.news(connection.stack(side)));
        add_stack(&mut self.sum.left, &left);
        add_stack(&mut self.sum.right, &right);
        if self.connections.is_multiple_of(REMEMBERED as u64) && self.shared.len() > REMEMBERED {
            let oldest = self.connections - REMEMBERED as u64;
            self.shared.retain(|_, (_, seen)| *seen > oldest);
        }
    }

    /// Adds one that is over, and so has nothing waiting any longer.
    pub(super) fn add_closed(&mut self, mut connection: view::Connection) {
        for stage in (connection.left.stages.iter_mut()).chain(&mut connection.right.stages) {
            (stage.read.queued, stage.write.queued) = (0, 0);
        }
        self.add(&connection);
    }

    /// Leaves out what other channels have already added for the stages that they share.
    fn news(&mut self, stack: &Stack) -> Stack {
        let mut stack = stack.clone();
        for (place, stage) in stack.stages.iter_mut().enumerate() {
            if let Some(link) = stage.shared {
                let (added, seen) = self.shared.entry((link, place)).or_default();
                take_new(&mut stage.read, &mut added.read);
                take_new(&mut stage.write, &mut added.write);
                *seen = self.connections;
            }
        }
        stack
    }

    /// A row for each queue, in the order in which data passes them.
    pub(crate) fn table(&self, directions: impl Iterator<Item = Side>) -> String {
        let mut rows = Vec::new();
        for from in directions {
            for (i, step) in self.sum.path(from).into_iter().enumerate() {
                let direction = (i == 0).then(|| format!("{from} to {}", from.other()));
                rows.push([
                    direction.unwrap_or_default(),
                    step.side.to_string(),
                    step.label(),
                    step.queue.messages.to_string(),
                    step.queue.bytes.to_string(),
                    step.queue.faults.to_string(),
                    size(step.queue.peak),
                    format!("{:.2}s", step.queue.seconds_full),
                ]);
            }
        }
        let titles = [
            "direction",
            "side",
            "stage",
            "messages",
            "bytes",
            "faults",
            "peak fill",
            "time full",
        ];
        let connections = count(self.connections, "connection");
        let note = match self.shared.is_empty() {
            true => "",
            false => "; * is shared by channels",
        };
        format!("{}{connections}{note}\n", table(titles, 3, &rows))
    }
}

/// Stages are matched by name, in order, since `ctl` can give connections different stacks.
fn add_stack(sum: &mut Stack, stack: &Stack) {
    sum.received += stack.received;
    sum.sent += stack.sent;
    let mut at = 0;
    for stage in &stack.stages {
        let is_same =
            |s: &Stage| s.name == stage.name && s.shared.is_some() == stage.shared.is_some();
        match sum.stages[at..].iter().position(is_same) {
            Some(skipped) => at += skipped,
            None => sum.stages.insert(
                at,
                Stage {
                    name: stage.name.clone(),
                    shared: stage.shared,
                    ..Stage::default()
                },
            ),
        }
        add_queue(&mut sum.stages[at].read, &stage.read);
        add_queue(&mut sum.stages[at].write, &stage.write);
        at += 1;
    }
}

/// Reduces `queue` to what is not yet in `added`, and puts that there.
fn take_new(queue: &mut Queue, added: &mut Queue) {
    queue.messages = queue.messages.saturating_sub(added.messages);
    queue.bytes = queue.bytes.saturating_sub(added.bytes);
    queue.queued = queue.queued.saturating_sub(added.queued);
    queue.faults = queue.faults.saturating_sub(added.faults);
    queue.seconds_full = (queue.seconds_full - added.seconds_full).max(0.0);
    add_queue(added, queue);
}

fn add_queue(sum: &mut Queue, queue: &Queue) {
    sum.messages += queue.messages;
    sum.bytes += queue.bytes;
    sum.queued += queue.queued;
    sum.faults += queue.faults;
    sum.peak = sum.peak.max(queue.peak);
    sum.seconds_full += queue.seconds_full;
}
