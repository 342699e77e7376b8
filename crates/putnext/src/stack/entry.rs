//! One named driver or module.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::{Args, Driver, Layer, Opt, UsageError};
use crate::{Codec, Framer};

/// A driver or module that stack strings can name. Checking, help and completion all come from
/// what it declares.
///
/// Its `check` function turns [`Args`] into a recipe, and must change nothing outside the process:
/// opening and creating belong in the recipe.
#[derive(Clone)]
#[must_use]
pub struct Entry {
    name: Cow<'static, str>,
    summary: Cow<'static, str>,
    details: &'static str,
    aliases: Vec<&'static str>,
    address: Option<&'static str>,
    pub(super) options: Vec<Opt>,
    examples: Vec<&'static str>,
    pub(super) check: Check,
    /// Whether it has the stock `retry` option, and whether it has the stock `clients`.
    pub(super) may_retry: bool,
    pub(super) may_share: bool,
}

type CheckFn<T> = Arc<dyn Fn(&Args) -> Result<T, UsageError> + Send + Sync>;

#[derive(Clone)]
pub(super) enum Check {
    Driver(CheckFn<Driver>),
    Module(CheckFn<Layer>),
}

/// # Declaring
impl Entry {
    /// A driver. `summary` is one line, with no full stop.
    pub fn driver(
        name: impl Into<Cow<'static, str>>,
        summary: impl Into<Cow<'static, str>>,
        check: impl Fn(&Args) -> Result<Driver, UsageError> + Send + Sync + 'static,
    ) -> Self {
        Self::new(name.into(), summary.into(), Check::Driver(Arc::new(check)))
    }

    /// A module or multiplexor. It takes `hiwat` and `lowat` without declaring them.
    pub fn module(
        name: impl Into<Cow<'static, str>>,
        summary: impl Into<Cow<'static, str>>,
        check: impl Fn(&Args) -> Result<Layer, UsageError> + Send + Sync + 'static,
    ) -> Self {
        let mut entry = Self::new(name.into(), summary.into(), Check::Module(Arc::new(check)));
        entry.options = vec![
            Opt::size(
                "hiwat",
                "Its queues are full at this size (64k unless given)",
            )
            .range(1..=u64::MAX),
            Opt::size(
                "lowat",
                "They take more below this size (a quarter of hiwat unless given)",
            ),
        ];
        entry
    }

    /// A module that runs a copy of the codec that `check` gives. It also takes `max`.
    pub fn framer<C: Codec + Clone + Sync>(
        name: impl Into<Cow<'static, str>>,
        summary: impl Into<Cow<'static, str>>,
        check: impl Fn(&Args) -> Result<C, UsageError> + Send + Sync + 'static,
    ) -> Self {
        let entry = Self::module(name, summary, move |args| {
            let (codec, max) = (check(args)?, args.get("max")?);
            Ok(Layer::module(move || {
                let framer = Framer::new(codec.clone());
                Ok(max.into_iter().fold(framer, Framer::max))
            }))
        });
        entry.option(Opt::max())
    }

    /// Makes a driver require an address. `form` is what help shows, such as `HOST:PORT`.
    pub fn address(mut self, form: &'static str) -> Self {
        self.address = Some(form);
        self
    }

    /// Adds an option.
    pub fn option(mut self, option: Opt) -> Self {
        // Help lists the options that many entries share last.
        let is_shared = |opt: &Opt| opt.is_frame_size() || opt.key() == "hiwat";
        let at = self.options.iter().position(is_shared);
        self.options
            .insert(at.unwrap_or(self.options.len()), option);
        self
    }

    /// Adds another name.
    pub fn alias(mut self, name: &'static str) -> Self {
        self.aliases.push(name);
        self
    }

    /// Sets the sentences that help shows after the summary.
    pub fn details(mut self, text: &'static str) -> Self {
        self.details = text;
        self
    }

    /// Adds a whole stack string that uses this entry.
    pub fn example(mut self, stack: &'static str) -> Self {
        self.examples.push(stack);
        self
    }

    /// Has `adjust` look at what a driver's own check gives.
    #[cfg(feature = "tty")]
    pub(super) fn adjust(
        mut self,
        adjust: fn(&Args, Driver) -> Result<Driver, UsageError>,
    ) -> Self {
        if let Check::Driver(check) = self.check {
            self.check = Check::Driver(Arc::new(move |args| adjust(args, check(args)?)));
        }
        self
    }

    fn new(name: Cow<'static, str>, summary: Cow<'static, str>, check: Check) -> Self {
        Self {
            name,
            summary,
            details: "",
            aliases: Vec::new(),
            address: None,
            options: Vec::new(),
            examples: Vec::new(),
            check,
            may_retry: false,
            may_share: false,
        }
    }
}

/// # Describing
impl Entry {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its other names.
    pub fn aliases(&self) -> &[&str] {
        &self.aliases
    }

    /// What it does, in one line.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    /// The rest of its description, which may be empty.
    pub fn description(&self) -> &str {
        self.details
    }

    /// Whether it goes first in a stack.
    pub fn is_driver(&self) -> bool {
        matches!(self.check, Check::Driver(_))
    }

    /// The form of its address, if it takes one.
    pub fn address_form(&self) -> Option<&str> {
        self.address
    }

    /// Its name and address form: `tcp:HOST:PORT`.
    pub fn usage(&self) -> String {
        match self.address {
            Some(form) => format!("{}:{form}", self.name),
            None => self.name.to_string(),
        }
    }

    /// Its options.
    pub fn options(&self) -> &[Opt] {
        &self.options
    }

    /// Stack strings that use it.
    pub fn examples(&self) -> &[&str] {
        &self.examples
    }

    pub(super) fn is_called(&self, name: &str) -> bool {
        let mut names = self.aliases.iter().copied().chain([self.name()]);
        names.any(|known| known.eq_ignore_ascii_case(name))
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Entry").field(&self.usage()).finish()
    }
}
