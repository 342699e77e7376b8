//! Exclusive use: several calls that no other handle's call can come between (G15).

use std::task::Poll;

use super::Changes;
use crate::head::StreamHead;
use crate::stack::{Owner, Stack};
use crate::vocabulary::{End, Error, StreamIx};

impl Changes {
    /// Begins it, once the stack is not being changed, and gives its id.
    pub(crate) fn begin_exclusive(&mut self, stack: &mut Stack, s: StreamIx) -> Poll<u32> {
        if self.first(s, false).is_some() {
            return Poll::Pending;
        }
        StreamHead::new(s, stack).return_gathered();
        let stream = self.stream(s);
        stream.has_changed = false;
        stack.set_exclusive(s, stream.next_id());
        Poll::Ready(stream.serial)
    }

    /// Ends it, if `id` is still its id. If the stack has changed and there is no `commit`, the
    /// stream fails.
    pub(crate) fn end_exclusive(&mut self, stack: &mut Stack, s: StreamIx, id: u32, commit: bool) {
        if id == 0 || stack[s].exclusive() != id {
            return;
        }
        if self.stream(s).has_changed && !commit {
            fail_half_changed(stack, s);
        }
        stack.set_exclusive(s, 0);
        if matches!(stack[s].owner(), Owner::Splice(_)) {
            stack.schedule_service(stack[s].head().read());
        }
        stack.wake_readers(s);
        stack.output_changed(s);
    }
}

/// What was sent still goes out. Nothing more is sent or received.
fn fail_half_changed(stack: &mut Stack, s: StreamIx) {
    let text = "a change of protocol was left half done: its guard was not committed";
    let error = stack[s]
        .write_error()
        .cloned()
        .unwrap_or_else(|| Error::protocol(text));
    let head = stack[s].head();
    stack.refuse_writes(s, error.clone());
    while let Some(msg) = stack.take_any(head.write()) {
        stack[s].lose(msg.weight());
    }
    _ = stack[head.write()].take_end();
    stack.end_at(head.write(), End::failed(error.clone()));
    while stack.take_any(head.read()).is_some() {}
    stack.fail_read(head.read(), error);
}
