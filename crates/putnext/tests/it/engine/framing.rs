//! The formats of `lines` and `len`.

use putnext::modules::{ByteOrder, Eol, Len, LenSize, Lines};
use putnext::{ErrorKind, Options, Stage, Stream};

use super::parts::{fails, fed, pattern};
use crate::support::rest;

async fn assert_decodes(module: impl Into<Stage> + Clone, wire: &[u8], frames: &[&[u8]]) {
    for split in 0..=wire.len() {
        let stream = fed(Options::new(), wire, split).await;
        stream.push(module.clone()).await.unwrap();
        assert_eq!(rest(&stream).await, frames, "split at {split}");
    }
}

async fn assert_format(module: impl Into<Stage> + Clone, wire: &[u8], frames: &[&[u8]]) {
    let (a, b) = Stream::pipe();
    a.push(module.clone()).await.unwrap();
    for &frame in frames {
        a.send(frame).await.unwrap();
    }
    a.close().await.unwrap();
    assert_eq!(rest(&b).await.concat(), wire);
    assert_decodes(module, wire, frames).await;
}

#[tokio::test(start_paused = true)]
async fn each_line_end_is_read_and_written() {
    let lines = |eol| Lines::new().eol(eol);
    assert_format(Lines::new(), b"a\n\nb\rc\n", &[b"a", b"", b"b\rc"]).await;
    assert_format(lines(Eol::CrLf), b"a\r\n\r\n", &[b"a", b""]).await;
    assert_format(lines(Eol::Lf), b"a\r\n\xff\n", &[b"a\r", b"\xff"]).await;
    assert_format(lines(Eol::Cr), b"a\r\nb\r", &[b"a", b"\nb"]).await;
}

#[tokio::test(start_paused = true)]
async fn crlf_and_a_missing_last_newline_give_the_same_lines() {
    for wire in ["a\n\nb\n", "a\r\n\r\nb\r\n", "a\r\n\nb"] {
        assert_decodes(Lines::new(), wire.as_bytes(), &[b"a", b"", b"b"]).await;
    }
    assert_decodes(Lines::new(), b"", &[]).await;
}

// G7
#[tokio::test(start_paused = true)]
async fn a_line_of_exactly_the_limit_arrives_with_any_ending() {
    let wire = b"1234\r\n1234\n1234";
    for split in 0..=wire.len() {
        let stream = fed(Options::new(), wire, split).await;
        stream.push(Lines::new().max(4)).await.unwrap();
        assert_eq!(rest(&stream).await, [b"1234"; 3]);
    }
}

#[tokio::test(start_paused = true)]
async fn each_size_and_order_of_length_is_read_and_written() {
    let formats: [(_, _, &[u8]); 6] = [
        (LenSize::U8, ByteOrder::Big, b"\x02hi\0"),
        (LenSize::U16, ByteOrder::Big, b"\0\x02hi\0\0"),
        (LenSize::U16, ByteOrder::Little, b"\x02\0hi\0\0"),
        (LenSize::U32, ByteOrder::Little, b"\x02\0\0\0hi\0\0\0\0"),
        (
            LenSize::U64,
            ByteOrder::Big,
            b"\0\0\0\0\0\0\0\x02hi\0\0\0\0\0\0\0\0",
        ),
        (LenSize::Varint, ByteOrder::Big, b"\x02hi\0"),
    ];
    for (size, order, wire) in formats {
        assert_format(Len::new().size(size).order(order), wire, &[b"hi", b""]).await;
    }
    // Long enough that joining two pieces takes several steps.
    let frame = pattern(700);
    let wire = [&b"\xbc\x05"[..], &frame, b"\x01x"].concat();
    assert_format(Len::new().size(LenSize::Varint), &wire, &[&frame, b"x"]).await;
}

// G7, G11
#[tokio::test(start_paused = true)]
async fn an_impossible_length_is_fatal() {
    let cases = [
        (LenSize::U32, ErrorKind::TooLarge),
        (LenSize::U64, ErrorKind::TooLarge),
        (LenSize::Varint, ErrorKind::Protocol),
    ];
    for (size, kind) in cases {
        let stream = fed(Options::new(), &[0xff; 10], 0).await;
        stream.push(Len::new().size(size)).await.unwrap();
        fails(kind, stream.recv()).await;
    }
}

// G7
#[tokio::test(start_paused = true)]
async fn a_length_past_32_bits_is_refused_and_not_cut_to_its_low_bits() {
    let len = Len::new().order(ByteOrder::Little);
    let cases = [
        (LenSize::U40, &[1, 0, 0, 0, 0][..], &[1, 0, 0, 0, 1][..]),
        (
            LenSize::U64,
            &1_u64.to_le_bytes(),
            &(1_u64 << 32 | 1).to_le_bytes(),
        ),
        (LenSize::Varint, &[1], &[0x81, 0x80, 0x80, 0x80, 0x10]),
    ];
    for (size, one, huge) in cases {
        // Enough frames on either side that they are found in runs.
        let frames = [one, b"x"].concat().repeat(200);
        let input = [&frames, huge, b"x", &frames].concat();
        for keep in [false, true] {
            let stream = fed(Options::new(), &input, 0).await;
            stream
                .push(len.clone().size(size).keep(keep))
                .await
                .unwrap();
            for _ in 0..200 {
                stream.recv().await.unwrap().unwrap();
            }
            fails(ErrorKind::TooLarge, stream.recv()).await;
        }
    }
}

// G10
#[tokio::test(start_paused = true)]
async fn a_message_too_long_for_its_length_field_fails_output() {
    let (a, b) = Stream::pipe();
    a.push(Len::new().size(LenSize::U8)).await.unwrap();
    a.send([0; 255]).await.unwrap();
    a.send([0; 256]).await.unwrap();
    assert_eq!(
        fails(ErrorKind::TooLarge, a.close()).await.undelivered(),
        256
    );
    assert_eq!(b.recv().await.unwrap().unwrap().len(), 256);
    assert!(b.recv().await.is_err());
}

#[tokio::test(start_paused = true)]
async fn empty_blocks_inside_a_message_add_nothing_to_a_frame() {
    let (a, b) = Stream::pipe();
    b.push(Lines::new()).await.unwrap();
    let mut chain = putnext::Message::new();
    for block in ["a", "", "b", "", "", "\nc", "", "\n", ""] {
        chain.link(block.into());
    }
    a.send(chain).await.unwrap();
    drop(a);
    assert_eq!(rest(&b).await.join(&b' '), b"ab c");
}
