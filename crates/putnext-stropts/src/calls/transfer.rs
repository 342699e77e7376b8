//! `read`, `write`, `getmsg` and `putmsg` (H9-H25).

use std::borrow::Cow;
use std::ffi::c_int;
use std::mem::offset_of;
use std::task::{Poll, Waker};

use libc::{EINVAL, EIO, ENXIO, EPIPE, ERANGE, iovec};
use putnext::{Priority, Side};

use super::blocking::Call;
use crate::head::{Access, Classic, Part, Received};
use crate::pipe::{Outgoing, PIPE_BUF, Place, Stall, Wire, place_at, quietly, stretch};
use crate::stream::File;
use crate::system::memory::{self, plain};
use crate::system::signals;
use crate::world::World;
use crate::{Errno, Result};

const IOV_MAX: c_int = 1024;
const MAX_CONTROL: usize = 4096;
const RS_HIPRI: c_int = 1;
const MSG_HIPRI: c_int = 1;
const MSG_ANY: c_int = 2;
const MSG_BAND: c_int = 4;

/// `struct strbuf`.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct StrBuf {
    pub maxlen: c_int,
    pub len: c_int,
    pub buf: usize,
}

plain!(StrBuf);

/// The program's two `strbuf`s, and where they are. A null pointer is as negative lengths.
pub(crate) struct Buffers {
    addresses: [usize; 2],
    pub parts: [StrBuf; 2],
}

impl Buffers {
    pub(crate) fn load(addresses: [usize; 2]) -> Result<Self> {
        let [control, data] = addresses.map(|address| match address {
            0 => Ok(StrBuf {
                maxlen: -1,
                len: -1,
                buf: 0,
            }),
            _ => memory::load(address),
        });
        let parts = [control?, data?];
        Ok(Self { addresses, parts })
    }

    /// The two with which `strpeek`, `strfdinsert` and `strpmsg` begin. The rest is at the address
    /// given with them.
    pub(crate) fn leading(address: usize) -> Result<(Self, usize)> {
        let size = size_of::<StrBuf>();
        memory::check(address, 2 * size, false)?;
        Ok((Self::load([address, address + size])?, address + 2 * size))
    }

    pub(crate) fn room(&self) -> [Option<usize>; 2] {
        self.parts.map(|part| part.maxlen.try_into().ok())
    }

    pub(crate) fn lengths(&self) -> [Option<usize>; 2] {
        self.parts.map(|part| part.len.try_into().ok())
    }

    /// Stores the parts. One that is absent has the length that `absent` gives for its buffer.
    pub(crate) fn fill(
        &self,
        parts: [Option<&Part>; 2],
        absent: fn(StrBuf) -> c_int,
    ) -> Result<()> {
        let bytes = parts.map(|part| part.and_then(|part| part.bytes.as_ref()));
        for (buffer, bytes) in self.parts.into_iter().zip(bytes) {
            bytes.map_or(Ok(()), |bytes| memory::store_message(buffer.buf, bytes))?;
        }
        self.set_lengths(bytes.map(|bytes| bytes.map(putnext::Message::len)), absent)
    }

    pub(crate) fn set_lengths(
        &self,
        lengths: [Option<usize>; 2],
        absent: fn(StrBuf) -> c_int,
    ) -> Result<()> {
        for ((address, buffer), len) in self.addresses.into_iter().zip(self.parts).zip(lengths) {
            if address != 0 {
                let len = len.map_or_else(|| absent(buffer), |len| len as c_int);
                memory::store(address + offset_of!(StrBuf, len), len)?;
            }
        }
        Ok(())
    }

    pub(crate) fn places(&self) -> [Place; 2] {
        [0, 1].map(|part| Some((self.parts[part].buf, self.room()[part]?)))
    }

    /// The parts to send, once their lengths have passed the stream's checks.
    pub(crate) fn contents<'call>(&self, file: &File) -> Result<[Option<&'call [u8]>; 2]> {
        let lengths = self.lengths();
        file.head_for(Side::Write)?.check_put(lengths)?;
        let part = |at: usize| lengths[at].map(|len| memory::view(self.parts[at].buf, len));
        Ok([part(0).transpose()?, part(1).transpose()?])
    }
}

/// The flags of `getmsg`, `putmsg`, `I_PEEK` and `I_FDINSERT`.
pub(crate) fn plain_priority(flags: c_int) -> Result<Priority> {
    match flags {
        0 => Ok(Priority::Band(0)),
        RS_HIPRI => Ok(Priority::High),
        _ => Err(EINVAL),
    }
}

