//! The user's console: its size, and restoring a raw keyboard whose stream was never closed.

use std::io::{self, IsTerminal};
use std::os::windows::io::AsRawHandle;
use std::sync::atomic::{AtomicBool, Ordering};

use windows_sys::Win32::Foundation::HANDLE;
use windows_sys::Win32::System::Console::{CONSOLE_MODE, GetConsoleMode, SetConsoleMode};

static IS_GUARDED: AtomicBool = AtomicBool::new(false);

/// Restores the keyboard and the screen when it is dropped.
pub(crate) struct Guard([Option<(HANDLE, CONSOLE_MODE)>; 2]);

impl Guard {
    pub(crate) fn new() -> Option<Self> {
        let modes = [io::stdin().as_raw_handle(), io::stdout().as_raw_handle()].map(|console| {
            let mut mode = 0;
            // SAFETY: it writes only `mode`, and fails if the handle is not a console's.
            (unsafe { GetConsoleMode(console, &mut mode) } != 0).then_some((console, mode))
        });
        modes[0]?;
        IS_GUARDED.store(true, Ordering::Relaxed);
        Some(Self(modes))
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        for (console, mode) in self.0.into_iter().flatten() {
            // SAFETY: a standard stream that is a console is never closed.
            unsafe { SetConsoleMode(console, mode) };
        }
    }
}

/// Whether a line that is printed on standard error may need a CR to start at the margin.
pub(crate) fn may_be_raw() -> bool {
    IS_GUARDED.load(Ordering::Relaxed) && io::stderr().is_terminal()
}

/// The width of the console's window.
pub(crate) fn columns() -> Option<usize> {
    let (columns, _) = ratatui::crossterm::terminal::size().ok()?;
    Some(columns.into()).filter(|&columns| columns > 0)
}

/// Windows itself ends a process whose console closes.
pub(crate) fn exit_on_hangup() -> io::Result<()> {
    Ok(())
}
