//! What the process was like before Rust's runtime started.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicU8, Ordering};

/// A bit for each standard descriptor.
static CLOSED: AtomicU8 = AtomicU8::new(0);

/// Whether descriptor 0, 1 or 2 was closed when the program was loaded. Only Linux tells.
pub(crate) fn was_closed_at_start(fd: u8) -> bool {
    fd < 3 && CLOSED.load(Ordering::Relaxed) >> fd & 1 != 0
}

#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds pointers to C functions, which may ignore their arguments. This one
// needs nothing of Rust's runtime, and changes nothing but `CLOSED`.
#[unsafe(link_section = ".init_array")]
static RECORD: extern "C" fn() = {
    extern "C" fn record() {
        for fd in 0..3 {
            // SAFETY: asking for its flags does a descriptor no harm, be it open or not.
            let standard = unsafe { std::os::fd::BorrowedFd::borrow_raw(fd) };
            let is_closed = rustix::io::fcntl_getfd(standard).is_err();
            CLOSED.fetch_or(u8::from(is_closed) << fd, Ordering::Relaxed);
        }
    }
    record
};
