//! TLS, against itself and against rustls's own buffered connections.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use futures_util::SinkExt;
use putnext::modules::rustls::pki_types::PrivateKeyDer;
use putnext::modules::rustls::{self, ServerConfig, ServerConnection};
use putnext::modules::{GetTlsInfo, Lines, Tls, TlsOptions, TlsServer};
use putnext::{Error, ErrorKind, Kind, Message, Stream};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use crate::layers::{feed, memory, noise, until_error, write_flush};
use crate::support::{next, rest, settle, socket};

/// An authority that lasts for one test.
pub(crate) struct Authority(pub CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub(crate) fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub(crate) fn issue(&self, name: &str) -> (rcgen::Certificate, KeyPair) {
        let (params, key) = (CertificateParams::new([name.into()]), KeyPair::generate());
        let key = key.unwrap();
        (params.unwrap().signed_by(&key, &self.0).unwrap(), key)
    }

    pub(crate) fn named(&self, name: &str) -> TlsOptions {
        let (certificate, key) = self.issue(name);
        TlsOptions::new().identity(certificate.pem(), key.serialize_pem())
    }

    pub(crate) fn trusting(&self) -> TlsOptions {
        TlsOptions::new().ca(self.0.pem())
    }

    pub(crate) fn client(&self) -> Tls {
        self.trusting().client().unwrap().module("test").unwrap()
    }

    pub(crate) fn server(&self) -> Tls {
        self.named("test").server().unwrap().module().unwrap()
    }

    fn config(&self, version: &'static rustls::SupportedProtocolVersion) -> ServerConfig {
        let (certificate, key) = self.issue("test");
        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        #[allow(deprecated, reason = "it is the module's own default")]
        let provider = rustls::crypto::ring::default_provider();
        let builder = ServerConfig::builder_with_provider(provider.into());
        let builder = builder
            .with_protocol_versions(&[version])
            .unwrap()
            .with_no_client_auth();
        builder
            .with_single_cert(vec![certificate.into()], key)
            .unwrap()
    }
}

pub(crate) async fn connect(
    client: Tls,
    server: Tls,
) -> (Result<Stream, Error>, Result<Stream, Error>) {
    let (a, b) = socket();
    let b = Stream::new(b);
    let pushed = tokio::join!(a.push(client), b.push(server));
    (pushed.0.map(|()| a), pushed.1.map(|()| b))
}

async fn pair() -> (Stream, Stream) {
    let authority = Authority::new();
    let (a, b) = connect(authority.client(), authority.server()).await;
    (a.unwrap(), b.unwrap())
}

/// A server whose every byte the test controls.
struct Manual {
    tls: ServerConnection,
    wire: DuplexStream,
}

impl Manual {
    async fn connect(authority: &Authority, config: ServerConfig) -> (Stream, Self) {
        Self::serve(authority.client(), config).await
    }

    async fn serve(client: Tls, config: ServerConfig) -> (Stream, Self) {
        let (stream, wire) = socket();
        let tls = ServerConnection::new(config.into()).unwrap();
        let mut server = Self { tls, wire };
        let handshake = async {
            while server.tls.is_handshaking() {
                server.receive().await;
                let output = server.output();
                server.wire.write_all(&output).await.unwrap();
            }
        };
        tokio::join!(stream.push(client), handshake).0.unwrap();
        (stream, server)
    }

    async fn new() -> (Stream, Self) {
        let authority = Authority::new();
        Self::connect(&authority, authority.config(&rustls::version::TLS13)).await
    }

    async fn receive(&mut self) {
        let mut buffer = [0; 2048];
        let len = self.wire.read(&mut buffer).await.unwrap();
        assert_eq!(self.tls.read_tls(&mut &buffer[..len]).unwrap(), len);
        self.tls.process_new_packets().unwrap();
    }

    fn output(&mut self) -> Vec<u8> {
        let mut output = Vec::new();
        while self.tls.wants_write() {
            self.tls.write_tls(&mut output).unwrap();
        }
        output
    }

    fn record(&mut self, data: &[u8]) -> Vec<u8> {
        self.tls.writer().write_all(data).unwrap();
        self.output()
    }
}

#[track_caller]
pub(crate) fn assert_says(error: &Error, words: &str) {
    assert!(error.to_string().contains(words), "{error}");
}

