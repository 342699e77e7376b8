//! Terminal ioctls, whose arguments the head copies.
//!
//! Programs use Linux's commands and `termios`, and modules use System V's.

use std::ffi::c_int;
use std::future::poll_fn;
use std::time::Duration;

use putnext::Message;
use putnext_core::RawIoctl;

use crate::Result;
use crate::file::File;
use crate::memory;
use crate::wait::Patience;
use crate::world::Inside;

/// Both kinds are four words of flags and then 20 bytes.
type Termios = [u8; 36];
/// Both kinds are four short words of flags, the line discipline and 8 characters.
type Termio = [u8; 18];
const WINSIZE: usize = 8;

#[derive(Clone, Copy)]
enum Argument {
    Number,
    GetModes,
    SetModes,
    GetOldModes,
    SetOldModes,
    GetSize,
    SetSize,
}

/// Linux's command, System V's number in the group `T`, and whether output drains first.
const COMMANDS: [(libc::Ioctl, i32, Argument, bool); 13] = [
    (libc::TCGETA, 1, Argument::GetOldModes, false),
    (libc::TCSETA, 2, Argument::SetOldModes, false),
    (libc::TCSETAW, 3, Argument::SetOldModes, true),
    (libc::TCSETAF, 4, Argument::SetOldModes, true),
    (libc::TCSBRK, 5, Argument::Number, true),
    (libc::TCXONC, 6, Argument::Number, false),
    (libc::TCFLSH, 7, Argument::Number, false),
    (libc::TCGETS, 13, Argument::GetModes, false),
    (libc::TCSETS, 14, Argument::SetModes, false),
    (libc::TCSETSW, 15, Argument::SetModes, true),
    (libc::TCSETSF, 16, Argument::SetModes, true),
    (libc::TIOCSWINSZ, 103, Argument::SetSize, false),
    (libc::TIOCGWINSZ, 104, Argument::GetSize, false),
];

/// The control characters, in System V's order. Linux has no `VDSUSP`.
const CHARACTERS: [Option<usize>; 16] = {
    use libc::*;
    [
        Some(VINTR),
        Some(VQUIT),
        Some(VERASE),
        Some(VKILL),
        Some(VEOF),
        Some(VEOL),
        Some(VEOL2),
        Some(VSWTC),
        Some(VSTART),
        Some(VSTOP),
        Some(VSUSP),
        None,
        Some(VREPRINT),
        Some(VDISCARD),
        Some(VWERASE),
        Some(VLNEXT),
    ]
};
const FLAGS: usize = 16;
/// Linux has the line discipline in between.
const LINUX_CHARACTERS: usize = FLAGS + 1;

/// Bits that differ, as Linux's and then System V's.
const EXTENDED_SPEED: [u32; 2] = [libc::CBAUDEX, 0x20_0000];
const FLUSHO: [u32; 2] = [libc::FLUSHO, 0x2000];
/// The extended speeds that differ: 57600, 115200, 230400 and 460800.
const SPEEDS: [[u32; 2]; 4] = [[1, 0], [2, 2], [3, 4], [4, 6]];
const SPEED: u32 = 0xf;
const SHARED_CONTROL: u32 = 0xfff | libc::CRTSCTS;
const SHARED_LOCAL: u32 = !(FLUSHO[0] | FLUSHO[1]) & 0xffff;

