//! Ordinary callers among hostile ones, on one thread and within one limit on memory.
//!
//! There are equal numbers of five hostile kinds, and each calls again a few seconds after it is cut
//! off. The run fails if an ordinary caller does, if the 99th percentile of its round trips is over
//! 50 ms, or if resident memory ever passes 1.25 times the limit.

use std::io::{Read, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::TcpSocket;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, StreamOwned};

use crate::Result;
use crate::service::{self, Folder, echo, frame};

/// The time over which the hostile callers arrive.
const ARRIVAL: Duration = Duration::from_secs(5);
/// An ordinary caller has a request due this often.
const PERIOD: Duration = Duration::from_millis(25);
const SLOWEST: Duration = Duration::from_millis(50);
/// Each counts as a caller.
const CHANNELS: u32 = 100;
/// Small buffers keep the kernel's own limit on sockets' memory out of the run.
const BUFFERS: &str = "rcvbuf=32k,unsent=16k";

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[arg(long, default_value_t = 40)]
    seconds: u64,
    #[arg(long, default_value_t = 10_000)]
    callers: u32,
    /// The limit, in MiB
    #[arg(long, default_value_t = 256)]
    memory: u32,
}

/// One kind of hostile caller.
struct Kind {
    address: SocketAddr,
    sends: Vec<u8>,
    reads: bool,
    /// How many callers one connection is.
    callers: u32,
}

#[derive(Default)]
struct Tally {
    open: AtomicU64,
    cut_off: AtomicU64,
}

pub(crate) async fn run(args: Args, program: &Path) -> Result<()> {
    let folder = Folder::new()?;
    let (pem, tls) = folder.certificate("pem")?;
    let file = [
        format!(
            "memory = '{}M'\nmax-connections = 20000\nthreads = 1\n",
            args.memory
        ),
        echo("frames", &format!("tcp-listen:0,{BUFFERS}+len")),
        echo("tls", &format!("tcp-listen:0+tls,cert='{pem}'+len")),
        echo("zlib", "tcp-listen:0+zlib+lines"),
        echo("yamux", "tcp-listen:0+yamux+len"),
    ];
    let file = folder.write("putnext.toml", &file.concat())?;
    let (relay, mut log, addresses) = service::start::<4>(program, &file).await?;
    tokio::spawn(async move { while let Ok(Some(_)) = log.next_line().await {} });

    let [plain, secure, ..] = addresses;
    let session = ClientConnection::new(tls.clone(), "localhost".try_into()?)?;
    let (plain_caller, tls_caller) = (connect(plain)?, StreamOwned::new(session, connect(secure)?));
    let (kinds, tally) = (kinds(addresses, tls)?, Arc::<Tally>::default());
    let end = Instant::now() + Duration::from_secs(args.seconds);
    let ordinary = [
        (
            "plain",
            spawn_blocking(move || round_trips(plain_caller, end)),
        ),
        ("TLS", spawn_blocking(move || round_trips(tls_caller, end))),
    ];
    let newcomers = spawn_blocking(move || call_afresh(plain, end));
    let mut crowd = JoinSet::new();
    for kind in kinds.map(Arc::new) {
        for _ in 0..(args.callers / 5).div_ceil(kind.callers) {
            crowd.spawn(kind.clone().keep_calling(tally.clone()));
        }
    }
    // Callers for which the service has no socket yet are waiting in its listeners' backlogs.
    println!("calling  sockets  cut off  MiB");
    while Instant::now() < end {
        sleep(Duration::from_secs(args.seconds) / 10).await;
        let (open, cut_off) = (tally.open.load(Relaxed), tally.cut_off.load(Relaxed));
        let usage = relay.usage()?;
        println!(
            "{open:7} {:8} {cut_off:8} {:4.0}",
            usage.descriptors, usage.mib
        );
    }
    crowd.abort_all();

    let mut slowest = Duration::ZERO;
    for (name, times) in ordinary {
        let times = times
            .await?
            .map_err(|e| format!("the {name} caller: {e}"))?;
        slowest = slowest.max(show(&format!("{name} round trips"), times));
    }
    let times = newcomers.await?.map_err(|e| format!("a new caller: {e}"))?;
    show("new calls", times);
    let (peak, limit) = (relay.usage()?.peak_mib, f64::from(args.memory));
    println!(
        "peak resident memory: {peak:.0} MiB, {:.2} times the limit",
        peak / limit
    );
    if peak > 1.25 * limit {
        return Err("memory passed 1.25 times the limit".into());
    }
    if slowest > SLOWEST {
        return Err(format!("the 99th percentile is over {SLOWEST:?}").into());
    }
    println!("passed");
    Ok(())
}

