//! WebSocket, against frames written out by hand, and against itself.

use std::pin::pin;
use std::time::Duration;

use putnext::modules::{GetWebSocketInfo, SetWebSocketClose, WebSocket, WebSocketOptions};
use putnext::testing::{Bench, Check, every_split};
use putnext::{Error, ErrorKind, Flags, Message, Options, Stream};

use crate::layers::noise;
use crate::support::{next, rest, socket};

const SECOND: Duration = Duration::from_secs(1);
/// The key and its answer are the example of RFC 6455, 1.3.
const REQUEST: &str = "GET /chat?a=1 HTTP/1.1\r\nHost: h\r\nUpgrade: WebSocket\r\n\
    Connection: keep-alive, Upgrade\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\
    Sec-WebSocket-Version: 13\r\n";
const ACCEPT: &str = "Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n";

const TEXT: u8 = 0x81;
const BINARY: u8 = 0x82;
const CLOSE: u8 = 0x88;
const PING: u8 = 0x89;
const PONG: u8 = 0x8a;

/// A frame as a client sends it.
fn masked(first: u8, payload: impl AsRef<[u8]>) -> Vec<u8> {
    let (payload, key) = (payload.as_ref(), [0x37, 0xfa, 0x21, 0x3d]);
    let len = match payload.len() {
        len @ ..126 => vec![0x80 | len as u8],
        len @ ..65_536 => [&[0xfe], &(len as u16).to_be_bytes()[..]].concat(),
        len => [&[0xff], &(len as u64).to_be_bytes()[..]].concat(),
    };
    let body = payload.iter().zip(key.iter().cycle()).map(|(a, b)| a ^ b);
    [vec![first], len, key.into(), body.collect()].concat()
}

fn close(code: u16) -> Vec<u8> {
    masked(CLOSE, code.to_be_bytes())
}

/// The code in the Close that is all of a server's output.
#[track_caller]
fn close_code(bench: &Bench) -> u16 {
    match bench.output_bytes()[..] {
        [CLOSE, len, high, low, ref reason @ ..] if usize::from(len) == 2 + reason.len() => {
            u16::from_be_bytes([high, low])
        }
        ref other => panic!("{other:x?} is not one Close"),
    }
}

fn upgraded(options: &WebSocketOptions, extensions: &str) -> WebSocket {
    let headers = REQUEST.lines().filter_map(|line| line.split_once(": "));
    let headers = headers.chain([("sec-websocket-extensions", extensions)]);
    options.upgraded_server(headers).unwrap().1
}

fn server(options: WebSocketOptions) -> Bench {
    Bench::new(upgraded(&options, "permessage-deflate"))
}

/// Gives what a server answers to the request with `more` headers, and how its push went.
fn handshake(options: &WebSocketOptions, request: &str) -> (String, Result<Bench, Error>) {
    let bench = Bench::with_options(Options::new());
    bench.feed(request);
    let pushed = bench.push(options.server().unwrap());
    let response = String::from_utf8(bench.output_bytes()).unwrap();
    (response, pushed.map(|()| bench))
}

async fn pair(options: WebSocketOptions) -> (Stream, Stream) {
    let (a, b) = socket();
    let (b, client) = (Stream::new(b), options.client("h", "/").unwrap());
    tokio::try_join!(a.push(client), b.push(options.server().unwrap())).unwrap();
    (a, b)
}

#[track_caller]
fn assert_says(error: &Error, words: &str) {
    assert!(error.to_string().contains(words), "{error}");
}

// G1, G2, G3
#[test]
fn frames_behind_the_request_and_bytes_behind_a_frame_arrive_at_every_split() {
    let frames = [masked(1, "h\u{e9}"), masked(PING, "p"), masked(0x80, "!")].concat();
    let input = [REQUEST.as_bytes(), b"\r\n", &frames, b"PLAIN"].concat();
    for split in 0..input.len() {
        let bench = Bench::with_options(Options::new());
        bench.feed(&input[..split]);
        bench.feed(&input[split..]);
        bench.push(WebSocket::server()).unwrap();
        let msg = bench.recv().unwrap();
        assert_eq!((msg.flags(), msg), (Flags::TEXT, "h\u{e9}!".into()));
        let output = bench.output_bytes();
        assert!(output.ends_with(&[ACCEPT.as_bytes(), b"\r\n\x8a\x01p"].concat()));
        bench.pop().unwrap();
        assert_eq!(bench.recv_bytes(), b"PLAIN");
        assert_eq!(bench.output_bytes(), b"");
    }
}

