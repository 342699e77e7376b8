//! The life of the process: start, fork and exit.

use std::cell::Cell;
use std::mem::ManuallyDrop;

use putnext_c::ForkGuard;

use super::{Inside, has_streams, is_inside, serve_quietly};
use crate::pipe;
use crate::stream::Open;
use crate::system::{process, real};

unsafe extern "C" {
    /// In glibc this closes nothing: it flushes every `FILE` just as `exit` is about to.
    fn fcloseall() -> std::ffi::c_int;
}

thread_local! {
    /// The locks that the forking thread holds, so that the child inherits none in use.
    static FORKING: Cell<Option<ManuallyDrop<(ForkGuard, Inside)>>> = const { Cell::new(None) };
}

#[used]
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = at_load;

extern "C" fn at_load() {
    let errno = real::errno();
    real::resolve();
    // Handlers run in reverse order, so the program's own still find its streams open.
    // SAFETY: it is a function of this library, with the right type.
    unsafe { libc::atexit(at_exit) };
    for (fd, end) in pipe::inherited() {
        serve_quietly(|inside| inside.assign(fd, Some(Open::Pipe(end))).map(|_| 0));
    }
    real::set_errno(errno);
}

/// Called once, before the first stream.
pub(super) fn watch() {
    process::note_id();
    // SAFETY: the handlers are functions of this library, with the right type.
    unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
}

extern "C" fn before_fork() {
    if !is_inside() {
        let inside = Inside::enter();
        FORKING.set(Some(ManuallyDrop::new((ForkGuard::lock(), inside))));
    }
}

extern "C" fn in_parent() {
    drop(FORKING.take().map(ManuallyDrop::into_inner));
}

extern "C" fn in_child() {
    process::note_id();
    pipe::forget_thread();
    pipe::table::after_fork();
    if let Some((modules, mut inside)) = FORKING.take().map(ManuallyDrop::into_inner) {
        inside.forget_runner();
        // The threads that were opening these are gone.
        inside.busy.clear();
        modules.in_child();
        inside.relays.clear();
        // Openers must be answered whether or not the child makes another call.
        if inside.names.after_fork() {
            _ = inside.start_runner();
        }
    }
}

/// Closes the streams, as the kernel would, so that their output is not lost.
extern "C" fn at_exit() {
    if is_inside() || !has_streams() {
        return;
    }
    // Any `FILE` may hold output for a stream. `fflush` would wait for a thread that is reading one.
    if serve_quietly(|inside| Ok(i32::from(!inside.files.is_empty()))) == 1 {
        // SAFETY: it takes no argument, and leaves every `FILE` usable.
        unsafe { fcloseall() };
    }
    serve_quietly(|inside| {
        if !inside.files.is_empty() || !inside.draining.is_empty() {
            inside.start_runner()?;
        }
        while let Some(&fd) = inside.files.keys().next() {
            inside.close(fd)?;
        }
        inside.leave_names();
        inside.finish_draining();
        inside.stop_runner();
        inside.names.set_mailbox(false);
        Ok(0)
    });
}
