//! Stack strings as people type them out of other habits, in our spelling.

use std::ops::Range;

use putnext::stack::{Registry, UsageError};

/// The stack that `text` seems to mean, if mending the words at fault one by one makes it valid.
pub(crate) fn mend(text: &str, error: &UsageError, registry: &Registry) -> Option<String> {
    let (mut text, mut span) = (text.to_owned(), error.span());
    // A speed, a format and a module or two.
    for _ in 0..4 {
        text = move_to_driver(&text, span.start, registry)
            .or_else(|| respell(&text, span, registry))?;
        match registry.check(&text) {
            Ok(_) => return Some(text),
            Err(error) => span = error.span(),
        }
    }
    None
}

/// Moves an option of the driver that was written among the modules, as in `tcp:a:1+tls,retry`.
fn move_to_driver(text: &str, at: usize, registry: &Registry) -> Option<String> {
    let (before, rest) = text.split_at_checked(at)?;
    let (driver, modules) = before.split_at(next_module(text).filter(|&plus| plus < at)?);
    let end = [rest.find(','), next_module(rest)]
        .into_iter()
        .flatten()
        .min();
    let (option, after) = rest.split_at(end.unwrap_or(rest.len()));
    let (modules, key) = (modules.strip_suffix([',', '+'])?, option.split('=').next()?);
    let entry = registry.find(driver.split([':', ',']).next()?).ok()?;
    (entry.options().iter())
        .any(|known| known.key().eq_ignore_ascii_case(key))
        .then(|| format!("{driver},{option}{modules}{after}"))
}

/// Where the first `+` that a letter follows is.
fn next_module(text: &str) -> Option<usize> {
    let mut pairs = text.as_bytes().windows(2);
    pairs.position(|pair| pair[0] == b'+' && pair[1].is_ascii_alphabetic())
}

/// Rewrites a word that stands for a module, or for a serial port's settings.
fn respell(text: &str, span: Range<usize>, registry: &Registry) -> Option<String> {
    let (before, word) = (text.get(..span.start)?, text.get(span.clone())?);
    let before = before.strip_suffix([',', '+'])?;
    let mended = match registry.find(word) {
        Ok(entry) if !entry.is_driver() => format!("+{word}"),
        _ if word == "rfc2217" => {
            let telnet = if before.ends_with("+telnet") {
                ""
            } else {
                "+telnet"
            };
            format!("{telnet},rfc2217")
        }
        _ => line_settings(word)?,
    };
    Some([before, &mended, &text[span.end..]].concat())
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
