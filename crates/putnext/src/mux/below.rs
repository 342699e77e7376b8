//! Looking at a stream that is linked below a multiplexor, and whose own calls therefore fail.

use std::time::Duration;

use crate::{Error, Queue, QueueId, Side, Stream};

/// No event tells that [output has been written](unwritten_below).
pub(crate) const LOOK_AGAIN: Duration = Duration::from_millis(10);

/// How much output waits in the stages below a multiplexor's queue on a linked stream.
pub(crate) fn unwritten_below(q: &mut Queue, lower: QueueId) -> usize {
    let (mut next, mut bytes) = (q.at(lower.on(Side::Write)).and_then(|at| at.next_id()), 0);
    // Beyond a pipe's foot is the other end's input, which has been written.
    while let Some(stage) = next
        .and_then(|id| q.at(id))
        .filter(|at| at.side() == Side::Write)
    {
        let waiting = stage.snapshot();
        bytes += waiting.bytes.max(waiting.messages) + waiting.deferred + waiting.held;
        next = stage.next_id();
    }
    bytes
}

/// How much input waits on a multiplexor's queue on a linked stream, and in the stages below it.
pub(crate) fn unread_below(q: &mut Queue, lower: QueueId) -> usize {
    let (mut next, mut bytes) = (Some(lower.on(Side::Write)), 0);
    while let Some(mut stage) = next
        .and_then(|id| q.at(id))
        .filter(|at| at.side() == Side::Write)
    {
        let waiting = stage.other().snapshot();
        bytes += waiting.bytes.max(waiting.messages) + waiting.held;
        next = stage.next_id();
    }
    bytes
}

/// Finds a stream's faults and warnings that have not been passed on yet.
#[derive(Default)]
pub(crate) struct FaultReader {
    named: usize,
    counted: u64,
    warnings: usize,
}

pub(crate) enum News {
    Faults(u64, Error),
    Warning(Error),
}

impl FaultReader {
    /// How often to look.
    pub(crate) const PERIOD: Duration = Duration::from_secs(1);

    pub(crate) fn read(&mut self, stream: &Stream) -> Vec<News> {
        let faults = stream.snapshot().faults;
        let warnings = faults.warnings().iter().skip(self.warnings).cloned();
        let named = faults.first().get(self.named..).unwrap_or_default();
        let unnamed = faults
            .count()
            .saturating_sub(self.counted + named.len() as u64);
        let mut news = Vec::from_iter(warnings.map(News::Warning));
        news.extend(named.iter().map(|fault| News::Faults(1, fault.clone())));
        if unnamed > 0 {
            news.push(News::Faults(
                unnamed,
                Error::damaged("one more like the first few"),
            ));
        }
        (self.named, self.counted) = (faults.first().len(), faults.count());
        self.warnings = faults.warnings().len();
        news
    }
}
