//! One direction of a pipe, under its lock, and how its records are kept in step with its bytes.
//!
//! Programs that lack this library, and stdio in any program, read and write the kernel's pipe
//! without touching the ring. That shows in how many bytes the pipe holds: extra ones are new plain
//! messages, and missing ones have been read from the front.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EAGAIN, EDEADLK, EOPNOTSUPP, EPROTO, POLLIN, POLLOUT, iovec};

use super::end::Wire;
use super::lock::{self, Guard, Refusal};
use super::ring::{DATA, INLINE, RECORD, Record, Ring, SPLIT};
use super::{PIPE_BUF, Stall};
use crate::Result;
use crate::system::descriptor::watching;
use crate::system::real::{self, Raw};
use crate::system::socket;

/// What was last sent on the socket. A bell is a byte that only makes the socket readable.
pub(super) const NOTHING: u32 = 0;
pub(super) const BELL: u32 = 1;
pub(super) const DESCRIPTORS: u32 = 2;

/// More than a socket holds, so that only a peer that keeps sending reaches it.
pub(super) const SOCKET_LIMIT: usize = 4096;

pub(super) struct Queue<'a> {
    pub ring: Ring<'a>,
    /// Our end of the kernel's pipe, and of the socket.
    pub fd: c_int,
    pub socket: c_int,
    /// It is last, so that it is dropped after the ring.
    _guard: Guard<'a>,
}

impl<'a> Queue<'a> {
    /// Locks the wire's input or output.
    pub(super) fn lock(wire: Wire<'a>, is_output: bool) -> Result<Self, Stall> {
        let (end, (direction, fd, socket)) = (wire.end, wire.parts(is_output));
        if end.is_broken.load(Relaxed) || !end.memory.is_sound() {
            end.is_broken.store(true, Relaxed);
            return Err(EPROTO.into());
        }
        let word = &end.memory.header().states[direction].lock;
        let guard = lock::lock(word, &end.patience).map_err(|refusal| match refusal {
            Refusal::Interrupted => Stall::Failed(EDEADLK),
            Refusal::Busy => Stall::Later,
        })?;
        let (ring, was_abandoned) = Ring::new(&end.memory, direction, &end.is_broken)?;
        let mut queue = Self {
            ring,
            fd,
            socket,
            _guard: guard,
        };
        if was_abandoned {
            queue.recover()?;
        }
        Ok(queue)
    }

    /// `None` if the lock cannot be had. Plain data can then pass as it does for any other program.
    pub(super) fn lock_for_bytes(wire: Wire<'a>, is_output: bool) -> Result<Option<Self>, Stall> {
        match Self::lock(wire, is_output) {
            Err(Stall::Later | Stall::Failed(EDEADLK)) => Ok(None),
            locked => locked.map(Some),
        }
    }

    /// Accounts for what others have done to the kernel's pipe, and gives the bytes that it holds.
    pub(super) fn reconcile(&mut self) -> Result<u32> {
        let (held, known) = (self.held()?, self.ring.in_kernel());
        if held < known {
            self.note_bytes_read(known - held)?;
        } else if held > known && self.ring.room() >= RECORD {
            self.ring.push(Record::plain(held - known, SPLIT));
        }
        Ok(held)
    }

    /// Drops the records of bytes that have been read from the front, and any others before them.
    pub(super) fn note_bytes_read(&mut self, mut count: u32) -> Result<()> {
        while count > 0 {
            let Some((at, mut record)) = self.ring.front()? else {
                return self.ring.ensure(self.ring.in_kernel() == 0);
            };
            if record.in_kernel <= count {
                count -= record.in_kernel;
                self.ring.pop(record);
                continue;
            }
            self.ring.note_read(&mut record, std::mem::take(&mut count));
            if record.is_live() {
                (record.bits, record.rank) = (record.bits & SPLIT | DATA, 0);
            }
            self.ring.store(at, record);
        }
        Ok(())
    }

    /// For a reader: removes the spent records that have reached the front, with their bytes, and
    /// quiets the socket if no message needs it to be readable.
    pub(super) fn sweep(&mut self) -> Result<()> {
        if !self.ring.has_specials() {
            return Ok(());
        }
        self.drop_spent(self.fd)?;
        let (mut has_specials, mut needs_socket) = (false, false);
        for entry in self.ring.records() {
            let (_, record) = entry?;
            has_specials |= !record.is_plain();
            needs_socket = record.is_live() && record.in_kernel == 0;
            if needs_socket {
                break;
            }
        }
        if !needs_socket && self.ring.state.last_sent.swap(NOTHING, Relaxed) != NOTHING {
            socket::discard(self.socket, SOCKET_LIMIT);
        }
        self.ring
            .state
            .has_specials
            .store(has_specials.into(), Relaxed);
        Ok(())
    }

