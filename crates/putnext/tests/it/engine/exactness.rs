//! Push and pop lose nothing.

use std::task::Poll;

use putnext::driver::Io;
use putnext::modules::{Len, Lines, Pass};
use putnext::{
    Codec, End, Engine, ErrorKind, Input, Message, Module, Options, Queue, Result, Stream,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::parts::{Buffer, Handshake, attempt, drain, fails, fed, fill, numbered, soon};
use crate::support::{next, rest, settle, socket};

// G2, G3
#[tokio::test(start_paused = true)]
async fn the_bytes_after_a_line_follow_a_pop_exactly() {
    let input = b"BINARY\n\x00\x0a\x0d\x0a\xff";
    for split in 0..=input.len() {
        let (stream, mut peer) = socket();
        stream.push(Lines::new()).await.unwrap();
        peer.write_all(&input[..split]).await.unwrap();
        settle().await;
        peer.write_all(&input[split..]).await.unwrap();
        drop(peer);
        settle().await;
        assert_eq!(next(&stream).await, "BINARY");
        assert_eq!(stream.pop().await.unwrap().name(), "lines");
        assert_eq!(rest(&stream).await.concat(), input[7..], "split at {split}");
    }
}

// G1
#[tokio::test(start_paused = true)]
async fn input_put_back_past_the_high_water_mark_reaches_a_pushed_module_in_order() {
    let data: Vec<u8> = (0..(1024 + 64) * 1024_u32)
        .map(|n| (n % 251) as u8)
        .collect();
    let (ours, mut peer) = tokio::io::duplex(8192);
    let mut stream =
        Engine::new().stream(Io::new(ours), Options::new().water_marks(16 * 1024, 4096));
    let sent = data.clone();
    tokio::spawn(async move { peer.write_all(&sent).await });
    let mut first = vec![0; 64 * 1024];
    stream.read_exact(&mut first).await.unwrap();
    stream.put_back(first).unwrap();
    stream.push(Pass).await.unwrap();
    assert!(rest(&stream).await.concat() == data);
}

// G4
#[tokio::test(start_paused = true)]
async fn pop_is_refused_while_a_peeked_frame_waits() {
    let (a, b) = Stream::pipe();
    a.push(Len::new()).await.unwrap();
    b.push(Len::new()).await.unwrap();
    a.send("one").await.unwrap();
    a.send("two").await.unwrap();
    a.close().await.unwrap();
    assert_eq!(b.peek().await.unwrap().unwrap(), "one");
    assert_eq!(b.pop().await.unwrap_err().kind(), ErrorKind::Inexact);
    assert_eq!(next(&b).await, "one");
    b.pop().await.unwrap();
    assert_eq!(rest(&b).await.concat(), b"\0\0\0\x03two");
}

// G1
#[tokio::test(start_paused = true)]
async fn a_pushed_module_gets_all_unread_input_and_the_end() {
    let input = b"#one\ntwo\nthree";
    for split in 0..=input.len() {
        let mut stream = fed(Options::new(), input, split).await;
        assert_eq!(stream.read_u8().await.unwrap(), b'#');
        stream.put_back("zero\n").unwrap();
        stream.push(Lines::new()).await.unwrap();
        assert_eq!(rest(&stream).await.join(&b' '), b"zero one two three");
    }
}

// G1
#[tokio::test(start_paused = true)]
async fn nothing_sent_before_a_push_passes_through_the_module() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(8, 0));
    a.push(Buffer).await.unwrap();
    let count = fill(&a, |_| "raw.".into()).await;
    a.push(Lines::new()).await.unwrap();
    a.send("line").await.unwrap();
    drop(a);
    assert_eq!(
        rest(&b).await.concat(),
        ("raw.".repeat(count) + "line\n").as_bytes()
    );
}

// G1
#[tokio::test(start_paused = true)]
async fn a_failed_push_restores_the_input_and_the_end() {
    let input = b"GO AWAY, and more";
    for split in 1..input.len() {
        let stream = fed(Options::new().max_message(100), input, split).await;
        fails(ErrorKind::Misuse, stream.push(Len::new().max(101))).await;
        fails(ErrorKind::Protocol, stream.push(Handshake::default())).await;
        assert!(stream.modules().is_empty());
        assert_eq!(rest(&stream).await, [&input[..split], &input[split..]]);
    }
}

