//! The ioctls that terminals answer. Those that change the line wait until earlier output has left
//! it, and hold back later output until they are done.

use std::time::Duration;

use crate::Ioctl;

/// Holds a terminal's line at zero for this long, after earlier output.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "TCSBRK", alias = "M_BREAK")]
pub struct SendBreak(pub Duration);

/// Changes a terminal's bits per second, after earlier output.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "TCSETSW", alias = "baud")]
pub struct SetBaud(pub u32);

/// Asks for a terminal's bits per second.
#[derive(Clone, Copy, Debug)]
pub struct GetBaud;

/// Raises or drops a serial port's Data Terminal Ready, after earlier output.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "TIOCMBIS", alias = "TIOCMBIC")]
pub struct SetDtr(pub bool);

/// Raises or drops a serial port's Request To Send, after earlier output.
#[derive(Clone, Copy, Debug)]
pub struct SetRts(pub bool);

/// Asks which of a serial port's incoming modem lines are raised.
#[derive(Clone, Copy, Debug)]
#[doc(alias = "TIOCMGET")]
pub struct GetModemLines;

/// The reply to [`GetModemLines`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemLines {
    /// Clear To Send.
    pub cts: bool,
    /// Data Set Ready.
    pub dsr: bool,
    /// Ring Indicator.
    pub ri: bool,
    /// Data Carrier Detect.
    pub dcd: bool,
}

macro_rules! replies {
    ($($request:ty => $reply:ty),+) => {$(
        impl Ioctl for $request {
            type Reply = $reply;
        }
    )+};
}

replies!(SendBreak => (), SetBaud => (), SetDtr => (), SetRts => ());
replies!(GetBaud => u32, GetModemLines => ModemLines);
