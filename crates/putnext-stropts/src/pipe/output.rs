//! Sending into a pipe.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EAGAIN, EPIPE, ERANGE, POLLOUT, iovec};
use putnext::{Priority, Side};

use super::end::Wire;
use super::queue::{BELL, DESCRIPTORS, Queue, is_ready, stretch, write_now};
use super::ring::{CONTROL, DATA, INLINE, PARCEL, RECORD, Record, SPLIT, rank_of};
use super::{PIPE_BUF, Stall};
use crate::Result;
use crate::system::real::{self, Raw};
use crate::system::socket;

/// For each band, the bytes of messages other than plain data at which it is full (H1).
const HIGH_WATER: u32 = 16384;
/// A module's larger messages are cut, so that each fits the ring.
const MAX_PART: usize = 262_144;
const MAX_CONTROL: usize = 65_536;

/// A message to send.
pub(crate) struct Outgoing<'a> {
    pub control: Option<&'a [u8]>,
    pub data: Option<&'a [u8]>,
    pub priority: Priority,
    pub flags: u16,
}

impl Wire<'_> {
    /// Writes plain data, as messages of `PIPE_BUF` bytes, and says how much.
    pub(crate) fn write(self, parts: &[iovec]) -> Result<usize, Stall> {
        self.check_far_end(false)?;
        let mut queue = Queue::lock_for_bytes(self, true)?;
        queue.as_mut().map(Queue::reconcile).transpose()?;
        let len = write_now(self.parts(true).1, parts, false).map_err(or_full)?;
        // With no room for a record, the bytes count as another program's, and lose their boundaries.
        if let Some(queue) = queue
            .as_mut()
            .filter(|it| len > 0 && it.ring.room() >= RECORD)
        {
            queue.ring.push(Record::plain(len as u32, SPLIT));
        }
        Ok(len)
    }

    /// Sends a message, and says how much of its data went. That is all, unless the kernel's pipe
    /// cannot be made to hold so much.
    pub(crate) fn send(self, msg: &Outgoing) -> Result<usize, Stall> {
        let outcome = self.try_send(msg);
        if outcome == Err(Stall::Later) {
            self.check_far_end(true)?;
        }
        outcome
    }

    fn try_send(self, msg: &Outgoing) -> Result<usize, Stall> {
        let (control, data) = (
            msg.control.unwrap_or_default(),
            msg.data.unwrap_or_default(),
        );
        if control.len() > MAX_CONTROL {
            return Err(ERANGE.into());
        }
        let (data, rank) = (&data[..data.len().min(MAX_PART)], rank_of(msg.priority));
        let inline = if rank > 0 { data } else { &[] };
        let bit = |is_set, bit| if is_set { bit } else { 0 };
        let mut record = Record {
            size: (RECORD + (control.len() + inline.len()) as u32).next_multiple_of(RECORD),
            in_kernel: data.len() as u32,
            control_at: RECORD,
            control_len: control.len() as u32,
            data_at: RECORD + control.len() as u32,
            inline_len: inline.len() as u32,
            rank,
            flags: msg.flags,
            bits: bit(msg.control.is_some(), CONTROL)
                | bit(msg.data.is_some(), DATA)
                | bit(rank > 0, INLINE),
        };
        self.check_far_end(data.is_empty() || rank > 0)?;
        let mut queue = Queue::lock(self, true)?;
        let held = queue.reconcile()?;
        if msg.priority == Priority::High && queue.holds_high_priority() {
            return Ok(data.len());
        }
        if !queue.admits(&record)? {
            return Err(Stall::Later);
        }
        let tail = queue.ring.tail();
        queue
            .ring
            .copy_in(tail.wrapping_add(record.control_at), control);
        queue
            .ring
            .copy_in(tail.wrapping_add(record.data_at), inline);
        if !data.is_empty() {
            record.in_kernel = match queue.write_staged(&record, data, held) {
                // A full band 0 must not hold up the others.
                Err(Stall::Room | Stall::Later) if rank > 0 => 0,
                written => written? as u32,
            };
        }
        if record.in_kernel == 0 {
            queue.ring_bell()?;
        }
        queue.ring.push(record);
        queue.ring.state.is_staged.store(0, Relaxed);
        Ok(if rank > 0 {
            data.len()
        } else {
            record.in_kernel as usize
        })
    }

    /// Passes descriptors, as from the user and group in `ids`.
    pub(crate) fn pass(self, fds: &[c_int], ids: [u32; 2]) -> Result<(), Stall> {
        self.check_far_end(true)?;
        let mut queue = Queue::lock(self, true)?;
        queue.reconcile()?;
        let record = Record {
            size: RECORD,
            data_at: queue.ring.state.last_serial.fetch_add(1, Relaxed),
            bits: PARCEL,
            ..Record::default()
        };
        if !queue.admits(&record)? || !self.kernel_has_room() {
            return Err(Stall::Later);
        }
        let label = [record.data_at, ids[0], ids[1]].map(u32::to_ne_bytes);
        queue.ring.state.has_specials.store(1, Relaxed);
        queue.ring.state.last_sent.store(DESCRIPTORS, Relaxed);
        socket::send(queue.socket, label.as_flattened(), fds).map_err(or_later)?;
        queue.ring.push(record);
        Ok(())
    }

    /// `I_CANPUT`.
    pub(crate) fn can_put(self, band: u8) -> Result<bool> {
        let has_room = band > 0 || self.kernel_has_room();
        Ok(has_room && self.band_has_room(band)?)
    }

    fn kernel_has_room(self) -> bool {
        let fd = self.parts(true).1;
        if !self.end.is_fifo() || self.end.check_access(Side::Write).is_ok() {
            return is_ready(fd, POLLOUT);
        }
        // A FIFO's reader cannot ask, but may still pass descriptors.
        let held = rustix::io::ioctl_fionread(real::borrow(fd)).unwrap_or(0);
        rustix::pipe::fcntl_getpipe_size(real::borrow(fd))
            .is_ok_and(|size| held as usize + PIPE_BUF <= size)
    }

    /// Whether the band has room, but for what the kernel's pipe has to say.
    pub(super) fn band_has_room(self, band: u8) -> Result<bool> {
        let record = Record {
            size: RECORD,
            rank: rank_of(Priority::Band(band)),
            ..Record::default()
        };
        match Queue::lock(self, true) {
            Ok(mut queue) => queue.reconcile().and_then(|_| queue.admits(&record)),
            Err(Stall::Failed(errno)) => Err(errno),
            Err(_) => Ok(false),
        }
    }

    /// Throws away what the far end has not read.
    pub(crate) fn flush_output(self, band: Option<u8>) -> Result<(), Stall> {
        let mut queue = Queue::lock(self, true)?;
        queue.spend(band)?;
        // If the pipe cannot be read from here, its reader discards the bytes when it next looks.
        if let Ok(reader) = crate::system::descriptor::Owned::reopen(queue.fd, libc::O_RDONLY) {
            queue.drop_spent(reader.fd())?;
        }
        Ok(())
    }

    /// Only a write to the program's own descriptor tells of a far end that has closed, since
    /// others can inherit the rest.
    pub(crate) fn check_far_end(self, may_write_nothing: bool) -> Result<()> {
        if (may_write_nothing || self.parts(true).1 != self.fd) && self.lacks_reader()? {
            // SAFETY: it takes no pointer.
            unsafe { libc::raise(libc::SIGPIPE) };
            return Err(EPIPE);
        }
        Ok(())
    }
}