/// The band and flags of `putpmsg` (H20).
pub(crate) fn banded_priority(band: c_int, flags: c_int) -> Result<Priority> {
    match (flags, u8::try_from(band)) {
        (MSG_HIPRI, Ok(0)) => Ok(Priority::High),
        (MSG_BAND, Ok(band)) => Ok(Priority::Band(band)),
        _ => Err(EINVAL),
    }
}

pub(crate) fn vectors<'call>(address: usize, count: c_int) -> Result<Cow<'call, [iovec]>> {
    match count {
        1..=IOV_MAX => memory::view_all(address, count as usize),
        _ => Err(EINVAL),
    }
}

/// The program's buffers, or why they cannot be had, and how many bytes have been moved.
pub(crate) struct Bytes<'a> {
    parts: Result<&'a [iovec]>,
    count: usize,
    has_waited: bool,
}

pub(crate) struct Read<'a>(pub Bytes<'a>);
pub(crate) struct Write<'a>(pub Bytes<'a>);

/// `getpmsg`. What it is given finds the buffers, and where the band and flags are. With no band it
/// is `getmsg`.
pub(crate) struct Get<'a>(&'a dyn Fn() -> Result<(Buffers, Option<usize>, usize)>);

/// `putpmsg`.
pub(crate) struct Put<'a>(pub &'a dyn Fn() -> Result<(Buffers, Priority)>);

/// The arguments of a [`Get`].
struct Wanted {
    buffers: Buffers,
    least: Priority,
    band_at: Option<usize>,
    flags_at: usize,
}

impl<'a> Bytes<'a> {
    pub(crate) fn new(parts: Result<&'a [iovec]>) -> Self {
        Self {
            parts,
            count: 0,
            has_waited: false,
        }
    }

    fn count_or(&self, errno: Errno) -> Result<isize> {
        if self.count > 0 {
            Ok(self.count as isize)
        } else {
            Err(errno)
        }
    }
}

impl Call for Read<'_> {
    fn side(&self) -> Option<Side> {
        Some(Side::Read)
    }

    fn on_pipe(&mut self, wire: Wire) -> Result<isize, Stall> {
        match total(self.0.parts?)? {
            0 => Ok(0),
            room => {
                wire.guess_wait()?;
                Ok(wire.read(self.0.parts?, room)? as isize)
            }
        }
    }

    fn at_end(&mut self) -> Result<isize> {
        Ok(self.0.count as isize)
    }

    fn on_stream(
        &mut self,
        _: &mut World,
        file: &File,
        waker: Option<&Waker>,
    ) -> Poll<Result<isize>> {
        let (head, parts) = (file.head(), self.0.parts?);
        let room = total(parts)?;
        check_places(
            head,
            parts
                .iter()
                .map(|part| (part.iov_base.addr(), part.iov_len)),
        )?;
        let read = head.poll_read(waker, room, &mut self.0.count, |at, bytes| {
            scatter(parts, at, bytes)
        });
        read.map(|read| {
            read.map_or_else(
                |errno| self.cut_short(errno),
                |()| Ok(self.0.count as isize),
            )
        })
    }

    fn cut_short(&self, errno: Errno) -> Result<isize> {
        self.0.count_or(errno)
    }
}

