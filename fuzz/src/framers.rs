//! The framers, and `crc`.

use std::time::Duration;

use putnext::modules::{
    ByteOrder, Cobs, Crc, CrcKind, Eol, Fcs, Gap, Hdlc, Len, LenSize, Lines, Slip, TokioCodec,
};
use putnext::testing::Bench;
use putnext::{Codec, Message};
use tokio_util::codec::LengthDelimitedCodec;

use crate::rig::{Case, Reading, fed, send_all};

pub fn lines(input: &[u8]) {
    let case = Case::new(input);
    let eol = [Eol::Auto, Eol::CrLf, Eol::Lf, Eol::Cr][usize::from(case.settings[0] % 4)];
    let end = if eol == Eol::Cr { b'\r' } else { b'\n' };
    let carries = |line: &[u8]| !(line.contains(&end) || eol == Eol::Auto && line.ends_with(b"\r"));
    framer(&case, || Lines::new().eol(eol), carries);
}

pub fn len(input: &[u8]) {
    use LenSize::*;
    let case = Case::new(input);
    let choice = usize::from(case.settings[0]);
    let size = [U8, U16, U32, U64, Varint][choice % 5];
    let codec = Len::new().size(size).order(order(choice));
    framer(
        &case,
        || codec.clone(),
        |frame| size != U8 || frame.len() < 256,
    );
}

pub fn slip(input: &[u8]) {
    let case = Case::new(input);
    let codec = Slip::new().lead(case.settings[0] & 1 == 1);
    framer(&case, || codec.clone(), |frame| !frame.is_empty());
}

pub fn cobs(input: &[u8]) {
    framer(&Case::new(input), Cobs::new, |_| true);
}

pub fn hdlc(input: &[u8]) {
    let case = Case::new(input);
    let fcs = [Fcs::Bits16, Fcs::Bits32][usize::from(case.settings[0] & 1)];
    let map = u32::from_le_bytes([case.settings[0]; 4]);
    let noise = if map & 2 == 0 { 0 } else { map };
    let codec = Hdlc::new().fcs(fcs).accm(map).receive_accm(noise);
    framer(&case, || codec.clone(), |_| true);
}

pub fn tokio_codec(input: &[u8]) {
    let codec = LengthDelimitedCodec::builder()
        .length_field_length(2)
        .new_codec();
    framer(
        &Case::new(input),
        || TokioCodec::new(codec.clone()),
        |_| true,
    );
}

pub fn crc(input: &[u8]) {
    let case = Case::new(input);
    let [kind, choice] = case.settings.map(usize::from);
    let name = CrcKind::names().nth(kind % CrcKind::names().count());
    let kind = name.and_then(CrcKind::from_name).unwrap();
    let bench = Bench::new(Crc::new().kind(kind).order(order(choice)));

    // One block takes the vector path, and several take the tables.
    let mut scattered = Message::new();
    case.cut(case.data)
        .into_iter()
        .for_each(|piece| scattered.link(piece.into()));
    bench.send(case.data);
    bench.send(scattered);
    let [one, mut other] = <[_; 2]>::try_from(bench.output()).unwrap();
    assert_eq!(one, other);

    let at = choice * 131 % other.len();
    other.make_mut()[at] ^= 1 << (choice % 8);
    bench.feed(other);
    bench.feed(one);
    assert_eq!(bench.recv_all(), [case.data]);
    bench.feed(case.data);
    assert_eq!(
        bench.recv_all().len() as u64 + bench.snapshot().faults.count(),
        2
    );
}

/// Each piece's first byte says how long a silence comes before it.
pub fn gap(input: &[u8]) {
    let (case, ms) = (Case::new(input), |count: u8| {
        Duration::from_millis(count.into())
    });
    let max = limit(&case);
    let bench = Bench::new(Gap::new(ms(3)).max(max));
    let (mut bursts, mut got) = (vec![Vec::new()], Vec::new());
    for piece in case.cut(case.data) {
        let silence = piece.first().map_or(0, |byte| byte % 5);
        if silence >= 3 {
            bursts.push(Vec::new());
        }
        bursts.last_mut().unwrap().extend(piece);
        bench.advance(ms(silence));
        bench.feed(piece);
        if piece.last().is_some_and(|&byte| byte < case.settings[0]) {
            got.extend(bench.recv_all());
        }
    }
    bench.feed_end();
    got.extend(bench.recv_all());
    let oversized = bursts.iter().filter(|burst| burst.len() > max).count();
    bursts.retain(|burst| (1..=max).contains(&burst.len()));
    assert_eq!(got, bursts);
    assert_eq!(bench.snapshot().faults.count(), oversized as u64);
}

/// `carries` says whether the format can carry a message.
fn framer<C: Codec>(case: &Case, make: impl Fn() -> C, carries: impl Fn(&[u8]) -> bool) {
    let max = limit(case);
    let module = || make().framer().max(max);
    // With `pop_after`, the framer is popped after that many frames and a new one is pushed.
    let decode = |pieces: &[&[u8]], pop_after: Option<usize>| {
        let (bench, mut early) = (fed(pieces), Vec::new());
        bench.push(module()).unwrap();
        if let Some(count) = pop_after {
            early.extend((0..count).map(|_| bench.recv().unwrap().to_vec()));
            bench.pop().unwrap();
            bench.push(module()).unwrap();
        }
        let mut reading = Reading::of(&bench);
        reading.messages.splice(..0, early);
        assert!(reading.end.is_some(), "the end never came");
        (reading, bench.snapshot().faults.count())
    };

    let [whole, pieces] = case.whole_and_cut();
    if !case.is_payload() {
        let expected = decode(&whole, None);
        let frames = &expected.0.messages;
        assert!(frames.iter().all(|frame| frame.len() <= max));
        let pop_after = (case.settings[0] & 32 != 0).then_some(frames.len() / 2);
        return assert_eq!(decode(&pieces, pop_after), expected);
    }

    let mut messages = [whole, pieces].concat();
    messages.retain(|msg| msg.len() <= max && carries(msg));
    let sender = Bench::new(module());
    send_all(sender.sim(), sender.stream(), &messages);
    let wire = sender.output_bytes();
    let (reading, faults) = decode(&case.cut(&wire), None);
    assert_eq!((reading.end, faults), (Some(Ok(())), 0));
    assert_eq!(reading.messages, messages);

    // The shortcut, where it is taken, writes the same.
    let (mut codec, mut rest) = (make(), &wire[..]);
    for msg in messages {
        let mut out = vec![0; msg.len() * usize::from(case.settings[0] % 4) + 48];
        let frame = rest
            .split_off(..codec.encode(msg.into()).unwrap().len())
            .unwrap();
        if let Some(len) = codec.encode_into(msg, &mut out) {
            assert_eq!(&out[..len], frame);
        }
    }
}

/// Often small, so that frames pass it.
fn limit(case: &Case) -> usize {
    match usize::from(case.settings[1]) {
        small @ ..128 => small,
        large => (large - 127) * 127,
    }
}

fn order(choice: usize) -> ByteOrder {
    [ByteOrder::Big, ByteOrder::Little][choice & 1]
}
