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

use crate::ring::Ring;

/// How long a thread watches for its wake-up before it sleeps, about what sleeping would cost.
const SPIN: Duration = Duration::from_micros(40);

/// How much of that passes before it starts offering its core to other threads.
const SPIN_ALONE: Duration = Duration::from_micros(2);

/// How many times it looks between readings of the clock, which take as long as a look.
const LOOKS: usize = 16;

/// An offer of the core that lasts this long has lost a time slice to unrelated work.
const LOST_SLICE: Duration = Duration::from_micros(500);

/// Polls, sleeping in between, until ready or until a poll after the deadline.
///
/// A reader spins on the ring that it has `watched`, and leaves its waker only to sleep. So a
/// writer has nobody to wake while the reader keeps up.
pub(super) fn block_on<T>(
    deadline: Option<Instant>,
    watched: Option<&Ring>,
    mut poll: impl FnMut(Option<&Waker>) -> Poll<T>,
) -> Option<T> {
    std::thread_local!(static IDLE: Cell<Option<Sleeper>> = const { Cell::new(None) });

    // Taken rather than borrowed, in case a kick waits on another queue or the thread is exiting.
    let mut sleeper = IDLE
        .try_with(Cell::take)
        .ok()
        .flatten()
        .unwrap_or_else(Sleeper::new);
    let result = loop {
        let mut start = None;
        let has_news =
            watched.is_some_and(|ring| sleeper.spin(&mut start, deadline, |_| ring.has_news()));
        match poll((!has_news).then_some(&sleeper.waker)) {
            Poll::Ready(value) => break Some(value),
            Poll::Pending if deadline.is_some_and(|deadline| Instant::now() >= deadline) => {
                break None;
            }
            Poll::Pending if has_news => {}
            Poll::Pending => sleeper.sleep(start, deadline),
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
    /// Whether the last wait was short, and the machine not busy. A thread that mostly idles does
    /// not spin at all.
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

    /// Waits for `is_done` without sleeping, if that is worth it, and tells whether it came true.
    /// `start` is when the wait began, once it has lasted long enough to be timed.
    fn spin(
        &mut self,
        start: &mut Option<Instant>,
        deadline: Option<Instant>,
        is_done: impl Fn(&Signal) -> bool,
    ) -> bool {
        let mut looks = LOOKS;
        while self.spins {
            for _ in 0..looks {
                if is_done(&self.signal) {
                    return true;
                }
                core::hint::spin_loop();
            }
            let now = Instant::now();
            match now - *start.get_or_insert(now) {
                _ if deadline.is_some_and(|deadline| now >= deadline) => break,
                spun if spun < SPIN_ALONE => {}
                spun if spun < SPIN => {
                    self.offer_core(now);
                    looks = 1;
                }
                _ => break,
            }
        }
        is_done(&self.signal)
    }

    fn sleep(&mut self, mut start: Option<Instant>, deadline: Option<Instant>) {
        if start.is_none() {
            self.spin(&mut start, deadline, |signal| signal.woken.load(Relaxed));
        }
        let start = start.unwrap_or_else(Instant::now);
        while !self.signal.woken.swap(false, Acquire) {
            match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Duration::ZERO) => break,
                Some(left) => std::thread::park_timeout(left),
            }
        }
        let now = Instant::now();
        self.spins = !cfg!(putnext_loom) && now - start < 3 * SPIN && now >= self.crowded_until;
    }

    fn offer_core(&mut self, start: Instant) {
        thread::yield_now();
        let lost = start.elapsed();
        if lost > LOST_SLICE {
            // So that finding out costs a small part of the time.
            self.crowded_until = start + (32 * lost).min(Duration::from_millis(250));
            self.spins = false;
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
