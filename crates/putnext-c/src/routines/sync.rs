//! Locks, waits and clocks.

use std::ffi::{c_int, c_long};
use std::mem::offset_of;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, SeqCst};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::thread::{self, Thread};
use std::time::{Duration, Instant, SystemTime};

use putnext_core::host::foreign::{self, Remote};

use super::queues::near;
use crate::abi::{CQueue, KMutex, KRwLock};
use crate::host::Host;
use crate::host::callouts::ticks;
use crate::pair::coroutine::{self, Waking};
use crate::pair::{View, frame};
use crate::threads;

const TIMED_OUT: c_int = -1;
const SIGNALLED: c_int = 0;
const WOKEN: c_int = 1;

/// One who waits on a condition variable.
pub(crate) struct Sleeper {
    cv: usize,
    is_woken: Arc<AtomicBool>,
    /// An open or close waits in its engine, and anything else on its own thread.
    place: Result<Remote, Thread>,
}

/// Nobody is woken under this lock.
pub(crate) fn sleepers() -> MutexGuard<'static, Vec<Sleeper>> {
    static SLEEPERS: Mutex<Vec<Sleeper>> = Mutex::new(Vec::new());
    threads::lock(&SLEEPERS)
}

/// `qwait` if `cv` is null, and otherwise `cv_wait` and its kin. A negative `limit` is none.
pub(super) fn wait(
    host: &'static Host,
    cv: usize,
    lock: Option<&KMutex>,
    limit: c_long,
    takes_signal: c_int,
    escape: &mut usize,
) -> c_int {
    let limit = (limit >= 0).then(|| ticks(limit));
    let waking = match cv {
        0 if coroutine::is_current() => Some(coroutine::wait()),
        // Returning would leave the caller spinning on its condition, with the engine locked.
        0 => host.panic("qwait was called outside open and close"),
        _ => sleep(cv, lock, limit),
    };
    if let Some(Waking::Abandoned(label)) = waking {
        *escape = label;
    } else if let Some(lock) = lock {
        take_again(lock);
    }
    match waking {
        Some(Waking::Interrupted) if takes_signal != 0 => SIGNALLED,
        Some(Waking::Interrupted) if limit.is_some() => TIMED_OUT,
        Some(_) => WOKEN,
        None => TIMED_OUT,
    }
}

/// Lets go of `lock` and waits. There is no result if the time ran out.
fn sleep(cv: usize, lock: Option<&KMutex>, limit: Option<Duration>) -> Option<Waking> {
    let is_woken = Arc::new(AtomicBool::new(false));
    let (is_parked, due) = begin_sleep(cv, &is_woken, limit);
    lock.into_iter().for_each(release);
    let waking = loop {
        let now = if is_parked { Instant::now() } else { now() };
        match due {
            _ if is_woken.load(Acquire) => break Some(Waking::Woken),
            Some(due) if due <= now => break None,
            Some(due) if is_parked => thread::park_timeout(due - now),
            None if is_parked => thread::park(),
            _ => match coroutine::wait() {
                Waking::Woken => {}
                ending => break Some(ending),
            },
        }
    };
    end_sleep(&is_woken);
    waking
}

// A wait may end on another thread, so these are never inlined into one: see `coroutine`.

/// Says whether the caller must sleep on its own thread, and until when.
#[inline(never)]
fn begin_sleep(
    cv: usize,
    is_woken: &Arc<AtomicBool>,
    limit: Option<Duration>,
) -> (bool, Option<Instant>) {
    let in_engine = coroutine::is_current().then(|| {
        let start = |q: &mut putnext_core::Queue| limit.map(|limit| q.set_timer(limit).due());
        frame::with_engine(|q, _| (Remote::new(q), start(q))).ok()
    });
    let (place, due) = match in_engine.flatten() {
        Some((remote, due)) => (Ok(remote), due),
        None => (Err(thread::current()), limit.map(|it| Instant::now() + it)),
    };
    let (is_woken, is_parked) = (is_woken.clone(), place.is_err());
    sleepers().push(Sleeper {
        cv,
        is_woken,
        place,
    });
    (is_parked, due)
}

#[inline(never)]
fn end_sleep(is_woken: &Arc<AtomicBool>) {
    sleepers().retain(|sleeper| !Arc::ptr_eq(&sleeper.is_woken, is_woken));
}

#[inline(never)]
fn release(lock: &KMutex) {
    mutex_exit(lock);
}

