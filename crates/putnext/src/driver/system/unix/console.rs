//! The user's own terminal.

use std::io;
use std::task::Context;

use rustix::process::{self, getpid, kill_process};
use rustix::termios::{self, OptionalActions, Termios};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::driver::SetWindowSize;

/// Keeps the keyboard raw until it is dropped.
pub(crate) struct Raw(Termios);

pub(crate) struct Resizes(Signal);

impl Raw {
    pub(crate) fn new() -> io::Result<Self> {
        let mut settings = termios::tcgetattr(io::stdin())?;
        let raw = Self(settings.clone());
        settings.make_raw();
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &settings)?;
        Ok(raw)
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, &self.0);
    }
}

impl Resizes {
    pub(crate) fn new() -> io::Result<Self> {
        signal(SignalKind::window_change()).map(Self)
    }

    /// Whether the size has changed since the last call. `cx` is woken when it next may have.
    pub(crate) fn take(&mut self, cx: &mut Context) -> bool {
        let mut has_changed = false;
        while self.0.poll_recv(cx) == Some(()).into() {
            has_changed = true;
        }
        has_changed
    }
}

pub(crate) fn has_keyboard() -> bool {
    termios::isatty(io::stdin())
}

pub(crate) fn window_size() -> Option<SetWindowSize> {
    let size = termios::tcgetwinsize(io::stdin()).ok()?;
    let (rows, columns) = (size.ws_row, size.ws_col);
    Some(SetWindowSize { rows, columns })
}

/// Does what Ctrl-C would, were the keyboard not raw.
#[cfg_attr(not(feature = "stack"), allow(dead_code))]
pub(crate) fn interrupt() {
    _ = kill_process(getpid(), process::Signal::INT);
}
