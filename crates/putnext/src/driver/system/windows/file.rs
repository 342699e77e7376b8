//! One direction of a file, pipe or console. No bytes are translated, unless it is a console.

use std::fs::{File, OpenOptions};
use std::io::{self, IoSlice, Read, Seek, Write};
use std::os::windows::io::AsRawHandle;
use std::path::Path;
use std::task::{Context, Poll};

use tokio::io::Interest;
use windows_sys::Wdk::Storage::FileSystem::{FileAccessInformation, NtQueryInformationFile};
use windows_sys::Win32::Foundation::RtlNtStatusToDosError;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_APPEND_DATA, FILE_READ_DATA, FILE_TYPE_DISK, FILE_WRITE_DATA, GetFileType,
};
use windows_sys::Win32::System::Console::GetConsoleMode;

use super::pipe::Pipe;
use super::text::Text;
use crate::driver::system::threaded::Threaded;

pub(crate) enum OneWay {
    /// It never waits for another process.
    Disk(File),
    Pipe(Box<Pipe>),
    Console(Box<Threaded<Text>>),
}

impl OneWay {
    pub(crate) fn new(file: File, _: Interest) -> io::Result<Self> {
        let handle = file.as_raw_handle();
        // SAFETY: the handle is open, and the mode has somewhere to go.
        let (kind, is_console) =
            unsafe { (GetFileType(handle), GetConsoleMode(handle, &mut 0) != 0) };
        Ok(match kind {
            FILE_TYPE_DISK => Self::Disk(file),
            _ if is_console => Self::Console(Box::new(Threaded::new(Text::new(file)))),
            _ => Self::Pipe(Box::new(Pipe::new(file))),
        })
    }

    pub(crate) fn is_socket(&self) -> bool {
        false
    }

    pub(crate) fn poll_read(
        &mut self,
        cx: &mut Context,
        buf: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Disk(file) => Poll::Ready(file.read(buf)),
            Self::Pipe(pipe) => pipe.poll_in(cx, buf),
            Self::Console(console) => console.poll_read(cx, buf),
        }
    }

    pub(crate) fn poll_write(
        &mut self,
        cx: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Disk(file) => Poll::Ready(file.write_vectored(parts)),
            Self::Pipe(pipe) => pipe.poll_out(cx, parts),
            Self::Console(console) => console.poll_write(cx, parts),
        }
    }

    /// Whether this is a regular file that has been read to its end.
    pub(crate) fn is_exhausted(&self) -> bool {
        let Self::Disk(file) = self else {
            return false;
        };
        let (found, offset) = (file.metadata(), (&*file).stream_position());
        found.is_ok_and(|found| offset.is_ok_and(|offset| offset == found.len()))
    }

    /// A console has shown what was written by the time that the write returns.
    pub(crate) fn poll_drain(&mut self, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

pub(crate) fn options() -> OpenOptions {
    File::options()
}

/// Opening a named pipe fails rather than waits.
pub(crate) fn may_wait(_: &Path) -> bool {
    false
}

/// Whether a file was opened for reading, and whether for writing.
pub(crate) fn access(file: &File) -> io::Result<(bool, bool)> {
    let (mut rights, mut outcome) = (0_u32, Default::default());
    // SAFETY: the handle is open, and this class of information is one mask, whose size is given.
    unsafe {
        let status = NtQueryInformationFile(
            file.as_raw_handle(),
            &mut outcome,
            (&raw mut rights).cast(),
            size_of_val(&rights) as u32,
            FileAccessInformation,
        );
        if status < 0 {
            let code = RtlNtStatusToDosError(status);
            return Err(io::Error::from_raw_os_error(code.cast_signed()));
        }
    }
    let has = |right| rights & right != 0;
    Ok((has(FILE_READ_DATA), has(FILE_WRITE_DATA | FILE_APPEND_DATA)))
}
