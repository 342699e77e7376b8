//! The ioctls of H39.

mod down;
mod link;
mod passing;
mod pipe;
mod terminal;

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EINVAL, ENODATA};
use putnext::{Priority, Unread};

use super::blocking;
use super::transfer::{Buffers, Get, Put, StrBuf, banded_priority, plain_priority};
use crate::Result;
use crate::head::command::*;
use crate::head::{Access, Classic, Setting};
use crate::pipe::band_of;
use crate::stock::catalog::{NAME_LIMIT, catalog, name_array, name_in};
use crate::stream::File;
use crate::system::memory::{self, plain};
use crate::system::sleep::Patience;
use crate::system::{process, real};
use crate::world::Inside;

const FIONREAD: c_int = libc::FIONREAD as c_int;
const FIONBIO: c_int = libc::FIONBIO as c_int;
const FIOCLEX: c_int = libc::FIOCLEX as c_int;
const FIONCLEX: c_int = libc::FIONCLEX as c_int;
const INT: usize = size_of::<c_int>();
const ANYMARK: c_int = 1;
const LASTMARK: c_int = 2;

/// `struct str_list`.
#[derive(Clone, Copy)]
#[repr(C)]
struct List {
    count: c_int,
    names: usize,
}

/// `struct strsigset`, or `struct bandinfo` with its band in the first byte.
#[derive(Clone, Copy)]
#[repr(C)]
struct TwoInts(c_int, c_int);

plain!(List, TwoInts);

/// Makes the ioctls that wait for a message or for room, in C's way. `None` for any other.
pub(crate) fn transfer(fd: c_int, command: c_int, arg: usize) -> Option<isize> {
    match command {
        I_RECVFD => blocking::run(fd, &mut passing::Receive(arg)),
        I_GETPMSG => blocking::run(
            fd,
            &mut Get::new(&|| {
                let (buffers, rest) = Buffers::leading(arg)?;
                Ok((buffers, Some(rest), rest + INT))
            }),
        ),
        I_PUTPMSG => blocking::run(
            fd,
            &mut Put(&|| {
                let (buffers, rest) = Buffers::leading(arg)?;
                let TwoInts(band, flags) = memory::load(rest)?;
                Ok((buffers, banded_priority(band, flags)?))
            }),
        ),
        _ => None,
    }
}

impl Inside {
    pub(crate) fn ioctl(&mut self, fd: c_int, command: c_int, arg: usize) -> Result<c_int> {
        match command {
            FIONBIO => {
                let (flags, is_on) = (self.flags(fd)?, memory::load::<c_int>(arg)? != 0);
                return self.set_flags(
                    fd,
                    flags & !libc::O_NONBLOCK | (c_int::from(is_on) * libc::O_NONBLOCK),
                );
            }
            FIOCLEX | FIONCLEX => return self.set_close_on_exec(fd, (command == FIOCLEX).into()),
            _ => {}
        }
        if let Some(end) = self.pipes.get(&fd).cloned() {
            if self.forget_if_stale(fd) {
                // SAFETY: the kernel checks the program's argument.
                return real::checked(unsafe { real::ioctl(fd, command as u32 as _, arg) });
            }
            if let Some(result) = self.pipe_ioctl(end.with(fd), command, arg) {
                return result;
            }
        }
        let file = self.file_with_head(fd, libc::ENOTTY)?;
        file.head().check(access(command))?;
        self.stream_ioctl(&file, command, arg)
    }

    /// Pushes a module by name, or by its part of a stack string.
    pub(crate) fn push(&mut self, file: &File, text: &str) -> Result<c_int> {
        let (head, port, module) = (
            file.head(),
            file.stream.port.as_ref(),
            catalog().module(text)?,
        );
        let was_terminal = head.is_terminal();
        port.inspect(|port| port.line.is_pushing.store(true, Relaxed));
        let pushed = self.complete(Patience::UntilSignal, head.head().push(module));
        if let Some(port) = port {
            port.line.is_pushing.store(false, Relaxed);
            if head.is_terminal() && !was_terminal {
                port.begin_discipline();
            }
            if port.has_discipline() && port.line.depth.load(Relaxed) == 0 {
                match pushed {
                    Ok(_) => port.line.depth.store(head.head().modules().len(), Relaxed),
                    Err(_) => port.end_discipline(),
                }
            }
        }
        pushed.map(|_| 0)
    }

