//! Reading from a pipe, by the head's rules (H9-H11, H22-H25).

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EAGAIN, EBADMSG, EINVAL, iovec};
use putnext::{Flags, Kind, Message, Priority, Unread};
use rustix::pipe::{PipeFlags, SpliceFlags};

use super::end::Wire;
use super::queue::{DESCRIPTORS, Queue, SOCKET_LIMIT, read_now, stretch};
use super::ring::{BEGUN, CONTROL, DATA, INLINE, PARCEL, REMAINDER, Record, SPLIT};
use super::{PIPE_BUF, Stall};
use crate::Result;
use crate::system::descriptor::Owned;
use crate::system::real::{self, Raw};
use crate::system::{memory, process, socket};

const RMSGD: u32 = 1;
const RMSGN: u32 = 2;
const RPROTDAT: u32 = 4;
const RPROTDIS: u32 = 8;
const RPROTNORM: u32 = 0x10;
const READ_MODE: u32 = RMSGD | RMSGN;
const CONTROL_MODE: u32 = RPROTDAT | RPROTDIS | RPROTNORM;

/// The address and size of the program's buffer for one part, if it gave one.
pub(crate) type Place = Option<(usize, usize)>;

/// What `getmsg` or `I_PEEK` found.
pub(crate) struct Taken {
    /// For each part, the bytes stored, unless it or its buffer is absent.
    pub lengths: [Option<usize>; 2],
    pub more: [bool; 2],
    pub priority: Priority,
}

/// Passed descriptors, and the user and group of their sender.
pub(crate) struct Parcel {
    pub fds: Vec<Owned>,
    pub ids: [u32; 2],
}

/// The message that is read next.
struct Front {
    at: u32,
    record: Record,
}

impl<'a> Wire<'a> {
    /// The count is 0 for an empty message, and at the end of input.
    pub(crate) fn read(self, parts: &[iovec], room: usize) -> Result<usize, Stall> {
        let bits = self.read_bits();
        let mut queue = Queue::lock_for_bytes(self, false)?;
        if let Some(queue) = &mut queue
            && (queue.ring.has_specials() || bits & READ_MODE != 0)
        {
            return queue.read_by_modes(parts, room, bits);
        }
        let (_, fd, _) = self.parts(false);
        match read_now(fd, parts) {
            // That the other pipe has no writer says nothing of the far end.
            Ok(0) if fd != self.fd => Err(Stall::Input),
            Err(EAGAIN) => Err(Stall::Input),
            read => {
                let len = read?;
                // The bytes have been read, so a ring that is broken must fail only later calls.
                _ = queue.map(|mut queue| queue.note_bytes_read(len as u32));
                Ok(len)
            }
        }
    }

    /// `getpmsg`.
    pub(crate) fn get(self, least: Priority, places: [Place; 2]) -> Result<Taken, Stall> {
        let mut queue = self.input()?;
        let mut front = queue.message(least)?;
        let mut taken = front.cut(places);
        if let Some((address, _)) = places[0] {
            memory::check(address, taken.lengths[0].unwrap_or(0), true)?;
        }
        if let Some(((address, _), len)) = places[1].zip(taken.lengths[1]) {
            taken.lengths[1] = Some(queue.take_data_part(&mut front, address, len)?);
        }
        if let Some(((address, _), len)) = places[0].zip(taken.lengths[0]) {
            queue.take_control(&mut front, address, len)?;
        }
        queue.put_back(front)?;
        Ok(taken)
    }

