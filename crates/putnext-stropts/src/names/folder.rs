//! The folder in which one user's processes meet, for FIFOs and loggers.

use std::ffi::CString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Mode};

use crate::Result;
use crate::system::process;
use crate::system::real::Raw;

/// It is `EACCES` unless the folder is this user's alone.
pub(super) fn find(creates: bool) -> Result<PathBuf> {
    let chosen = process::variable("PUTNEXT_DIR").filter(|it| !it.is_empty());
    let folder =
        PathBuf::from(chosen.unwrap_or_else(|| format!("/tmp/putnext-{}", process::user()).into()));
    if creates {
        _ = rustix::fs::mkdir(&folder, Mode::RWXU);
    }
    let status = rustix::fs::lstat(&folder).raw()?;
    let is_private = FileType::from_raw_mode(status.st_mode).is_dir()
        && status.st_uid == process::user()
        && status.st_mode & (libc::S_IWGRP | libc::S_IWOTH) == 0;
    is_private.then_some(folder).ok_or(libc::EACCES)
}

/// The path of a FIFO there, which is made if need be.
pub(crate) fn fifo(name: &str) -> Result<CString> {
    let path = c_path(&find(true)?.join(name))?;
    let mode = Mode::RUSR | Mode::WUSR;
    match rustix::fs::mknodat(rustix::fs::CWD, &path, FileType::Fifo, mode, 0).raw() {
        Ok(()) | Err(libc::EEXIST) => Ok(path),
        Err(errno) => Err(errno),
    }
}

pub(super) fn c_path(path: &Path) -> Result<CString> {
    CString::new(path.to_owned().into_os_string().into_vec()).or(Err(libc::EINVAL))
}
