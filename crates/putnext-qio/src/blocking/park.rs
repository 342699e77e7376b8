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

/// An offer of the core that lasts this long has lost a time slice to unrelated work.
const LOST_SLICE: Duration = Duration::from_micros(500);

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
    /// The machine is busy. Until then it is quicker to sleep, since a sleeper is run first.
    crowded_until: Instant,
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
            crowded_until: Instant::now(),
        }
    }

    fn sleep(&mut self, deadline: Option<Instant>) {
        let start = Instant::now();
        while self.spins && start >= self.crowded_until && !self.signal.woken.load(Relaxed) {
            match start.elapsed() {
                spun if spun < SPIN_ALONE => core::hint::spin_loop(),
                spun if spun < SPIN => self.offer_core(),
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

    fn offer_core(&mut self) {
        let start = Instant::now();
        thread::yield_now();
        let lost = start.elapsed();
        if lost > LOST_SLICE {
            // So that finding out costs a small part of the time.
            self.crowded_until = start + (32 * lost).min(Duration::from_millis(250));
        }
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
