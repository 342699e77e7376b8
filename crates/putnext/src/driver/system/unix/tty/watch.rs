//! Events at a terminal that matter even while no stream is reading it.

use std::io;
use std::sync::Arc;

use tokio::io::Interest;

use super::Tty;
use crate::driver::system::unix::polled::Polled;

/// Waits until a serial port has hung up, as a USB one does when it is unplugged.
#[cfg(feature = "stack")]
pub(super) async fn hangup(port: std::os::fd::OwnedFd) -> io::Result<()> {
    let port = Polled::new(port, Interest::READABLE)?;
    loop {
        let mut event = port.0.ready(Interest::READABLE | Interest::ERROR).await?;
        if event.ready().is_read_closed() || rustix::termios::tcgetattr(&port).is_err() {
            return Ok(());
        }
        event.clear_ready();
    }
}

/// A user's exclusive mode (TIOCEXCL) ends with the terminal's last close, but we keep a
/// pseudo-terminal open. So this ends it whenever a user closes, until the terminal is dropped.
pub(super) fn end_exclusive_use(terminal: &Arc<Tty>) -> io::Result<()> {
    let runtime = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
    let closes = super::watch_closes(terminal.path())?;
    let terminal = Arc::downgrade(terminal);
    runtime.spawn(async move {
        let closes = Polled::new(closes, Interest::READABLE).ok()?;
        let read = |fd: std::os::fd::BorrowedFd| Ok(rustix::io::read(fd, &mut [0; 1024])?);
        while std::future::poll_fn(|cx| closes.poll_in(cx, 0, read))
            .await
            .is_ok()
        {
            _ = rustix::termios::ioctl_tiocnxcl(terminal.upgrade()?.far());
        }
        Some(())
    });
    Ok(())
}
