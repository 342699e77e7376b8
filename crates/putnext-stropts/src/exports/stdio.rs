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
use crate::world::{is_ours, serves};

/// Where `fileno` finds its answer, which is part of glibc's ABI.
const FILENO_AT: usize = 112;
/// The pointer to a file's wide buffers. `fopencookie` leaves it wild, and `freopen` follows it.
const WIDE_DATA_AT: usize = 160;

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
        unsafe { reopen(path, mode, file) }
    }
}

/// # Safety
///
/// As for `freopen`.
unsafe fn reopen(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE {
    // SAFETY: the caller vouches for them all, and the other paths end in a NUL.
    unsafe {
        let flags = flags_of(CStr::from_ptr(mode));
        if path.is_null() {
            // glibc would open the descriptor anew, which does not lead to its stream.
            if !needs_library(number_of(file), flags) {
                return real::freopen(path, mode, file);
            }
            libc::fflush(file);
            libc::clearerr(file);
            return file;
        }
        let_go(file);
        let Some(fd) = flags.and_then(|flags| descriptors::open_stream(path, flags)) else {
            return real::freopen(path, mode, file);
        };
        if fd < 0 {
            // A failure closes the file too.
            let errno = real::errno();
            real::freopen(c"".as_ptr(), mode, file);
            real::set_errno(errno);
            return ptr::null_mut();
        }
        // The stream must not have the file's own number, as it would if that had been closed.
        let copy = descriptors::control(fd, libc::F_DUPFD_CLOEXEC, fd as usize + 1);
        descriptors::close_any(fd);
        let file = real::freopen(c"/dev/null".as_ptr(), mode, file);
        let moved = (!file.is_null()).then(|| {
            let (own, flags) = (number_of(file), flags.unwrap_or(0) & libc::O_CLOEXEC);
            descriptors::replace(copy, own, || real::dup3(copy, own, flags))
        });
        descriptors::close_any(copy);
        moved
            .filter(|&fd| fd >= 0)
            .map_or(ptr::null_mut(), |_| file)
    }
}

/// `fileno`, which leaves `errno` alone.
///
/// # Safety
///
/// `file` is open.
unsafe fn number_of(file: *mut FILE) -> c_int {
    let errno = real::errno();
    // SAFETY: the caller vouches for the file.
    let fd = unsafe { libc::fileno(file) };
    real::set_errno(errno);
    fd
}

/// Whether the kernel's own reads and writes would not do for a `FILE` with these flags.
fn needs_library(fd: c_int, flags: Option<c_int>) -> bool {
    match (table::get(fd), flags.map(|flags| flags & O_ACCMODE)) {
        (Some(end), Some(access)) => {
            (access != O_WRONLY && !end.is_usual(Side::Read))
                || (access != O_RDONLY && !end.is_usual(Side::Write))
        }
        _ => serves(fd),
    }
}

/// # Safety
///
/// `file` is open.
unsafe fn let_go(file: *mut FILE) -> c_int {
    // SAFETY: the caller vouches for the file.
    let fd = unsafe { number_of(file) };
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
    if !needs_library(fd, flags_of(unsafe { CStr::from_ptr(mode) })) {
        // SAFETY: as above.
        return unsafe { real::fdopen(fd, mode) };
    }
    // SAFETY: as above. A file that glibc has just made has its fields at those places.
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
            file.byte_add(WIDE_DATA_AT).cast::<usize>().write(0);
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
