//! The C library's own versions of the functions that this library replaces.

use std::ffi::{c_char, c_int, c_uint, c_ulong, c_void};
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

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
                    Failure::VALUE
                }
            }
        })*
    };
    (@type ($($ty:ty),*) => $output:ty) => { unsafe extern "C-unwind" fn($($ty),*) -> $output };
    (@type ($($ty:ty),*) $last:ty => $output:ty) => { unsafe extern "C-unwind" fn($($ty),*, ...) -> $output };
}

real! {
    fn openat(dir: c_int, path: *const c_char, flags: c_int; mode: c_int) -> c_int;
    fn close(fd: c_int) -> c_int;
    fn fclose(file: *mut FILE) -> c_int;
    fn fopen(path: *const c_char, mode: *const c_char) -> *mut FILE;
    fn fdopen(fd: c_int, mode: *const c_char) -> *mut FILE;
    fn freopen(path: *const c_char, mode: *const c_char, file: *mut FILE) -> *mut FILE;
    fn closefrom(first: c_int) -> ();
    fn fstatat(dir: c_int, path: *const c_char, to: *mut libc::stat, flags: c_int) -> c_int;
    fn access(path: *const c_char, mode: c_int) -> c_int;
    fn faccessat(dir: c_int, path: *const c_char, mode: c_int, flags: c_int) -> c_int;
    fn tcflow(fd: c_int, action: c_int) -> c_int;
    fn tcsendbreak(fd: c_int, duration: c_int) -> c_int;
    fn pselect(count: c_int, read: *mut fd_set, write: *mut fd_set, except: *mut fd_set, limit: *const timespec, mask: *const sigset_t) -> c_int;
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

// Cancelling a thread unwinds through these.
unsafe extern "C-unwind" {
    safe fn pthread_testcancel();
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
    fn pthread_setcanceltype(kind: c_int, old: *mut c_int) -> c_int;
}

/// What a function gives if the C library lacks it.
trait Failure {
    const VALUE: Self;
}

macro_rules! failures {
    ($($ty:ty = $value:expr),*) => { $(impl Failure for $ty { const VALUE: Self = $value; })* };
}

failures!(c_int = -1, isize = -1, off_t = -1, *mut FILE = std::ptr::null_mut(), () = ());

/// For rustix's calls, which are raw, and so neither ours nor points of cancellation.
pub(crate) trait Raw<T> {
    fn raw(self) -> Result<T>;
}

impl<T> Raw<T> for rustix::io::Result<T> {
    fn raw(self) -> Result<T> {
        self.map_err(rustix::io::Errno::raw_os_error)
    }
}

/// `fd` is not negative.
pub(crate) fn borrow<'call>(fd: c_int) -> BorrowedFd<'call> {
    // SAFETY: it is only passed to the kernel, which refuses one that the program has closed.
    unsafe { BorrowedFd::borrow_raw(fd) }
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

pub(crate) fn status(fd: c_int) -> Result<libc::stat> {
    status_at(fd, c"".as_ptr(), libc::AT_EMPTY_PATH)
}

pub(crate) fn status_at(dir: c_int, path: *const c_char, flags: c_int) -> Result<libc::stat> {
    let mut status = std::mem::MaybeUninit::uninit();
    // SAFETY: the kernel checks the path, and fills in the status if it succeeds.
    unsafe {
        checked(fstatat(dir, path, status.as_mut_ptr(), flags))?;
        Ok(status.assume_init())
    }
}

pub(crate) fn close_range(first: c_uint, last: c_uint, flags: c_int) -> Result<()> {
    // SAFETY: it takes no pointer, and the program has asked for it.
    checked(unsafe { libc::syscall(libc::SYS_close_range, first, last, flags) }).map(drop)
}

pub(crate) fn timespec_of(time: Duration) -> timespec {
    timespec {
        tv_sec: time.as_secs().min(i32::MAX as u64) as _,
        tv_nsec: time.subsec_nanos().into(),
    }
}

/// Polls without waiting, and says whether anything is ready.
pub(crate) fn look(fds: &mut [pollfd]) -> bool {
    loop {
        match wait_for(fds, Some(Duration::ZERO), None) {
            Err(libc::EINTR) => {}
            outcome => return outcome.is_ok_and(|ready| ready > 0),
        }
    }
}

/// Waits as `ppoll` does, but is no point of cancellation.
pub(crate) fn wait_for(
    fds: &mut [pollfd],
    limit: Option<Duration>,
    mask: Option<&sigset_t>,
) -> Result<usize> {
    const KERNEL_MASK_SIZE: usize = 8;
    let (at, len, mut limit) = (fds.as_mut_ptr(), fds.len(), limit.map(timespec_of));
    let limit = limit
        .as_mut()
        .map_or(std::ptr::null_mut(), std::ptr::from_mut);
    let mask = mask.map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: each pointer is null or to a live value of the type that the call takes.
    let ready = unsafe { libc::syscall(libc::SYS_ppoll, at, len, limit, mask, KERNEL_MASK_SIZE) };
    checked(ready).map(|ready| ready as usize)
}

/// [`wait_for`], as a point of cancellation.
pub(crate) fn sleep_for(
    fds: &mut [pollfd],
    limit: Option<Duration>,
    mask: Option<&sigset_t>,
) -> Result<c_int> {
    let limit = limit.map(timespec_of);
    let limit = limit.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
    let mask = mask.map_or(std::ptr::null(), std::ptr::from_ref);
    // SAFETY: each pointer is null or to a live value of the type that the call takes.
    checked(unsafe { ppoll(fds.as_mut_ptr(), fds.len() as _, limit, mask) })
}

/// Sleeps while `word` holds `value`, as a point of cancellation. That may strike at any
/// instruction here, so this has nothing to drop and is kept apart from its callers.
#[inline(never)]
pub(crate) fn sleep_while(word: &AtomicU32, value: u32) -> Result<()> {
    const AT_ONCE: c_int = 1;
    let (at, wait, mut old) = (
        word.as_ptr(),
        libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG,
        0,
    );
    // SAFETY: the word is live, and the null is for no time limit.
    let result = unsafe {
        pthread_setcanceltype(AT_ONCE, &raw mut old);
        let result = libc::syscall(libc::SYS_futex, at, wait, value, 0usize);
        pthread_setcanceltype(old, &raw mut old);
        result
    };
    checked(result).map(drop)
}

pub(crate) fn test_cancel() {
    pthread_testcancel();
}

/// Sets whether this thread is safe from being cancelled, and says whether it was.
pub(crate) fn set_uncancellable(is_safe: bool) -> bool {
    let mut old = 0;
    // SAFETY: the state is one of the two, and there is room for the old one.
    unsafe { pthread_setcancelstate(is_safe.into(), &raw mut old) };
    old != 0
}
