//! Stack strings as people type them out of other habits, in our spelling.

use putnext::stack::{Registry, UsageError};

/// The stack that `text` seems to mean, if mending the words at fault one by one makes it valid.
pub(crate) fn mend(text: &str, error: &UsageError, registry: &Registry) -> Option<String> {
    let (mut text, mut span) = (text.to_owned(), error.span());
    // A speed, a format and a module or two.
    for _ in 0..4 {
        let (before, word) = (
            text.get(..span.start)?.strip_suffix(',')?,
            text.get(span.clone())?,
        );
        let mended = match registry.find(word) {
            Ok(entry) if !entry.is_driver() => format!("+{word}"),
            _ => line_settings(word)?,
        };
        text = [before, &mended, &text[span.end..]].concat();
        match registry.check(&text) {
            Ok(_) => return Some(text),
            Err(error) => span = error.span(),
        }
    }
    None
}

/// The options for `115200`, `b115200`, `8N1`, or ser2net's `115200n81`.
fn line_settings(word: &str) -> Option<String> {
    let word = word.to_ascii_uppercase();
    let word = word.strip_prefix('B').unwrap_or(&word);
    let rest = word.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = &word[..word.len() - rest.len()];
    Some(
        match (number.len(), Vec::from_iter(rest.chars()).as_slice()) {
            (2.., []) => format!(",baud={number}"),
            (1, [_, _]) => format!(",format={word}"),
            (2.., [parity, bits, stop]) => format!(",baud={number},format={bits}{parity}{stop}"),
            _ => return None,
        },
    )
}