impl Call for Write<'_> {
    fn side(&self) -> Option<Side> {
        Some(Side::Write)
    }

    fn on_pipe(&mut self, wire: Wire) -> Result<isize, Stall> {
        let (parts, len) = (self.0.parts?, total(self.0.parts?)?);
        let refusal = if std::mem::replace(&mut self.0.has_waited, true) {
            ENXIO
        } else {
            EIO
        };
        if len == 0 && wire.end.sends_zero() {
            let empty = Outgoing {
                control: None,
                data: Some(&[]),
                priority: Priority::Band(0),
                flags: 0,
            };
            by_write_options(wire, refusal, || wire.send(&empty))?;
        }
        while self.0.count < len {
            let (address, left) = place_at(parts, self.0.count);
            let rest = [stretch(address, left)];
            let rest = if self.0.count == 0 { parts } else { &rest };
            match by_write_options(wire, refusal, || wire.write(rest)) {
                Err(Stall::Failed(errno)) => return Ok(self.0.count_or(errno)?),
                written => self.0.count += written?,
            }
        }
        Ok(len as isize)
    }

    fn on_stream(
        &mut self,
        _: &mut World,
        file: &File,
        waker: Option<&Waker>,
    ) -> Poll<Result<isize>> {
        let (head, parts) = (file.head(), self.0.parts?);
        let has_waited = std::mem::replace(&mut self.0.has_waited, true);
        let (access, refusal) = if has_waited {
            (Access::Put, ENXIO)
        } else {
            (Access::Write, EIO)
        };
        let len = total(parts)?;
        if let Some(wire) = file.wire() {
            match head.check(access) {
                // The stream is linked below a multiplexor, so this is no broken pipe.
                Err(EINVAL) => return Poll::Ready(Err(EINVAL)),
                Err(errno) => return Poll::Ready(Err(broken_pipe(wire, errno))),
                Ok(()) => check_far_end(file, refusal)?,
            }
            if len == 0 && !wire.end.sends_zero() {
                return Poll::Ready(Ok(0));
            }
        }
        let bytes = gather(parts).or_else(|errno| head.check(Access::Write).and(Err(errno)))?;
        head.poll_write(waker, access, &bytes, &mut self.0.count)
            .map_ok(|()| self.0.count as isize)
    }

    fn cut_short(&self, errno: Errno) -> Result<isize> {
        self.0.count_or(errno)
    }
}

impl<'a> Get<'a> {
    pub(crate) fn new(find: &'a dyn Fn() -> Result<(Buffers, Option<usize>, usize)>) -> Self {
        Self(find)
    }

    fn wanted(&self) -> Result<Wanted> {
        let (buffers, band_at, flags_at) = self.0()?;
        let least = match (
            band_at.map(memory::load).transpose()?,
            memory::load(flags_at)?,
        ) {
            (None, flags) => plain_priority(flags)?,
            (Some(_), MSG_ANY) => Priority::Band(0),
            (Some(band), flags) => banded_priority(band, flags)?,
        };
        Ok(Wanted {
            buffers,
            least,
            band_at,
            flags_at,
        })
    }
}

impl Wanted {
    /// Stores the band and flags, and gives the call's result.
    fn conclude(&self, priority: Option<Priority>, [control, data]: [bool; 2]) -> Result<isize> {
        let (band, flags) = match (priority, self.band_at) {
            (Some(Priority::High), _) => (0, MSG_HIPRI),
            (Some(Priority::Band(band)), Some(_)) => (band.into(), MSG_BAND),
            _ => (0, 0),
        };
        self.band_at
            .map_or(Ok(()), |at| memory::store::<c_int>(at, band))?;
        memory::store(self.flags_at, flags)?;
        Ok(isize::from(control) | isize::from(data) << 1)
    }

    fn store(&self, received: Option<&Received>) -> Result<isize> {
        let parts = received.map_or([None; 2], |it| [Some(&it.control), Some(&it.data)]);
        self.buffers
            .fill(parts, if received.is_some() { |_| -1 } else { |_| 0 })?;
        self.conclude(
            received.map(|it| it.priority),
            parts.map(|part| part.is_some_and(|it| it.more)),
        )
    }
}

impl Call for Get<'_> {
    fn side(&self) -> Option<Side> {
        Some(Side::Read)
    }

    fn on_pipe(&mut self, wire: Wire) -> Result<isize, Stall> {
        let wanted = self.wanted()?;
        let places = wanted.buffers.places();
        let mut used = places.into_iter().flatten().filter(|place| place.1 > 0);
        used.try_for_each(|(address, len)| memory::check_range(address, len))?;
        let needs_message = wanted.buffers.room() != [Some(0); 2];
        if needs_message {
            wire.guess_wait()?;
        }
        match wire.get(wanted.least, places) {
            Err(Stall::Input | Stall::Priority) if !needs_message => Ok(wanted.store(None)?),
            Err(stall) => Err(stall),
            Ok(taken) => {
                wanted.buffers.set_lengths(taken.lengths, |_| -1)?;
                Ok(wanted.conclude(Some(taken.priority), taken.more)?)
            }
        }
    }

    fn at_end(&mut self) -> Result<isize> {
        self.wanted()?.store(None)
    }

    fn on_stream(
        &mut self,
        _: &mut World,
        file: &File,
        waker: Option<&Waker>,
    ) -> Poll<Result<isize>> {
        let wanted = self.wanted()?;
        check_places(file.head(), wanted.buffers.places().into_iter().flatten())?;
        file.head()
            .poll_get(waker, wanted.least, wanted.buffers.room(), |received| {
                wanted.store(received)
            })
    }
}

