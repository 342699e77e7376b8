//! The options that an entry takes, and their values.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::time::Duration;

/// One option of an [`Entry`](super::Entry). Its value is checked before the entry sees it.
#[derive(Clone, Debug)]
#[must_use]
pub struct Opt {
    key: &'static str,
    help: &'static str,
    form: Form,
    range: RangeInclusive<u64>,
    pub(super) default: Option<Cow<'static, str>>,
    repeats: bool,
    /// Its value when it is given with none.
    alone: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Flag,
    Number,
    Hex,
    Size,
    FrameSize,
    Time,
    Fraction,
    Text(&'static str),
    Choice(&'static [&'static str]),
}

/// A checked value. It is public only for the sake of a sealed trait.
#[derive(Clone, Debug)]
pub enum Value {
    Flag(bool),
    Number(u64),
    Time(Duration),
    Fraction(f64),
    Text(String),
}

impl Opt {
    /// A `bool`: true when given alone. It also takes `=true` or `=false`.
    pub fn flag(key: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Flag)
    }

    /// A whole number in decimal.
    pub fn number(key: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Number)
    }

    /// A whole number in hexadecimal.
    pub fn hex(key: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Hex)
    }

    /// A number of bytes: see [`parse_size`].
    pub fn size(key: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Size)
    }

    /// A framer's `max`. A value over 16 MiB raises the stream's limit on messages to match.
    pub fn max() -> Self {
        Self::new(
            "max",
            "The largest frame (16M unless given)",
            Form::FrameSize,
        )
    }

    /// A [`Duration`]: see [`parse_time`].
    pub fn time(key: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Time)
    }

    /// An `f64` from 0 to 1, written as `0.25` or `25%`.
    pub fn fraction(key: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Fraction)
    }

    /// Any text but none. Help shows it as `placeholder`.
    pub fn text(key: &'static str, placeholder: &'static str, help: &'static str) -> Self {
        Self::new(key, help, Form::Text(placeholder))
    }

    /// A file's name.
    pub fn path(key: &'static str, help: &'static str) -> Self {
        Self::text(key, "PATH", help)
    }

    /// One of some keywords, in any letter case. The entry gets it as spelled here.
    pub fn choice(key: &'static str, words: &'static [&'static str], help: &'static str) -> Self {
        Self::new(key, help, Form::Choice(words))
    }

    /// `role`, for a protocol with two kinds of end: see [`Args::is_server`](super::Args::is_server).
    pub(super) fn role() -> Self {
        let help = "Which end this is (server on a listener, otherwise client)";
        Self::choice("role", &["client", "server"], help)
    }

    /// Limits a number or size.
    pub fn range(self, range: RangeInclusive<u64>) -> Self {
        Self { range, ..self }
    }

    /// Sets the value that applies when the option is not given, as a user would write it.
    pub fn default(mut self, text: &'static str) -> Self {
        self.default = Some(text.into());
        self
    }

    /// Lets the option be given more than once: see [`Args::all`](super::Args::all).
    pub fn repeated(mut self) -> Self {
        self.repeats = true;
        self
    }

    /// The option's name.
    pub fn key(&self) -> &str {
        self.key
    }

    /// What it does.
    pub fn help(&self) -> &str {
        self.help
    }

    /// The value that applies when it is not given.
    pub fn default_value(&self) -> Option<&str> {
        self.default.as_deref()
    }

    /// The keywords that it takes, if it is a [choice](Self::choice).
    pub fn choices(&self) -> &[&str] {
        match self.form {
            Form::Choice(words) => words,
            _ => &[],
        }
    }

    /// How it is written: `once`, `max=SIZE` or `order=big|little`.
    pub fn usage(&self) -> String {
        let value = match self.form {
            Form::Flag => return self.key.into(),
            Form::Number => "N",
            Form::Hex => "HEX",
            Form::Size | Form::FrameSize => "SIZE",
            Form::Time => "TIME",
            Form::Fraction => "FRACTION",
            Form::Text(placeholder) => placeholder,
            Form::Choice(words) if words.len() > 10 => "NAME",
            Form::Choice(words) => &words.join("|"),
        };
        match self.alone {
            Some(_) => format!("{}[={value}]", self.key),
            None => format!("{}={value}", self.key),
        }
    }

    /// Lets it be given with no value, which then means this one.
    pub(super) fn alone(mut self, text: &'static str) -> Self {
        self.alone = Some(text);
        self
    }

    pub(super) fn is_frame_size(&self) -> bool {
        self.form == Form::FrameSize
    }

    pub(super) fn repeats(&self) -> bool {
        self.repeats
    }

    pub(super) fn is_path(&self) -> bool {
        self.form == Form::Text("PATH")
    }

    /// Checks a value, or says what was expected.
    pub(super) fn read(&self, text: Option<&str>) -> Result<Value, String> {
        let text = text.or(self.alone).unwrap_or_default();
        let lower = text.to_ascii_lowercase();
        let (value, expected) = match self.form {
            Form::Flag => (parse_flag(&lower).map(Value::Flag), "true or false"),
            Form::Number => (text.parse().ok().map(Value::Number), "a whole number"),
            Form::Hex => {
                let digits = lower.strip_prefix("0x").unwrap_or(&lower);
                let number = u64::from_str_radix(digits, 16).ok();
                (number.map(Value::Number), "a hexadecimal number")
            }
            Form::Size | Form::FrameSize => (
                parse_size(text).map(Value::Number),
                "a size such as 4096, 64k or 1M",
            ),
            Form::Time => (
                parse_time(text).map(Value::Time),
                "a time such as 500ms or 2s",
            ),
            Form::Fraction => (
                parse_fraction(text).map(Value::Fraction),
                "a fraction such as 0.25 or 25%",
            ),
            Form::Text(_) => (
                (!text.is_empty()).then(|| Value::Text(text.into())),
                "a value",
            ),
            Form::Choice(words) => {
                let word = words.iter().find(|word| word.eq_ignore_ascii_case(text));
                (word.map(|&word| Value::Text(word.into())), "a keyword")
            }
        };
        let (least, most) = (*self.range.start(), *self.range.end());
        match value.ok_or(expected)? {
            Value::Number(n) if n < least && most == u64::MAX => Err(format!("at least {least}")),
            Value::Number(n) if !self.range.contains(&n) => Err(match self.form {
                Form::Hex => format!("a value from {least:x} to {most:x}"),
                _ => format!("a value from {least} to {most}"),
            }),
            value => Ok(value),
        }
    }

    fn new(key: &'static str, help: &'static str, form: Form) -> Self {
        Self {
            key,
            help,
            form,
            range: 0..=u64::MAX,
            default: None,
            repeats: false,
            alone: (form == Form::Flag).then_some("true"),
        }
    }
}

