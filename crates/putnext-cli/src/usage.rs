//! Showing a mistake in a stack string.

use putnext::stack::{Registry, UsageError};

use crate::report::{self, Status, escape};
use crate::socat;

/// Prints `error` with a mark under the word at fault.
pub(crate) fn show(side: &str, text: &str, error: &UsageError, registry: &Registry) -> Status {
    let translation = socat::translate(text).filter(|ours| registry.check(ours).is_ok());
    let hint = match translation {
        Some(ours) => Some(format!("that is socat's spelling; here it is {ours}")),
        None => socat::advice(text).or(error.hint()).map(String::from),
    };
    report::say(format_args!("{side}: {}", error.message()));
    report::print(&point_at(text, error));
    if let Some(hint) = hint {
        report::print(&format!("{}\n", escape(&hint)));
    }
    Status::Usage
}

/// Two lines: `text`, and a mark under the span of `error`.
pub(crate) fn point_at(text: &str, error: &UsageError) -> String {
    let width = |part: Option<&str>| escape(part.unwrap_or_default()).chars().count();
    let span = error.span();
    format!(
        "  {}\n  {}{}\n",
        escape(text),
        " ".repeat(width(text.get(..span.start))),
        "^".repeat(width(text.get(span)).max(1)),
    )
}
