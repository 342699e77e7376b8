//! Opening, duplicating and closing.

use std::ffi::{c_char, c_int, c_uint};
use std::future::poll_fn;

use libc::{AT_FDCWD, EBADF, F_DUPFD, F_DUPFD_CLOEXEC, F_GETFL, F_SETFD, F_SETFL};

use super::{export, refuse};
use crate::pipe::table;
use crate::system::descriptor::{Use, has_use, with_use};
use crate::system::sleep::Patience;
use crate::system::{memory, process, real};
use crate::world::{
    DIRECTORY, Inside, has_streams, is_inside, is_ours, is_pipe, locate, open_attached, serve,
    serve_for, serve_quietly, serves,
};

export! {
    fn open | open64(path: *const c_char, flags: c_int, mode: c_int) -> c_int {
        open_in(AT_FDCWD, path, flags, mode)
    }

    fn __open_2 | __open64_2(path: *const c_char, flags: c_int) -> c_int {
        open_in(AT_FDCWD, path, flags, 0)
    }

    fn openat | openat64(dir: c_int, path: *const c_char, flags: c_int, mode: c_int) -> c_int {
        open_in(dir, path, flags, mode)
    }

    fn __openat_2 | __openat64_2(dir: c_int, path: *const c_char, flags: c_int) -> c_int {
        open_in(dir, path, flags, 0)
    }

    fn creat | creat64(path: *const c_char, mode: c_int) -> c_int {
        open_in(AT_FDCWD, path, libc::O_WRONLY | libc::O_CREAT | libc::O_TRUNC, mode)
    }

    fn pipe(fds: usize) -> c_int {
        if is_inside() || (has_streams() && process::is_borrowed()) {
            // SAFETY: the kernel checks the program's pointer.
            return unsafe { libc::pipe2(fds as *mut c_int, 0) };
        }
        serve_quietly(|inside| inside.pipe(fds))
    }

    fn close(fd: c_int) -> c_int {
        close_any(fd)
    }

    fn close_range(first: c_uint, last: c_uint, flags: c_int) -> c_int {
        close_between(first, last, flags).map_or_else(refuse, |()| 0)
    }

    fn closefrom(first: c_int) -> () {
        let first = first.max(0);
        if close_between(first as c_uint, c_uint::MAX, 0).is_err() {
            // The kernel is too old for ranges.
            let last = with_use(0, c_uint::MAX, Use::Private).last().unwrap_or(-1);
            (first..=last).for_each(|fd| _ = close_any(fd));
            // SAFETY: the program has asked for it.
            unsafe { real::closefrom(first.max(last + 1)) };
        }
    }

    fn dup(fd: c_int) -> c_int {
        control(fd, F_DUPFD, 0)
    }

    fn dup2(old: c_int, new: c_int) -> c_int {
        // SAFETY: the program has asked for it.
        replace(old, new, || unsafe { real::dup2(old, new) })
    }

    fn dup3(old: c_int, new: c_int, flags: c_int) -> c_int {
        // SAFETY: the program has asked for it.
        replace(old, new, || unsafe { real::dup3(old, new, flags) })
    }

    fn fcntl | fcntl64(fd: c_int, command: c_int, arg: usize) -> c_int {
        control(fd, command, arg)
    }

    fn shutdown(fd: c_int, how: c_int) -> c_int {
        if !serves(fd) {
            // SAFETY: it takes no pointer.
            return unsafe { real::shutdown(fd, how) };
        }
        serve(|inside| {
            let file = inside.file(fd, EBADF)?;
            let port = file.stream.port.as_ref().ok_or(libc::ENOTSOCK)?;
            if how == libc::SHUT_WR || how == libc::SHUT_RDWR {
                let ended = poll_fn(|cx| file.head().head().poll_shutdown(cx));
                inside.complete(Patience::UntilSignal, ended)?;
            }
            // SAFETY: it takes no pointer.
            real::checked(unsafe { real::shutdown(port.fd(), how) })
        })
    }

    fn fstat | fstat64(fd: c_int, to: *mut libc::stat) -> c_int {
        if fd < 0 {
            return refuse(EBADF);
        }
        status(fd, c"".as_ptr(), to, libc::AT_EMPTY_PATH)
    }

    fn stat | stat64(path: *const c_char, to: *mut libc::stat) -> c_int {
        status(AT_FDCWD, path, to, 0)
    }

    fn lstat | lstat64(path: *const c_char, to: *mut libc::stat) -> c_int {
        status(AT_FDCWD, path, to, libc::AT_SYMLINK_NOFOLLOW)
    }

    fn fstatat | fstatat64(dir: c_int, path: *const c_char, to: *mut libc::stat, flags: c_int) -> c_int {
        status(dir, path, to, flags)
    }

    fn access(path: *const c_char, mode: c_int) -> c_int {
        // SAFETY: the kernel checks the program's pointer.
        or_device(path, || unsafe { real::access(path, mode) }, |_, device| may_use(device, mode))
    }

    fn faccessat(dir: c_int, path: *const c_char, mode: c_int, flags: c_int) -> c_int {
        // SAFETY: the kernel checks the program's pointer.
        or_device(path, || unsafe { real::faccessat(dir, path, mode, flags) }, |_, device| may_use(device, mode))
    }
}

