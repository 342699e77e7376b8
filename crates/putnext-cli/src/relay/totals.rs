//! Figures summed over connections, and the table of `--stats`.

use super::{Relay, Side, lock};
use crate::format::{size, table};
use crate::report::count;
use crate::view::{self, Queue, Stack, Stage};

/// Every connection so far, as if they were one.
#[derive(Clone, Default)]
pub(super) struct Totals {
    connections: u64,
    pub sum: view::Connection,
}

impl Relay {
    /// The totals of the closed connections and the open ones.
    pub(super) fn totals(&self) -> Totals {
        let (mut totals, open) = {
            let open = self.open();
            let closed = self.closed.as_ref().map(|closed| lock(closed).clone());
            (closed.unwrap_or_default(), open.clone())
        };
        for connection in open.values() {
            totals.add(&view::Connection::of(connection));
        }
        totals
    }
}

impl Totals {
    pub(super) fn add(&mut self, connection: &view::Connection) {
        self.connections += 1;
        add_stack(&mut self.sum.left, &connection.left);
        add_stack(&mut self.sum.right, &connection.right);
    }

    /// A row for each queue, in the order in which data passes them.
    pub(super) fn table(&self, directions: impl Iterator<Item = Side>) -> String {
        let mut rows = Vec::new();
        for from in directions {
            for (i, step) in self.sum.path(from).into_iter().enumerate() {
                let direction = (i == 0).then(|| format!("{from} to {}", from.other()));
                rows.push([
                    direction.unwrap_or_default(),
                    step.side.to_string(),
                    step.name.into(),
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
        format!("{}{connections}\n", table(titles, 3, &rows))
    }
}

/// Stages are matched by name, in order, since `ctl` can give connections different stacks.
fn add_stack(sum: &mut Stack, stack: &Stack) {
    sum.received += stack.received;
    sum.sent += stack.sent;
    let mut at = 0;
    for stage in &stack.stages {
        match sum.stages[at..].iter().position(|s| s.name == stage.name) {
            Some(skipped) => at += skipped,
            None => sum.stages.insert(
                at,
                Stage {
                    name: stage.name.clone(),
                    ..Stage::default()
                },
            ),
        }
        add_queue(&mut sum.stages[at].read, &stage.read);
        add_queue(&mut sum.stages[at].write, &stage.write);
        at += 1;
    }
}

fn add_queue(sum: &mut Queue, queue: &Queue) {
    sum.messages += queue.messages;
    sum.bytes += queue.bytes;
    sum.faults += queue.faults;
    sum.peak = sum.peak.max(queue.peak);
    sum.seconds_full += queue.seconds_full;
}
