//! Which descriptors are streams, and those that the library keeps for itself.

use std::ffi::c_int;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::{Result, real};

/// Above those that most programs use, so that theirs are numbered as they expect.
const PRIVATE_FROM: c_int = 512;

/// Read with no lock, so that ordinary descriptors cost one load. An entry changes only while its
/// descriptor is being opened or closed, which the program has already ordered against its use.
static USES: [AtomicU8; 1 << 20] = [const { AtomicU8::new(0) }; 1 << 20];

#[derive(Clone, Copy)]
pub(crate) enum Use {
    Ordinary,
    Stream,
    Private,
}

pub(crate) fn has_use(fd: c_int, usage: Use) -> bool {
    (USES.get(fd as usize)).is_some_and(|entry| entry.load(Relaxed) == usage as u8)
}

pub(crate) fn set_use(fd: c_int, usage: Use) -> Result<()> {
    let entry = USES.get(fd as usize).ok_or(libc::EMFILE)?;
    entry.store(usage as u8, Relaxed);
    Ok(())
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
        let copy = copy(PRIVATE_FROM).or_else(|_| copy(0))?;
        set_use(copy.0, Use::Private).map(|()| copy)
    }

    /// One that [`ring`] makes readable.
    pub(crate) fn event() -> Result<Self> {
        // SAFETY: it takes no pointer.
        Self::new(unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) })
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
        // SAFETY: the descriptor is ours.
        unsafe { real::close(self.0) };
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
    // SAFETY: the buffer has room for the 8 bytes that are read.
    unsafe { libc::syscall(libc::SYS_read, fd, &mut 0u64, 8usize) };
}

pub(crate) fn watching(fd: c_int, events: i16) -> libc::pollfd {
    libc::pollfd {
        fd,
        events,
        revents: 0,
    }
}
