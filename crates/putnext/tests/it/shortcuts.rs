//! The framers' shortcuts give what the ordinary path gives.

use std::ops::Range;

use putnext::driver::Io;
use putnext::modules::{ByteOrder, Eol, Len, LenSize, Lines};
use putnext::{Codec, Engine, ErrorKind, Input, Message, Options, Result, Stage, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::{next, rest};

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

/// The frames that a reader gets, and then what is counted and what a pop gives back.
async fn read(wire: &[u8], stage: Stage, count: usize, options: Options) -> (Vec<Message>, String) {
    let (source, stream) = Engine::new().pipe(options);
    stream.push(stage).await.unwrap();
    source.send(wire).await.unwrap();
    let mut frames = Vec::new();
    for _ in 0..count {
        frames.push(next(&stream).await);
    }
    let snapshot = stream.snapshot();
    let counts = (snapshot.received, snapshot.stages[1].read.held);
    stream.pop().await.unwrap();
    source.shutdown().await.unwrap();
    frames.push(rest(&stream).await.concat().into());
    (frames, format!("{counts:?}"))
}

// G3
#[tokio::test(start_paused = true)]
async fn a_reader_of_many_frames_in_a_row_can_pop_after_any() {
    let mut random = fastrand::Rng::with_seed(2);
    for format in (0..FORMATS).cycle().take(40) {
        let (wire, count) = (wire(format, &mut random).await, random.usize(1..280));
        let counted = Options::new().count_traffic(true);
        let slow = read(&wire, framer(format, 4000), count, counted).await;
        let fast = read(&wire, framer(format, 4000), count, Options::new()).await;
        assert_eq!(fast, slow, "{count} frames of format {format}");
    }
}

#[tokio::test(start_paused = true)]
async fn two_readers_in_one_engine_get_their_own_frames() {
    let (a, b) = Engine::new().pipe(Options::new());
    for (from, to, line) in [(&a, &b, "b\n"), (&b, &a, "a\n")] {
        from.send(line.repeat(100)).await.unwrap();
        to.drain().await.unwrap();
    }
    a.push(Lines::new()).await.unwrap();
    b.push(Lines::new()).await.unwrap();
    for _ in 0..20 {
        for (stream, line) in [(&a, "a"), (&b, "b")] {
            for _ in 0..5 {
                assert_eq!(next(stream).await, line);
            }
        }
    }
}

// G13
#[tokio::test(start_paused = true)]
async fn a_panic_in_locate_fails_the_stream() {
    struct Bytewise;

    impl Codec for Bytewise {
        fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
            Ok((!input.is_empty()).then(|| input.take(1)))
        }

        fn encode(&mut self, msg: Message) -> Result<Message> {
            Ok(msg)
        }

        fn locate(&self, input: &[u8]) -> Option<(Range<usize>, usize)> {
            assert_ne!(input.first(), Some(&b'!'));
            Some((0..1, 1))
        }
    }

    let (source, stream) = Stream::pipe();
    stream.push(Bytewise.framer()).await.unwrap();
    source.send("aaaaa!bb").await.unwrap();
    for _ in 0..5 {
        assert_eq!(next(&stream).await, "a");
    }
    assert_eq!(stream.recv().await.unwrap_err().kind(), ErrorKind::Panicked);
}
