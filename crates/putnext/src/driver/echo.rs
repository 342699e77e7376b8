use std::borrow::Cow;

use crate::{End, Message, Module, Queue, Side};

/// Returns what is written, with its boundaries, bands and end.
#[derive(Clone, Copy, Debug, Default)]
pub struct Echo;

impl Module for Echo {
    fn name(&self) -> Cow<'static, str> {
        "echo".into()
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() {
            q.enqueue(msg)
        } else {
            q.put_next(msg)
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some((band, urgent)) = q.front().map(|msg| (msg.band(), msg.is_high_priority())) {
            // Nobody reads a stream that is closing, so there is nothing to wait for.
            if q.is_closing() {
                return q.flush_all(None);
            }
            if !urgent && !q.other().can_put_next_in(band) {
                return;
            }
            q.get().into_iter().for_each(|msg| q.reply(msg));
        }
        // A get that finds nothing is what lets the next message schedule this again.
        q.get();
    }

    fn read_service(&mut self, q: &mut Queue) {
        q.other().enable();
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        q.on(Side::Read).end_next(end.clone());
        q.end_next(end);
    }
}
