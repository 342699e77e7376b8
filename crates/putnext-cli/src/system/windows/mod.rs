//! Windows.

#![allow(unsafe_code)]

pub(crate) mod control;
pub(crate) mod files;
pub(crate) mod memory;
pub(crate) mod process;
pub(crate) mod signals;
pub(crate) mod terminal;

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

/// A Windows service is given its user by whoever starts it.
pub(crate) mod user {
    use std::io;

    pub(crate) enum User {}

    impl User {
        pub(crate) fn find(_: &str) -> io::Result<Self> {
            Err(io::Error::other("--user needs Unix, and this is Windows"))
        }

        pub(crate) fn assume(&self) -> io::Result<()> {
            match *self {}
        }
    }
}
