//! One yamux channel as a module, so that the test bench can check it.

use std::task::{Poll, ready};

use putnext::modules::{Yamux, YamuxAddress};
use putnext::testing::{Check, Mistake};
use putnext::{End, Error, ErrorKind, Message, Module, Multiplexor, Queue, Result};

/// One pair of queues serves as both the channel's and the linked stream's.
struct OneChannel {
    yamux: Yamux,
    /// Both ends open channel 1, so the frame in which the peer does so is skipped.
    to_skip: usize,
}

impl Module for OneChannel {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        ready!(self.yamux.link(q))?;
        self.yamux.open(q, &YamuxAddress::Connect)
    }

    fn check_pop(&mut self, _: &mut Queue) -> Result<()> {
        Err(Error::new(ErrorKind::Inexact, "a channel is not popped"))
    }

    fn read_put(&mut self, q: &mut Queue, mut msg: Message) {
        if msg.is_data() {
            let skipped = self.to_skip.min(msg.len());
            msg.advance(skipped);
            self.to_skip -= skipped;
        }
        self.yamux.lower_put(q, msg);
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.yamux.lower_service(q);
        self.yamux.upper_service(q);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        self.yamux.lower_end(q, end);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.yamux.upper_put(q, msg);
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.yamux.upper_service(q);
        self.yamux.lower_service(q);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.yamux.upper_end(q, end);
    }
}

#[test]
fn a_channel_passes_the_check() {
    let make = || OneChannel {
        yamux: Yamux::client().keepalive(None).max_frame(1024),
        to_skip: 12,
    };
    // H52: neither flushes nor other stages' messages cross a multiplexor.
    let check = Check::new(make).allow(Mistake::SwallowsUnknown);
    check.allow(Mistake::MishandlesFlush).run().unwrap();
}
