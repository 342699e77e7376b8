use std::path::Path;
use std::sync::Arc;

use super::line::Line;
use crate::driver::port::Port;
use crate::driver::system::tty::Tty;
use crate::{Result, Stage};

/// An open [serial port](super::Serial) or pseudo-terminal. It stays open, and keeps
/// its settings, until it and all its drivers are gone.
#[derive(Clone, Debug)]
pub struct Terminal(pub(super) Arc<Tty>);

impl Terminal {
    /// A driver for the terminal. Use one at a time: two would share its input between them.
    ///
    /// Input never ends, and fails if the terminal goes away. The end of output waits until
    /// everything has left (G10). It answers [`SetLine`](crate::driver::SetLine),
    /// [`SendBreak`](crate::driver::SendBreak) and the other ioctls of this module.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn driver(&self) -> Result<Stage> {
        Ok(Port::new(self.0.name(), Line::new(self.0.clone())?).into())
    }

    /// The serial port's path, or the one at which others open the pseudo-terminal.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// Whether the device has gone, as a USB port does when it is unplugged.
    pub fn is_gone(&self) -> bool {
        self.0.is_gone()
    }

    /// Waits until the device has gone, without keeping its settings or its lock.
    #[cfg(feature = "stack")]
    pub(crate) fn hangup(
        &self,
    ) -> std::io::Result<impl Future<Output = std::io::Result<()>> + use<>> {
        self.0.hangup()
    }
}
