//! What messages take from the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::process::Command;
use std::sync::{Barrier, Mutex};
use std::{env, thread};

use putnext_msg::{Kind, Message, MessageList, PriorityList, pool};

#[test]
fn round_sizes_fit_their_class_snugly() {
    assert_eq!(size_of::<Option<Message>>(), size_of::<usize>());
    assert!(Message::new().usage().memory <= 256);
    for size in (6..=20).map(|power| 1 << power).chain([1500]) {
        assert!(
            Message::with_capacity(size).usage().memory <= size + 256,
            "{size}"
        );
    }
}

#[test]
fn small_pieces_pin_nothing_and_large_ones_share() {
    let buffer = Message::from(&[7; 65_536]);
    let line = buffer.slice(100..180);
    assert!(!buffer.is_shared() && line.usage().memory <= 256);
    assert!(line.headroom() >= 32 && line.tailroom() >= 4);
    let half = buffer.slice(32_768..);
    assert_eq!(half.chunk().as_ptr(), buffer.chunk()[32_768..].as_ptr());
    assert!(half.usage().memory > 65_536);
}

#[test]
fn growing_by_small_steps_moves_the_bytes_only_a_few_times() {
    for make_room in [
        |m: &mut Message| m.reserve(1000),
        |m: &mut Message| _ = m.make_contiguous(),
    ] {
        let (mut message, mut moves) = (Message::new(), 0);
        for _ in 0..2000 {
            let before = message.id();
            make_room(&mut message);
            message.extend_from_slice(&[0; 1000]);
            moves += usize::from(message.id() != before);
        }
        assert!(moves < 16, "{moves}");
    }
}

#[test]
fn steady_traffic_calls_no_allocator() {
    let buffer = Message::from(&[7; 65_536]);
    let mut queue = PriorityList::new();
    let mut round = || {
        for len in [0, 20, 1500, 40_000] {
            let mut frame = buffer.slice(..len);
            frame.prepend(b"inner");
            frame.prepend(b"outer");
            frame.extend_from_slice(b"\r\n");
            queue.push_back(frame.clone());
            queue.push_front(frame);
        }
        queue.push_back(Message::new().with_kind(Kind::FLUSH));
        while queue.pop_front().is_some() {}
    };
    round();
    assert_eq!(
        allocator_calls(|| (0..100).for_each(|_| round())) == 0,
        pool::is_caching()
    );
}

#[test]
fn a_small_message_gains_headers_in_place() {
    let mut message = Message::from(&[7; 20]);
    let id = message.id();
    message.prepend(&[1; 14]);
    message.prepend(&[2; 14]);
    assert!(message.id() == id && message.is_contiguous());
}

#[test]
#[cfg_attr(miri, ignore = "starts a process")]
fn freeing_on_another_thread_calls_no_allocator() {
    alone("on", || {
        let (mailbox, turn) = (Mutex::new(MessageList::new()), Barrier::new(2));
        let calls_once_warm = |round: &dyn Fn()| {
            (0..20).for_each(|_| round());
            allocator_calls(|| (0..20).for_each(|_| round()))
        };
        let produce = || {
            let sizes = [64, 1500].into_iter().cycle().take(2048);
            mailbox
                .lock()
                .unwrap()
                .extend(sizes.map(Message::with_capacity));
            turn.wait();
            turn.wait();
        };
        let consume = || {
            turn.wait();
            mailbox.lock().unwrap().clear();
            turn.wait();
        };
        // The consumer's cache keeps a varying few, so let the pool see the peak once.
        drop(
            [64, 1500]
                .into_iter()
                .cycle()
                .take(2600)
                .map(Message::with_capacity)
                .collect::<Vec<_>>(),
        );
        thread::scope(|scope| {
            let consumer = scope.spawn(|| calls_once_warm(&consume));
            assert_eq!(
                (calls_once_warm(&produce), consumer.join().unwrap()),
                (0, 0)
            );
        });
    });
}

#[test]
#[cfg_attr(miri, ignore = "starts a process")]
fn memory_goes_back_after_a_burst() {
    alone("on", || {
        pool::set_depot_limit(1 << 20);
        let burst = thread::spawn(|| {
            drop(
                (0..20_000)
                    .map(|_| Message::with_capacity(500))
                    .collect::<MessageList>(),
            );
            let leftover = |_| {
                let mut message = Message::with_capacity(3 << 20);
                message.commit(10);
                message.compact();
                message
            };
            (0..1000).map(leftover).collect::<MessageList>()
        });
        let kept = burst.join().unwrap();
        let stats = pool::stats();
        assert!(stats.depot_bytes <= 1 << 20);
        assert_eq!(
            stats.heap_bytes - stats.depot_bytes,
            kept.iter().map(|m| m.usage().memory).sum()
        );
        assert!(kept.iter().all(|message| message.usage().memory <= 256));
        drop(kept);
        pool::trim();
        assert_eq!(pool::stats().heap_bytes, 0);
    });
}

#[test]
#[cfg_attr(miri, ignore = "starts a process")]
fn with_caching_off_every_block_is_freed_at_once() {
    alone("off", || {
        assert!(!pool::is_caching());
        (0..20).for_each(crate::model::run);
        assert_eq!(pool::stats().heap_bytes, 0);
        pool::set_caching(true);
        drop(Message::new());
        assert!(pool::stats().heap_bytes > 0);
        pool::set_caching(false);
        assert_eq!(pool::stats().heap_bytes, 0);
    });
}

/// Runs the calling test in a process of its own, since the pool is shared by all threads.
fn alone(pool_setting: &str, test: impl FnOnce()) {
    if env::var_os("PUTNEXT_TEST_ALONE").is_some() {
        return test();
    }
    let output = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .envs([("PUTNEXT_TEST_ALONE", "1"), ("PUTNEXT_POOL", pool_setting)])
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && report.contains("1 passed"),
        "{report}"
    );
}

fn allocator_calls(work: impl FnOnce()) -> usize {
    let before = CALLS.get();
    work();
    CALLS.get() - before
}

thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });

#[global_allocator]
static COUNTING: Counting = Counting;

struct Counting;

// SAFETY: every call is passed on to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        CALLS.set(CALLS.get() + 1);
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[test]
fn a_reused_buffer_shows_nothing_of_the_owner_that_it_held() {
    let bytes = vec![7; 100_000];
    let address = bytes.as_ptr().addr().to_ne_bytes();
    drop(Message::from(bytes));
    let mut next = Message::with_headroom(0, 0);
    assert!(!next.spare_mut().chunks(8).any(|word| word == address));
}
