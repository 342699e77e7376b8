//! Serial ports and pseudo-terminals, by termios(3).

mod flushes;
mod follower;
mod link;
mod lock;
mod settings;
mod watch;
mod wire;

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustix::event::PollFlags;
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{self, ControlModes, InputModes, SpecialCodeIndex, Termios};

use self::flushes::Flushes;
use self::link::Symlink;
pub(crate) use self::wire::Wire;
use super::kernel::tty::*;
use super::polled::is_ready_for;
use super::pty_pair;
use crate::driver::LineSettings;
use crate::driver::system::line;
use crate::{Error, Result};

/// An open terminal, which its drivers share.
#[derive(Debug)]
pub(crate) struct Tty {
    /// Non-blocking.
    port: serial2::SerialPort,
    path: PathBuf,
    kind: Kind,
    /// What was last asked for, for the settings that cannot be read back.
    asked: Mutex<LineSettings>,
}

#[derive(Debug)]
enum Kind {
    Serial {
        before: Termios,
        /// It is not a pseudo-terminal, which stands in for a port of any kind.
        has_wire: bool,
    },
    Pty {
        /// Held open, so that the terminal does not hang up between its users.
        far: OwnedFd,
        /// Its settings as it was made.
        first: LineSettings,
        /// There is none where the system cannot tell of them.
        flushes: Option<Flushes>,
        _link: Option<Symlink>,
    },
}

impl Tty {
    /// Opens a serial port in raw mode.
    pub(crate) fn open(path: &Path, line: LineSettings, is_locked: bool) -> io::Result<Self> {
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let fd = rustix::fs::open(path, flags, Mode::empty())?;
        let not_a_port = |_| io::Error::new(io::ErrorKind::InvalidInput, "it is not a terminal");
        let before = termios::tcgetattr(&fd).map_err(not_a_port)?;
        if is_locked {
            lock::take(&fd)?;
        }
        let raw = raw(before.clone());
        let has_wire = !path.canonicalize().is_ok_and(|path| is_pty(&path));
        // From here on, a failure restores the port.
        let tty = Self::new(fd, path.into(), Kind::Serial { before, has_wire });
        settings::apply(&tty.port, raw, line, has_wire)?;
        tty.set_controls(line)?;
        Ok(tty)
    }

    /// Makes a pseudo-terminal in raw mode. `restrict` is given its path before any link is made.
    pub(crate) fn open_pty(
        link: Option<&Path>,
        restrict: impl FnOnce(&Path) -> Result<()>,
    ) -> Result<Arc<Self>> {
        let (master, path, far) = pty_pair::open().map_err(io::Error::from)?;
        let mut settings = termios::tcgetattr(&far).map_err(io::Error::from)?;
        settings.make_raw();
        set_termios(far.as_fd(), &settings)?;
        restrict(&path)?;
        let flushes = Flushes::watch(&master, &path).ok();
        let link = link.map(|link| {
            let context = format!("cannot make the link {}", link.display());
            Symlink::new(link, &path).map_err(|error| Error::from(error).context(context))
        });
        let kind = Kind::Pty {
            first: settings::read(&settings),
            far,
            flushes,
            _link: link.transpose()?,
        };
        let tty = Arc::new(Self::new(master, path, kind));
        // Without this, it serves all the same until some user asks for it exclusively.
        _ = watch::end_exclusive_use(&tty);
        Ok(tty)
    }

    fn new(fd: OwnedFd, path: PathBuf, kind: Kind) -> Self {
        Self {
            port: fd.into(),
            path,
            kind,
            asked: Mutex::new(LineSettings::USUAL),
        }
    }

