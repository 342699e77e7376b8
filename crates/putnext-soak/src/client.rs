//! The clients, well and badly behaved. They use no code of putnext's.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::process::Command;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::Result;

/// A visit that takes this long has hung.
const LONGEST_VISIT: Duration = Duration::from_secs(240);

pub(crate) struct Crowd {
    address: SocketAddr,
    tls: TlsConnector,
    /// Limits the handshakes under way, so that the listener's backlog does not overflow.
    door: Semaphore,
    /// Has no permits, and is closed when the soak is over.
    dismissal: Semaphore,
    pub tally: Tally,
}

#[derive(Default)]
pub(crate) struct Tally {
    /// Clients that have connected at least once.
    pub arrived: AtomicU64,
    pub open: AtomicU64,
    pub opened: AtomicU64,
    bytes: AtomicU64,
    resets: AtomicU64,
    stalls: AtomicU64,
    half_open: AtomicU64,
    pushes: AtomicU64,
}

/// A client's settings, with which it trusts this one certificate.
pub(crate) fn trusting(certificate: CertificateDer<'static>) -> Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add(certificate)?;
    #[allow(
        deprecated,
        reason = "ring is quick to build, and nothing here is secret"
    )]
    let provider = tokio_rustls::rustls::crypto::ring::default_provider();
    let config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots);
    Ok(Arc::new(config.with_no_client_auth()))
}

impl Crowd {
    pub(crate) fn new(address: SocketAddr, certificate: CertificateDer<'static>) -> Result<Self> {
        Ok(Self {
            address,
            tls: trusting(certificate)?.into(),
            door: Semaphore::new(64),
            dismissal: Semaphore::new(0),
            tally: Tally::default(),
        })
    }

    pub(crate) fn dismiss(&self) {
        self.dismissal.close();
    }

    /// Keeps one connection open: visit after visit or, for most seeds, for the whole soak. If all
    /// came and went, handshakes alone would set how many are open at once.
    pub(crate) async fn occupy(self: Arc<Self>, seed: u64) -> Result<()> {
        let (mut rng, mut is_first) = (Rng::with_seed(seed), true);
        if !seed.is_multiple_of(8) {
            let outcome = self.reside(&mut rng).await;
            return outcome.map_err(|error| format!("the client with seed {seed}: {error}").into());
        }
        while !self.dismissal.is_closed() {
            let outcome = in_time(self.visit(&mut rng, is_first)).await;
            outcome.map_err(|error| format!("the client with seed {seed}: {error}"))?;
            self.tally.open.fetch_sub(1, Relaxed);
            is_first = false;
        }
        Ok(())
    }

    /// Pushes and pops a module on recent connections, through `putnext ctl`.
    pub(crate) async fn push_and_pop(
        self: Arc<Self>,
        program: PathBuf,
        control: PathBuf,
        recent: u64,
    ) -> Result<()> {
        let mut rng = Rng::with_seed(recent);
        while self.pause(&mut rng, 0..200).await {
            let newest = self.tally.opened.load(Relaxed);
            let id = newest.saturating_sub(rng.u64(..=recent)).to_string();
            let side = if rng.bool() { "left" } else { "right" };
            for request in [&["push", &id, side, "pass"][..], &["pop", &id, side]] {
                let output = Command::new(&program)
                    .arg("ctl")
                    .arg(&control)
                    .args(request)
                    .output()
                    .await?;
                let said = String::from_utf8_lossy(&output.stderr);
                match output.status.code() {
                    Some(0) => _ = self.tally.pushes.fetch_add(1, Relaxed),
                    // The connection has gone meanwhile.
                    Some(1) if said.contains("no connection") || said.contains("closed") => break,
                    _ => return Err(format!("ctl {request:?}: {said}").into()),
                }
            }
        }
        match self.tally.pushes.load(Relaxed) {
            0 => Err("no push found its connection".into()),
            _ => Ok(()),
        }
    }

    async fn connect(&self, is_first: bool) -> Result<(TcpStream, SemaphorePermit<'_>)> {
        let tally = &self.tally;
        let door = self.door.acquire().await?;
        let socket = TcpStream::connect(self.address).await?;
        socket.set_nodelay(true)?;
        tally.arrived.fetch_add(is_first.into(), Relaxed);
        tally.open.fetch_add(1, Relaxed);
        tally.opened.fetch_add(1, Relaxed);
        Ok((socket, door))
    }

    async fn reside(&self, rng: &mut Rng) -> Result<()> {
        let (socket, door) = self.connect(true).await?;
        let mut stream = self.tls.connect("localhost".try_into()?, socket).await?;
        in_time(self.exchange(&mut stream, rng)).await?;
        drop(door);
        while self.pause(rng, 0..60_000).await {
            in_time(self.exchange(&mut stream, rng)).await?;
        }
        in_time(self.leave(stream, rng)).await
    }

