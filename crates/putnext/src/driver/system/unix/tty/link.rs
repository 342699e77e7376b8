//! A lasting name for a pseudo-terminal.

use std::fs::Metadata;
use std::io;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};

/// A symbolic link. When this is dropped it is removed, or given back to the terminal that it was
/// taken from if that is still there. So a second start that fails leaves the first its name.
#[derive(Debug)]
pub(super) struct Symlink {
    path: PathBuf,
    target: PathBuf,
    /// The link that this one replaced: its target, and when it was made.
    replaced: Option<(PathBuf, Time)>,
}

/// Seconds and nanoseconds.
type Time = (i64, i64);

impl Symlink {
    pub(super) fn new(path: &Path, target: &Path) -> io::Result<Self> {
        let stem = |path: &Path| {
            let name = path.to_string_lossy();
            name.trim_end_matches(char::is_numeric).to_owned()
        };
        let mut replaced = None;
        if let Some(old) = (path.read_link().ok()).filter(|old| stem(old) == stem(target)) {
            let made = changed(&path.symlink_metadata()?);
            replaced = (old != target).then_some((old, made));
            std::fs::remove_file(path)?;
        }
        symlink(target, path)?;
        Ok(Self {
            path: std::path::absolute(path)?,
            target: target.into(),
            replaced,
        })
    }
}

impl Drop for Symlink {
    fn drop(&mut self) {
        if !self.path.read_link().is_ok_and(|now| now == self.target) {
            return;
        }
        _ = std::fs::remove_file(&self.path);
        // A terminal that is newer than the link was is another, with the same number.
        if let Some((old, made)) = &self.replaced
            && old.metadata().is_ok_and(|now| changed(&now) <= *made)
        {
            _ = symlink(old, &self.path);
        }
    }
}

fn changed(file: &Metadata) -> Time {
    (file.ctime(), file.ctime_nsec())
}