impl Inside {
    /// `None` if the command is not one of these.
    pub(super) fn terminal_ioctl(
        &mut self,
        file: &File,
        command: c_int,
        arg: usize,
    ) -> Option<Result<c_int>> {
        let (_, number, argument, drains) =
            COMMANDS.into_iter().find(|it| it.0 as c_int == command)?;
        let mut call = || {
            let payload = match argument {
                Argument::Number => Some(Message::from((arg as c_int).to_ne_bytes())),
                Argument::SetModes => {
                    Some(convert(memory::view(arg, size_of::<Termios>())?, 0).into())
                }
                Argument::SetOldModes => {
                    Some(convert_old(memory::view(arg, size_of::<Termio>())?, 0).into())
                }
                Argument::SetSize => Some(memory::view(arg, WINSIZE)?.into()),
                Argument::GetModes | Argument::GetOldModes | Argument::GetSize => None,
            };
            if drains && file.stream.port.is_some() {
                let drained = poll_fn(|cx| file.head().head().poll_flush(cx));
                self.complete(Patience::UntilSignal, drained)?;
            }
            let request = RawIoctl::new(i32::from(b'T') << 8 | number, payload);
            let reply = self.ask(file, request, Some(Duration::MAX))?;
            let value = reply.outcome()?;
            match argument {
                Argument::GetModes => {
                    memory::store_all(arg, &convert(&reply.payload(size_of::<Termios>())?, 1))?
                }
                Argument::GetOldModes => {
                    memory::store_all(arg, &convert_old(&reply.payload(size_of::<Termio>())?, 1))?
                }
                Argument::GetSize => memory::store_all(arg, &reply.payload(WINSIZE)?[..WINSIZE])?,
                _ => {}
            }
            Ok(value)
        };
        Some(call())
    }
}

/// Converts from Linux's form if `from` is 0, and from System V's if it is 1.
fn convert(old: &[u8], from: usize) -> Termios {
    let to = 1 - from;
    let word = |index: usize| u32::from_ne_bytes(std::array::from_fn(|at| old[4 * index + at]));
    let moved = |word: u32, bit: [u32; 2]| if word & bit[from] == 0 { 0 } else { bit[to] };
    let mut control = word(2) & SHARED_CONTROL | moved(word(2), EXTENDED_SPEED);
    if let Some(speed) = SPEEDS.iter().find(|speed| speed[from] == control & SPEED)
        && control & EXTENDED_SPEED[to] != 0
    {
        control = control & !SPEED | speed[to];
    }
    let local = word(3) & SHARED_LOCAL | moved(word(3), FLUSHO);

    let mut new = [0; size_of::<Termios>()];
    new[..FLAGS].copy_from_slice(
        [word(0), word(1), control, local]
            .map(u32::to_ne_bytes)
            .as_flattened(),
    );
    for (place, character) in CHARACTERS.into_iter().enumerate() {
        // In System V, VMIN and VTIME take the places of VEOF and VEOL.
        let character = match character {
            None => continue,
            Some(libc::VEOF) if local & libc::ICANON == 0 => libc::VMIN,
            Some(libc::VEOL) if local & libc::ICANON == 0 => libc::VTIME,
            Some(character) => character,
        };
        let places = [LINUX_CHARACTERS + character, FLAGS + place];
        new[places[to]] = old[places[from]];
    }
    new
}

/// [`convert`], for a `termio`.
fn convert_old(old: &[u8], from: usize) -> Termio {
    const OLD_CHARACTERS: usize = 9;
    let places = [LINUX_CHARACTERS, FLAGS].map(|at| at..at + 8);
    let mut wide = [0; size_of::<Termios>()];
    for (word, short) in wide[..FLAGS].chunks_mut(4).zip(old.chunks(2)) {
        word.copy_from_slice(&u32::from(u16::from_ne_bytes([short[0], short[1]])).to_ne_bytes());
    }
    wide[places[from].clone()].copy_from_slice(&old[OLD_CHARACTERS..][..8]);
    let (wide, mut new) = (convert(&wide, from), [0; size_of::<Termio>()]);
    for (word, short) in wide[..FLAGS].as_chunks().0.iter().zip(new.chunks_mut(2)) {
        short.copy_from_slice(&(u32::from_ne_bytes(*word) as u16).to_ne_bytes());
    }
    new[OLD_CHARACTERS..][..8].copy_from_slice(&wide[places[1 - from].clone()]);
    new
}
