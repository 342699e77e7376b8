//! The framers' shortcuts give what the ordinary path gives.

use putnext::driver::Io;
use putnext::modules::{ByteOrder, Eol, Len, LenSize, Lines};
use putnext::{Engine, Options, Stage, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::rest;

const FORMATS: usize = 8;

fn framer(format: usize, max: usize) -> Stage {
    match format {
        0 => Lines::new().max(max).into(),
        1 => Lines::new().eol(Eol::CrLf).max(max).into(),
        2 => Lines::new().eol(Eol::Cr).max(max).into(),
        3 => Len::new().max(max).into(),
        4 => Len::new().size(LenSize::U8).max(max).into(),
        5 => Len::new().size(LenSize::Varint).max(max).into(),
        6 => Len::new().size(LenSize::U64).max(max).into(),
        _ => {
            let len = Len::new().size(LenSize::U16).order(ByteOrder::Little);
            len.max(max).into()
        }
    }
}

/// Mostly small frames, a few large, and a few with line ends inside.
async fn wire(format: usize, random: &mut fastrand::Rng) -> Vec<u8> {
    let (ours, theirs) = Engine::new().pipe(Options::new().water_marks(1 << 20, 0));
    ours.push(framer(format, 1 << 20)).await.unwrap();
    for _ in 0..300 {
        let large = format != 4 && random.u8(..40) == 0;
        let mut frame =
            vec![random.u8(b'a'..=b'z'); random.usize(..if large { 3000 } else { 100 })];
        if random.u8(..20) == 0 {
            frame.insert(random.usize(..=frame.len()), b"\r\n"[random.usize(..2)]);
        }
        ours.send(frame).await.unwrap();
    }
    ours.shutdown().await.unwrap();
    rest(&theirs).await.concat()
}

/// What a relay writes, how it ends, and what it counts.
async fn relay(wire: Vec<u8>, stages: [Stage; 2], options: Options) -> (Vec<u8>, String) {
    let engine = Engine::new();
    let open = |size| {
        let (ours, theirs) = tokio::io::duplex(size);
        (engine.stream(Io::new(ours), options.clone()), theirs)
    };
    let ((from, mut source), (to, mut sink)) = (open(9000), open(1 << 20));
    for (stream, stage) in [&from, &to].into_iter().zip(stages) {
        stream.push(stage).await.unwrap();
    }
    tokio::spawn(async move { source.write_all(&wire).await });
    let outcome = from.forward_to(&to).await;
    _ = to.close().await;
    let mut written = Vec::new();
    sink.read_to_end(&mut written).await.unwrap();
    let counts = [from, to].map(|stream| {
        let snapshot = stream.snapshot();
        (snapshot.received, snapshot.sent, snapshot.faults)
    });
    (written, format!("{outcome:?} {counts:?}"))
}

// G11
#[tokio::test(start_paused = true)]
async fn a_relay_between_framers_does_the_same_with_and_without_runs() {
    let mut random = fastrand::Rng::with_seed(1);
    for (from, to) in (0..FORMATS * FORMATS).map(|n| (n / FORMATS, n % FORMATS)) {
        let wire = wire(from, &mut random).await;
        let limits = [(); 2].map(|()| [90, 2500, 4000, 4000][random.usize(..4)]);
        let stages = || [framer(from, limits[0]), framer(to, limits[1])];
        // Counting makes every message visit every queue.
        let counted = Options::new().count_traffic(true);
        let slow = relay(wire.clone(), stages(), counted).await;
        let fast = relay(wire, stages(), Options::new()).await;
        assert_eq!(fast.1, slow.1, "{from} to {to}");
        assert!(fast.0 == slow.0, "{from} to {to}");
    }
}

#[tokio::test(start_paused = true)]
async fn frames_stay_apart_above_a_stage_that_keeps_boundaries() {
    let engine = Engine::new();
    let ((source, from), (to, sink)) = (engine.pipe(Options::new()), engine.pipe(Options::new()));
    from.push(Lines::new()).await.unwrap();
    to.push(Len::new().size(LenSize::U8)).await.unwrap();
    source.send("a\nb\nc\n").await.unwrap();
    source.shutdown().await.unwrap();
    assert_eq!(Stream::forward_to(&from, &to).await.unwrap(), 3);
    assert_eq!(rest(&sink).await, [b"\x01a", b"\x01b", b"\x01c"]);
}
