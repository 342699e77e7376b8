//! The CPU that a relay spends on ending TLS, against tokio-rustls and haproxy.
//!
//! Each relay has one thread, whose time alone is counted, and all use AES-256-GCM in TLS 1.3.
//! rustls runs on aws-lc-rs, as in the command, but for one entrant with the library's default.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, thread};

use bytes::Bytes;
use putnext::Engine;
use putnext::modules::TlsServer;
use putnext::stack::Registry;
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, ServerConfig};
use tokio::io::BufReader;

use crate::race::{Race, cpu_seconds};
use crate::yamux::Checker;

const TOTAL: usize = 256 << 20;
const BLOCK: usize = 64 * 1024;

pub(crate) fn run() {
    let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let pem = &folder.path().join("server.pem");
    fs::write(pem, made.cert.pem() + &made.signing_key.serialize_pem()).unwrap();
    let mut roots = rustls::RootCertStore::empty();
    roots.add(made.cert.der().clone()).unwrap();
    let client = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into());
    let client = client.with_safe_default_protocol_versions().unwrap();
    let client = Arc::new(client.with_root_certificates(roots).with_no_client_auth());
    let usual = &server(pem, aws_lc_rs::default_provider());
    #[allow(deprecated, reason = "it is the library's default")]
    let ring = &server(pem, rustls::crypto::ring::default_provider());
    let has_haproxy = Command::new("haproxy").arg("-v").output().is_ok();

    for (title, is_upload) in [("decrypting", true), ("encrypting", false)] {
        let load = &Load {
            client: client.clone(),
            is_upload,
        };
        let race = Race::new(format!("CPU of a TLS relay, {title}"), "s/GiB")
            .rounds(5)
            .enter("putnext", || {
                in_thread(load, |from, to| ours(from, to, usual))
            })
            .enter("putnext, on ring", || {
                in_thread(load, |from, to| ours(from, to, ring))
            })
            .enter("tokio-rustls, 64 KiB buffers", || {
                in_thread(load, |from, to| theirs(from, to, usual, BLOCK))
            })
            .enter("tokio-rustls, 256 KiB buffers", || {
                in_thread(load, |from, to| theirs(from, to, usual, 4 * BLOCK))
            });
        if has_haproxy {
            let race = race.enter("haproxy", || haproxy(load, pem, 16_384));
            race.enter("haproxy, 64 KiB buffers", || haproxy(load, pem, BLOCK))
                .run();
        } else {
            race.run();
            println!("  haproxy is not installed");
        }
    }
}

fn server(pem: &Path, provider: CryptoProvider) -> Arc<ServerConfig> {
    let chain = vec![CertificateDer::from_pem_file(pem).unwrap()];
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_file(pem).unwrap());
    config.unwrap().into()
}

async fn ours(from: SocketAddr, to: SocketAddr, config: &Arc<ServerConfig>) {
    let stack = |text: String| Registry::stock().check(&text).unwrap();
    let listening = stack(format!("tcp-listen:{from}"));
    let (mut listener, engine) = (listening.listen().await.unwrap(), Engine::new());
    let caller = listener.accept().await.unwrap();
    let left = caller.open(&engine).await.unwrap();
    let module = TlsServer::from(config.clone()).module().unwrap();
    left.push(module).await.unwrap();
    let connector = stack(format!("tcp:{to}")).connector().unwrap();
    let right = connector.open(&engine).await.unwrap();
    // How the connections end is not what is measured.
    _ = putnext::splice(&left, &right).await;
}

async fn theirs(from: SocketAddr, to: SocketAddr, config: &Arc<ServerConfig>, buffer: usize) {
    let listener = tokio::net::TcpListener::bind(from).await.unwrap();
    let left = listener.accept().await.unwrap().0;
    left.set_nodelay(true).unwrap();
    // Left to itself, rustls reads 4 KiB at a time, and writes at most 64 KiB.
    let left = BufReader::with_capacity(buffer, left);
    let acceptor = tokio_rustls::TlsAcceptor::from(config.clone());
    let accepting = acceptor.accept_with(left, |tls| tls.set_buffer_limit(Some(buffer + 1024)));
    let mut left = accepting.await.unwrap();
    let mut right = tokio::net::TcpStream::connect(to).await.unwrap();
    right.set_nodelay(true).unwrap();
    _ = tokio::io::copy_bidirectional_with_sizes(&mut left, &mut right, buffer, buffer).await;
}

