//! Connections as `ctl`, `top` and `--stats` show them. This is the form of `ctl list --json`, so
//! fields may be added but not changed.

use std::fmt;

use putnext::{QueueSnapshot, Snapshot, StageSnapshot, Stream};
use serde::{Deserialize, Serialize};

/// One of the command's two stacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Side {
    Left,
    Right,
}

/// One of the relays of `serve`.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Relay {
    pub name: String,
    /// Where it listens, or why it does not.
    pub state: String,
    pub open: usize,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Connection {
    pub id: u64,
    /// The name of its relay, under `serve`.
    #[serde(default)]
    pub relay: Option<String>,
    pub peer: Option<String>,
    pub seconds: f64,
    /// It waits for its turn, so one of its stacks is not open yet.
    #[serde(default)]
    pub waiting: bool,
    pub left: Stack,
    pub right: Stack,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Stack {
    /// The names of the driver and modules, joined by `+`.
    pub stack: String,
    pub received: u64,
    pub sent: u64,
    pub faults: u64,
    /// From the driver up to the head, through any multiplexor.
    pub stages: Vec<Stage>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Stage {
    pub name: String,
    /// For a stage below a multiplexor, a number for the stream that its channels share.
    #[serde(default)]
    pub shared: Option<u64>,
    pub read: Queue,
    pub write: Queue,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub(crate) struct Queue {
    /// Bytes on the queue, and those that the module holds.
    pub queued: u64,
    pub hiwat: u64,
    pub memory: u64,
    pub full: bool,
    /// The stage before it found it full, and waits until it is down to its low-water mark.
    #[serde(default)]
    pub writer_waits: bool,
    pub ended: bool,
    pub failed: bool,
    pub messages: u64,
    pub bytes: u64,
    pub faults: u64,
    pub peak: u64,
    pub seconds_full: f64,
}

/// A queue, as one step on the way from one driver to the other.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step<'a> {
    pub side: Side,
    pub name: &'a str,
    pub is_shared: bool,
    pub queue: &'a Queue,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub(crate) fn other(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    pub(crate) fn name(self) -> &'static str {
        ["left", "right"][self as usize]
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Connection {
    pub(crate) fn stack(&self, side: Side) -> &Stack {
        [&self.left, &self.right][side as usize]
    }

    /// The queues that data from `side` passes, in order.
    pub(crate) fn path(&self, side: Side) -> Vec<Step<'_>> {
        let up = self.stack(side).stages.iter().map(|stage| Step {
            side,
            name: &stage.name,
            is_shared: stage.shared.is_some(),
            queue: &stage.read,
        });
        // A head has no write queue.
        let down = self.stack(side.other()).stages.iter().rev().skip(1);
        let down = down.map(|stage| Step {
            side: side.other(),
            name: &stage.name,
            is_shared: stage.shared.is_some(),
            queue: &stage.write,
        });
        up.chain(down).collect()
    }

    /// Bytes that wait in either direction.
    pub(crate) fn queued(&self) -> u64 {
        let stages = self.left.stages.iter().chain(&self.right.stages);
        stages.map(|s| s.read.queued + s.write.queued).sum()
    }
}

impl Step<'_> {
    /// Its name, with a star if channels share it.
    pub(crate) fn label(&self) -> String {
        format!("{}{}", self.name, if self.is_shared { "*" } else { "" })
    }
}

impl Stage {
    /// The stages of a stream without its head, after those of the streams below it.
    fn all_below_head(snapshot: &Snapshot, shared: Option<u64>) -> Vec<Self> {
        let below = snapshot.below.iter();
        let below = below.flat_map(|lower| Self::all_below_head(lower, lower.link));
        let own = snapshot.stages.iter().skip(1).rev();
        below.chain(own.map(|own| Self::of(own, shared))).collect()
    }

    fn of(stage: &StageSnapshot, shared: Option<u64>) -> Self {
        Self {
            name: stage.name.clone(),
            shared,
            read: Queue::of(&stage.read),
            write: Queue::of(&stage.write),
        }
    }
}

impl Stack {
    pub(crate) fn of(stream: &Stream) -> Self {
        let snapshot = stream.snapshot();
        let mut stages = Stage::all_below_head(&snapshot, None);
        // A multiplexor is both the top of one stream and the foot of the next.
        let streams = stages.chunk_by(|a, b| a.shared == b.shared).enumerate();
        let named = streams.flat_map(|(i, stream)| &stream[usize::from(i > 0)..]);
        let stack = Vec::from_iter(named.map(|stage| &*stage.name)).join("+");
        stages.extend(snapshot.stages.first().map(|head| Stage::of(head, None)));
        Self {
            stack,
            received: snapshot.received,
            sent: snapshot.sent,
            faults: snapshot.faults.count(),
            stages,
        }
    }
}

impl Queue {
    fn of(queue: &QueueSnapshot) -> Self {
        let traffic = queue.traffic.unwrap_or_default();
        Self {
            queued: (queue.bytes + queue.held) as u64,
            hiwat: queue.high_water as u64,
            memory: queue.memory as u64,
            full: queue.full || queue.overrun,
            writer_waits: queue.writer_waits,
            ended: queue.ended,
            failed: queue.failed,
            messages: traffic.messages,
            bytes: traffic.bytes,
            faults: queue.faults,
            peak: traffic.peak as u64,
            seconds_full: traffic.time_full.as_secs_f64(),
        }
    }
}