    fn pop(&mut self, file: &File) -> Result<c_int> {
        self.complete(Patience::UntilSignal, file.head().pop(process::is_root())?)?;
        let left = file.head().head().modules().len();
        let port = file
            .stream
            .port
            .as_ref()
            .filter(|port| left < port.line.depth.load(Relaxed));
        port.inspect(|port| port.end_discipline());
        Ok(0)
    }

    fn stream_ioctl(&mut self, file: &Arc<File>, command: c_int, arg: usize) -> Result<c_int> {
        // An argument that is a number fills only the low half of its word.
        let (head, number) = (file.head(), arg as c_int);
        // These can fail or wait before they store anything.
        if matches!(command, I_LOOK | I_GETSIG) {
            memory::check_range(arg, 1)?;
        }
        match command {
            I_PUSH => self.push(file, &module_name(arg)?),
            I_POP if file.patience() == Patience::None && head.is_changing() => Err(libc::EAGAIN),
            I_POP => self.pop(file),
            I_FLUSH => self.flush(file, number, None),
            I_FLUSHBAND => {
                let TwoInts(band, sides) = memory::load(arg)?;
                self.flush(file, sides, Some(band.to_ne_bytes()[0]))
            }
            I_SWROPT | I_GWROPT if file.pipe.is_some() => {
                self.write_options(file.wire().ok_or(EINVAL)?.end, command, arg)
            }
            I_STR => self.string_ioctl(file, arg),
            I_LINK | I_PLINK => self.link(file, number, command == I_PLINK),
            I_UNLINK | I_PUNLINK => self.unlink(file, number, command == I_PUNLINK),
            I_SENDFD => self.send_descriptor(file.wire().ok_or(EINVAL)?, number),
            I_FDINSERT => self.insert_descriptor(file, arg),
            _ => match local_ioctl(file, command, arg) {
                Some(result) => result,
                None => self.other_ioctl(file, command, arg),
            },
        }
    }
}

/// The column of H2 that applies.
fn access(command: c_int) -> Access {
    match command {
        I_NREAD | I_PEEK | I_RECVFD | I_ATMARK | FIONREAD => Access::InputIoctl,
        I_PUSH | I_POP | I_FLUSH | I_FLUSHBAND | I_STR | I_LINK | I_PLINK => Access::LiveIoctl,
        I_FDINSERT | I_SENDFD => Access::LiveIoctl,
        _ => Access::Ioctl,
    }
}

/// Carries out an ioctl that the head answers at once. It gives `None` for any other.
fn local_ioctl(file: &File, command: c_int, arg: usize) -> Option<Result<c_int>> {
    let (head, number, subscribers) = (file.head(), arg as c_int, &file.stream.subscribers);
    let store = |value: c_int| memory::store(arg, value).map(|()| 0);
    let set = |setting, value| head.set(setting, value).map(|()| 0);
    let band = || u8::try_from(number).map_err(|_| EINVAL);
    let is_pipe = file.stream.pipe.is_some();
    Some(match command {
        I_NREAD | FIONREAD | I_CKBAND | I_GETBAND | I_ATMARK => {
            report_input(&head.unread(), command, arg)
        }
        I_ANCHOR if is_pipe => Err(EINVAL),
        I_PEEK => peek(head, arg),
        I_CANPUT => band().and_then(|band| head.can_put(band)).map(c_int::from),
        I_LOOK => look(head, arg),
        I_FIND => find(head, arg),
        // A pipe has no driver to list.
        I_LIST if is_pipe => list(&head.head().modules(), arg),
        I_LIST => head.stages().and_then(|stages| list(&stages, arg)),
        I_ANCHOR => head.anchor().map(|()| 0),
        I_SRDOPT => set(Setting::Read, number),
        I_SWROPT => set(Setting::Write, number),
        I_SERROPT => set(Setting::Error, number),
        I_SETCLTIME => memory::load(arg).and_then(|millis| set(Setting::CloseTime, millis)),
        I_GRDOPT => head.get(Setting::Read).and_then(store),
        I_GWROPT => head.get(Setting::Write).and_then(store),
        I_GERROPT => head.get(Setting::Error).and_then(store),
        I_GETCLTIME => head.get(Setting::CloseTime).and_then(store),
        I_SETSIG => subscribers.set(process::id(), number).map(|()| 0),
        I_GETSIG => subscribers.get(process::id()).and_then(store),
        I_ESETSIG => memory::load(arg)
            .and_then(|TwoInts(pid, events)| subscribers.set(signalable(pid)?, events).map(|()| 0)),
        I_EGETSIG => memory::load(arg).and_then(|TwoInts(pid, _)| {
            memory::store(arg + INT, subscribers.get(pid)?).map(|()| 0)
        }),
        _ => return None,
    })
}

