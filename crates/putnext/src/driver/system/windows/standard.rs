//! The standard streams.

use std::fs::File;
use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle, IntoRawHandle};

use windows_sys::Win32::Foundation::CloseHandle;
use windows_sys::Win32::Storage::FileSystem::{FILE_TYPE_PIPE, GetFileType};
use windows_sys::Win32::System::Console::{STD_OUTPUT_HANDLE, SetStdHandle};

use super::check;

pub(crate) fn input() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

pub(crate) fn output() -> io::Result<File> {
    io::stdout()
        .as_handle()
        .try_clone_to_owned()
        .map(File::from)
}

/// Lets the reader of standard output see its end.
pub(crate) fn close_output() -> io::Result<()> {
    let stdout = io::stdout().lock();
    let old = stdout.as_raw_handle();
    let is_shared = [io::stdin().as_raw_handle(), io::stderr().as_raw_handle()].contains(&old);
    // SAFETY: the standard library asks for the handle at each write, and none is under way while
    // the lock is held. So nothing of Rust's uses the old one after this.
    unsafe {
        if GetFileType(old) == FILE_TYPE_PIPE && !is_shared {
            let null = File::options().write(true).open(r"\\.\NUL")?;
            check(SetStdHandle(STD_OUTPUT_HANDLE, null.into_raw_handle()))?;
            check(CloseHandle(old))?;
        }
    }
    Ok(())
}
