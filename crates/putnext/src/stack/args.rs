//! What the user wrote for one driver or module.

use std::net::Ipv6Addr;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use super::hooks::Hooks;
use super::opt::Value;
use super::parse::{Part, Word};
use super::{Entry, Opt, UsageError};

/// The address and options given to an [`Entry`], checked against what it declares.
#[derive(Debug)]
pub struct Args<'a> {
    entry: &'a Entry,
    part: &'a Part,
    given: Vec<(&'a str, Value, Range<usize>)>,
    listening: bool,
    /// The host and port that a module's connection leads to.
    pub(super) peer: Option<(String, u16)>,
    /// The same for the modules above it, if it changes that.
    pub(super) next_peer: OnceLock<(String, u16)>,
    #[cfg_attr(not(any(feature = "net", feature = "tls")), allow(dead_code))]
    pub(super) hooks: &'a Hooks,
    /// For a module: what is below it may know a line's speed.
    pub(super) may_be_serial: bool,
}

/// A type that an option can be read as: `bool`, an unsigned integer, `f64`, [`Duration`],
/// [`String`] or [`PathBuf`].
pub trait FromValue: sealed::Convert {}

impl Args<'_> {
    /// The value of an option, or its default. It is an error for there to be neither.
    ///
    /// # Panics
    /// If the entry has no such option.
    pub fn value<T: FromValue>(&self, key: &str) -> Result<T, UsageError> {
        self.get(key)?.ok_or_else(|| {
            let (name, usage) = (self.entry.name(), self.declared(key).usage());
            self.error(key, format!("{name} needs `{key}`"))
                .with_hint(format!("write {name},{usage}"))
        })
    }

    /// The value of an option, or its default, if there is either. It fails if that is too large
    /// for a `T`.
    ///
    /// # Panics
    /// If the entry has no such option, or its default is not valid.
    pub fn get<T: FromValue>(&self, key: &str) -> Result<Option<T>, UsageError> {
        let opt = self.declared(key);
        let default = || {
            let value = opt.read(Some(opt.default_value()?));
            Some(value.unwrap_or_else(|expected| panic!("`{key}` must default to {expected}")))
        };
        let given = self.given.iter().find(|given| given.0 == key);
        let value = given.map(|given| given.1.clone()).or_else(default);
        let out_of_range = || self.error(key, format!("`{key}` is out of range"));
        value
            .map(|value| T::convert(value).ok_or_else(out_of_range))
            .transpose()
    }

    /// Each value that was given for a [repeated](Opt::repeated) option, in order, or else its
    /// default.
    ///
    /// # Panics
    /// As [`get`](Self::get) does.
    pub fn all<T: FromValue>(&self, key: &str) -> Result<Vec<T>, UsageError> {
        if !self.is_given(key) {
            return self.get(key).map(Vec::from_iter);
        }
        let given = self.given.iter().filter(|given| given.0 == key);
        let values = given.map(|(_, value, span)| {
            let out_of_range = || UsageError::new(span.clone(), format!("`{key}` is out of range"));
            T::convert(value.clone()).ok_or_else(out_of_range)
        });
        values.collect()
    }

    /// Whether a [flag](Opt::flag) is on.
    ///
    /// # Panics
    /// If the entry has no such option.
    pub fn flag(&self, key: &str) -> bool {
        self.get(key) == Ok(Some(true))
    }

    /// Whether the user wrote this option.
    pub fn is_given(&self, key: &str) -> bool {
        self.given.iter().any(|given| given.0 == key)
    }

    /// Whether the stack's driver is a listener, which makes this the server's end.
    pub fn is_listening(&self) -> bool {
        self.listening
    }

    /// Whether this is the server's end, for an entry that has [`Opt::role`].
    pub(super) fn is_server(&self) -> Result<bool, UsageError> {
        let role = self.get::<String>("role")?;
        Ok(role.map_or(self.listening, |role| role == "server"))
    }

    /// [`get`](Self::get), for a time that cannot be 0.
    pub(super) fn positive_time(&self, key: &str) -> Result<Option<Duration>, UsageError> {
        match self.get(key)? {
            Some(Duration::ZERO) => Err(self.error(key, format!("`{key}` must be more than 0"))),
            time => Ok(time),
        }
    }

    /// For a module: the host that the stack's driver connects to, if it is one that does. Above a
    /// proxy, it is the host that the proxy connects to.
    pub fn peer_host(&self) -> Option<&str> {
        self.peer.as_ref().map(|(host, _)| &**host)
    }

    /// Tells the modules above this one that their peer is somewhere else.
    pub(super) fn lead_to(&self, host: &str, port: u16) {
        self.next_peer.get_or_init(|| (host.into(), port));
    }

    /// A driver's address. It is empty only if the entry takes none.
    pub fn address(&self) -> &str {
        match &self.part.address {
            Some(word) if self.has_path() => word.as_path(),
            Some(word) => &word.text,
            None => "",
        }
    }

    /// The address, ready to be split into words: quotes around a part of it are kept, so that
    /// `sh -c 'a b'` is three words.
    pub fn command_line(&self) -> &str {
        let address = self.part.address.as_ref();
        address.map_or("", |word| &word.with_inner_quotes)
    }

    /// The address as `HOST:PORT`, or as `[HOST:]PORT` if there is a default host. An IPv6 host
    /// loses its brackets.
    pub fn host_and_port(&self, default_host: Option<&str>) -> Result<(String, u16), UsageError> {
        let address = self.address();
        let (host, port) = match address.rsplit_once(':') {
            Some(both) => both,
            None => (default_host.unwrap_or_default(), address),
        };
        let wrong = |what: String| {
            let hint = format!("write {}", self.entry.usage());
            self.address_error(what).with_hint(hint)
        };
        let bracketed = host.strip_prefix('[').and_then(|h| h.strip_suffix(']'));
        let is_ipv6 = |host: &str| host.split('%').next()?.parse::<Ipv6Addr>().ok();
        if address.starts_with("//") {
            return Err(wrong("an address is not a URL".into()));
        }
        if host.is_empty() || port.is_empty() || address.ends_with(']') {
            return Err(wrong(format!("`{address}` lacks a host or a port")));
        }
        if host.contains(char::is_whitespace) {
            return Err(wrong(format!("`{host}` has a space in it")));
        }
        if bracketed.map_or(host.contains([':', '[', ']']), |h| is_ipv6(h).is_none()) {
            return Err(self
                .address_error(format!("`{host}` is not a host"))
                .with_hint("an IPv6 host goes in brackets, as in [::1]:80"));
        }
        let port = port
            .parse()
            .map_err(|_| wrong(format!("`{port}` is not a port from 0 to 65535")))?;
        Ok((bracketed.unwrap_or(host).into(), port))
    }

    /// An error that points at an option or, if that was not given, at the entry's name.
    pub fn error(&self, key: &str, message: impl Into<String>) -> UsageError {
        let given = self.given.iter().find(|given| given.0 == key);
        let span = given.map_or(&self.part.name.span, |given| &given.2);
        UsageError::new(span.clone(), message)
    }

    /// An error that points at an option's value, for one that the entry checks by itself.
    pub(super) fn value_error(&self, key: &str, message: impl Into<String>) -> UsageError {
        let mut options = self.part.options.iter();
        match options.find(|(given, _)| given.text.eq_ignore_ascii_case(key)) {
            Some((_, Some(value))) => UsageError::new(value.span.clone(), message),
            _ => self.error(key, message),
        }
    }

    /// An error that points at the address.
    pub fn address_error(&self, message: impl Into<String>) -> UsageError {
        let word = self.part.address.as_ref().unwrap_or(&self.part.name);
        UsageError::new(word.span.clone(), message)
    }

    fn declared(&self, key: &str) -> &Opt {
        let found = self.entry.options().iter().find(|opt| opt.key() == key);
        found.unwrap_or_else(|| panic!("{} declares no option `{key}`", self.entry.name()))
    }
}