fn report_input(unread: &Unread, command: c_int, arg: usize) -> Result<c_int> {
    let (number, store) = (arg as c_int, |value: usize| {
        memory::store(arg, value as c_int).map(|()| 0)
    });
    let mut bands = unread.priorities.iter().copied().map(band_of);
    match command {
        I_NREAD => store(unread.next_bytes).map(|_| unread.messages as _),
        FIONREAD => store(unread.bytes),
        I_CKBAND => u8::try_from(number)
            .or(Err(EINVAL))
            .map(|band| bands.any(|it| it == band).into()),
        I_GETBAND => {
            memory::check_range(arg, 1).and_then(|()| store(bands.next().ok_or(ENODATA)?.into()))
        }
        _ if number & !(ANYMARK | LASTMARK) != 0 => Err(EINVAL),
        _ if number & ANYMARK != 0 => Ok(unread.at_mark.into()),
        _ => Ok((number != 0 && unread.at_last_mark).into()),
    }
}

/// The length that `I_PEEK` gives a part that is absent.
fn absent_in_peek(buffer: StrBuf) -> c_int {
    if buffer.maxlen == 0 { 0 } else { -1 }
}

/// A process, or if negative a group, that this one may signal.
fn signalable(pid: libc::pid_t) -> Result<libc::pid_t> {
    if pid == 0 || pid == -1 {
        return Err(EINVAL);
    }
    // SAFETY: it takes no pointer, and signal 0 is only a test.
    real::checked(unsafe { libc::kill(pid, 0) }).map(|_| pid)
}

fn module_name(address: usize) -> Result<String> {
    let name = name_in(&memory::string(address, NAME_LIMIT)?)?;
    catalog().has_module(&name).then_some(name).ok_or(EINVAL)
}

fn peek(head: &Classic, arg: usize) -> Result<c_int> {
    let (buffers, flags_at) = Buffers::leading(arg)?;
    let least = plain_priority(memory::load(flags_at)?)?;
    let Some(found) = head.peek(least, buffers.room())? else {
        return Ok(0);
    };
    buffers.fill([Some(&found.control), Some(&found.data)], absent_in_peek)?;
    memory::store(flags_at, c_int::from(found.priority == Priority::High))?;
    Ok(1)
}

fn look(head: &Classic, arg: usize) -> Result<c_int> {
    let name = name_array(head.head().modules().first().ok_or(EINVAL)?);
    let len = name.iter().take_while(|&&byte| byte != 0).count();
    memory::store_all(arg, &name[..=len]).map(|()| 0)
}

fn find(head: &Classic, arg: usize) -> Result<c_int> {
    Ok(head.head().modules().contains(&module_name(arg)?).into())
}

fn list(stages: &[String], arg: usize) -> Result<c_int> {
    if arg == 0 {
        return Ok(stages.len() as c_int);
    }
    let List { count, names } = memory::load(arg)?;
    let room = usize::try_from(count).ok().filter(|&room| room > 0);
    let listed = stages.iter().take(room.ok_or(EINVAL)?);
    let arrays: Vec<_> = listed.map(|name| name_array(name)).collect();
    memory::store_all(names, arrays.as_flattened())?;
    memory::store(arg, arrays.len() as c_int).map(|()| 0)
}
