//! Half-close, errors and close (G8-G10).

use std::io;
use std::task::Poll;
use std::time::Duration;

use putnext::modules::Lines;
use putnext::{
    End, Engine, Error, ErrorKind, Kind, Message, Module, Options, Queue, Result, Stream,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep};

use super::parts::{
    Buffer, Device, Handshake, KIB, attempt, fails, fill, pattern, small_socket, soon,
};
use crate::support::{next, rest, settle, socket};

// G8
#[tokio::test(start_paused = true)]
async fn a_server_can_answer_long_after_the_end_of_its_input() {
    let (stream, mut peer) = socket();
    tokio::spawn(async move {
        let mut request = String::new();
        peer.read_to_string(&mut request).await.unwrap();
        sleep(Duration::from_secs(2)).await;
        peer.write_all(request.to_uppercase().as_bytes()).await
    });
    let (user, console) = Stream::pipe();
    user.send("hi\n").await.unwrap();
    user.shutdown().await.unwrap();
    fails(ErrorKind::Closed, user.send("more")).await;
    assert_eq!(
        soon(putnext::splice(&console, &stream)).await.unwrap(),
        (3, 3)
    );
    assert_eq!(rest(&user).await, [b"HI\n"]);
    stream.close().await.unwrap();
}

// G8
#[tokio::test(start_paused = true)]
async fn the_end_stays_behind_the_data_of_every_band_and_is_not_an_empty_message() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(4, 0));
    a.push(Buffer).await.unwrap();
    b.push(Buffer).await.unwrap();
    let mut count = 0;
    for band in [0, 200, 1] {
        count += fill(&a, |_| Message::new().with_band(band)).await;
    }
    assert!(attempt(a.shutdown()).await.is_none());
    assert_eq!(rest(&b).await.len(), count);
    assert_eq!(b.recv().await.unwrap(), None);
    soon(a.shutdown()).await.unwrap();
}

// G8
#[tokio::test(start_paused = true)]
async fn a_module_hears_of_the_end_once_and_after_its_last_message() {
    struct Trailer;
    impl Module for Trailer {
        fn write_put(&mut self, q: &mut Queue, msg: Message) {
            Buffer.write_put(q, msg);
        }
        fn write_service(&mut self, q: &mut Queue) {
            Buffer.write_service(q);
        }
        fn write_end(&mut self, q: &mut Queue, end: End) {
            q.put_next("end".into());
            q.end_next(end);
        }
        fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
            assert!(q.other().is_empty());
            Poll::Ready(Ok(()))
        }
    }
    let (a, b) = Engine::new().pipe(Options::new().water_marks(4, 0));
    a.push(Trailer).await.unwrap();
    let count = fill(&a, |_| ".".into()).await;
    attempt(a.shutdown()).await;
    let (closed, read) = tokio::join!(a.close(), rest(&b));
    closed.unwrap();
    assert_eq!(read.concat(), (".".repeat(count) + "end").as_bytes());
}

// G8, G12
#[tokio::test(start_paused = true)]
async fn an_end_asked_for_during_a_push_waits_for_it_even_if_cancelled() {
    for by_dropping in [false, true] {
        let (a, b) = Stream::pipe();
        let push = tokio::spawn(a.push(Handshake::default()));
        assert_eq!(next(&b).await, "HELLO");
        if by_dropping {
            drop(a.clone().into_split());
        } else {
            assert!(attempt(a.shutdown()).await.is_none());
        }
        settle().await;
        b.send("WELCOME").await.unwrap();
        push.await.unwrap().unwrap();
        assert!(rest(&b).await.is_empty());
    }
}

// G9
#[tokio::test(start_paused = true)]
async fn a_read_error_comes_after_the_input_before_it_and_then_stays() {
    let device = Device::default();
    let reset = Err(io::ErrorKind::ConnectionReset.into());
    device.script().reads = vec![reset, Ok(b"two\n"), Ok(b"one\n")];
    let stream = Stream::new(device);
    stream.push(Buffer).await.unwrap();
    stream.push(Lines::new()).await.unwrap();
    settle().await;
    assert_eq!(next(&stream).await, "one");
    assert_eq!(next(&stream).await, "two");
    for _ in 0..2 {
        let error = fails(ErrorKind::Io, stream.recv()).await;
        assert_eq!(error.io_kind(), io::ErrorKind::ConnectionReset);
    }
}

// G9
#[tokio::test(start_paused = true)]
async fn a_hangup_does_not_overtake_input() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(4, 0));
    b.push(Buffer).await.unwrap();
    let count = fill(&a, |_| ".".into()).await;
    a.send(Message::new().with_kind(Kind::HANGUP))
        .await
        .unwrap();
    fails(ErrorKind::Closed, b.send("x")).await;
    assert_eq!(rest(&b).await.len(), count);
}

// G9, G10
#[tokio::test(start_paused = true)]
async fn a_write_failure_spares_input_and_close_says_how_much_was_lost() {
    let device = Device::default();
    device.script().reads = vec![Ok(b""), Ok(b"reply")];
    device.script().room = Some(30);
    let stream = Stream::new(device);
    stream.send([0; 100]).await.unwrap();
    settle().await;
    let refused = stream.send("more").await.unwrap_err();
    assert_eq!(refused.error().io_kind(), io::ErrorKind::StorageFull);
    assert_eq!(rest(&stream).await, [b"reply"]);
    assert_eq!(fails(ErrorKind::Io, stream.close()).await.undelivered(), 70);
}

// G9
#[tokio::test(start_paused = true)]
async fn an_abort_reaches_the_reader_after_the_data() {
    let (a, b) = Stream::pipe();
    a.send("part").await.unwrap();
    a.abort(Error::protocol("gave up")).unwrap();
    assert_eq!(next(&b).await, "part");
    fails(ErrorKind::Protocol, b.recv()).await;
}