// G1
#[tokio::test(start_paused = true)]
async fn a_module_that_waits_in_open_takes_only_the_input_that_it_needs() {
    let (a, b) = Stream::pipe();
    a.push(Len::new()).await.unwrap();
    b.push(Len::new()).await.unwrap();
    for text in ["WELCOME", "one", "two"] {
        b.send(text).await.unwrap();
    }
    a.push(Handshake::default()).await.unwrap();
    assert_eq!(next(&a).await, "one");
    a.pop().await.unwrap();
    a.pop().await.unwrap();
    assert_eq!(drain(&a).concat(), b"\0\0\0\x03two");
}

// G1, G12
#[tokio::test(start_paused = true)]
async fn a_push_that_times_out_or_is_cancelled_leaves_the_stream_usable() {
    let (a, b) = Stream::pipe();
    fails(ErrorKind::TimedOut, a.push(Handshake::default())).await;
    assert!(attempt(a.push(Handshake::default())).await.is_none());
    b.send("WELCOME").await.unwrap();
    assert!(a.modules().is_empty());
    assert_eq!(next(&a).await, "WELCOME");
    soon(a.send("plain")).await.unwrap();
    assert_eq!(drain(&b).concat(), b"HELLOHELLOplain");
}

// G2
#[tokio::test(start_paused = true)]
async fn pop_drains_output_through_the_module_and_hands_it_back() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(16, 0));
    a.push(Lines::new()).await.unwrap();
    let count = fill(&a, |_| "line".into()).await;
    let reader = tokio::spawn(async move { rest(&b).await.concat() });
    let popped = a.pop().await.unwrap();
    assert!(popped.downcast::<putnext::Framer<Lines>>().is_ok());
    a.send("raw").await.unwrap();
    a.close().await.unwrap();
    assert_eq!(
        reader.await.unwrap(),
        ("line\n".repeat(count) + "raw").as_bytes()
    );
}

// G2, G12
#[tokio::test(start_paused = true)]
async fn a_pop_that_times_out_or_is_cancelled_changes_nothing() {
    let (a, b) = Engine::new().pipe(Options::new().water_marks(16, 0));
    a.push(Len::new()).await.unwrap();
    b.send("\0\0\0\x02hi").await.unwrap();
    let count = fill(&a, numbered).await;
    assert!(attempt(a.pop()).await.is_none());
    fails(ErrorKind::TimedOut, a.pop()).await;
    assert_eq!(next(&a).await, "hi");
    b.push(Len::new()).await.unwrap();
    drop(a);
    assert!(
        rest(&b)
            .await
            .iter()
            .eq(&(0..count).map(|n| numbered(n).to_vec()).collect::<Vec<_>>())
    );
}

// G2, G10
#[tokio::test(start_paused = true)]
async fn output_that_leaves_with_a_popped_module_is_reported_by_close() {
    let (a, _b) = Stream::pipe();
    let hoard = super::parts::on_write(|q, msg| q.set_held(msg.len(), 0));
    a.push(hoard).await.unwrap();
    a.send("kept").await.unwrap();
    a.pop().await.unwrap();
    assert_eq!(a.close().await.unwrap_err().undelivered(), 4);
}

/// A protocol that runs until a message `END`.
#[derive(Default)]
struct Marked {
    over: bool,
}

impl Module for Marked {
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if self.over {
            q.enqueue(msg);
        } else if msg == "END" {
            self.over = true;
            q.end_next(End::clean());
        } else {
            q.put_next(msg);
        }
    }

    fn finish(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.put_next("END".into());
        Poll::Ready(Ok(()))
    }
}

// G2
#[tokio::test(start_paused = true)]
async fn an_end_marker_reads_as_the_end_until_the_module_is_popped() {
    let (a, b) = Stream::pipe();
    a.push(Marked::default()).await.unwrap();
    b.push(Marked::default()).await.unwrap();
    a.send("inside").await.unwrap();
    a.finish().await.unwrap();
    a.pop().await.unwrap();
    a.send("outside").await.unwrap();
    assert_eq!(rest(&b).await, [b"inside"]);
    b.pop().await.unwrap();
    assert_eq!(next(&b).await, "outside");
    assert!(attempt(b.recv()).await.is_none());
    fails(ErrorKind::NotFound, b.pop()).await;
}

