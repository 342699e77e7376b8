//! Starting threads, naming them, and locking.

use std::cell::Cell;
use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::{io, ptr};

thread_local! {
    /// The open or close that this thread is running, if any, which owns locks in its own name.
    static PRINCIPAL: Cell<usize> = const { Cell::new(0) };
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Names the current thread as the owner of locks. It is never 0.
#[inline]
pub(crate) fn thread() -> usize {
    PRINCIPAL.with(|principal| match principal.get() {
        0 => ptr::from_ref(principal).addr(),
        other => other,
    })
}

/// Runs `work` as the owner of the locks that `thread` holds.
pub(crate) fn on_behalf_of<R>(thread: usize, work: impl FnOnce() -> R) -> R {
    let own = PRINCIPAL.replace(thread);
    let result = work();
    PRINCIPAL.set(own);
    result
}

/// A signal for the process must reach one of the program's own threads, to end its call with EINTR.
pub(crate) fn spawn_without_signals(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    let (mut blocked, mut usual) = (MaybeUninit::uninit(), MaybeUninit::uninit());
    // SAFETY: each set is filled in before it is read.
    unsafe {
        libc::sigfillset(blocked.as_mut_ptr());
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL] {
            libc::sigdelset(blocked.as_mut_ptr(), fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, blocked.as_ptr(), usual.as_mut_ptr());
    }
    let thread = thread::Builder::new().name(name.to_owned()).spawn(work);
    // SAFETY: the call above filled in the set.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, usual.as_ptr(), ptr::null_mut()) };
    thread
}
