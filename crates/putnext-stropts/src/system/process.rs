//! Who the process is.

use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

static ID: AtomicI32 = AtomicI32::new(0);

/// Called before the first stream, and in each child of `fork`.
pub(crate) fn note_id() {
    ID.store(std::process::id() as _, Relaxed);
}

/// As `getpid`, with no system call.
pub(crate) fn id() -> libc::pid_t {
    ID.load(Relaxed)
}

/// Whether this is a child of `vfork`, whose descriptors are its own but whose memory is its parent's.
pub(crate) fn is_borrowed() -> bool {
    std::process::id() != id() as u32
}

/// A set-user-id program ignores its environment.
pub(crate) fn variable(name: &str) -> Option<std::ffi::OsString> {
    // SAFETY: it takes no pointer.
    let is_secure = unsafe { libc::getauxval(libc::AT_SECURE) } != 0;
    std::env::var_os(name).filter(|_| !is_secure)
}

/// The effective user and group.
pub(crate) fn ids() -> [u32; 2] {
    // SAFETY: it takes no argument.
    [user(), unsafe { libc::getegid() }]
}

pub(crate) fn is_root() -> bool {
    user() == 0
}

pub(crate) fn user() -> libc::uid_t {
    // SAFETY: it takes no argument.
    unsafe { libc::geteuid() }
}
