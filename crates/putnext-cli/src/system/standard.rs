//! Standard streams that were closed when the command started.

use rustix::fs::{Mode, OFlags, open};
use rustix::stdio::{dup2_stdin, dup2_stdout};

/// Before `main`, Rust puts a working /dev/null in the place of a closed standard stream, so that
/// lost output would count as delivered. This puts one there that is open the wrong way.
pub(crate) fn keep_closed_streams_failing() {
    let null = |way| open(c"/dev/null", way | OFlags::CLOEXEC, Mode::empty());
    if super::startup::was_closed_at_start(0) {
        _ = null(OFlags::WRONLY).and_then(dup2_stdin);
    }
    if super::startup::was_closed_at_start(1) {
        _ = null(OFlags::RDONLY).and_then(dup2_stdout);
    }
}
