//! A service that is reloaded again and again, while callers come, stay and go.
//!
//! Each good file changes a listener's options, and adds or removes a relay. Some name a new
//! certificate, and a fifth are bad. The run fails if a connection is refused or dropped, if a reload
//! has the wrong effect, or if memory or descriptors grow.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;

use crate::Result;
use crate::relay::{Log, Relay, Usage};
use crate::service::{self, Folder, echo, frame};

const CALLERS: u64 = 16;
/// What the allocator may keep, of all that the later four fifths of the reloads use.
const SLACK_MIB: f64 = 1.0;

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    #[arg(long, default_value_t = 1000)]
    count: u32,
}

#[derive(Default)]
struct Traffic {
    is_over: AtomicBool,
    connections: AtomicU64,
    round_trips: AtomicU64,
}

pub(crate) async fn run(args: Args, program: &Path) -> Result<()> {
    let (folder, taken) = (Folder::new()?, TcpListener::bind("127.0.0.1:0").await?);
    let (mut pem, mut tls) = folder.certificate("0.pem")?;
    let path = folder.write("putnext.toml", &good_file(0, &pem))?;
    let (relay, mut log, [plain, secure]) = service::start(program, &path).await?;
    let at_rest = relay.usage()?;

    let (traffic, mut callers) = (Arc::<Traffic>::default(), JoinSet::new());
    for n in 0..CALLERS {
        // Those over TLS stay throughout. Half of the others outlast a few reloads, and call again.
        let stay = if n % 2 == 0 { u32::MAX } else { 8 };
        callers.spawn(traffic.clone().keep_calling(plain, stay));
        let (socket, traffic) = (connect(secure, &tls).await?, traffic.clone());
        callers.spawn(async move { traffic.talk(socket, u32::MAX).await });
    }
    let (mut warm, mut refused) = (at_rest, 0);
    for n in 1..=args.count {
        let is_good = n % 5 != 0;
        if is_good && n % 3 == 0 {
            (pem, tls) = folder.certificate(&format!("{n}.pem"))?;
        }
        let mistake = match n % 20 {
            0 => "[[relay]\n".into(),
            5 => echo("bad", "tcp-listen:0+lnies"),
            10 => echo("bad", "tcp-listen:0+tls,cert=/no/such.pem"),
            15 => echo("bad", &format!("tcp-listen:{}", taken.local_addr()?)),
            _ => String::new(),
        };
        folder.write("putnext.toml", &(good_file(n, &pem) + &mistake))?;
        if reload(&relay, &mut log, is_good).await? != is_good {
            return Err(format!("reload {n} had the wrong outcome").into());
        }
        refused += u32::from(!is_good);
        traffic.talk(connect(secure, &tls).await?, 1).await?;
        if let Some(ended) = callers.try_join_next() {
            return ended?.and(Err("a caller left early".into()));
        }
        if n == args.count / 5 {
            warm = relay.usage()?;
        }
    }
    let last = relay.usage()?;
    traffic.is_over.store(true, Relaxed);
    callers
        .join_all()
        .await
        .into_iter()
        .collect::<Result<()>>()?;
    folder.write("putnext.toml", &good_file(0, &pem))?;
    reload(&relay, &mut log, true).await?;
    await_rest(&relay, at_rest).await?;
    println!(
        "{} reloads, {refused} of them refused; {} connections and {} round trips; resident \
         memory went from {:.1} to {:.1} MiB",
        args.count,
        traffic.connections.load(Relaxed),
        traffic.round_trips.load(Relaxed),
        warm.mib,
        last.mib,
    );
    if last.mib > warm.mib + SLACK_MIB {
        return Err("memory grew".into());
    }
    relay.stop().await?;
    println!("passed");
    Ok(())
}

fn good_file(n: u32, pem: &str) -> String {
    let relays = [
        format!("memory = '{}M'\nlinger = '{}s'\n", 64 + n % 7, 1 + n % 2),
        echo(
            "plain",
            &format!("tcp-listen:0,per-address={}+len", 1000 + n),
        ),
        echo("tls", &format!("tcp-listen:0+tls,cert='{pem}'+len")),
        echo(&format!("passing {n}"), "tcp-listen:0+yamux").repeat(n as usize % 2),
    ];
    relays.concat()
}

/// Says whether it was done. Only a bad file may draw a complaint.
async fn reload(relay: &Relay, log: &mut Log, is_good: bool) -> Result<bool> {
    relay.signal(Signal::HUP)?;
    loop {
        let line = service::next_line(log).await?;
        if line.contains(" reloaded") {
            return Ok(!line.contains("not reloaded"));
        }
        if line.contains("putnext:") && (is_good || line.contains("connection")) {
            return Err(line.into());
        }
    }
}

async fn await_rest(relay: &Relay, at_rest: Usage) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(30);
    while relay.usage()?.descriptors > at_rest.descriptors {
        if Instant::now() > deadline {
            return Err(format!("descriptors leak: {at_rest:?}, then {:?}", relay.usage()?).into());
        }
        sleep(Duration::from_millis(100)).await;
    }
    Ok(())
}

async fn connect(
    address: SocketAddr,
    tls: &Arc<ClientConfig>,
) -> Result<impl AsyncRead + AsyncWrite + Unpin + use<>> {
    let socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    let connector = TlsConnector::from(tls.clone());
    Ok(connector.connect("localhost".try_into()?, socket).await?)
}

impl Traffic {
    async fn keep_calling(self: Arc<Self>, address: SocketAddr, stay: u32) -> Result<()> {
        while !self.is_over.load(Relaxed) {
            self.talk(TcpStream::connect(address).await?, stay).await?;
        }
        Ok(())
    }

    /// Makes up to `count` round trips, and then expects a clean end.
    async fn talk(
        &self,
        mut socket: impl AsyncRead + AsyncWrite + Unpin,
        count: u32,
    ) -> Result<()> {
        self.connections.fetch_add(1, Relaxed);
        for _ in (0..count).take_while(|_| !self.is_over.load(Relaxed)) {
            let request = frame(
                &fastrand::u64(..)
                    .to_be_bytes()
                    .repeat(fastrand::usize(..200)),
            );
            let mut reply = vec![0; request.len()];
            socket.write_all(&request).await?;
            timeout(Duration::from_secs(60), socket.read_exact(&mut reply)).await??;
            if reply != request {
                return Err("a reply is not its request".into());
            }
            self.round_trips.fetch_add(1, Relaxed);
            sleep(Duration::from_millis(fastrand::u64(..10))).await;
        }
        socket.shutdown().await?;
        match timeout(Duration::from_secs(60), socket.read(&mut [0])).await?? {
            0 => Ok(()),
            _ => Err("more came than was sent".into()),
        }
    }
}
