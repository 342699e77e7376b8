//! The files that the command uses, none of which may be written over while it is needed.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use putnext::stack::{Stack, to_path};

use crate::system::files;

/// Each file, and what is done with it.
#[derive(Clone)]
pub(crate) struct Files(Vec<(Place, Use)>);

#[derive(Clone)]
enum Place {
    Stdin,
    Stdout,
    Path(PathBuf),
}

#[derive(Clone, Copy, PartialEq)]
enum Use {
    Read,
    Append,
    /// It is emptied, and written from the start.
    Create,
    Capture,
}

/// A device and inode: the file's own or, with its name, those of the folder that it will be in.
type Identity = ((u64, u64), Option<OsString>);

impl Files {
    /// Starts with files that are only read.
    pub(crate) fn reading(paths: &[PathBuf]) -> Self {
        let read = |path: &PathBuf| (Place::Path(path.clone()), Use::Read);
        Self(paths.iter().map(read).collect())
    }

    /// Adds a stack's files. It refuses `file:x create:x`, which would destroy x,
    /// `file:x append:x`, which would never end, and the like for a key or a capture.
    pub(crate) fn add(&mut self, stack: &Stack) -> Result<(), String> {
        let address = || Place::Path(to_path(stack.address()));
        let of_driver = match stack.driver_name() {
            "file" => vec![(address(), Use::Read)],
            "create" => vec![(address(), Use::Create)],
            "append" => vec![(address(), Use::Append)],
            "stdin" => vec![(Place::Stdin, Use::Read)],
            "stdout" => vec![(Place::Stdout, Use::Append)],
            "stdio" => vec![(Place::Stdin, Use::Read), (Place::Stdout, Use::Append)],
            _ => Vec::new(),
        };
        let of_modules = stack.module_paths().map(|(module, path)| {
            let how = if matches!(module, "pcap" | "tee") {
                Use::Capture
            } else {
                Use::Read
            };
            (Place::Path(to_path(path)), how)
        });
        for (place, how) in of_driver.into_iter().chain(of_modules) {
            let is_shared = matches!(how, Use::Read | Use::Append);
            self.check(&place, how, |other| is_shared && other == how)?;
            self.0.push((place, how));
        }
        Ok(())
    }

    /// Refuses a file that this relay and another would write over each other. One may read what
    /// another writes, and captures are shared.
    pub(crate) fn check_beside(&self, other: &Self) -> Result<(), String> {
        self.check_writes(other, |ours, theirs| ours == theirs && ours != Use::Create)
    }

    /// The same, where `other` is on its way out. What is to append can wait for it.
    pub(super) fn check_after(&self, other: &Self) -> Result<(), String> {
        self.check_writes(other, |ours, theirs| match ours {
            Use::Append => theirs != Use::Capture,
            _ => ours == Use::Capture && theirs == Use::Capture,
        })
    }

    fn check_writes(&self, other: &Self, go_together: fn(Use, Use) -> bool) -> Result<(), String> {
        let mut written = self.0.iter().filter(|(_, how)| *how != Use::Read);
        written.try_for_each(|&(ref place, how)| {
            other.check(place, how, |theirs| {
                theirs == Use::Read || go_together(how, theirs)
            })
        })
    }

    /// Those of one stack.
    pub(crate) fn of(stack: &Stack) -> Result<Self, String> {
        let mut files = Self(Vec::new());
        files.add(stack).map(|()| files)
    }

    /// Refuses `place` if it already has a use that is not `harmless`.
    fn check(&self, place: &Place, how: Use, harmless: impl Fn(Use) -> bool) -> Result<(), String> {
        let Some(identity) = place.identity() else {
            return Ok(());
        };
        let clashes = |&&(ref other, other_use): &&(Place, Use)| {
            !harmless(other_use) && other.identity().as_ref() == Some(&identity)
        };
        let Some((other, other_use)) = self.0.iter().find(clashes) else {
            return Ok(());
        };
        Err(format!(
            "{} and {} are the same file; write to another",
            other.describe(*other_use),
            place.describe(how)
        ))
    }
}

impl Place {
    /// Devices and pipes have none, since writing to them destroys nothing.
    fn identity(&self) -> Option<Identity> {
        let (file, name) = match self {
            Self::Stdin => (files::of_stdin(), None),
            Self::Stdout => (files::of_stdout(), None),
            Self::Path(path) if files::at(path).is_some() => (files::at(path), None),
            Self::Path(path) => (
                files::at(&Path::new(".").join(path.parent()?)),
                Some(path.file_name()?),
            ),
        };
        let file = file.filter(|file| name.is_some() || file.is_regular)?;
        Some((file.identity, name.map(Into::into)))
    }

    fn describe(&self, how: Use) -> String {
        match (self, how) {
            (Self::Stdin, _) => "standard input".into(),
            (Self::Stdout, _) => "standard output".into(),
            (Self::Path(path), Use::Read) => format!("the input {}", path.display()),
            (Self::Path(path), Use::Append | Use::Create) => {
                format!("the output {}", path.display())
            }
            (Self::Path(path), Use::Capture) => format!("the capture {}", path.display()),
        }
    }
}
