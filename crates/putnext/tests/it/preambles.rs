//! Proxies, dialling, STARTTLS and routing, against scripted peers.

use std::time::Duration;

use putnext::preamble::{self, Chat, Login, Match, StartTls};
use putnext::{Error, ErrorKind, Stream};
use tokio::time::Instant;

use crate::layers::until_error;
use crate::support::{next, rest, settle};
use crate::tls::{Authority, assert_says};

const TIME: Duration = Duration::from_secs(2);

/// A stream at which `input` has arrived, in two parts, and its other end.
async fn fed(input: &[u8], split: usize) -> (Stream, Stream) {
    let (stream, peer) = Stream::pipe();
    for part in [&input[..split], &input[split..]] {
        peer.send(part).await.unwrap();
    }
    (stream, peer)
}

/// However `answer` and what follows it are cut, `run` sends `request` and leaves the rest.
async fn is_exact(
    answer: &[u8],
    request: &[u8],
    run: impl AsyncFn(&Stream) -> putnext::Result<()>,
) {
    let input = [answer, b"\r\nNEXT"].concat();
    for split in 0..=input.len() {
        let (stream, peer) = fed(&input, split).await;
        run(&stream).await.unwrap();
        tokio::try_join!(stream.shutdown(), peer.shutdown()).unwrap();
        assert_eq!(rest(&stream).await.concat(), b"\r\nNEXT");
        assert_eq!(rest(&peer).await.concat(), request);
    }
}

async fn failure(answer: &[u8], run: impl AsyncFn(&Stream) -> putnext::Result<()>) -> Error {
    let (stream, peer) = fed(answer, 0).await;
    peer.shutdown().await.unwrap();
    run(&stream).await.unwrap_err()
}

async fn read_exactly(stream: &Stream, bytes: &[u8]) {
    assert_eq!(stream.recv_exact(bytes.len()).await.unwrap(), bytes);
}

