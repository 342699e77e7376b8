//! Random edits of messages that share buffers, against plain vectors.

use bytes::Bytes;
use fastrand::Rng;
use putnext_msg::{Message, raw};

const BAND: u8 = 3;

#[test]
fn messages_behave_as_vectors() {
    (0..if cfg!(miri) { 1 } else { 100 }).for_each(run);
}

pub(crate) fn run(seed: u64) {
    let rng = &mut Rng::with_seed(seed);
    let mut pairs: Vec<_> = (0..4).map(|_| fresh(rng)).collect();
    for step in 0..300 {
        let (message, model) = &mut pairs[rng.usize(..4)];
        if let Some(offspring) = edit(rng, message, model) {
            pairs[rng.usize(..4)] = offspring;
        }
        for (message, model) in &pairs {
            assert!(*message == *model, "seed {seed}, step {step}");
            assert_eq!((message.len(), message.band()), (model.len(), BAND));
            assert_eq!(message.chunk().is_empty(), model.is_empty());
            assert!(message.usage().memory > model.len());
            // SAFETY: it is a live message.
            assert_eq!(unsafe { raw::validate(raw::as_ptr(message)) }, Ok(()));
        }
    }
}

fn some_bytes(rng: &mut Rng) -> Vec<u8> {
    let most = [0, 8, 40, 300, 9000][rng.usize(..5)];
    let mut bytes = vec![0; rng.usize(..=most)];
    rng.fill(&mut bytes);
    bytes
}

fn fresh(rng: &mut Rng) -> (Message, Vec<u8>) {
    let bytes = some_bytes(rng);
    let message = match rng.u8(..4) {
        0 => Message::from(&bytes[..]),
        1 => Message::from(bytes.clone()),
        2 => Message::from(Bytes::from(bytes.clone())),
        _ => {
            let mut lent = Message::with_buffer(bytes.clone());
            lent.commit(bytes.len());
            lent
        }
    };
    (message.with_band(BAND), bytes)
}

/// Makes one edit to both, which may yield a new pair.
fn edit(rng: &mut Rng, message: &mut Message, model: &mut Vec<u8>) -> Option<(Message, Vec<u8>)> {
    let len = model.len();
    let at = [
        0,
        len,
        message.first_block().len(),
        rng.usize(..=len),
        rng.usize(..=len),
    ][rng.usize(..5)];
    match rng.u8(..23) {
        0 => return Some(fresh(rng)),
        1 | 2 => return Some((message.clone(), model.clone())),
        3 => return Some((message.deep_copy(), model.clone())),
        4 => return Some((message.pulled_up(at).unwrap(), model.clone())),
        5 => return Some((message.split_to(at), model.drain(..at).collect())),
        6 => return Some((message.split_off(at), model.split_off(at))),
        7 => {
            let range = at..rng.usize(at..=len);
            return Some((message.slice(range.clone()), model[range].to_vec()));
        }
        8 => {
            let bytes = some_bytes(rng);
            message.prepend(&bytes);
            model.splice(..0, bytes);
        }
        9 => {
            let bytes = some_bytes(rng);
            message.extend_from_slice(&bytes);
            model.extend_from_slice(&bytes);
        }
        10 | 11 => {
            let (tail, bytes) = fresh(rng);
            message.link(tail);
            model.extend_from_slice(&bytes);
        }
        12 => {
            let bytes = some_bytes(rng);
            message.reserve(bytes.len());
            assert!(message.is_contiguous() && !message.is_shared());
            message.spare_mut()[..bytes.len()].copy_from_slice(&bytes);
            message.commit(bytes.len());
            model.extend_from_slice(&bytes);
        }
        13 => {
            if rng.bool() {
                message.advance(at)
            } else {
                assert!(message.trim_front(at))
            }
            model.drain(..at);
        }
        14 => {
            if rng.bool() {
                message.truncate(at)
            } else {
                assert!(message.trim_back(len - at))
            }
            model.truncate(at);
        }
        15 => {
            message.clear();
            model.clear();
        }
        16 => assert_eq!(message.make_contiguous(), model),
        17 => {
            message.make_mut()[at..].fill(1);
            model[at..].fill(1);
        }
        18 => {
            let mut rest = &mut model[..];
            for chunk in message.chunks_mut() {
                chunk[0] ^= 0xff;
                rest.split_off_mut(..chunk.len()).unwrap()[0] ^= 0xff;
            }
        }
        19 => message.compact(),
        20 => assert!(message.pull_up(at) && message.first_block().len() >= at),
        21 => assert_eq!(Bytes::from(message.clone()), *model),
        _ => {
            let mut buffer = some_bytes(rng);
            let n = message.copy_to(at, &mut buffer);
            assert_eq!(buffer[..n], model[at..len.min(at + buffer.len())]);
        }
    }
    None
}
