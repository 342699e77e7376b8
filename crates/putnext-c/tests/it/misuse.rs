//! What safe Rust cannot do to a C module.

use std::pin::pin;

use putnext::testing::Bench;
use putnext::{Kind, Message, Module, Options, Queue, RawIoctl};

use crate::support::*;

/// The command of `batch.c` that copies in an `int`.
const SET: i32 = 0x4201;

/// Shows the application each message from below as data, after its kind. Sends down what it is
/// given as the kind in its first byte, and what is past 48 bytes as the payload.
struct Forger;

impl Module for Forger {
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        q.put_next([vec![msg.kind().code()], msg.to_vec()].concat().into());
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let bytes = msg.to_vec();
        let (header, payload) = bytes[1..].split_at((bytes.len() - 1).min(48));
        let mut forged = Message::from(header).with_kind(Kind::new(bytes[0]));
        let part = if forged.kind() == Kind::IOCTL { 8 } else { 2 };
        payload
            .chunks(part)
            .for_each(|part| forged.link(part.into()));
        q.put_next(forged);
    }
}

fn kinds(messages: &[Message]) -> Vec<Kind> {
    messages.iter().map(Message::kind).collect()
}

// H37
#[test]
fn only_the_first_true_response_to_a_copy_request_reaches_a_module() {
    let batch = load("batch");
    let bench = batch.bench();
    bench.push(Forger).unwrap();
    let mut call = Message::from(RawIoctl::transparent(SET, 0x1000)).to_vec();
    call.splice(40..40, [0; 8]);
    bench.send([&[Kind::IOCTL.code()], &call[..]].concat());
    let mut response = bench.recv().unwrap().to_vec();
    assert_eq!(response[0], Kind::COPY_IN.code());
    response[0] = Kind::IOC_DATA.code();
    response[1 + 32..].fill(0);
    response.extend(0x7_0007_i32.to_ne_bytes());

    let mut wrong_pointer = response.clone();
    wrong_pointer[1 + 24] ^= 8;
    bench.send(wrong_pointer);
    for len in [1 + 8, 1 + 48, 1 + 51] {
        bench.send(&response[..len]);
    }
    assert_eq!(kinds(&bench.output()), [Kind::IOC_DATA; 4]);
    assert!(bench.recv_all().is_empty());

    bench.send(response.clone());
    let ack = bench.recv().unwrap();
    let ack = RawIoctl::try_from(ack.slice(1..).with_kind(Kind::new(ack.chunk()[0])));
    assert_eq!(ack.unwrap().outcome(), Ok(0x7_0007));

    bench.send(response);
    assert_eq!(kinds(&bench.output()), [Kind::IOC_DATA]);
    assert!(bench.recv_all().is_empty());
    batch.finish(bench);
}

// H35
#[test]
fn an_ioctl_that_is_cut_short_goes_past_a_module() {
    let batch = load("batch");
    let bench = batch.bench();
    bench.push(Forger).unwrap();
    let call = Message::from(RawIoctl::transparent(SET, 0x1000));
    for len in [4, 40] {
        bench.send([&[Kind::IOCTL.code()], &call.first_block()[..len]].concat());
        assert_eq!(bench.recv().unwrap().chunk()[0], Kind::IOC_NAK.code());
    }
    batch.finish(bench);
}

/// Puts each message straight on the next queue if it can, and otherwise passes it on.
struct Intruder;

impl Module for Intruder {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match q.next_id().and_then(|id| q.at(id)) {
            Some(mut next) => next.enqueue(msg),
            None => q.put_next(msg),
        }
    }
}

#[test]
fn a_neighbour_cannot_put_a_shared_block_on_a_modules_queue() {
    let upper = load("upper");
    let bench = upper.bench();
    bench.push(Intruder).unwrap();
    let shared = Message::from("quiet");
    bench.send(shared.clone());
    assert_eq!(bench.output(), ["QUIET"]);
    assert_eq!(shared, "quiet");
    upper.finish(bench);
}

// G2
#[test]
fn what_an_abandoned_open_leaves_on_its_queue_is_not_shared_with_it() {
    let shake = load_unchecked("shake", &[]);
    let bench = Bench::with_options(Options::new());
    let mut push = pin!(bench.stream().push(shake.stage()));
    assert!(bench.sim().poll(push.as_mut()).is_pending());
    bench.feed("stubborn twin");
    bench.sim().block_on(push).unwrap_err();
    let left = bench.recv().unwrap();
    assert_eq!(left, "stubborn twin");
    assert!(!left.is_shared());
}