// G1
#[tokio::test(start_paused = true)]
async fn text_behind_the_go_ahead_fails_the_upgrade_and_is_never_read() {
    let input = b"OK begin\r\nEXTRA\r\n";
    for split in 0..=input.len() {
        let (stream, peer) = socket();
        stream.push(Lines::new()).await.unwrap();
        feed(peer, input, split).await;
        assert_eq!(next(&stream).await, "OK begin");
        stream.pop().await.unwrap();
        assert_says(
            &stream.push(Authority::new().client()).await.unwrap_err(),
            "is not TLS",
        );
        assert_eq!(until_error(&stream).await.0, b"");
        assert!(stream.send("password").await.is_err());
        assert!(stream.pop().await.is_err());
    }
}

// G1, G2
#[tokio::test(start_paused = true)]
async fn a_connection_goes_into_tls_and_out_again_twice() {
    let (authority, (a, b)) = (Authority::new(), Stream::pipe());
    let speak = async |stream: &Stream, make: &dyn Fn() -> Tls| {
        for _ in 0..2 {
            stream.push(Lines::new()).await.unwrap();
            stream.send("begin").await.unwrap();
            assert_eq!(next(stream).await, "begin");
            stream.pop().await.unwrap();
            stream.push(make()).await.unwrap();
            stream.send("secret").await.unwrap();
            stream.finish().await.unwrap();
            assert_eq!(rest(stream).await.concat(), b"secret");
            stream.pop().await.unwrap();
        }
    };
    let (client, server) = (|| authority.client(), || authority.server());
    tokio::join!(speak(&a, &client), speak(&b, &server));
}

// G2, G4
#[tokio::test(start_paused = true)]
async fn what_follows_close_notify_is_read_only_after_a_pop() {
    for version in rustls::ALL_VERSIONS {
        let authority = Authority::new();
        let config = authority.config(version);
        for split in 0.. {
            let (stream, mut server) = Manual::connect(&authority, config.clone()).await;
            assert_eq!(stream.pop().await.unwrap_err().kind(), ErrorKind::Inexact);
            let last = server.record(b"last");
            server.tls.send_close_notify();
            let input = [last, server.output(), b"PLAIN\n".to_vec()].concat();
            if split > input.len() {
                break;
            }
            feed(server.wire, &input, split).await;
            assert_eq!(stream.pop().await.unwrap_err().kind(), ErrorKind::Inexact);
            assert_eq!(rest(&stream).await.concat(), b"last");
            assert!(stream.recv().await.unwrap().is_none());
            stream.pop().await.unwrap();
            assert_eq!(rest(&stream).await.concat(), b"PLAIN\n");
        }
    }
}

// G9, G11
#[tokio::test(start_paused = true)]
async fn a_cut_or_damaged_connection_is_an_error_after_the_good_data() {
    for (keep, flip, words) in [
        (0, 0, "close_notify"),
        (9, 0, "close_notify"),
        (25, 1, "damaged"),
    ] {
        let (stream, mut server) = Manual::new().await;
        let (good, mut bad) = (server.record(b"good"), server.record(b"bad"));
        bad[8] ^= flip;
        feed(server.wire, &[&good, &bad[..keep]].concat(), 0).await;
        let (data, error) = until_error(&stream).await;
        assert_eq!(data, b"good");
        assert_says(&error, words);
    }
}

// G9
#[tokio::test(start_paused = true)]
async fn a_damaged_record_after_our_close_notify_is_a_protocol_error() {
    let (stream, mut server) = Manual::new().await;
    stream.shutdown().await.unwrap();
    let (good, mut bad) = (server.record(b"good"), server.record(b"bad"));
    bad[8] ^= 1;
    server.wire.write_all(&[good, bad].concat()).await.unwrap();
    let (data, error) = until_error(&stream).await;
    assert_eq!((&*data, error.kind()), (&b"good"[..], ErrorKind::Protocol));
    assert_says(&error, "damaged");
}

#[tokio::test(start_paused = true)]
async fn input_past_the_limits_is_refused_at_once() {
    let long_record = vec![22, 3, 3, 0x48, 1];
    let long_message = vec![22, 3, 3, 0, 4, 1, 1, 0, 1];
    let tiny_fragments = [1, 0, 0xff, 0].into_iter().chain([0; 0xf000]);
    let tiny_fragments = tiny_fragments.flat_map(|byte| [22, 3, 3, 0, 1, byte]);
    for input in [long_record, long_message, tiny_fragments.collect()] {
        let (stream, mut peer) = socket();
        let held_open = tokio::spawn(async move { (peer.write_all(&input).await, peer) });
        let error = stream.push(Authority::new().server()).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Protocol, "{error}");
        held_open.abort();
    }
}

