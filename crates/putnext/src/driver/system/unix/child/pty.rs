//! The terminal of a child that has one of its own.

use std::io::{self, IoSlice};
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::io::Errno;
use rustix::termios::{self, SpecialCodeIndex, Winsize};

use super::{ChildStdin, ChildStdout};
use crate::driver::SetWindowSize;
use crate::driver::system::unix::pty_pair;

pub(crate) struct ChildPty {
    master: OwnedFd,
    is_inside_line: bool,
}

impl ChildPty {
    pub(crate) fn attach(command: &mut Command) -> io::Result<Self> {
        let (master, _, far) = pty_pair::open()?;
        command
            .stdin(far.try_clone()?)
            .stdout(far.try_clone()?)
            .stderr(far);
        give_controlling_terminal(command);
        let pty = Self {
            master,
            is_inside_line: false,
        };
        // The child may ask before any ioctl has come.
        let ours = termios::tcgetwinsize(io::stdin())
            .ok()
            .filter(|size| size.ws_row > 0);
        let (rows, columns) = ours.map_or((24, 80), |size| (size.ws_row, size.ws_col));
        pty.resize(SetWindowSize { rows, columns })?;
        Ok(pty)
    }

    pub(crate) fn ends(&self) -> io::Result<(ChildStdin, ChildStdout)> {
        let stdin = ChildStdin::from_std(self.master.try_clone()?.into())?;
        Ok((
            stdin,
            ChildStdout::from_std(self.master.try_clone()?.into())?,
        ))
    }

    /// Whether a read failed because nothing has the terminal open any more.
    pub(crate) fn is_end(&self, error: &io::Error) -> bool {
        Errno::from_io_error(error) == Some(Errno::IO)
    }

    pub(crate) fn resize(&self, size: SetWindowSize) -> io::Result<()> {
        let size = Winsize {
            ws_row: size.rows,
            ws_col: size.columns,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        Ok(termios::tcsetwinsize(&self.master, size)?)
    }

    /// Hears that the first `len` bytes of `parts` have been written.
    pub(crate) fn note_typed(&mut self, parts: &[IoSlice], len: usize) {
        let last = parts
            .iter()
            .flat_map(|part| part.iter())
            .nth(len.wrapping_sub(1));
        self.is_inside_line = last.is_some_and(|last| !matches!(last, b'\r' | b'\n'));
    }

    /// The keys that end the child's input. Inside a line, the first only delivers that line.
    pub(crate) fn end_of_file(&self) -> Vec<u8> {
        let settings = termios::tcgetattr(&self.master);
        let key = settings.map_or(4, |settings| settings.special_codes[SpecialCodeIndex::VEOF]);
        vec![key; 1 + usize::from(self.is_inside_line)]
    }
}

/// Has a child lead a new session, whose controlling terminal is its standard input.
#[allow(unsafe_code)]
fn give_controlling_terminal(command: &mut Command) {
    let take_terminal = || {
        rustix::process::setsid()?;
        Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stdin())?)
    };
    // SAFETY: between fork and exec, this makes two system calls, and neither allocates nor locks.
    unsafe { command.pre_exec(take_terminal) };
}
