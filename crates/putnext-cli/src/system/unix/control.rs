//! The control socket, which is a Unix socket that only its owner can use.

use std::io::{Read, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use rustix::fs::Mode;
use rustix::process::{geteuid, umask};
use tokio::net::UnixListener;

pub(crate) type Client = tokio::net::UnixStream;

pub(crate) struct Listener(UnixListener);

/// The socket's file, which is removed when this is dropped.
pub(crate) struct SocketFile(PathBuf, (u64, u64));

pub(crate) fn listen(path: &Path) -> io::Result<(Listener, SocketFile)> {
    let listener = Listener(bind(path)?);
    Ok((listener, SocketFile(path.into(), identity(path)?)))
}

/// A read that has waited for `time` fails with `WouldBlock`.
pub(crate) fn connect(path: &Path, time: Duration) -> io::Result<impl Read + Write> {
    let socket = std::os::unix::net::UnixStream::connect(path)?;
    socket.set_read_timeout(Some(time))?;
    Ok(socket)
}

impl Listener {
    pub(crate) async fn accept(&mut self) -> io::Result<Client> {
        loop {
            let (client, _) = self.0.accept().await?;
            // Some systems ignore a socket's permissions.
            let allowed = [0, geteuid().as_raw()];
            if (client.peer_cred()).is_ok_and(|peer| allowed.contains(&peer.uid())) {
                return Ok(client);
            }
        }
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.0).is_ok_and(|now| now == self.1) {
            _ = fs::remove_file(&self.0);
        }
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|file| (file.dev(), file.ino()))
}

fn bind(path: &Path) -> io::Result<UnixListener> {
    if let Ok(old) = fs::symlink_metadata(path) {
        let refusal = |text| Err(io::Error::new(io::ErrorKind::AlreadyExists, text));
        if !old.file_type().is_socket() {
            return refusal("it exists and is not a socket; choose another path");
        }
        match std::os::unix::net::UnixStream::connect(path) {
            // One that was killed has left it behind.
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                fs::remove_file(path)?
            }
            _ => return refusal("another program is using it; choose another path"),
        }
    }
    // The socket is never open to others, even briefly. Nothing else is making files yet.
    let usual = umask(Mode::from_raw_mode(0o177));
    let listener = UnixListener::bind(path);
    umask(usual);
    listener
}
