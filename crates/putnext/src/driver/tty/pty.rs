use std::path::PathBuf;

use super::terminal::Terminal;
use crate::Result;
use crate::driver::Permissions;
use crate::driver::system::tty::Tty;

/// Makes a pseudo-terminal in raw mode, which another program can open as if it were a serial port.
///
/// ```
/// # use putnext::{Stream, driver::{Pty, Serial}};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let pty = Pty::new().open()?;
/// let device = Stream::with_driver(pty.driver()?);
/// let host = Stream::with_driver(Serial::new().open(pty.path())?.driver()?);
///
/// device.send("!").await?;
/// assert_eq!(host.recv().await?.unwrap(), "!");
/// # Ok(())
/// # }
/// ```
///
/// Programs may come and go at the other end. Output waits for one of them to read it. On Linux,
/// output that a program flushes without having read any is counted as a fault.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Pty {
    link: Option<PathBuf>,
    permissions: Permissions,
}

impl Pty {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the terminal by a symbolic link for as long as it lasts. That replaces a link to
    /// another pseudo-terminal, but nothing else. If the other lasts longer, it gets its link back.
    pub fn link(mut self, path: impl Into<PathBuf>) -> Self {
        self.link = Some(path.into());
        self
    }

    /// Sets who may open it.
    pub fn permissions(mut self, permissions: Permissions) -> Self {
        self.permissions = permissions;
        self
    }

    /// Makes the terminal.
    pub fn open(&self) -> Result<Terminal> {
        Tty::open_pty(self.link.as_deref(), |path| self.permissions.apply(path)).map(Terminal)
    }
}
