//! Pipes and FIFOs, which join processes.
//!
//! The kernel carries the data. Each direction is a kernel pipe, and the program's descriptor is the
//! usual end of the first, so whatever knows nothing of this library sees plain bytes. Beside each
//! kernel pipe, a ring in shared memory says how its bytes make messages. A socket carries
//! passed descriptors, and wakes the reader for a message that has no bytes.
//!
//! Nothing is read ahead, so any number of processes can share an end. Nothing here knows of the
//! engine or takes the library's lock, and moving plain data allocates nothing, so that a signal
//! handler can use a pipe as freely as ever. An end gets a stream head only when it needs one.

mod end;
mod inherit;
mod input;
mod lock;
mod output;
mod queue;
mod ring;
pub(crate) mod table;

pub(crate) use end::{End, Held, Identity, Watches, Wire, quietly};
pub(crate) use inherit::inherited;
pub(crate) use input::{Parcel, Place, place_at};
pub(crate) use lock::forget_thread;
pub(crate) use output::Outgoing;
pub(crate) use queue::stretch;

use putnext::Priority;

/// Writes of up to this size are whole messages, and the kernel never mixes them with others.
pub(crate) const PIPE_BUF: usize = 4096;

/// Why a call on a pipe has not finished.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stall {
    /// There is no input.
    Input,
    /// There is most likely none, and the caller most likely waits. Neither has been checked.
    Likely,
    /// There is input, but only of too low a priority.
    Priority,
    /// The kernel's pipe is full.
    Room,
    /// It waits for something that the kernel does not report, so it must look again soon.
    Later,
    Failed(crate::Errno),
}

impl From<crate::Errno> for Stall {
    fn from(errno: crate::Errno) -> Self {
        Self::Failed(errno)
    }
}

pub(crate) fn band_of(priority: Priority) -> u8 {
    match priority {
        Priority::Band(band) => band,
        Priority::High => 0,
    }
}
