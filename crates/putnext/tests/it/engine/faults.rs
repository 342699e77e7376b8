//! Damaged and truncated frames (G11).

use putnext::modules::{Len, Lines};
use putnext::{ErrorKind, Options, Side, Stream};

use super::parts::{fails, fed};
use crate::support::{next, rest};

// G11
#[tokio::test(start_paused = true)]
async fn an_oversized_line_costs_that_line_only() {
    for long in [12, 13, 14, 40] {
        let input = "x".repeat(long) + "\nshort\n";
        for split in 0..=input.len() {
            let stream = fed(Options::new(), input.as_bytes(), split).await;
            stream.push(Lines::new().max(11)).await.unwrap();
            assert_eq!(rest(&stream).await, [b"short"], "{long} split at {split}");
            assert_eq!(stream.snapshot().faults.count_on(Side::Read), 1);
        }
    }
}

// G11
#[tokio::test(start_paused = true)]
async fn a_fault_can_be_seen_in_its_place_among_the_frames() {
    let input = b"one\nfar too long\ntwo\n";
    for split in 0..=input.len() {
        let stream = fed(Options::new().report_faults(true), input, split).await;
        stream.push(Lines::new().max(4)).await.unwrap();
        assert_eq!(next(&stream).await, "one");
        let fault = fails(ErrorKind::DamagedFrame, stream.recv()).await;
        assert!(fault.to_string().starts_with("lines: at byte 4"), "{fault}");
        assert_eq!(rest(&stream).await, [b"two"]);
    }
}

// G11
#[tokio::test(start_paused = true)]
async fn input_that_ends_inside_a_frame_is_an_error_after_the_whole_frames() {
    let input = b"\0\0\0\x02hi\0\0\0\x03bye";
    for cut in 7..input.len() {
        for split in 0..=cut {
            let stream = fed(Options::new(), &input[..cut], split).await;
            stream.push(Len::new()).await.unwrap();
            stream.push(Lines::new()).await.unwrap();
            stream.pop().await.unwrap();
            assert_eq!(next(&stream).await, "hi");
            let error = fails(ErrorKind::Truncated, stream.recv()).await;
            assert!(error.to_string().contains(&format!("ended at byte {cut}")));
            // What could not be decoded is still there.
            stream.pop().await.unwrap();
            assert_eq!(rest(&stream).await.concat(), input[6..cut]);
        }
    }
}

// G10, G11
#[tokio::test(start_paused = true)]
async fn a_message_that_cannot_be_encoded_is_dropped_and_close_says_so() {
    let (a, b) = Stream::pipe();
    a.push(Lines::new()).await.unwrap();
    for text in ["one", "two\nlines", "three"] {
        a.send(text).await.unwrap();
    }
    fails(ErrorKind::DamagedFrame, a.close()).await;
    assert_eq!(rest(&b).await.concat(), b"one\nthree\n");
}
