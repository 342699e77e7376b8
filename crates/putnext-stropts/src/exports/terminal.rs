//! The terminal functions, which in the C library do not go through `ioctl`.

use std::ffi::c_int;
use std::ptr;

use libc::{EINVAL, ENOTTY, termios};

use super::export;
use crate::system::{memory, real};
use crate::world::{serve, serves};

export! {
    fn tcgetattr(fd: c_int, to: *mut termios) -> c_int {
        // SAFETY: the program vouches for its pointer.
        or_stream(fd, || unsafe { real::tcgetattr(fd, to) }, || {
            serve(|inside| {
                // The kernel's form is the start of the C library's.
                memory::store_all(to as usize, &[0u8; size_of::<termios>()])?;
                inside.ioctl(fd, libc::TCGETS as _, to as usize).map_err(not_a_terminal)
            })
        })
    }

    fn tcsetattr(fd: c_int, when: c_int, from: *const termios) -> c_int {
        let commands = [libc::TCSETS, libc::TCSETSW, libc::TCSETSF];
        // SAFETY: the program vouches for its pointer.
        or_stream(fd, || unsafe { real::tcsetattr(fd, when, from) }, || {
            serve(|inside| {
                let command = *commands.get(when as usize).ok_or(EINVAL)?;
                inside.ioctl(fd, command as _, from as usize)
            })
        })
    }

    fn tcdrain(fd: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        or_stream(fd, || unsafe { real::tcdrain(fd) }, || {
            serve(|inside| inside.ioctl(fd, libc::TCSBRK as _, 1).map_err(not_a_terminal))
        })
    }

    fn tcflush(fd: c_int, which: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        or_stream(fd, || unsafe { real::tcflush(fd, which) }, || {
            serve(|inside| inside.ioctl(fd, libc::TCFLSH as _, which as usize))
        })
    }

    fn tcflow(fd: c_int, action: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        or_stream(fd, || unsafe { real::tcflow(fd, action) }, || {
            serve(|inside| inside.ioctl(fd, libc::TCXONC as _, action as usize))
        })
    }

    fn tcsendbreak(fd: c_int, duration: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        or_stream(fd, || unsafe { real::tcsendbreak(fd, duration) }, || {
            serve(|inside| inside.ioctl(fd, libc::TCSBRK as _, 0).map_err(not_a_terminal))
        })
    }

    fn isatty(fd: c_int) -> c_int {
        // SAFETY: it takes no pointer.
        or_stream(fd, || unsafe { real::isatty(fd) }, || {
            let answer = serve(|inside| {
                if inside.file(fd, ENOTTY)?.head().is_terminal() {
                    return Ok(0);
                }
                let mut modes = [0u8; size_of::<termios>()];
                let to = ptr::from_mut(&mut modes).expose_provenance();
                inside.ioctl(fd, libc::TCGETS as _, to).map_err(not_a_terminal)
            });
            c_int::from(answer >= 0)
        })
    }
}

fn or_stream(fd: c_int, usual: impl FnOnce() -> c_int, ours: impl FnOnce() -> c_int) -> c_int {
    if serves(fd) { ours() } else { usual() }
}

fn not_a_terminal(errno: c_int) -> c_int {
    if errno == EINVAL { ENOTTY } else { errno }
}
