//! A thread as a waker.

use alloc::sync::Arc;
use alloc::task::Wake;
use core::cell::Cell;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::{Poll, Waker};
use core::time::Duration;
use std::time::Instant;
#[cfg(not(putnext_loom))]
use std::{sync::atomic::AtomicBool, thread};

#[cfg(putnext_loom)]
use loom::{sync::atomic::AtomicBool, thread};

/// How long a thread watches for its wake-up before it sleeps, about what sleeping would cost.
const SPIN: Duration = Duration::from_micros(40);

/// How much of that passes before it starts offering its core to other threads.
const SPIN_ALONE: Duration = Duration::from_micros(2);

/// Polls, sleeping in between, until ready or until a poll after the deadline.
pub(super) fn block_on<T>(
    deadline: Option<Instant>,
    mut poll: impl FnMut(&Waker) -> Poll<T>,
) -> Option<T> {
    std::thread_local!(static IDLE: Cell<Option<Sleeper>> = const { Cell::new(None) });

    // Taken rather than borrowed, in case a kick waits on another queue or the thread is exiting.
    let mut sleeper = IDLE
        .try_with(Cell::take)
        .ok()
        .flatten()
        .unwrap_or_else(Sleeper::new);
    let result = loop {
        match poll(&sleeper.waker) {
            Poll::Ready(value) => break Some(value),
            Poll::Pending if deadline.is_some_and(|deadline| Instant::now() >= deadline) => {
                break None;
            }
            Poll::Pending => sleeper.sleep(deadline),
        }
    };
    // Loom's threads share one real thread.
    if !cfg!(putnext_loom) {
        _ = IDLE.try_with(|idle| idle.set(Some(sleeper)));
    }
    result
}

struct Sleeper {
    signal: Arc<Signal>,
    waker: Waker,
    /// Whether the last wait was short. A thread that mostly idles does not spin at all.
    spins: bool,
}

struct Signal {
    woken: AtomicBool,
    thread: thread::Thread,
}

impl Sleeper {
    fn new() -> Self {
        let signal = Arc::new(Signal {
            woken: AtomicBool::new(false),
            thread: thread::current(),
        });
        Self {
            waker: signal.clone().into(),
            signal,
            spins: !cfg!(putnext_loom),
        }
    }

    fn sleep(&mut self, deadline: Option<Instant>) {
        let start = Instant::now();
        while self.spins && !self.signal.woken.load(Relaxed) {
            match start.elapsed() {
                spun if spun < SPIN_ALONE => core::hint::spin_loop(),
                spun if spun < SPIN => thread::yield_now(),
                _ => break,
            }
        }
        while !self.signal.woken.swap(false, Acquire) {
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Duration::ZERO) => break,
                Some(left) => std::thread::park_timeout(left),
            }
        }
        self.spins = !cfg!(putnext_loom) && start.elapsed() < 3 * SPIN;
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        // A store would do, but loom does not order one against the sleeper's swap.
        self.woken.swap(true, Release);
        // No system call unless the thread is asleep.
        self.thread.unpark();
    }
}
