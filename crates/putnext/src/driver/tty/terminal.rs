use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::termios::{self, OptionalActions, Termios};

use super::line::Line;
use super::pty::Link;
use crate::driver::port::Port;
use crate::{Result, Stage};

/// An open [serial port](super::Serial) or [pseudo-terminal](super::Pty). It stays open, and keeps
/// its settings, until it and all its drivers are gone.
#[derive(Clone, Debug)]
pub struct Terminal(pub(super) Arc<Shared>);

#[derive(Debug)]
pub(super) struct Shared {
    /// Non-blocking.
    pub port: serial2::SerialPort,
    path: PathBuf,
    pub kind: Kind,
}

#[derive(Debug)]
pub(super) enum Kind {
    Serial {
        before: Termios,
    },
    Pty {
        /// Held open, so that the terminal does not hang up between its users.
        far: OwnedFd,
        _link: Option<Link>,
    },
}

impl Terminal {
    /// A driver for the terminal. Use one at a time: two would share its input between them.
    ///
    /// Input never ends, and fails if the terminal goes away. The end of output waits until
    /// everything has left (G10). It answers [`SendBreak`](super::SendBreak),
    /// [`SetBaud`](super::SetBaud), [`GetBaud`](super::GetBaud), [`SetDtr`](super::SetDtr),
    /// [`SetRts`](super::SetRts) and [`GetModemLines`](super::GetModemLines).
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn driver(&self) -> Result<Stage> {
        let name = match self.0.kind {
            Kind::Serial { .. } => "serial",
            Kind::Pty { .. } => "pty",
        };
        Ok(Port::new(name, Line::new(self.0.clone())?).into())
    }

    /// The serial port's path, or the one at which others open the pseudo-terminal.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// Whether the device has gone, as a USB port does when it is unplugged.
    pub fn is_gone(&self) -> bool {
        termios::tcgetattr(self.0.far()).is_err()
    }

    pub(super) fn new(fd: OwnedFd, path: PathBuf, kind: Kind) -> Self {
        let port = fd.into();
        Self(Arc::new(Shared { port, path, kind }))
    }
}

impl Shared {
    /// The descriptor that has the settings.
    pub(super) fn far(&self) -> BorrowedFd<'_> {
        match &self.kind {
            Kind::Serial { .. } => self.port.as_fd(),
            Kind::Pty { far, .. } => far.as_fd(),
        }
    }

    pub(super) fn speed(&self) -> io::Result<u32> {
        Ok(termios::tcgetattr(self.far())?.output_speed())
    }

    pub(super) fn set_speed(&self, baud: u32) -> io::Result<()> {
        apply(self.far(), termios::tcgetattr(self.far())?, Some(baud))
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Kind::Serial { before } = &self.kind {
            _ = termios::tcsetattr(&self.port, OptionalActions::Now, before);
        }
    }
}

/// A port that cannot do a speed picks another without complaint, so the result is checked.
pub(super) fn apply(fd: impl AsFd, mut settings: Termios, baud: Option<u32>) -> io::Result<()> {
    let refusal = |baud| {
        let text = format!("the port cannot run at {baud} baud");
        io::Error::new(io::ErrorKind::InvalidInput, text)
    };
    match baud {
        // That would hang up.
        Some(0) => return Err(refusal(0)),
        Some(baud) => settings.set_speed(baud).map_err(|_| refusal(baud))?,
        None => {}
    }
    termios::tcsetattr(&fd, OptionalActions::Now, &settings)?;
    let actual = termios::tcgetattr(&fd)?.output_speed();
    match baud {
        Some(baud) if actual.abs_diff(baud) > baud / 32 => Err(refusal(baud)),
        _ => Ok(()),
    }
}
