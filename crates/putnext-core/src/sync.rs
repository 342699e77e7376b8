//! What threads share outside an engine's lock. The loom models swap in loom's own.

use std::sync::PoisonError;
#[cfg(not(all(test, putnext_loom)))]
pub(crate) use std::sync::{Mutex, MutexGuard, atomic::AtomicBool};

#[cfg(all(test, putnext_loom))]
pub(crate) use loom::sync::{Mutex, MutexGuard, atomic::AtomicBool};

/// These locks guard no invariant that a panic could break.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
