//! A lock in shared memory, whose holder may be killed, stopped or untrustworthy.
//!
//! It is held only across system calls that do not wait. Signals are not blocked meanwhile, since
//! that would double the cost of a message, so a handler may find its own thread holding the lock.

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use libc::{FUTEX_PRIVATE_FLAG, FUTEX_TRYLOCK_PI, FUTEX_WAIT, FUTEX_WAKE, SYS_futex};

use crate::system::real;

/// The word holds its owner's thread id, and this bit while anyone sleeps on it.
const WAITERS: u32 = 1 << 31;
const SPINS: u32 = 200;
/// How often a sleeper checks that the holder is alive.
const NAP: Duration = Duration::from_millis(10);
/// How long to wait for a holder that is alive, in microseconds. Each failure halves it.
pub(super) const PATIENCE: u32 = 2_000_000;
const LEAST_PATIENCE: u32 = 500;
/// A handler runs at least this much deeper in the stack than what it interrupted.
const SIGNAL_FRAME: usize = 1024;

thread_local! {
    static THREAD: Cell<u32> = const { Cell::new(0) };
    /// The lock that this thread holds, and how deep its stack was when it took it.
    static HOLDING: Cell<(*const AtomicU32, usize)> = const { Cell::new((ptr::null(), 0)) };
}

pub(super) struct Guard<'a> {
    word: &'a AtomicU32,
    outer: (*const AtomicU32, usize),
}

/// Why the lock cannot be had.
#[derive(PartialEq, Eq)]
pub(super) enum Refusal {
    /// This is a signal handler, and has interrupted the holder.
    Interrupted,
    Busy,
}

/// A child of `fork` has a new thread id.
pub(crate) fn forget_thread() {
    THREAD.set(0);
}

/// Takes the lock, which its last holder may have left in mid-change.
pub(super) fn lock<'a>(word: &'a AtomicU32, patience: &AtomicU32) -> Result<Guard<'a>, Refusal> {
    let mut outer = HOLDING.get();
    let depth = ptr::from_ref(&outer).addr();
    if !outer.0.is_null() {
        if depth + SIGNAL_FRAME > outer.1 && !is_on_signal_stack() {
            // SAFETY: a handler jumped out of the holder, whose hold on the memory was never dropped.
            unlock(unsafe { &*outer.0 });
            outer = (ptr::null(), 0);
        } else if ptr::eq(outer.0, word) {
            return Err(Refusal::Interrupted);
        }
    }
    let me = thread();
    if word.compare_exchange(0, me, Acquire, Relaxed).is_err() {
        HOLDING.set(outer);
        contend(word, me, patience)?;
    }
    HOLDING.set((word, depth));
    Ok(Guard { word, outer })
}

#[cold]
fn contend(word: &AtomicU32, me: u32, patience: &AtomicU32) -> Result<(), Refusal> {
    let replace = |old, new| word.compare_exchange(old, new, Acquire, Relaxed).is_ok();
    for _ in 0..SPINS {
        if word.load(Relaxed) == 0 && replace(0, me) {
            return Ok(());
        }
        std::hint::spin_loop();
    }
    let (start, limit) = (Instant::now(), patience.load(Relaxed));
    loop {
        let (seen, waited) = (word.load(Relaxed), start.elapsed());
        let left = Duration::from_micros(limit.into()).saturating_sub(waited);
        let is_overdue = waited >= NAP || left.is_zero();
        if (seen == 0 || (is_overdue && is_dead(seen))) && replace(seen, me | WAITERS) {
            return Ok(());
        }
        if left.is_zero() {
            patience.store((limit / 2).max(LEAST_PATIENCE), Relaxed);
            return Err(Refusal::Busy);
        }
        if seen != 0 && replace(seen, seen | WAITERS) {
            let nap = real::timespec_of(left.min(NAP));
            // SAFETY: the word and the time are live.
            unsafe {
                libc::syscall(
                    SYS_futex,
                    word.as_ptr(),
                    FUTEX_WAIT,
                    seen | WAITERS,
                    &raw const nap,
                )
            };
        }
    }
}

impl Drop for Guard<'_> {
    fn drop(&mut self) {
        HOLDING.set(self.outer);
        unlock(self.word);
    }
}

fn unlock(word: &AtomicU32) {
    if word.swap(0, Release) & WAITERS != 0 {
        // SAFETY: the word is live.
        unsafe { libc::syscall(SYS_futex, word.as_ptr(), FUTEX_WAKE, 1) };
    }
}

/// Trying for a lock that names the thread is the one test which also counts a zombie as dead.
fn is_dead(holder: u32) -> bool {
    let mut word = holder & libc::FUTEX_TID_MASK;
    let attempt = FUTEX_TRYLOCK_PI | FUTEX_PRIVATE_FLAG;
    // SAFETY: the word is live, and nothing else knows of it.
    word == 0
        || real::checked(unsafe { libc::syscall(SYS_futex, &raw mut word, attempt, 0, 0usize) })
            == Err(libc::ESRCH)
}

fn thread() -> u32 {
    if THREAD.get() == 0 {
        // SAFETY: it takes no argument.
        THREAD.set(unsafe { libc::gettid() } as u32);
    }
    THREAD.get()
}

fn is_on_signal_stack() -> bool {
    // SAFETY: the structure is plain bits, and is live.
    unsafe {
        let mut stack: libc::stack_t = std::mem::zeroed();
        libc::sigaltstack(ptr::null(), &raw mut stack);
        stack.ss_flags & libc::SS_ONSTACK != 0
    }
}
