//! The user's own console.

use std::io;
use std::os::windows::io::AsRawHandle;
use std::task::Context;
use std::time::Duration;

use tokio::time::{Interval, MissedTickBehavior};
use windows_sys::Win32::System::Console::{
    CONSOLE_MODE, CONSOLE_SCREEN_BUFFER_INFO, CTRL_C_EVENT, DISABLE_NEWLINE_AUTO_RETURN,
    ENABLE_ECHO_INPUT, ENABLE_LINE_INPUT, ENABLE_PROCESSED_INPUT, ENABLE_PROCESSED_OUTPUT,
    ENABLE_VIRTUAL_TERMINAL_INPUT, ENABLE_VIRTUAL_TERMINAL_PROCESSING, GenerateConsoleCtrlEvent,
    GetConsoleMode, GetConsoleScreenBufferInfo, SetConsoleMode,
};

use super::check;
use crate::driver::SetWindowSize;

/// A change of size is told only among the keys, which are read as text.
const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// Keeps the keyboard raw, and the screen like a terminal's, until it is dropped.
pub(crate) struct Raw {
    keyboard: CONSOLE_MODE,
    /// There is none if standard output is not the console.
    screen: Option<CONSOLE_MODE>,
}

pub(crate) struct Resizes {
    looks: Interval,
    size: Option<SetWindowSize>,
}

impl Raw {
    pub(crate) fn new() -> io::Result<Self> {
        let (keyboard, screen) = (mode(io::stdin())?, mode(io::stdout()).ok());
        let cooked = ENABLE_ECHO_INPUT | ENABLE_LINE_INPUT | ENABLE_PROCESSED_INPUT;
        set_mode(
            io::stdin(),
            keyboard & !cooked | ENABLE_VIRTUAL_TERMINAL_INPUT,
        )?;
        let terminal = ENABLE_PROCESSED_OUTPUT
            | ENABLE_VIRTUAL_TERMINAL_PROCESSING
            | DISABLE_NEWLINE_AUTO_RETURN;
        screen.map(|screen| set_mode(io::stdout(), screen | terminal));
        Ok(Self { keyboard, screen })
    }
}

impl Drop for Raw {
    fn drop(&mut self) {
        _ = set_mode(io::stdin(), self.keyboard);
        self.screen.map(|screen| set_mode(io::stdout(), screen));
    }
}

impl Resizes {
    pub(crate) fn new() -> io::Result<Self> {
        let mut looks = tokio::time::interval(LOOK_AGAIN);
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let size = window_size();
        Ok(Self { looks, size })
    }

    /// Whether the size has changed since the last call. `cx` is woken when it next may have.
    pub(crate) fn take(&mut self, cx: &mut Context) -> bool {
        let before = self.size;
        while self.looks.poll_tick(cx).is_ready() {
            self.size = window_size();
        }
        self.size != before
    }
}

pub(crate) fn has_keyboard() -> bool {
    mode(io::stdin()).is_ok()
}

pub(crate) fn window_size() -> Option<SetWindowSize> {
    let mut screen = CONSOLE_SCREEN_BUFFER_INFO::default();
    // SAFETY: it writes only `screen`, and fails if the handle is not a console's.
    check(unsafe { GetConsoleScreenBufferInfo(io::stdout().as_raw_handle(), &mut screen) }).ok()?;
    let window = screen.srWindow;
    Some(SetWindowSize {
        rows: window.Bottom.abs_diff(window.Top) + 1,
        columns: window.Right.abs_diff(window.Left) + 1,
    })
}

/// Does what Ctrl-C would, were the keyboard not raw.
#[cfg_attr(not(feature = "stack"), allow(dead_code))]
pub(crate) fn interrupt() {
    // SAFETY: it takes no pointer.
    unsafe { GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0) };
}

fn mode(console: impl AsRawHandle) -> io::Result<CONSOLE_MODE> {
    let mut mode = 0;
    // SAFETY: it writes only `mode`, and fails if the handle is not a console's.
    check(unsafe { GetConsoleMode(console.as_raw_handle(), &mut mode) }).map(|()| mode)
}

fn set_mode(console: impl AsRawHandle, mode: CONSOLE_MODE) -> io::Result<()> {
    // SAFETY: it takes no pointer, and fails if the handle is not a console's.
    check(unsafe { SetConsoleMode(console.as_raw_handle(), mode) })
}
