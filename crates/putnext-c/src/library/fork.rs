//! Keeping the state that all libraries share whole across `fork`.

use std::fmt;
use std::sync::MutexGuard;

use putnext_msg::pool;

use crate::host::callouts::{self, Callouts};
use crate::host::ledger::{self, Ledger};
use crate::routines::{self, Sleeper};

/// Holds this crate still across a `fork`.
///
/// Take it after the locks of all engines, and make or drop no message while it is held.
/// Drop it in the parent, and call
/// [`in_child`](Self::in_child) in the child.
pub struct ForkGuard {
    callouts: MutexGuard<'static, Callouts>,
    _sleepers: MutexGuard<'static, Vec<Sleeper>>,
    _ledger: MutexGuard<'static, Ledger>,
    /// Callouts and users of qio make and free blocks outside any engine.
    _pool: pool::DepotLock,
}

impl ForkGuard {
    /// Waits until no other thread is using this crate's shared state.
    pub fn lock() -> Self {
        Self {
            callouts: callouts::lock(),
            _sleepers: routines::sleepers(),
            _ledger: ledger::lock(),
            _pool: pool::lock(),
        }
    }

    /// Forgets the threads that the child does not have, and restarts any that it needs.
    pub fn in_child(mut self) {
        self.callouts.after_fork();
    }
}

impl fmt::Debug for ForkGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ForkGuard").finish_non_exhaustive()
    }
}
