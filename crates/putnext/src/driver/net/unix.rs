use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Domain, SockAddr, Type};
use tokio::net::UnixStream;

use super::socket::{Kind, LINGER, Socket, keep_urgent_bytes};
use super::{CONNECT_TIME, within};
use crate::driver::Permissions;
use crate::driver::system::socket as system;
use crate::{Result, Stage};

/// Opens drivers on Unix stream sockets. They close as [`Tcp`](super::Tcp)'s do.
///
/// ```no_run
/// # use putnext::{Stream, driver::Unix};
/// # async fn connect() -> putnext::Result<()> {
/// let stream = Stream::with_driver(Unix::new().connect("/run/app.sock").await?);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Unix {
    linger: Duration,
    is_abstract: bool,
    permissions: Permissions,
}

/// A listening Unix socket. Dropping it removes its file.
#[derive(Debug)]
pub struct UnixListener {
    socket: tokio::net::UnixListener,
    options: Unix,
    file: Option<SocketFile>,
}

/// Removes a socket's file when it is dropped.
#[derive(Debug)]
struct SocketFile {
    path: PathBuf,
    /// Tells our file from one that has since taken its name.
    identity: Option<(u64, u64)>,
}

impl Unix {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            linger: LINGER,
            is_abstract: false,
            permissions: Permissions::new(),
        }
    }

    /// See [`Tcp::linger`](super::Tcp::linger).
    pub fn linger(mut self, time: Duration) -> Self {
        self.linger = time;
        self
    }

    /// Takes a path for a name in Linux's abstract namespace. That has no file, and so no
    /// permissions: any process may connect.
    pub fn abstract_name(mut self, on: bool) -> Self {
        self.is_abstract = on;
        self
    }

    /// Sets who may connect to a listener. Nobody can before they apply.
    pub fn permissions(mut self, permissions: Permissions) -> Self {
        self.permissions = permissions;
        self
    }

    /// Connects, waiting up to 15 s if the server's backlog is full. Cancelling this gives up.
    pub async fn connect(&self, path: impl AsRef<Path>) -> Result<Stage> {
        let path = &self.address(path.as_ref())?;
        let connecting = async {
            loop {
                match UnixStream::connect(path).await {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                        tokio::time::sleep(Duration::from_millis(10)).await;
                    }
                    outcome => return outcome,
                }
            }
        };
        self.driver(within(CONNECT_TIME, connecting).await?)
    }

    /// Listens at `path`. A socket left there by a process that has gone is replaced; anything
    /// else is an error.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn listen(&self, path: impl AsRef<Path>) -> Result<UnixListener> {
        let path = path.as_ref();
        if !self.is_abstract && is_stale(path) {
            std::fs::remove_file(path)?;
        }
        let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.bind(&SockAddr::unix(self.address(path)?)?)?;
        let file = (!self.is_abstract).then(|| SocketFile::new(path));
        if file.is_some() {
            self.permissions.apply(path)?;
        }
        // The system lowers this to its own limit.
        socket.listen(i32::MAX)?;
        let mut listener = self.listener(socket.into())?;
        listener.file = file;
        Ok(listener)
    }

    /// Takes over a socket that is already listening, such as a service manager's. Its file is
    /// left as it is.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn listener(&self, socket: std::os::unix::net::UnixListener) -> Result<UnixListener> {
        socket.set_nonblocking(true)?;
        Ok(UnixListener {
            socket: tokio::net::UnixListener::from_std(socket)?,
            options: self.clone(),
            file: None,
        })
    }

    /// An abstract name is written as a path that starts with a zero byte.
    fn address(&self, path: &Path) -> io::Result<PathBuf> {
        if self.is_abstract && !cfg!(any(target_os = "linux", target_os = "android")) {
            let text = "only Linux has abstract names";
            return Err(io::Error::new(io::ErrorKind::Unsupported, text));
        }
        let mut address = std::ffi::OsString::from(if self.is_abstract { "\0" } else { "" });
        address.push(path);
        Ok(address.into())
    }

    /// The driver for a socket that is already connected.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn driver(&self, socket: UnixStream) -> Result<Stage> {
        system::unless_over(keep_urgent_bytes(&(&socket).into()))?;
        let socket = system::register(socket.into_std()?.into())?;
        Ok(Socket::driver(socket, Kind::Unix, self.linger, None))
    }
}

impl Default for Unix {
    fn default() -> Self {
        Self::new()
    }
}

impl UnixListener {
    /// Changes who may connect, and the options of the connections that are yet to be accepted.
    #[cfg(feature = "stack")]
    pub(crate) fn set_options(&mut self, options: Unix) -> Result<()> {
        let old = std::mem::replace(&mut self.options, options).permissions;
        let file = self
            .file
            .as_ref()
            .filter(|_| old != self.options.permissions);
        file.map_or(Ok(()), |file| self.options.permissions.apply(&file.path))
    }

    /// Waits for a connection, and gives its driver and the peer's process id, where the system
    /// tells that. Cancelling this loses none.
    pub async fn accept(&mut self) -> Result<(Stage, Option<u32>)> {
        let (socket, _) = self.socket.accept().await?;
        let pid = socket.peer_cred().ok().and_then(|peer| peer.pid());
        Ok((self.options.driver(socket)?, pid.map(i32::cast_unsigned)))
    }
}

impl SocketFile {
    fn new(path: &Path) -> Self {
        Self {
            path: std::path::absolute(path).unwrap_or_else(|_| path.into()),
            identity: identity(path),
        }
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if self.identity.is_some() && identity(&self.path) == self.identity {
            _ = std::fs::remove_file(&self.path);
        }
    }
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    let found = path.symlink_metadata().ok()?;
    Some((found.dev(), found.ino()))
}

/// The probe is of the wrong type, so that a live listener refuses it differently and never sees it.
fn is_stale(path: &Path) -> bool {
    let probe = || std::os::unix::net::UnixDatagram::unbound()?.connect(path);
    let found = path.symlink_metadata();
    found.is_ok_and(|found| found.file_type().is_socket())
        && probe().is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused)
}
