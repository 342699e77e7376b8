//! A module with timers and flow control: acknowledgement and retransmission over `cobs` and `crc`.
//!
//! This sends a thousand messages down a line that drops, corrupts, splits and delays them. It runs
//! on the test bench's clock, so the retries take no real time.

mod module;

use futures_util::future::try_join;
use module::Reliable;
use putnext::modules::{Cobs, Crc, Fault};
use putnext::testing::Sim;
use putnext::{Result, Stream};

const MESSAGES: usize = 1000;

fn main() -> Result<()> {
    let sim = Sim::new();
    let (near, far) = sim.pipe();
    let delay = std::time::Duration::from_millis(20);
    let line = Fault::new()
        .drop(0.05)
        .corrupt(0.05)
        .split(0.3)
        .delay(delay);
    sim.block_on(async {
        near.push(line).await?;
        for stream in [&near, &far] {
            stream.push(Cobs::new()).await?;
            stream.push(Crc::new()).await?;
            stream.push(Reliable::default()).await?;
        }
        try_join(send(&near), receive(&far)).await
    })?;
    println!(
        "{MESSAGES} messages arrived in order in {:.1?}, despite {} damaged frames",
        sim.elapsed(),
        near.snapshot().faults.count() + far.snapshot().faults.count(),
    );
    Ok(())
}

async fn send(stream: &Stream) -> Result<()> {
    for number in 0..MESSAGES {
        stream.send(format!("message {number}")).await?;
    }
    stream.drain().await
}

async fn receive(stream: &Stream) -> Result<()> {
    for number in 0..MESSAGES {
        assert_eq!(
            stream.recv().await?,
            Some(format!("message {number}").into())
        );
    }
    Ok(())
}