impl Queue<'_> {
    /// A head holds only one such message, and drops any other (H26).
    fn holds_high_priority(&self) -> bool {
        let mut records = self.ring.records().flatten();
        self.ring.has_specials()
            && records.any(|(_, it)| it.is_live() && it.priority() == Priority::High)
    }

    fn admits(&self, new: &Record) -> Result<bool> {
        if self.ring.room() < new.size {
            return Ok(false);
        }
        if new.is_plain() || new.priority() == Priority::High || !self.ring.has_specials() {
            return Ok(true);
        }
        let mut count = 0_u32;
        for entry in self.ring.records() {
            let (_, old) = entry?;
            if old.is_live() && !old.is_plain() && old.priority() == new.priority() {
                let size = RECORD + old.control_len + old.data_len() as u32;
                count = count.saturating_add(size);
            }
        }
        Ok(count < HIGH_WATER)
    }

    /// Writes a message's data, with its record left where it is found if this process dies.
    fn write_staged(&mut self, record: &Record, data: &[u8], held: u32) -> Result<usize, Stall> {
        let has_room = data.len() > PIPE_BUF && self.make_room(data.len(), held as usize)?;
        self.ring.store(self.ring.tail(), *record);
        self.ring.state.is_staged.store(1, Relaxed);
        let parts = [stretch(data.as_ptr().expose_provenance(), data.len())];
        write_now(self.fd, &parts, has_room).map_err(|errno| {
            self.ring.state.is_staged.store(0, Relaxed);
            or_full(errno)
        })
    }

    /// Waits until a large message will go in one piece, or says that it never will.
    fn make_room(&self, len: usize, held: usize) -> Result<bool, Stall> {
        let fd = real::borrow(self.fd);
        let mut capacity = rustix::pipe::fcntl_getpipe_size(fd).raw()?;
        if capacity < len && rustix::pipe::fcntl_setpipe_size(fd, 2 * len).is_ok() {
            capacity = 2 * len;
        }
        // The kernel counts pages, and those in use are half full or more, but for the two ends.
        match held {
            _ if capacity < len => Ok(false),
            0 => Ok(true),
            _ if 2 * held + len + 3 * PIPE_BUF <= capacity => Ok(true),
            _ => Err(Stall::Later),
        }
    }

    fn ring_bell(&mut self) -> Result<(), Stall> {
        if self.ring.state.last_sent.load(Relaxed) != BELL {
            self.ring.state.has_specials.store(1, Relaxed);
            match socket::send(self.socket, &[0], &[]) {
                // A full socket is readable already, and a reader that has none has no ring either.
                Ok(()) | Err(EAGAIN | EPIPE) => self.ring.state.last_sent.store(BELL, Relaxed),
                Err(errno) => return Err(errno.into()),
            }
        }
        Ok(())
    }
}

fn or_full(errno: c_int) -> Stall {
    if errno == EAGAIN {
        Stall::Room
    } else {
        errno.into()
    }
}

fn or_later(errno: c_int) -> Stall {
    match errno {
        EAGAIN | libc::ETOOMANYREFS => Stall::Later,
        errno => errno.into(),
    }
}
