//! The lock on a part of a queue's state: a mutex, or without `std` a critical section (P34).

#[cfg(all(feature = "std", not(putnext_loom)))]
use std::sync::Mutex;

#[cfg(all(feature = "std", putnext_loom))]
use loom::sync::Mutex;

/// Aligned so that the readers' lock and the writers' share no cache line, nor a prefetched pair.
#[cfg(feature = "std")]
#[repr(align(128))]
pub(crate) struct Lock<T>(Mutex<T>);

#[cfg(feature = "std")]
impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    #[cfg(not(putnext_loom))]
    #[inline]
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mut guard = self.0.try_lock().unwrap_or_else(|_| self.contended());
        work(&mut guard)
    }

    #[cfg(putnext_loom)]
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        work(&mut self.0.lock().unwrap())
    }

    /// The holder is usually gone within nanoseconds, but may be back as soon. `Mutex` would sleep
    /// after losing one such race, which costs both threads a system call.
    #[cfg(not(putnext_loom))]
    #[cold]
    fn contended(&self) -> std::sync::MutexGuard<'_, T> {
        for round in 0..24 {
            (0..=round).for_each(|_| core::hint::spin_loop());
            if let Ok(guard) = self.0.try_lock() {
                return guard;
            }
        }
        self.0
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

#[cfg(not(feature = "std"))]
pub(crate) struct Lock<T>(critical_section::Mutex<core::cell::RefCell<T>>);

#[cfg(not(feature = "std"))]
impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(critical_section::Mutex::new(core::cell::RefCell::new(
            value,
        )))
    }

    #[inline]
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        critical_section::with(|section| work(&mut self.0.borrow_ref_mut(section)))
    }
}
