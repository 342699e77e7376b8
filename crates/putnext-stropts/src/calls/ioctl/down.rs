//! The ioctls that travel down the stream (H34-H38).

use std::ffi::c_int;
use std::mem::offset_of;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use libc::EINVAL;
use putnext::{Flush, Message};
use putnext_core::RawIoctl;

use super::{I_LINK, I_PLINK, I_PUNLINK, I_UNLINK};
use crate::Result;
use crate::stream::File;
use crate::system::memory::{self, Program, plain};
use crate::system::real;
use crate::system::reason::explain;
use crate::system::sleep::Patience;
use crate::world::Inside;

const MAX_PAYLOAD: c_int = 262_144;

/// `struct strioctl`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Request {
    command: c_int,
    seconds: c_int,
    len: c_int,
    data: usize,
}

plain!(Request);

impl Inside {
    pub(super) fn string_ioctl(&mut self, file: &File, arg: usize) -> Result<c_int> {
        let request: Request = memory::load(arg)?;
        let limit = match request.seconds {
            ..-1 => return Err(EINVAL),
            -1 => Some(Duration::MAX),
            0 => None,
            seconds => Some(Duration::from_secs(seconds as u64)),
        };
        if !(0..=MAX_PAYLOAD).contains(&request.len)
            || [I_LINK, I_UNLINK, I_PLINK, I_PUNLINK].contains(&request.command)
        {
            return Err(EINVAL);
        }
        let payload = memory::view(request.data, request.len as usize)?;
        let payload = (!payload.is_empty()).then(|| Message::from(payload));
        let reply = self.ask(file, RawIoctl::new(request.command, payload), limit)?;
        let (value, payload) = (reply.outcome()?, reply.payload(0).unwrap_or_default());
        memory::store_all(request.data, &payload)?;
        memory::store(arg + offset_of!(Request, len), payload.len() as c_int)?;
        Ok(value)
    }

    /// A command that the head does not know.
    pub(super) fn other_ioctl(&mut self, file: &File, command: c_int, arg: usize) -> Result<c_int> {
        let outcome = self.terminal_ioctl(file, command, arg).unwrap_or_else(|| {
            let request = RawIoctl::transparent(command, arg);
            self.ask(file, request, Some(Duration::MAX))?.outcome()
        });
        match (outcome, &file.stream.port) {
            (_, Some(port)) if port.has_discipline() && super::terminal::sets_modes(command) => {
                outcome
            }
            // No module knew it, so it is for the socket or terminal below.
            (Err(EINVAL), Some(port)) => self.outside(|_| {
                // SAFETY: the kernel checks the program's argument.
                real::checked(unsafe { real::ioctl(port.fd(), command as u32 as _, arg) })
            }),
            _ => outcome,
        }
    }

    pub(super) fn flush(&mut self, file: &File, sides: c_int, band: Option<u8>) -> Result<c_int> {
        let flush = match sides {
            0 => return Ok(0),
            1 => Flush::READ,
            2 => Flush::WRITE,
            3 => Flush::BOTH,
            _ => return Err(EINVAL),
        };
        let flush = band.map_or(flush, |band| flush.in_band(band));
        file.head().head().discard(flush).map_err(explain)?;
        // Any reply shows that the flush has been to the driver and back.
        _ = self.ask(file, RawIoctl::new(-1, None), None);
        Ok(0)
    }

    pub(super) fn ask(
        &mut self,
        file: &File,
        request: RawIoctl,
        limit: Option<Duration>,
    ) -> Result<RawIoctl> {
        let head = file.head().head();
        let call = head.raw_ioctl(request, limit, Some(Box::new(Program)));
        file.stream.ioctls.fetch_add(1, Relaxed);
        let reply = self.complete(Patience::UntilSignal, call);
        file.stream.ioctls.fetch_sub(1, Relaxed);
        reply
    }
}
