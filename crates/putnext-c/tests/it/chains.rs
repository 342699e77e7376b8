//! C modules that are next to each other, between which data goes straight.

use putnext::testing::Sim;
use putnext::{ErrorKind, Message, Module, Queue, Stream};

use crate::support::*;

/// Answers while every module above it is still running.
struct Mirror;

impl Module for Mirror {
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.reply(msg);
    }
}

fn three(sim: &Sim) -> Stream {
    let (chain, stream) = (load_unchecked("chain", &[]), sim.open(Mirror));
    (0..3).for_each(|_| sim.block_on(stream.push(chain.stage())).unwrap());
    stream
}

// Q46
#[test]
fn a_reply_waits_for_each_to_return_and_an_assignment_takes_effect() {
    let sim = Sim::new();
    let stream = three(&sim);
    for (sent, returned) in [("90a", "96a"), ("20h", "26h")] {
        stream.try_send(sent).unwrap();
        assert_eq!(sim.block_on(stream.recv()).unwrap().unwrap(), returned);
    }
    let stages = stream.snapshot().stages;
    let marks = stages[1..4].iter().map(|stage| stage.read.high_water);
    assert_eq!(Vec::from_iter(marks), [512, 7777, 512]);
}

#[test]
fn a_bad_message_does_not_reach_the_next() {
    let sim = Sim::new();
    let stream = three(&sim);
    _ = stream.try_send("20w");
    let error = sim.block_on(stream.send("90a")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Misuse);
    let stages = stream.snapshot().stages;
    assert!(stages[2].write.failed && !stages[3].write.failed, "{error}");
}
