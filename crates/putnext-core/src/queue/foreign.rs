//! What the C layer needs beyond [`Queue`]'s own methods. It is not a stable interface.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::Queue;
use crate::stack::{Declared, Inbox, Owner, Post, Role};
use crate::vocabulary::{Message, QueueId};

/// A way to one queue from any thread or engine.
#[derive(Clone)]
pub struct Remote {
    inbox: Arc<Inbox>,
    queue: QueueId,
}

impl Remote {
    /// A way to `q`.
    pub fn new(q: &Queue) -> Self {
        Self {
            inbox: q.stack.inbox().clone(),
            queue: q.id(),
        }
    }

    /// The queue that it leads to.
    #[inline]
    pub fn id(&self) -> QueueId {
        self.queue
    }

    /// Has `visit` called with the queue, if that still exists, while no module is running.
    pub fn post(&self, visit: impl FnOnce(&mut Queue) + Send + 'static) {
        self.inbox.post(Post::Visit(self.queue, Box::new(visit)));
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Remote").field(&self.queue).finish()
    }
}

/// What C sees of this pair.
#[inline]
pub fn view<'a>(q: &'a Queue) -> Option<&'a (dyn Any + Send)> {
    q.stack.view(q.ix.pair())
}

/// Gives this pair a view, which is dropped with it, and lists both queues as changed.
pub fn set_view(q: &mut Queue, view: Box<dyn Any + Send>) {
    q.stack.set_view(q.ix.pair(), view);
}

/// Makes this pair C's, and so hides it from [`Queue::at`].
pub fn claim(q: &mut Queue) {
    q.stack[q.ix.pair()].declare(Declared::FOREIGN);
}

/// Whether [`next_change`] has anything to give.
#[inline]
pub fn has_changes(q: &Queue) -> bool {
    q.stack.has_changed_views()
}

/// A queue of this engine that has changed since it was last given. It may have lost its view.
#[inline]
pub fn next_change<'a>(q: &'a mut Queue) -> Option<Queue<'a>> {
    q.stack
        .next_changed_view()
        .map(|ix| Queue::new(q.stack, ix))
}

/// Lists this queue as changed.
#[inline]
pub fn touch(q: &mut Queue) {
    q.stack.touch(q.ix);
}

/// Whether flow control stops at this queue.
pub fn has_service(q: &Queue) -> bool {
    q.link().has_service()
}

/// Says, from a service procedure, that this side has none.
pub fn decline_service(q: &mut Queue) {
    q.decline_service();
}

/// Sets `QWANTW`.
pub fn set_writer_waits(q: &mut Queue) {
    q.stack.set_writer_waits(q.ix, 0);
}

/// Whether this queue's water marks are other than the stream's.
pub fn has_own_marks(q: &Queue) -> bool {
    q.stack.band0_marks(q.ix) != q.stack.stream(q.ix).settings().marks
}

/// [`Queue::put`], but never delivered before the current procedures have returned.
pub fn defer(q: &mut Queue, msg: Message) {
    q.stack.defer(q.ix, msg);
}

/// [`Queue::put_next`], with `put` in place of the next module's put procedure. If that module is
/// busy or needs any special treatment, this does nothing and says so.
#[inline(always)]
pub fn put_next_with(q: &mut Queue, put: impl FnOnce(&mut Queue)) -> bool {
    q.stack.hop_with(q.next, put)
}

/// Stops or resumes delivery to this queue.
pub fn hold(q: &mut Queue, held: bool) {
    q.stack.hold(q.ix, held);
}

/// Has this pair's open or close called again, if one is waiting.
pub fn note_progress(q: &mut Queue) {
    q.stack.note_progress(q.ix);
}

/// Has `writer` called with `q` once nothing else is inside its perimeter (Q50), if it has one.
pub fn write(q: &mut Queue, writer: impl FnOnce(&mut Queue) + Send + 'static) {
    q.stack.add_writer(q.ix, Box::new(|_, q| writer(q)));
}

/// Whether this pair's module swaps the sides of a flush (H47).
pub fn swaps_flushes(q: &Queue) -> bool {
    q.stack[q.ix.pair()].declares(Declared::SWAPS_FLUSHES)
}

/// The head's write queue, if an ioctl sent from there would pass modules and could be answered.
pub fn head_above_modules(q: &Queue) -> Option<QueueId> {
    let (s, stream) = (q.link().stream(), q.stack.stream(q.ix));
    let is_sound = stream.check_usable().is_ok() && stream.write_error().is_none();
    (is_sound && q.stack.top(s) != Some(q.stack.bottom(s)))
        .then(|| q.stack.id(stream.head().write()))
}

/// Has `taker` shown each reply that reaches the head and answers no call there. It is given the
/// driver's read queue.
pub fn set_reply_taker(q: &mut Queue, taker: fn(&mut Queue, &Message)) {
    let s = q.link().stream();
    q.stack[s].set_reply_taker(taker);
}

/// Whether this pair is a stream's head.
pub fn is_head(q: &Queue) -> bool {
    q.stack[q.ix.pair()].role() == Role::Head
}

/// The read queue of the driver of this stream.
pub fn driver(q: &Queue) -> QueueId {
    q.stack.id(q.stack.bottom(q.link().stream()).read())
}

/// On a linked stream: the read queue of the channel whose close undoes the link.
pub fn link_owner(q: &mut Queue) -> Option<QueueId> {
    match q.stack.stream(q.ix).owner() {
        Owner::Mux(channel) => Some(q.stack.id(q.stack.bottom(channel?).read())),
        _ => None,
    }
}
