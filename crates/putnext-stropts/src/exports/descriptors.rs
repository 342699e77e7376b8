//! Opening, duplicating and closing.

use std::ffi::{c_char, c_int};
use std::future::poll_fn;

use libc::{AT_FDCWD, EBADF, F_DUPFD, F_DUPFD_CLOEXEC, F_GETFL, F_SETFL};

use super::{export, serve};
use crate::descriptor::{Use, has_use};
use crate::open::{DIRECTORY, locate};
use crate::real;
use crate::wait::Patience;
use crate::world::{is_inside, serves};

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

    fn pipe(fds: usize) -> c_int {
        serve(|inside| inside.pipe(fds))
    }

    fn close(fd: c_int) -> c_int {
        match serves(fd) {
            true => serve(|inside| inside.close(fd)),
            false if has_use(fd, Use::Private) => refuse(EBADF),
            // SAFETY: the program has asked for it.
            false => unsafe { real::close(fd) },
        }
    }

    // Otherwise the number would still count as a stream when it was next given out.
    fn fclose(file: *mut libc::FILE) -> c_int {
        let errno = real::errno();
        // SAFETY: the program vouches for the file.
        let fd = unsafe { libc::fileno(file) };
        real::set_errno(errno);
        if serves(fd) {
            serve(|inside| inside.duplicated(-1, fd));
        }
        // SAFETY: as above.
        unsafe { real::fclose(file) }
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
        // SAFETY: the kernel checks the program's pointer.
        let result = unsafe { libc::fstatat(fd, c"".as_ptr(), to, libc::AT_EMPTY_PATH) };
        if result != 0 || !serves(fd) {
            return result;
        }
        serve(|inside| {
            let stream = &inside.files.get(&fd).ok_or(EBADF)?.stream;
            let is_pipe = stream.is_fifo || (stream.number.is_none() && stream.port.is_none());
            // SAFETY: the kernel has just filled it in.
            Ok(describe(unsafe { &mut *to }, stream.number.unwrap_or_default(), is_pipe))
        })
    }

    fn stat | stat64(path: *const c_char, to: *mut libc::stat) -> c_int {
        // SAFETY: the kernel checks the program's pointers.
        let stat = |path| unsafe { libc::fstatat(AT_FDCWD, path, to, 0) };
        or_device(path, || stat(path), |_, device| {
            let (driver, minor) = locate(device)?;
            real::checked(stat(c"/dev/null".as_ptr()))?;
            // SAFETY: the kernel has just filled it in.
            Ok(describe(unsafe { &mut *to }, (driver.major(), minor.unwrap_or(0)), false))
        })
    }
}

fn open_in(dir: c_int, path: *const c_char, flags: c_int, mode: c_int) -> c_int {
    // SAFETY: the kernel checks the program's pointer.
    let usual = || unsafe { real::openat(dir, path, flags, mode) };
    crate::attach::open(dir, path, flags)
        .unwrap_or_else(|| or_device(path, usual, |inside, device| inside.open(device, flags)))
}

/// Makes the usual call, and ours if that finds no file and the path is one of our devices. So other
/// paths cost nothing, and the kernel has checked the pointer before it is read here.
fn or_device(
    path: *const c_char,
    usual: impl FnOnce() -> c_int,
    ours: impl FnOnce(&mut crate::world::Inside, &[u8]) -> crate::Result<c_int>,
) -> c_int {
    let errno = real::errno();
    let result = usual();
    if result >= 0 || real::errno() != libc::ENOENT || is_inside() {
        return result;
    }
    // SAFETY: the kernel has just read it to its NUL.
    let path = unsafe { std::ffi::CStr::from_ptr(path) };
    path.to_bytes()
        .strip_prefix(DIRECTORY)
        .map_or(result, |device| {
            real::set_errno(errno);
            serve(|inside| ours(inside, device))
        })
}

fn control(fd: c_int, command: c_int, arg: usize) -> c_int {
    // SAFETY: the kernel checks the program's argument.
    let usual = || unsafe { real::fcntl(fd, command, arg) };
    if !serves(fd) {
        return usual();
    }
    serve(|inside| match command {
        F_DUPFD | F_DUPFD_CLOEXEC => inside.duplicated(fd, real::checked(usual())?),
        F_GETFL => Ok(inside.files.get(&fd).ok_or(EBADF)?.flags()),
        F_SETFL => {
            inside.files.get(&fd).ok_or(EBADF)?.set_flags(arg as c_int);
            Ok(0)
        }
        _ => real::checked(usual()),
    })
}

fn replace(old: c_int, new: c_int, usual: impl FnOnce() -> c_int) -> c_int {
    if has_use(new, Use::Private) {
        refuse(libc::EBUSY)
    } else if serves(old) || serves(new) {
        serve(|inside| inside.duplicated(old, real::checked(usual())?))
    } else {
        usual()
    }
}

fn describe(stat: &mut libc::stat, (major, minor): crate::file::Number, is_pipe: bool) -> c_int {
    stat.st_rdev = libc::makedev(major, minor);
    if is_pipe {
        stat.st_mode = stat.st_mode & !libc::S_IFMT | libc::S_IFIFO;
    }
    0
}

fn refuse(errno: c_int) -> c_int {
    real::set_errno(errno);
    -1
}
