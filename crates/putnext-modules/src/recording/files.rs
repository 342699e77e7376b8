//! Recording to a file, without emptying or overwriting one that is still being recorded to.
//!
//! Within a process, recordings to one file share its spool. Between processes, on Unix, an advisory
//! lock refuses the latecomer.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use putnext_core::Result;

use super::spool::{FILE_PIECE, PIPE_PIECE, Spool, WeakSpool};

static OPEN: Mutex<Vec<Recording>> = Mutex::new(Vec::new());

/// What becomes of a file's contents, if nothing is recording to it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Old {
    Emptied,
    Kept,
}

/// A regular file that is in use. Dropping this unlocks it.
struct Recording {
    /// The path, and the inode that was there. A file that has been rotated away is another.
    identity: (PathBuf, u64),
    module: &'static str,
    spool: WeakSpool,
    file: Arc<File>,
}

/// The file as its spool's thread has it.
struct Output(Arc<File>);

/// The spool with which `module` records to `path`. A new one starts with `header`. A new file is
/// for its owner only, since it may hold secrets.
pub(crate) fn open(path: &Path, old: Old, module: &'static str, header: Vec<u8>) -> Result<Spool> {
    let options = system::private(match old {
        Old::Emptied => OpenOptions::new().write(true).create(true).clone(),
        Old::Kept => OpenOptions::new().append(true).create(true).clone(),
    });
    let begin = |spool: Spool| spool.write(header).map(|()| spool);
    if system::is_fifo(path) {
        // Opening a FIFO waits for its reader, so that is left to the thread.
        let path = path.to_owned();
        return begin(Spool::start(PIPE_PIECE, move || options.open(path))?);
    }
    let file = Arc::new(options.open(path)?);
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return begin(Spool::start(PIPE_PIECE, || Ok(file))?);
    }
    let name = path.canonicalize().unwrap_or_else(|_| path.into());
    let identity = (name, system::inode(&metadata));
    let mut open = recordings();
    if let Some(earlier) = open.iter().find(|it| it.identity == identity)
        && let Some(spool) = earlier.spool.upgrade()
    {
        return match earlier.module {
            other if other == module => Ok(spool),
            other => Err(busy(&format!("`{other}`")).into()),
        };
    }
    // An earlier recording has ended, but its thread may not have.
    open.retain(|it| it.identity != identity);
    let is_free = system::try_lock(&file, old);
    if old == Old::Emptied {
        if !is_free {
            return Err(busy("another program").into());
        }
        file.set_len(0)?;
    }
    let output = file.clone();
    let spool = begin(Spool::start(FILE_PIECE, || Ok(Output(output)))?)?;
    open.push(Recording {
        identity,
        module,
        spool: spool.downgrade(),
        file,
    });
    Ok(spool)
}

fn recordings() -> MutexGuard<'static, Vec<Recording>> {
    OPEN.lock().unwrap_or_else(PoisonError::into_inner)
}

fn busy(who: &str) -> io::Error {
    let text = format!("{who} is recording to it");
    io::Error::new(io::ErrorKind::ResourceBusy, text)
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        recordings().retain(|it| !Arc::ptr_eq(&it.file, &self.0));
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        // Closing would not do, since the thread or a child that is being started may have it too.
        system::unlock(&self.file);
    }
}

#[cfg(unix)]
mod system {
    use std::fs::{File, Metadata, OpenOptions};
    use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
    use std::path::Path;

    use rustix::fs::{FlockOperation, flock};

    use super::Old;

    pub(super) fn private(mut options: OpenOptions) -> OpenOptions {
        options.mode(0o600);
        options
    }

    pub(super) fn is_fifo(path: &Path) -> bool {
        path.metadata().is_ok_and(|file| file.file_type().is_fifo())
    }

    pub(super) fn inode(metadata: &Metadata) -> u64 {
        metadata.ino()
    }

    /// False only if another has the lock. Any number may append together.
    pub(super) fn try_lock(file: &File, old: Old) -> bool {
        let operation = match old {
            Old::Emptied => FlockOperation::NonBlockingLockExclusive,
            Old::Kept => FlockOperation::NonBlockingLockShared,
        };
        flock(file, operation) != Err(rustix::io::Errno::WOULDBLOCK)
    }

    pub(super) fn unlock(file: &File) {
        _ = flock(file, FlockOperation::Unlock);
    }
}

/// A lock on Windows would keep out the file's readers too.
#[cfg(not(unix))]
mod system {
    use std::fs::{File, Metadata, OpenOptions};
    use std::path::Path;

    use super::Old;

    pub(super) fn private(options: OpenOptions) -> OpenOptions {
        options
    }

    pub(super) fn is_fifo(_: &Path) -> bool {
        false
    }

    pub(super) fn inode(_: &Metadata) -> u64 {
        0
    }

    pub(super) fn try_lock(_: &File, _: Old) -> bool {
        true
    }

    pub(super) fn unlock(_: &File) {}
}
