//! yamux, against itself and against frames written by hand.

use std::io;
use std::time::Duration;

use futures_util::future::join_all;
use putnext::modules::Yamux;
use putnext::{ErrorKind, Message, Stream, YamuxSession};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::timeout;

use crate::layers::{feed, memory, noise, until_error, write_flush};
use crate::support::{Polite, next, rest, settle, socket};

const DATA: u8 = 0;
const UPDATE: u8 = 1;
const PING: u8 = 2;
const GO_AWAY: u8 = 3;
const SYN: u8 = 1;
const ACK: u8 = 2;
const FIN: u8 = 4;
const RST: u8 = 8;
const WINDOW: usize = 256 * 1024;

fn header(kind: u8, flags: u8, id: u32, length: u32) -> Vec<u8> {
    [[0, kind, 0, flags], id.to_be_bytes(), length.to_be_bytes()].concat()
}

fn data(flags: u8, id: u32, bytes: &[u8]) -> Vec<u8> {
    [&header(DATA, flags, id, bytes.len() as u32), bytes].concat()
}

async fn expect(peer: &mut DuplexStream, frames: &[Vec<u8>]) {
    let mut got = vec![0; frames.concat().len()];
    let reading = timeout(Duration::from_secs(600), peer.read_exact(&mut got));
    reading.await.unwrap().unwrap();
    assert_eq!(got, frames.concat());
}

async fn facing_bytes(yamux: Yamux) -> (YamuxSession, Stream, DuplexStream) {
    let (lower, peer) = socket();
    (
        YamuxSession::start(&lower, yamux).await.unwrap(),
        lower,
        peer,
    )
}

async fn pair_with(server: Yamux) -> (YamuxSession, YamuxSession) {
    let (client, _, peer) = facing_bytes(Yamux::client()).await;
    (
        client,
        YamuxSession::start(&Stream::new(peer), server)
            .await
            .unwrap(),
    )
}

pub(crate) async fn channel(from: &YamuxSession, to: &YamuxSession) -> (Stream, Stream) {
    (
        from.open().await.unwrap(),
        to.accept().await.unwrap().unwrap(),
    )
}

#[tokio::test(start_paused = true)]
async fn the_frames_sent_are_those_of_the_specification() {
    let (session, _, mut peer) = facing_bytes(Yamux::client().window(WINDOW + 5)).await;
    let (first, second) = (session.open().await.unwrap(), session.open().await.unwrap());
    first.send("hi").await.unwrap();
    first.shutdown().await.unwrap();
    second.abort(io::Error::other("failed")).unwrap();
    peer.write_all(&header(PING, SYN, 0, 77)).await.unwrap();
    settle().await;
    session.close().await.unwrap();
    let frames = [
        header(UPDATE, SYN, 1, 5),
        header(UPDATE, SYN, 3, 5),
        data(0, 1, b"hi"),
        header(UPDATE, FIN, 1, 0),
        header(UPDATE, RST, 3, 0),
        header(PING, ACK, 0, 77),
        header(GO_AWAY, 0, 0, 0),
    ];
    expect(&mut peer, &frames).await;
    assert_eq!(peer.read(&mut [0]).await.unwrap(), 0);
}

// G9
#[tokio::test(start_paused = true)]
async fn each_ending_follows_its_channels_data_at_every_split() {
    let input = [
        data(SYN, 1, b"on"),
        data(SYN, 3, b"reset"),
        data(SYN, 5, b"cut"),
        data(FIN, 1, b"e"),
        header(UPDATE, RST, 3, 0),
    ]
    .concat();
    for split in 0..=input.len() {
        let (session, _, peer) = facing_bytes(Yamux::server()).await;
        feed(peer, &input, split).await;
        settle().await;
        let accept = async || session.accept().await.unwrap().unwrap();
        assert_eq!(rest(&accept().await).await.concat(), b"one");
        let endings = [
            ("reset", io::ErrorKind::ConnectionReset),
            ("cut", io::ErrorKind::ConnectionAborted),
        ];
        for (text, kind) in endings {
            let channel = accept().await;
            let (got, error) = until_error(&channel).await;
            assert_eq!((&*got, error.io_kind()), (text.as_bytes(), kind));
            assert!(channel.send("x").await.is_err());
        }
        assert!(session.accept().await.unwrap().is_none());
        assert!(!session.is_alive());
    }
}

