//! This process, its limits and its children.

use std::io;
use std::os::windows::io::AsRawHandle;

use putnext::stack::Registry;
use windows_sys::Win32::Foundation::{HANDLE_FLAG_INHERIT, SetHandleInformation};

/// Takes over what the process was started with. It must come before anything is opened.
pub(crate) fn start(_: &mut Registry) {
    // A child inherits every handle that allows it, and would keep our pipes from ending.
    let standard = [
        io::stdin().as_raw_handle(),
        io::stdout().as_raw_handle(),
        io::stderr().as_raw_handle(),
    ];
    for handle in standard {
        // SAFETY: it changes only a flag, and fails if the handle is not open.
        unsafe { SetHandleInformation(handle, HANDLE_FLAG_INHERIT, 0) };
    }
    // Asking turns on the console's escape sequences, which the line of progress needs.
    if io::IsTerminal::is_terminal(&io::stderr()) {
        ratatui::crossterm::ansi_support::supports_ansi();
    }
}

/// A child cannot be asked to quit, so there is nothing to wait for. Exiting ends them.
pub(crate) fn has_children() -> bool {
    false
}

/// There is no such limit.
pub(crate) fn raise_descriptor_limit() {}

pub(crate) fn is_out_of_descriptors(_: i32) -> bool {
    false
}