// G1
#[tokio::test(start_paused = true)]
async fn a_proxy_is_asked_and_the_next_byte_is_kept() {
    let login = Login::new("me", "pw");
    assert!(!format!("{login:?}").contains("pw"));
    is_exact(
        b"HTTP/1.1 100 Wait\r\n\r\nHTTP/1.0 200 OK\r\nContent-Length: 9\r\n\r\n",
        b"CONNECT [::1]:22 HTTP/1.1\r\nHost: [::1]:22\r\nProxy-Authorization: Basic bWU6cHc=\r\n\r\n",
        async |stream| preamble::connect(stream, "::1", 22, Some(&login)).await,
    )
    .await;
    is_exact(
        b"\x05\x02\x01\0\x05\0\0\x03\x02ab\0\x01",
        b"\x05\x02\0\x02\x01\x02me\x02pw\x05\x01\0\x03\x03a.b\x01\xbb",
        async |stream| preamble::socks(stream, "a.b", 443, Some(&login)).await,
    )
    .await;
    is_exact(
        &[&b"\x05\0\x05\0\0\x04"[..], &[0; 18]].concat(),
        b"\x05\x01\0\x05\x01\0\x01\x0a\0\0\x01\0\x50",
        async |stream| preamble::socks(stream, "10.0.0.1", 80, None).await,
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_proxys_refusal_is_quoted_safely_and_its_answer_is_limited() {
    let endless = [&b"HTTP/1.1 200 OK\r\nA: "[..], &[b'a'; 40_000]].concat();
    for (answer, words) in [
        (
            &b"HTTP/1.1 403 N\xc2\x9bo\r\n\r\n"[..],
            r#""HTTP/1.1 403 N\xc2\x9bo""#,
        ),
        (b"HTTP/1.1 407 Who\r\n\r\n", "`password-file`"),
        (b"SSH-2.0\x1b", r#""SSH-2.0\x1b", which is not HTTP"#),
        (b"HTTP/1.1 200", "closed the connection after"),
        (&endless, "over 32768 bytes"),
    ] {
        let error = failure(answer, async |s| preamble::connect(s, "a", 1, None).await);
        assert_says(&error.await, words);
    }
    for (answer, words) in [
        (&b"\x05\xff"[..], "`password-file`"),
        (b"\x05\0\x05\x05", "the connection was refused"),
        (b"\x05\0\x05\0\0\x09", "not a SOCKS5 address"),
        (b"HTTP/1.0 400", "\"HTTP/1.0 400\", which is not SOCKS5"),
    ] {
        let error = failure(answer, async |s| preamble::socks(s, "a", 1, None).await);
        assert_says(&error.await, words);
    }
    let injected = async |s: &Stream| preamble::connect(s, "a\r\nX: y", 1, None).await;
    assert_eq!(failure(b"", injected).await.kind(), ErrorKind::Misuse);
}

// G1
#[tokio::test(start_paused = true)]
async fn a_chat_stops_at_its_answer_and_says_what_came_instead() {
    let dial = Chat::new()
        .send("ATD1\r")
        .expect("CONNECT\r\n")
        .abort("BUSY");
    let dial = async |stream: &Stream| dial.run(stream).await;
    let noisy = [&[b'x'; 155][..], b"CONCONNECT\r\n"].concat();
    is_exact(&noisy, b"ATD1\r", &dial).await;
    assert_says(
        &failure(b"BUSY\r\nCONNECT\r\n", &dial).await,
        "said \"BUSY\"",
    );
    assert_says(&failure(b"\x07NO\r", &dial).await, r#"was "\x07NO\r""#);

    let ((stream, _peer), start) = (fed(b"hunter2", 0).await, Instant::now());
    let login = Chat::new().send_secret("hunter2").expect("$ ");
    let error = login.run(&stream).await.unwrap_err();
    assert_eq!(start.elapsed(), Duration::from_secs(45));
    assert_eq!(error.to_string(), "45s passed with no \"$ \"");
}

const SCRIPTS: [(StartTls, &[u8], &[u8], &str); 4] = [
    (
        StartTls::Smtp,
        b"220-a\r\n220 b\r\n250-c\r\n250 STARTTLS\r\n220 go\r\n",
        b"EHLO localhost\r\nSTARTTLS\r\n",
        "220 localhost ESMTP\r\n",
    ),
    (
        StartTls::Imap,
        b"* OK [CAPABILITY X] hi\r\n* ALERT\r\na OK go\r\n",
        b"a STARTTLS\r\n",
        "* OK ready\r\n",
    ),
    (
        StartTls::Pop3,
        b"+OK hi\r\n+OK\r\n",
        b"STLS\r\n",
        "+OK ready\r\n",
    ),
    (StartTls::Postgres, b"S", b"\0\0\0\x08\x04\xd2\x16\x2f", ""),
];

async fn started(authority: &Authority, script: usize) -> (Stream, Stream) {
    let (protocol, answers, requests, _) = SCRIPTS[script];
    let (client, server) = fed(answers, 1).await;
    let serving = async {
        read_exactly(&server, requests).await;
        server.push(authority.server()).await
    };
    tokio::try_join!(protocol.connect(&client, authority.client()), serving).unwrap();
    (client, server)
}

#[tokio::test(start_paused = true)]
async fn after_starttls_nothing_heard_in_the_clear_is_read() {
    let authority = Authority::new();
    for (script, (.., greeting)) in SCRIPTS.iter().enumerate() {
        let (client, server) = started(&authority, script).await;
        server.send("inside").await.unwrap();
        server.shutdown().await.unwrap();
        assert_eq!(
            rest(&client).await.concat(),
            [greeting, "inside"].concat().as_bytes()
        );
    }
}

// G1
#[tokio::test(start_paused = true)]
async fn clear_text_behind_the_go_ahead_fails_the_stream_at_every_split() {
    let authority = Authority::new();
    let client = authority.trusting().client().unwrap();
    let server = authority.named("test").server().unwrap();
    let clients = SCRIPTS.map(|(protocol, answers, ..)| (protocol, answers, false));
    let servers = [
        (StartTls::Smtp, &b"EHLO a\r\nstarttls\r\n"[..], true),
        (StartTls::Postgres, SCRIPTS[3].2, true),
    ];
    for (protocol, clear, is_server) in clients.into_iter().chain(servers) {
        let input = [clear, b"250 forged\r\n"].concat();
        for split in 0..=input.len() {
            let (stream, _peer) = fed(&input, split).await;
            let started = match is_server {
                true => protocol.accept(&stream, server.module().unwrap()).await,
                false => {
                    protocol
                        .connect(&stream, client.module("test").unwrap())
                        .await
                }
            };
            assert_says(&started.unwrap_err(), "is not TLS");
            assert_eq!(until_error(&stream).await.0, b"");
            assert!(stream.send("password").await.is_err());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_that_will_not_start_tls_is_quoted_and_gets_nothing_more() {
    let authority = Authority::new();
    for (protocol, answers, words) in [
        (
            StartTls::Smtp,
            &b"554 go\x1b away\r\n"[..],
            r#""554 go\x1b away""#,
        ),
        (
            StartTls::Smtp,
            b"220 a\r\n250 b\r\n454 later\r\n",
            "STARTTLS: \"454 later\"",
        ),
        (StartTls::Smtp, b"+OK pop", "\"+OK pop\", which is not SMTP"),
        (
            StartTls::Imap,
            b"* preauth hi\r\n",
            "logged us in without TLS",
        ),
        (StartTls::Imap, b"* OK\r\na NO never\r\n", "a NO never"),
        (StartTls::Pop3, b"+OK\r\n-ERR what\r\n", "-ERR what"),
        (StartTls::Postgres, b"N", "ssl=on"),
    ] {
        let (stream, _peer) = fed(answers, 0).await;
        let started = protocol.connect(&stream, authority.client()).await;
        assert_says(&started.unwrap_err(), words);
        assert!(stream.send("password").await.is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn postgres_looks_plain_from_inside() {
    let (client, server) = started(&Authority::new(), 3).await;
    for byte in b"\0\0\0\x08\x04\xd2\x16\x30\0\0\0\x08\x04\xd2\x16\x2f\0\0\0\x09\0\x03\0\0\0" {
        client.send([*byte]).await.unwrap();
    }
    read_exactly(&client, b"NN").await;
    read_exactly(&server, b"\0\0\0\x09\0\x03\0\0\0").await;
    for byte in b"v\0\0\0\x05xR\0\0\0\x12\0\0\0\x0aA-PLUS\0A\0\0next" {
        server.send([*byte]).await.unwrap();
        settle().await;
    }
    read_exactly(&client, b"v\0\0\0\x05xR\0\0\0\x0b\0\0\0\x0aA\0\0next").await;
    assert_eq!(client.modules(), ["tls"]);
}

#[tokio::test(start_paused = true)]
async fn an_smtp_server_refuses_mail_in_the_clear_and_greets_once() {
    let authority = Authority::new();
    for (greeting, heard) in [
        ("220-a\r\n220 b\r\n250", "250"),
        ("421 no\r\n", "421 no\r\n"),
    ] {
        let (server, client) = fed(b"MAIL FROM:<a>\r\nSTARTTLS\r\n", 3).await;
        let calling = async {
            read_exactly(&client, b"220 localhost ESMTP\r\n").await;
            assert!(next(&client).await.to_vec().starts_with(b"530 "));
            assert!(next(&client).await.to_vec().starts_with(b"220 "));
            client.push(authority.client()).await
        };
        tokio::try_join!(StartTls::Smtp.accept(&server, authority.server()), calling).unwrap();
        client.send("EHLO a\r\n").await.unwrap();
        settle().await;
        assert_eq!(server.try_recv().unwrap_err().kind(), ErrorKind::WouldBlock);
        for byte in greeting.bytes() {
            server.send([byte]).await.unwrap();
        }
        read_exactly(&client, heard.as_bytes()).await;
        assert_eq!(next(&server).await, "EHLO a\r\n");
        assert_eq!(server.modules(), ["tls"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_that_will_not_start_tls_is_told_so() {
    let authority = Authority::new();
    for (protocol, input, words) in [
        (StartTls::Smtp, b"NOOP\r\n".repeat(21), "421 "),
        (
            StartTls::Postgres,
            b"\0\0\0\x09\0\x03\0\0\0".into(),
            "sslmode=require",
        ),
    ] {
        let (server, client) = fed(&input, 0).await;
        protocol
            .accept(&server, authority.server())
            .await
            .unwrap_err();
        assert!(String::from_utf8_lossy(&until_error(&client).await.0).contains(words));
    }
}

async fn hello(name: &str) -> Vec<u8> {
    let (stream, peer) = Stream::pipe();
    let client = Authority::new().trusting().client().unwrap();
    _ = stream.push(client.module(name).unwrap()).await;
    next(&peer).await.to_vec()
}

#[tokio::test(start_paused = true)]
async fn a_caller_is_routed_at_once_and_keeps_every_byte() {
    let name = |name: &str| Match::TlsName(name.into());
    let prefix = |text: &str| Match::Prefix(text.into());
    let rules = [
        prefix("SSH-1"),
        Match::Ssh,
        Match::Http,
        name("a.test"),
        name("*.b.test"),
        Match::Tls,
    ];
    for (input, rule) in [
        (b"SSH-1.99".to_vec(), Some(0)),
        (b"SSH-2.0".into(), Some(1)),
        (b"PUT /a".into(), Some(2)),
        (b"GET key".into(), None),
        (hello("A.test").await, Some(3)),
        (hello("x.b.test").await, Some(4)),
        (hello("b.test").await, Some(5)),
        (b"\x16\x03\x01\0\x04\x63\0\0\0".into(), Some(5)),
    ] {
        for split in 1..input.len() {
            let ((stream, peer), start) = (fed(&input, split).await, Instant::now());
            assert_eq!(preamble::route(&stream, &rules, TIME).await.unwrap(), rule);
            assert!(start.elapsed().is_zero());
            peer.shutdown().await.unwrap();
            assert_eq!(rest(&stream).await, [&input[..split], &input[split..]]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn routing_gives_up_at_its_time_its_size_and_the_end() {
    let rules = [Match::Prefix(vec![b'a'; 20_000])];
    for (len, ends, waited) in [
        (5, false, TIME),
        (5, true, Duration::ZERO),
        (20_000, false, Duration::ZERO),
    ] {
        let ((stream, peer), start) = (fed(&vec![b'a'; len], 1).await, Instant::now());
        if ends {
            peer.shutdown().await.unwrap();
        }
        assert_eq!(preamble::route(&stream, &rules, TIME).await.unwrap(), None);
        assert_eq!(start.elapsed(), waited);
        peer.shutdown().await.unwrap();
        assert_eq!(rest(&stream).await.concat().len(), len);
    }
}

#[tokio::test(start_paused = true)]
async fn nothing_is_sent_after_a_proxy_or_starttls_has_failed_or_been_cancelled() {
    let authority = Authority::new();
    let run = async |which, stream: &Stream| match which {
        0 => preamble::connect(stream, "example.org", 22, None).await,
        1 => preamble::socks(stream, "example.org", 22, None).await,
        _ => StartTls::Pop3.connect(stream, authority.client()).await,
    };
    for which in 0..3 {
        for answer in ["", "no\r\n"] {
            let (stream, peer) = Stream::pipe();
            peer.send(answer).await.unwrap();
            let (outcome, sent) = tokio::join!(
                biased;
                tokio::time::timeout(TIME, run(which, &stream)),
                stream.send("secret")
            );
            assert!(!matches!(outcome, Ok(Ok(()))) && sent.is_err());
        }
    }
}