// G2
#[test]
fn what_follows_close_is_read_after_a_pop_which_answers_it() {
    let input = [masked(BINARY, ""), close(1000), b"\x82PLAIN".into()].concat();
    let make = || upgraded(&WebSocketOptions::new(), "");
    every_split(make, &input, |bench| {
        assert_eq!(bench.recv_all(), [""]);
        bench.pop().unwrap();
        assert_eq!(close_code(bench), 1000);
        assert_eq!(bench.recv_bytes(), b"\x82PLAIN");
    });
}

// G4
#[test]
fn a_pop_is_refused_inside_a_message_and_between_the_two_closes() {
    let bench = server(WebSocketOptions::new());
    bench.feed(masked(2, "half"));
    assert!(bench.recv().is_none());
    assert_eq!(bench.pop().unwrap_err().kind(), ErrorKind::Inexact);
    bench.feed(masked(0x80, ""));
    assert_eq!(bench.recv_all(), ["half"]);
    bench.sim().block_on(bench.stream().finish()).unwrap();
    assert_eq!(close_code(&bench), 1000);
    assert_eq!(bench.pop().unwrap_err().kind(), ErrorKind::Inexact);
    bench.feed(close(1000));
    bench.advance(100 * SECOND);
    bench.pop().unwrap();
    assert!(bench.wire().output_end().is_none());
}

// G5, G7
#[test]
fn pings_are_answered_for_ever_while_nobody_reads() {
    let ping = masked(PING, [7; 125]);
    // A cut ping is kept for the decoder, which passes over it only with no message in front.
    for (unread, split) in [(true, 0), (false, 3)] {
        let bench = server(WebSocketOptions::new());
        if unread {
            bench.feed(masked(TEXT, "unread"));
        }
        for _ in 0..1000 {
            bench.feed(&ping[..split]);
            bench.feed(&ping[split..]);
            assert_eq!(bench.output_bytes(), [&[PONG, 125], &[7; 125][..]].concat());
        }
        assert!(bench.snapshot().memory() < 4096);
        assert_eq!(bench.recv_all().len(), usize::from(unread));
    }
}

// G7
#[test]
fn a_peer_that_does_not_read_gets_only_its_last_pong() {
    let bench = server(WebSocketOptions::new());
    bench.block();
    bench.send(vec![0; 200_000]);
    for n in 0..=255 {
        bench.feed(masked(PING, [n]));
    }
    bench.unblock();
    assert_eq!(bench.output_bytes()[200_010..], [PONG, 1, 255]);
}

#[test]
fn each_broken_rule_fails_input_after_the_good_and_tells_the_peer() {
    let bomb = {
        let mut deflater = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
        std::io::Write::write_all(&mut deflater, &[0; 5000]).unwrap();
        deflater.finish().unwrap()
    };
    let small_if_cut_to_32_bits = [BINARY, 0xff, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 7].to_vec();
    let huge = [&[BINARY, 0xff][..], &[0xff; 12]].concat();
    let cases = [
        (vec![TEXT, 0], 1002, "unmasked"),
        (masked(0xa2, ""), 1002, "reserved bit"),
        (masked(0xc9, ""), 1002, "reserved bit"),
        (masked(0x83, ""), 1002, "unknown kind"),
        (masked(0x80, ""), 1002, "had not begun"),
        ([masked(1, ""), masked(TEXT, "")].concat(), 1002, "inside"),
        (masked(0x09, ""), 1002, "in fragments"),
        (masked(PING, [0; 126]), 1002, "over 125"),
        (masked(CLOSE, [3]), 1002, "half a code"),
        (close(1005), 1002, "invalid code"),
        (masked(CLOSE, b"\x03\xe8\xff"), 1007, "not UTF-8"),
        (masked(TEXT, b"\xc3"), 1007, "not UTF-8"),
        (masked(1, b"\xed\xa0"), 1007, "not UTF-8"),
        (masked(0xc2, [0xff; 4]), 1007, "damaged"),
        (huge, 1009, "`max`"),
        (small_if_cut_to_32_bits, 1009, "`max`"),
        (
            [masked(2, [0; 60]), masked(0, [0; 41])].concat(),
            1009,
            "100",
        ),
        (masked(0xc2, bomb), 1009, "`max`"),
    ];
    for (bad, code, words) in cases {
        let input = [masked(BINARY, "good"), bad].concat();
        for size in [1, input.len()] {
            let bench = server(WebSocketOptions::new().deflate(true).max(100));
            input.chunks(size).for_each(|piece| bench.feed(piece));
            assert_eq!(bench.recv().unwrap(), "good");
            assert_says(&bench.try_recv().unwrap_err(), words);
            bench.advance(SECOND);
            assert_eq!(close_code(&bench), code, "{words}");
        }
    }
}

