//! Windows. Only its sockets tell when they are ready, so all else that may wait gets a thread.

#![allow(unsafe_code)]

#[cfg(feature = "exec")]
pub(crate) mod child;
#[cfg(feature = "tty")]
pub(crate) mod console;
#[cfg(feature = "net")]
pub(crate) mod datagram;
#[cfg(feature = "fs")]
pub(crate) mod file;
#[cfg(any(feature = "exec", feature = "fs"))]
mod pipe;
#[cfg(feature = "net")]
pub(crate) mod socket;
#[cfg(feature = "fs")]
pub(crate) mod standard;
#[cfg(feature = "fs")]
mod text;
#[cfg(feature = "tty")]
pub(crate) mod tty;

/// The outcome of a call that gives zero on failure.
#[cfg(any(feature = "exec", feature = "fs", feature = "tty"))]
fn check(result: windows_sys::core::BOOL) -> std::io::Result<()> {
    match result {
        0 => Err(std::io::Error::last_os_error()),
        _ => Ok(()),
    }
}
