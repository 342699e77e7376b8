//! Drivers: the stages at the foot of a stream.
//!
//! [`Io`] drives anything that tokio can read and write. The others know their device: how to end
//! and close it without losing output, and which [ioctls](crate::Ioctl) it answers. Each needs a
//! feature. Windows has all but `Unix` and `Pty`.
//!
//! | Feature | Drivers |
//! |---|---|
//! | `net` (default) | `Tcp`, `Unix`, `Udp` |
//! | `fs` (default) | `File`, `Stdio` |
//! | `tty` | `Serial`, `Pty` |
//! | `exec` | `Exec` |
//! | `qio` | `Qio` |
//!
//! A driver is an ordinary [`Module`](crate::Module), so you can write your own.

mod batch;
mod device;
mod echo;
#[cfg(feature = "exec")]
mod exec;
#[cfg(feature = "fs")]
mod fs;
mod io;
#[cfg(feature = "net")]
mod net;
mod null;
#[cfg(all(unix, any(feature = "net", feature = "tty")))]
mod permissions;
mod port;
#[cfg(feature = "qio")]
mod qio;
mod requests;
#[cfg(any(feature = "exec", feature = "fs", feature = "net", feature = "tty"))]
pub(crate) mod system;
#[cfg(feature = "tty")]
mod tty;

pub use echo::Echo;
#[cfg(feature = "exec")]
pub use exec::Exec;
#[cfg(feature = "fs")]
pub use fs::*;
pub use io::Io;
#[cfg(feature = "net")]
pub use net::*;
pub use null::Null;
#[cfg(all(unix, any(feature = "net", feature = "tty")))]
pub use permissions::Permissions;
#[cfg(feature = "qio")]
pub use qio::Qio;
pub(crate) use requests::{BREAK_TIME, FollowLine, answer};
pub use requests::{
    FlowControl, GetBaud, GetModemLines, LineSettings, ModemLines, Parity, SendBreak, SetBaud,
    SetDtr, SetLine, SetRts, SetWindowSize,
};
#[cfg(feature = "tty")]
pub use tty::*;
