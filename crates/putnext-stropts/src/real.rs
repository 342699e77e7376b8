//! The C library's own versions of the functions that this library replaces.

use std::ffi::{c_char, c_int, c_ulong, c_void};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use libc::{FILE, fd_set, iovec, nfds_t, off_t, pollfd, sigset_t, timespec, timeval};

use crate::Result;

macro_rules! real {
    ($(fn $name:ident($($arg:ident: $ty:ty),* $(; $last:ident: $last_ty:ty)?) -> $output:ty;)*) => {
        mod slots {
            $(#[allow(non_upper_case_globals)]
            pub(super) static $name: super::Slot = super::Slot::new(concat!(stringify!($name), "\0"));)*
        }

        /// Finds them all now, since `dlsym` must not be called from a signal handler.
        pub(crate) fn resolve() {
            $(slots::$name.address();)*
        }

        $(/// # Safety
        ///
        /// As for the C function.
        pub(crate) unsafe fn $name($($arg: $ty),* $(, $last: $last_ty)?) -> $output {
            type Function = real!(@type ($($ty),*) $($last_ty)? => $output);
            // SAFETY: the symbol is a function of this type, or null.
            match unsafe { std::mem::transmute::<*mut c_void, Option<Function>>(slots::$name.address()) } {
                // SAFETY: the caller vouches for the arguments.
                Some(function) => unsafe { function($($arg),* $(, $last)?) },
                None => {
                    set_errno(libc::ENOSYS);
                    -1
                }
            }
        })*
    };
    (@type ($($ty:ty),*) => $output:ty) => { unsafe extern "C" fn($($ty),*) -> $output };
    (@type ($($ty:ty),*) $last:ty => $output:ty) => { unsafe extern "C" fn($($ty),*, ...) -> $output };
}

real! {
    fn openat(dir: c_int, path: *const c_char, flags: c_int; mode: c_int) -> c_int;
    fn close(fd: c_int) -> c_int;
    fn fclose(file: *mut FILE) -> c_int;
    fn dup2(old: c_int, new: c_int) -> c_int;
    fn dup3(old: c_int, new: c_int, flags: c_int) -> c_int;
    fn fcntl(fd: c_int, command: c_int; arg: usize) -> c_int;
    fn ioctl(fd: c_int, command: c_ulong; arg: usize) -> c_int;
    fn read(fd: c_int, buf: *mut c_void, len: usize) -> isize;
    fn write(fd: c_int, buf: *const c_void, len: usize) -> isize;
    fn readv(fd: c_int, parts: *const iovec, count: c_int) -> isize;
    fn writev(fd: c_int, parts: *const iovec, count: c_int) -> isize;
    fn lseek(fd: c_int, offset: off_t, whence: c_int) -> off_t;
    fn pread(fd: c_int, buf: *mut c_void, len: usize, offset: off_t) -> isize;
    fn pwrite(fd: c_int, buf: *const c_void, len: usize, offset: off_t) -> isize;
    fn shutdown(fd: c_int, how: c_int) -> c_int;
    fn isatty(fd: c_int) -> c_int;
    fn tcgetattr(fd: c_int, to: *mut libc::termios) -> c_int;
    fn tcsetattr(fd: c_int, when: c_int, from: *const libc::termios) -> c_int;
    fn tcdrain(fd: c_int) -> c_int;
    fn tcflush(fd: c_int, which: c_int) -> c_int;
    fn poll(fds: *mut pollfd, count: nfds_t, millis: c_int) -> c_int;
    fn ppoll(fds: *mut pollfd, count: nfds_t, limit: *const timespec, mask: *const sigset_t) -> c_int;
    fn select(count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, limit: *mut timeval) -> c_int;
}

struct Slot(&'static str, AtomicPtr<c_void>);

impl Slot {
    const fn new(name: &'static str) -> Self {
        Self(name, AtomicPtr::new(std::ptr::null_mut()))
    }

    fn address(&self) -> *mut c_void {
        // Threads that race here store the same value.
        if self.1.load(Relaxed).is_null() {
            // SAFETY: the name ends in a NUL.
            let found = unsafe { libc::dlsym(libc::RTLD_NEXT, self.0.as_ptr().cast()) };
            self.1.store(found, Relaxed);
        }
        self.1.load(Relaxed)
    }
}

pub(crate) fn errno() -> c_int {
    std::io::Error::last_os_error().raw_os_error().unwrap_or(0)
}

pub(crate) fn set_errno(errno: c_int) {
    // SAFETY: this thread's errno is always there to be written.
    unsafe { *libc::__errno_location() = errno }
}

/// A system call's result, with its errno.
pub(crate) fn checked<T: PartialOrd + Default>(result: T) -> Result<T> {
    if result < T::default() {
        Err(errno())
    } else {
        Ok(result)
    }
}

/// `fcntl`, for the commands whose argument is a number.
pub(crate) fn control(fd: c_int, command: c_int, arg: c_int) -> Result<c_int> {
    // SAFETY: no pointer is involved.
    checked(unsafe { fcntl(fd, command, arg as usize) })
}

/// Waits as `ppoll` does, but is no point of cancellation.
pub(crate) fn wait_for(
    fds: &mut [pollfd],
    limit: Option<std::time::Duration>,
    mask: Option<&sigset_t>,
) -> Result<usize> {
    const KERNEL_MASK_SIZE: usize = 8;
    let mut limit = limit.map(|limit| timespec {
        tv_sec: limit.as_secs().min(i32::MAX as u64) as _,
        tv_nsec: limit.subsec_nanos().into(),
    });
    let (at, len) = (fds.as_mut_ptr(), fds.len());
    let limit = limit
        .as_mut()
        .map_or(std::ptr::null_mut(), std::ptr::from_mut);
    let mask = mask.map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: each pointer is null or to a live value of the type that the call takes.
    let ready = unsafe { libc::syscall(libc::SYS_ppoll, at, len, limit, mask, KERNEL_MASK_SIZE) };
    checked(ready).map(|ready| ready as usize)
}
