//! Terminal ioctls, whose arguments the head copies.
//!
//! Programs use Linux's commands and `termios`, and modules use System V's.

use std::ffi::c_int;
use std::future::poll_fn;
use std::time::Duration;

use putnext::Message;
use putnext_core::RawIoctl;

use crate::Result;
use crate::stream::File;
use crate::system::memory;
use crate::system::sleep::Patience;
use crate::system::termios::command::*;
use crate::system::termios::{self, Termio, Termios, WINSIZE};
use crate::world::Inside;

#[derive(Clone, Copy)]
enum Argument {
    Number,
    GetModes,
    SetModes,
    GetOldModes,
    SetOldModes,
    /// This many bytes are copied from the program, or to it.
    In(usize),
    Out(usize),
    /// The module copies it.
    Transparent,
}

const INT: usize = size_of::<c_int>();
const SGTTYB: usize = 8;
const TTYSIZE: usize = 8;
const TERMCB: usize = 6;
const PPSCLOCKEV: usize = 24;

/// The number that modules know a program's command by, and what its argument is.
fn translate(command: c_int) -> Option<(i32, Argument)> {
    use Argument::*;
    let old = |number| i32::from(b't') << 8 | number;
    Some(match command as u32 as libc::Ioctl {
        libc::TCGETA => (TCGETA, GetOldModes),
        libc::TCSETA => (TCSETA, SetOldModes),
        libc::TCSETAW => (TCSETAW, SetOldModes),
        libc::TCSETAF => (TCSETAF, SetOldModes),
        libc::TCSBRK => (TCSBRK, Number),
        libc::TCXONC => (TCXONC, Number),
        libc::TCFLSH => (TCFLSH, Number),
        libc::TCGETS => (TCGETS, GetModes),
        libc::TCSETS => (TCSETS, SetModes),
        libc::TCSETSW => (TCSETSW, SetModes),
        libc::TCSETSF => (TCSETSF, SetModes),
        libc::TIOCSWINSZ => (TIOCSWINSZ, In(WINSIZE)),
        libc::TIOCGWINSZ => (TIOCGWINSZ, Out(WINSIZE)),
        libc::TIOCGSOFTCAR => (TIOCGSOFTCAR, Out(INT)),
        libc::TIOCSSOFTCAR => (TIOCSSOFTCAR, In(INT)),
        libc::TIOCSTI => (old(23), In(1)),
        libc::TIOCGETD => (old(0), Transparent),
        libc::TIOCSETD => (old(1), Transparent),
        libc::TIOCEXCL => (old(13), Transparent),
        libc::TIOCNXCL => (old(14), Transparent),
        libc::TIOCGPGRP => (old(20), Transparent),
        libc::TIOCSPGRP => (old(21), Transparent),
        libc::TIOCGSID => (old(22), Transparent),
        libc::TIOCMSET => (old(26), Transparent),
        libc::TIOCMBIS => (old(27), Transparent),
        libc::TIOCMBIC => (old(28), Transparent),
        libc::TIOCMGET => (old(29), Transparent),
        libc::TIOCNOTTY => (old(113), Transparent),
        libc::TIOCOUTQ => (old(115), Transparent),
        libc::TIOCCBRK => (old(122), Transparent),
        libc::TIOCSBRK => (old(123), Transparent),
        libc::TIOCSCTTY => (old(132), Transparent),
        // Programs have the rest under System V's own numbers, from `sys/ttold.h`.
        _ => (
            command,
            match command {
                TCDSET => Number,
                TIOCGETP => Out(SGTTYB),
                TIOCSETP => In(SGTTYB),
                TIOCSTI => In(1),
                TIOCGSIZE => Out(TTYSIZE),
                TIOCSSIZE => In(TTYSIZE),
                TIOCGSOFTCAR | TIOCGPPS => Out(INT),
                TIOCSSOFTCAR | TIOCSPPS => In(INT),
                TIOCGPPSEV => Out(PPSCLOCKEV),
                LDGETT => Out(TERMCB),
                LDSETT => In(TERMCB),
                _ => return None,
            },
        ),
    })
}

/// Whether the command would give a terminal back to Linux's line discipline.
pub(super) fn sets_modes(command: c_int) -> bool {
    matches!(
        translate(command),
        Some((_, Argument::SetModes | Argument::SetOldModes))
    )
}

impl Inside {
    /// `None` if the command is not one of these.
    pub(super) fn terminal_ioctl(
        &mut self,
        file: &File,
        command: c_int,
        arg: usize,
    ) -> Option<Result<c_int>> {
        let (command, argument) = translate(command)?;
        let mut call = || {
            let view = |len| memory::view(arg, len);
            let payload = match argument {
                Argument::Number => Some(Message::from((arg as c_int).to_ne_bytes())),
                Argument::SetModes => {
                    Some(termios::to_system_v(view(size_of::<Termios>())?).into())
                }
                Argument::SetOldModes => {
                    Some(termios::convert_old(view(size_of::<Termio>())?, 0).into())
                }
                // Linux's TCSBRKP has this number too, and takes no pointer.
                Argument::In(len) if command == TIOCSSIZE => {
                    Some(view(len).or(Err(libc::EINVAL))?.into())
                }
                Argument::In(len) => Some(view(len)?.into()),
                _ => None,
            };
            let drains = matches!(command, TCSETAW | TCSETAF | TCSETSW | TCSETSF | TCSBRK);
            if drains && file.stream.port.is_some() {
                let drained = poll_fn(|cx| file.head().head().poll_flush(cx));
                self.complete(Patience::UntilSignal, drained)?;
            }
            let request = match argument {
                Argument::Transparent => RawIoctl::transparent(command, arg),
                _ => RawIoctl::new(command, payload),
            };
            let reply = self.ask(file, request, Some(Duration::MAX))?;
            let value = reply.outcome()?;
            match argument {
                Argument::GetModes => memory::store_all(
                    arg,
                    &termios::to_linux(&reply.payload(size_of::<Termios>())?),
                )?,
                Argument::GetOldModes => memory::store_all(
                    arg,
                    &termios::convert_old(&reply.payload(size_of::<Termio>())?, 1),
                )?,
                Argument::Out(WINSIZE) if command == TIOCGWINSZ => {
                    memory::store_all(arg, &reply.payload(WINSIZE)?[..WINSIZE])?
                }
                Argument::Out(len) => {
                    let payload = reply.payload(0)?;
                    memory::store_all(arg, &payload[..len.min(payload.len())])?;
                }
                _ => {}
            }
            Ok(value)
        };
        Some(call())
    }
}
