//! Moving bytes from one driver to another without making messages of them.

use std::any::Any;

use crate::state::{BandFlags, Gate, QueueIx, Role, State};
use crate::{Message, Module, Queue};

impl Queue<'_> {
    /// Lets a driver hand its input straight to another, as with `splice(2)`.
    ///
    /// `transfer` is called with that driver and its write queue, but only if it is an `M`, and a
    /// message passed on now would reach it at once and untouched: the two streams are spliced,
    /// neither has a module, and nothing waits in between. So a push takes effect exactly (G1).
    ///
    /// Unless it declines, it gives the number of bytes that it took, which are counted as one
    /// message. Then, if the other driver [holds](Self::set_held) any, its queue is full until it
    /// next calls [`get`](Self::get).
    #[doc(hidden)]
    pub fn bypass<M: Module>(
        &mut self,
        transfer: impl FnOnce(&mut M, &mut Queue) -> Option<usize>,
    ) -> Option<usize> {
        let path @ [.., sink] = self.state.bare_path(self.ix)?;
        let moved = self.state.call(sink, |module, q| {
            transfer((module as &mut dyn Any).downcast_mut()?, q)
        })??;
        if moved > 0 {
            self.state.count_bypassed(path, moved);
        }
        // An empty message stands in for what is held, and taking it back-enables as usual.
        if self.state[sink].held.0 > 0 {
            self.state[sink].band_mut(0).flags.insert(BandFlags::FULL);
            self.state.enqueue(sink, Message::new());
        }
        Some(moved)
    }
}

impl State {
    /// The four queues from a driver's read queue to another's write queue, if all are clear.
    fn bare_path(&mut self, source: QueueIx) -> Option<[QueueIx; 4]> {
        let from = self.stream_of(source);
        let to = self[from].splice_to?;
        let (exit, entry) = (self[from].head.read(), self[to].head.write());
        let path = [source, exit, entry, self[entry].next?];
        let is_driver = |q: QueueIx| self[q.pair()].role == Role::Driver;
        let is_clear =
            |&q: &QueueIx| self[q].is_idle() && (self[q].gate - Gate::COUNTED).is_empty();
        let is_bare = self[source].next == Some(exit) && is_driver(source) && is_driver(path[3]);
        (is_bare && path.iter().all(is_clear) && self.can_put_next(source, 0)).then_some(path)
    }

    fn count_bypassed(&mut self, path @ [source, .., sink]: [QueueIx; 4], bytes: usize) {
        let (from, to) = (self.stream_of(source), self.stream_of(sink));
        self[from].received += bytes as u64;
        self[to].sent += bytes as u64;
        for q in path {
            if self[q].gate.contains(Gate::COUNTED) {
                let held = self[q].held.0;
                let traffic = &mut self[q].extra().traffic;
                traffic.messages += 1;
                traffic.bytes += bytes as u64;
                traffic.peak = traffic.peak.max(held);
            }
        }
    }
}
