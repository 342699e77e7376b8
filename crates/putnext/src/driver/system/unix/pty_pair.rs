//! Making a pseudo-terminal.

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use rustix::fs::{Mode, OFlags};
use rustix::pty;

/// Gives the master, which is non-blocking, and the far end with its path.
pub(crate) fn open() -> rustix::io::Result<(OwnedFd, PathBuf, OwnedFd)> {
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let master = rustix::fs::open("/dev/ptmx", flags | OFlags::NONBLOCK, Mode::empty())?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    let name = pty::ptsname(&master, Vec::new())?;
    let far = rustix::fs::open(&name, flags, Mode::empty())?;
    Ok((master, OsString::from_vec(name.into_bytes()).into(), far))
}