pub(super) fn close_any(fd: c_int) -> c_int {
    match is_ours(fd) {
        true if !process::is_borrowed() => serve_for(fd, |inside| inside.close(fd)),
        false if has_use(fd, Use::Private) => refuse(EBADF),
        // SAFETY: the program has asked for it.
        _ => unsafe { real::close(fd) },
    }
}

/// Ends `fd`'s part in its stream, and leaves it to be closed.
pub(super) fn forget(fd: c_int) {
    if !process::is_borrowed() {
        serve_for(fd, |inside| inside.duplicated(-1, fd));
    }
}

/// Opens a device or an attached stream, if `path` is one.
pub(super) fn open_stream(path: *const c_char, flags: c_int) -> Option<c_int> {
    open_attached(AT_FDCWD, path, flags).or_else(|| {
        let errno = real::errno();
        let is_missing = real::status_at(AT_FDCWD, path, 0).err() == Some(libc::ENOENT);
        real::set_errno(errno);
        let device = is_missing.then(|| device_in(path))??;
        Some(serve(|inside| inside.open(device, flags)))
    })
}

/// The library's own descriptors are left open.
fn close_between(mut first: c_uint, last: c_uint, flags: c_int) -> crate::Result<()> {
    if first > last {
        return Err(libc::EINVAL);
    }
    for fd in with_use(first, last, Use::Stream).chain(with_use(first, last, Use::Pipe)) {
        match flags as c_uint & libc::CLOSE_RANGE_CLOEXEC {
            0 if is_ours(fd) => forget(fd),
            0 => {}
            _ => _ = control(fd, F_SETFD, libc::FD_CLOEXEC as usize),
        }
    }
    for private in with_use(first, last, Use::Private).map(|fd| fd as c_uint) {
        if private > first {
            real::close_range(first, private - 1, flags)?;
        }
        first = private + 1;
    }
    if first <= last {
        real::close_range(first, last, flags)
    } else {
        Ok(())
    }
}

fn status(dir: c_int, path: *const c_char, to: *mut libc::stat, flags: c_int) -> c_int {
    // SAFETY: the kernel checks the program's pointers.
    let stat = |dir, path| unsafe { real::fstatat(dir, path, to, flags) };
    // SAFETY: it is called only once the kernel has filled the status in.
    let describe = |(major, minor)| unsafe { (*to).st_rdev = libc::makedev(major, minor) };
    let result = or_device(
        path,
        || stat(dir, path),
        |_, device| {
            let (driver, minor) = locate(device)?;
            real::checked(stat(AT_FDCWD, c"/dev/null".as_ptr()))?;
            describe((driver.major(), minor.unwrap_or(0)));
            Ok(0)
        },
    );
    let is_fifo = || {
        is_pipe(dir)
            && table::get(dir).is_some_and(|end| end.is_fifo() && !end.with(dir).is_stale())
    };
    if result != 0 || flags & libc::AT_EMPTY_PATH == 0 || !(serves(dir) || is_fifo()) {
        return result;
    }
    serve_for(dir, |inside| {
        let open = inside.open_on(dir).ok_or(EBADF)?;
        if memory::load::<u8>(path as usize).unwrap_or(0) == 0 {
            describe(inside.number_of(&open).unwrap_or_default());
        }
        Ok(0)
    })
}

