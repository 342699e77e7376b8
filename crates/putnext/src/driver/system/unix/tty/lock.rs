//! The advisory lock that picocom, tio and pyserial also take on a port.

use std::io;
use std::os::fd::AsFd;

use rustix::fs::{FlockOperation, flock, fstat, major, minor};
use rustix::io::Errno;

/// The lock lasts until the port is closed.
pub(super) fn take(port: impl AsFd) -> io::Result<()> {
    match flock(&port, FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::WOULDBLOCK) => {
            let holder = holder(port).unwrap_or("another program".into());
            let text = format!("it is locked by {holder}; lock=false would open it anyway");
            Err(io::Error::new(io::ErrorKind::ResourceBusy, text))
        }
        outcome => Ok(outcome?),
    }
}

/// Linux lists locks as proc_locks(5) describes.
fn holder(port: impl AsFd) -> Option<String> {
    let stat = fstat(port).ok()?;
    let file = format!(
        "{:02x}:{:02x}:{}",
        major(stat.st_dev),
        minor(stat.st_dev),
        stat.st_ino
    );
    let locks = std::fs::read_to_string("/proc/locks").ok()?;
    let pid = locks
        .lines()
        .find_map(|line| match Vec::from_iter(line.split_whitespace())[..] {
            [_, "FLOCK", _, _, pid, locked, ..] if locked == file => pid.parse::<u32>().ok(),
            _ => None,
        })?;
    let name = std::fs::read_to_string(format!("/proc/{pid}/comm")).ok()?;
    Some(format!("{} (process {pid})", name.trim_end()))
}