// G7, G8
#[tokio::test(start_paused = true)]
async fn busy_channels_in_both_directions_all_finish() {
    let (client, server) = pair_with(Yamux::server()).await;
    let mut ends = Vec::new();
    for _ in 0..4 {
        ends.extend(<[_; 2]>::from(channel(&client, &server).await));
        ends.extend(<[_; 2]>::from(channel(&server, &client).await));
    }
    join_all(ends.iter().enumerate().map(async |(index, end)| {
        let sent = noise(600_000 + index / 2);
        let writing = async {
            for piece in sent.chunks(1 + 7usize.pow(index as u32 % 6 + 2)) {
                end.send(piece).await.unwrap();
            }
            end.shutdown().await.unwrap();
        };
        assert!(tokio::join!(writing, rest(end)).1.concat() == sent);
        end.close().await.unwrap();
    }))
    .await;
}

// G5
#[tokio::test(start_paused = true)]
async fn a_stuck_channel_holds_up_no_other() {
    let (client, server) = pair_with(Yamux::server()).await;
    let ((stuck, unread), large) = (channel(&client, &server).await, noise(4 << 20));
    stuck.send(large.clone()).await.unwrap();
    settle().await;
    let (a, b) = channel(&client, &server).await;
    a.send("through").await.unwrap();
    assert_eq!(next(&b).await, "through");
    assert!(memory(&unread) < 5 * WINDOW);
    assert!(tokio::join!(stuck.shutdown(), rest(&unread)).1.concat() == large);
}

// G5
#[tokio::test(start_paused = true)]
async fn tiny_frames_cost_little_more_than_their_data() {
    let (session, _, mut peer) = facing_bytes(Yamux::server()).await;
    peer.write_all(&header(UPDATE, SYN, 1, 0)).await.unwrap();
    let channel = session.accept().await.unwrap().unwrap();
    peer.write_all(&data(0, 1, b"ab").repeat(30_000))
        .await
        .unwrap();
    peer.write_all(&header(DATA, FIN, 1, 0)).await.unwrap();
    settle().await;
    assert!(memory(&channel) < 2 * WINDOW, "{}", memory(&channel));
    assert!(rest(&channel).await.concat() == b"ab".repeat(30_000));
}