    async fn visit(&self, rng: &mut Rng, is_first: bool) -> Result<()> {
        let (mut socket, door) = self.connect(is_first).await?;
        let kind = rng.u32(..1000);
        if kind < 50 {
            // The start of a ClientHello. The relay must drop this connection by itself.
            drop(door);
            socket
                .write_all(b"\x16\x03\x01\x02\x00\x01\x00\x01\xfc\x03\x03")
                .await?;
            let mut alert = Vec::new();
            tokio::select! {
                _ = socket.read_to_end(&mut alert) => {}
                _ = self.dismissal.acquire() => {}
            }
            self.tally.half_open.fetch_add(1, Relaxed);
            return Ok(());
        }
        let mut stream = self.tls.connect("localhost".try_into()?, socket).await?;
        self.exchange(&mut stream, rng).await?;
        drop(door);
        for _ in 0..rng.u32(1..6) {
            if self.pause(rng, 0..20_000).await {
                self.exchange(&mut stream, rng).await?;
            }
        }
        match kind {
            ..200 => self.reset_in_mid_frame(stream, rng).await,
            200..220 => self.stall(stream, rng).await,
            _ => self.leave(stream, rng).await,
        }
    }

    async fn leave(&self, mut stream: TlsStream<TcpStream>, rng: &mut Rng) -> Result<()> {
        let last = frames(rng, 1);
        stream.write_all(&last).await?;
        stream.shutdown().await?;
        self.expect(&mut stream, &last).await?;
        expect_end(&mut stream).await
    }

    async fn exchange(&self, stream: &mut TlsStream<TcpStream>, rng: &mut Rng) -> Result<()> {
        let sent = frames(rng, 1);
        stream.write_all(&sent).await?;
        stream.flush().await?;
        self.expect(stream, &sent).await
    }

    async fn reset_in_mid_frame(
        &self,
        mut stream: TlsStream<TcpStream>,
        rng: &mut Rng,
    ) -> Result<()> {
        let frame = frames(rng, 1);
        stream
            .write_all(&frame[..rng.usize(1..frame.len())])
            .await?;
        stream.flush().await?;
        stream.get_ref().0.set_zero_linger()?;
        self.tally.resets.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Sends more than the queues on the way can hold, and reads nothing for a while.
    async fn stall(&self, stream: TlsStream<TcpStream>, rng: &mut Rng) -> Result<()> {
        let (sent, (mut reader, mut writer)) = (frames(rng, 8 << 20), tokio::io::split(stream));
        let writing = async {
            writer.write_all(&sent).await?;
            Ok(writer.shutdown().await?)
        };
        let reading = async {
            self.pause(rng, 2_000..8_000).await;
            self.expect(&mut reader, &sent).await?;
            expect_end(&mut reader).await
        };
        tokio::try_join!(writing, reading)?;
        self.tally.stalls.fetch_add(1, Relaxed);
        Ok(())
    }

    async fn expect(&self, reader: &mut (impl AsyncRead + Unpin), sent: &[u8]) -> Result<()> {
        for piece in sent.chunks(1 << 16) {
            let mut received = vec![0; piece.len()];
            reader.read_exact(&mut received).await?;
            if received != piece {
                return Err("what came back differs from what was sent".into());
            }
        }
        self.tally.bytes.fetch_add(sent.len() as u64, Relaxed);
        Ok(())
    }

    /// Waits for some milliseconds, and says whether the soak is still on.
    async fn pause(&self, rng: &mut Rng, millis: std::ops::Range<u64>) -> bool {
        let time = Duration::from_millis(rng.u64(millis));
        timeout(time, self.dismissal.acquire()).await.is_err()
    }
}

async fn in_time(work: impl Future<Output = Result<()>>) -> Result<()> {
    let outcome = timeout(LONGEST_VISIT, work).await;
    outcome.unwrap_or_else(|_| Err("it hangs".into()))
}

/// rustls gives an error for an end with no close_notify.
async fn expect_end(reader: &mut (impl AsyncRead + Unpin)) -> Result<()> {
    match reader.read(&mut [0]).await? {
        0 => Ok(()),
        _ => Err("more came back than was sent".into()),
    }
}

/// Frames of all sizes up to 32 KiB, until there are `least` bytes.
fn frames(rng: &mut Rng, least: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    while bytes.len() < least {
        let bits = rng.u32(0..=15);
        let len = rng.u32(..1 << bits);
        bytes.extend(len.to_be_bytes());
        let start = bytes.len();
        bytes.resize(start + len as usize, 0);
        rng.fill(&mut bytes[start..]);
    }
    bytes
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figures = [
            (&self.opened, "connections"),
            (&self.bytes, "bytes compared"),
            (&self.resets, "resets in mid-frame"),
            (&self.stalls, "stalled readers"),
            (&self.half_open, "unfinished handshakes"),
            (&self.pushes, "pushes and pops"),
        ];
        let figures = figures.map(|(count, what)| format!("{} {what}", count.load(Relaxed)));
        f.write_str(&figures.join(", "))
    }
}
