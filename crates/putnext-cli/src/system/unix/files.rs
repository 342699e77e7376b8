//! Telling files apart, and making private ones.

use std::fs::OpenOptions;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use rustix::fs::{FileType, Stat, fstat, stat};

use crate::system::FileInfo;

pub(crate) fn at(path: &Path) -> Option<FileInfo> {
    stat(path).ok().map(info)
}

pub(crate) fn of_stdin() -> Option<FileInfo> {
    fstat(io::stdin()).ok().map(info)
}

pub(crate) fn of_stdout() -> Option<FileInfo> {
    fstat(io::stdout()).ok().map(info)
}

/// Options with which a new file is for its owner alone.
pub(crate) fn private() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.mode(0o600);
    options
}

fn info(stat: Stat) -> FileInfo {
    let kind = FileType::from_raw_mode(stat.st_mode);
    FileInfo {
        identity: (stat.st_dev as _, stat.st_ino as _),
        is_regular: kind == FileType::RegularFile,
        is_disk: kind == FileType::BlockDevice,
        len: stat.st_size.try_into().unwrap_or(0),
    }
}
