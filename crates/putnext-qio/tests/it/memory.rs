//! What a queue takes from the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use putnext_qio::{Error, MAX_BLOCK, Queue, Quota};

use crate::support::*;

// P33
#[test]
fn preallocated_blocks_serve_every_call_of_a_handler() {
    let task = Counter::new();
    let (queue, _kicks) = with_kick(Queue::builder(1000).preallocate(4, 64));
    let mut sleepers = [(); 3].map(|()| queue.read_message_async());
    assert!(sleepers.iter_mut().all(|read| task.poll(read).is_pending()));
    let calls = allocator_calls(|| {
        for _ in 0..10 {
            assert_eq!(
                (queue.try_write(&[1; 250]), queue.force_write(b"b")),
                (Ok(250), Ok(1))
            );
            assert_eq!(queue.try_write(b"c"), Err(Error::OutOfMemory));
            assert_eq!(
                (queue.try_read(&mut [0; 100]), queue.discard(150)),
                (Ok(100), 150)
            );
            queue.recycle(queue.try_read_message().unwrap());
            assert_eq!(queue.try_write(&[0; 900]), Err(Error::OutOfMemory));
            assert_eq!(
                (queue.try_write(b"d"), queue.len(), queue.is_full()),
                (Ok(1), 1, false)
            );
            queue.close();
            queue.reopen();
        }
    });
    assert_eq!((calls, task.take()), (0, 3));
}

// P34
#[test]
fn a_failed_allocation_changes_nothing() {
    let quota = Quota::new(MAX_BLOCK + 1000);
    let queue = Queue::builder(1 << 20).quota(quota.clone()).build();
    assert_eq!(
        queue.force_write(&vec![0; 2 * MAX_BLOCK]),
        Err(Error::OutOfMemory)
    );
    assert_eq!(
        queue.try_write(&vec![0; 2 * MAX_BLOCK]),
        Err(Error::OutOfMemory)
    );
    assert!(queue.is_empty() && quota.used() == 0);
}

#[test]
#[cfg(feature = "std")]
fn tiny_writes_take_little_more_than_their_bytes() {
    let queue = Queue::new(100_000);
    let before = REQUESTED.get();
    while queue.try_write(b"a").is_ok() {}
    assert!(queue.len() == 100_000 && REQUESTED.get() - before < 400_000);
}

fn allocator_calls(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

thread_local! {
    pub(crate) static CALLS: Cell<usize> = const { Cell::new(0) };
    static REQUESTED: Cell<usize> = const { Cell::new(0) };
}

#[global_allocator]
static COUNTING: Counting = Counting;

struct Counting;

// SAFETY: the system allocator does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        REQUESTED.set(REQUESTED.get() + layout.size());
        // SAFETY: our caller's promises are the ones it needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}