    /// `I_PEEK`.
    pub(crate) fn peek(self, least: Priority, places: [Place; 2]) -> Result<Taken, Stall> {
        let queue = self.input()?;
        let front = queue.message(least)?;
        let (taken, record) = (front.cut(places), front.record);
        if let Some(((to, _), len)) = places[0].zip(taken.lengths[0]) {
            queue.copy_out(&front, record.control_at, to, len)?;
        }
        if let Some(((to, _), len)) = places[1].zip(taken.lengths[1]) {
            let lead = record.lead().min(len);
            queue.copy_out(&front, record.control_at, to, lead)?;
            match (to.wrapping_add(lead), len - lead) {
                (_, 0) => {}
                (to, len) if record.has(INLINE) => {
                    queue.copy_out(&front, record.data_at, to, len)?
                }
                (to, len) => _ = read_now(copy_of(queue.fd, len)?.0.fd(), &[stretch(to, len)])?,
            }
        }
        Ok(taken)
    }

    /// `I_RECVFD`. The parcel is taken only if `accept` succeeds.
    pub(crate) fn take_parcel<T>(
        self,
        accept: impl FnOnce(Parcel) -> Result<T>,
    ) -> Result<T, Stall> {
        let mut queue = self.input()?;
        let front = queue.front()?.ok_or(Stall::Input)?;
        if !front.record.has(PARCEL) {
            return Err(EBADMSG.into());
        }
        queue.take_parcel(front, accept)
    }

    /// Takes a whole message, if `admits` its priority. A parcel becomes the value of an `M_PASSFP`.
    pub(crate) fn take(
        self,
        admits: impl FnOnce(Priority) -> bool,
    ) -> Result<Option<Message>, Stall> {
        let mut queue = self.input()?;
        let mut front = queue.front()?.ok_or(Stall::Input)?;
        let (record, priority) = (front.record, front.record.priority());
        if !admits(priority) {
            return Ok(None);
        }
        if record.has(PARCEL) {
            return queue.take_parcel(front, |it| Ok(Some(Message::from_value(Kind::PASS_FP, it))));
        }
        let mut part = |bit, len| {
            let mut block = Message::with_capacity(len);
            let to = block.spare_mut().as_mut_ptr().expose_provenance();
            block.commit(match bit {
                DATA => queue.take_data_part(&mut front, to, len)?,
                _ => queue.take_control(&mut front, to, len)?,
            });
            Ok::<_, Stall>(block)
        };
        let data = record
            .has(DATA | BEGUN)
            .then(|| part(DATA, record.lead() + record.data_len()))
            .transpose()?;
        let control = record
            .has_control()
            .then(|| part(CONTROL, record.control_len as usize));
        let msg = match (control.transpose()?, priority) {
            (Some(control), Priority::High) => {
                Message::from_parts(control, data).with_kind(Kind::PC_PROTO)
            }
            (Some(control), _) => Message::from_parts(control, data).with_kind(Kind::PROTO),
            (None, _) => data.unwrap_or_default(),
        };
        queue.put_back(front)?;
        let flags = Flags::from_bits(record.flags);
        Ok(Some(
            msg.with_band(super::band_of(priority)).with_flags(flags),
        ))
    }

    /// The priority of the message that is read next.
    pub(super) fn front_priority(self) -> Result<Priority, Stall> {
        Ok(self
            .input()?
            .front()?
            .ok_or(Stall::Input)?
            .record
            .priority())
    }

    /// What `I_NREAD` and its kin report.
    pub(crate) fn unread(self) -> Result<Unread, Stall> {
        let (mut queue, mut unread) = (self.input()?, Unread::default());
        // A ring that is full has no record of the latest bytes.
        unread.bytes = queue.reconcile()?.saturating_sub(queue.ring.in_kernel()) as usize;
        let mut last_mark = None;
        for entry in queue.ring.records() {
            let (at, record) = entry?;
            if !record.is_live() {
                continue;
            }
            let rest = if record.has(SPLIT) {
                (record.in_kernel as usize).saturating_sub(record.data_len())
            } else {
                0
            };
            unread.messages += 1 + rest.div_ceil(PIPE_BUF);
            unread.bytes += record.lead() + record.data_len() + rest;
            if !unread.priorities.contains(&record.priority()) {
                unread.priorities.push(record.priority());
            }
            if Flags::from_bits(record.flags).contains(Flags::MARK) {
                last_mark = Some(at);
            }
        }
        unread.priorities.sort_by(|a, b| b.cmp(a));
        if let Some(front) = queue.front()? {
            unread.next_bytes = front.record.lead() + front.record.data_len();
            unread.at_mark = Flags::from_bits(front.record.flags).contains(Flags::MARK);
            unread.at_last_mark = last_mark == Some(front.at);
        }
        Ok(unread)
    }

