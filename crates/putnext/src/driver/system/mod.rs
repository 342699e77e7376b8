//! What differs between systems. Each has a folder here with the same modules and items, and the
//! drivers are written on those. The crate's only `unsafe` is here too, for the system calls that no
//! library wraps.
//!
//! | Module | For |
//! |---|---|
//! | `socket` | Connected sockets: readiness, what has been delivered, and how one was lost |
//! | `datagram` | The addresses and errors of UDP |
//! | `file`, `standard` | Files, pipes and the standard streams |
//! | `tty` | Serial ports and pseudo-terminals |
//! | `console` | The user's own keyboard and window |
//! | `child` | Child processes |
//!
//! The files beside this one hold what several systems have in common.

#[cfg(feature = "tty")]
pub(crate) mod line;
#[cfg(all(feature = "net", not(target_os = "linux")))]
mod plain_datagram;
#[cfg(any(feature = "fs", all(windows, any(feature = "exec", feature = "tty"))))]
mod threaded;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;
#[cfg(any(feature = "fs", feature = "tty", all(windows, feature = "exec")))]
pub(crate) mod worker;

#[cfg(unix)]
pub(crate) use self::unix::*;
#[cfg(windows)]
pub(crate) use self::windows::*;

/// What a UDP listener's socket gave.
#[cfg(feature = "net")]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(crate) enum Received {
    /// `to` is the address of ours that replies should come from, if that is known.
    Datagram {
        len: usize,
        from: std::net::SocketAddr,
        to: Option<std::net::IpAddr>,
    },
    /// A datagram to this peer did not arrive.
    Notice(std::net::SocketAddr, rustix::io::Errno),
    Nothing,
}

/// Whether `error` may be about an earlier datagram, and says nothing of the socket.
#[cfg(feature = "net")]
pub(crate) fn may_be_notice(error: &std::io::Error) -> bool {
    rustix::io::Errno::from_io_error(error).is_some_and(|errno| datagram::NOTICES.contains(&errno))
}