// G10
#[tokio::test(start_paused = true)]
async fn close_succeeds_only_once_all_is_written_and_flushed() {
    for flush_fails in [false, true] {
        let device = Device::default();
        device.script().flush_fails = flush_fails;
        let stream = Stream::new(device.clone());
        stream.send("data").await.unwrap();
        let lost = stream.close().await.err().map(|error| error.undelivered());
        assert_eq!(lost, flush_fails.then_some(4));
        let script = device.script();
        assert!(flush_fails || (script.flushed == 4 && script.shut_down));
    }
}

// G10
#[tokio::test(start_paused = true)]
async fn close_gives_up_on_a_peer_that_does_not_read() {
    let (stream, _peer) = small_socket(Options::new().water_marks(64, 16), 10);
    stream.push(Buffer).await.unwrap();
    let count = fill(&stream, |_| [0; 20].into()).await as u64;
    let start = Instant::now();
    let error = fails(ErrorKind::TimedOut, stream.close()).await;
    assert_eq!(start.elapsed().as_secs(), 15);
    assert_eq!(
        (error.undelivered(), error.stage()),
        (20 * count - 10, Some("io"))
    );
    fails(ErrorKind::TimedOut, stream.close()).await;
    fails(ErrorKind::Closed, stream.recv()).await;
}

/// Reads 1 KiB every 10 s.
async fn read_slowly(mut peer: tokio::io::DuplexStream) -> Vec<u8> {
    let mut all = Vec::new();
    while (&mut peer)
        .take(KIB as u64)
        .read_to_end(&mut all)
        .await
        .unwrap()
        > 0
    {
        sleep(Duration::from_secs(10)).await;
    }
    all
}

// G10
#[tokio::test(start_paused = true)]
async fn the_close_time_measures_lack_of_progress() {
    let (stream, peer) = small_socket(Options::new(), KIB);
    stream.push(Buffer).await.unwrap();
    let data = pattern(100 * KIB);
    for piece in data.chunks(20 * KIB) {
        stream.send(piece).await.unwrap();
    }
    let (closed, read) = tokio::join!(stream.close(), read_slowly(peer));
    closed.unwrap();
    assert!(read == data);
}

// G10
#[tokio::test(start_paused = true)]
async fn a_dropped_stream_closes_in_the_background_and_its_engine_ends() {
    let (stream, peer) = small_socket(Options::new(), KIB);
    stream.send(pattern(5 * KIB)).await.unwrap();
    drop(stream);
    assert!(soon(read_slowly(peer)).await == pattern(5 * KIB));
    assert_eq!(
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks(),
        0
    );
}

// G10
#[tokio::test(start_paused = true)]
async fn two_peers_that_close_at_once_do_not_hold_each_other_up() {
    let (a, b) = small_socket(Options::new().water_marks(64, 16), 10);
    let b = Engine::new().stream(
        putnext::driver::Io::new(b),
        Options::new().water_marks(64, 16),
    );
    for stream in [&a, &b] {
        stream.push(Lines::new()).await.unwrap();
        fill(stream, |_| "line".into()).await;
    }
    let start = Instant::now();
    let (a, b) = tokio::join!(a.close(), b.close());
    assert!(start.elapsed().as_secs() < 1 && (a.is_ok() || b.is_ok()));
}

// G10
#[tokio::test(start_paused = true)]
async fn a_stream_on_a_stream_carries_messages_and_ends_both_ways() {
    let (inner, peer) = Stream::pipe();
    let outer = Stream::new(inner);
    outer
        .send(Message::from("ping").with_band(3))
        .await
        .unwrap();
    soon(outer.shutdown()).await.unwrap();
    let ping = next(&peer).await;
    assert!(ping == "ping" && ping.band() == 3 && rest(&peer).await.is_empty());
    let count = fill(&peer, |_| [0; 1000].into()).await;
    peer.abort(Error::protocol("gave up")).unwrap();
    for _ in 0..count {
        assert_eq!(next(&outer).await.len(), 1000);
    }
    fails(ErrorKind::Protocol, outer.recv()).await;
    outer.close().await.unwrap();
    drop((outer, peer));
    settle().await;
    assert_eq!(
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks(),
        0
    );
}

// G9, G10
#[tokio::test(start_paused = true)]
async fn a_stream_on_a_stream_reports_what_the_lower_one_could_not_write() {
    let device = Device::default();
    device.script().reads = vec![Ok(b""), Ok(b"reply")];
    device.script().room = Some(30);
    let outer = Stream::new(Stream::new(device));
    outer.send([0; 100]).await.unwrap();
    fails(ErrorKind::Io, outer.drain()).await;
    assert_eq!(rest(&outer).await, [b"reply"]);
    assert!(fails(ErrorKind::Io, outer.close()).await.undelivered() >= 70);

    let (inner, _peer) = small_socket(Options::new(), 10);
    let outer = Stream::new(inner);
    outer.send([0; 100]).await.unwrap();
    assert!(
        fails(ErrorKind::TimedOut, outer.close())
            .await
            .undelivered()
            >= 90
    );
}

// G10
#[tokio::test(start_paused = true)]
async fn a_stream_on_a_slow_stream_waits_while_there_is_progress() {
    let (inner, peer) = small_socket(Options::new(), KIB);
    let outer = Stream::new(inner);
    outer.send(pattern(20 * KIB)).await.unwrap();
    let (closed, read) = tokio::join!(outer.close(), read_slowly(peer));
    closed.unwrap();
    assert!(read == pattern(20 * KIB));
}