fn in_thread<F: Future<Output = ()>>(
    load: &Load,
    relay: impl FnOnce(SocketAddr, SocketAddr) -> F + Send,
) -> f64 {
    let (from, backend) = (address_of(&listener()), listener());
    let to = address_of(&backend);
    thread::scope(|scope| {
        let relay = scope.spawn(move || {
            crate::runtime().block_on(async { relay(from, to).await });
            seconds_per_gib("thread-self")
        });
        load.apply(from, backend);
        relay.join().unwrap()
    })
}

fn haproxy(load: &Load, pem: &Path, buffer: usize) -> f64 {
    let (from, backend) = (address_of(&listener()), listener());
    let (to, path) = (address_of(&backend), pem.with_extension("cfg"));
    let config = format!(
        "global\n nbthread 1\n maxconn 16\n tune.bufsize {buffer}\n\
         listen relay\n mode tcp\n timeout connect 9s\n timeout client 60s\n timeout server 60s\n\
         bind {from} ssl crt {}\n server only {to}\n",
        pem.display()
    );
    fs::write(&path, config).unwrap();
    let mut command = Command::new("haproxy");
    let command = command.arg("-db").arg("-f").arg(path).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    drop(connect(from));
    let before = seconds_per_gib(&child.id().to_string());
    load.apply(from, backend);
    let after = seconds_per_gib(&child.id().to_string());
    child.kill().unwrap();
    child.wait().unwrap();
    after - before
}

/// A TLS client and a plain server, one of which sends to the other.
struct Load {
    client: Arc<ClientConfig>,
    is_upload: bool,
}

impl Load {
    fn apply(&self, relay: SocketAddr, backend: TcpListener) {
        let name = "localhost".try_into().unwrap();
        let tls = ClientConnection::new(self.client.clone(), name).unwrap();
        let is_upload = self.is_upload;
        thread::scope(|scope| {
            scope.spawn(move || transfer(&mut backend.accept().unwrap().0, !is_upload));
            transfer(
                &mut rustls::StreamOwned::new(tls, connect(relay)),
                is_upload,
            );
        });
    }
}

/// Sends everything and waits for a receipt, or checks everything and sends one.
fn transfer(socket: &mut (impl Read + Write), is_sender: bool) {
    let mut buffer = vec![0; BLOCK];
    fastrand::Rng::with_seed(1).fill(&mut buffer);
    if is_sender {
        (0..TOTAL / BLOCK).for_each(|_| socket.write_all(&buffer).unwrap());
        socket.flush().unwrap();
        return socket.read_exact(&mut [0]).unwrap();
    }
    let mut checker = Checker::new(&Bytes::copy_from_slice(&buffer));
    while checker.total < TOTAL {
        let len = socket.read(&mut buffer).unwrap();
        assert!(len > 0, "the data was cut short");
        checker.check(&buffer[..len]);
    }
    socket.write_all(&[0]).unwrap();
    socket.flush().unwrap();
}

fn seconds_per_gib(task: &str) -> f64 {
    cpu_seconds(task) * f64::from(1 << 30) / TOTAL as f64
}

fn listener() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

fn address_of(listener: &TcpListener) -> SocketAddr {
    listener.local_addr().unwrap()
}

/// Connects to a relay that may still be starting.
fn connect(relay: SocketAddr) -> TcpStream {
    let mut tries = (0..500).map(|_| {
        thread::sleep(Duration::from_millis(20));
        TcpStream::connect(relay)
    });
    tries.find_map(Result::ok).expect("the relay did not start")
}
