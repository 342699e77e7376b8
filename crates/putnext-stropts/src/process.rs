//! The life of the process: start, fork and exit.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use putnext_c::ForkGuard;

use crate::world::{self, Inside};

static ID: AtomicI32 = AtomicI32::new(0);

thread_local! {
    /// The locks that the forking thread holds, so that the child inherits none in use.
    static FORKING: Cell<Option<ManuallyDrop<(ForkGuard, Inside)>>> = const { Cell::new(None) };
}

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = at_load;

extern "C" fn at_load() {
    crate::real::resolve();
}

/// As `getpid`, with no system call.
pub(crate) fn id() -> libc::pid_t {
    ID.load(Relaxed)
}

pub(crate) fn is_root() -> bool {
    user() == 0
}

pub(crate) fn user() -> libc::uid_t {
    // SAFETY: it takes no argument.
    unsafe { libc::geteuid() }
}

/// Called once, before the first stream.
pub(crate) fn watch() {
    ID.store(std::process::id() as _, Relaxed);
    // SAFETY: the handlers are functions of this library, with the right type.
    unsafe {
        libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child));
        libc::atexit(at_exit);
    }
}

extern "C" fn before_fork() {
    if !world::is_inside() {
        let inside = Inside::enter();
        FORKING.set(Some(ManuallyDrop::new((ForkGuard::lock(), inside))));
    }
}

extern "C" fn in_parent() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}

extern "C" fn in_child() {
    ID.store(std::process::id() as _, Relaxed);
    if let Some((modules, mut inside)) = FORKING.take().map(ManuallyDrop::into_inner) {
        inside.forget_runner();
        // The threads that were opening these are gone.
        inside.busy.clear();
        modules.in_child();
    }
}

/// Closes the streams, as the kernel would, so that their output is not lost.
extern "C" fn at_exit() {
    if world::is_inside() {
        return;
    }
    crate::exports::serve(|inside| {
        while let Some(&fd) = inside.files.keys().next() {
            inside.close(fd)?;
        }
        while let Some((_, file)) = inside.attached.pop_first() {
            inside.release(file);
        }
        inside.finish_draining();
        inside.stop_runner();
        Ok(0)
    });
}
