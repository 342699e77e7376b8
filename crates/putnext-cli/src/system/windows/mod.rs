//! Windows.

#![allow(unsafe_code)]

pub(crate) mod control;
pub(crate) mod files;
pub(crate) mod process;
pub(crate) mod signals;
pub(crate) mod terminal;

/// Modules written in C, which are built on POSIX.
pub(crate) mod c {
    use std::io;
    use std::path::Path;

    use putnext::stack::Registry;

    pub(crate) fn load(_: &Path, _: &mut Registry) -> Result<(), String> {
        Err("--load needs Unix, and this is Windows".into())
    }

    pub(crate) fn write_headers(_: &Path) -> io::Result<()> {
        Err(io::Error::other("C modules need Unix, and this is Windows"))
    }
}

/// No service manager is listening.
pub(crate) mod manager {
    pub(crate) fn say_ready() -> std::io::Result<()> {
        Ok(())
    }
}

/// The standard streams.
pub(crate) mod standard {
    use std::io::{self, Write};

    /// `Stdout` gives a console its text as UTF-16, and anything else the bytes as they are.
    pub(crate) fn write_stdout(bytes: &[u8]) -> io::Result<()> {
        let mut stdout = io::stdout();
        stdout.write_all(bytes).and_then(|()| stdout.flush())
    }
}
