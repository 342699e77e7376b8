//! Push and pop lose nothing.

use putnext::modules::{Len, Lines, Pass};
use putnext::{Engine, ErrorKind, Options, Stream, driver::Io};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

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