// G2
#[tokio::test(start_paused = true)]
async fn a_module_that_leaves_gives_back_what_it_did_not_consume() {
    struct DropOneByte;
    impl Module for DropOneByte {
        fn read_put(&mut self, q: &mut Queue, mut msg: Message) {
            msg.advance(1);
            q.put_back(msg);
            q.leave();
        }
    }
    for split in 1..=4 {
        let stream = fed(Options::new(), b"#a\nb", split).await;
        stream.push(DropOneByte).await.unwrap();
        stream.push(Lines::new()).await.unwrap();
        assert_eq!(rest(&stream).await, [b"a", b"b"]);
        assert_eq!(stream.modules(), ["lines"]);
    }
}

// G3
#[tokio::test(start_paused = true)]
async fn stacked_framers_are_popped_exactly() {
    let input = b"\0\0\0\x03a\nb\0\0\0\x03c\nd\0\0\0\x01eraw";
    for split in 0..=input.len() {
        let stream = fed(Options::new(), input, split).await;
        stream.push(Len::new()).await.unwrap();
        stream.push(Pass).await.unwrap();
        stream.push(Lines::new()).await.unwrap();
        assert_eq!(next(&stream).await, "a");
        assert_eq!(next(&stream).await, "bc");
        settle().await;
        stream.pop().await.unwrap();
        stream.pop().await.unwrap();
        assert_eq!(next(&stream).await, "d");
        stream.pop().await.unwrap();
        assert_eq!(rest(&stream).await.concat(), b"\0\0\0\x01eraw");
    }
}

// G3, G12
#[tokio::test(start_paused = true)]
async fn a_cancelled_recv_leaves_nothing_decoded() {
    let (stream, mut peer) = socket();
    stream.push(Lines::new()).await.unwrap();
    peer.write_all(b"par").await.unwrap();
    let mut recv = Box::pin(stream.recv());
    assert!(attempt(&mut recv).await.is_none());
    peer.write_all(b"tial\nnext\n").await.unwrap();
    settle().await;
    drop(recv);
    stream.pop().await.unwrap();
    assert_eq!(drain(&stream).concat(), b"partial\nnext\n");
}

// G4
#[tokio::test(start_paused = true)]
async fn pop_is_refused_inside_a_frame_and_a_forced_one_keeps_the_order() {
    let mut stream = fed(Options::new(), b"one\ntwo\n", 0).await;
    stream.push(Lines::new()).await.unwrap();
    assert_eq!(stream.read_u8().await.unwrap(), b'o');
    let error = fails(ErrorKind::Inexact, stream.pop()).await;
    assert_eq!(error.stage(), Some("lines"));
    stream.force_pop().await.unwrap();
    assert_eq!(rest(&stream).await.concat(), b"netwo\n");
}

// G4
#[tokio::test(start_paused = true)]
async fn pop_is_refused_after_reading_ahead() {
    let stream = fed(Options::new().read_ahead(true), b"one\ntwo\n", 0).await;
    stream.push(Lines::new()).await.unwrap();
    assert_eq!(next(&stream).await, "one");
    fails(ErrorKind::Inexact, stream.pop()).await;
    assert_eq!(next(&stream).await, "two");
    stream.pop().await.unwrap();
}

// G4
#[tokio::test(start_paused = true)]
async fn pop_is_refused_while_a_codec_has_consumed_part_of_a_frame() {
    /// Frames of two bytes, consumed one at a time.
    struct Pairs(Option<u8>);
    impl Codec for Pairs {
        fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
            let Some(&byte) = input.first() else {
                return Ok(None);
            };
            input.skip(1);
            let first = self.0.take();
            self.0 = first.is_none().then_some(byte);
            Ok(first.map(|first| [first, byte].into()))
        }
        fn encode(&mut self, msg: Message) -> Result<Message> {
            Ok(msg)
        }
        fn holds_input(&self) -> bool {
            self.0.is_some()
        }
    }
    let (a, b) = Stream::pipe();
    b.push(Pairs(None).framer()).await.unwrap();
    a.send("1").await.unwrap();
    assert!(drain(&b).is_empty());
    fails(ErrorKind::Inexact, b.pop()).await;
    a.send("23").await.unwrap();
    assert_eq!(next(&b).await, "12");
    b.pop().await.unwrap();
    assert_eq!(next(&b).await, "3");
}
