//! Child processes: their pipes, their groups and the signals that end them.

mod pty;

use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::OwnedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

pub(crate) use rustix::process::Signal;
use rustix::process::{self, Pid};
use tokio::process::Child;
pub(crate) use tokio::process::{ChildStdin, ChildStdout};

pub(crate) use self::pty::ChildPty;

/// Whether the status of a child that wrote to a closed pipe can be told from a failure.
pub(crate) const HAS_SIGPIPE: bool = true;

/// The process group that a child leads.
pub(crate) struct Group(Pid);

impl Group {
    pub(crate) fn of(child: &Child) -> Option<Self> {
        let leader = pid(child).filter(|&pid| process::getpgid(Some(pid)) == Ok(pid));
        leader.map(Self)
    }

    pub(crate) fn is_empty(&self) -> bool {
        process::test_kill_process_group(self.0).is_err()
    }

    pub(crate) fn send(&self, signal: Signal) {
        _ = process::kill_process_group(self.0, signal);
    }
}

pub(crate) fn send(child: &Child, signal: Signal) {
    pid(child).map(|pid| process::kill_process(pid, signal));
}

pub(crate) fn writer(pipe: PipeWriter) -> io::Result<ChildStdin> {
    ChildStdin::from_std(OwnedFd::from(pipe).into())
}

pub(crate) fn reader(pipe: PipeReader) -> io::Result<ChildStdout> {
    ChildStdout::from_std(OwnedFd::from(pipe).into())
}

/// What has been written to a child, and is still in the pipe.
pub(crate) fn unread(stdin: &ChildStdin) -> usize {
    rustix::io::ioctl_fionread(stdin).unwrap_or(0) as usize
}

/// How a child failed, as the end of a sentence.
pub(crate) fn failure(status: ExitStatus) -> String {
    match status.code() {
        Some(code) => format!("exited with status {code}"),
        None => format!("was killed by signal {}", status.signal().unwrap_or(0)),
    }
}

/// A shell reports its child's signal as 128 more.
pub(crate) fn died_of(status: ExitStatus, signal: Signal) -> bool {
    status.signal() == Some(signal.as_raw()) || status.code() == Some(128 + signal.as_raw())
}

/// Has a child lead a group, so that what it starts can be ended with it. At a terminal it stays
/// in ours, so that Ctrl-C and password prompts reach it.
#[cfg(feature = "stack")]
pub(crate) fn give_group(command: &mut std::process::Command) {
    if std::fs::File::open("/dev/tty").is_err() {
        std::os::unix::process::CommandExt::process_group(command, 0);
    }
}

/// Splits a command as a shell would. There are no words if it ends inside a quote or an escape.
#[cfg(feature = "stack")]
pub(crate) fn words(command: &str) -> Option<Vec<String>> {
    shlex::split(command)
}

/// There is none once it has been reaped, so the id is still its own.
fn pid(child: &Child) -> Option<Pid> {
    Pid::from_raw(child.id()?.cast_signed())
}
