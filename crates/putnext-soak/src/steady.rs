//! Many connections, for a long time.
//!
//! Clients speak TLS and length-prefixed frames to one `putnext`, which relays them in another
//! framing to a second that echoes. Most stay throughout. The rest come and go, reset in mid-frame,
//! stall and leave handshakes unfinished, while modules are pushed and popped. Every byte that comes
//! back is compared. It fails on a wrong byte, a hang, or if either process's memory or descriptors
//! grow.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use rustix::process::{Resource, getrlimit};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use crate::Result;
use crate::client::Crowd;
use crate::relay::{Relay, Usage};

const SAMPLES: u32 = 30;
/// Descriptors that a relay needs besides those of its connections, some of which are closing.
const SPARE_DESCRIPTORS: u64 = 200;

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// How long to keep up the load, once every client has connected
    #[arg(long, default_value_t = 900)]
    seconds: u64,
    /// Connections at once, or as many as descriptors allow
    #[arg(long, default_value_t = 10_000)]
    connections: u64,
    /// Join the two relays by yamux, which needs one descriptor a connection and not two
    #[arg(long)]
    yamux: bool,
    /// Decides what each client sends and does
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub(crate) async fn run(args: Args, program: PathBuf) -> Result<()> {
    let descriptors = (getrlimit(Resource::Nofile).current)
        .unwrap_or(u64::MAX)
        .saturating_sub(SPARE_DESCRIPTORS);
    let count = args
        .connections
        .min(descriptors / if args.yamux { 1 } else { 2 });

    let folder = tempfile::tempdir()?;
    let (pem, control) = (folder.path().join("pem"), folder.path().join("control"));
    let identity = rcgen::generate_simple_self_signed(["localhost".into()])?;
    std::fs::write(
        &pem,
        identity.cert.pem() + &identity.signing_key.serialize_pem(),
    )?;
    let between = match args.yamux {
        true => "+yamux,channels=100000+len,size=varint",
        false => "+len,size=varint",
    };
    let (back, behind) =
        Relay::start(&program, &[&format!("tcp-listen:0{between}"), "echo"]).await?;
    let front = [
        &*format!("--control={}", control.display()),
        &format!("tcp-listen:0+tls,cert='{}'+len", pem.display()),
        &format!("tcp:{behind}{between}"),
    ];
    let (front, address) = Relay::start(&program, &front).await?;
    let relays = [front, back];
    let at_rest = usages(&relays)?;

    let crowd = Arc::new(Crowd::new(address, identity.cert.into())?);
    let mut tasks = JoinSet::new();
    for slot in 0..count {
        tasks.spawn(crowd.clone().occupy(args.seed.wrapping_mul(1 << 32) + slot));
    }
    tasks.spawn(crowd.clone().push_and_pop(program, control, count / 8));
    let samples = tokio::select! {
        samples = watch(&relays, &crowd, count, args.seconds) => samples?,
        Some(ended) = tasks.join_next() => return ended?.and(Err("a client left early".into())),
    };
    crowd.dismiss();
    tasks.join_all().await.into_iter().collect::<Result<()>>()?;
    println!("{}", crowd.tally);

    await_rest(&relays, &at_rest, usize::from(args.yamux)).await?;
    for (i, (relay, name)) in relays.into_iter().zip(["front", "back"]).enumerate() {
        let series: Vec<_> = samples.iter().map(|sample| sample[i]).collect();
        check_flat(&series).map_err(|growth| format!("the {name} relay's {growth}"))?;
        relay.stop().await?;
    }
    println!("passed: {count} connections for {} s", args.seconds);
    Ok(())
}

async fn watch(
    relays: &[Relay; 2],
    crowd: &Crowd,
    count: u64,
    seconds: u64,
) -> Result<Vec<[Usage; 2]>> {
    while crowd.tally.arrived.load(Relaxed) < count {
        sleep(Duration::from_millis(100)).await;
    }
    println!("seconds   open  opened  front MiB  descriptors  back MiB  descriptors");
    let (start, mut samples) = (Instant::now(), Vec::new());
    for n in 1..=SAMPLES {
        sleep_until(start + Duration::from_secs(seconds) * n / SAMPLES).await;
        let [front, back] = usages(relays)?;
        println!(
            "{:7} {:6} {:7} {:10.1} {:12} {:9.1} {:12}",
            start.elapsed().as_secs(),
            crowd.tally.open.load(Relaxed),
            crowd.tally.opened.load(Relaxed),
            front.mib,
            front.descriptors,
            back.mib,
            back.descriptors,
        );
        if crowd.tally.open.load(Relaxed) < count * 9 / 10 {
            return Err("the load was not kept up".into());
        }
        samples.push([front, back]);
    }
    Ok(samples)
}

fn usages([front, back]: &[Relay; 2]) -> Result<[Usage; 2]> {
    Ok([front.usage()?, back.usage()?])
}

/// With no clients left, every descriptor but `kept` must have been given back.
async fn await_rest(relays: &[Relay; 2], at_rest: &[Usage; 2], kept: usize) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(40);
    loop {
        let now = usages(relays)?;
        if (0..2).all(|i| now[i].descriptors <= at_rest[i].descriptors + kept) {
            return Ok(());
        }
        if Instant::now() > deadline {
            return Err(format!("descriptors leak: {at_rest:?} before, and {now:?} after").into());
        }
        sleep(Duration::from_millis(200)).await;
    }
}

/// The peak of the last third may be only a little over that of the first two.
fn check_flat(series: &[Usage]) -> std::result::Result<(), String> {
    let peak = |part: &[Usage]| part.iter().map(|usage| usage.mib).fold(0.0, f64::max);
    let (earlier, later) = series.split_at(series.len() * 2 / 3);
    match (peak(earlier), peak(later)) {
        (earlier, later) if later <= earlier * 1.1 + 8.0 => Ok(()),
        (earlier, later) => Err(format!("memory grew from {earlier:.1} to {later:.1} MiB")),
    }
}