    /// `reader` is open for reading on the kernel's pipe.
    pub(super) fn drop_spent(&mut self, reader: c_int) -> Result<()> {
        while let Some((at, mut record)) = self.ring.front()?.filter(|it| !it.1.is_live()) {
            while record.in_kernel > 0 {
                let mut waste = [0; PIPE_BUF];
                let len = PIPE_BUF.min(record.in_kernel as usize);
                match read_now(
                    reader,
                    &[stretch(waste.as_mut_ptr().expose_provenance(), len)],
                ) {
                    // Someone else has taken them.
                    Ok(0) | Err(EAGAIN) => break,
                    read => self.ring.note_read(&mut record, read? as u32),
                }
                self.ring.store(at, record);
            }
            self.ring.pop(record);
        }
        Ok(())
    }

    /// Marks as spent the messages of one band, or all.
    pub(super) fn spend(&mut self, band: Option<u8>) -> Result<()> {
        self.reconcile()?;
        let records: Result<Vec<_>> = self.ring.records().collect();
        for (at, mut record) in records? {
            if band.is_none_or(|band| band == super::band_of(record.priority())) {
                record.bits &= INLINE | SPLIT;
                self.ring.state.has_specials.store(1, Relaxed);
                self.ring.store(at, record);
            }
        }
        Ok(())
    }

    /// A writer that died between its bytes and its record has sent the whole message or none of it.
    #[cold]
    fn recover(&mut self) -> Result<()> {
        if self.ring.state.is_staged.swap(0, Relaxed) != 0 {
            let record = self.ring.load(self.ring.tail(), self.ring.room())?;
            if self.held()?.checked_sub(self.ring.in_kernel()) >= Some(record.in_kernel) {
                self.ring.push(record);
            }
        }
        Ok(())
    }

    fn held(&self) -> Result<u32> {
        Ok(rustix::io::ioctl_fionread(real::borrow(self.fd)).raw()? as u32)
    }
}

pub(crate) fn stretch(address: usize, iov_len: usize) -> iovec {
    let iov_base = std::ptr::with_exposed_provenance_mut(address);
    iovec { iov_base, iov_len }
}

/// Reads without waiting. `O_NONBLOCK` will not do, since other programs share the descriptor.
pub(super) fn read_now(fd: c_int, parts: &[iovec]) -> Result<usize> {
    match transfer(libc::SYS_preadv2, fd, parts, libc::RWF_NOWAIT) {
        // FIFOs lack the flag, and so do pipes before Linux 6.4.
        Err(EOPNOTSUPP) if is_ready(fd, POLLIN) => transfer(libc::SYS_preadv2, fd, parts, 0),
        Err(EOPNOTSUPP) => Err(EAGAIN),
        outcome => outcome,
    }
}

/// Writes without waiting. Unless the pipe is known to have room, that may be only a part.
pub(super) fn write_now(fd: c_int, parts: &[iovec], has_room: bool) -> Result<usize> {
    match transfer(libc::SYS_pwritev2, fd, parts, libc::RWF_NOWAIT) {
        Err(EOPNOTSUPP) if has_room || is_ready(fd, POLLOUT) => {
            // A pipe that is not full has room for this much.
            let mut left = if has_room { usize::MAX } else { PIPE_BUF };
            let whole = parts
                .iter()
                .map_while(|it| left.checked_sub(it.iov_len).map(|rest| left = rest));
            match whole.count() {
                count if count == parts.len() || left < PIPE_BUF => {
                    transfer(libc::SYS_pwritev2, fd, &parts[..count], 0)
                }
                count => {
                    let start = parts[count].iov_base.expose_provenance();
                    transfer(libc::SYS_pwritev2, fd, &[stretch(start, PIPE_BUF)], 0)
                }
            }
        }
        Err(EOPNOTSUPP) => Err(EAGAIN),
        outcome => outcome,
    }
}

pub(super) fn is_ready(fd: c_int, events: i16) -> bool {
    real::look(&mut [watching(fd, events)])
}

/// A raw call, so that it is no point of cancellation.
fn transfer(call: libc::c_long, fd: c_int, parts: &[iovec], flags: c_int) -> Result<usize> {
    const HERE: libc::c_long = -1;
    // SAFETY: the kernel checks the pointers, which are the caller's to read or write.
    let result = unsafe {
        libc::syscall(
            call,
            fd,
            parts.as_ptr(),
            parts.len(),
            HERE,
            HERE,
            flags as libc::c_long,
        )
    };
    real::checked(result).map(|len| len as usize)
}
