//! The standard streams.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use rustix::fs::{FileType, fstat};
use rustix::net::Shutdown;

use super::polled::has_peer_ended;

pub(crate) fn input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

pub(crate) fn output() -> io::Result<File> {
    io::stdout().as_fd().try_clone_to_owned().map(File::from)
}

/// Lets the reader of standard output see its end.
pub(crate) fn close_output() -> io::Result<()> {
    let (stdin, stdout) = (io::stdin(), io::stdout());
    let (input, output) = (fstat(&stdin)?, fstat(&stdout)?);
    let is_two_way = (input.st_dev, input.st_ino) == (output.st_dev, output.st_ino);
    match FileType::from_raw_mode(output.st_mode) {
        // Standard input keeps it open, so there is no other way to tell a peer that is waiting.
        FileType::Socket if is_two_way && !has_peer_ended(&stdin) => {
            _ = rustix::net::shutdown(stdout, Shutdown::Write);
        }
        // Descriptor 1 must stay taken, or the next file opened would become it.
        FileType::Socket | FileType::Fifo => {
            rustix::stdio::dup2_stdout(File::options().write(true).open("/dev/null")?)?;
        }
        _ => {}
    }
    Ok(())
}
