//! Child processes. A job stands for a process group, and ending a process for each signal.

use std::io::{self, IoSlice, PipeReader, PipeWriter};
use std::os::windows::io::{AsRawHandle, HandleOrNull, OwnedHandle};
use std::process::{Command, ExitStatus};
use std::ptr::{null, null_mut};

use tokio::process::Child;
use windows_sys::Win32::System::JobObjects::{
    AssignProcessToJobObject, CreateJobObjectW, JOBOBJECT_BASIC_ACCOUNTING_INFORMATION,
    JobObjectBasicAccountingInformation, QueryInformationJobObject, TerminateJobObject,
};
use windows_sys::Win32::System::Threading::TerminateProcess;

use super::check;
use super::pipe::Pipe;
use crate::driver::SetWindowSize;

pub(crate) type ChildStdin = Pipe;
pub(crate) type ChildStdout = Pipe;

/// Whether the status of a child that wrote to a closed pipe can be told from a failure.
pub(crate) const HAS_SIGPIPE: bool = false;

/// The status that a child is ended with, which is what a shell reports for that signal.
#[derive(Clone, Copy)]
pub(crate) struct Signal(u32);

impl Signal {
    pub(crate) const HUP: Self = Self(129);
    pub(crate) const KILL: Self = Self(137);
    pub(crate) const PIPE: Self = Self(141);
    pub(crate) const TERM: Self = Self(143);
}

/// A child, and all that it starts once this has been made.
pub(crate) struct Group(OwnedHandle);

/// There can be none.
pub(crate) enum ChildPty {}

impl Group {
    pub(crate) fn of(child: &Child) -> Option<Self> {
        // SAFETY: with no attributes and no name it makes a new job, whose handle is ours, or null.
        let job = unsafe { HandleOrNull::from_raw_handle(CreateJobObjectW(null(), null())) };
        let job = OwnedHandle::try_from(job).ok()?;
        // SAFETY: both handles are open.
        check(unsafe { AssignProcessToJobObject(job.as_raw_handle(), child.raw_handle()?) })
            .ok()?;
        Some(Self(job))
    }

    pub(crate) fn is_empty(&self) -> bool {
        let mut counts = JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
        // SAFETY: the handle is open, and the buffer is of the class's type and given with its size.
        unsafe {
            QueryInformationJobObject(
                self.0.as_raw_handle(),
                JobObjectBasicAccountingInformation,
                (&raw mut counts).cast(),
                size_of_val(&counts) as u32,
                null_mut(),
            )
        };
        counts.ActiveProcesses == 0
    }

    pub(crate) fn send(&self, signal: Signal) {
        // SAFETY: the handle is open.
        unsafe { TerminateJobObject(self.0.as_raw_handle(), signal.0) };
    }
}

impl ChildPty {
    pub(crate) fn attach(_: &mut Command) -> io::Result<Self> {
        let text = "`pty` needs Unix; without it, the child gets pipes";
        Err(io::Error::new(io::ErrorKind::Unsupported, text))
    }

    pub(crate) fn ends(&self) -> io::Result<(ChildStdin, ChildStdout)> {
        match *self {}
    }

    pub(crate) fn is_end(&self, _: &io::Error) -> bool {
        match *self {}
    }

    pub(crate) fn resize(&self, _: SetWindowSize) -> io::Result<()> {
        match *self {}
    }

    pub(crate) fn note_typed(&mut self, _: &[IoSlice], _: usize) {}

    pub(crate) fn end_of_file(&self) -> Vec<u8> {
        match *self {}
    }
}

pub(crate) fn send(child: &Child, signal: Signal) {
    // SAFETY: the handle is open for as long as the child gives it.
    (child.raw_handle()).map(|process| unsafe { TerminateProcess(process, signal.0) });
}

pub(crate) fn writer(pipe: PipeWriter) -> io::Result<ChildStdin> {
    Ok(Pipe::new(pipe))
}

pub(crate) fn reader(pipe: PipeReader) -> io::Result<ChildStdout> {
    Ok(Pipe::new(pipe))
}

/// A pipe's writer cannot ask what is still in it.
pub(crate) fn unread(_: &ChildStdin) -> usize {
    0
}

/// How a child failed, as the end of a sentence. A crash's code is looked up in hexadecimal.
pub(crate) fn failure(status: ExitStatus) -> String {
    match status.code().unwrap_or(1) {
        code @ 0.. => format!("exited with status {code}"),
        code => format!("exited with status {code:#x}"),
    }
}

pub(crate) fn died_of(status: ExitStatus, signal: Signal) -> bool {
    status.code() == Some(signal.0.cast_signed())
}

/// Every child gets a job.
#[cfg(feature = "stack")]
pub(crate) fn give_group(_: &mut Command) {}

/// Splits a command as a Unix shell would, but for the backslash, which is part of a path. There
/// are no words if it ends inside a quote.
#[cfg(feature = "stack")]
pub(crate) fn words(command: &str) -> Option<Vec<String>> {
    // Unicode keeps this for a program's own use.
    const STAND_IN: &str = "\u{ffff}";
    let words = shlex::split(&command.replace('\\', STAND_IN))?;
    Some(
        words
            .iter()
            .map(|word| word.replace(STAND_IN, "\\"))
            .collect(),
    )
}