    /// Throws away the input of one band, or all.
    pub(crate) fn flush_input(self, band: Option<u8>) -> Result<(), Stall> {
        let mut queue = Queue::lock(self, false)?;
        queue.spend(band)?;
        Ok(queue.sweep()?)
    }

    /// The socket is readable. If no message explains that, the next sweep quiets it.
    pub(super) fn doubt_socket(self) {
        if let Ok(queue) = Queue::lock(self, false) {
            _ = queue
                .ring
                .state
                .last_sent
                .compare_exchange(0, DESCRIPTORS, Relaxed, Relaxed);
            queue.ring.state.has_specials.store(1, Relaxed);
        }
    }

    /// `I_GRDOPT`.
    pub(crate) fn read_bits(self) -> u32 {
        let bits = self.input_state().read_bits.load(Relaxed);
        let mode = if bits & RMSGD != 0 {
            RMSGD
        } else {
            bits & RMSGN
        };
        let control = [RPROTDAT, RPROTDIS].into_iter().find(|it| bits & it != 0);
        mode | control.unwrap_or(RPROTNORM)
    }

    /// `I_SRDOPT`.
    pub(crate) fn set_read_bits(self, bits: u32) -> Result<()> {
        if bits & !CONTROL_MODE > RMSGN {
            return Err(EINVAL);
        }
        let control = match bits & CONTROL_MODE {
            chosen if chosen.is_power_of_two() => chosen,
            _ => self.read_bits() & CONTROL_MODE,
        };
        self.input_state()
            .read_bits
            .store(bits & READ_MODE | control, Relaxed);
        Ok(())
    }

    /// Whether a FIFO's read would find no writer. `poll` does not say so until one has come and gone.
    pub(super) fn fifo_lacks_writer(self) -> bool {
        copy_of(self.fd, 1).is_ok_and(|(_, len)| len == 0)
    }

    fn input(self) -> Result<Queue<'a>, Stall> {
        let mut queue = Queue::lock(self, false)?;
        queue.reconcile()?;
        queue.sweep()?;
        Ok(queue)
    }
}

