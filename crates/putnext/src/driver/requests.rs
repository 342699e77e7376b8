//! The ioctls that terminals answer. Those that change the line wait until earlier output has left
//! it, and hold back later output until they are done.

use std::fmt;
use std::time::Duration;

use crate::modules::GetCharacterTime;
use crate::{Error, ErrorKind, Ioctl, IoctlCall, Kind, Message, Queue, Result};

/// How long a break lasts where its sender cannot say. `tcsendbreak` takes as long.
pub(crate) const BREAK_TIME: Duration = Duration::from_millis(250);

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

/// Changes the settings that are given, after earlier output, and replies with all that are then in
/// force. With none given, it only asks.
///
/// A pseudo-terminal stands in for a port of any kind: it remembers the settings that it cannot use.
///
/// ```
/// # use putnext::{Stream, driver::{LineSettings, Parity, SetLine}};
/// # async fn even(port: Stream) -> putnext::Result<()> {
/// let mut change = LineSettings::default();
/// change.parity = Some(Parity::Even);
/// println!("now at {}", port.ioctl(SetLine(change)).await?);
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug)]
#[doc(alias = "TCSETS", alias = "TCGETS", alias = "termios")]
pub struct SetLine(pub LineSettings);

/// Tells a terminal the size of the window in which it is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias = "TIOCSWINSZ")]
pub struct SetWindowSize {
    /// Its height, in characters.
    pub rows: u16,
    /// Its width, in characters.
    pub columns: u16,
}

/// From a remote port, with its speed if that is known: asks a pseudo-terminal to send up each
/// change that its user makes. It does not do so unasked, since a relay from it to a local port has
/// settings of its own.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(all(unix, feature = "tty")), allow(dead_code))]
pub(crate) struct FollowLine(pub Option<u32>);

/// Some of a serial line's settings. It prints as `9600 8N1`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LineSettings {
    /// Bits per second.
    pub baud: Option<u32>,
    /// Bits in a character, from 5 to 8.
    pub bits: Option<u8>,
    /// The check bit.
    pub parity: Option<Parity>,
    /// Stop bits: 1 or 2.
    pub stop_bits: Option<u8>,
    /// Flow control.
    pub flow: Option<FlowControl>,
    /// Whether Data Terminal Ready is raised.
    pub dtr: Option<bool>,
    /// Whether Request To Send is raised.
    pub rts: Option<bool>,
    /// Whether the line is held at zero.
    pub breaking: Option<bool>,
}

/// The check bit of each character. A character that fails the check is read as a zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parity {
    /// There is none.
    #[default]
    None,
    /// It makes the number of ones even.
    Even,
    /// It makes the number of ones odd.
    Odd,
    /// It is always one.
    Mark,
    /// It is always zero.
    Space,
}

/// How each end of a serial line tells the other to wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FlowControl {
    /// Neither end can.
    #[default]
    None,
    /// By the RTS and CTS lines.
    RtsCts,
    /// By the bytes 0x11 and 0x13, which then cannot be data.
    XonXoff,
}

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
replies!(SetLine => LineSettings, SetWindowSize => (), FollowLine => ());

/// Makes a `LineSettings` by applying a function to each field's values in two others.
macro_rules! combine {
    ($a:expr, $b:expr, $how:expr) => {
        LineSettings {
            baud: $how($a.baud, $b.baud),
            bits: $how($a.bits, $b.bits),
            parity: $how($a.parity, $b.parity),
            stop_bits: $how($a.stop_bits, $b.stop_bits),
            flow: $how($a.flow, $b.flow),
            dtr: $how($a.dtr, $b.dtr),
            rts: $how($a.rts, $b.rts),
            breaking: $how($a.breaking, $b.breaking),
        }
    };
}

impl LineSettings {
    /// What a port has, as a rule, when it has just been opened.
    pub(crate) const USUAL: Self = Self {
        baud: Some(9600),
        bits: Some(8),
        parity: Some(Parity::None),
        stop_bits: Some(1),
        flow: Some(FlowControl::None),
        dtr: Some(true),
        rts: Some(true),
        breaking: Some(false),
    };