#[tokio::test(start_paused = true)]
async fn no_mutation_of_the_input_panics_or_yields_other_data() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..40 {
        let (stream, mut server) = Manual::new().await;
        let mut input = [server.record(b"one"), server.record(b"two")].concat();
        let at = rng.usize(..input.len());
        input[at] ^= rng.u8(1..);
        feed(server.wire, &input, rng.usize(..input.len())).await;
        let (data, error) = until_error(&stream).await;
        assert!(b"onetwo".starts_with(&data));
        assert_ne!(error.kind(), ErrorKind::Panicked);
    }
}

#[tokio::test(start_paused = true)]
async fn a_handshake_in_small_fragments_and_a_key_update_are_followed() {
    let authority = Authority::new();
    let mut config = authority.config(&rustls::version::TLS13);
    config.max_fragment_size = Some(32);
    let (stream, mut server) = Manual::connect(&authority, config).await;
    server.tls.refresh_traffic_keys().unwrap();
    let input = server.record(b"new key");
    server.wire.write_all(&input).await.unwrap();
    assert_eq!(next(&stream).await, "new key");
    stream.send("mine too").await.unwrap();
    server.receive().await;
    assert_eq!(server.tls.reader().into_first_chunk().unwrap(), b"mine too");
}

// G5, G8
#[tokio::test(start_paused = true)]
async fn a_reply_comes_back_after_a_half_close_and_no_buffer_is_held_at_rest() {
    let ((client, server), request) = (pair().await, noise(3 << 20));
    client.send(request.clone()).await.unwrap();
    settle().await;
    assert!(memory(&server) < 400 * 1024);
    let (ended, got) = tokio::join!(client.shutdown(), rest(&server));
    ended.unwrap();
    assert!(got.concat() == request);
    server.send("reply").await.unwrap();
    assert_eq!(next(&client).await, "reply");
    // That is what stands for rustls's own state.
    assert_eq!((memory(&client), memory(&server)), (5120, 5120));
    server.close().await.unwrap();
    assert!(rest(&client).await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn small_writes_share_full_records() {
    let (mut stream, mut server) = Manual::new().await;
    for _ in 0..400 {
        stream.feed(Message::from([7; 100])).await.unwrap();
    }
    stream.drain().await.unwrap();
    let len = server.wire.read(&mut vec![0; 65_536]).await.unwrap();
    // Each record adds 22 bytes. Three would do, but a busy writer yields now and then.
    assert!((3..=6).contains(&((len - 40_000) / 22)), "{len}");
}

// G14
#[tokio::test(start_paused = true)]
async fn neither_a_band_nor_a_flush_cuts_into_the_records() {
    let ((client, server), large) = (pair().await, noise(1 << 20));
    client.send(large.clone()).await.unwrap();
    client.send("flushed").await.unwrap();
    client.send(write_flush()).await.unwrap();
    client.send("late").await.unwrap();
    let mut urgent = Message::from("control").with_kind(Kind::PROTO).with_band(1);
    urgent.link("urgent".into());
    client.send(urgent).await.unwrap();
    let (closed, got) = tokio::join!(client.shutdown(), rest(&server));
    closed.unwrap();
    assert!(got.concat() == [&large[..], b"urgentlate"].concat());
}

#[tokio::test(start_paused = true)]
async fn both_ends_learn_what_was_agreed() {
    let authority = Authority::new();
    let client = authority.named("me").ca(authority.0.pem()).alpn(["b", "c"]);
    let server = authority
        .named("test")
        .ca(authority.0.pem())
        .alpn(["a", "b"]);
    let (client, server) = (client.client().unwrap(), server.server().unwrap());
    for resumed in [false, true] {
        let (a, b) = connect(client.module("test").unwrap(), server.module().unwrap()).await;
        settle().await;
        for stream in [a.unwrap(), b.unwrap()] {
            stream.push(Lines::new()).await.unwrap();
            let info = stream.ioctl(GetTlsInfo).await.unwrap();
            assert_eq!((info.version, info.resumed), ("TLSv1.3", resumed));
            assert_eq!(info.alpn.unwrap(), b"b");
            assert_eq!(info.server_name.unwrap(), "test");
            assert_eq!(info.peer_certificates.len(), 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_handshake_tells_both_ends_what_to_try() {
    let (ours, other) = (Authority::new(), Authority::new());
    let (trusting, server) = (ours.trusting(), ours.named("test"));
    let demanding = server.clone().ca(ours.0.pem());
    for (client, server, client_words, server_words) in [
        (other.trusting(), server.clone(), "as `ca`", "alert"),
        (
            trusting.clone(),
            ours.named("else"),
            "set `name`",
            "refused our certificate",
        ),
        (
            trusting.clone(),
            demanding,
            "give `cert` and `key`",
            "sent no certificate",
        ),
        (
            trusting.alpn(["a"]),
            server.alpn(["b"]),
            "check `alpn`",
            "check `alpn`",
        ),
    ] {
        let client = client.client().unwrap().module("test").unwrap();
        let (a, b) = connect(client, server.server().unwrap().module().unwrap()).await;
        assert_says(&b.unwrap_err(), server_words);
        // In TLS 1.3 a client finishes its handshake before the server has judged it.
        match a {
            Ok(stream) => assert_says(&until_error(&stream).await.1, client_words),
            Err(error) => assert_says(&error, client_words),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn verification_can_be_turned_off_and_a_config_brought() {
    let config = Arc::new(Authority::new().config(&rustls::version::TLS12));
    let client = TlsOptions::new().verify(false).client().unwrap();
    let server = TlsServer::from(config).module().unwrap();
    let (a, _b) = connect(client.module("anyone").unwrap(), server).await;
    assert_eq!(
        a.unwrap().ioctl(GetTlsInfo).await.unwrap().version,
        "TLSv1.2"
    );
}

#[tokio::test(start_paused = true)]
async fn two_clients_are_told_that_one_must_serve() {
    let authority = Authority::new();
    let (a, _) = connect(authority.client(), authority.client()).await;
    assert_says(&a.unwrap_err(), "role=server");
}

#[tokio::test(start_paused = true)]
async fn a_silent_peer_meets_the_deadline() {
    let ((stream, _peer), start) = (socket(), tokio::time::Instant::now());
    let error = stream.push(Authority::new().server()).await.unwrap_err();
    assert_eq!(
        (error.kind(), start.elapsed()),
        (ErrorKind::TimedOut, Duration::from_secs(15))
    );
    assert_says(&error, "sent no handshake");
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_handshake_leaves_no_way_on_in_the_clear() {
    let (stream, _peer) = socket();
    let pushing = stream.push(Authority::new().client());
    assert!(
        tokio::time::timeout(Duration::from_secs(1), pushing)
            .await
            .is_err()
    );
    settle().await;
    assert!(stream.send("password").await.is_err());
}

#[test]
fn a_key_that_is_not_the_certificates_is_refused_at_once() {
    let authority = Authority::new();
    let ((certificate, _), (_, key)) = (authority.issue("a"), authority.issue("b"));
    let options = TlsOptions::new().identity(certificate.pem(), key.serialize_pem());
    assert!(!format!("{options:?}").contains("PRIVATE"));
    assert_says(
        &options.server().unwrap_err(),
        "is not that of the first certificate",
    );
    assert_says(
        &TlsOptions::new().ca("x").client().unwrap_err(),
        "no certificate in PEM",
    );
}

#[test]
fn both_ends_pass_the_check() {
    use putnext::testing::Check;
    let authority = Authority::new();
    let client = authority.trusting().client().unwrap();
    let server = authority.named("test").server().unwrap();
    let (client, server) = (
        || client.module("test").unwrap(),
        || server.module().unwrap(),
    );
    Check::new(client).peer(server).run().unwrap();
    Check::new(server).peer(client).run().unwrap();
}

#[tokio::test(start_paused = true)]
async fn no_mutation_of_a_hello_panics_a_server() {
    let (authority, (client, mut wire), mut hello) = (Authority::new(), socket(), Vec::new());
    client.push(authority.client()).await.unwrap_err();
    client.close().await.unwrap_err();
    wire.read_to_end(&mut hello).await.unwrap();
    assert_eq!(hello[0], 22);
    let server = authority.named("test").server().unwrap();
    let mut rng = fastrand::Rng::with_seed(2);
    for at in 0..hello.len() {
        // The second copy meets a server that is past its hello, or inside a fragment of one.
        let mut input = hello.repeat(2);
        input[at] ^= rng.u8(1..);
        let (stream, peer) = socket();
        feed(peer, &input, rng.usize(..input.len())).await;
        let error = stream.push(server.module().unwrap()).await.unwrap_err();
        let is_input_blamed = matches!(error.kind(), ErrorKind::Protocol | ErrorKind::Truncated);
        assert!(is_input_blamed, "at byte {at}: {error}");
    }
}

#[tokio::test(start_paused = true)]
async fn pem_saved_with_a_byte_order_mark_and_crlf_is_read() {
    let saved = |pem: String| format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    let authority = Authority::new();
    let (certificate, key) = authority.issue("test");
    let server = TlsOptions::new().identity(saved(certificate.pem()), saved(key.serialize_pem()));
    let client = TlsOptions::new().ca(saved(authority.0.pem()));
    let client = client.client().unwrap().module("test").unwrap();
    let (a, b) = connect(client, server.server().unwrap().module().unwrap()).await;
    assert!(a.is_ok() && b.is_ok());
}

/// A server whose keys may protect only 20 records each.
fn short_lived(authority: &Authority, version: &'static rustls::SupportedProtocolVersion) -> Tls {
    use rustls::SupportedCipherSuite::{Tls12, Tls13};
    use rustls::crypto::CipherSuiteCommon;
    let mut provider = (**authority.config(version).crypto_provider()).clone();
    let limited = |common: &CipherSuiteCommon| CipherSuiteCommon {
        confidentiality_limit: 20,
        ..*common
    };
    for suite in &mut provider.cipher_suites {
        *suite = match *suite {
            Tls12(old) => Tls12(Box::leak(Box::new(rustls::Tls12CipherSuite {
                common: limited(&old.common),
                ..*old
            }))),
            Tls13(old) => Tls13(Box::leak(Box::new(rustls::Tls13CipherSuite {
                common: limited(&old.common),
                ..*old
            }))),
        };
    }
    // rustls wants suites that last for ever. Kept here, they are not reported as leaks.
    static SUITES: std::sync::Mutex<Vec<rustls::SupportedCipherSuite>> =
        std::sync::Mutex::new(Vec::new());
    SUITES.lock().unwrap().extend(&provider.cipher_suites);
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[version])
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(authority.config(version).cert_resolver);
    TlsServer::from(config).module().unwrap()
}

// G11
#[tokio::test(start_paused = true)]
async fn a_spent_key_is_a_cut_in_tls_1_2_and_is_replaced_in_1_3() {
    let authority = Authority::new();
    for (version, size) in rustls::ALL_VERSIONS
        .iter()
        .flat_map(|v| [(v, 1), (v, 9000)])
    {
        let (client, server) = connect(authority.client(), short_lived(&authority, version)).await;
        let (client, server) = (client.unwrap(), server.unwrap());
        let sending = async {
            for _ in 0..50 {
                _ = server.send(noise(size)).await;
                settle().await;
            }
            // Input makes rustls give out whatever it has queued.
            client.send("more").await.unwrap();
            settle().await;
            server.close().await
        };
        if *version == &rustls::version::TLS13 {
            let (closed, got) = tokio::join!(sending, rest(&client));
            assert_eq!((closed.is_ok(), got.concat().len()), (true, 50 * size));
        } else {
            let (closed, (got, error)) = tokio::join!(sending, until_error(&client));
            assert_says(&closed.unwrap_err(), "TLS 1.2 cannot change keys");
            assert_eq!((got.len(), error.kind()), (19 * size, ErrorKind::Truncated));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_with_no_close_notify_can_be_allowed_but_not_inside_a_record() {
    for (allowed, keep) in [(false, 0), (true, 0), (true, 9)] {
        let authority = Authority::new();
        let config = authority.config(&rustls::version::TLS13);
        let client = authority.client().allow_eof(allowed);
        let (stream, mut server) = Manual::serve(client, config).await;
        let (good, cut) = (server.record(b"good"), server.record(b"cut"));
        feed(server.wire, &[&good, &cut[..keep]].concat(), 0).await;
        assert_eq!(next(&stream).await, "good");
        match (allowed, keep) {
            (false, _) => assert_says(&stream.recv().await.unwrap_err(), "`eof=ok`"),
            (true, 0) => assert!(rest(&stream).await.is_empty()),
            _ => assert_says(&stream.recv().await.unwrap_err(), "inside a record"),
        }
    }
}
