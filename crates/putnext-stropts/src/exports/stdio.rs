//! stdio, whose own reads and writes go straight to the kernel.
//!
//! That suits a pipe in its usual direction. On any other stream, a `FILE` is given our functions.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr;

use libc::{FILE, O_ACCMODE, O_APPEND, O_CREAT, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY};
use putnext::Side;

use super::{descriptors, export, io};
use crate::pipe::table;
use crate::system::real;
use crate::world::{flush_stdio_at_exit, is_ours, serves};

/// Where `fileno` finds its answer, which is part of glibc's ABI.
const FILENO_AT: usize = 112;

#[repr(C)]
struct Functions {
    read: extern "C-unwind" fn(usize, *mut c_void, usize) -> isize,
    write: extern "C-unwind" fn(usize, *mut c_void, usize) -> isize,
    seek: extern "C" fn(usize, *mut i64, c_int) -> c_int,
    close: extern "C-unwind" fn(usize) -> c_int,
}

unsafe extern "C" {
    fn fopencookie(cookie: usize, mode: *const c_char, functions: Functions) -> *mut FILE;
    fn __fpending(file: *mut FILE) -> usize;
}

export! {
    fn fopen | fopen64(path: *const c_char, mode: *const c_char) -> *mut FILE {
        // SAFETY: the program vouches for the mode.
        let opened = flags_of(unsafe { CStr::from_ptr(mode) }).and_then(|flags| descriptors::open_stream(path, flags));
        match opened {
            // SAFETY: the program vouches for both.
            None => unsafe { real::fopen(path, mode) },
            Some(..0) => ptr::null_mut(),
            // SAFETY: as above.
            Some(fd) => unsafe { wrap(fd, mode) },
        }
    }

    fn fdopen(fd: c_int, mode: *const c_char) -> *mut FILE {
        // SAFETY: the program vouches for the mode.
        unsafe { wrap(fd, mode) }
    }

    // These two close the descriptor unseen, so that its number would still count as a stream.
    fn fclose(file: *mut FILE) -> c_int {
        // SAFETY: the program vouches for the file.
        unsafe { let_go(file) | real::fclose(file) }
    }

    fn freopen | freopen64(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE {
        // SAFETY: the program vouches for them all.
        unsafe {
            if !path.is_null() {
                let_go(file);
            }
            real::freopen(path, mode, file)
        }
    }
}

/// # Safety
///
/// `file` is open.
unsafe fn let_go(file: *mut FILE) -> c_int {
    let errno = real::errno();
    // SAFETY: the caller vouches for the file.
    let fd = unsafe { libc::fileno(file) };
    real::set_errno(errno);
    if !is_ours(fd) {
        return 0;
    }
    // SAFETY: as above.
    let flushed = unsafe { (__fpending(file) > 0).then(|| libc::fflush(file)) };
    descriptors::forget(fd);
    flushed.unwrap_or(0)
}

/// # Safety
///
/// `mode` is a C string.
unsafe fn wrap(fd: c_int, mode: *const c_char) -> *mut FILE {
    // SAFETY: the caller vouches for it.
    let access = flags_of(unsafe { CStr::from_ptr(mode) }).map(|flags| flags & O_ACCMODE);
    let needs_library = match (table::get(fd), access) {
        (Some(end), Some(access)) => {
            (access != O_WRONLY && !end.is_usual(Side::Read))
                || (access != O_RDONLY && !end.is_usual(Side::Write))
        }
        _ => serves(fd),
    };
    if !needs_library {
        // SAFETY: as above.
        return unsafe { real::fdopen(fd, mode) };
    }
    flush_stdio_at_exit();
    // SAFETY: as above. A file that glibc has just made has its descriptor at that place.
    unsafe {
        let file = fopencookie(
            fd as usize,
            mode,
            Functions {
                read,
                write,
                seek,
                close,
            },
        );
        if !file.is_null() {
            file.byte_add(FILENO_AT).cast::<c_int>().write(fd);
        }
        file
    }
}

extern "C-unwind" fn read(fd: usize, buf: *mut c_void, len: usize) -> isize {
    io::read_into(fd as c_int, buf, len)
}

/// stdio takes any short count for an error.
extern "C-unwind" fn write(fd: usize, buf: *mut c_void, len: usize) -> isize {
    let mut sent = 0;
    while sent < len
        && let count @ 1.. = io::write_from(fd as c_int, buf.wrapping_byte_add(sent), len - sent)
    {
        sent += count as usize;
    }
    sent as isize
}

extern "C" fn seek(_: usize, _: *mut i64, _: c_int) -> c_int {
    real::set_errno(libc::ESPIPE);
    -1
}

extern "C-unwind" fn close(fd: usize) -> c_int {
    descriptors::close_any(fd as c_int)
}

fn flags_of(mode: &CStr) -> Option<c_int> {
    let (first, rest) = mode.to_bytes().split_first()?;
    let flags = match first {
        b'r' => O_RDONLY,
        b'w' => O_WRONLY | O_CREAT | O_TRUNC,
        b'a' => O_WRONLY | O_CREAT | O_APPEND,
        _ => return None,
    };
    let letters = rest.iter().take_while(|&&letter| letter != b',');
    Some(letters.fold(flags, |flags, letter| match letter {
        b'+' => flags & !O_ACCMODE | O_RDWR,
        b'e' => flags | libc::O_CLOEXEC,
        b'x' => flags | libc::O_EXCL,
        _ => flags,
    }))
}