    pub(crate) fn with_break(on: bool) -> Self {
        Self {
            breaking: Some(on),
            ..Self::default()
        }
    }

    pub(crate) fn merge(&mut self, newer: Self) {
        *self = combine!(newer, self, Option::or);
    }

    /// Those of these settings that `old` does not have.
    #[cfg(feature = "tty")]
    pub(crate) fn changes_from(self, old: Self) -> Self {
        fn changed<T: PartialEq>(new: Option<T>, old: Option<T>) -> Option<T> {
            if new == old { None } else { new }
        }
        combine!(self, old, changed)
    }

    /// The speed, the format and flow control, and each control line, by itself. A break is no
    /// lasting setting, and is left out.
    pub(crate) fn each(self) -> impl Iterator<Item = Self> {
        let none = Self::default();
        let Self { baud, dtr, rts, .. } = self;
        let singles = [
            Self { baud, ..none },
            Self { dtr, ..none },
            Self { rts, ..none },
        ];
        let format = Self {
            baud: None,
            dtr: None,
            rts: None,
            breaking: None,
            ..self
        };
        [format]
            .into_iter()
            .chain(singles)
            .filter(move |part| *part != none)
    }

    /// The change that `msg` asks for, if it is one of the ioctls that [`SetLine`] could stand for.
    pub(crate) fn asked_by(msg: &Message) -> Option<Self> {
        let change = Self {
            baud: msg.value().map(|&SetBaud(baud)| baud),
            dtr: msg.value().map(|&SetDtr(on)| on),
            rts: msg.value().map(|&SetRts(on)| on),
            ..Self::default()
        };
        let asks = msg.value::<GetBaud>().is_some() || msg.value::<GetCharacterTime>().is_some();
        match msg.value() {
            _ if msg.kind() != Kind::IOCTL => None,
            Some(&SetLine(change)) => Some(change),
            None => (asks || change != Self::default()).then_some(change),
        }
    }

    /// Answers such an ioctl, given the settings that are now in force.
    pub(crate) fn answer(q: &mut Queue, msg: Message, line: Result<Self>) {
        let unknown = || Error::new(ErrorKind::Unsupported, "the line's speed is not known");
        let baud = || {
            line.clone()?
                .baud
                .filter(|&baud| baud > 0)
                .ok_or_else(unknown)
        };
        let done = || line.clone().map(drop);
        let time = || Ok(Duration::from_secs(line.clone()?.character_bits()) / baud()?);
        answer::<SetLine>(q, msg, || line.clone())
            .and_then(|msg| answer::<SetBaud>(q, msg, done))
            .and_then(|msg| answer::<SetDtr>(q, msg, done))
            .and_then(|msg| answer::<SetRts>(q, msg, done))
            .and_then(|msg| answer::<GetBaud>(q, msg, baud))
            .and_then(|msg| answer::<GetCharacterTime>(q, msg, time));
    }

    fn character_bits(self) -> u64 {
        let parity = u8::from(self.parity.unwrap_or_default() != Parity::None);
        u64::from(self.bits.unwrap_or(8))
            + u64::from(self.stop_bits.unwrap_or(1))
            + u64::from(1 + parity)
    }
}

impl fmt::Display for LineSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |value: Option<u32>| value.map_or("?".into(), |value| value.to_string());
        let (bits, stop_bits) = (self.bits.map(u32::from), self.stop_bits.map(u32::from));
        let parity = self
            .parity
            .map_or('?', |parity| b"NEOMS"[parity as usize].into());
        write!(
            f,
            "{} {}{parity}{}",
            shown(self.baud),
            shown(bits),
            shown(stop_bits)
        )
    }
}

/// Answers `msg` if it is an `R`, or hands it back.
pub(crate) fn answer<R: Ioctl>(
    q: &mut Queue,
    msg: Message,
    reply: impl FnOnce() -> Result<R::Reply>,
) -> Option<Message> {
    let call = IoctlCall::<R>::try_from(msg);
    call.map(|call| call.answer(q, reply())).err()
}
