//! A stream as `AsyncRead`, `AsyncWrite`, `Stream` and `Sink`, whole and in halves.

use std::future::poll_fn;
use std::io::{self, IoSlice};

use futures_util::{SinkExt, StreamExt};
use putnext::driver::Echo;
use putnext::modules::{Len, Lines};
use putnext::{ErrorKind, Kind, Message, Options, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::parts::{Device, Handshake, KIB, MIB, attempt, drain, fed, pattern, small_socket, soon};
use crate::support::{next, rest, settle};

#[tokio::test(start_paused = true)]
async fn a_read_crosses_messages_skips_empty_ones_and_keeps_the_rest() {
    let (a, mut b) = Stream::pipe();
    for text in ["", "ab", "", "cde", ""] {
        a.send(text).await.unwrap();
    }
    let mut buffer = [0; 4];
    assert_eq!(b.read(&mut []).await.unwrap(), 0);
    assert_eq!((b.read(&mut buffer).await.unwrap(), &buffer), (4, b"abcd"));
    assert_eq!(b.read(&mut buffer).await.unwrap(), 1);
    assert!(attempt(b.read(&mut buffer)).await.is_none());
    drop(a);
    assert_eq!(soon(b.read(&mut buffer)).await.unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_read_stops_at_a_control_message_and_leaves_it() {
    let (a, mut b) = Stream::pipe();
    a.send("data").await.unwrap();
    a.send(Message::from("ctl").with_kind(Kind::PROTO))
        .await
        .unwrap();
    assert_eq!(b.read(&mut [0; 99]).await.unwrap(), 4);
    assert!(b.read(&mut [0; 99]).await.is_err());
    assert_eq!(next(&b).await, "ctl");
}

// G11
#[tokio::test(start_paused = true)]
async fn a_truncated_frame_is_an_unexpected_end_to_a_byte_reader() {
    let mut stream = fed(Options::new(), b"\0\0\0\x01a\0\0", 3).await;
    stream.push(Len::new()).await.unwrap();
    let mut all = Vec::new();
    let error = stream.read_to_end(&mut all).await.unwrap_err();
    assert_eq!(
        (error.kind(), &*all),
        (io::ErrorKind::UnexpectedEof, &b"a"[..])
    );
}

#[tokio::test(start_paused = true)]
async fn each_write_is_one_message_and_an_empty_one_sends_nothing() {
    let (mut a, b) = Stream::pipe();
    assert_eq!(a.write(b"").await.unwrap(), 0);
    let parts = [IoSlice::new(b"ab"), IoSlice::new(b""), IoSlice::new(b"c")];
    assert_eq!(a.write_vectored(&parts).await.unwrap(), 3);
    assert_eq!(drain(&b), [b"abc"]);
    assert_eq!(a.write(&vec![0; MIB]).await.unwrap(), 64 * KIB);
}

#[tokio::test(start_paused = true)]
async fn flush_waits_until_the_device_has_taken_everything() {
    let (mut stream, mut peer) = small_socket(Options::new(), 4);
    stream.write_all(b"too much").await.unwrap();
    let flush =
        tokio::spawn(async move { AsyncWriteExt::flush(&mut stream).await.map(|()| stream) });
    settle().await;
    assert!(!flush.is_finished());
    peer.read_u32().await.unwrap();
    soon(flush).await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn the_halves_carry_bytes_in_two_tasks_and_dropping_the_writer_ends_output() {
    let (mut reader, mut writer) = Stream::with_driver(Echo).into_split();
    tokio::spawn(async move { writer.write_all(&pattern(MIB)).await });
    let mut echoed = Vec::new();
    soon(reader.read_to_end(&mut echoed)).await.unwrap();
    assert!(echoed == pattern(MIB));
}

#[tokio::test(start_paused = true)]
async fn halves_can_change_the_stack_and_be_joined_again() {
    let (a, b) = Stream::pipe();
    let (reader, writer) = a.into_split();
    reader.as_ref().push(Lines::new()).await.unwrap();
    writer.send("one").await.unwrap();
    drop(reader);
    let whole = writer.into_stream();
    settle().await;
    whole.send("two").await.unwrap();
    drop(whole);
    assert_eq!(rest(&b).await.concat(), b"one\ntwo\n");
}

#[tokio::test(start_paused = true)]
async fn as_a_futures_stream_it_goes_on_after_a_fault_and_ends_after_an_error() {
    let input = b"\0\0\0\x09a\nlong\nb\n\0";
    let stream = fed(Options::new().report_faults(true), input, 0).await;
    stream.push(Len::new()).await.unwrap();
    stream.push(Lines::new().max(1)).await.unwrap();
    let items = stream.map(|item| item.map(|msg| msg.chunk()[0]).map_err(|e| e.kind()));
    let expected = [
        Ok(b'a'),
        Err(ErrorKind::DamagedFrame),
        Ok(b'b'),
        Err(ErrorKind::Truncated),
    ];
    assert_eq!(soon(items.collect::<Vec<_>>()).await, expected);
}

#[tokio::test(start_paused = true)]
async fn as_a_sink_it_writes_a_run_together_and_closing_ends_output_only() {
    let device = Device::default();
    device.script().reads = vec![Ok(b"reply\n")];
    let mut stream = Stream::new(device.clone());
    stream.push(Lines::new()).await.unwrap();
    for text in ["a", "b", "c"] {
        stream.feed(text.into()).await.unwrap();
    }
    SinkExt::close(&mut stream).await.unwrap();
    assert_eq!(next(&stream).await, "reply");
    let script = device.script();
    assert_eq!(
        (&*script.written, script.writes.len()),
        (&b"a\nb\nc\n"[..], 1)
    );
    assert!(script.shut_down);
}

#[tokio::test(start_paused = true)]
async fn what_is_fed_to_a_sink_goes_out_without_a_flush() {
    let (mut stream, mut peer) = small_socket(Options::new(), 64);
    settle().await;
    stream.feed("x".into()).await.unwrap();
    assert_eq!(soon(peer.read_u8()).await.unwrap(), b'x');
}

#[tokio::test]
async fn a_task_that_always_finds_its_stream_ready_lets_others_run() {
    let stream = Stream::with_driver(Echo);
    let other = tokio::spawn(async {});
    for _ in 0..1000 {
        stream.send("x").await.unwrap();
        stream.recv().await.unwrap();
    }
    assert!(other.is_finished());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn many_tasks_share_one_stream_and_each_keeps_its_order() {
    let (a, b) = small_socket(Options::new().water_marks(64, 16), 50);
    let b = Stream::new(b);
    a.push(Len::new()).await.unwrap();
    b.push(Len::new()).await.unwrap();
    for writer in 0..4 {
        let a = a.clone();
        tokio::spawn(async move {
            for number in 0..=255 {
                a.send([writer, number]).await.unwrap();
            }
        });
    }
    drop(a);
    let all = rest(&b).await;
    for writer in 0..4 {
        assert!(
            all.iter()
                .filter(|m| m[0] == writer)
                .map(|m| m[1])
                .eq(0..=255)
        );
    }
}

// G1, G8
#[tokio::test(start_paused = true)]
async fn a_sink_that_was_ready_before_a_push_began_keeps_its_message_until_that_is_over() {
    for completes in [true, false] {
        let (mut a, b) = Stream::pipe();
        poll_fn(|cx| a.poll_ready_unpin(cx)).await.unwrap();
        let other = a.clone();
        let push = tokio::spawn(async move { other.push(Handshake::default()).await });
        settle().await;
        a.start_send_unpin("data".into()).unwrap();
        assert!(attempt(SinkExt::flush(&mut a)).await.is_none());
        assert!(attempt(SinkExt::close(&mut a)).await.is_none());
        assert_eq!(drain(&b), [b"HELLO"]);
        if completes {
            b.send("WELCOME").await.unwrap();
        } else {
            push.abort();
        }
        assert_eq!(rest(&b).await, [b"data"]);
        soon(SinkExt::flush(&mut a)).await.unwrap();
    }
}
