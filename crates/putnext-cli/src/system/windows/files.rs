//! Telling files apart, and making private ones.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::{Component, Path, Prefix};

use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ATTRIBUTE_DIRECTORY, FILE_FLAG_BACKUP_SEMANTICS,
    FILE_TYPE_DISK, GetFileInformationByHandle, GetFileType,
};

use crate::system::FileInfo;

pub(crate) fn at(path: &Path) -> Option<FileInfo> {
    // A pipe's server would take the look for a client, and a port would reset its board.
    let whole = std::path::absolute(path).ok()?;
    if let Some(Component::Prefix(start)) = whole.components().next()
        && let Prefix::DeviceNS(_) = start.kind()
    {
        return None;
    }
    // With that flag, a folder can be opened too.
    let mut options = File::options();
    let options = options
        .access_mode(0)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
    info(options.open(path).ok()?)
}

pub(crate) fn of_stdin() -> Option<FileInfo> {
    info(io::stdin())
}

pub(crate) fn of_stdout() -> Option<FileInfo> {
    info(io::stdout())
}

/// A new file takes its folder's permissions.
pub(crate) fn private() -> OpenOptions {
    OpenOptions::new()
}

fn info(file: impl AsRawHandle) -> Option<FileInfo> {
    let (handle, mut found) = (file.as_raw_handle(), BY_HANDLE_FILE_INFORMATION::default());
    // SAFETY: these write only `found`, and fail if the handle is not open.
    let is_known = unsafe {
        GetFileType(handle) == FILE_TYPE_DISK && GetFileInformationByHandle(handle, &mut found) != 0
    };
    let join = |high, low| u64::from(high) << 32 | u64::from(low);
    let number = join(found.nFileIndexHigh, found.nFileIndexLow);
    is_known.then(|| FileInfo {
        identity: (found.dwVolumeSerialNumber.into(), number),
        is_regular: found.dwFileAttributes & FILE_ATTRIBUTE_DIRECTORY == 0,
        is_disk: false,
        len: join(found.nFileSizeHigh, found.nFileSizeLow),
    })
}
