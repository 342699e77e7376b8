//! Runs of frames, and batches of them, give what single messages give.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;

use putnext::driver::Io;
use putnext::modules::{ByteOrder, Eol, Len, LenSize, Lines, Pass};
use putnext::{
    Codec, Demand, Engine, Input, Message, Module, Options, Queue, Result, Run, Stage, Stream,
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::{next, rest};

const FORMATS: usize = 8;

fn framer(format: usize, max: usize) -> Stage {
    watched_framer(format, max, &Arc::default())
}

/// It counts in `in_runs` the frames that it encodes as part of a run.
fn watched_framer(format: usize, max: usize, in_runs: &Arc<AtomicUsize>) -> Stage {
    let lines = |codec| Watched(codec, in_runs.clone()).framer().max(max).into();
    let len = |codec| Watched(codec, in_runs.clone()).framer().max(max).into();
    match format {
        0 => lines(Lines::new()),
        1 => lines(Lines::new().eol(Eol::CrLf)),
        2 => lines(Lines::new().eol(Eol::Cr)),
        3 => len(Len::new()),
        4 => len(Len::new().size(LenSize::U8)),
        5 => len(Len::new().size(LenSize::Varint)),
        6 => len(Len::new().size(LenSize::U64)),
        _ => len(Len::new().size(LenSize::U16).order(ByteOrder::Little)),
    }
}

struct Watched<C>(C, Arc<AtomicUsize>);

impl<C: Codec> Codec for Watched<C> {
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        self.0.decode(input)
    }

    fn decode_last(&mut self, input: &mut Input) -> Result<Option<Message>> {
        self.0.decode_last(input)
    }

    fn encode(&mut self, msg: Message) -> Result<Message> {
        self.0.encode(msg)
    }

    fn delimiter(&self) -> Option<u8> {
        self.0.delimiter()
    }

    fn max_encoded(&self, len: usize) -> usize {
        self.0.max_encoded(len)
    }

    fn locate(&self, input: &[u8]) -> Option<(Range<usize>, usize)> {
        self.0.locate(input)
    }

    fn locate_run(&self, input: &[u8], run: &mut Run) {
        self.0.locate_run(input, run);
    }

    fn encode_into(&mut self, contents: &[u8], output: &mut [u8]) -> Option<usize> {
        (self.0.encode_into(contents, output)).inspect(|_| _ = self.1.fetch_add(1, Relaxed))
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
async fn relay(wire: Vec<u8>, stages: [Stage; 2], apart: bool) -> (Vec<u8>, String) {
    let (engine, options) = (Engine::new(), Options::new().count_traffic(true));
    let open = |size| {
        let (ours, theirs) = tokio::io::duplex(size);
        (engine.stream(Io::new(ours), options.clone()), theirs)
    };
    let ((from, mut source), (to, mut sink)) = (open(9000), open(1 << 20));
    for (stream, stage) in [&from, &to].into_iter().zip(stages) {
        stream.push(stage).await.unwrap();
    }
    if apart {
        from.push(Pass).await.unwrap();
    }
    tokio::spawn(async move { source.write_all(&wire).await });
    let outcome = from.forward_to(&to).await;
    _ = to.close().await;
    let mut written = Vec::new();
    sink.read_to_end(&mut written).await.unwrap();
    let counts = [from, to].map(|stream| {
        let snapshot = stream.snapshot();
        let stages = snapshot.stages.iter().filter(|stage| stage.name != "pass");
        // The source's reads depend on how soon there is room, so only their bytes must agree.
        let traffic = stages.map(|stage| {
            let [read, write] = [&stage.read, &stage.write].map(|queue| queue.traffic.unwrap());
            let frames = if stage.name == "head" {
                read.messages
            } else {
                0
            };
            (frames, read.bytes, write.messages, write.bytes)
        });
        (
            snapshot.received,
            snapshot.sent,
            Vec::from_iter(traffic),
            snapshot.faults,
        )
    });
    (written, format!("{outcome:?} {counts:?}"))
}

// G11
#[tokio::test(start_paused = true)]
async fn a_relay_between_framers_does_the_same_with_and_without_runs() {
    let (mut random, mut whole) = (fastrand::Rng::with_seed(1), 0);
    for (from, to) in (0..FORMATS * FORMATS).map(|n| (n / FORMATS, n % FORMATS)) {
        let wire = wire(from, &mut random).await;
        let limits = [(); 2].map(|()| [90, 2500, 4000, 4000][random.usize(..4)]);
        let in_runs = Arc::default();
        let stages = || {
            [
                framer(from, limits[0]),
                watched_framer(to, limits[1], &in_runs),
            ]
        };
        let slow = relay(wire.clone(), stages(), true).await;
        assert_eq!(in_runs.load(Relaxed), 0, "a run went round a module");
        let fast = relay(wire, stages(), false).await;
        // A frame over a low limit may end the relay early.
        let is_whole = limits == [4000; 2] && to != 4;
        assert!(
            !is_whole || in_runs.load(Relaxed) > 0,
            "{from} to {to} took no run"
        );
        whole += usize::from(is_whole);
        assert_eq!(fast.1, slow.1, "{from} to {to}");
        assert!(fast.0 == slow.0, "{from} to {to}");
    }
    assert!(whole > 5);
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
async fn read(wire: &[u8], stage: Stage, count: usize, batched: bool) -> (Vec<Message>, String) {
    let (source, stream) = Stream::pipe();
    stream.push(stage).await.unwrap();
    source.send(wire).await.unwrap();
    let mut frames = Vec::new();
    while let missing @ 1.. = count - frames.len() {
        match batched {
            true => _ = stream.recv_many(&mut frames, missing).await.unwrap(),
            false => frames.push(next(&stream).await),
        }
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
        let slow = read(&wire, framer(format, 4000), count, false).await;
        let fast = read(&wire, framer(format, 4000), count, true).await;
        assert_eq!(fast, slow, "{count} frames of format {format}");
    }
}

/// It counts the calls of `decode`, and finds runs only if its flag is set.
struct Decoding<C>(C, Arc<AtomicUsize>, bool);

impl<C: Codec> Codec for Decoding<C> {
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        self.1.fetch_add(1, Relaxed);
        self.0.decode(input)
    }

    fn encode(&mut self, msg: Message) -> Result<Message> {
        self.0.encode(msg)
    }

    fn locate_run(&self, input: &[u8], run: &mut Run) {
        if self.2 {
            self.0.locate_run(input, run);
        }
    }
}

/// By a frame's length, it drops it, doubles it, answers it, or keeps it for its service procedure.
struct Fickle;

impl Module for Fickle {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.set_demand(Demand::WhenWanted);
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match msg.len() % 7 {
            _ if !q.is_empty() => q.enqueue(msg),
            0 => {}
            1 => [msg.clone(), msg].into_iter().for_each(|m| q.put_next(m)),
            2 => q.reply(msg),
            3 => {
                q.enqueue(msg);
                q.enable();
            }
            _ => q.put_next(msg),
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        while !q.is_empty() && q.is_wanted() {
            q.get().into_iter().for_each(|msg| q.put_next(msg));
        }
    }
}

// G3
#[tokio::test(start_paused = true)]
async fn a_reader_above_modules_gets_the_same_with_and_without_runs() {
    use LenSize::*;
    let mut random = fastrand::Rng::with_seed(3);
    let sizes = [U8, U16, U24, U32, U40, U48, U56, U64];
    for (size, order) in sizes
        .into_iter()
        .flat_map(|size| [(size, ByteOrder::Big), (size, ByteOrder::Little)])
    {
        let len = || Len::new().size(size).order(order);
        let frames = (0..400).map(|n| len().encode(vec![n as u8; random.usize(..100)].into()));
        let wire = frames
            .map(|frame| frame.unwrap().to_vec())
            .collect::<Vec<_>>()
            .concat();
        let count = random.usize(100..200);
        let read = async |has_runs| {
            let (source, stream) = Engine::new().pipe(Options::new());
            let decoded = Arc::new(AtomicUsize::new(0));
            let codec = Decoding(len(), decoded.clone(), has_runs);
            stream.push(codec.framer()).await.unwrap();
            stream.push(Fickle).await.unwrap();
            stream.push(Pass).await.unwrap();
            source.send(&wire[..]).await.unwrap();
            let mut frames = Vec::new();
            for _ in 0..count {
                frames.push(next(&stream).await);
            }
            let undecoded = stream.snapshot().stages[3].read.held;
            stream.shutdown().await.unwrap();
            (
                (frames, undecoded, rest(&source).await),
                decoded.load(Relaxed),
            )
        };
        let (slow, fast) = (read(false).await, read(true).await);
        assert_eq!(fast.0, slow.0, "{size:?}, {order:?}");
        assert!(slow.1 >= count && fast.1 < 5, "no run was taken");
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

    let stages = [Bytewise.framer().into(), framer(0, 100)];
    let (_, outcome) = relay(b"aaaaa!bb".repeat(100), stages, false).await;
    assert!(outcome.starts_with("Err(Panicked"), "{outcome}");
}
