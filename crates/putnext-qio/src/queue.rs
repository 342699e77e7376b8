//! `Queue`: making one, its status and its controls.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use crate::lock::Lock;
use crate::ring::Ring;
use crate::state::{Back, Front};
use crate::supply::Supply;
use crate::{Builder, Message, Mode, Reason};

/// A queue of blocks, bounded in bytes. Clones are handles on the same queue.
///
/// See the [crate's documentation](crate) for a tour. Status can change as soon as it is reported,
/// if others are using the queue.
#[doc(alias = "qfree")]
pub struct Queue {
    pub(crate) shared: Arc<Shared>,
    /// Whether this counts in `could_read`, as all do but a `Writer`'s.
    may_read: bool,
}

/// A queue's status at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Unread bytes.
    pub len: usize,
    /// Unread blocks.
    pub blocks: usize,
    /// The limit in bytes.
    pub limit: usize,
    /// Bytes reported as written but dropped: under noblock, or by `force_write` after a hang-up.
    pub dropped: u64,
    /// Bytes that [`Mode::Message`] has cut from blocks.
    pub truncated: u64,
}

pub(crate) type Kick = Box<dyn Fn(&Queue) + Send + Sync>;
pub(crate) type Bypass = Box<dyn Fn(Message) + Send + Sync>;

pub(crate) struct Shared {
    pub(crate) front: Lock<Front>,
    pub(crate) back: Lock<Back>,
    pub(crate) ring: Ring,
    pub(crate) first_limit: usize,
    pub(crate) mode: Mode,
    pub(crate) kick: Option<Kick>,
    pub(crate) kick_always: bool,
    pub(crate) bypass: Option<Bypass>,
    pub(crate) supply: Supply,
    pub(crate) could_read: AtomicUsize,
    pub(crate) writer_handles: AtomicUsize,
}

impl Queue {
    /// A queue in [`Mode::Stream`] that is full at `limit` bytes.
    #[doc(alias = "qopen")]
    pub fn new(limit: usize) -> Self {
        Self::builder(limit).build()
    }

    /// Options for a queue that is full at `limit` bytes.
    pub fn builder(limit: usize) -> Builder {
        Builder::new(limit)
    }

    /// The mode.
    pub fn mode(&self) -> Mode {
        self.shared.mode
    }

    /// The unread bytes.
    #[doc(alias = "qlen")]
    pub fn len(&self) -> usize {
        self.stats().len
    }

    /// Whether there are no blocks. A queue with an empty block has length 0, but is not empty.
    pub fn is_empty(&self) -> bool {
        self.stats().blocks == 0
    }

    /// Whether there is a block to read.
    #[doc(alias = "qcanread")]
    pub fn can_read(&self) -> bool {
        !self.is_empty()
    }

    /// Whether the queue has reached its limit, and has not been below half of it since.
    #[doc(alias = "qfull")]
    pub fn is_full(&self) -> bool {
        self.shared.front.with(|front| front.full)
    }

    /// The bytes by which the queue is short of its limit. There can be some while it is full.
    #[doc(alias = "qwindow")]
    pub fn window(&self) -> usize {
        let stats = self.stats();
        stats.limit.saturating_sub(stats.len)
    }

    /// The limit in bytes.
    pub fn limit(&self) -> usize {
        self.shared.front.with(|front| front.limit.bytes)
    }

    /// Why the queue is hung up, if it is.
    pub fn hangup_reason(&self) -> Option<Reason> {
        self.shared
            .front
            .with(|front| front.hung_up.then(|| front.reason.clone()))
    }

    /// Whether the queue is hung up and empty, so that there will be nothing more to read.
    pub fn is_finished(&self) -> bool {
        self.with_state(|state| state.front.hung_up && state.size().blocks == 0)
    }

    /// Sizes, and counts of lost bytes.
    pub fn stats(&self) -> Stats {
        self.with_state(|state| Stats {
            len: state.size().bytes,
            blocks: state.size().blocks,
            limit: state.front.limit.bytes,
            dropped: state.front.dropped,
            truncated: state.front.truncated,
        })
    }

    /// Changes the limit, until the next [`reopen`](Self::reopen).
    #[doc(alias = "qsetlimit")]
    pub fn set_limit(&self, limit: usize) {
        self.with_state(|state| state.front.limit.bytes = limit);
    }

    /// With noblock on, no writer waits: a block that finds the queue full is dropped, counted in
    /// [`Stats::dropped`], and reported as written. The `try_` and `force_` calls are not affected.
    #[doc(alias = "qnoblock")]
    pub fn set_noblock(&self, on: bool) {
        self.with_state(|state| {
            state.front.noblock = on;
            if on {
                state.release_writers();
            }
        });
    }

    /// Drops every block.
    #[doc(alias = "qflush")]
    pub fn clear(&self) {
        self.with_state(|state| state.clear());
    }

    /// Refuses further writes and wakes everyone. Readers get what is queued, then end of file.
    #[doc(alias = "qhangup")]
    pub fn hang_up(&self) {
        self.hang_up_with(Reason::default());
    }

    /// [`hang_up`](Self::hang_up), with a reason for errors to give. The latest reason wins.
    pub fn hang_up_with(&self, reason: impl Into<Reason>) {
        let reason = reason.into();
        self.with_state(|state| state.hang_up(reason));
    }

    /// Hangs up, drops every block and turns noblock off.
    #[doc(alias = "qclose")]
    pub fn close(&self) {
        self.with_state(|state| {
            state.clear();
            state.front.noblock = false;
            state.hang_up(Reason::default())
        });
    }

    /// Undoes a hang-up and restores the first limit. Unread blocks and noblock stay.
    ///
    /// A read or write that was waiting at the hang-up still sees it, however late it wakes, and so
    /// never takes the next user's data or adds to it.
    #[doc(alias = "qreopen")]
    pub fn reopen(&self) {
        self.with_state(|state| {
            state.front.reopens += u64::from(state.front.hung_up);
            state.front.hung_up = false;
            state.front.ends_read = 0;
            state.front.limit.bytes = self.shared.first_limit;
        });
    }

    /// Drops a message, keeping any of its buffers that [`Builder::preallocate`] set aside.
    pub fn recycle(&self, message: Message) {
        self.shared.supply.recycle(message);
    }

    pub(crate) fn first_handle(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            may_read: true,
        }
    }

    pub(crate) fn handle_for_writer(&self) -> Self {
        Self {
            shared: self.shared.clone(),
            may_read: false,
        }
    }

    /// Hangs up, without replacing an earlier reason.
    pub(crate) fn hang_up_if_open(&self, reason: Reason) {
        self.with_state(|state| (!state.front.hung_up).then(|| state.hang_up(reason)));
    }
}

/// A kick that had to wait until its thread left a stream's engine.
#[cfg(feature = "std")]
impl alloc::task::Wake for Shared {
    fn wake(self: Arc<Self>) {
        let queue = Queue {
            shared: self,
            may_read: false,
        };
        queue.shared.kick.iter().for_each(|kick| kick(&queue));
    }
}

impl Clone for Queue {
    fn clone(&self) -> Self {
        self.shared.could_read.fetch_add(1, Relaxed);
        Self::first_handle(self.shared.clone())
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        if self.may_read && self.shared.could_read.fetch_sub(1, AcqRel) == 1 {
            self.hang_up_if_open("no reader is left".into());
        }
    }
}

impl fmt::Debug for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Queue")
            .field("mode", &self.mode())
            .field("stats", &self.stats())
            .field("full", &self.is_full())
            .field("hung_up", &self.hangup_reason())
            .finish()
    }
}
