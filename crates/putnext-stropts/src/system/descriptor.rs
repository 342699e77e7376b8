//! Which descriptors are streams, and those that the library keeps for itself.

use std::ffi::c_int;
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd, OwnedFd};
use std::sync::atomic::{AtomicI32, AtomicU8, Ordering::Relaxed};

use rustix::fs::{Mode, OFlags};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::real;
use crate::Result;

/// Above those that most programs use, so that theirs are numbered as they expect.
const PRIVATE_FROM: c_int = 512;
/// A process that may open no more than this has ours beyond its limit, so that they cost it nothing.
const SMALL_LIMIT: u64 = 1024;
pub(crate) const LIMIT: usize = 1 << 20;

/// Read with no lock, so that ordinary descriptors cost one load. An entry changes only while its
/// descriptor is being opened or closed, which the program has already ordered against its use.
static USES: [AtomicU8; LIMIT] = [const { AtomicU8::new(0) }; LIMIT];
static HIGHEST: AtomicI32 = AtomicI32::new(-1);

#[derive(Clone, Copy)]
pub(crate) enum Use {
    Ordinary,
    /// It has a stream head.
    Stream,
    /// An end of a pipe that has none.
    Pipe,
    Private,
}

pub(crate) fn has_use(fd: c_int, usage: Use) -> bool {
    (USES.get(fd as usize)).is_some_and(|entry| entry.load(Relaxed) == usage as u8)
}

pub(crate) fn set_use(fd: c_int, usage: Use) -> Result<()> {
    let entry = USES.get(fd as usize).ok_or(libc::EMFILE)?;
    entry.store(usage as u8, Relaxed);
    HIGHEST.fetch_max(fd, Relaxed);
    Ok(())
}

/// The descriptors in a range that have this use.
pub(crate) fn with_use(first: u32, last: u32, usage: Use) -> impl Iterator<Item = c_int> {
    let [first, last] = [first, last].map(|fd| c_int::try_from(fd).unwrap_or(c_int::MAX));
    (first..=last.min(HIGHEST.load(Relaxed))).filter(move |&fd| has_use(fd, usage))
}

/// How many bits of `select`'s sets to look at. Old programs pass `getdtablesize()` with sets that
/// are far smaller, which works because the kernel stops at the end of the process's table.
pub(crate) fn select_reach(count: c_int) -> c_int {
    const USUAL: c_int = libc::FD_SETSIZE as c_int;
    let is_open = |fd| !has_use(fd, Use::Private) && real::control(fd, libc::F_GETFD, 0).is_ok();
    if count <= USUAL || is_open(count - 1) {
        return count;
    }
    let end = table_size().map_or(count, |size| size.min(count));
    let last = (USUAL..end).rfind(|&fd| is_open(fd));
    last.map_or(USUAL, |fd| fd + 1)
}

/// It allocates nothing, since a signal handler may call `select`.
fn table_size() -> Option<c_int> {
    let (flags, mut text) = (OFlags::RDONLY | OFlags::CLOEXEC, [0; 512]);
    let status = rustix::fs::open(c"/proc/self/status", flags, Mode::empty()).ok()?;
    let status = Owned::from(status);
    let len = rustix::io::read(&status, &mut text).ok()?;
    let mut lines = text[..len].split(|&byte| byte == b'\n');
    let size = lines.find_map(|line| line.strip_prefix(b"FDSize:"))?;
    str::from_utf8(size).ok()?.trim().parse().ok()
}

/// A descriptor that is closed when this is dropped.
#[derive(Debug)]
pub(crate) struct Owned(c_int);

impl Owned {
    /// The result of a call that opens one.
    pub(crate) fn new(result: c_int) -> Result<Self> {
        real::checked(result).map(Self)
    }

