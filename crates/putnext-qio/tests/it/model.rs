//! Random calls, against the rules written out over plain vectors.

use std::collections::VecDeque;
use std::task::Poll;

use fastrand::Rng;
use putnext_qio::{Error, Message, Mode, Queue};

use crate::support::*;

#[test]
fn a_queue_behaves_as_its_rules_say() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let limit = rng.choice([0, 1, 50, 3000, 100_000]).unwrap();
        let cap = rng.choice([1, 7, usize::MAX, usize::MAX]).unwrap();
        let mode = rng
            .choice([Mode::Stream, Mode::Message, Mode::Coalesce])
            .unwrap();
        let builder = Queue::builder(limit).max_blocks(cap).mode(mode);
        // A kick changes which paths calls take, so go without one half the time.
        let has_kick = rng.bool();
        let (queue, kicks) = if has_kick {
            with_kick(builder)
        } else {
            (builder.build(), Counter::new())
        };
        let mut model = Model {
            limit,
            first_limit: limit,
            cap,
            mode,
            ..Model::default()
        };
        for step in 0..400 {
            match rng.u8(..20) {
                0..10 => write(rng, &queue, &mut model),
                10..17 => read(rng, &queue, &mut model),
                _ => control(rng, &queue, &mut model),
            }
            model.settle();
            let expected = (model.full, usize::from(has_kick && model.kick));
            assert_eq!(
                (queue.is_full(), kicks.take()),
                expected,
                "seed {seed}, step {step}"
            );
            model.kick = false;
            // Not every time, since looking brings the two halves of the queue up to date.
            if rng.u8(..16) == 0 {
                let stats = queue.stats();
                assert_eq!((stats.len, stats.blocks), (model.len(), model.blocks.len()));
                assert_eq!(
                    (stats.dropped, stats.truncated),
                    (model.dropped as u64, model.truncated as u64)
                );
            }
        }
    }
}

#[derive(Default)]
struct Model {
    blocks: VecDeque<Vec<u8>>,
    limit: usize,
    first_limit: usize,
    cap: usize,
    mode: Mode,
    full: bool,
    hung_up: bool,
    noblock: bool,
    kick: bool,
    ends: usize,
    dropped: usize,
    truncated: usize,
}

impl Model {
    fn len(&self) -> usize {
        self.blocks.iter().map(Vec::len).sum()
    }

    fn is_low(&self) -> bool {
        let low = |count, limit| count == 0 || count < limit / 2;
        low(self.len(), self.limit) && low(self.blocks.len(), self.cap)
    }

    fn settle(&mut self) {
        let over = (self.len() >= self.limit && self.len() > 0) || self.blocks.len() >= self.cap;
        self.full = over || (self.full && !self.is_low());
    }

    fn offer(&mut self, bytes: &[u8], force: bool, kick: bool) -> Result<usize, Error> {
        if self.hung_up {
            return Err(hung_up("hung up"));
        } else if self.full && !force {
            return Err(Error::Full);
        }
        self.kick = kick && self.blocks.is_empty();
        self.blocks.push_back(bytes.to_vec());
        Ok(bytes.len())
    }

    fn discard(&mut self, mut n: usize) -> Vec<u8> {
        let mut taken = Vec::new();
        while let Some(first) = self.blocks.front_mut().filter(|_| n > 0) {
            let part = n.min(first.len());
            taken.extend(first.drain(..part));
            n -= part;
            if first.is_empty() {
                self.blocks.pop_front();
            }
        }
        taken
    }

    fn take(&mut self, n: usize, coalesce: bool) -> Option<Vec<u8>> {
        if coalesce && self.len() == 0 {
            self.blocks.clear();
        } else if coalesce {
            return Some(self.discard(n.min(self.len())));
        }
        let mut first = self.blocks.pop_front()?;
        let rest = first.split_off(n.min(first.len()));
        if self.mode == Mode::Message {
            self.truncated += rest.len();
        } else if !rest.is_empty() {
            self.blocks.push_front(rest);
        }
        Some(first)
    }
}