fn kinds(
    [frames, secure, zlib, yamux]: [SocketAddr; 4],
    tls: Arc<ClientConfig>,
) -> Result<[Kind; 5]> {
    let mut bomb = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::best());
    bomb.write_all(&vec![b'x'; 16_000_000])?;
    bomb.flush()?;
    let mut half_frame = frame(&[0; 512 << 10]);
    half_frame.truncate(256 << 10);
    let mut hello = Vec::new();
    ClientConnection::new(tls, "localhost".try_into()?)?.write_tls(&mut hello)?;
    // A window update with SYN, which opens a channel. A client's have odd ids.
    let open = |n: u32| [[0, 1, 0, 1], (2 * n + 1).to_be_bytes(), [0; 4]].concat();
    let kind = |address, sends, reads, callers| Kind {
        address,
        sends,
        reads,
        callers,
    };
    Ok([
        kind(zlib, bomb.get_ref().clone(), true, 1),
        kind(frames, half_frame, true, 1),
        kind(frames, frame(&[0; 1000]).repeat(2000), false, 1),
        kind(secure, hello, true, 1),
        kind(
            yamux,
            (0..CHANNELS).flat_map(open).collect(),
            true,
            CHANNELS,
        ),
    ])
}

impl Kind {
    async fn keep_calling(self: Arc<Self>, tally: Arc<Tally>) {
        let callers = self.callers.into();
        loop {
            sleep(ARRIVAL.mul_f64(fastrand::f64())).await;
            tally.open.fetch_add(callers, Relaxed);
            _ = self.call().await;
            tally.open.fetch_sub(callers, Relaxed);
            tally.cut_off.fetch_add(callers, Relaxed);
        }
    }

    async fn call(&self) -> std::io::Result<()> {
        let socket = TcpSocket::new_v4()?;
        socket.set_send_buffer_size(16 << 10)?;
        socket.set_recv_buffer_size(16 << 10)?;
        let mut socket = socket.connect(self.address).await?;
        socket.write_all(&self.sends).await?;
        if !self.reads {
            return socket.ready(Interest::ERROR).await.map(drop);
        }
        while socket.read(&mut [0; 1024]).await? > 0 {}
        Ok(())
    }
}

fn connect(address: SocketAddr) -> Result<std::net::TcpStream> {
    let socket = std::net::TcpStream::connect(address)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(Duration::from_secs(300)))?;
    Ok(socket)
}

/// Each is timed from when it was due, so that a stall counts for every request that it delays.
fn round_trips(mut socket: impl Read + Write, end: Instant) -> Result<Vec<Duration>> {
    ask(&mut socket)?;
    let (mut due, mut times) = (Instant::now(), Vec::new());
    while Instant::now() < end {
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        ask(&mut socket)?;
        times.push(due.elapsed());
        due += PERIOD;
    }
    Ok(times)
}

/// The times that it takes to connect and be answered.
fn call_afresh(address: SocketAddr, end: Instant) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    while Instant::now() < end {
        let start = Instant::now();
        ask(connect(address)?)?;
        times.push(start.elapsed());
        std::thread::sleep(4 * PERIOD);
    }
    Ok(times)
}

fn ask(mut socket: impl Read + Write) -> Result<()> {
    let request = frame(&fastrand::u128(..).to_be_bytes().repeat(4));
    let mut reply = vec![0; request.len()];
    socket.write_all(&request)?;
    socket.read_exact(&mut reply)?;
    match reply == request {
        true => Ok(()),
        false => Err("the reply is not the request".into()),
    }
}

/// Gives the 99th percentile.
fn show(what: &str, mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    let at = |percent: usize| times[(times.len() - 1) * percent / 100];
    let (count, median, high, most) = (times.len(), at(50), at(99), at(100));
    println!("{count} {what}: median {median:.1?}, 99th percentile {high:.1?}, most {most:.1?}");
    high
}