/// Reads a number of bytes. `k`, `M` and `G` are powers of 1024, and may be followed by `B` or `iB`.
///
/// ```
/// assert_eq!(putnext::stack::parse_size("64KiB"), Some(65536));
/// ```
pub fn parse_size(text: &str) -> Option<u64> {
    scaled(text, |unit| match unit {
        "" | "b" => Some(1),
        "k" | "kb" | "kib" => Some(1 << 10),
        "m" | "mb" | "mib" => Some(1 << 20),
        "g" | "gb" | "gib" => Some(1 << 30),
        _ => None,
    })
}

/// Reads a time in `us`, `ms`, `s`, `m` or `h`. Only `0` needs no unit.
///
/// ```
/// # use std::time::Duration;
/// assert_eq!(putnext::stack::parse_time("1.5s"), Some(Duration::from_millis(1500)));
/// ```
pub fn parse_time(text: &str) -> Option<Duration> {
    let nanos = scaled(text, |unit| match unit {
        "" if text == "0" => Some(1),
        "us" | "µs" => Some(1_000),
        "ms" => Some(1_000_000),
        "s" => Some(1_000_000_000),
        "m" | "min" => Some(60_000_000_000),
        "h" => Some(3_600_000_000_000),
        _ => None,
    });
    nanos.map(Duration::from_nanos)
}

/// Reads text that may have `\r`, `\n`, `\t`, `\\` and `\xHH` in it, and no other backslash.
///
/// ```
/// assert_eq!(putnext::stack::parse_bytes(r"AT\x1a\r").unwrap(), b"AT\x1a\r");
/// ```
pub fn parse_bytes(text: &str) -> Option<Vec<u8>> {
    let (mut rest, mut bytes) = (text.bytes(), Vec::new());
    while let Some(byte) = rest.next() {
        bytes.push(match byte {
            b'\\' => match rest.next()? {
                b'r' => b'\r',
                b'n' => b'\n',
                b't' => b'\t',
                b'\\' => b'\\',
                b'x' => {
                    let mut digit = || char::from(rest.next()?).to_digit(16);
                    (digit()? << 4 | digit()?) as u8
                }
                _ => return None,
            },
            _ => byte,
        });
    }
    Some(bytes)
}

/// A decimal number times its unit, if that is a whole number.
fn scaled(text: &str, scale_of: impl Fn(&str) -> Option<u128>) -> Option<u64> {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number = &text[..text.len() - unit.len()];
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let product = digits.checked_mul(scale_of(&unit.to_ascii_lowercase())?)?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    let exact = product.is_multiple_of(divisor).then(|| product / divisor)?;
    exact.try_into().ok()
}

fn parse_flag(text: &str) -> Option<bool> {
    match text {
        "true" | "yes" | "on" | "1" => Some(true),
        "false" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

fn parse_fraction(text: &str) -> Option<f64> {
    let value = match text.strip_suffix('%') {
        Some(percent) => percent.parse::<f64>().ok()? / 100.0,
        None => text.parse().ok()?,
    };
    (0.0..=1.0).contains(&value).then_some(value)
}
