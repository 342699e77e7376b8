//! Showing a mistake in a stack string.

mod habits;
pub(crate) mod socat;
mod url;

use putnext::stack::{Registry, UsageError};

use crate::report::{self, Status, escape};

/// The lines that show the mistake in a stack, with the best hint that there is.
pub fn explain(text: &str, error: &UsageError, registry: &Registry) -> Vec<String> {
    let translation = socat::translate(text).filter(|ours| registry.check(ours).is_ok());
    let translation =
        translation.map(|ours| format!("that is socat's spelling; here it is {ours}"));
    let with_driver = Some(format!("tcp:{text}")).filter(|tcp| registry.check(tcp).is_ok());
    let is_address = text.contains(['.', '[']) || text.starts_with("localhost:");
    let with_driver = with_driver.filter(|_| is_address && error.span().start == 0);
    let translation = translation.or(with_driver.map(|tcp| format!("start with a driver: {tcp}")));
    let of_url = url::translate(text).filter(|ours| registry.check(ours).is_ok());
    let translation = translation.or(of_url.map(|ours| format!("that URL is the stack {ours}")));
    let mended = || habits::mend(text, error, registry).map(|ours| format!("write {ours}"));
    let translation = translation.or_else(mended);
    let hint = translation
        .as_deref()
        .or(socat::advice(text))
        .or(error.hint());
    lines(text, error, hint)
}

/// What is wrong, `text` with a mark under the word at fault, and what to try.
pub(crate) fn lines(text: &str, error: &UsageError, hint: Option<&str>) -> Vec<String> {
    let width = |part: Option<&str>| escape(part.unwrap_or_default()).chars().count();
    let span = error.span();
    let indent = " ".repeat(width(text.get(..span.start)));
    let mark = "^".repeat(width(text.get(span)).max(1));
    let lines = [
        error.message().into(),
        format!("  {text}"),
        format!("  {indent}{mark}"),
    ];
    lines.into_iter().chain(hint.map(String::from)).collect()
}

pub(crate) fn print(lines: &[String]) -> Status {
    report::mistake(lines);
    Status::Usage
}