#[inline(never)]
fn take_again(lock: &KMutex) {
    mutex_enter(lock, 1);
}

#[inline(never)]
fn now() -> Instant {
    frame::with_engine(|q, _| q.now()).unwrap_or_else(|_| Instant::now())
}

pub(super) fn wake(cv: usize) {
    let woken: Vec<_> = sleepers().extract_if(.., |it| it.cv == cv).collect();
    for sleeper in woken {
        sleeper.is_woken.store(true, SeqCst);
        match sleeper.place {
            Ok(remote) => remote.post(foreign::note_progress),
            Err(thread) => thread.unpark(),
        }
    }
}

/// Since an arbitrary start, or since 1970.
pub(super) fn nanoseconds(of_day: c_int) -> c_long {
    /// A virtual clock may be behind the real one, and the time must still be positive.
    const HEAD_START: Duration = Duration::from_secs(24 * 60 * 60);
    static START: LazyLock<(Instant, Duration)> = LazyLock::new(|| {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or(HEAD_START);
        (Instant::now(), since_1970)
    });
    let ((start, since_1970), now) = (*START, now());
    let base = if of_day == 0 { HEAD_START } else { since_1970 };
    (base + (now - start))
        .saturating_sub(start - now)
        .as_nanos() as c_long
}

/// A thread that holds the lock may take it again, since another instance of the module may be
/// further along the same call.
pub(super) fn mutex_enter(lock: &KMutex, waits: c_int) -> c_int {
    let me = threads::thread();
    if lock.m_owner.load(Relaxed) == me {
        if waits != 0 {
            lock.m_depth.fetch_add(1, Relaxed);
        }
        return (waits != 0).into();
    }
    let take = || {
        lock.m_owner
            .compare_exchange(0, me, SeqCst, Relaxed)
            .is_ok()
    };
    until(waits, take).into()
}

pub(super) fn mutex_exit(lock: *const KMutex) {
    // SAFETY: C holds the lock, which may be freed as soon as it is released.
    let held = unsafe { &*lock };
    if held.m_depth.load(Relaxed) > 0 {
        held.m_depth.fetch_sub(1, Relaxed);
        return;
    }
    if held.m_in_queue != 0 {
        // SAFETY: the lock is that field of a view.
        let view = unsafe { &*lock.byte_sub(offset_of!(CQueue, q_lock)).cast::<View>() };
        // Reaching the queue carries out whatever was done to it under QLOCK.
        _ = near(view, |_| ());
    }
    held.m_owner.store(0, std::sync::atomic::Ordering::Release);
}

/// A writer holds the mutex throughout, and a reader only to count itself in.
pub(super) fn rw_enter(lock: &KRwLock, reads: c_int, waits: c_int) -> c_int {
    if reads != 0 {
        let is_writing = lock.rw_writer.m_owner.load(Relaxed) == threads::thread();
        if mutex_enter(&lock.rw_writer, waits) == 0 {
            return 0;
        }
        // A writer that also reads just holds the mutex twice.
        if !is_writing {
            lock.rw_readers.fetch_add(1, SeqCst);
            mutex_exit(&lock.rw_writer);
        }
        return 1;
    }
    // It lets go while readers remain, so that one which enters again is not shut out for ever.
    let is_alone = || {
        if mutex_enter(&lock.rw_writer, waits) == 0 {
            return false;
        }
        let is_alone = lock.rw_readers.load(SeqCst) == 0;
        if !is_alone {
            mutex_exit(&lock.rw_writer);
        }
        is_alone
    };
    until(waits, is_alone).into()
}

pub(super) fn rw_exit(lock: &KRwLock) {
    if lock.rw_writer.m_owner.load(Relaxed) == threads::thread() {
        mutex_exit(&lock.rw_writer);
    } else {
        lock.rw_readers.fetch_sub(1, SeqCst);
    }
}

/// Kernel code holds locks briefly, so waiters poll, and a lock needs no list of them.
#[inline]
fn until(waits: c_int, mut succeeds: impl FnMut() -> bool) -> bool {
    for attempt in 0_u64.. {
        match attempt {
            _ if succeeds() => return true,
            _ if waits == 0 => break,
            0..64 => std::hint::spin_loop(),
            64..128 => thread::yield_now(),
            _ => thread::sleep(Duration::from_micros(attempt.min(1000))),
        }
    }
    false
}