impl Put<'_> {
    fn given(&self) -> Result<(Buffers, Priority)> {
        let (buffers, priority) = self.0()?;
        let is_allowed = priority != Priority::High || buffers.lengths()[0].is_some();
        is_allowed.then_some((buffers, priority)).ok_or(EINVAL)
    }
}

impl Call for Put<'_> {
    fn side(&self) -> Option<Side> {
        Some(Side::Write)
    }

    fn on_pipe(&mut self, wire: Wire) -> Result<isize, Stall> {
        let (buffers, priority) = self.given()?;
        let lengths = buffers.lengths();
        if lengths[0] > Some(MAX_CONTROL) || lengths[1] > Some(PIPE_BUF) {
            return Err(ERANGE.into());
        }
        let part = |at: usize| {
            lengths[at]
                .map(|len| memory::view(buffers.parts[at].buf, len))
                .transpose()
        };
        let msg = Outgoing {
            control: part(0)?,
            data: part(1)?,
            priority,
            flags: 0,
        };
        by_write_options(wire, ENXIO, || match lengths {
            [None, None] => Ok(wire.check_far_end(true).map(|()| 0)?),
            _ => wire.send(&msg),
        })?;
        Ok(0)
    }

    fn on_stream(
        &mut self,
        _: &mut World,
        file: &File,
        waker: Option<&Waker>,
    ) -> Poll<Result<isize>> {
        let (buffers, priority) = self.given()?;
        check_far_end(file, ENXIO)?;
        file.head()
            .poll_put(waker, priority, buffers.contents(file)?)
            .map_ok(|()| 0)
    }
}

/// Without `SNDPIPE`, a pipe whose far end has closed gives `refusal`, and no signal.
fn by_write_options(
    wire: Wire,
    refusal: Errno,
    write: impl FnOnce() -> Result<usize, Stall>,
) -> Result<usize, Stall> {
    if wire.end.raises_sigpipe() {
        return write();
    }
    quietly(write).map_err(|stall| {
        if stall == EPIPE.into() {
            refusal.into()
        } else {
            stall
        }
    })
}

/// The same, for an end that has a head.
fn check_far_end(file: &File, refusal: Errno) -> Result<()> {
    let closed = file.wire().filter(|wire| wire.lacks_reader() == Ok(true));
    closed.map_or(Ok(()), |wire| Err(broken_pipe(wire, refusal)))
}

fn broken_pipe(wire: Wire, refusal: Errno) -> Errno {
    if !wire.end.raises_sigpipe() {
        return refusal;
    }
    signals::schedule(None, libc::SIGPIPE);
    EPIPE
}

/// Fails a read into impossible buffers even if there is no input. The stream's own error comes first.
fn check_places(head: &Classic, places: impl Iterator<Item = (usize, usize)>) -> Result<()> {
    let mut used = places.filter(|&(_, len)| len > 0);
    used.try_for_each(|(address, len)| memory::check_range(address, len))
        .or_else(|errno| head.check(Access::Read).and(Err(errno)))
}

fn total(parts: &[iovec]) -> Result<usize> {
    let add = |sum: isize, part: &iovec| sum.checked_add_unsigned(part.iov_len);
    let total = parts.iter().try_fold(0, add).ok_or(EINVAL)?;
    Ok(total as usize)
}

fn gather<'call>(parts: &[iovec]) -> Result<Cow<'call, [u8]>> {
    let view = |part: &iovec| memory::view(part.iov_base.expose_provenance(), part.iov_len);
    Ok(match parts {
        [only] => view(only)?.into(),
        _ => parts
            .iter()
            .map(view)
            .collect::<Result<Vec<_>>>()?
            .concat()
            .into(),
    })
}

fn scatter(parts: &[iovec], mut skip: usize, mut bytes: &[u8]) -> bool {
    parts.iter().all(|part| {
        let offset = skip.min(part.iov_len);
        let (piece, rest) = bytes.split_at(bytes.len().min(part.iov_len - offset));
        (skip, bytes) = (skip - offset, rest);
        let address = part.iov_base.expose_provenance().saturating_add(offset);
        memory::store_all(address, piece).is_ok()
    })
}
