//! Each thread's free blocks.

use core::cell::Cell;
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::LazyLock;

use super::depot::{self, Batch};
use super::{CLASSES, buffer_size, free};
use crate::raw::Block;

/// Whether freed buffers are kept for reuse.
pub fn is_caching() -> bool {
    CACHING.load(Relaxed)
}

/// Turns the reuse of buffers on or off, whatever the environment says.
///
/// Call it before starting threads: one that already has a cache may go on using it.
pub fn set_caching(on: bool) {
    CACHING.store(on, Relaxed);
    if !on {
        trim();
    }
}

/// Returns this thread's cache and the depot to the allocator.
pub fn trim() {
    flush();
    depot::empty();
}

static CACHING: LazyLock<AtomicBool> = LazyLock::new(|| {
    AtomicBool::new(
        !std::env::var_os("PUTNEXT_POOL").is_some_and(|value| value == "off" || value == "0"),
    )
});

std::thread_local! {
    // This has no destructor, so reaching it takes no test of its state. `JANITOR` stands in.
    static BINS: [Bin; CLASSES] = const { [const { Bin::new() }; CLASSES] };
    static JANITOR: Janitor = const { Janitor };
}

/// Free blocks of one class, linked by `b_next`: a batch in use, and perhaps a full one in reserve.
/// The reserve keeps a thread that hovers at the end of a batch away from the depot.
struct Bin {
    top: Cell<*mut Block>,
    /// How many more fit on `top`. Zero in a bin that is not in use, which forces the slow path.
    room: Cell<usize>,
    reserve: Cell<*mut Block>,
}

impl Bin {
    const fn new() -> Self {
        Self {
            top: Cell::new(ptr::null_mut()),
            room: Cell::new(0),
            reserve: Cell::new(ptr::null_mut()),
        }
    }

    #[inline]
    fn pop(&self) -> Option<NonNull<Block>> {
        let block = NonNull::new(self.top.get())?;
        // SAFETY: the bin owns its blocks.
        self.top.set(unsafe { block.as_ref().b_next });
        self.room.set(self.room.get() + 1);
        Some(block)
    }

    /// # Safety
    ///
    /// The caller gives up the block, and there is room.
    #[inline]
    unsafe fn push(&self, block: NonNull<Block>) {
        // SAFETY: the block is ours now.
        unsafe { (*block.as_ptr()).b_next = self.top.replace(block.as_ptr()) };
        self.room.set(self.room.get() - 1);
    }
}

struct Janitor;

impl Drop for Janitor {
    fn drop(&mut self) {
        flush();
    }
}

#[inline]
pub(super) fn take(class: usize) -> Option<NonNull<Block>> {
    BINS.with(|bins| bins.get(class)?.pop())
        .or_else(|| refill(class))
}

/// # Safety
///
/// As for `pool::give`.
#[inline]
pub(super) unsafe fn give(block: NonNull<Block>, class: usize) {
    BINS.with(|bins| match bins.get(class) {
        // SAFETY: the caller gives up the block.
        Some(bin) if bin.room.get() > 0 => unsafe { bin.push(block) },
        // SAFETY: as above.
        _ => unsafe { overflow(block, class) },
    });
}

fn batch_len(class: usize) -> usize {
    (32 * 1024 / (buffer_size(class) + crate::block::HEADERS)).clamp(1, 64)
}

/// Whether this thread may cache blocks of `class`: not once it has begun to exit.
fn may_cache(class: usize) -> bool {
    class < CLASSES && is_caching() && JANITOR.try_with(|_| ()).is_ok()
}

#[cold]
fn refill(class: usize) -> Option<NonNull<Block>> {
    if !may_cache(class) {
        return None;
    }
    BINS.with(|bins| {
        let bin = &bins[class];
        let batch = match NonNull::new(bin.reserve.take()) {
            Some(top) => Batch {
                top,
                len: batch_len(class),
            },
            None => depot::withdraw(class)?,
        };
        bin.top.set(batch.top.as_ptr());
        bin.room.set(batch_len(class) - batch.len);
        bin.pop()
    })
}

/// # Safety
///
/// As for `pool::give`.
#[cold]
unsafe fn overflow(block: NonNull<Block>, class: usize) {
    if !may_cache(class) {
        // SAFETY: the caller gives up the block.
        return unsafe { free(block) };
    }
    BINS.with(|bins| {
        let bin = &bins[class];
        let surplus = NonNull::new(bin.reserve.replace(bin.top.take()));
        bin.room.set(batch_len(class));
        // SAFETY: the caller gives up the block, and we have just made room.
        unsafe { bin.push(block) };
        if let Some(top) = surplus {
            depot::deposit(
                class,
                Batch {
                    top,
                    len: batch_len(class),
                },
            );
        }
    });
}

fn flush() {
    BINS.with(|bins| {
        for (class, bin) in bins.iter().enumerate() {
            let full = batch_len(class);
            for (top, len) in [
                (bin.top.take(), full - bin.room.take()),
                (bin.reserve.take(), full),
            ] {
                if let Some(top) = NonNull::new(top) {
                    depot::deposit(class, Batch { top, len });
                }
            }
        }
    });
}