    pub(crate) fn name(&self) -> &'static str {
        match self.kind {
            Kind::Serial { .. } => "serial",
            Kind::Pty { .. } => "pty",
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn port(&self) -> &serial2::SerialPort {
        &self.port
    }

    pub(crate) fn is_gone(&self) -> bool {
        termios::tcgetattr(self.far()).is_err()
    }

    #[cfg(feature = "stack")]
    pub(crate) fn hangup(
        self: &Arc<Self>,
    ) -> io::Result<impl Future<Output = io::Result<()>> + use<>> {
        Ok(watch::hangup(self.port.as_fd().try_clone_to_owned()?))
    }

    /// What the far end of a pseudo-terminal has yet to read. A serial port is drained instead.
    pub(crate) fn unread(&self) -> io::Result<Option<usize>> {
        let Kind::Pty { far, .. } = &self.kind else {
            return Ok(None);
        };
        // Unlike the count alone, a poll first waits for bytes that are still crossing inside the kernel.
        is_ready_for(far, PollFlags::IN);
        Ok(Some(rustix::io::ioctl_fionread(far)? as usize))
    }

    /// Blocks until all output has left.
    pub(crate) fn drain(&self) -> io::Result<()> {
        rustix::io::retry_on_intr(|| termios::tcdrain(&self.port)).map_err(explain)
    }

    pub(crate) fn discard_output(&self) {
        if let Kind::Serial { .. } = self.kind {
            _ = termios::tcflush(&self.port, termios::QueueSelector::OFlush);
        }
    }

    /// The descriptor that has the settings.
    fn far(&self) -> BorrowedFd<'_> {
        match &self.kind {
            Kind::Serial { .. } => self.port.as_fd(),
            Kind::Pty { far, .. } => far.as_fd(),
        }
    }

    fn flushes(&self) -> Option<&Flushes> {
        match &self.kind {
            Kind::Serial { .. } => None,
            Kind::Pty { flushes, .. } => flushes.as_ref(),
        }
    }

    pub(crate) fn has_wire(&self) -> bool {
        matches!(self.kind, Kind::Serial { has_wire: true, .. })
    }

    /// The settings that are in force.
    pub(crate) fn line(&self) -> io::Result<LineSettings> {
        let (mut line, mut actual) = (
            *self.asked(),
            settings::read(&termios::tcgetattr(self.far())?),
        );
        if !self.has_wire() {
            (actual.bits, actual.parity) = (None, None);
        }
        line.merge(actual);
        Ok(line)
    }

    /// Makes a change, or if the port cannot, leaves its speed and format as they were.
    pub(crate) fn set_line(&self, change: LineSettings) -> io::Result<()> {
        let before = termios::tcgetattr(self.far())?;
        let format = LineSettings {
            dtr: None,
            rts: None,
            breaking: None,
            ..change
        };
        if format != LineSettings::default() {
            let applied = settings::apply(self.far(), before.clone(), format, self.has_wire());
            applied.inspect_err(|_| _ = set_termios(self.far(), &before))?;
        }
        self.set_controls(change)
    }

    /// The rest of [`set_line`](Self::set_line), once the speed and format are in force.
    pub(crate) fn set_controls(&self, change: LineSettings) -> io::Result<()> {
        if self.has_wire() {
            change.dtr.map_or(Ok(()), |on| self.port.set_dtr(on))?;
            change.rts.map_or(Ok(()), |on| self.port.set_rts(on))?;
            change
                .breaking
                .map_or(Ok(()), |on| self.port.set_break(on))?;
        }
        self.asked().merge(change);
        Ok(())
    }

    fn asked(&self) -> MutexGuard<'_, LineSettings> {
        self.asked.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Tty {
    fn drop(&mut self) {
        if let Kind::Serial { before, .. } = &self.kind {
            _ = set_termios(self.port.as_fd(), before);
            // A duplicate of the descriptor may outlive this by a moment.
            _ = rustix::fs::flock(&self.port, rustix::fs::FlockOperation::Unlock);
        }
    }
}

pub(crate) fn lacks_modem_lines(error: &io::Error) -> bool {
    Errno::from_io_error(error) == Some(Errno::NOTTY)
}

fn raw(mut settings: Termios) -> Termios {
    settings.make_raw();
    settings.special_codes[SpecialCodeIndex::VSTART] = 0x11;
    settings.special_codes[SpecialCodeIndex::VSTOP] = 0x13;
    settings.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
    settings.input_modes = InputModes::empty();
    settings
}

fn explain(errno: Errno) -> io::Error {
    match errno {
        Errno::IO | Errno::NXIO | Errno::NODEV => line::gone(),
        _ => errno.into(),
    }
}
