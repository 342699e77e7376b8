//! `fattach`: streams that have taken a file's name, within this process.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use libc::{AT_FDCWD, EACCES, EBUSY, EINVAL, EPERM};

use crate::descriptor::Owned;
use crate::exports::serve;
use crate::file::File;
use crate::world::{Inside, is_inside};
use crate::{Result, process, real};

/// A file's device and inode.
pub(crate) type Identity = (libc::dev_t, libc::ino_t);

/// Until this is set, opening a file costs nothing more.
static IS_USED: AtomicBool = AtomicBool::new(false);

/// Opens the stream that is attached to `path`, if there is one.
pub(crate) fn open(dir: c_int, path: *const c_char, flags: c_int) -> Option<c_int> {
    let creates = libc::O_CREAT | libc::O_EXCL;
    if !IS_USED.load(Relaxed) || is_inside() || flags & creates == creates {
        return None;
    }
    let (identity, mut is_attached) = (identity_of(&status(dir, path).ok()?), false);
    let fd = serve(|inside| {
        let Some(stream) = inside.attached.get(&identity).map(|it| it.stream.clone()) else {
            return Ok(0);
        };
        is_attached = true;
        let fd = Owned::placeholder(flags)?;
        // A pipe stays hung up.
        let stream = match stream.number {
            Some(_) => inside.reopen(stream, flags)?,
            None => stream,
        };
        inside.install(fd, File::new(stream, flags))
    });
    is_attached.then_some(fd)
}

impl Inside {
    pub(crate) fn attach(&mut self, fd: c_int, path: *const c_char) -> Result<c_int> {
        let (file, status) = (self.file(fd, EINVAL)?, owned(path)?);
        if status.st_mode & libc::S_IWUSR == 0 && !process::is_root() {
            return Err(EACCES);
        }
        if self.attached.contains_key(&identity_of(&status)) {
            return Err(EBUSY);
        }
        self.attached.insert(identity_of(&status), file);
        IS_USED.store(true, Relaxed);
        Ok(0)
    }

    pub(crate) fn detach(&mut self, path: *const c_char) -> Result<c_int> {
        let file = self.attached.remove(&identity_of(&owned(path)?));
        self.release(file.ok_or(EINVAL)?);
        Ok(0)
    }
}

fn owned(path: *const c_char) -> Result<libc::stat> {
    let status = status(AT_FDCWD, path)?;
    let is_allowed = process::is_root() || status.st_uid == process::user();
    is_allowed.then_some(status).ok_or(EPERM)
}

fn status(dir: c_int, path: *const c_char) -> Result<libc::stat> {
    let mut status = MaybeUninit::uninit();
    // SAFETY: the kernel checks the program's pointer, and fills in the status if it succeeds.
    unsafe {
        real::checked(libc::fstatat(dir, path, status.as_mut_ptr(), 0))?;
        Ok(status.assume_init())
    }
}

fn identity_of(status: &libc::stat) -> Identity {
    (status.st_dev, status.st_ino)
}
