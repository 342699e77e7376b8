//! The state that all libraries share. It is behind one lock, so that `fork` has one to take.

use std::fmt;
use std::sync::{Condvar, LazyLock, Mutex, MutexGuard, PoisonError};

use putnext_msg::pool;

use crate::callout::Callouts;
use crate::ledger::Ledger;
use crate::routines::Sleeper;

#[derive(Default)]
pub(crate) struct Shared {
    pub callouts: Callouts,
    pub sleepers: Vec<Sleeper>,
    pub ledger: Ledger,
    /// The addresses of views that have outlived their streams, because C may still use them.
    pub strays: Vec<usize>,
}

/// Signalled when a callout is added for the background thread, or any finishes.
pub(crate) static CHANGED: Condvar = Condvar::new();

/// Nothing that may run C, wake a task or free a message is done under this lock.
pub(crate) fn shared() -> MutexGuard<'static, Shared> {
    static SHARED: LazyLock<Mutex<Shared>> = LazyLock::new(Mutex::default);
    lock(&SHARED)
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Holds this crate still across a `fork`.
///
/// Take it after the locks of all engines, and make or drop no message while it is held.
/// Drop it in the parent, and call
/// [`in_child`](Self::in_child) in the child. There, an open or close that was waiting fails.
pub struct ForkGuard {
    shared: MutexGuard<'static, Shared>,
    /// Callouts and users of qio make and free blocks outside any engine.
    _pool: pool::DepotLock,
}

impl ForkGuard {
    /// Waits until no other thread is using this crate's shared state.
    pub fn lock() -> Self {
        Self {
            shared: shared(),
            _pool: pool::lock(),
        }
    }

    /// Forgets the threads that the child does not have, and restarts any that it needs.
    pub fn in_child(mut self) {
        self.shared.callouts.after_fork();
    }
}

impl fmt::Debug for ForkGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ForkGuard").finish_non_exhaustive()
    }
}
