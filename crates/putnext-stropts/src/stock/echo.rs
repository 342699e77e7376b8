//! `echo` and `nuls`.

use std::borrow::Cow;
use std::task::Poll;

use putnext::{Message, Module, Queue, Result, Side};

use super::{relay, set_limits};

/// Returns what is written, within the customary limits.
pub(super) struct Echo;

/// Discards what is written, and never has anything to read.
pub(super) struct Nuls;

impl Module for Echo {
    fn name(&self) -> Cow<'static, str> {
        "echo".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        set_limits(q);
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() {
            q.enqueue(msg);
        } else {
            q.put_next(msg);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        relay(q, q.id().on(Side::Read));
    }

    fn read_service(&mut self, q: &mut Queue) {
        q.other().enable();
    }
}

impl Module for Nuls {
    fn name(&self) -> Cow<'static, str> {
        "nuls".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        set_limits(q);
        Poll::Ready(Ok(()))
    }
}