impl Queue<'_> {
    /// The oldest message of the highest rank.
    fn front(&self) -> Result<Option<Front>> {
        let mut best = None::<Front>;
        for entry in self.ring.records() {
            let (at, record) = entry?;
            if record.is_live()
                && best
                    .as_ref()
                    .is_none_or(|best| record.rank > best.record.rank)
            {
                best = Some(Front { at, record });
            }
            if !self.ring.has_specials() {
                break;
            }
        }
        Ok(best)
    }

    fn message(&self, least: Priority) -> Result<Front, Stall> {
        match self.front()? {
            None => Err(Stall::Input),
            Some(front) if front.record.priority() < least => Err(Stall::Priority),
            Some(front) if front.record.has(PARCEL) => Err(EBADMSG.into()),
            Some(front) => Ok(front),
        }
    }

    fn read_by_modes(&mut self, parts: &[iovec], room: usize, bits: u32) -> Result<usize, Stall> {
        self.reconcile()?;
        self.sweep()?;
        let mut count = 0;
        loop {
            match self.read_message(parts, room, bits, &mut count) {
                Ok(true) if count < room => {}
                Err(stall) if count == 0 => return Err(stall),
                _ => return Ok(count),
            }
        }
    }

    /// Reads from the front message, and says whether the read goes on.
    fn read_message(
        &mut self,
        parts: &[iovec],
        room: usize,
        bits: u32,
        count: &mut usize,
    ) -> Result<bool, Stall> {
        let mut front = self.front()?.ok_or(Stall::Input)?;
        let record = &mut front.record;
        if (record.has_control() || record.has(PARCEL)) && bits & RPROTDIS != 0 {
            record.bits &= !(CONTROL | PARCEL);
            if !record.is_live() {
                return Ok(self.put_back(front).map(|()| true)?);
            }
        } else if record.has(PARCEL) || (record.has_control() && bits & RPROTDAT == 0) {
            return Err(EBADMSG.into());
        }
        let control_len =
            |record: &Record| usize::from(record.has(CONTROL)) * record.control_len as usize;
        let mut left = control_len(record) + record.data_len();
        let stands_alone = left == 0 || Flags::from_bits(record.flags).contains(Flags::MARK);
        if stands_alone && *count > 0 {
            return Ok(false);
        }
        let mut outcome = Ok(());
        while left > 0 && *count < room && outcome.is_ok() {
            let (address, space) = place_at(parts, *count);
            let taken = match control_len(&front.record) {
                0 => self.take_data(&mut front, address, left.min(space)),
                len => self.take_control(&mut front, address, len.min(space)),
            };
            outcome = taken.map(|len| (*count, left) = (*count + len, left - len));
        }
        if outcome.is_ok() && front.record.has(SPLIT) {
            self.discard_data(&mut front, if bits & RMSGD != 0 { left } else { 0 })?;
        } else if outcome.is_ok() && (left == 0 || bits & RMSGD != 0) {
            front.record.bits &= INLINE;
        } else if outcome.is_ok() && front.record.has(CONTROL) {
            front.record.bits |= BEGUN;
        }
        self.put_back(front)?;
        outcome.map(|()| !stands_alone && bits & READ_MODE == 0)
    }

    fn take_control(&mut self, front: &mut Front, to: usize, len: usize) -> Result<usize, Stall> {
        self.copy_out(front, front.record.control_at, to, len)?;
        let record = &mut front.record;
        record.control_at += len as u32;
        record.control_len -= len as u32;
        if record.control_len == 0 {
            record.bits &= !(CONTROL | BEGUN);
        }
        Ok(len)
    }

    /// Takes from all that counts as data.
    fn take_data_part(&mut self, front: &mut Front, to: usize, len: usize) -> Result<usize, Stall> {
        let lead = front.record.lead().min(len);
        if lead > 0 {
            self.take_control(front, to, lead)?;
        }
        Ok(lead + self.take_data(front, to.wrapping_add(lead), len - lead)?)
    }

    fn take_data(&mut self, front: &mut Front, to: usize, mut len: usize) -> Result<usize, Stall> {
        let left = if front.record.has(INLINE) {
            self.copy_out(front, front.record.data_at, to, len)?;
            front.record.data_at += len as u32;
            front.record.inline_len -= len as u32;
            front.record.inline_len
        } else {
            len = match (len > 0).then(|| read_now(self.fd, &[stretch(to, len)])) {
                None => 0,
                // Another program has just taken the bytes.
                Some(Ok(0) | Err(EAGAIN)) => return Err(Stall::Later),
                Some(read) => read?,
            };
            self.ring.note_read(&mut front.record, len as u32);
            front.record.in_kernel
        };
        if left == 0 {
            front.record.bits &= !DATA;
        }
        Ok(len)
    }

    /// `len` is at most `PIPE_BUF`.
    fn discard_data(&mut self, front: &mut Front, len: usize) -> Result<usize, Stall> {
        let mut waste = [0_u8; PIPE_BUF];
        self.take_data(
            front,
            waste.as_mut_ptr().expose_provenance(),
            len.min(PIPE_BUF),
        )
    }

    /// Stores what is left of a message.
    fn put_back(&mut self, mut front: Front) -> Result<()> {
        let record = &mut front.record;
        if record.priority() == Priority::High && !record.has_control() {
            record.rank = REMAINDER;
        }
        self.ring.store(front.at, *record);
        self.drop_spent(self.fd)?;
        self.sweep()
    }

    fn copy_out(&self, front: &Front, offset: u32, to: usize, len: usize) -> Result<()> {
        memory::check(to, len, true)?;
        let to = std::ptr::with_exposed_provenance_mut(to);
        // SAFETY: the memory can be written, and whoever gave the address is not using it meanwhile.
        unsafe { self.ring.copy_out(front.at.wrapping_add(offset), to, len) };
        Ok(())
    }

    fn take_parcel<T>(
        &mut self,
        mut front: Front,
        accept: impl FnOnce(Parcel) -> Result<T>,
    ) -> Result<T, Stall> {
        // Bells and parcels that were flushed may come first.
        for _ in 0..SOCKET_LIMIT {
            let mut label = [[0; 4]; 3];
            let received = match socket::peek(self.socket, label.as_flattened_mut()) {
                Ok(received) if received.len > 0 => received,
                Ok(_) | Err(EAGAIN) => break,
                Err(errno) => return Err(errno.into()),
            };
            let [serial, user, group] = label.map(u32::from_ne_bytes);
            if serial != front.record.data_at || received.fds.is_empty() {
                socket::discard(self.socket, 1);
                continue;
            }
            // `connld` speaks for an opener. Only root and our own user are believed when they do.
            let is_trusted = [0, process::user()].contains(&received.ids[0]);
            let is_trusted = is_trusted || received.ids == [user, group];
            let ids = if is_trusted {
                [user, group]
            } else {
                [socket::NOBODY; 2]
            };
            let accepted = accept(Parcel {
                fds: received.fds,
                ids,
            })?;
            socket::discard(self.socket, 1);
            front.record.bits = 0;
            _ = self.put_back(front);
            return Ok(accepted);
        }
        Err(self.ring.ensure(false).err().unwrap_or(EBADMSG).into())
    }
}

