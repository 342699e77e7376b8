//! Noticing that nothing moves. Streams are sampled, so that data pays nothing for a time limit.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use putnext::{Snapshot, StageSnapshot, Stream};
use tokio::time::{Instant, sleep};

/// Samples in one time limit. A limit is overrun by at most the time between two.
const SAMPLES: u32 = 8;

/// Waits until nothing has moved in either direction for `time`.
pub(super) async fn standstill([a, b]: &[Stream; 2], time: Duration) {
    unchanged(time, || {
        let (a, b) = (a.snapshot(), b.snapshot());
        Some(fingerprint(&a, &b) ^ fingerprint(&b, &a).rotate_left(1))
    })
    .await;
}

/// Waits until, for `time`, nothing has come from `from` and nothing has been on its way to `to`.
pub(super) async fn silence(from: &Stream, to: &Stream, time: Duration) {
    unchanged(time, || {
        let (from, to) = (from.snapshot(), to.snapshot());
        let has_input = from.stages.iter().any(|stage| stage.read.messages > 0);
        let mut output = to.stages.iter().map(|stage| &stage.write);
        let has_output = output.any(|queue| queue.messages > 0 || queue.held > 0);
        (!has_input && !has_output).then(|| fingerprint(&from, &to))
    })
    .await;
}

/// If compressed data has ended `from`'s input, waits until more comes or the driver's input ends.
pub(super) async fn input_after_marker(from: &Stream) {
    let has_marker = |name: &str| matches!(name, "zlib" | "deflate");
    if !from.modules().iter().any(|name| has_marker(name)) {
        return;
    }
    let awaits_more = |pair: &[StageSnapshot]| {
        let (above, stage) = (&pair[0], &pair[1]);
        let is_open = !stage.read.ended && stage.read.bytes == 0;
        has_marker(&stage.name) && above.read.ended && is_open
    };
    let mut pause = Duration::from_millis(1);
    while from.snapshot().stages.windows(2).any(awaits_more) {
        sleep(pause).await;
        pause = (pause * 2).min(Duration::from_millis(100));
    }
}

async fn unchanged(time: Duration, sample: impl Fn() -> Option<u64>) {
    let period = (time / SAMPLES).clamp(Duration::from_millis(2), Duration::from_secs(5));
    let (mut last, mut since) = (sample(), Instant::now());
    loop {
        sleep(period).await;
        let now = sample();
        if now.is_none() || now != last {
            (last, since) = (now, Instant::now());
        } else if since.elapsed() >= time {
            return;
        }
    }
}

/// A number that changes when anything moves in one direction.
fn fingerprint(from: &Snapshot, to: &Snapshot) -> u64 {
    let mut hasher = DefaultHasher::new();
    from.received.hash(&mut hasher);
    let input = from.stages.iter().map(|stage| &stage.read);
    for queue in input.chain(to.stages.iter().map(|stage| &stage.write)) {
        (queue.messages, queue.bytes, queue.held, queue.faults).hash(&mut hasher);
    }
    hasher.finish()
}
