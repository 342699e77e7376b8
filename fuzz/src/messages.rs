//! Sequences of edits to messages that share buffers, against plain vectors.

use bytes::Bytes;
use putnext::Message;

const BAND: u8 = 3;
/// A message that grows past this is replaced.
const LONGEST: usize = 40_000;

type Pair = (Message, Vec<u8>);

/// Every four bytes are one step: the edit, the slots that it reads and writes, and a size.
pub fn messages(input: &[u8]) {
    let mut pairs: [Pair; 4] = std::array::from_fn(|slot| fresh(slot as u8, Vec::new()));
    for (step, &[edit, slots, a, b]) in input.as_chunks().0.iter().take(200).enumerate() {
        let (from, to) = (usize::from(slots & 3), usize::from(slots >> 2 & 3));
        let size = usize::from(u16::from_le_bytes([a, b])) >> (3 + (slots >> 5));
        let new = (0..=255)
            .cycle()
            .skip(step)
            .take(251)
            .collect::<Vec<u8>>()
            .repeat(size / 251 + 1);
        let other = pairs[to].clone();
        // Only linking keeps it, lest every edit find its buffer shared.
        let other = (edit % 24 == 11).then_some(other);
        if let Some(offspring) = apply(edit, &mut pairs[from], &new[..size], other) {
            pairs[to] = offspring;
        }
        for pair in &mut pairs {
            let (message, model) = &*pair;
            assert!(message == model, "step {step}");
            assert_eq!((message.len(), message.band()), (model.len(), BAND));
            assert_eq!(message.chunk().is_empty(), model.is_empty());
            if model.len() > LONGEST || message.usage().blocks > 100 {
                *pair = fresh(0, Vec::new());
            }
        }
    }
}

fn fresh(form: u8, bytes: Vec<u8>) -> Pair {
    let message = match form % 4 {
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

/// Makes one edit to both halves of a pair, which may yield another.
fn apply(edit: u8, (message, model): &mut Pair, new: &[u8], other: Option<Pair>) -> Option<Pair> {
    let (variant, len) = (edit / 24, model.len());
    let at = new.len() % (len + 1);
    match edit % 24 {
        0 => return Some(fresh(variant, new.into())),
        1 => return Some((message.clone(), model.clone())),
        2 => return Some((message.deep_copy(), model.clone())),
        3 => return Some((message.pulled_up(at).unwrap(), model.clone())),
        4 => return Some((message.split_to(at), model.drain(..at).collect())),
        5 => return Some((message.split_off(at), model.split_off(at))),
        6 => {
            let range = at..at + ((len - at) >> variant);
            return Some((message.slice(range.clone()), model[range].into()));
        }
        7 => {
            let tail = model.split_off(message.first_block().len());
            return message.unlink().map(|rest| (rest.with_band(BAND), tail));
        }
        8 => {
            message.prepend(new);
            *model = [new, model].concat();
        }
        9 => {
            message.extend_from_slice(new);
            model.extend(new);
        }
        10 | 11 => {
            let (tail, bytes) = other.unwrap_or_else(|| fresh(variant, new.into()));
            message.link(tail);
            model.extend(bytes);
        }
        12 => {
            message.reserve(new.len());
            message.spare_mut()[..new.len()].copy_from_slice(new);
            message.commit(new.len());
            model.extend(new);
        }
        // The tailroom is its own, so scribbling there must harm no message.
        13 => message.spare_mut().fill(0xee),
        14 => {
            match variant & 1 {
                0 => message.advance(at),
                _ => assert!(message.trim_front(at)),
            }
            model.drain(..at);
        }
        15 => {
            match variant & 1 {
                0 => message.truncate(at),
                _ => assert!(message.trim_back(len - at)),
            }
            model.truncate(at);
        }
        16 => {
            message.clear();
            model.clear();
        }
        17 => assert_eq!(message.make_contiguous(), model),
        18 => [message.make_mut(), model]
            .into_iter()
            .for_each(|bytes| bytes[at..].fill(edit)),
        19 => {
            message.chunks_mut().for_each(|chunk| chunk.fill(edit));
            model.fill(edit);
        }
        20 => message.compact(),
        21 => message.shrink_to_fit(),
        22 => assert!(message.pull_up(at) && message.first_block().len() >= at),
        _ => {
            return Some((
                Message::from(Bytes::from(message.clone())).with_band(BAND),
                model.clone(),
            ));
        }
    }
    None
}
