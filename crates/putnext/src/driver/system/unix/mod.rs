//! Unix. What differs between its kernels is in `linux` and `macos`.

#[cfg(feature = "exec")]
pub(crate) mod child;
#[cfg(feature = "tty")]
pub(crate) mod console;
#[cfg(feature = "fs")]
pub(crate) mod file;
#[cfg_attr(target_os = "linux", path = "linux/mod.rs")]
#[cfg_attr(not(target_os = "linux"), path = "macos.rs")]
#[cfg(any(feature = "net", feature = "fs", feature = "tty"))]
mod kernel;
#[cfg(any(feature = "net", feature = "fs", feature = "tty"))]
mod polled;
#[cfg(any(feature = "exec", feature = "tty"))]
mod pty_pair;
#[cfg(feature = "net")]
pub(crate) mod socket;
#[cfg(feature = "fs")]
pub(crate) mod standard;
#[cfg(feature = "tty")]
pub(crate) mod tty;

#[cfg(feature = "net")]
pub(crate) use self::kernel::datagram;
