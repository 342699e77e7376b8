//! Random stacks, sends, reads, pushes, pops and splits against a flat model.
//!
//! The model is the bytes that must reach the wire. A reader is then fed that wire in random
//! pieces, and changes its stack at the same points as the writer did.

use std::collections::VecDeque;

use fastrand::Rng;
use putnext::modules::{Len, LenSize, Pass};
use putnext::{Engine, ErrorKind, Options, Stage, Stream};
use tokio::io::AsyncReadExt;

use super::parts::{Buffer, Careless, attempt, drain, small_socket, soon};
use crate::support::{rest, settle};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Layer {
    Pass,
    Buffer,
    Careless,
    Lines,
    Len,
}

impl Layer {
    fn stage(self, rng: &mut Rng) -> Stage {
        let stage: Stage = match self {
            Self::Pass => Pass.into(),
            Self::Buffer => Buffer.into(),
            Self::Careless => Careless.into(),
            Self::Lines => putnext::modules::Lines::new()
                .eol(putnext::modules::Eol::Lf)
                .into(),
            Self::Len => Len::new().size(LenSize::U16).into(),
        };
        let high = rng.usize(..200);
        stage.water_marks(high, rng.usize(..=high))
    }

    fn encode(self, bytes: Vec<u8>) -> Vec<u8> {
        match self {
            Self::Lines => [&bytes[..], b"\n"].concat(),
            Self::Len => [&(bytes.len() as u16).to_be_bytes()[..], &bytes].concat(),
            _ => bytes,
        }
    }

    fn is_framer(self) -> bool {
        matches!(self, Self::Lines | Self::Len)
    }
}

/// What the writer did, in order, for the reader to mirror.
enum Step {
    Push(Layer),
    Pop,
    Message(Vec<u8>),
}

fn encode(stack: &[Layer], bytes: &[u8]) -> Vec<u8> {
    stack
        .iter()
        .rev()
        .fold(bytes.to_vec(), |bytes, layer| layer.encode(bytes))
}

fn options(rng: &mut Rng) -> Options {
    let high = rng.usize(..300);
    Options::new().water_marks(high, rng.usize(..=high))
}

/// Runs a random writer, checks its wire, and gives the wire with the steps that made it.
async fn write(rng: &mut Rng) -> (Vec<u8>, VecDeque<Step>) {
    let (stream, mut peer) = small_socket(options(rng), rng.usize(1..200));
    let mut pace = rng.fork();
    let reader = tokio::spawn(async move {
        let mut wire = Vec::new();
        while (&mut peer)
            .take(pace.u64(1..400))
            .read_to_end(&mut wire)
            .await
            .unwrap()
            > 0
        {
            settle().await;
        }
        wire
    });
    let (mut stack, mut steps, mut expected) = (Vec::new(), VecDeque::new(), Vec::new());
    for _ in 0..rng.usize(..60) {
        match rng.u8(..10) {
            0 | 1 => {
                let layers = [
                    Layer::Pass,
                    Layer::Buffer,
                    Layer::Careless,
                    Layer::Lines,
                    Layer::Len,
                ];
                // A frame may hold any byte, so no framer can go above `lines`.
                let fits = |layer: &Layer| !layer.is_framer() || !stack.contains(&Layer::Lines);
                if let Some(layer) = rng.choice(layers).filter(fits) {
                    soon(stream.push(layer.stage(rng))).await.unwrap();
                    stack.push(layer);
                    steps.push_back(Step::Push(layer));
                }
            }
            2 if !stack.is_empty() => {
                let popped = match rng.bool() {
                    true => Some(soon(stream.pop()).await),
                    false => attempt(stream.pop()).await,
                };
                if popped.transpose().unwrap().is_some() {
                    stack.pop();
                    steps.push_back(Step::Pop);
                }
            }
            _ => {
                let most = if rng.u8(..8) == 0 { 1500 } else { 20 };
                let bytes: Vec<_> = (0..rng.usize(..most)).map(|_| rng.u8(11..)).collect();
                let sent = match rng.bool() {
                    true => Some(soon(stream.send(&bytes[..])).await),
                    false => attempt(stream.send(&bytes[..])).await,
                };
                if sent.transpose().unwrap().is_some() {
                    expected.extend(encode(&stack, &bytes));
                    steps.push_back(Step::Message(bytes));
                }
            }
        }
    }
    soon(stream.close()).await.unwrap();
    assert!(reader.await.unwrap() == expected, "the wire differs");
    (expected, steps)
}

/// Follows the writer's steps on a stream that is fed the wire, ahead of it and in random pieces.
async fn read(rng: &mut Rng, wire: Vec<u8>, mut steps: VecDeque<Step>) {
    let (feeder, mut stream) = Engine::new().pipe(options(rng));
    let (mut pace, mut left) = (rng.fork(), wire.clone());
    tokio::spawn(async move {
        while !left.is_empty() {
            let piece: Vec<_> = left.drain(..pace.usize(..=left.len().min(500))).collect();
            feeder.send(piece).await.unwrap();
            if pace.bool() {
                settle().await;
            }
        }
    });
    let (mut stack, mut consumed) = (Vec::new(), 0);
    // The reader may stop following at any point, and take the rest raw.
    steps.truncate(rng.usize(..=2 * steps.len()));
    for step in steps {
        if rng.u8(..4) == 0 {
            settle().await;
        }
        match step {
            // Above a framer, a module with a queue would draw frames out before their time.
            Step::Push(layer) => {
                let eager = !layer.is_framer() && stack.iter().any(|l: &Layer| l.is_framer());
                let layer = if eager { Layer::Pass } else { layer };
                soon(stream.push(layer.stage(rng))).await.unwrap();
                stack.push(layer);
            }
            Step::Pop => {
                soon(stream.pop()).await.unwrap();
                stack.pop();
            }
            Step::Message(bytes) => {
                consumed += encode(&stack, &bytes).len();
                if !stack.iter().any(|layer| layer.is_framer()) {
                    let mut read = vec![0; bytes.len()];
                    soon(stream.read_exact(&mut read)).await.unwrap();
                    assert_eq!(read, bytes);
                    continue;
                }
                if rng.u8(..4) == 0 && stack.last().is_some_and(|layer| layer.is_framer()) {
                    assert_eq!(soon(stream.peek()).await.unwrap().unwrap().to_vec(), bytes);
                    assert_eq!(stream.pop().await.unwrap_err().kind(), ErrorKind::Inexact);
                }
                let msg = match attempt(stream.recv()).await {
                    Some(msg) => msg,
                    None => soon(stream.recv()).await,
                };
                assert_eq!(msg.unwrap().unwrap().to_vec(), bytes);
            }
        }
    }
    for _ in stack {
        soon(stream.pop()).await.unwrap();
    }
    let raw = [drain(&stream), rest(&stream).await].concat().concat();
    assert!(raw == wire[consumed..], "the raw input differs");
    assert_eq!(Stream::snapshot(&stream).memory(), 0);
}

// G1-G4, G8, G12
#[tokio::test(start_paused = true)]
async fn random_stacks_lose_repeat_and_reorder_nothing_and_never_stall() {
    for seed in 0..400 {
        let run = tokio::spawn(async move {
            let mut rng = Rng::with_seed(seed);
            let (wire, steps) = write(&mut rng).await;
            read(&mut rng, wire, steps).await;
        });
        assert!(run.await.is_ok(), "seed {seed}");
    }
}
