//! The build without `std`, on a pretend processor: each thread is a core with an interrupt mask.
//!
//! Every test of this build also checks that no critical section calls the allocator (P34).

use std::cell::Cell;
use std::rc::Rc;
use std::task::Poll;

use putnext_qio::Queue;

use crate::memory::CALLS;
use crate::support::Counter;

// P33, P34
#[test]
fn a_handler_may_strike_whenever_interrupts_are_enabled() {
    let queue = Queue::builder(16).preallocate(16, 1).build();
    let (for_handler, next) = (queue.clone(), Rc::new(Cell::new(0u8)));
    HANDLER.set(Some(Box::new(move || {
        let calls = CALLS.get();
        let pair = [next.get(), next.get().wrapping_add(1)];
        if for_handler.try_write(&pair).is_ok() {
            next.set(pair[1].wrapping_add(1));
        }
        assert_eq!(CALLS.get(), calls);
    })));

    let task = Counter::new();
    for expected in (0..=255).cycle().take(1000) {
        let mut read = queue.read_part_async(1);
        let byte = loop {
            if let Poll::Ready(byte) = task.poll(&mut read) {
                break byte.unwrap().unwrap();
            }
            assert_eq!(task.take(), 1);
        };
        assert_eq!(byte, [expected]);
        queue.recycle(byte);
    }
    HANDLER.take();
}

thread_local! {
    static HANDLER: Cell<Option<Box<dyn Fn()>>> = const { Cell::new(None) };
    /// While interrupts are masked, the count of allocator calls when that began.
    static MASKED_AT: Cell<Option<usize>> = const { Cell::new(None) };
}

struct Core;
critical_section::set_impl!(Core);

// SAFETY: no test of this build shares a queue between threads.
unsafe impl critical_section::Impl for Core {
    unsafe fn acquire() -> bool {
        let outermost = MASKED_AT.get().is_none();
        if outermost {
            MASKED_AT.set(Some(CALLS.get()));
        }
        outermost
    }

    unsafe fn release(outermost: bool) {
        if outermost {
            assert_eq!(
                MASKED_AT.take(),
                Some(CALLS.get()),
                "allocator called with interrupts masked"
            );
            if let Some(handler) = HANDLER.take() {
                handler();
                HANDLER.set(Some(handler));
            }
        }
    }
}
