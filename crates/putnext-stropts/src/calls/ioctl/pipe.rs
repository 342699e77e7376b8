//! The ioctls on an end of a pipe that has no stream head.

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EAGAIN, EINVAL, ENXIO};
use putnext::Priority;

use super::*;
use crate::pipe::{End, Stall, Wire};
use crate::stock;

const FLUSHR: c_int = 1;
const FLUSHW: c_int = 2;
/// `RERRNORM | WERRNORM`.
const PERSISTENT_ERRORS: c_int = 5;
const CLOSE_MILLIS: c_int = 15_000;

impl Inside {
    /// `None` if the command needs a stream head.
    pub(super) fn pipe_ioctl(
        &mut self,
        wire: Wire,
        command: c_int,
        arg: usize,
    ) -> Option<Result<c_int>> {
        let (number, far_has_head) = (arg as c_int, !stock::drivers_of(wire.end, true).is_empty());
        let store = |value: c_int| memory::store(arg, value).map(|()| 0);
        if access(command) == Access::LiveIoctl
            && !wire.end.is_fifo()
            && wire.lacks_reader() == Ok(true)
        {
            return Some(Err(ENXIO));
        }
        let (reader, fd) = self.reader_of(wire.fd)?;
        let reader = reader.with(fd);
        let unread = || match reader.unread() {
            // A FIFO's writer cannot clear away what has been flushed.
            Err(Stall::Failed(libc::EBADF)) => Ok(Unread::default()),
            unread => unread.map_err(at_once),
        };
        Some(match command {
            I_PUSH => return module_name(arg).err().map(Err),
            I_SETSIG if number == 0 => Err(EINVAL),
            I_SETSIG | I_ESETSIG | I_SERROPT | I_SETCLTIME | I_FDINSERT => return None,
            I_NREAD | FIONREAD | I_CKBAND | I_GETBAND | I_ATMARK => {
                unread().and_then(|unread| report_input(&unread, command, arg))
            }
            I_PEEK => peek(reader, arg),
            I_CANPUT => (u8::try_from(number).or(Err(EINVAL)))
                .and_then(|it| wire.can_put(it))
                .map(c_int::from),
            I_FLUSH => self.flush_pipe(wire, number, None),
            I_FLUSHBAND => memory::load(arg).and_then(|TwoInts(band, sides)| {
                self.flush_pipe(wire, sides, Some(band.to_ne_bytes()[0]))
            }),
            I_SENDFD => self.send_descriptor(wire, number),
            I_SRDOPT => wire.set_read_bits(number as u32).map(|()| 0),
            I_GRDOPT => store(wire.read_bits() as c_int),
            I_SWROPT | I_GWROPT => self.write_options(wire.end, command, arg),
            I_GERROPT => store(PERSISTENT_ERRORS),
            I_GETCLTIME => store(CLOSE_MILLIS),
            I_FIND => module_name(arg).map(|_| 0),
            I_LIST => list(&[], arg),
            I_LOOK | I_GETSIG => memory::check_range(arg, 1).and(Err(EINVAL)),
            I_POP | I_ANCHOR | I_EGETSIG | I_LINK | I_PLINK | I_UNLINK | I_PUNLINK => Err(EINVAL),
            // A module at the far end may know the command.
            _ if far_has_head && !is_linuxs(command) => return None,
            _ if is_linuxs(command) => {
                // SAFETY: the kernel checks the program's argument.
                real::checked(unsafe { real::ioctl(wire.fd, command as u32 as _, arg) })
            }
            _ => Err(EINVAL),
        })
    }

    /// `I_SWROPT` and `I_GWROPT`, which for a pipe are its end's, with a head or without.
    pub(super) fn write_options(&self, end: &End, command: c_int, arg: usize) -> Result<c_int> {
        match (command, arg as u32) {
            (I_GWROPT, _) => memory::store(arg, end.write_bits.load(Relaxed) as c_int)?,
            (_, bits @ 0..8) => {
                let opens = self.ends().filter(|it| it.1.is_same(end));
                opens.for_each(|it| it.1.write_bits.store(bits, Relaxed));
            }
            _ => return Err(EINVAL),
        }
        Ok(0)
    }

    fn flush_pipe(&mut self, wire: Wire, sides: c_int, band: Option<u8>) -> Result<c_int> {
        if sides & !(FLUSHR | FLUSHW) != 0 {
            return Err(EINVAL);
        }
        // A FIFO has one queue, whichever side is named, and can be reached only as it was opened.
        let sides = match wire.end.access {
            libc::O_RDONLY if wire.end.is_fifo() && sides != 0 => FLUSHR,
            libc::O_WRONLY if wire.end.is_fifo() && sides != 0 => FLUSHW,
            _ => sides,
        };
        if sides & FLUSHR != 0 {
            wire.flush_input(band).map_err(at_once)?;
        }
        if sides & FLUSHW != 0 {
            wire.flush_output(band).map_err(at_once)?;
            for far in stock::drivers_of(wire.end, true) {
                far.post(move |q| stock::flush_upward(q, band));
            }
        }
        self.stir(wire.end);
        Ok(0)
    }
}

/// The error of a call that never waits.
pub(super) fn at_once(stall: Stall) -> c_int {
    match stall {
        Stall::Failed(errno) => errno,
        _ => EAGAIN,
    }
}

/// Whether it is a command of terminals and files, with which programs probe any descriptor.
fn is_linuxs(command: c_int) -> bool {
    (command >> 8) as u8 == b'T' && (command as u8) < 0x80
}

fn peek(wire: Wire, arg: usize) -> Result<c_int> {
    let (buffers, flags_at) = Buffers::leading(arg)?;
    let taken = match wire.peek(plain_priority(memory::load(flags_at)?)?, buffers.places()) {
        Err(Stall::Input | Stall::Priority) => return Ok(0),
        taken => taken.map_err(at_once)?,
    };
    buffers.set_lengths(taken.lengths, absent_in_peek)?;
    memory::store(flags_at, c_int::from(taken.priority == Priority::High))?;
    Ok(1)
}
