//! What differs between systems. Each has a folder here, with the same modules and items, and the
//! rest of the command makes no system call of its own.
//!
//! | Module | For |
//! |---|---|
//! | `c` | `--load` and `headers` |
//! | `control` | Both ends of `--control` |
//! | `files` | Telling files apart, and making private ones |
//! | `manager` | The service manager |
//! | `memory` | How much the process may use |
//! | `process` | Children, limits, and the state in which the process starts |
//! | `signals` | Requests to stop, and to reload |
//! | `standard` | The standard streams |
//! | `terminal` | The keyboard's mode and the window's size |
//! | `user` | `--user` |

#[cfg(not(all(target_os = "linux", target_pointer_width = "64", feature = "c")))]
#[path = "without_c.rs"]
pub(crate) mod c;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub(crate) use self::unix::*;
#[cfg(windows)]
pub(crate) use self::windows::*;

/// Why the command is to stop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Caught {
    Request,
    /// Nobody asked for this stop, so it is a failure.
    Hangup,
}

/// What the command needs to know about a file.
#[derive(Clone, Copy)]
pub(crate) struct FileInfo {
    /// Its volume, and its number there.
    pub identity: (u64, u64),
    pub is_regular: bool,
    pub is_disk: bool,
    pub len: u64,
}
