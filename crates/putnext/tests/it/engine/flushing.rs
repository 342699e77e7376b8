//! Throwing queued data away (Q40-Q42).

use putnext::driver::Echo;
use putnext::modules::Lines;
use putnext::{Engine, Flush, Kind, Options, Stream};
use tokio::io::AsyncWriteExt;

use super::parts::{Buffer, drain, small_socket};
use super::rig::{Rig, banded, contents, data, sized, urgent};
use crate::support::{next, rest, settle, socket};

// Q40
#[tokio::test(start_paused = true)]
async fn flushing_data_spares_control_messages_in_order() {
    let rig = Rig::new("A").await;
    rig.at('A', |q| {
        q.enqueue(data("1").with_kind(Kind::CTL));
        for kind in [Kind::DATA, Kind::PROTO, Kind::PC_PROTO, Kind::DELAY] {
            q.enqueue(sized(50, 0).with_kind(kind));
        }
        q.enqueue(data("2").with_kind(Kind::BREAK));
    });
    rig.log();
    rig.at('A', |q| {
        q.flush_data(None);
        assert_eq!((contents(q).as_str(), q.bytes(0)), ("1 2", 2));
        assert!(!q.is_full(0));
    });
    assert_eq!(rig.log(), "A.wsrv");
    rig.at('A', |q| q.flush_all(None));
    assert_eq!(rig.stream.snapshot().memory(), 0);
}

// Q40
#[tokio::test(start_paused = true)]
async fn a_flush_back_enables_every_band_unless_the_queue_was_empty() {
    let rig = Rig::new("AB").await;
    rig.at('B', |q| {
        for band in [0, 5] {
            q.enqueue(sized(100, band));
            assert!(!q.can_put_in(band));
        }
    });
    rig.log();
    rig.hook("A.wsrv", |q| {
        assert!(q.was_back_enabled(0) && q.was_back_enabled(5));
    });
    for expected in ["A.wsrv, return", ""] {
        rig.at('B', |q| q.flush_all(None));
        assert_eq!(rig.log(), expected);
    }
}

// Q41
#[tokio::test(start_paused = true)]
async fn flushing_one_band_leaves_the_others_and_band_0_includes_high_priority() {
    Rig::new("A").await.at('A', |q| {
        for msg in [urgent("U"), banded("2", 2), banded("1", 1), data("0")] {
            q.enqueue(msg);
        }
        q.flush_all(Some(9));
        q.flush_data(Some(2));
        assert_eq!(contents(q), "U 1 0");
        q.flush_all(Some(0));
        assert_eq!(contents(q), "1");
    });
}

// Q42
#[tokio::test(start_paused = true)]
async fn the_engine_flushes_nothing_for_a_module() {
    let rig = Rig::new("a").await;
    rig.at('a', |q| q.enqueue(data("kept")));
    rig.stream.send(Flush::BOTH).await.unwrap();
    assert_eq!(rig.log(), "a.wput \u{3}, a.rput \u{1}");
    assert_eq!(rig.at('a', |q| contents(q)), "kept");
    rig.stream.send(Flush::WRITE.in_band(7)).await.unwrap();
    assert_eq!(rig.log(), "a.wput \u{6}\u{7}");
}

// Q42
#[tokio::test(start_paused = true)]
async fn a_flush_empties_the_sides_that_it_names_and_no_other() {
    // Each queue takes one message: 0 and 1 are on their way up, and 2 and 3 down.
    let cases = [
        (Flush::WRITE, vec![0, 1]),
        (Flush::READ, vec![2, 3]),
        (Flush::BOTH, vec![]),
    ];
    for (flush, left) in cases {
        let stream = Engine::new().stream(Echo, Options::new().water_marks(1, 0));
        stream.push(Buffer).await.unwrap();
        (0..4).for_each(|n| stream.try_send([n]).unwrap());
        stream.send(flush).await.unwrap();
        assert_eq!(drain(&stream).concat(), left, "{flush:?}");
    }
}

// G8
#[tokio::test(start_paused = true)]
async fn a_flush_spares_the_end() {
    let (a, b) = Stream::pipe();
    b.push(Buffer).await.unwrap();
    a.send("gone").await.unwrap();
    a.shutdown().await.unwrap();
    b.send(Flush::READ).await.unwrap();
    assert!(rest(&b).await.is_empty());
}

// G14
#[tokio::test(start_paused = true)]
async fn flushing_input_at_a_framer_drops_whole_frames_only() {
    let (stream, mut peer) = socket();
    stream.push(Lines::new()).await.unwrap();
    peer.write_all(b"one\ntwo\nthr").await.unwrap();
    settle().await;
    stream.send(Flush::READ).await.unwrap();
    peer.write_all(b"ee\n").await.unwrap();
    assert_eq!(next(&stream).await, "three");
}

// G14
#[tokio::test(start_paused = true)]
async fn flushing_output_at_a_framer_cuts_no_frame_and_spares_input() {
    let (stream, peer) = small_socket(Options::new().water_marks(8, 0), 3);
    let peer = Stream::new(peer);
    peer.send("input\n").await.unwrap();
    stream.push(Lines::new()).await.unwrap();
    let long = "long line ".repeat(200);
    (0..3).for_each(|_| stream.try_send(long.as_str()).map_or((), drop));
    stream.send(Flush::WRITE).await.unwrap();
    assert_eq!(next(&stream).await, "input");
    drop(stream);
    let written = rest(&peer).await.concat();
    assert!(!written.is_empty());
    assert!(
        written
            .chunks(long.len() + 1)
            .all(|line| line.ends_with(b" \n"))
    );
}
