//! What the C layer needs beyond [`Queue`]'s own methods. It is not a stable interface.
//!
//! C reads the fields of queues directly, its neighbours' too. So a pair can have a *view*, which
//! the C layer keeps up to date from a list of the queues that have changed. A queue with no view
//! is never listed, and pays one test of a flag.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use crate::inbox::{Inbox, Post};
use crate::state::{BandFlags, Gate, Life, QueueFlags, QueueIx, Role, State};
use crate::{Message, Queue, QueueId};

pub(crate) type Visit = Box<dyn FnOnce(&mut Queue) + Send>;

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
            inbox: q.state.inbox.clone(),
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

/// The view of this pair.
#[inline]
pub fn view<'a>(q: &'a Queue) -> Option<&'a (dyn Any + Send)> {
    q.state[q.ix.pair()].extra.as_ref()?.view.as_deref()
}

/// Gives this pair a view, which is dropped with it, and lists both queues as changed.
pub fn set_view(q: &mut Queue, view: Box<dyn Any + Send>) {
    q.state[q.ix.pair()].extra().view = Some(view);
    q.state.changed.extend(q.ix.pair().both());
}

/// Makes this pair C's, and so hides it from [`Queue::at`].
pub fn claim(q: &mut Queue) {
    q.state[q.ix.pair()].life.insert(Life::FOREIGN);
}

/// Whether [`next_change`] has anything to give.
#[inline]
pub fn has_changes(q: &Queue) -> bool {
    !q.state.changed.is_empty()
}

/// A queue of this engine that has changed since it was last given. It may have lost its view.
#[inline]
pub fn next_change<'a>(q: &'a mut Queue) -> Option<Queue<'a>> {
    let ix = q.state.changed.pop()?;
    let has_view = q.state[ix.pair()].extra.as_ref();
    let has_view = has_view.is_some_and(|extra| extra.view.is_some());
    q.state[ix].flags.set(QueueFlags::WATCHED, has_view);
    Some(Queue::new(q.state, ix))
}

/// Lists this queue as changed.
#[inline]
pub fn touch(q: &mut Queue) {
    q.state.touch(q.ix);
}

/// Whether flow control stops at this queue.
pub fn has_service(q: &Queue) -> bool {
    q.state[q.ix].flags.contains(QueueFlags::HAS_SERVICE)
}

/// Says, from a service procedure, that this side has none.
pub fn decline_service(q: &mut Queue) {
    q.decline_service();
}

/// Sets `QWANTW`.
pub fn set_writer_waits(q: &mut Queue) {
    q.state[q.ix].band0.flags.insert(BandFlags::WRITER_WAITS);
}

/// Whether this queue's water marks are other than the stream's.
pub fn has_own_marks(q: &Queue) -> bool {
    let band = &q.state[q.ix].band0;
    (band.high, band.low) != q.state[q.state.stream_of(q.ix)].options.0.marks
}

/// [`Queue::put`], but never delivered before the current procedures have returned.
pub fn defer(q: &mut Queue, msg: Message) {
    q.state.defer(q.ix, msg);
}

/// Stops or resumes delivery to this queue.
pub fn hold(q: &mut Queue, held: bool) {
    q.state.hold(q.ix, held);
}

/// Has this pair's open or close called again, if one is waiting.
pub fn stir(q: &mut Queue) {
    if q.state[q.ix].gate.contains(Gate::WAITING) {
        q.state.stir(q.ix.pair());
    }
}

/// Whether this pair's module has declared a perimeter.
pub fn has_perimeter(q: &Queue) -> bool {
    q.state[q.ix].gate.contains(Gate::PERIMETER)
}

/// Whether this pair is a stream's head.
pub fn is_head(q: &Queue) -> bool {
    q.state[q.ix.pair()].role == Role::Head
}

/// The read queue of the driver of this stream.
pub fn foot(q: &Queue) -> QueueId {
    let foot = q.state.pairs_of(q.state.stream_of(q.ix)).last();
    q.state.id(foot.unwrap_or(q.ix.pair()).read())
}

/// On a linked stream: the read queue of the channel whose close undoes the link.
pub fn link_owner(q: &mut Queue) -> Option<QueueId> {
    let owner = q.state.link_owner(q.ix.pair())?;
    let foot = q.state.pairs_of(owner).last()?;
    Some(q.state.id(foot.read()))
}

impl State {
    /// Notes that something which a view shows may have changed.
    #[inline(always)]
    pub(crate) fn touch(&mut self, q: QueueIx) {
        if self[q].flags.contains(QueueFlags::WATCHED) {
            self.list_change(q);
        }
    }

    #[cold]
    #[inline(never)]
    fn list_change(&mut self, q: QueueIx) {
        self[q].flags.remove(QueueFlags::WATCHED);
        self.changed.push(q);
    }
}
