//! An engine's lock, which is taken for every call and is nearly always free.
//!
//! `std`'s mutex costs two locked instructions, which are a third of a small send. This one is
//! released by a plain store. In return a thread that goes to sleep just as the lock is released
//! may not be seen, so it sleeps for only a [`NAP`] at a time.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use spin::mutex::{SpinMutex, SpinMutexGuard};

const NAP: Duration = Duration::from_millis(1);
/// Tries before a sleep. They outlast a short call, and the time for which a release can be unseen.
const SPINS: u32 = 100;

/// A panic does not poison it, since modules' panics are caught before they reach a guard.
pub(crate) struct Lock<T> {
    value: SpinMutex<T>,
    sleepers: Sleepers,
}

/// The fields are dropped in this order.
pub(crate) struct Guard<'a, T> {
    value: SpinMutexGuard<'a, T>,
    _wake: WakeOne<'a>,
}

#[derive(Default)]
struct Sleepers {
    /// Set by each thread before it sleeps and after it wakes, so a wake-up is always passed on.
    any: AtomicBool,
    bed: Mutex<()>,
    alarm: Condvar,
}

struct WakeOne<'a>(&'a Sleepers);

impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self {
            value: SpinMutex::new(value),
            sleepers: Sleepers::default(),
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> Guard<'_, T> {
        Guard {
            value: self.value.try_lock().unwrap_or_else(|| self.wait()),
            _wake: WakeOne(&self.sleepers),
        }
    }

    #[cold]
    fn wait(&self) -> SpinMutexGuard<'_, T> {
        if let Some(guard) = self.spin() {
            return guard;
        }
        let Sleepers { any, bed, alarm } = &self.sleepers;
        loop {
            let bed = bed.lock().unwrap_or_else(PoisonError::into_inner);
            any.store(true, Ordering::SeqCst);
            if let Some(guard) = self.spin() {
                return guard;
            }
            drop(alarm.wait_timeout(bed, NAP));
        }
    }

    fn spin(&self) -> Option<SpinMutexGuard<'_, T>> {
        (0..SPINS).find_map(|_| {
            std::hint::spin_loop();
            (!self.value.is_locked()).then(|| self.value.try_lock())?
        })
    }
}

impl Sleepers {
    #[cold]
    fn wake_one(&self) {
        let bed = self.bed.lock();
        self.any.store(false, Ordering::Relaxed);
        drop(bed);
        self.alarm.notify_one();
    }
}

impl Drop for WakeOne<'_> {
    #[inline]
    fn drop(&mut self) {
        compiler_fence(Ordering::SeqCst);
        if self.0.any.load(Ordering::Relaxed) {
            self.0.wake_one();
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> DerefMut for Guard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn threads_that_had_to_sleep_all_get_the_lock_one_at_a_time() {
        let lock = Lock::new(0);
        std::thread::scope(|scope| {
            let held = lock.lock();
            for _ in 0..4 {
                scope.spawn(|| {
                    for _ in 0..200 {
                        let mut count = lock.lock();
                        let before = *count;
                        std::thread::yield_now();
                        *count = before + 1;
                    }
                });
            }
            while !lock.sleepers.any.load(Ordering::Relaxed) {
                std::thread::yield_now();
            }
            assert_eq!(*held, 0);
        });
        assert_eq!(*lock.lock(), 800);
    }
}
