//! `<stropts.h>` for Linux: the C library that runs unchanged STREAMS programs on putnext.
//!
//! It has no Rust API. The repository's `docs/c-programs.md` says how to install and use it.
//!
//! A stream's descriptor is a real one, open on a placeholder. The library defines `read`, `ioctl`
//! and the rest, looks the descriptor up without a lock, and passes any other to the C library. All
//! streams share one engine behind one lock, which is held with signals blocked so that handlers
//! may use streams too. Pipes are the kernel's, and come to the engine only for modules: see `pipe`.
//!
//! # Safety
//!
//! Pointers that a program gives for a stream are checked before use, in `system::memory`. The program
//! must not unmap or write that memory during the call.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

// The layers, from the bottom. Each names only those before it, which a test checks.

mod system;

mod pipe;

mod head;

mod stock;

mod stream;

mod names;

mod world;

mod calls;

mod exports;

use putnext_core::host::Errno;

type Result<T, E = Errno> = std::result::Result<T, E>;

/// The rules' error numbers are those of most of Linux's architectures, but not all.
const _: () = assert!(libc::ETIME == 62 && libc::EBADMSG == 74 && libc::EPROTO == 71);

/// Locks one of the library's mutexes. A panic is reported as `EIO`, and spoils no later call.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    let locked = mutex.lock();
    locked.unwrap_or_else(std::sync::PoisonError::into_inner)
}
