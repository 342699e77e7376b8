//! A queue's options.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::fmt;
use core::sync::atomic::AtomicUsize;

use crate::lock::Lock;
use crate::queue::{Bypass, Kick, Shared};
use crate::ring::Ring;
use crate::state::{Back, Front};
use crate::store::Size;
use crate::supply::Supply;
use crate::{Message, Mode, Queue, Quota};

/// Options for a [`Queue`].
///
/// ```
/// use putnext_qio::{Mode, Queue};
///
/// let packets = Queue::builder(256 * 1024).mode(Mode::Message).max_blocks(1000).build();
/// assert_eq!(packets.window(), 256 * 1024);
/// ```
#[must_use]
pub struct Builder {
    limit: Size,
    mode: Mode,
    noblock: bool,
    kick: Option<Kick>,
    kick_always: bool,
    bypass: Option<Bypass>,
    quota: Option<Quota>,
    preallocate: Option<(usize, usize)>,
}

impl Builder {
    pub(crate) fn new(limit: usize) -> Self {
        Self {
            limit: Size {
                bytes: limit,
                blocks: usize::MAX,
            },
            mode: Mode::default(),
            noblock: false,
            kick: None,
            kick_always: false,
            bypass: None,
            quota: None,
            preallocate: None,
        }
    }

    /// Sets the mode, which is otherwise [`Mode::Stream`].
    pub fn mode(mut self, mode: Mode) -> Self {
        self.mode = mode;
        self
    }

    /// Makes the queue full at this many blocks too (at least one), until it has under half as many.
    ///
    /// The limit counts only bytes, so set this if a peer can make you queue empty or tiny blocks.
    pub fn max_blocks(mut self, blocks: usize) -> Self {
        self.limit.blocks = blocks.max(1);
        self
    }

    /// Starts the queue with [`Queue::set_noblock`] on or off.
    pub fn noblock(mut self, on: bool) -> Self {
        self.noblock = on;
        self
    }

    /// Calls `kick` to restart a device: when a write makes the queue non-empty, and when a read
    /// takes it below half its limit. The `try_` calls never kick, and of the `force_` calls only
    /// [`force_write`](Queue::force_write) does.
    ///
    /// It runs in the caller with no lock held. It must not wait, but may use the calls that do not.
    pub fn kick(mut self, kick: impl Fn(&Queue) + Send + Sync + 'static) -> Self {
        self.kick = Some(Box::new(kick));
        self
    }

    /// Makes the writes that may wait kick after every block, even if the queue was not empty.
    #[doc(alias = "Qkick")]
    pub fn kick_always(mut self, on: bool) -> Self {
        self.kick_always = on;
        self
    }

    /// Makes the writes that may wait hand their blocks to `bypass` instead of queueing them.
    #[doc(alias = "qbypass")]
    pub fn bypass(mut self, bypass: impl Fn(Message) + Send + Sync + 'static) -> Self {
        self.bypass = Some(Box::new(bypass));
        self
    }

    /// Charges the blocks that writes of bytes allocate to `quota`, and fails those it cannot pay for.
    pub fn quota(mut self, quota: Quota) -> Self {
        self.quota = Some(quota);
        self
    }

    /// Sets aside `count` buffers of at least `capacity` bytes for [`Queue::try_write`] and
    /// [`Queue::force_write`], which then never call the allocator, and fail if too few are left.
    ///
    /// A write takes at least one. Buffers return as they are read out, discarded or cleared; one
    /// that is read as a message returns through [`Queue::recycle`]. A handler can find room in the
    /// queue before a read has returned its buffers, so allow for as many more as one read takes.
    #[doc(alias = "iallocb")]
    pub fn preallocate(mut self, count: usize, capacity: usize) -> Self {
        self.preallocate = Some((count, capacity));
        self
    }

    /// Makes the queue.
    pub fn build(self) -> Queue {
        let supply = Supply::new(self.quota, self.preallocate);
        // A kick, or a read across blocks, takes both locks anyway.
        let is_plain = self.kick.is_none() && self.bypass.is_none() && self.mode != Mode::Coalesce;
        let (ring, tail) = Ring::new((is_plain && supply.packs(&[])).then_some(self.limit.bytes));
        Queue::first_handle(Arc::new(Shared {
            front: Lock::new(Front::new(self.limit, self.noblock)),
            back: Lock::new(Back::new(tail)),
            ring,
            first_limit: self.limit.bytes,
            mode: self.mode,
            kick: self.kick,
            kick_always: self.kick_always,
            bypass: self.bypass,
            supply,
            could_read: AtomicUsize::new(1),
            writer_handles: AtomicUsize::new(0),
        }))
    }
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("limit", &self.limit.bytes)
            .field("mode", &self.mode)
            .finish_non_exhaustive()
    }
}
