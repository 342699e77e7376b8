//! The driver below a converted terminal.
//!
//! Until a line discipline is pushed, Linux's own runs, and terminal ioctls go past the stream to
//! that. While one is pushed, the terminal is raw, and this is the driver that a discipline expects.

use std::borrow::Cow;
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use putnext::driver::Io;
use putnext::{End, Flush, Kind, Message, Module, Queue, Side};
use putnext_core::RawIoctl;

use super::{Port, PortIo, claim, int_at};
use crate::system::real;
use crate::system::termios::command::*;
use crate::system::termios::{self, Termio, Termios, WINSIZE};
use crate::{Result, lock};

/// The `M_CTL` with which a line discipline asks whether the driver edits lines itself.
const MC_CANONQUERY: i32 = 2;
const COMMANDS: [i32; 10] = [
    TCGETA, TCSETA, TCSETAW, TCSETAF, TCGETS, TCSETS, TCSETSW, TCSETSF, TIOCGWINSZ, TIOCSWINSZ,
];

pub(crate) struct Terminal {
    io: Io<PortIo>,
    port: Arc<Port>,
}

/// What a port knows of the line discipline above it.
#[derive(Default)]
pub(crate) struct Line {
    /// While there is one: the terminal's own settings, and those last set, both in Linux's form.
    modes: Mutex<Option<[Termios; 2]>>,
    /// A module that asks for the settings as it opens is a line discipline.
    pub is_pushing: AtomicBool,
    /// How many modules there are up to and including it.
    pub depth: AtomicUsize,
}

impl Port {
    pub(crate) fn has_discipline(&self) -> bool {
        lock(&self.line.modes).is_some()
    }

    /// Turns off Linux's line discipline, so that input is not edited and echoed twice.
    pub(crate) fn begin_discipline(&self) {
        let (mut own, mut modes) = ([0; size_of::<Termios>()], lock(&self.line.modes));
        if modes.is_none() && self.request(libc::TCGETS, &mut own).is_ok() {
            *modes = Some([own; 2]);
            _ = self.request(libc::TCSETS, &mut termios::hardware_only(&own));
        }
    }

    /// Gives the terminal back to Linux's line discipline, with the hardware as it was last set.
    pub(crate) fn end_discipline(&self) {
        self.line.depth.store(0, Relaxed);
        if let Some([own, latest]) = lock(&self.line.modes).take() {
            _ = self.request(libc::TCSETS, &mut termios::with_hardware(&own, &latest));
            self.order(libc::TCXONC, libc::TCOON);
        }
    }

    /// `bytes` is as large as the command's structure.
    fn request(&self, command: libc::Ioctl, bytes: &mut [u8]) -> Result<c_int> {
        // SAFETY: the command reads or writes only its structure.
        real::checked(unsafe {
            real::ioctl(
                self.fd(),
                command as _,
                bytes.as_mut_ptr().expose_provenance(),
            )
        })
    }

    fn order(&self, command: libc::Ioctl, argument: c_int) {
        // SAFETY: these commands take a number.
        unsafe { real::ioctl(self.fd(), command as _, argument as usize) };
    }
}

impl Terminal {
    pub(crate) fn new(port: Arc<Port>) -> Self {
        let io = Io::new(PortIo(port.clone())).named("fd");
        Self { io, port }
    }

    /// Gives the acknowledgement's payload.
    fn carry_out(&self, call: &RawIoctl) -> Result<Option<Message>> {
        let (port, mut modes) = (&self.port, lock(&self.port.line.modes));
        let [_, latest] = modes.as_mut().ok_or(libc::EINVAL)?;
        let wanted = match call.command() {
            TCGETS => return Ok(Some(termios::to_system_v(latest).into())),
            TCGETA => return Ok(Some(termios::narrow(&termios::to_system_v(latest)).into())),
            TIOCGWINSZ => {
                let mut size = [0; WINSIZE];
                return port
                    .request(libc::TIOCGWINSZ, &mut size)
                    .map(|_| Some(size.into()));
            }
            TIOCSWINSZ => {
                return port
                    .request(libc::TIOCSWINSZ, &mut call.payload(WINSIZE)?)
                    .map(|_| None);
            }
            TCSETS | TCSETSW | TCSETSF => termios::to_linux(&call.payload(size_of::<Termios>())?),
            _ => termios::to_linux(&termios::widen(&call.payload(size_of::<Termio>())?)),
        };
        port.request(libc::TCSETS, &mut termios::hardware_only(&wanted))?;
        if matches!(call.command(), TCSETSF | TCSETAF) {
            port.order(libc::TCFLSH, libc::TCIFLUSH);
        }
        *latest = wanted;
        Ok(None)
    }

    /// Does what a control message asks of the line.
    fn obey(&self, msg: &Message) {
        let flow = |action| self.port.order(libc::TCXONC, action);
        match (msg.kind(), Flush::of(msg)) {
            (Kind::STOP, _) => flow(libc::TCOOFF),
            (Kind::START, _) => flow(libc::TCOON),
            (Kind::STOP_INPUT, _) => flow(libc::TCIOFF),
            (Kind::START_INPUT, _) => flow(libc::TCION),
            (Kind::CTL, _) if msg.len() >= 40 && int_at(&msg.to_vec(), 0) == MC_CANONQUERY => {
                self.port.begin_discipline();
            }
            (_, Some(flush)) if self.port.has_discipline() => {
                for (side, which) in [(Side::Read, libc::TCIFLUSH), (Side::Write, libc::TCOFLUSH)] {
                    flush
                        .covers(side)
                        .then(|| self.port.order(libc::TCFLSH, which));
                }
            }
            _ => {}
        }
    }
}

impl Module for Terminal {
    fn name(&self) -> Cow<'static, str> {
        self.io.name()
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match claim(msg, &COMMANDS) {
            Ok(call) => {
                if self.port.line.is_pushing.load(Relaxed) {
                    self.port.begin_discipline();
                }
                match self.carry_out(&call) {
                    Ok(payload) => call.ack(0, payload).reply(q),
                    Err(errno) => call.nak(errno).reply(q),
                }
            }
            Err(msg) => {
                if self.port.is_ours() {
                    self.obey(&msg);
                }
                self.io.write_put(q, msg);
            }
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.io.read_service(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.io.write_service(q);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.io.write_end(q, end);
    }
}
