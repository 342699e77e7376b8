//! The module for time limits and heartbeats, and async work in a module.

use std::task::Poll;
use std::time::Duration;

use putnext::modules::{Lines, Timeout};
use putnext::testing::Check;
use putnext::{ErrorKind, Module, Queue, Result, Stream, Task};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::time::{Instant, sleep};

use crate::support::{next, socket};

const LIMIT: Duration = Duration::from_secs(10);

async fn lines_under(module: Timeout) -> (Stream, DuplexStream) {
    let (stream, peer) = socket();
    stream.push(Lines::new()).await.unwrap();
    stream.push(module).await.unwrap();
    (stream, peer)
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_trickles_part_of_a_message_times_out() {
    let (stream, mut peer) = lines_under(Timeout::new().read_time(LIMIT)).await;
    let start = Instant::now();
    tokio::spawn(async move {
        for byte in b"ok\nand this line never ends" {
            sleep(Duration::from_secs(1)).await;
            _ = peer.write_u8(*byte).await;
        }
    });
    assert_eq!(next(&stream).await, "ok");
    let error = stream.recv().await.unwrap_err();
    assert_eq!(error.to_string(), "timeout: nothing was received for 10s");
    assert_eq!(start.elapsed().as_secs(), 13);
}

#[tokio::test(start_paused = true)]
async fn input_that_is_left_unread_or_has_ended_is_not_silence() {
    let (stream, mut peer) = lines_under(Timeout::new().read_time(LIMIT)).await;
    peer.write_all(b"one\ntwo\n").await.unwrap();
    peer.shutdown().await.unwrap();
    for line in ["one", "two"] {
        sleep(LIMIT * 5).await;
        assert_eq!(next(&stream).await, line);
    }
    sleep(LIMIT * 5).await;
    assert!(stream.recv().await.unwrap().is_none());
    stream.send("still open").await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn heartbeats_fill_pauses_and_do_not_prevent_idleness() {
    let module = Timeout::new().heartbeat(Duration::from_secs(4), "PING");
    let (stream, mut peer) = lines_under(module.idle_time(LIMIT)).await;
    let start = Instant::now();
    sleep(Duration::from_secs(7)).await;
    stream.send("data").await.unwrap();
    assert_eq!(stream.recv().await.unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(start.elapsed().as_secs(), 17);
    drop(stream);
    let mut text = String::new();
    peer.read_to_string(&mut text).await.unwrap();
    assert_eq!(text, "PING\ndata\nPING\nPING\n");
}

#[tokio::test(start_paused = true)]
async fn output_times_out_only_once_it_stops_leaving() {
    let (stream, mut peer) = lines_under(Timeout::new().write_time(LIMIT)).await;
    sleep(LIMIT * 3).await;
    stream.send(vec![b'x'; 100_000]).await.unwrap();
    let start = Instant::now();
    let (drained, ()) = tokio::join!(stream.drain(), async {
        for _ in 0..5 {
            sleep(LIMIT / 2).await;
            peer.read_exact(&mut [0; 100]).await.unwrap();
        }
    });
    assert_eq!(drained.unwrap_err().kind(), ErrorKind::TimedOut);
    let closed = stream.close().await.unwrap_err();
    assert!(closed.kind() == ErrorKind::TimedOut && closed.undelivered() > 0);
    assert!((35..=38).contains(&start.elapsed().as_secs()));
}

// G15
#[tokio::test(start_paused = true)]
async fn no_heartbeat_comes_between_the_messages_of_exclusive_use() {
    let (stream, mut peer) = lines_under(Timeout::new().heartbeat(LIMIT, "PING")).await;
    let held = stream.exclusive().await.unwrap();
    held.send("a").await.unwrap();
    sleep(LIMIT * 3).await;
    held.send("b").await.unwrap();
    held.commit();
    let mut wire = [0; 9];
    peer.read_exact(&mut wire).await.unwrap();
    assert_eq!(&wire, b"a\nb\nPING\n");
}

#[test]
fn it_makes_none_of_the_classic_mistakes() {
    let long = Duration::from_secs(3600);
    let module = || {
        Timeout::new()
            .idle_time(long)
            .read_time(long)
            .write_time(long)
    };
    Check::new(module).run().unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_module_waits_for_another_stream_and_its_work_goes_with_it() {
    struct Permit(Stream, Option<Task<()>>);
    impl Module for Permit {
        fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
            let server = self.0.clone();
            let ask = || Task::spawn(async move { server.recv().await.map(drop) });
            self.1.get_or_insert_with(ask).poll(q)
        }
    }
    let ((stream, _peer), (client, server)) = (Stream::pipe(), Stream::pipe());
    let error = stream.push(Permit(client.clone(), None)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
    // The first task would take this if it had outlived its module.
    server.send("yes").await.unwrap();
    sleep(LIMIT).await;
    stream.push(Permit(client, None)).await.unwrap();
}
