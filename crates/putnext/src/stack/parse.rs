//! The grammar of stack strings.

use std::ops::Range;

use super::UsageError;
use super::os::HAS_NETWORK_PATHS;

/// A name, address, key or value.
#[derive(Clone, Debug)]
pub(super) struct Word {
    /// Without its quotes and escapes.
    pub text: String,
    /// The same, but with any quotes that enclose only a part of it.
    pub with_inner_quotes: String,
    pub span: Range<usize>,
    /// `text` as a path, where that differs.
    network_path: Option<String>,
    /// A pair of quotes that may have been meant as part of the text.
    doubtful: Option<Range<usize>>,
}

impl Word {
    pub(super) fn as_path(&self) -> &str {
        self.network_path.as_ref().unwrap_or(&self.text)
    }

    /// Refuses quotes that stand among words, as in `Bob's and Al's`. Dropping them in silence
    /// would name another file.
    pub(super) fn check_quotes(&self) -> Result<(), UsageError> {
        let Some(quotes) = self.doubtful.clone() else {
            return Ok(());
        };
        let message = format!(
            "these two quotes were read as a pair and left out, which gives `{}`",
            self.text
        );
        Err(UsageError::new(quotes, message).with_hint(
            r"write \' for a quote that is part of the text, or put the whole of it in quotes",
        ))
    }
}

/// A driver or module, as written.
#[derive(Debug)]
pub(super) struct Part {
    pub name: Word,
    pub address: Option<Word>,
    pub options: Vec<(Word, Option<Word>)>,
}

/// Splits `text` into one or more parts.
pub(super) fn parse(text: &str) -> Result<Vec<Part>, UsageError> {
    let mut scanner = Scanner { text, at: 0 };
    let mut parts = vec![scanner.part()?];
    while scanner.eat('+') {
        parts.push(scanner.part()?);
    }
    Ok(parts)
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
}

impl Scanner<'_> {
    fn part(&mut self) -> Result<Part, UsageError> {
        let name = self.word(&[',', ':'])?;
        let address = self.value_after(':')?;
        let mut options = Vec::new();
        while self.eat(',') {
            options.push((self.word(&[',', '='])?, self.value_after('=')?));
        }
        Ok(Part {
            name,
            address,
            options,
        })
    }

    fn value_after(&mut self, mark: char) -> Result<Option<Word>, UsageError> {
        self.eat(mark).then(|| self.word(&[','])).transpose()
    }

    fn word(&mut self, stops: &[char]) -> Result<Word, UsageError> {
        let start = self.at;
        let (mut text, mut with_inner_quotes) = (String::new(), String::new());
        let (mut last_quoted, mut doubtful) = (None, None);
        loop {
            let rest = &self.text[self.at..];
            let mut ahead = rest.chars();
            let (literal, len) = match (ahead.next(), ahead.next()) {
                (None, _) => break,
                (Some(c), _) if stops.contains(&c) => break,
                (Some('+'), Some(next)) if next.is_ascii_alphabetic() => break,
                (Some('\\'), Some('+' | ',' | '\'' | '\\')) => (&rest[1..2], 2),
                (Some('\''), _) => {
                    let (inside, _) = rest[1..].split_once('\'').ok_or_else(|| {
                        UsageError::new(self.at..self.at + 1, "this quote is never closed")
                            .with_hint(r"write \' for a quote that is part of the text")
                    })?;
                    let quotes = self.at..self.at + inside.len() + 2;
                    let (before, after) = (&self.text[start..self.at], &self.text[quotes.end..]);
                    if is_among_words(before, inside, after) {
                        doubtful.get_or_insert(quotes.clone());
                    }
                    last_quoted = Some(quotes);
                    (inside, inside.len() + 2)
                }
                (Some(c), _) => (&rest[..c.len_utf8()], c.len_utf8()),
            };
            text.push_str(literal);
            let is_quoted = rest.starts_with('\'');
            with_inner_quotes.push_str(if is_quoted { &rest[..len] } else { literal });
            self.at += len;
        }
        if last_quoted == Some(start..self.at) {
            with_inner_quotes.clone_from(&text);
        }
        // One who has escaped both backslashes has them already.
        let has_lost_one = self.text[start..].starts_with(r"\\") && !text.starts_with(r"\\");
        Ok(Word {
            network_path: (HAS_NETWORK_PATHS && has_lost_one).then(|| format!(r"\{text}")),
            text,
            with_inner_quotes,
            span: start..self.at,
            doubtful,
        })
    }

    fn eat(&mut self, mark: char) -> bool {
        let found = self.text[self.at..].starts_with(mark);
        self.at += usize::from(found);
        found
    }
}

/// Whether either quote of a pair has a letter, digit or space on both sides.
fn is_among_words(before: &str, inside: &str, after: &str) -> bool {
    let is_prose = |c: char| c.is_alphanumeric() || c.is_whitespace();
    let joins = |left: &str, right: &str| left.ends_with(is_prose) && right.starts_with(is_prose);
    inside.contains(char::is_alphanumeric) && (joins(before, inside) || joins(inside, after))
}
