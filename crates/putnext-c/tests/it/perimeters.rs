//! Instances that share state, within and across engines (Q43-Q50).

use std::thread;

use putnext::driver::Echo;
use putnext::{Message, blocking};

use crate::support::*;

const KINDS: [&[&str]; 2] = [&[], &["-DFLAGS=(D_MP|D_MTPERMOD)"]];

fn number(msg: &Message) -> usize {
    str::from_utf8(&msg.to_vec()).unwrap().parse().unwrap()
}

#[test]
fn instances_on_different_threads_take_turns() {
    const EACH: usize = 200;
    for flags in KINDS {
        let tally = load_unchecked("tally", flags);
        let library = (*tally).clone();
        let run = || {
            let stream = blocking::Stream::with_driver(Echo).unwrap();
            stream.push(library.module("tally").unwrap()).unwrap();
            (0..EACH).for_each(|_| stream.send("next").unwrap());
            let next = |_| number(&stream.recv().unwrap().unwrap());
            let numbers: Vec<_> = (0..EACH).map(next).collect();
            assert!(numbers.is_sorted());
            stream.close().unwrap();
            numbers
        };
        let mut all = thread::scope(|scope| {
            let threads = [(); 3].map(|()| scope.spawn(run));
            threads.map(|thread| thread.join().unwrap()).concat()
        });
        all.sort();
        assert!(all.into_iter().eq(1..=3 * EACH));
    }
}

// The module asserts that it is alone, which it would not be if its putnext reached the other.
#[test]
fn two_instances_on_one_stream_never_overlap() {
    for flags in KINDS {
        let tally = load_unchecked("tally", flags);
        let bench = tally.bench();
        bench.push(tally.stage()).unwrap();
        bench.send("next");
        assert_eq!(bench.output(), ["2"]);
        bench.close().unwrap();
    }
}

#[test]
fn a_message_can_be_sent_to_a_queue_in_another_engine() {
    let tally = load("tally");
    let (near, far) = (tally.bench(), tally.bench());
    near.send("*news");
    assert_eq!(near.recv_all(), ["*news"]);
    assert_eq!(far.recv_all(), ["*news"]);
    near.close().unwrap();
    tally.finish(far);
}

// Q29
#[test]
fn flow_control_in_another_engine_is_seen_to_stop_and_to_start_again() {
    let tally = load("tally");
    let (near, far) = (tally.bench(), tally.bench());
    let news = vec![b'*'; 40_000];
    // Two of these fill a head, and nobody reads the far one. Each answer is a question late.
    for _ in 0..5 {
        near.send(&*news);
        assert_eq!(near.recv_all().len(), 1);
        far.sim().run();
    }
    assert_eq!(far.recv_all().len(), 3);
    for news in ["*late", "*again"] {
        near.send(news);
        far.sim().run();
    }
    assert_eq!(far.recv_all().pop().unwrap(), "*again");
    near.close().unwrap();
    tally.finish(far);
}
