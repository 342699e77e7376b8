//! Raising signals, the signal mask, and how signals are handled.

use std::ffi::c_int;
use std::sync::Mutex;
use std::{mem, ptr};

use libc::{pid_t, sigset_t};

use super::descriptor::Owned;
use crate::lock;

/// Signals to raise as the library's lock is released.
static DUE: Mutex<Vec<Due>> = Mutex::new(Vec::new());

#[derive(PartialEq, Eq)]
pub(crate) struct Due {
    /// `None` is the calling thread.
    target: Option<pid_t>,
    signal: c_int,
}

pub(crate) fn schedule(target: Option<pid_t>, signal: c_int) {
    let (mut all, due) = (lock(&DUE), Due { target, signal });
    if !all.contains(&due) {
        all.push(due);
    }
}

pub(crate) fn take_due() -> Vec<Due> {
    mem::take(&mut lock(&DUE))
}

pub(crate) fn raise(due: Due) {
    // SAFETY: neither takes a pointer.
    unsafe {
        match due.target {
            Some(pid) => libc::kill(pid, due.signal),
            None => libc::raise(due.signal),
        }
    };
}

/// Blocks all but the signals of a crash, and gives the mask as it was.
pub(crate) fn block_all() -> sigset_t {
    // SAFETY: a set is plain bits, and each call is given live ones.
    unsafe {
        let (mut all, mut old) = mem::zeroed();
        libc::sigfillset(&raw mut all);
        for fault in [
            libc::SIGSEGV,
            libc::SIGBUS,
            libc::SIGFPE,
            libc::SIGILL,
            libc::SIGTRAP,
        ] {
            libc::sigdelset(&raw mut all, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &raw const all, &raw mut old);
        old
    }
}

pub(crate) fn set_mask(mask: &sigset_t) {
    // SAFETY: the set is live.
    unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, mask, ptr::null_mut()) };
}

/// Takes a signal that is blocked and pending, so that it is never delivered.
pub(crate) fn consume(signal: c_int) {
    let now = crate::system::real::timespec_of(std::time::Duration::ZERO);
    // SAFETY: a set is plain bits, and the call is given live values. It is raw so that it is no
    // point of cancellation.
    unsafe {
        let mut set = mem::zeroed();
        libc::sigaddset(&raw mut set, signal);
        libc::syscall(
            libc::SYS_rt_sigtimedwait,
            &raw const set,
            0usize,
            &raw const now,
            8usize,
        );
    }
}

/// Whether going back to `mask` would run a handler that interrupts calls.
pub(crate) fn would_interrupt(mask: &sigset_t) -> bool {
    // SAFETY: a set is plain bits, and the call is given a live one.
    let pending = unsafe {
        let mut pending = mem::zeroed();
        libc::sigpending(&raw mut pending);
        pending
    };
    (1..=libc::SIGRTMAX()).any(|signal| {
        has(&pending, signal) && !has(mask, signal) && restarts(signal) == Some(false)
    })
}

/// How the signals that a mask lets in are handled.
pub(crate) struct Handlers {
    /// That mask, and the signals whose handlers have `SA_RESTART`.
    pub mask: sigset_t,
    restarting: sigset_t,
    pub restarts_any: bool,
    pub interrupts_any: bool,
}

impl Handlers {
    pub(crate) fn outside(mask: &sigset_t) -> Self {
        let mut all = Self {
            mask: *mask,
            // SAFETY: all zeros is the empty set.
            restarting: unsafe { mem::zeroed() },
            restarts_any: false,
            interrupts_any: false,
        };
        for signal in (1..=libc::SIGRTMAX()).filter(|&signal| !has(mask, signal)) {
            match restarts(signal) {
                // SAFETY: the sets are live.
                Some(true) => unsafe {
                    libc::sigaddset(&raw mut all.mask, signal);
                    libc::sigaddset(&raw mut all.restarting, signal);
                    all.restarts_any = true;
                },
                handled => all.interrupts_any |= handled.is_some(),
            }
        }
        all
    }

    /// A descriptor that is readable while one of those that restart calls is pending.
    pub(crate) fn watch_restarting(&self) -> Option<Owned> {
        // SAFETY: the set is live.
        let new = || unsafe { libc::signalfd(-1, &raw const self.restarting, libc::SFD_CLOEXEC) };
        Owned::new(self.restarts_any.then(new)?)
            .and_then(Owned::hide)
            .ok()
    }
}

fn has(set: &sigset_t, signal: c_int) -> bool {
    // SAFETY: the set is live.
    unsafe { libc::sigismember(set, signal) == 1 }
}

/// `None` if the signal has no handler.
fn restarts(signal: c_int) -> Option<bool> {
    // SAFETY: an action is plain bits, and the call is given a live one.
    let action = unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &raw mut action);
        action
    };
    let is_handled = ![libc::SIG_DFL, libc::SIG_IGN].contains(&action.sa_sigaction);
    is_handled.then_some(action.sa_flags & libc::SA_RESTART != 0)
}
