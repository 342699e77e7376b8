//! Trials of popping a module that holds data. Refusing the pop is never a mistake (G4).

use std::pin::pin;

use super::flow::FEW;
use super::rig::Rig;
use super::{Check, Mistake, Verdict};
use crate::{Message, Side};

pub(super) fn pop(check: &Check, side: Side) -> Verdict {
    if side == Side::Write {
        return with_output(check, 3).and(with_output(check, 2 * FEW));
    }
    let mut marks = Vec::new();
    let mut calm = Rig::calm(check, side, 0)?;
    for _ in 0..=2 * FEW {
        marks.push(calm.receiver.received.len());
        calm.send()?;
        calm.wait();
    }
    let decoded = &calm.receiver.received[..marks[2 * FEW]];
    with_input(check, decoded, &marks, Feed::Whole)?;
    if takes_bytes(check, decoded)? {
        with_input(check, decoded, &marks, Feed::Partial)?;
    }
    Ok(())
}

/// The module is popped straight after `count` sends, with the driver blocked.
fn with_output(check: &Check, count: usize) -> Verdict {
    let mut received = Vec::new();
    for pops in [false, true] {
        let mut rig = Rig::new(check, Side::Write)?;
        rig.release(Some(0));
        while rig.sent < count && rig.try_send()?.is_some() {}
        let stream = rig.sender.bench.stream().clone();
        let mut pop = pin!(stream.pop());
        let waits = pops && rig.sim.poll(pop.as_mut()).is_pending();
        rig.release(None);
        if waits {
            _ = rig.complete(pop);
        }
        rig.wait();
        received.push(rig.receiver.received.len());
    }
    let seen = format!(
        "{} of {} bytes sent before it arrived",
        received[1], received[0]
    );
    Mistake::LosesDataOnPop.unless(received[1] >= received[0], seen)
}

#[derive(PartialEq)]
enum Feed {
    /// The pop comes while input backs up.
    Whole,
    /// It comes when all has been read, but for half of the last message.
    Partial,
}

/// What is read must be `decoded` up to some message, and the raw input from there on. `marks` are
/// where the messages start in `decoded`.
fn with_input(check: &Check, decoded: &[u8], marks: &[usize], feed: Feed) -> Verdict {
    let (mut rig, mut input, raw_marks) = encoded(check)?;
    let raw = rig.sender.written.clone();
    let mut late = None;
    if feed == Feed::Partial {
        late = input.last_mut().map(|last| last.split_off(last.len() / 2));
    } else {
        rig.release(Some(1));
    }
    input
        .into_iter()
        .for_each(|msg| rig.receiver.bench.feed(msg));
    rig.carry();
    let stream = rig.receiver.bench.stream().clone();
    if rig.complete(pin!(stream.pop())).is_err() {
        return Ok(());
    }
    let fed = raw.len() - late.as_ref().map_or(0, Message::len);
    late.into_iter()
        .for_each(|msg| rig.receiver.bench.feed(msg));
    rig.release(None);
    rig.wait();

    let got = &rig.receiver.received;
    let is_split_at = |done: usize, used: usize| {
        got.len() == done + raw.len() - used && got.ends_with(&raw[used..])
    };
    let between_messages = marks
        .iter()
        .zip(&raw_marks)
        .any(|(&d, &r)| is_split_at(d, r));
    // A module that decodes as bytes come may stop inside the last message.
    let last = marks[marks.len() - 2];
    let inside = feed == Feed::Partial && (last + 1..=decoded.len()).any(|d| is_split_at(d, fed));
    let seen = "input that it held was neither passed up nor given back: \
        use put_back in close, or refuse in check_pop";
    Mistake::LosesDataOnPop.unless(between_messages || inside, seen)
}

/// A rig whose sender has written its messages, what it wrote, and where each starts in that.
fn encoded<'a>(check: &'a Check) -> Verdict<(Rig<'a>, Vec<Message>, Vec<usize>)> {
    let mut rig = Rig::new(check, Side::Read)?;
    rig.line_is_cut = true;
    let mut marks = vec![0];
    while rig.sent < 2 * FEW && rig.try_send()?.is_some() {
        rig.wait();
        marks.push(rig.sender.written.len());
    }
    let input = std::mem::take(&mut rig.sender.outbox);
    Ok((rig, input, marks))
}

/// Whether the module's input is a byte stream, which may be cut anywhere.
fn takes_bytes(check: &Check, decoded: &[u8]) -> Verdict<bool> {
    let (mut rig, input, _) = encoded(check)?;
    for mut msg in input {
        rig.receiver.bench.feed(msg.split_to(msg.len() / 2));
        rig.receiver.bench.feed(msg);
    }
    rig.wait();
    Ok(rig.receiver.received == decoded)
}
