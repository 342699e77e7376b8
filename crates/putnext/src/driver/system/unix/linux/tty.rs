//! What Linux can tell of a terminal.

use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use rustix::ioctl::{Opcode, Setter, ioctl};
use rustix::termios::{self, ControlModes, OptionalActions, Termios};

/// Makes the parity bit constant.
pub(crate) const STICKY: ControlModes = ControlModes::CMSPAR;

pub(crate) fn is_pty(path: &Path) -> bool {
    path.starts_with("/dev/pts")
}

pub(crate) fn set_termios(fd: BorrowedFd, settings: &Termios) -> io::Result<()> {
    Ok(termios::tcsetattr(fd, OptionalActions::Now, settings)?)
}

/// Gives a descriptor that has something to read whenever a program has read `path`.
pub(crate) fn watch_reads(path: &Path) -> io::Result<OwnedFd> {
    watch(path, WatchFlags::ACCESS)
}

/// Likewise whenever one has closed it.
pub(crate) fn watch_closes(path: &Path) -> io::Result<OwnedFd> {
    watch(path, WatchFlags::CLOSE)
}

/// Has each read of a pseudo-terminal's master begin with a byte that tells of events.
pub(crate) fn set_packet_mode(master: BorrowedFd) -> io::Result<()> {
    const REQUEST: Opcode = libc::TIOCPKT as Opcode;
    #[allow(unsafe_code)]
    // SAFETY: the request reads one int, and keeps no pointer to it.
    let outcome = unsafe { ioctl(master, Setter::<REQUEST, libc::c_int>::new(1)) };
    Ok(outcome?)
}

fn watch(path: &Path, what: WatchFlags) -> io::Result<OwnedFd> {
    let events = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
    inotify::add_watch(&events, path, what)?;
    Ok(events)
}