impl<'a> Args<'a> {
    pub(super) fn new(
        entry: &'a Entry,
        part: &'a Part,
        listening: bool,
        hooks: &'a Hooks,
    ) -> Result<Self, UsageError> {
        let mut args = Self {
            entry,
            part,
            given: Vec::new(),
            listening,
            peer: None,
            next_peer: OnceLock::new(),
            hooks,
            may_be_serial: false,
        };
        let name = entry.name();
        let hint = format!("write {}", entry.usage());
        let is_fd = |key: &str| key.eq_ignore_ascii_case("fd");
        let is_inherited = name.ends_with("-listen")
            && entry.options().iter().any(|opt| is_fd(opt.key()))
            && part.options.iter().any(|(key, _)| is_fd(&key.text));
        if is_inherited && part.address.is_some() {
            let error = args.address_error("with `fd` there is no address");
            return Err(error.with_hint(format!("write {name},fd=3")));
        }
        if entry.address_form().is_some() && args.address().is_empty() && !is_inherited {
            let error = UsageError::new(part.name.span.clone(), format!("{name} needs an address"));
            return Err(error.with_hint(hint));
        }
        if entry.address_form().is_none() && part.address.is_some() {
            let error = args.address_error(format!("{name} takes no address"));
            return Err(error.with_hint(format!("options follow a comma: {name},KEY=VALUE")));
        }
        if args.has_path() {
            part.address.iter().try_for_each(Word::check_quotes)?;
        }
        for (key, value) in &part.options {
            value.iter().try_for_each(Word::check_quotes)?;
            args.add(key, value.as_ref())?;
        }
        Ok(args)
    }