fn some_len(rng: &mut Rng) -> usize {
    let most = rng.choice([0, 5, 5, 100, 100, 4000]).unwrap();
    rng.usize(..=most)
}

fn write(rng: &mut Rng, queue: &Queue, model: &mut Model) {
    let mut bytes = vec![0; some_len(rng)];
    rng.fill(&mut bytes);
    match rng.u8(..10) {
        0..4 => assert_eq!(queue.try_write(&bytes), model.offer(&bytes, false, false)),
        4 => {
            let (front, back) = bytes.split_at(rng.usize(..=bytes.len()));
            let mut message = Message::from(front);
            message.link(back.into());
            assert_eq!(
                queue.try_write_message(message).map_err(Error::from),
                model.offer(&bytes, false, false)
            );
        }
        5 => {
            assert_eq!(queue.force_write(&bytes), Ok(bytes.len()));
            model.dropped += model.offer(&bytes, true, true).map_or(bytes.len(), |_| 0);
        }
        _ => {
            let expected = match model.offer(&bytes, false, true) {
                Err(Error::Full) if model.noblock => {
                    model.dropped += bytes.len();
                    Poll::Ready(Ok(bytes.len()))
                }
                Err(Error::Full) => Poll::Pending,
                result => Poll::Ready(result),
            };
            assert_eq!(
                Counter::new()
                    .poll(&mut queue.write_async(&bytes))
                    .map_err(Error::from),
                expected
            );
        }
    }
}

fn read(rng: &mut Rng, queue: &Queue, model: &mut Model) {
    let (mut buffer, as_bytes) = (vec![0; some_len(rng)], rng.bool());
    let was_low = model.is_low();
    let taken = model.take(buffer.len(), as_bytes && model.mode == Mode::Coalesce);
    if rng.bool() {
        let got = if as_bytes {
            queue.try_read(&mut buffer).map(|n| buffer[..n].to_vec())
        } else {
            queue.try_read_part(buffer.len()).map(Vec::from)
        };
        return assert_eq!(got, taken.ok_or(Error::Empty));
    }
    let got = if as_bytes {
        let got = Counter::new().poll(&mut queue.read_async(&mut buffer));
        got.map_ok(|n| n.map(|n| buffer[..n].to_vec()))
    } else {
        Counter::new()
            .poll(&mut queue.read_part_async(buffer.len()))
            .map_ok(|part| part.map(Vec::from))
    };
    model.kick = !was_low && model.is_low();
    model.ends += usize::from(taken.is_none() && model.hung_up);
    match taken {
        None if !model.hung_up => assert!(got.is_pending()),
        None if model.ends > 3 => assert_eq!(got, Poll::Ready(Err(hung_up("hung up")))),
        _ => assert_eq!(got, Poll::Ready(Ok(taken))),
    }
}

fn control(rng: &mut Rng, queue: &Queue, model: &mut Model) {
    let n = some_len(rng);
    match rng.u8(..20) {
        0..5 => assert_eq!(queue.discard(n), model.discard(n).len()),
        5..10 => {
            let offset = some_len(rng);
            let expected: Vec<u8> = model
                .blocks
                .iter()
                .flatten()
                .copied()
                .skip(offset)
                .take(n)
                .collect();
            assert_eq!(queue.copy(offset, n), expected);
        }
        10 => {
            queue.set_limit(n);
            model.limit = n;
        }
        11 => {
            model.noblock = rng.bool();
            queue.set_noblock(model.noblock);
        }
        12 => {
            queue.clear();
            model.blocks.clear();
        }
        13 => {
            queue.hang_up();
            model.hung_up = true;
        }
        14 => {
            queue.close();
            model.blocks.clear();
            (model.hung_up, model.noblock) = (true, false);
        }
        _ => {
            queue.reopen();
            (model.hung_up, model.ends, model.limit) = (false, 0, model.first_limit);
        }
    }
}
