//! Standard streams, which may have been closed when the command started.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;

use rustix::fs::{Mode, OFlags, open};
use rustix::stdio::{dup2_stdin, dup2_stdout};

/// Before `main`, Rust puts a working /dev/null in the place of a closed standard stream, so that
/// lost output would count as delivered. This puts one there that is open the wrong way.
pub(super) fn keep_closed_streams_failing() {
    let null = |way| open(c"/dev/null", way | OFlags::CLOEXEC, Mode::empty());
    if super::startup::was_closed_at_start(0) {
        _ = null(OFlags::WRONLY).and_then(dup2_stdin);
    }
    if super::startup::was_closed_at_start(1) {
        _ = null(OFlags::RDONLY).and_then(dup2_stdout);
    }
}

/// Writes through a copy of the descriptor, since `Stdout` takes a closed one for a success.
pub(crate) fn write_stdout(bytes: &[u8]) -> io::Result<()> {
    File::from(io::stdout().as_fd().try_clone_to_owned()?).write_all(bytes)
}
