//! The control socket, which is a named pipe that only its owner and administrators can use.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::ptr::null_mut;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::windows::named_pipe::{
    ClientOptions, NamedPipeClient, NamedPipeServer, ServerOptions,
};
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};
use windows_sys::Win32::Foundation::{ERROR_PIPE_BUSY, LocalFree};
use windows_sys::Win32::Security::Authorization::{
    ConvertStringSecurityDescriptorToSecurityDescriptorW, SDDL_REVISION_1,
};
use windows_sys::Win32::Security::SECURITY_ATTRIBUTES;

const PIPES: &str = r"\\.\pipe\";

pub(crate) type Client = NamedPipeServer;

pub(crate) struct Listener {
    name: PathBuf,
    /// The instance that the next client gets. There always is one, so that the name stays ours.
    next: NamedPipeServer,
}

/// A pipe leaves nothing behind.
pub(crate) struct SocketFile;

/// A pipe's calls can be given a time limit only by way of a runtime.
struct Connection {
    pipe: NamedPipeClient,
    runtime: Runtime,
    time: Duration,
}

pub(crate) fn listen(path: &Path) -> io::Result<(Listener, SocketFile)> {
    let name = pipe_name(path)?;
    let text = "another program is using it; choose another path";
    let in_use = || io::Error::new(io::ErrorKind::AlreadyExists, text);
    // Wine would let a second relay have the name too.
    if ClientOptions::new().open(&name).is_ok() {
        return Err(in_use());
    }
    let next = create(&name, true).map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => in_use(),
        _ => error,
    })?;
    Ok((Listener { name, next }, SocketFile))
}

/// A read that has waited for `time` fails with `WouldBlock`.
pub(crate) fn connect(path: &Path, time: Duration) -> io::Result<impl Read + Write> {
    let (name, runtime) = (
        pipe_name(path)?,
        Builder::new_current_thread().enable_all().build()?,
    );
    let pipe = within(&runtime, time, async {
        loop {
            match ClientOptions::new().open(&name) {
                Err(error) if error.raw_os_error() == Some(ERROR_PIPE_BUSY.cast_signed()) => {
                    sleep(Duration::from_millis(10)).await;
                }
                outcome => return outcome,
            }
        }
    })?;
    Ok(Connection {
        pipe,
        runtime,
        time,
    })
}

impl Listener {
    pub(crate) async fn accept(&mut self) -> io::Result<Client> {
        let connected = self.next.connect().await;
        let client = std::mem::replace(&mut self.next, create(&self.name, false)?);
        connected.map(|()| client)
    }
}

impl Read for Connection {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        within(&self.runtime, self.time, self.pipe.read(buf))
    }
}

impl Write for Connection {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        within(&self.runtime, self.time, self.pipe.write(buf))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn within<T>(
    runtime: &Runtime,
    time: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let outcome = runtime.block_on(async { timeout(time, work).await });
    outcome.unwrap_or_else(|_| Err(io::ErrorKind::WouldBlock.into()))
}

/// A path that is not a pipe's stands for a pipe named after it, so that one command line does
/// for every system.
fn pipe_name(path: &Path) -> io::Result<PathBuf> {
    let whole = std::path::absolute(path)?.to_string_lossy().to_lowercase();
    Ok(match whole.starts_with(PIPES) {
        true => whole.into(),
        false => format!("{PIPES}putnext-{}", whole.replace(['\\', ':'], "|")).into(),
    })
}

/// By default anyone could open the pipe for reading, and so use up the places for clients.
fn create(name: &Path, is_first: bool) -> io::Result<NamedPipeServer> {
    // All access for the system, administrators and the owner, and nothing inherited.
    let rules = windows_sys::w!("D:P(A;;GA;;;SY)(A;;GA;;;BA)(A;;GA;;;OW)");
    let mut attributes = SECURITY_ATTRIBUTES {
        nLength: size_of::<SECURITY_ATTRIBUTES>() as u32,
        ..SECURITY_ATTRIBUTES::default()
    };
    let mut options = ServerOptions::new();
    options.first_pipe_instance(is_first);
    // SAFETY: the rules end in a zero. The descriptor that is made of them is valid until it is
    // freed, and the pipe keeps a copy.
    unsafe {
        let made = ConvertStringSecurityDescriptorToSecurityDescriptorW(
            rules,
            SDDL_REVISION_1,
            &mut attributes.lpSecurityDescriptor,
            null_mut(),
        );
        if made == 0 {
            return Err(io::Error::last_os_error());
        }
        let pipe = options.create_with_security_attributes_raw(name, (&raw mut attributes).cast());
        LocalFree(attributes.lpSecurityDescriptor);
        pipe
    }
}