// G7
#[tokio::test(start_paused = true)]
async fn a_flood_from_a_peer_that_never_reads_is_stopped_and_then_answered() {
    const COUNT: u32 = 60_000;
    type Frame = fn(u32) -> Vec<u8>;
    let floods: [(Frame, Frame); 3] = [
        (|n| header(PING, SYN, 0, n), |n| header(PING, ACK, 0, n)),
        (
            |n| header(UPDATE, SYN, 2 * n + 1, 0),
            |n| header(UPDATE, RST, 2 * n + 1, 0),
        ),
        (|_| data(0, 9, b"x"), |_| header(UPDATE, RST, 9, 0)),
    ];
    for (request, reply) in floods {
        let (_session, lower, peer) = facing_bytes(Yamux::server().max_channels(0)).await;
        let (mut reader, mut writer) = tokio::io::split(peer);
        let flood: Vec<u8> = (0..COUNT).flat_map(request).collect();
        let flooding = tokio::spawn(async move { writer.write_all(&flood).await });
        settle().await;
        assert!(!flooding.is_finished());
        assert!(memory(&lower) < 600 * 1024, "{}", memory(&lower));
        let mut replies = vec![0; COUNT as usize * 12];
        reader.read_exact(&mut replies).await.unwrap();
        assert!(replies.into_iter().eq((0..COUNT).flat_map(reply)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_channel_over_the_limit_is_refused_alone() {
    let (client, server) = pair_with(Yamux::server().max_channels(1)).await;
    let (a, b) = channel(&client, &server).await;
    let (_, error) = until_error(&client.open().await.unwrap()).await;
    assert_eq!(error.io_kind(), io::ErrorKind::ConnectionRefused);
    assert_eq!(server.open().await.unwrap_err().kind(), ErrorKind::Limit);
    a.close().await.unwrap();
    b.close().await.unwrap();
    channel(&client, &server).await;
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_breaks_the_protocol_is_told_so() {
    let opened = header(UPDATE, SYN, 1, 0);
    for (bad, words) in [
        (b"GET / HTTP/1.1".to_vec(), "not a yamux frame"),
        (
            header(DATA, 0, 1, WINDOW as u32 + 1),
            "with credit for 262144",
        ),
        (header(DATA, SYN, 2, 0), "one end must be the client"),
        (header(DATA, 0, 0, 0), "id 0"),
        (opened.clone(), "twice"),
    ] {
        let (session, _, mut peer) = facing_bytes(Yamux::server()).await;
        peer.write_all(&[&opened[..], &bad].concat()).await.unwrap();
        let answers = [header(UPDATE, ACK, 1, 0), header(GO_AWAY, 0, 0, 1)];
        expect(&mut peer, &answers).await;
        let (_, error) = until_error(&session.accept().await.unwrap().unwrap()).await;
        assert!(error.to_string().contains(words), "{error}");
        assert_eq!(
            session.accept().await.unwrap_err().kind(),
            ErrorKind::Protocol
        );
    }
}

#[tokio::test(start_paused = true)]
async fn random_frames_never_panic_or_stall() {
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (session, _, peer) = facing_bytes(Yamux::server().max_channels(4)).await;
        let mut channels = vec![session.open().await.unwrap()];
        let mut input = Vec::new();
        for step in 0..20 {
            let (flags, id) = match rng.u8(..3) {
                0 => (rng.u8(..16) | SYN, 2 * step + 1),
                _ => (rng.u8(..16) & !SYN, rng.u32(1..2 * step + 3)),
            };
            input.extend(match rng.u8(..20) {
                0 => header(GO_AWAY, 0, 0, rng.u32(..2)),
                1..8 => header(rng.u8(UPDATE..=PING), flags, id, rng.u32(..)),
                _ => data(flags, id, &noise(rng.usize(..40))),
            });
        }
        feed(peer, &input, rng.usize(..input.len())).await;
        while let Ok(Some(channel)) = session.accept().await {
            channels.push(channel);
        }
        for channel in channels {
            let closed = channel.close().await.err().map(|error| error.kind());
            assert!(
                !matches!(closed, Some(ErrorKind::Panicked | ErrorKind::TimedOut)),
                "{seed}"
            );
        }
    }
}

// G10
#[tokio::test(start_paused = true)]
async fn a_peer_that_sends_all_and_leaves_fails_only_a_channel_that_replies() {
    for reply in ["", "reply"] {
        let (session, _, peer) = facing_bytes(Yamux::server()).await;
        feed(peer, &data(SYN | FIN, 1, b"all"), 0).await;
        settle().await;
        let channel = session.accept().await.unwrap().unwrap();
        assert_eq!(rest(&channel).await.concat(), b"all");
        _ = channel.try_send(reply);
        let lost = channel.close().await.err().map(|error| error.undelivered());
        assert_eq!(lost, (!reply.is_empty()).then_some(5));
    }
}

// G6
#[tokio::test(start_paused = true)]
async fn input_for_channels_not_yet_accepted_is_counted_and_fits_the_ceiling() {
    let (session, lower, mut peer) = facing_bytes(Yamux::server().max_channels(3)).await;
    for id in [1, 3, 5] {
        let frame = data(SYN, id, &noise(WINDOW));
        peer.write_all(&frame).await.unwrap();
    }
    settle().await;
    for waiting in [3, 2, 1] {
        assert!(session.snapshot().memory() >= waiting * WINDOW);
        assert_eq!(lower.snapshot().stages[1].read.held, waiting * WINDOW);
        let channel = session.accept().await.unwrap().unwrap();
        settle().await;
        assert!(memory(&channel) >= WINDOW);
    }
    assert_eq!(session.snapshot().memory(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_writer_learns_that_its_reader_has_closed() {
    let (client, server) = pair_with(Yamux::server()).await;
    let (a, b) = channel(&client, &server).await;
    a.send(noise(4 << 20)).await.unwrap();
    b.send("goodbye").await.unwrap();
    settle().await;
    b.close().await.unwrap();
    assert_eq!(
        a.drain().await.unwrap_err().io_kind(),
        io::ErrorKind::ConnectionReset
    );
    assert_eq!(rest(&a).await.concat(), b"goodbye");
    assert!(a.close().await.unwrap_err().undelivered() > 0);
}

#[tokio::test(start_paused = true)]
async fn open_channels_outlive_a_go_away_and_their_sessions_handles() {
    let (client, server) = pair_with(Yamux::server()).await;
    let ((a, b), large) = (channel(&client, &server).await, noise(1 << 20));
    server.go_away().await.unwrap();
    assert!(client.accept().await.unwrap().is_none());
    assert_eq!(client.open().await.unwrap_err().kind(), ErrorKind::Closed);
    drop((client, server));
    a.send(large.clone()).await.unwrap();
    let (closed, got) = tokio::join!(async move { a.close().await }, rest(&b));
    closed.unwrap();
    assert!(got.concat() == large);
}

// G10
#[tokio::test(start_paused = true)]
async fn a_sessions_close_delivers_what_dropped_channels_hold_or_says_that_it_could_not() {
    for is_read in [true, false] {
        let (client, server) = pair_with(Yamux::server()).await;
        let ((a, b), large) = (channel(&client, &server).await, noise(1 << 20));
        a.send(large.clone()).await.unwrap();
        if is_read {
            drop(a);
            let (closed, got) = tokio::join!(client.close(), rest(&b));
            closed.unwrap();
            assert!(got.concat() == large);
        } else {
            assert_eq!(
                client.close().await.unwrap_err().kind(),
                ErrorKind::TimedOut
            );
            assert!(until_error(&b).await.0.len() < large.len());
        }
    }
}

// G4
#[tokio::test(start_paused = true)]
async fn an_unlink_that_cannot_be_exact_is_refused() {
    let (session, _, _peer) = facing_bytes(Yamux::client()).await;
    session.go_away().await.unwrap();
    assert_eq!(
        session.unlink().await.unwrap_err().kind(),
        ErrorKind::Inexact
    );
    let (session, _, peer) = facing_bytes(Yamux::client()).await;
    feed(peer, b"this is not yamux", 0).await;
    assert_eq!(
        session.unlink().await.unwrap_err().kind(),
        ErrorKind::Protocol
    );
}

// G1, G2, G4
#[tokio::test(start_paused = true)]
async fn the_stream_below_is_given_back_exactly() {
    let (near, far) = Stream::pipe();
    let client = YamuxSession::start(&near, Yamux::client()).await.unwrap();
    let a = client.open().await.unwrap();
    let server = YamuxSession::start(&far, Yamux::server()).await.unwrap();
    let b = server.accept().await.unwrap().unwrap();
    assert_eq!(
        client.unlink().await.unwrap_err().kind(),
        ErrorKind::Inexact
    );
    a.close().await.unwrap();
    b.close().await.unwrap();
    let leave = async |session: YamuxSession, lower: Stream| {
        session.unlink().await.unwrap();
        lower.send("PLAIN").await.unwrap();
        assert_eq!(next(&lower).await, "PLAIN");
    };
    tokio::join!(leave(client, near), leave(server, far));
}

#[tokio::test(start_paused = true)]
async fn keepalive_ends_a_session_only_if_the_peer_is_dead() {
    let (client, server) = pair_with(Yamux::server().keepalive(None)).await;
    let (lonely, _, _peer) = facing_bytes(Yamux::client()).await;
    let (_, error) = until_error(&lonely.open().await.unwrap()).await;
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    tokio::time::sleep(Duration::from_secs(600)).await;
    assert!(client.is_alive() && server.is_alive() && !lonely.is_alive());
}

// G14
#[tokio::test(start_paused = true)]
async fn neither_a_band_nor_a_flush_cuts_into_a_channel() {
    let (client, server) = pair_with(Yamux::server()).await;
    let ((a, b), large) = (channel(&client, &server).await, noise(1 << 20));
    a.send(large.clone()).await.unwrap();
    a.send("flushed").await.unwrap();
    a.send(write_flush()).await.unwrap();
    a.send("late").await.unwrap();
    a.send(Message::from("urgent").with_band(1)).await.unwrap();
    let got = tokio::join!(a.shutdown(), rest(&b)).1;
    assert!(got.concat() == [&large[..], b"urgentlate"].concat());
}

/// Saturates a link whose far end reads 1 MB/s, and gives the bytes that a small message on
/// another channel then waits behind.
async fn bytes_ahead_of_a_small_message(
    lower: Stream,
    yamux: Yamux,
    mut link: impl tokio::io::AsyncRead + tokio::io::AsyncWrite + Unpin,
) -> usize {
    let session = YamuxSession::start(&lower, yamux).await.unwrap();
    let (bulk, small) = (session.open().await.unwrap(), session.open().await.unwrap());
    // With this much credit, only the buffering limits what is ahead.
    link.write_all(&header(UPDATE, ACK, 1, 1 << 30))
        .await
        .unwrap();
    bulk.send(vec![0; 8 << 20]).await.unwrap();
    let (mut total, mut sent_at) = (0, None);
    loop {
        let mut frame = [0; 12];
        link.read_exact(&mut frame).await.unwrap();
        let len = u32::from_be_bytes(frame[8..].try_into().unwrap()) as usize;
        if frame[..] == header(DATA, 0, 3, 5) {
            return total - sent_at.unwrap();
        }
        link.read_exact(&mut vec![0; len]).await.unwrap();
        tokio::time::sleep(Duration::from_micros(len as u64)).await;
        total += len;
        if total > 200_000 && sent_at.is_none() {
            small.send("small").await.unwrap();
            sent_at = Some(total);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_small_message_waits_behind_little_on_a_slow_link() {
    let (ours, link) = tokio::io::duplex(4096);
    let ahead = bytes_ahead_of_a_small_message(Stream::new(ours), Yamux::client(), link).await;
    // The link, a frame in the driver's batch, one in its queue, and the bulk channel's turn.
    assert!(ahead <= 4096 + 3 * 8192, "{ahead}");
}

#[cfg(all(target_os = "linux", feature = "net"))]
#[tokio::test]
async fn a_small_message_waits_behind_little_in_the_kernel_too() {
    let listener = tokio::net::TcpSocket::new_v4().unwrap();
    listener.set_recv_buffer_size(8 * 1024).unwrap();
    listener.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let listener = listener.listen(1).unwrap();
    let tcp = putnext::driver::Tcp::new();
    let driver = tcp.connect(listener.local_addr().unwrap()).await.unwrap();
    let (link, _) = listener.accept().await.unwrap();
    let yamux = Yamux::client();
    let ahead = bytes_ahead_of_a_small_message(Stream::with_driver(driver), yamux, link).await;
    assert!(ahead < 100_000, "{ahead}");
}

/// The headers of all the frames that have been sent.
async fn sent_so_far(peer: &mut DuplexStream) -> Vec<(u8, u8, u32, usize)> {
    let (mut frames, mut frame) = (Vec::new(), [0; 12]);
    while let Ok(read) = timeout(Duration::from_millis(1), peer.read_exact(&mut frame)).await {
        read.unwrap();
        let word = |at: usize| u32::from_be_bytes(frame[at..at + 4].try_into().unwrap());
        frames.push((frame[1], frame[3], word(4), word(8) as usize));
        if frame[1] == DATA {
            let mut body = vec![0; word(8) as usize];
            peer.read_exact(&mut body).await.unwrap();
        }
    }
    frames
}

#[tokio::test(start_paused = true)]
async fn at_most_256_opens_are_unanswered() {
    let (session, _, mut peer) = facing_bytes(Yamux::client()).await;
    let channels = join_all((0..300).map(|_| session.open())).await;
    for channel in &channels {
        channel.as_ref().unwrap().send("x").await.unwrap();
    }
    let count = async |peer: &mut DuplexStream| {
        let frames = sent_so_far(peer).await;
        let opens = frames.iter().filter(|frame| frame.1 == SYN).count();
        assert_eq!(frames.len(), 2 * opens);
        opens
    };
    assert_eq!(count(&mut peer).await, 256);
    tokio::time::sleep(Duration::from_secs(20)).await;
    let answers = [
        header(UPDATE, ACK, 1, 0),
        header(UPDATE, RST, 3, 0),
        data(0, 5, b"y"),
    ];
    peer.write_all(&answers.concat()).await.unwrap();
    assert_eq!(count(&mut peer).await, 3);
}

#[tokio::test(start_paused = true)]
async fn an_open_is_answered_before_it_is_accepted() {
    let (session, _, mut peer) = facing_bytes(Yamux::server().window(WINDOW + 9)).await;
    peer.write_all(&header(UPDATE, SYN, 1, 0)).await.unwrap();
    assert_eq!(sent_so_far(&mut peer).await, [(UPDATE, ACK, 1, 0)]);
    let _channel = session.accept().await.unwrap();
    assert_eq!(sent_so_far(&mut peer).await, [(UPDATE, 0, 1, 9)]);
}

#[tokio::test(start_paused = true)]
async fn late_data_draws_a_reset_only_after_the_peer_has_had_time_to_read() {
    for (flags, resets) in [(0, 1), (FIN, 0)] {
        let (session, _, mut peer) = facing_bytes(Yamux::server().keepalive(None)).await;
        peer.write_all(&data(SYN, 1, b"request")).await.unwrap();
        let channel = session.accept().await.unwrap().unwrap();
        channel.send("reply").await.unwrap();
        channel.close().await.unwrap();
        sent_so_far(&mut peer).await;
        peer.write_all(&data(flags, 1, b"late")).await.unwrap();
        tokio::time::sleep(Duration::from_secs(20)).await;
        assert_eq!(sent_so_far(&mut peer).await, []);
        tokio::time::sleep(Duration::from_secs(20)).await;
        assert_eq!(
            sent_so_far(&mut peer).await,
            [(UPDATE, RST, 1, 0)].repeat(resets)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_takes_no_more_channels_may_still_open_them() {
    let (session, _, mut peer) = facing_bytes(Yamux::server()).await;
    peer.write_all(&header(GO_AWAY, 0, 0, 0)).await.unwrap();
    settle().await;
    assert_eq!(session.open().await.unwrap_err().kind(), ErrorKind::Closed);
    peer.write_all(&data(SYN | FIN, 1, b"after")).await.unwrap();
    let channel = session.accept().await.unwrap().unwrap();
    assert_eq!(rest(&channel).await.concat(), b"after");
    drop(peer);
    assert!(session.accept().await.unwrap().is_none());
}

#[tokio::test(start_paused = true)]
async fn a_fast_link_gets_large_frames_but_none_over_a_mebibyte() {
    let (session, lower, mut peer) = facing_bytes(Yamux::client().max_frame(8 << 20)).await;
    let channel = session.open().await.unwrap();
    peer.write_all(&header(UPDATE, ACK, 1, 1 << 30))
        .await
        .unwrap();
    channel.send(vec![0; 4 << 20]).await.unwrap();
    let largest = sent_so_far(&mut peer)
        .await
        .iter()
        .map(|frame| frame.3)
        .max();
    assert_eq!(largest, Some(1 << 20));
    assert_eq!(lower.snapshot().stages[2].write.high_water, 64 * 1024);
}

// G10
#[tokio::test(start_paused = true)]
async fn only_a_farewell_may_be_left_waiting_when_a_peer_that_has_had_its_say_goes() {
    for reply in ["", "hi"] {
        let (session, _, mut peer) = facing_bytes(Yamux::server()).await;
        peer.write_all(&data(SYN | FIN, 1, b"all")).await.unwrap();
        let channel = session.accept().await.unwrap().unwrap();
        channel.push(Polite).await.unwrap();
        // This fills the stream below, so that the first channel has to wait for its turn.
        let bulk = session.open().await.unwrap();
        bulk.send(vec![0; WINDOW]).await.unwrap();
        settle().await;
        channel.send(reply).await.unwrap();
        let (closed, ()) = tokio::join!(channel.close(), async {
            settle().await;
            drop(peer);
        });
        assert_eq!(closed.is_ok(), reply.is_empty(), "{closed:?}");
    }
}
