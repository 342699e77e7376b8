//! A lasting name for a pseudo-terminal.

use std::io;
use std::path::{Path, PathBuf};

/// A symbolic link that is removed when this is dropped.
#[derive(Debug)]
pub(super) struct Symlink {
    path: PathBuf,
    target: PathBuf,
}

impl Symlink {
    pub(super) fn new(path: &Path, target: &Path) -> io::Result<Self> {
        let stem = |path: &Path| {
            let name = path.to_string_lossy();
            name.trim_end_matches(char::is_numeric).to_owned()
        };
        if path.read_link().is_ok_and(|old| stem(&old) == stem(target)) {
            std::fs::remove_file(path)?;
        }
        std::os::unix::fs::symlink(target, path)?;
        Ok(Self {
            path: std::path::absolute(path)?,
            target: target.into(),
        })
    }
}

impl Drop for Symlink {
    fn drop(&mut self) {
        if self.path.read_link().is_ok_and(|now| now == self.target) {
            _ = std::fs::remove_file(&self.path);
        }
    }
}
