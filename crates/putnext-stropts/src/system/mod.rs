//! What the library needs of Linux and of the C library. Nothing here knows of streams.

pub(crate) mod alarm;
pub(crate) mod descriptor;
pub(crate) mod memory;
pub(crate) mod process;
pub(crate) mod real;
pub(crate) mod reason;
pub(crate) mod signals;
pub(crate) mod sleep;
pub(crate) mod socket;
pub(crate) mod termios;
