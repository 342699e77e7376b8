//! Output to a pseudo-terminal that its user throws away unread.
//!
//! Many programs flush a port's input as they open it. That empties the terminal just as reading
//! would, so it takes two witnesses: the master's packet mode tells of flushes, and inotify of reads.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::event::PollFlags;
use rustix::io::Errno;

use crate::driver::system::unix::polled::is_ready_for;

/// The bit of a packet's first byte that says that the other end's input was flushed.
const FLUSH_READ: u8 = 1;

#[derive(Debug)]
pub(super) struct Flushes {
    reads: OwnedFd,
    counts: Mutex<Counts>,
}

#[derive(Debug, Default)]
struct Counts {
    /// Bytes written since the user last read or flushed.
    untouched: usize,
    /// Those of them that were flushed, and have yet to be reported.
    lost: usize,
}

impl Flushes {
    /// Puts `master` in packet mode, after which it must be read with [`read`](Self::read).
    pub(super) fn watch(master: impl AsFd, path: &Path) -> io::Result<Self> {
        let reads = super::watch_reads(path)?;
        super::set_packet_mode(master.as_fd())?;
        let counts = Mutex::default();
        Ok(Self { reads, counts })
    }

    /// Reads data, and notes any event in front of it.
    pub(super) fn read(&self, master: BorrowedFd, buf: &mut [u8]) -> Result<usize, Errno> {
        loop {
            let mut event = [0];
            let parts = &mut [IoSliceMut::new(&mut event), IoSliceMut::new(buf)];
            match rustix::io::readv(master, parts)? {
                1 => self.note(event[0]),
                len => return Ok(len.saturating_sub(1)),
            }
        }
    }

    /// Takes note of what the user has done since the last write. Call it before the next.
    pub(super) fn catch_up(&self, master: BorrowedFd) {
        let mut event = [0];
        if is_ready_for(master, PollFlags::PRI) {
            _ = rustix::io::read(master, &mut event);
        }
        self.note(event[0]);
    }

    pub(super) fn wrote(&self, len: usize) {
        self.counts().untouched += len;
    }

    pub(super) fn take_lost(&self) -> usize {
        std::mem::take(&mut self.counts().lost)
    }

    /// A user that reads some and flushes the rest has chosen to, so that is not counted.
    fn note(&self, event: u8) {
        let mut counts = self.counts();
        while let Ok(1..) = rustix::io::read(&self.reads, &mut [0; 256]) {
            counts.untouched = 0;
        }
        if event & FLUSH_READ != 0 {
            counts.lost += std::mem::take(&mut counts.untouched);
        }
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
