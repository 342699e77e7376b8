//! Streams of the user's own item types.

use std::time::Duration;

use futures_util::{FutureExt, SinkExt, StreamExt, TryStreamExt};
use putnext::bytes::{Buf, BufMut, BytesMut};
use putnext::modules::Lines;
use putnext::{Codec, Decode, Encode, Engine, Error, ErrorKind, Options, Result, Stream, blocking};

use crate::support::{next, rest, settle};

/// Text behind a byte of length.
#[derive(Clone, Default)]
struct Words {
    shouts: bool,
}

impl Decode for Words {
    type Item = String;
    type Error = Error;

    fn decode(&mut self, input: &mut BytesMut) -> Result<Option<String>> {
        let Some(len) = input.first().map(|&len| usize::from(len)) else {
            return Ok(None);
        };
        if input.len() <= len {
            return Ok(None);
        }
        input.advance(1);
        let word = String::from_utf8(input.split_to(len).into())?;
        Ok(Some(if self.shouts {
            word.to_uppercase()
        } else {
            word
        }))
    }
}

impl Encode<&str> for Words {
    type Error = Error;

    fn encode(&mut self, word: &str, output: &mut BytesMut) -> Result<()> {
        output.put_u8(word.len() as u8);
        if word.len() > 255 {
            return Err(Error::damaged("too long"));
        }
        output.put(word.as_bytes());
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn the_stream_comes_back_at_the_first_byte_after_the_last_item() {
    let input = b"\x02hi\x03youline\n\x01!";
    for size in 1..=input.len() {
        let (stream, peer) = Stream::pipe();
        tokio::spawn(async move {
            for part in input.chunks(size) {
                peer.send(part).await.unwrap();
                settle().await;
            }
        });
        let mut words = stream.typed(Words::default());
        assert_eq!(words.recv().await.unwrap().unwrap(), "hi");
        words.codec_mut().shouts = true;
        assert_eq!(words.recv().await.unwrap().unwrap(), "YOU");
        assert_eq!(
            words.as_stream().unwrap().recv_exact(5).await.unwrap(),
            "line\n"
        );
        _ = words.recv().now_or_never().map(|word| {
            assert_eq!(word.unwrap().unwrap(), "!");
            words.as_ref().put_back("\x01!").unwrap();
        });
        let stream = words.into_inner().unwrap();
        assert_eq!(rest(&stream).await.concat(), b"\x01!");
    }
}

#[tokio::test(start_paused = true)]
async fn dropping_it_gives_back_input_and_sends_what_was_fed() {
    let (stream, peer) = Stream::pipe();
    peer.send("\x01araw").await.unwrap();
    let mut words = stream.clone().typed(Words::default());
    words.recv().await.unwrap();
    words.feed("b").await.unwrap();
    drop(words);
    assert_eq!(next(&stream).await, "raw");
    assert_eq!(next(&peer).await, "\x01b");
}

#[tokio::test(start_paused = true)]
async fn halves_pipeline_more_than_the_queues_hold() {
    const COUNT: usize = 30_000;
    let stream = Stream::with_driver(putnext::driver::Echo);
    let (mut input, mut output) = stream.typed(Words::default()).into_split();
    tokio::spawn(async move {
        for n in 0..COUNT {
            output.feed(&*format!("{n:020}")).await.unwrap();
        }
    });
    for n in 0..COUNT {
        assert_eq!(input.try_next().await.unwrap().unwrap(), format!("{n:020}"));
    }
    assert!(input.next().await.is_none());
}

#[tokio::test(start_paused = true)]
async fn halves_that_are_joined_again_leave_output_open() {
    let (stream, peer) = Stream::pipe();
    let (input, output) = stream.typed(Words::default()).into_split();
    let stream = input.unsplit(output).into_inner().unwrap();
    stream.push(Lines::new()).await.unwrap();
    stream.send("on").await.unwrap();
    assert_eq!(next(&peer).await, "on\n");
}

#[tokio::test(start_paused = true)]
async fn an_item_that_is_refused_or_cancelled_leaves_nothing_behind() {
    let (stream, peer) = Engine::new().pipe(Options::new().max_message(100).water_marks(150, 0));
    let mut words = stream.typed(Words::default());
    let word = |len| "x".repeat(len);
    let error = words.send(&*word(300)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::DamagedFrame);
    words.feed(&*word(40)).await.unwrap();
    let error = words.feed(&*word(100)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
    for _ in 0..2 {
        words.send(&*word(99)).await.unwrap();
    }
    assert!(words.send("cancelled").now_or_never().is_none());
    drop(words);
    let received: Vec<_> = peer.typed(Words::default()).try_collect().await.unwrap();
    assert_eq!(received, [word(40), word(99), word(99)]);
}

#[tokio::test(start_paused = true)]
async fn an_endless_item_and_one_cut_short_are_errors() {
    for (parts, kind) in [(3, ErrorKind::TooLarge), (1, ErrorKind::Truncated)] {
        let (stream, peer) = Engine::new().pipe(Options::new().max_message(100));
        for _ in 0..parts {
            peer.send([255; 50]).await.unwrap();
        }
        peer.shutdown().await.unwrap();
        let items: Vec<_> = stream.typed(Words::default()).collect().await;
        assert!(matches!(&items[..], [Err(error)] if error.kind() == kind));
    }
}

#[cfg(feature = "tokio-util")]
#[tokio::test(start_paused = true)]
async fn a_tokio_util_codec_keeps_its_items_and_errors() {
    use tokio_util::codec::{LengthDelimitedCodec, LinesCodec, LinesCodecError};

    let (stream, peer) = Stream::pipe();
    peer.send(b"too long\nok\n\0\0\0\x02h").await.unwrap();
    let mut lines = stream.typed(LinesCodec::new_with_max_length(4));
    let error = lines.recv().await.unwrap_err();
    assert!(matches!(error, LinesCodecError::MaxLineLengthExceeded));
    assert_eq!(lines.recv().await.unwrap().unwrap(), "ok");
    lines.send("reply").await.unwrap();
    assert_eq!(next(&peer).await, "reply\n");

    // This codec consumes a header before its frame has come.
    let mut frames = lines
        .into_inner()
        .unwrap()
        .typed(LengthDelimitedCodec::new());
    assert!(frames.recv().now_or_never().is_none());
    assert_eq!(frames.as_stream().unwrap_err().kind(), ErrorKind::Inexact);
    peer.send(b"i\0\0\0\x01").await.unwrap();
    peer.shutdown().await.unwrap();
    assert_eq!(frames.recv().await.unwrap().unwrap(), "hi");
    let error = frames.recv().await.unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::UnexpectedEof);
}

#[test]
fn a_thread_has_items_too_and_a_timeout_loses_none() {
    let (mut stream, peer) = blocking::Stream::pipe().unwrap();
    stream.set_read_timeout(Some(Duration::from_millis(1)));
    let mut words = stream.typed(Words::default());
    words.send("hi").unwrap();
    assert_eq!(peer.recv().unwrap().unwrap(), "\x02hi");
    peer.send("\x02o").unwrap();
    assert_eq!(words.recv().unwrap_err().kind(), ErrorKind::TimedOut);
    peer.send("kraw").unwrap();
    assert_eq!(words.recv().unwrap().unwrap(), "ok");
    words.shutdown().unwrap();
    assert!(peer.recv().unwrap().is_none());
    assert_eq!(words.into_inner().unwrap().recv().unwrap().unwrap(), "raw");
}

#[cfg(feature = "tokio-util")]
#[tokio::test(start_paused = true)]
async fn bytes_that_a_codec_has_looked_at_are_not_lent_out() {
    let (stream, peer) = Stream::pipe();
    let mut lines = stream.typed(tokio_util::codec::LinesCodec::new());
    peer.send("hel").await.unwrap();
    assert!(lines.recv().now_or_never().is_none());
    assert_eq!(lines.as_stream().unwrap_err().kind(), ErrorKind::Inexact);
    peer.send("lo\nraw").await.unwrap();
    assert_eq!(lines.recv().await.unwrap().unwrap(), "hello");
    assert!(lines.recv().now_or_never().is_none());
    assert_eq!(next(&lines.into_inner().unwrap()).await, "raw");
}

#[tokio::test(start_paused = true)]
async fn dropped_frames_in_a_row_do_not_end_the_items() {
    let (stream, peer) = Engine::new().pipe(Options::new().report_faults(true));
    stream.push(Lines::new().framer().max(4)).await.unwrap();
    peer.send("too long\ntoo long\n\x02hi\n").await.unwrap();
    peer.shutdown().await.unwrap();
    let items = stream.typed(Words::default()).map(Result::ok);
    let items: Vec<_> = items.collect().await;
    assert_eq!(items, [None, None, Some("hi".into())]);
}
