//! Serial ports and pseudo-terminals.

mod line;
#[cfg(unix)]
mod pty;
mod serial;
mod terminal;

#[cfg(unix)]
pub use pty::Pty;
pub use serial::Serial;
pub use terminal::Terminal;
