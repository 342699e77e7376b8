//! Where buffers come from.
//!
//! Buffers of up to 256 KiB come in size classes, two to each doubling. With the `std` feature each
//! thread caches a few of each class, at most about 3 MiB in all, and trades them in batches with a
//! shared depot. So steady traffic calls no allocator, even if one thread allocates and another
//! frees. Larger buffers always come from the allocator.
//!
//! Caching hides leaks and stale pointers from valgrind and the sanitizers. To turn it off, set
//! `PUTNEXT_POOL=off` in the environment or call `set_caching`.

use alloc::alloc::{Layout, alloc_zeroed, dealloc, handle_alloc_error};
use core::ptr::NonNull;

use crate::block::{self, HEADERS};
use crate::raw::Block;

#[cfg(feature = "std")]
mod cache;
#[cfg(feature = "std")]
mod depot;

#[cfg(feature = "std")]
pub use self::{
    cache::{is_caching, set_caching, trim},
    depot::{Stats, set_depot_limit, stats},
};
#[cfg(feature = "std")]
#[doc(hidden)]
pub use depot::{DepotLock, lock};

/// What each class has beyond its round size, for headroom and a trailer.
const SLACK: usize = 64;
const CLASSES: usize = 25;
pub(crate) const SMALLEST_BUFFER: usize = buffer_size(0);
pub(crate) const SMALLEST: usize = HEADERS + SMALLEST_BUFFER;

/// An allocation with a buffer of at least `size` bytes, as `block::format` leaves it.
#[inline]
pub(crate) fn take(size: usize) -> Option<NonNull<Block>> {
    #[cfg(feature = "std")]
    if let Some(block) = cache::take(class_of(size)) {
        return Some(block);
    }
    allocate(size)
}

/// # Safety
///
/// The caller gives up the allocation, which is of that class and as `block::format` leaves it.
#[inline]
pub(crate) unsafe fn give(block: NonNull<Block>, class: u8) {
    // SAFETY: the caller vouches for it.
    #[cfg(feature = "std")]
    unsafe {
        cache::give(block, class.into());
    }
    // SAFETY: the caller vouches for it.
    #[cfg(not(feature = "std"))]
    unsafe {
        let _ = class;
        free(block);
    }
}

/// The memory taken by a block with a buffer of at least `size` bytes, if there can be one.
pub(crate) fn allocation_size(size: usize) -> Option<usize> {
    layout(size).map(|layout| layout.size())
}

#[cold]
pub(crate) fn exhausted(size: usize) -> ! {
    handle_alloc_error(layout(size).expect("message capacity overflow"))
}

/// 64, 96, 128, 192, 256 and so on, plus the slack.
const fn buffer_size(class: usize) -> usize {
    ((64 + 32 * (class % 2)) << (class / 2)) + SLACK
}

/// The smallest class that holds `size` bytes: `CLASSES` or more if none does.
#[inline]
fn class_of(size: usize) -> usize {
    if size <= SMALLEST_BUFFER {
        return 0;
    }
    let last = size - SLACK - 1;
    let log = last.ilog2() as usize;
    2 * (log - 6) + ((last >> (log - 1)) & 1) + 1
}

fn layout(size: usize) -> Option<Layout> {
    let class = class_of(size);
    let buffer = if class < CLASSES {
        buffer_size(class)
    } else {
        size
    };
    Layout::from_size_align(buffer.checked_add(HEADERS)?, align_of::<Block>()).ok()
}

#[inline(never)]
fn allocate(size: usize) -> Option<NonNull<Block>> {
    let layout = layout(size)?;
    // SAFETY: the layout is not empty. Zeroing is the one time that a buffer is initialised.
    let block = NonNull::new(unsafe { alloc_zeroed(layout) })?.cast();
    // SAFETY: we have just allocated that much.
    unsafe { block::format(block, class_of(size).min(CLASSES) as u8, layout.size()) };
    #[cfg(feature = "std")]
    depot::count_allocation(layout.size());
    Some(block)
}

/// # Safety
///
/// The caller gives up the allocation.
unsafe fn free(block: NonNull<Block>) {
    // SAFETY: `allocate` recorded the size of the layout that it used.
    unsafe {
        let size = (*block::home(block)).size;
        #[cfg(feature = "std")]
        depot::count_free(size);
        dealloc(
            block.as_ptr().cast(),
            Layout::from_size_align_unchecked(size, align_of::<Block>()),
        );
    }
}