    fn has_path(&self) -> bool {
        (self.entry.address_form()).is_some_and(|form| form.contains("PATH"))
    }

    fn add(&mut self, key: &Word, value: Option<&Word>) -> Result<(), UsageError> {
        let opt = self.option_named(key)?;
        let span = key.span.start..value.unwrap_or(key).span.end;
        if self.is_given(opt.key()) && !opt.repeats() {
            let message = format!("`{}` is given twice", opt.key());
            return Err(UsageError::new(span, message));
        }
        if !opt.is_path() && value.is_some_and(|word| word.text.contains(super::os::ESCAPE)) {
            return Err(UsageError::new(
                span,
                "only a path may have bytes that are not UTF-8",
            ));
        }
        let checked = opt.read(value.map(|word| match opt.is_path() {
            true => word.as_path(),
            false => &word.text,
        }));
        let checked = checked.map_err(|expected| match value.filter(|v| !v.text.is_empty()) {
            Some(Word { text, span, .. }) => {
                let message = match opt.choices() {
                    [] => format!("`{}` takes {expected}, not `{text}`", opt.key()),
                    _ => format!("`{}` cannot be `{text}`", opt.key()),
                };
                UsageError::new(span.clone(), message).suggesting(text, opt.choices())
            }
            None => UsageError::new(span.clone(), format!("`{}` needs {expected}", opt.key()))
                .with_hint(format!("write {}", opt.usage())),
        })?;
        self.given.push((opt.key(), checked, span));
        Ok(())
    }

    fn option_named(&self, key: &Word) -> Result<&'a Opt, UsageError> {
        let (options, text) = (self.entry.options(), &key.text);
        let found = options.iter().find(|o| o.key().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            let message = match &**text {
                "" => "an option is missing after the comma".into(),
                _ => format!("{} has no option `{text}`", self.entry.name()),
            };
            let keys: Vec<_> = options.iter().map(Opt::key).collect();
            let error = UsageError::new(key.span.clone(), message).suggesting(text, &keys);
            let is_slip = super::error::nearest(text, keys.into_iter()).is_some();
            match self.entry.address_form() {
                Some(form) if !is_slip && !form.ends_with("PORT") => {
                    let others = error.hint().map(|hint| format!("{hint}; or, "));
                    error.with_hint(format!(
                        r"{}if the comma is part of the {form}, write \, or put that in single quotes",
                        others.unwrap_or_default()
                    ))
                }
                _ => error,
            }
        })
    }
}

mod sealed {
    pub trait Convert: Sized {
        fn convert(value: super::Value) -> Option<Self>;
    }
}

macro_rules! from_value {
    ($variant:ident: $($target:ty),+) => {$(
        impl FromValue for $target {}

        impl sealed::Convert for $target {
            fn convert(value: Value) -> Option<Self> {
                match value {
                    Value::$variant(inner) => inner.try_into().ok(),
                    other => panic!("{other:?} cannot be read as {}", stringify!($target)),
                }
            }
        }
    )+};
}

from_value!(Flag: bool);
from_value!(Number: u8, u16, u32, u64, usize);
from_value!(Fraction: f64);
from_value!(Time: Duration);
from_value!(Text: String);

impl FromValue for PathBuf {}

impl sealed::Convert for PathBuf {
    fn convert(value: Value) -> Option<Self> {
        String::convert(value).map(|text| super::to_path(&text))
    }
}