    /// What stands for a stream. Any call that reaches it, past this library, fails.
    pub(crate) fn placeholder(flags: c_int) -> Result<Self> {
        let flags = libc::O_PATH | flags & libc::O_CLOEXEC;
        // SAFETY: the path ends in a NUL.
        Self::new(unsafe { real::openat(libc::AT_FDCWD, c"/dev/null".as_ptr(), flags, 0) })
    }

    /// A duplicate that the program cannot close.
    pub(crate) fn private_copy(fd: c_int) -> Result<Self> {
        let copy = |least| real::control(fd, libc::F_DUPFD_CLOEXEC, least).map(Self);
        let beyond_limit = || {
            let limit = getrlimit(Resource::Nofile);
            limit.current.filter(|&current| current <= SMALL_LIMIT)?;
            setrlimit(
                Resource::Nofile,
                Rlimit {
                    current: limit.maximum,
                    ..limit
                },
            )
            .ok()?;
            let copy = copy(SMALL_LIMIT as c_int);
            _ = setrlimit(Resource::Nofile, limit);
            copy.ok()
        };
        let copy = beyond_limit().map_or_else(|| copy(PRIVATE_FROM).or_else(|_| copy(0)), Ok)?;
        set_use(copy.0, Use::Private).map(|()| copy)
    }

    /// Moves it out of the program's way.
    pub(crate) fn hide(self) -> Result<Self> {
        Self::private_copy(self.0)
    }

    /// A duplicate for the program, with the `O_CLOEXEC` of `flags`.
    pub(crate) fn lowest_copy(fd: c_int, flags: c_int) -> Result<Self> {
        let command = if flags & libc::O_CLOEXEC == 0 {
            libc::F_DUPFD
        } else {
            libc::F_DUPFD_CLOEXEC
        };
        real::control(fd, command, 0).map(Self)
    }

    /// Opens the pipe that `fd` is open on anew, without waiting for its other end.
    pub(crate) fn reopen(fd: c_int, access: c_int) -> Result<Self> {
        let (path, flags) = (
            format!("/proc/self/fd/{fd}\0"),
            access | libc::O_NONBLOCK | libc::O_CLOEXEC,
        );
        // SAFETY: the path ends in a NUL.
        let new =
            Self::new(unsafe { real::openat(libc::AT_FDCWD, path.as_ptr().cast(), flags, 0) })?;
        if access != libc::O_PATH {
            real::control(new.0, libc::F_SETFL, 0)?;
        }
        Ok(new)
    }

    /// One that [`ring`] makes readable.
    pub(crate) fn event() -> Result<Self> {
        // SAFETY: it takes no pointer.
        Self::new(unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) })?.hide()
    }

    pub(crate) fn fd(&self) -> c_int {
        self.0
    }

    /// Gives it to the program.
    pub(crate) fn release(self) -> c_int {
        std::mem::ManuallyDrop::new(self).0
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        _ = set_use(self.0, Use::Ordinary);
        // SAFETY: the descriptor is ours. The call is raw so that it is no point of cancellation.
        unsafe { rustix::io::close(self.0) };
    }
}

impl From<OwnedFd> for Owned {
    fn from(fd: OwnedFd) -> Self {
        Self(fd.into_raw_fd())
    }
}

impl AsFd for Owned {
    fn as_fd(&self) -> BorrowedFd<'_> {
        real::borrow(self.0)
    }
}

/// Makes an [event](Owned::event) readable. Without one, `fd` is -1.
pub(crate) fn ring(fd: c_int) {
    if fd >= 0 {
        // SAFETY: the buffer has the 8 bytes that are written.
        unsafe { libc::syscall(libc::SYS_write, fd, &1u64, 8usize) };
    }
}

pub(crate) fn silence(fd: c_int) {
    if fd >= 0 {
        _ = rustix::io::read(real::borrow(fd), &mut [0; 8]);
    }
}

pub(crate) fn watching(fd: c_int, events: i16) -> libc::pollfd {
    libc::pollfd {
        fd,
        events,
        revents: 0,
    }
}