impl Front {
    /// Works out how much of each part fits the program's buffers (H23).
    fn cut(&self, places: [Place; 2]) -> Taken {
        let record = &self.record;
        let sizes = [
            record.has_control().then_some(record.control_len as usize),
            record
                .has(DATA | BEGUN)
                .then_some(record.lead() + record.data_len()),
        ];
        let room = |part: usize| places[part].map(|(_, room)| room);
        Taken {
            lengths: [0, 1].map(|part| Some(sizes[part]?.min(room(part)?))),
            more: [0, 1].map(|part| sizes[part].is_some_and(|size| room(part) < Some(size))),
            priority: record.priority(),
        }
    }
}

/// The address and room of the buffer that takes the byte at `offset`.
pub(crate) fn place_at(parts: &[iovec], mut offset: usize) -> (usize, usize) {
    for part in parts {
        match part.iov_len.checked_sub(offset) {
            Some(room @ 1..) => {
                return (part.iov_base.expose_provenance().wrapping_add(offset), room);
            }
            _ => offset -= part.iov_len,
        }
    }
    (0, 0)
}

/// A new pipe with a copy of the first `len` bytes of one, and how many those were.
fn copy_of(fd: c_int, len: usize) -> Result<(Owned, usize)> {
    let (reader, writer) = rustix::pipe::pipe_with(PipeFlags::CLOEXEC).raw()?;
    let (reader, writer) = (Owned::from(reader), Owned::from(writer));
    if len > PIPE_BUF {
        _ = rustix::pipe::fcntl_setpipe_size(&writer, 2 * len);
    }
    let copied = rustix::pipe::tee(real::borrow(fd), &writer, len, SpliceFlags::NONBLOCK);
    Ok((reader, copied.raw()?))
}
