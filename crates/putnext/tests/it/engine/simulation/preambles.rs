//! Preambles as a way to switch protocol. End 0 is the client. Each end sends on as soon as it has
//! done, so records arrive right behind the last word.

use std::sync::LazyLock;
use std::time::Duration;

use futures_util::future::poll_fn;
use putnext::preamble::{self, Chat, Login, Match};
use putnext::{Result, Stream};
use tokio::io::AsyncReadExt;
use tokio::runtime::{Builder, Runtime};

use super::World;
use super::audit::{InHand, MESSAGE};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Preamble {
    #[cfg(feature = "connect")]
    Connect,
    Socks,
    Chat,
    Route,
}

/// How the ends agree to TLS, if by more than their markers.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Overture {
    None,
    Smtp,
    Imap,
    Pop3,
}

const ALL: &[Preamble] = &[
    #[cfg(feature = "connect")]
    Preamble::Connect,
    Preamble::Socks,
    Preamble::Chat,
    Preamble::Route,
];
const BANNER: &[u8] = b"SSH-2.0-test\r\n";

impl Preamble {
    pub(super) fn pick(world: &World) -> Self {
        world.pick(ALL)
    }

    pub(super) async fn run(self, world: &World, stream: &Stream, end: usize) -> Result<()> {
        match (self, end) {
            #[cfg(feature = "connect")]
            (Self::Connect, 0) => preamble::connect(stream, "h", 1, None).await,
            #[cfg(feature = "connect")]
            (Self::Connect, _) => {
                let request = b"CONNECT h:1 HTTP/1.1\r\nHost: h:1\r\n\r\n";
                let reply = b"HTTP/1.1 100 Wait\r\n\r\nHTTP/1.1 200 OK\r\nA: b\r\n\r\n";
                serve(world, stream, &[(request, reply)]).await
            }
            (Self::Socks, 0) => preamble::socks(stream, "h", 1, Some(&Login::new("u", "p"))).await,
            (Self::Socks, _) => {
                serve(
                    world,
                    stream,
                    &[
                        (b"\x05\x02\0\x02", b"\x05\x02"),
                        (b"\x01\x01u\x01p", b"\x01\0"),
                        (b"\x05\x01\0\x03\x01h\0\x01", b"\x05\0\0\x03\x02me\0\x02"),
                    ],
                )
                .await
            }
            (Self::Chat, 0) => {
                let dial = Chat::new().send("ATD1\r").expect("CONNECT\r\n");
                without_time_limit(dial.abort("BUSY").run(stream)).await
            }
            (Self::Chat, _) => {
                serve(
                    world,
                    stream,
                    &[(b"ATD1\r", b"ATD1\r\r\nCONNECCONNECT\r\n")],
                )
                .await
            }
            (Self::Route, 0) => say(world, stream, BANNER).await,
            (Self::Route, _) => {
                let rules = [Match::Prefix("SSH-2.0-x".into()), Match::Http, Match::Ssh];
                // It keeps each piece that it has looked at.
                let _in_hand = InHand::new(world, BANNER.len() * MESSAGE);
                let routing = preamble::route(stream, &rules, Duration::from_secs(2));
                let chosen = without_time_limit(routing).await?;
                hear(stream, BANNER).await?;
                assert_eq!(chosen, Some(2));
                Ok(())
            }
        }
    }
}

impl Overture {
    pub(super) fn pick(world: &World) -> Self {
        world.pick(&[Self::None, Self::None, Self::Smtp, Self::Imap, Self::Pop3])
    }

    /// Leaves `tls` on top, with nothing of the overture still to be read.
    #[cfg(feature = "tls")]
    pub(super) async fn start_tls(self, world: &World, stream: &Stream, end: usize) -> Result<()> {
        use putnext::preamble::StartTls;

        let tls = super::layers::tls(end);
        let (protocol, greeting, script): (_, &[u8], Script) = match self {
            Self::None => return stream.push(world.with_marks(tls.into())).await,
            Self::Smtp => (StartTls::Smtp, b"220 localhost ESMTP\r\n", &[]),
            Self::Imap => (
                StartTls::Imap,
                b"* OK ready\r\n",
                &[
                    (b"", b"* OK a\r\n"),
                    (b"a STARTTLS\r\n", b"* b\r\na OK\r\n"),
                ],
            ),
            Self::Pop3 => (
                StartTls::Pop3,
                b"+OK ready\r\n",
                &[(b"", b"+OK a\r\n"), (b"STLS\r\n", b"+OK\r\n")],
            ),
        };
        if end == 0 {
            protocol.connect(stream, tls).await?;
            hear(stream, greeting).await
        } else if self == Self::Smtp {
            protocol.accept(stream, tls).await?;
            say(world, stream, b"220-left\r\n220 out\r\n").await
        } else {
            serve(world, stream, script).await?;
            stream.push(world.with_marks(tls.into())).await
        }
    }

    #[cfg(not(feature = "tls"))]
    pub(super) async fn start_tls(self, _: &World, _: &Stream, _: usize) -> Result<()> {
        unreachable!("no run plans for TLS")
    }
}

/// Each request that a server expects, and its reply.
type Script<'a> = &'a [(&'a [u8], &'a [u8])];

async fn serve(world: &World, stream: &Stream, script: Script<'_>) -> Result<()> {
    for (request, reply) in script {
        hear(stream, request).await?;
        say(world, stream, reply).await?;
    }
    Ok(())
}

async fn hear(stream: &Stream, expected: &[u8]) -> Result<()> {
    let mut heard = vec![0; expected.len()];
    stream.clone().read_exact(&mut heard).await?;
    assert_eq!(heard, expected);
    Ok(())
}

/// Sends `words`, cut at random.
async fn say(world: &World, stream: &Stream, mut words: &[u8]) -> Result<()> {
    while !words.is_empty() {
        let (piece, rest) = words.split_at(1 + world.below(words.len()));
        stream.send(piece).await?;
        words = rest;
    }
    Ok(())
}

/// Gives `work` a tokio clock that nobody drives, so that its timers never fire.
async fn without_time_limit<T>(work: impl Future<Output = T>) -> T {
    static IDLE: LazyLock<Runtime> =
        LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());
    let mut work = std::pin::pin!(work);
    poll_fn(|cx| {
        let _inside = IDLE.enter();
        work.as_mut().poll(cx)
    })
    .await
}
