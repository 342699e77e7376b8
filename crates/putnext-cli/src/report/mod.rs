//! Exit statuses, and all that goes to standard error.

pub(crate) mod format;
mod stderr;

use std::fmt::{self, Write as _};
use std::io;
use std::process::ExitCode;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use putnext::{Error, ErrorKind};

pub(crate) use self::stderr::{print, show_progress, stop_waiting, written};
use crate::lock;
use crate::system::process::is_out_of_descriptors;

/// Warnings that may come in a burst. After that, there is one for each [`WARNING_INTERVAL`].
const BURST: u32 = 20;
const WARNING_INTERVAL: Duration = Duration::from_secs(1);

/// How the command ended. A later one outranks an earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Delivered,
    FramesDropped,
    Failed,
    Usage,
}

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(match status {
            Status::Delivered => 0,
            Status::Failed => 1,
            Status::Usage => 2,
            Status::FramesDropped => 3,
        })
    }
}

/// Prints a line in the command's name.
pub(crate) fn say(message: impl fmt::Display) {
    count_left_out();
    print(&line(message));
}

/// Prints a line that a peer can cause. It is left out if there are too many.
pub(crate) fn warn(message: impl fmt::Display) {
    let mut warnings = lock(&WARNINGS);
    if warnings.allowance.spend(Instant::now()) && !stderr::is_behind() {
        print(&(warnings.take_note() + &line(message)));
    } else {
        warnings.left_out += 1;
    }
}

/// Says how many warnings have been left out since the last one, if any have.
pub(crate) fn count_left_out() {
    print(&lock(&WARNINGS).take_note());
}

/// Text with its control characters made visible, so that it cannot drive a terminal.
pub(crate) fn escape(text: &str) -> String {
    let is_bidi = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || is_bidi(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// An error and, where its kind suggests one, the thing to try.
pub(crate) fn explain(error: &Error) -> String {
    let mut text = error.to_string();
    if let Some(advice) = advice(error) {
        _ = write!(text, "; {advice}");
    }
    text
}

/// `1 frame` or `2 frames`.
pub(crate) fn count(n: u64, noun: &str) -> String {
    format!("{n} {noun}{}", if n == 1 { "" } else { "s" })
}

fn advice(error: &Error) -> Option<&'static str> {
    use io::ErrorKind as Io;
    let stage = error.stage().unwrap_or_default();
    Some(match (error.kind(), error.io_kind()) {
        _ if error.errno().is_some_and(is_out_of_descriptors) => {
            "raise `ulimit -n`, or lower --max-connections"
        }
        (ErrorKind::TooLarge, _) if stage == "len" => {
            "check that both ends agree on `size` and `order`, or raise `max`"
        }
        (_, Io::ConnectionRefused) => "check that something is listening there",
        (_, Io::AddrInUse) if stage != "unix-listen" => "choose another port, or 0 for any",
        (_, Io::AddrNotAvailable) if stage.ends_with("-listen") => {
            "listen on one of this machine's addresses, or on 0.0.0.0 for all"
        }
        (_, Io::PermissionDenied) if stage == "serial" => {
            "join the group that owns the device, which is often dialout"
        }
        (_, Io::PermissionDenied) if matches!(stage, "tcp-listen" | "udp-listen") => {
            "ports below 1024 need privileges"
        }
        _ => return None,
    })
}

fn line(message: impl fmt::Display) -> String {
    format!("putnext: {}\n", escape(&message.to_string()))
}

static WARNINGS: Mutex<Warnings> = Mutex::new(Warnings {
    allowance: Allowance(None),
    left_out: 0,
});

struct Warnings {
    allowance: Allowance,
    left_out: u64,
}

impl Warnings {
    fn take_note(&mut self) -> String {
        match std::mem::take(&mut self.left_out) {
            0 => String::new(),
            n => line(format_args!("{} left out", count(n, "more warning"))),
        }
    }
}

/// The time until which the warnings given so far would last, at the steady rate.
struct Allowance(Option<Instant>);

impl Allowance {
    fn spend(&mut self, now: Instant) -> bool {
        let spent_until = self.0.map_or(now, |until| until.max(now)) + WARNING_INTERVAL;
        let is_allowed = spent_until <= now + WARNING_INTERVAL * BURST;
        if is_allowed {
            self.0 = Some(spent_until);
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warnings_come_in_one_burst_and_then_steadily() {
        let (mut allowance, start) = (Allowance(None), Instant::now());
        let mut allowed_at = |seconds| {
            let now = start + Duration::from_secs(seconds);
            (0..1000).filter(|_| allowance.spend(now)).count()
        };
        assert_eq!([0, 1, 4, 1000].map(&mut allowed_at), [20, 1, 3, 20]);
    }
}
