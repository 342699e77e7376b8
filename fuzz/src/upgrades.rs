//! WebSocket, the preambles, and telling protocols apart.

use std::sync::LazyLock;
use std::time::Duration;

use putnext::modules::{TlsClient, TlsOptions, WebSocket, WebSocketOptions};
use putnext::preamble::{self, Chat, Login, Match, StartTls};
use putnext::testing::Bench;
use putnext::{ErrorKind, Stream};

use crate::rig::{Case, Reading, fed, kind_of, send_all};

const PLAIN: &[u8] = b"\x82\x01 plain";
const REQUEST: [(&str, &str); 5] = [
    ("Connection", "Upgrade"),
    ("Upgrade", "websocket"),
    ("Sec-WebSocket-Version", "13"),
    ("Sec-WebSocket-Key", "AAECAwQFBgcICQoLDA0ODw=="),
    ("Sec-WebSocket-Extensions", "permessage-deflate"),
];

pub fn ws(input: &[u8]) {
    let case = Case::new(input);
    let options = WebSocketOptions::new().max(1 << 16).protocols(["a"]);
    let server = |deflate| {
        options
            .clone()
            .deflate(deflate)
            .upgraded_server(REQUEST)
            .unwrap()
            .1
    };
    if case.is_payload() {
        return round_trip(&case, options.upgraded_client(), server(false));
    }
    let [whole, cut] = case.whole_and_cut().map(|pieces| {
        let bench = fed(&pieces);
        let pushed = bench.push(match case.settings[0] % 5 {
            0 => options.clone().deflate(true).server().unwrap(),
            1 => options.client("host", "/").unwrap(),
            2 => options.upgraded_client(),
            n => server(n == 3),
        });
        let reading = pushed.is_ok().then(|| Reading::of(&bench));
        _ = pushed.map_err(|error| kind_of(&error));
        // Of two faults in one message, either may be found first.
        reading.map(|reading| (reading.messages, reading.end.map(|end| end.is_ok())))
    });
    assert_eq!(whole, cut);
}

fn round_trip(case: &Case, client: WebSocket, server: WebSocket) {
    let (sender, messages) = (Bench::new(client), case.cut(case.data));
    send_all(sender.sim(), sender.stream(), &messages);
    sender.sim().block_on(sender.stream().finish()).unwrap();
    let receiver = fed(&case.cut(&[&sender.output_bytes(), PLAIN].concat()));
    receiver.push(server).unwrap();
    assert_eq!(Reading::of(&receiver).messages, messages);
    receiver.pop().unwrap();
    assert_eq!(receiver.recv_bytes(), PLAIN);
}

/// However the peer's words are cut, the outcome is the same, and so is what is left to read.
pub fn preambles(input: &[u8]) {
    let case = Case::new(input);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    let [whole, cut] = case.whole_and_cut().map(|pieces| {
        runtime.block_on(async {
            let (stream, peer) = Stream::pipe();
            for piece in pieces {
                peer.send(piece).await.unwrap();
            }
            peer.shutdown().await.unwrap();
            let (outcome, mut rest) = (converse(&stream, case.settings[0]).await, Vec::new());
            while let Ok(Some(msg)) = stream.recv().await {
                rest.extend(msg.to_vec());
            }
            (outcome, rest)
        })
    });
    assert_eq!(whole, cut);
    match whole.0 {
        Ok(Outcome::Routed(_)) => assert_eq!(whole.1, case.data),
        _ => assert!(case.data.ends_with(&whole.1)),
    }
}

#[derive(Debug, PartialEq)]
enum Outcome {
    Done,
    Routed(Option<usize>),
}

async fn converse(stream: &Stream, choice: u8) -> Result<Outcome, ErrorKind> {
    static CLIENT: LazyLock<TlsClient> =
        LazyLock::new(|| TlsOptions::new().verify(false).client().unwrap());
    // No handshake can succeed, so which end it is does not matter.
    let tls = || CLIENT.module("test").unwrap();
    let login = Login::new("me", "secret");
    let done = match choice % 10 {
        0 => preamble::connect(stream, "host", 1, None).await,
        1 => preamble::socks(stream, "host", 1, Some(&login)).await,
        2 => Chat::new().expect("OK\r").abort("NO").run(stream).await,
        3 => StartTls::Smtp.connect(stream, tls()).await,
        4 => StartTls::Imap.connect(stream, tls()).await,
        5 => StartTls::Pop3.connect(stream, tls()).await,
        6 => StartTls::Postgres.connect(stream, tls()).await,
        7 => StartTls::Smtp.accept(stream, tls()).await,
        8 => StartTls::Postgres.accept(stream, tls()).await,
        _ => {
            let name = Match::TlsName("*.a".into());
            let rules = [Match::Ssh, Match::Http, name, Match::Tls];
            let routed = preamble::route(stream, &rules, Duration::MAX).await;
            return Ok(Outcome::Routed(routed.unwrap()));
        }
    };
    done.map(|()| Outcome::Done)
        .map_err(|error| kind_of(&error))
}
