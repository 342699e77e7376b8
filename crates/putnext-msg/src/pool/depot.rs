//! The free blocks that all threads share, and the pool's statistics.

use core::fmt;
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{CLASSES, buffer_size, free, is_caching};
use crate::block::HEADERS;
use crate::raw::Block;

/// The most memory that the depot keeps, until [`set_depot_limit`] says otherwise.
const DEFAULT_DEPOT_LIMIT: usize = 8 << 20;

/// The pool's use of memory, for the whole process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Bytes held from the allocator: in messages, in threads' caches and in the depot.
    pub heap_bytes: usize,
    /// Bytes idle in the depot.
    pub depot_bytes: usize,
    /// The most that the depot keeps.
    pub depot_limit: usize,
    /// How many blocks have come from the allocator, rather than from a cache. It wraps round.
    pub allocations: usize,
}

/// The pool's use of memory just now.
pub fn stats() -> Stats {
    let depot = depot();
    Stats {
        heap_bytes: HEAP_BYTES.load(Relaxed),
        depot_bytes: depot.total,
        depot_limit: depot.limit,
        allocations: ALLOCATIONS.load(Relaxed),
    }
}

/// Sets the most memory that the depot keeps, and frees any excess. The default is 8 MiB.
pub fn set_depot_limit(bytes: usize) {
    let mut depot = depot();
    depot.limit = bytes;
    shrink(depot, bytes);
}

/// Holds the depot still, as a `pthread_atfork` handler must from before a fork until after it.
///
/// The holder must not make or drop a message meanwhile.
pub fn lock() -> DepotLock {
    // Settle the one-time reading of the environment too, which a child could not finish.
    is_caching();
    DepotLock { _guard: depot() }
}

/// The guard returned by [`lock`].
#[must_use = "the depot is unlocked when this is dropped"]
pub struct DepotLock {
    _guard: MutexGuard<'static, Depot>,
}

impl fmt::Debug for DepotLock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("DepotLock")
    }
}

/// Owns `len` free blocks of one class, linked by `b_next`.
pub(super) struct Batch {
    pub(super) top: NonNull<Block>,
    pub(super) len: usize,
}

static HEAP_BYTES: AtomicUsize = AtomicUsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);
static DEPOT: Mutex<Depot> = Mutex::new(Depot {
    batches: [ptr::null_mut(); CLASSES],
    bytes: [0; CLASSES],
    total: 0,
    limit: DEFAULT_DEPOT_LIMIT,
});

struct Depot {
    /// A stack of batches for each class. A batch's top block links to the next batch by `b_prev`,
    /// and has the batch's length in `rank`.
    batches: [*mut Block; CLASSES],
    bytes: [usize; CLASSES],
    total: usize,
    limit: usize,
}

// SAFETY: the depot owns its blocks, which are plain memory.
unsafe impl Send for Depot {}

impl Depot {
    fn push(&mut self, class: usize, mut batch: Batch) {
        // SAFETY: the batch owns its blocks.
        let top = unsafe { batch.top.as_mut() };
        (top.b_prev, top.rank) = (self.batches[class], batch.len as u16);
        self.batches[class] = batch.top.as_ptr();
        let bytes = batch.len * (HEADERS + buffer_size(class));
        self.bytes[class] += bytes;
        self.total += bytes;
    }

    fn pop(&mut self, class: usize) -> Option<Batch> {
        let top = NonNull::new(self.batches[class])?;
        // SAFETY: the depot owns its blocks.
        let header = unsafe { top.as_ref() };
        self.batches[class] = header.b_prev;
        let len = usize::from(header.rank);
        let bytes = len * (HEADERS + buffer_size(class));
        self.bytes[class] -= bytes;
        self.total -= bytes;
        Some(Batch { top, len })
    }
}

pub(super) fn withdraw(class: usize) -> Option<Batch> {
    depot().pop(class)
}

pub(super) fn deposit(class: usize, batch: Batch) {
    let mut depot = depot();
    depot.push(class, batch);
    let limit = depot.limit;
    shrink(depot, limit);
}

pub(super) fn empty() {
    shrink(depot(), 0);
}

pub(super) fn count_allocation(size: usize) {
    ALLOCATIONS.fetch_add(1, Relaxed);
    HEAP_BYTES.fetch_add(size, Relaxed);
}

pub(super) fn count_free(size: usize) {
    HEAP_BYTES.fetch_sub(size, Relaxed);
}

fn depot() -> MutexGuard<'static, Depot> {
    DEPOT.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Frees from the class that holds most, so that one burst cannot crowd out later traffic.
fn shrink(mut guard: MutexGuard<'static, Depot>, limit: usize) {
    while guard.total > limit {
        let fullest = (0..CLASSES).max_by_key(|&class| guard.bytes[class]);
        let mut next = fullest
            .and_then(|class| guard.pop(class))
            .map(|batch| batch.top);
        drop(guard);
        while let Some(block) = next {
            // SAFETY: the batch was ours, and each link is read before its block is freed.
            unsafe {
                next = NonNull::new(block.as_ref().b_next);
                free(block);
            }
        }
        guard = depot();
    }
}