// G9, G11
#[test]
fn only_a_normal_close_is_a_clean_end() {
    let angry = masked(CLOSE, b"\x0f\xa0no\x1b[0m");
    for (last, words) in [
        (masked(CLOSE, ""), None),
        (close(1000), None),
        (close(1001), None),
        (angry, Some(r#"code 4000: "no\u{1b}[0m""#)),
        (Vec::new(), Some("with no Close")),
        (masked(2, "cut"), Some("inside a message")),
    ] {
        let bench = server(WebSocketOptions::new());
        bench.feed([masked(BINARY, "a"), last].concat());
        bench.feed_end();
        assert_eq!(bench.recv().unwrap(), "a");
        match words {
            None => assert!(bench.try_recv().unwrap().is_none()),
            Some(words) => assert_says(&bench.try_recv().unwrap_err(), words),
        }
        assert_eq!(bench.close().is_ok(), words.is_none());
    }
}

#[test]
fn the_peers_close_is_answered_at_our_end_or_after_a_pause() {
    for (sends, ends, code) in [(1, true, 1001), (1, false, 1001), (9, false, 1011)] {
        let bench = server(WebSocketOptions::new());
        bench.feed(close(1001));
        for _ in 0..sends {
            assert!(bench.wire().output_end().is_none());
            bench.advance(SECOND * 11 / 20);
            bench.send("late");
            assert_eq!(bench.output_bytes(), b"\x82\x04late");
        }
        match ends {
            true => bench.shutdown(),
            false => bench.advance(SECOND),
        }
        assert_eq!(close_code(&bench), code);
        assert!(bench.wire().output_end().is_some());
        if !ends {
            bench.send("lost");
            assert_eq!(bench.close().unwrap_err().undelivered(), 4);
        }
    }
}

// G10
#[cfg(feature = "compression")]
#[test]
fn an_end_marker_with_no_data_is_no_loss_after_the_closes_have_crossed() {
    use putnext::modules::Compression;

    for format in [Compression::gzip, Compression::zlib, Compression::deflate] {
        for (early, late) in [("", ""), ("", "a"), ("a", "")] {
            let bench = server(WebSocketOptions::new());
            bench.push(format()).unwrap();
            let send = |text: &'static str| (!text.is_empty()).then(|| bench.send(text));
            send(early);
            bench.feed(close(1000));
            bench.advance(2 * SECOND);
            assert!(bench.output_bytes().ends_with(b"\x88\x02\x03\xe8"));
            send(late);
            assert_eq!(bench.close().is_ok(), early == late, "{early:?}, {late:?}");
        }
    }
}

#[test]
fn frames_of_any_size_in_one_read_are_unmasked_and_checked() {
    let sizes = (0..40).chain([125, 126, 2047, 2048, 5000, 70_000, 3000, 1]);
    let messages: Vec<Vec<u8>> = sizes.map(noise).collect();
    let frames = messages.iter().flat_map(|payload| masked(BINARY, payload));
    for (last, code) in [(masked(TEXT, b"\xc3"), 1007), (b"\x82\0".into(), 1002)] {
        let bench = server(WebSocketOptions::new());
        bench.feed(Vec::from_iter(frames.clone().chain(last)));
        for payload in &messages {
            let msg = bench.try_recv().unwrap().unwrap();
            assert!(msg == payload[..] && msg.flags() == Flags::BINARY);
        }
        bench.try_recv().unwrap_err();
        bench.shutdown();
        assert_eq!(close_code(&bench), code);
    }
}

#[test]
fn close_waits_for_silence_and_the_end_below_for_the_answer() {
    let bench = server(WebSocketOptions::new().linger(SECOND));
    let mut shutdown = pin!(bench.stream().shutdown());
    assert!(bench.sim().poll(shutdown.as_mut()).is_pending());
    for _ in 0..3 {
        bench.advance(SECOND * 3 / 4);
        bench.feed(masked(BINARY, "reply"));
        assert_eq!(bench.output_bytes(), b"");
    }
    bench.advance(SECOND);
    assert_eq!(close_code(&bench), 1000);
    bench.advance(30 * SECOND);
    assert!(bench.wire().output_end().is_none());
    bench.feed(close(1000));
    bench.sim().block_on(shutdown).unwrap();
    assert_eq!(bench.recv_all().len(), 3);
    bench.close().unwrap();
}

// G10
#[test]
fn closing_fails_if_the_peer_refuses_or_never_answers() {
    let bench = server(WebSocketOptions::new());
    bench.feed([masked(BINARY, "unread"), close(1009)].concat());
    assert_says(&bench.close().unwrap_err(), "too large");

    let bench = server(WebSocketOptions::new());
    assert_eq!(bench.close().unwrap_err().kind(), ErrorKind::TimedOut);

    let bench = server(WebSocketOptions::new());
    bench.sim().block_on(bench.stream().shutdown()).unwrap();
    assert_says(&bench.try_recv().unwrap_err(), "did not answer our Close");
}

#[test]
fn a_cut_sends_1011_and_keeps_its_cause_private() {
    let bench = server(WebSocketOptions::new().linger(SECOND));
    bench.stream().abort(Error::protocol("secret")).unwrap();
    bench.sim().run();
    let output = bench.output_bytes();
    assert_eq!(output[2..4], 1011u16.to_be_bytes());
    assert!(!String::from_utf8_lossy(&output).contains("secret"));
}

#[test]
fn a_silent_peer_fails_after_three_pings_but_not_one_that_we_hold_back() {
    let bench = server(WebSocketOptions::new().ping(Some(SECOND)));
    bench.advance(3 * SECOND);
    assert_eq!(bench.output_bytes(), [PING, 0].repeat(3));
    bench.feed(masked(PONG, ""));
    bench.advance(3 * SECOND);
    (0..3).for_each(|_| bench.feed(masked(BINARY, [0; 70_000])));
    bench.advance(20 * SECOND);
    assert_eq!(bench.recv_all().len(), 3);
    bench.advance(5 * SECOND);
    assert_says(&bench.try_recv().unwrap_err(), "3 pings");
}

// G11
#[test]
fn text_is_sent_in_whole_characters_and_marks_are_kept() {
    let bench = server(WebSocketOptions::new().text(true));
    for piece in [&b"a\xe2"[..], b"\x82", b"\xacb", b"\xff", b""] {
        bench.send(piece);
    }
    bench.send(Message::from(b"\xff").with_flags(Flags::BINARY));
    let sent = b"\x81\x01a\x81\x04\xe2\x82\xacb\x81\x00\x82\x01\xff";
    assert_eq!(bench.output_bytes(), sent);
    assert_eq!(bench.snapshot().faults.count(), 1);
}

// The examples of RFC 7692, 7.2.3: a shared window, a final block, and a stored one.
#[test]
fn compressed_messages_are_read_in_each_form() {
    let forms: [&[u8]; 5] = [
        b"\xf2\x48\xcd\xc9\xc9\x07\x00",
        b"\xf2\x00\x11\x00\x00",
        b"\xf3\x48\xcd\xc9\xc9\x07\x00\x00",
        b"\xf3\x48\xcd\xc9\xc9\x07\x00",
        b"\x00\x05\x00\xfa\xffHello\x00",
    ];
    let input = forms.map(|form| masked(0xc1, form)).concat();
    let make = || upgraded(&WebSocketOptions::new().deflate(true), "permessage-deflate");
    every_split(make, &input, |b| assert_eq!(b.recv_all(), ["Hello"; 5]));
}

#[test]
fn a_server_agrees_only_to_what_it_knows() {
    let options = WebSocketOptions::new().protocols(["b", "a"]).deflate(true);
    let more = "Sec-WebSocket-Protocol: a, b\r\nSec-WebSocket-Extensions: x, permessage-deflate; \
        server_max_window_bits=16, permessage-deflate; server_max_window_bits=\"8\"\r\n\r\n";
    let (response, bench) = handshake(&options, &format!("{REQUEST}{more}"));
    assert!(response.contains("Protocol: b\r\n") && response.contains("window_bits=8\r\n"));
    let bench = bench.unwrap();
    let info = bench.ioctl(GetWebSocketInfo).unwrap();
    assert_eq!(info.path.unwrap(), "/chat?a=1");
    assert_eq!((info.protocol.unwrap(), info.deflate), ("b".into(), true));
    bench.send("plain");
    assert_eq!(bench.output_bytes(), b"\x82\x05plain");
}

#[test]
fn a_server_refuses_with_a_status_and_a_reason() {
    let options = WebSocketOptions::new().path("/chat");
    let options = options.origin("https://ours.example/");
    let from = |origin| format!("{REQUEST}Origin: {origin}\r\n\r\n");
    let changed = |old, new| REQUEST.replace(old, new) + "\r\n";
    assert!(handshake(&options, &from("https://OURS.example")).1.is_ok());
    assert!(
        handshake(&WebSocketOptions::new(), &from("null"))
            .1
            .is_err()
    );
    for (request, status, words) in [
        (
            from("https://ours.example.evil"),
            "403",
            "ours.example.evil",
        ),
        (changed("/chat", "/other"), "404", "/other"),
        (changed(": 13", ": 8"), "426", "version 13"),
        (changed("GET", "POST"), "400", "not a GET"),
        (changed("==", ""), "400", "Sec-WebSocket-Key"),
        ("\x16\x03\x01".into(), "400", "speaks TLS"),
        ("\x1b[2J".into(), "400", r"\x1b[2J"),
        (
            format!("{REQUEST}A: {}", "a".repeat(40_000)),
            "431",
            "32768",
        ),
        (REQUEST.to_owned() + &"A: a\r\n".repeat(200), "431", "128"),
    ] {
        let (response, pushed) = handshake(&options, &request);
        assert_eq!(&response[9..12], status);
        assert_says(&pushed.unwrap_err(), words);
    }
}

#[test]
fn a_client_checks_the_answer_and_quotes_a_refusal() {
    let upgrade = "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: upgrade\r\n";
    for (response, words) in [
        (format!("{upgrade}{ACCEPT}\r\n"), "does not match our key"),
        ("HTTP/1.1 101 OK\r\n\r\n".into(), "not an upgrade"),
        (
            "HTTP/1.1 401 No\r\n\r\nlog\x07in".into(),
            r#"401 No", saying "log\x07in""#,
        ),
        (
            "HTTP/1.1 301 Gone\r\nLocation: /x\r\n\r\n".into(),
            "to \"/x\"",
        ),
        ("SSH-2.0\r\n".into(), "SSH-2.0"),
        (upgrade.into(), "waiting for the server's answer"),
    ] {
        let bench = Bench::with_options(Options::new());
        bench.feed(response);
        let pushed = bench.push(WebSocket::client("h", "/a b").unwrap());
        assert_says(&pushed.unwrap_err(), words);
        assert!(
            bench
                .output_bytes()
                .starts_with(b"GET /a%20b HTTP/1.1\r\nHost: h\r\n")
        );
    }
}

#[test]
fn no_text_of_the_users_adds_a_line_to_the_request() {
    let (new, bad) = (WebSocketOptions::new, "a\r\nX: y");
    assert!(new().client(bad, "/").is_err());
    assert!(new().client("h", &format!("/{bad}")).is_err());
    for options in [
        new().header(bad, "a"),
        new().header("a", bad),
        new().header("Content-Length", "5"),
        new().origin(bad),
        new().protocols([bad]),
    ] {
        assert!(options.client("h", "/").is_err() && options.server().is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn messages_of_every_length_cross_both_ways() {
    for deflate in [false, true] {
        let (a, b) = pair(WebSocketOptions::new().deflate(deflate)).await;
        for len in [0, 1, 125, 126, 2048, 65_535, 65_536, 300_001] {
            for (from, to) in [(&a, &b), (&b, &a)] {
                from.send(noise(len)).await.unwrap();
                assert!(next(to).await == noise(len));
            }
        }
        let close = SetWebSocketClose(4001, "done".into());
        a.ioctl(close).await.unwrap();
        let (closed, heard) = tokio::join!(a.close(), b.recv());
        closed.unwrap();
        assert_says(&heard.unwrap_err(), "code 4001: \"done\"");
    }
}

// G8
#[tokio::test(start_paused = true)]
async fn a_shutdown_ends_although_the_answer_is_behind_unread_input() {
    let (a, b) = pair(WebSocketOptions::new()).await;
    let sender = tokio::spawn(async move {
        for _ in 0..40 {
            b.send(noise(30_000)).await.unwrap();
        }
        b.close().await
    });
    a.shutdown().await.unwrap();
    assert_eq!(rest(&a).await.len(), 40);
    sender.await.unwrap().unwrap();
}

#[test]
fn both_ends_pass_the_check() {
    for deflate in [false, true] {
        let options = WebSocketOptions::new().deflate(deflate);
        let client = || options.client("h", "/").unwrap();
        let server = || options.server().unwrap();
        Check::new(client).peer(server).run().unwrap();
        Check::new(server).peer(client).run().unwrap();
    }
}

// G10
#[cfg(all(
    feature = "stack",
    feature = "tls",
    feature = "compression",
    feature = "yamux"
))]
#[tokio::test(start_paused = true)]
async fn closing_hears_the_peers_close_through_any_layer_below() {
    use putnext::modules::Yamux;
    use putnext::{Stage, YamuxSession};

    let authority = crate::tls::Authority::new();
    let named = |text| {
        putnext::stack::Registry::stock()
            .check_module(text, false)
            .unwrap()()
    };
    let mut layers = vec![[authority.client(), authority.server()].map(Stage::from)];
    for text in ["zlib", "len", "rate,bytes=1M", "fault,delay=5ms", "pass"] {
        layers.push([text; 2].map(|text| named(text).unwrap()));
    }
    for [near, far] in layers {
        let (mut a, mut b) = Stream::pipe();
        tokio::try_join!(a.push(near), b.push(far)).unwrap();
        let mut sessions = None;
        if a.modules() == ["pass"] {
            let client = YamuxSession::start(&a, Yamux::client()).await.unwrap();
            let server = YamuxSession::start(&b, Yamux::server()).await.unwrap();
            a = client.open().await.unwrap();
            b = server.accept().await.unwrap().unwrap();
            sessions = Some((client, server));
        }
        let client = WebSocket::client("h", "/").unwrap();
        tokio::try_join!(a.push(client), b.push(WebSocket::server())).unwrap();
        b.send(noise(500_000)).await.unwrap();
        let below = a.modules();
        let (first, second) = tokio::join!(a.close(), async {
            assert!(rest(&b).await.is_empty());
            b.close().await
        });
        assert!(
            first.is_ok() && second.is_ok(),
            "{below:?}: {first:?} {second:?}"
        );
        drop(sessions);
    }
}

// G1
#[tokio::test(start_paused = true)]
async fn a_frame_sent_with_the_request_arrives_after_hyper_has_upgraded() {
    use hyper_util::rt::TokioIo;

    let (client, wire) = socket();
    let (sender, mut upgrades) = tokio::sync::mpsc::unbounded_channel();
    let service = hyper::service::service_fn(move |request| {
        let (headers, module) = WebSocketOptions::new()
            .upgraded_server(request.headers())
            .unwrap();
        sender.send((hyper::upgrade::on(request), module)).unwrap();
        let response = hyper::Response::builder().status(101);
        let response =
            (headers.into_iter()).fold(response, |r, (name, value)| r.header(name, value));
        std::future::ready(response.body(String::new()))
    });
    let http = hyper::server::conn::http1::Builder::new();
    tokio::spawn(
        http.serve_connection(TokioIo::new(wire), service)
            .with_upgrades(),
    );

    let request = [REQUEST.as_bytes(), b"\r\n", &masked(TEXT, "early")].concat();
    client.send(request).await.unwrap();
    let (upgrade, module) = upgrades.recv().await.unwrap();
    let server = Stream::new(TokioIo::new(upgrade.await.unwrap()));
    server.push(module).await.unwrap();
    assert_eq!(next(&server).await, "early");

    let response = next(&client).await.to_str().unwrap().to_lowercase();
    assert!(response.contains(&ACCEPT.to_lowercase()), "{response}");
    client
        .push(WebSocketOptions::new().upgraded_client())
        .await
        .unwrap();
    server.send("late").await.unwrap();
    assert_eq!(next(&client).await, "late");
    tokio::try_join!(client.close(), server.close()).unwrap();
}

#[tokio::test(start_paused = true)]
async fn nothing_goes_out_bare_after_a_handshake_has_failed_or_been_cancelled() {
    for request in ["", "GET / HTTP/1.1\r\n\r\n"] {
        let (stream, peer) = Stream::pipe();
        peer.send(request).await.unwrap();
        let push = tokio::time::timeout(Duration::from_secs(1), stream.push(WebSocket::server()));
        let (pushed, sent) = tokio::join!(biased; push, stream.send("secret"));
        assert!(!matches!(pushed, Ok(Ok(()))) && sent.is_err());
    }
}
