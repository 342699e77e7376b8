//! One entry of the log, and its form as a message (H58).

use std::ops::BitOr;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use crate::{Kind, Message};

pub(super) const MAX_TEXT: usize = 1024;
/// The size of C's `log_ctl`.
const HEADER: usize = 32;
const TICK_MILLIS: u64 = 10;

/// syslog's severities.
const CRITICAL: i32 = 2;
pub(super) const ERROR: i32 = 3;
pub(super) const WARNING: i32 = 4;
const NOTICE: i32 = 5;
const INFO: i32 = 6;
pub(super) const DEBUG: i32 = 7;

/// Who a record is for, and how grave it is. Join them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Flags(u16);

impl Flags {
    /// The error is fatal.
    #[doc(alias = "SL_FATAL")]
    pub const FATAL: Self = Self(0x1);
    /// An administrator should be told.
    #[doc(alias = "SL_NOTIFY")]
    pub const NOTIFY: Self = Self(0x2);
    /// For error loggers.
    #[doc(alias = "SL_ERROR")]
    pub const ERROR: Self = Self(0x4);
    /// For tracers.
    #[doc(alias = "SL_TRACE")]
    pub const TRACE: Self = Self(0x8);
    /// For console loggers.
    #[doc(alias = "SL_CONSOLE")]
    pub const CONSOLE: Self = Self(0x10);
    /// A warning.
    #[doc(alias = "SL_WARN")]
    pub const WARN: Self = Self(0x20);
    /// A notice.
    #[doc(alias = "SL_NOTE")]
    pub const NOTE: Self = Self(0x40);

    /// The set with these classic bits.
    pub const fn from_bits(bits: u16) -> Self {
        Self(bits)
    }

    /// The classic bits.
    pub const fn bits(self) -> u16 {
        self.0
    }

    /// Whether every flag of `other` is set.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub(super) fn severity(self) -> i32 {
        let severities = [
            (Self::FATAL, CRITICAL),
            (Self::WARN, WARNING),
            (Self::NOTE, NOTICE),
            (Self::ERROR, ERROR),
            (Self::CONSOLE, INFO),
        ];
        let found = severities.into_iter().find(|entry| self.contains(entry.0));
        found.map_or(DEBUG, |entry| entry.1)
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// One entry of the log. It converts into the message that a [`Log`](super::Log) stream carries.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "log_ctl")]
pub struct Record {
    /// The module that spoke.
    #[doc(alias = "mid")]
    pub module: i16,
    /// Which instance of it.
    #[doc(alias = "sid")]
    pub sub: i16,
    /// The tracing level.
    pub level: i8,
    /// Who it is for, and how grave it is.
    pub flags: Flags,
    /// The time since the first record, to a hundredth of a second.
    pub uptime: Duration,
    /// The time of day, to a second.
    pub time: SystemTime,
    /// Counts the records of its logger's class. A gap is records that were lost or filtered out.
    pub sequence: u32,
    /// The syslog priority.
    pub priority: i32,
    /// What was said.
    pub text: String,
}

impl Record {
    /// A record made now. The text is cut to 1024 bytes.
    pub fn new(module: i16, sub: i16, level: i8, flags: Flags, text: impl Into<String>) -> Self {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        let mut text = text.into();
        let fits = (0..=MAX_TEXT).rfind(|&len| text.is_char_boundary(len));
        text.truncate(fits.unwrap_or(0));
        Self {
            module,
            sub,
            level,
            flags,
            uptime: START.elapsed(),
            time: SystemTime::now(),
            sequence: 0,
            priority: flags.severity(),
            text,
        }
    }

    /// The record in `msg`, if it is one.
    pub fn of(msg: &Message) -> Option<Self> {
        let (control, text) = msg.clone().into_parts();
        let control = control.filter(|control| control.kind() == Kind::PROTO)?;
        let header = <[u8; HEADER]>::try_from(control.to_vec()).ok()?;
        let ticks = u64::from_ne_bytes(field(&header, 8));
        let seconds = Duration::from_secs(u64::from_ne_bytes(field(&header, 16)));
        let epoch = SystemTime::UNIX_EPOCH;
        Some(Self {
            module: i16::from_ne_bytes(field(&header, 0)),
            sub: i16::from_ne_bytes(field(&header, 2)),
            level: header[4] as i8,
            flags: Flags(u16::from_ne_bytes(field(&header, 6))),
            uptime: Duration::from_millis(ticks.saturating_mul(TICK_MILLIS)),
            time: epoch.checked_add(seconds).unwrap_or(epoch),
            sequence: u32::from_ne_bytes(field(&header, 24)),
            priority: i32::from_ne_bytes(field(&header, 28)),
            text: text_of(&text?),
        })
    }
}

impl From<Record> for Message {
    fn from(record: Record) -> Self {
        let since_epoch = record.time.duration_since(SystemTime::UNIX_EPOCH);
        let header = [
            &record.module.to_ne_bytes()[..],
            &record.sub.to_ne_bytes(),
            &[record.level as u8, 0],
            &record.flags.0.to_ne_bytes(),
            &(record.uptime.as_millis() as u64 / TICK_MILLIS).to_ne_bytes(),
            &since_epoch.unwrap_or_default().as_secs().to_ne_bytes(),
            &record.sequence.to_ne_bytes(),
            &record.priority.to_ne_bytes(),
        ];
        Self::from_parts(header.concat(), Some((record.text + "\0").into()))
    }
}

/// The text before the first NUL.
pub(super) fn text_of(msg: &Message) -> String {
    let bytes = msg.to_vec();
    let text = bytes.split(|&byte| byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(text).into_owned()
}

fn field<const N: usize>(header: &[u8; HEADER], at: usize) -> [u8; N] {
    std::array::from_fn(|index| header[at + index])
}
