//! Exit statuses, and all that goes to standard error.

pub(crate) mod format;
pub(crate) mod lines;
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
/// The bytes that may wait for standard error to be read, before lines are left out.
const BACKLOG: usize = 512 * 1024;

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

/// What a line is about. Parts that are empty or 0 are left out.
#[derive(Clone, Copy, Default)]
pub(crate) struct About<'a> {
    pub relay: &'a str,
    pub connection: u64,
    pub peer: &'a str,
}

/// A `tracing` event, with the fields of an [`About`] first.
macro_rules! event {
    ($level:ident, $about:expr, $($rest:tt)+) => {{
        let $crate::report::About { relay, connection, peer } = $about;
        tracing::event!(
            tracing::Level::$level,
            relay = Some(relay).filter(|name| !name.is_empty()),
            connection = Some(connection).filter(|&id| id > 0),
            peer = Some(peer).filter(|peer| !peer.is_empty()),
            $($rest)+
        )
    }};
}
pub(crate) use event;

impl<'a> About<'a> {
    pub(crate) fn relay(relay: &'a str) -> Self {
        Self {
            relay,
            ..Self::default()
        }
    }

    /// Logs a failure.
    pub(crate) fn say(self, message: impl fmt::Display) {
        if has_room(Urgency::High) {
            event!(ERROR, self, "{message}");
        }
    }

    /// Logs trouble that no caller can cause at will, such as a device's going.
    pub(crate) fn alert(self, message: impl fmt::Display) {
        if has_room(Urgency::High) {
            event!(WARN, self, "{message}");
        }
    }

    /// Logs trouble that a peer can cause. It is left out if there is too much.
    pub(crate) fn warn(self, message: impl fmt::Display) {
        self.try_warn(message);
    }

    /// The same, and says whether it was logged.
    pub(crate) fn try_warn(self, message: impl fmt::Display) -> bool {
        let has_room = has_room(Urgency::Rationed);
        if has_room {
            event!(WARN, self, "{message}");
        }
        has_room
    }

    /// Logs what is no trouble.
    pub(crate) fn inform(self, message: impl fmt::Display) {
        if has_room(Urgency::High) {
            event!(INFO, self, "{message}");
        }
    }
}

/// Logs a failure of the command as a whole.
pub(crate) fn say(message: impl fmt::Display) {
    About::default().say(message);
}

/// [`About::warn`], for the command as a whole.
pub(crate) fn warn(message: impl fmt::Display) {
    About::default().warn(message);
}

/// Logs a mistake, whose later lines show where it is and what to try.
pub(crate) fn mistake(lines: &[String]) {
    if let (Some((first, rest)), true) = (lines.split_first(), has_room(Urgency::High)) {
        let detail = Vec::from_iter(rest.iter().map(|line| escape(line))).join("\n");
        tracing::error!(
            detail = Some(&*detail).filter(|_| !rest.is_empty()),
            "{first}"
        );
    }
}

/// Which lines are left out first, if standard error is not read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// These also come at a limited rate.
    Rationed,
    Routine,
    High,
}

/// Whether a line may be logged now. If not, it is counted.
pub(crate) fn has_room(urgency: Urgency) -> bool {
    let mut warnings = lock(&WARNINGS);
    let has_room = match urgency {
        Urgency::Rationed => {
            stderr::backlog() < BACKLOG && warnings.allowance.spend(Instant::now())
        }
        Urgency::Routine => stderr::backlog() < BACKLOG,
        Urgency::High => stderr::backlog() < 2 * BACKLOG,
    };
    match (has_room, urgency) {
        (false, _) => {
            warnings.left_out[usize::from(urgency != Urgency::Rationed)] += 1;
            warnings.left_out_in_all += 1;
        }
        // A routine line does not bring out the count of warnings, or each would be followed by one.
        (true, Urgency::Routine) if warnings.left_out[1] == 0 => {}
        (true, _) => warnings.give_count(),
    }
    has_room
}

/// Says how many lines have been left out since that was last said, if any have.
pub(crate) fn count_left_out() {
    lock(&WARNINGS).give_count();
}

pub(crate) fn left_out_in_all() -> u64 {
    lock(&WARNINGS).left_out_in_all
}

/// Text with its control characters made visible, so that it cannot drive a terminal.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe_to_show(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

fn is_unsafe_to_show(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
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
        (_, Io::NotFound) if error.to_string().contains("~/") => {
            "`~` is not expanded inside a stack, so write the whole path or let the shell expand $HOME"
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

static WARNINGS: Mutex<Warnings> = Mutex::new(Warnings {
    allowance: Allowance(None),
    left_out: [0; 2],
    left_out_in_all: 0,
});

struct Warnings {
    allowance: Allowance,
    /// The warnings, and the other lines, that the user has yet to hear were left out.
    left_out: [u64; 2],
    left_out_in_all: u64,
}

impl Warnings {
    fn give_count(&mut self) {
        let counts = std::mem::take(&mut self.left_out).into_iter();
        for (left_out, noun) in counts.zip(["more warning", "line"]).filter(|(n, _)| *n > 0) {
            tracing::warn!(left_out, "{} left out", count(left_out, noun));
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