fn may_use(device: &[u8], mode: c_int) -> crate::Result<c_int> {
    locate(device).or(Err(libc::ENOENT))?;
    (mode & libc::X_OK == 0).then_some(0).ok_or(libc::EACCES)
}

/// The name of the device in a path that the kernel has found to be readable.
fn device_in<'call>(path: *const c_char) -> Option<&'call [u8]> {
    // SAFETY: the kernel has just read it to its NUL.
    let path = (!path.is_null()).then(|| unsafe { std::ffi::CStr::from_ptr(path) })?;
    path.to_bytes()
        .strip_prefix(DIRECTORY)
        .filter(|_| !is_inside())
}

fn open_in(dir: c_int, path: *const c_char, flags: c_int, mode: c_int) -> c_int {
    // SAFETY: the kernel checks the program's pointer.
    let usual = || unsafe { real::openat(dir, path, flags, mode) };
    open_attached(dir, path, flags)
        .unwrap_or_else(|| or_device(path, usual, |inside, device| inside.open(device, flags)))
}

/// Makes the usual call, and ours if that finds no file and the path is one of our devices. So other
/// paths cost nothing, and the kernel has checked the pointer before it is read here.
fn or_device(
    path: *const c_char,
    usual: impl FnOnce() -> c_int,
    ours: impl FnOnce(&mut Inside, &[u8]) -> crate::Result<c_int>,
) -> c_int {
    let errno = real::errno();
    let result = usual();
    if result >= 0 || real::errno() != libc::ENOENT {
        return result;
    }
    device_in(path).map_or(result, |device| {
        real::set_errno(errno);
        serve(|inside| ours(inside, device))
    })
}

pub(super) fn control(fd: c_int, command: c_int, arg: usize) -> c_int {
    // SAFETY: the kernel checks the program's argument.
    let usual = || unsafe { real::fcntl(fd, command, arg) };
    if ![F_DUPFD, F_DUPFD_CLOEXEC, F_GETFL, F_SETFL, F_SETFD].contains(&command) || !is_ours(fd) {
        return usual();
    }
    if process::is_borrowed() {
        if command == F_DUPFD || (command, arg as c_int) == (F_SETFD, 0) {
            pass_on(fd);
        }
        return usual();
    }
    serve_for(fd, |inside| match (inside.forget_if_stale(fd), command) {
        (true, _) => real::checked(usual()),
        (_, F_GETFL) => inside.flags(fd),
        (_, F_SETFL) => inside.set_flags(fd, arg as c_int),
        (_, F_SETFD) => inside.set_close_on_exec(fd, arg as c_int),
        _ => inside.duplicated(fd, real::checked(usual())?),
    })
}

pub(super) fn replace(old: c_int, new: c_int, usual: impl FnOnce() -> c_int) -> c_int {
    if has_use(new, Use::Private) {
        refuse(libc::EBUSY)
    } else if !is_ours(old) && !is_ours(new) {
        usual()
    } else if process::is_borrowed() {
        pass_on(old);
        usual()
    } else {
        serve_for(new, |inside| {
            inside.duplicated(old, real::checked(usual())?)
        })
    }
}

/// In a child of `vfork`, which must change nothing in memory, lets the next program find a pipe.
fn pass_on(fd: c_int) {
    table::get(fd).inspect(|end| end.set_inherited(true));
}
