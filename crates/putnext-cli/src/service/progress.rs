//! The line that `--progress` keeps up to date.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::relay::Relay;
use crate::report;
use crate::report::format::{clock, rate, size};
use crate::view::Side;

const PERIOD: Duration = Duration::from_millis(250);
const WIDEST_BAR: usize = 40;

pub(crate) struct Progress {
    relay: Arc<Relay>,
    started: Instant,
}

impl Progress {
    pub(crate) fn new(relay: Arc<Relay>) -> Self {
        let started = Instant::now();
        Self { relay, started }
    }

    pub(crate) async fn keep_showing(&self) -> std::convert::Infallible {
        let (mut then, mut before, mut speed) = (self.started, 0, None);
        loop {
            tokio::time::sleep(PERIOD).await;
            let (now, read) = (Instant::now(), self.read());
            let total: u64 = read.iter().sum();
            let latest = total.saturating_sub(before) as f64 / (now - then).as_secs_f64();
            let smoothed = speed.map_or(latest, |old: f64| (3.0 * old + latest) / 4.0);
            report::show_progress(&self.line(read, smoothed));
            (then, before, speed) = (now, total, Some(smoothed));
        }
    }

    /// Leaves a last line, with the mean rate.
    pub(crate) fn finish(&self) {
        let read = self.read();
        let mean = read.iter().sum::<u64>() as f64 / self.started.elapsed().as_secs_f64();
        report::print(&(self.line(read, mean) + "\n"));
    }

    /// The bytes that each side's driver has read.
    fn read(&self) -> [u64; 2] {
        let sum = self.relay.ledger.totals().sum;
        Side::BOTH.map(|side| {
            let stack = sum.stack(side);
            let counted = stack.stages.first().map_or(0, |driver| driver.read.bytes);
            // A stack with no modules is not counted stage by stage.
            if counted > 0 { counted } else { stack.received }
        })
    }

    fn line(&self, read: [u64; 2], speed: f64) -> String {
        let relay = &self.relay;
        let sides: Vec<_> = relay.directions().collect();
        let amount = |&side: &Side| match sides.len() {
            1 => size(read[side as usize]),
            _ => format!("{} from {side}", size(read[side as usize])),
        };
        let amounts: Vec<_> = sides.iter().map(amount).collect();
        let elapsed = clock(self.started.elapsed().as_secs_f64());
        let mut line = format!("{}  {}  {elapsed}", amounts.join(", "), rate(speed));

        let columns = crate::system::terminal::columns().unwrap_or(80) - 1;
        let file = |&side: &Side| Some((read[side as usize], relay.profile(side).file_size?));
        if let Some((done, whole)) = sides.iter().find_map(file).filter(|_| !relay.serves_many) {
            let (done, tail) = (done.min(whole), "  [] 100%".len());
            let width = columns
                .saturating_sub(line.len().max(32) + tail)
                .min(WIDEST_BAR);
            let part = |of: usize| (of as u128 * u128::from(done) / u128::from(whole)) as usize;
            let bar = "#".repeat(part(width));
            line = format!("[{bar:-<width$}] {:3}%  {line}", part(100));
        }
        line.truncate(columns);
        line
    }
}
