//! The names that stack strings can use.

use std::borrow::Cow;

use super::entry::Check;
use super::hooks::Hooks;
use super::keeping::Keeping;
use super::parse::{Part, Word, parse};
use super::plan::Step;
use super::recipe::Source;
use super::{Args, Entry, Layer, Stack, UsageError, stock};

/// A set of drivers and modules, by name.
#[derive(Clone, Debug, Default)]
pub struct Registry {
    entries: Vec<Entry>,
    pub(super) hooks: Hooks,
}

impl Registry {
    /// A registry with nothing in it. Start from this if strings come from someone who should not
    /// be able to open any file or run any command.
    pub fn new() -> Self {
        Self::default()
    }

    /// A registry of every stock driver and module that this build has.
    pub fn stock() -> Self {
        let mut registry = Self::new();
        stock::register(&mut registry);
        registry
    }

    /// Adds an entry, in place of any other of that name.
    pub fn add(&mut self, entry: Entry) -> &mut Self {
        self.entries.retain(|old| !old.is_called(entry.name()));
        self.entries.push(entry);
        self
    }

    /// Changes the value that an entry's option has when it is not given. It does nothing if there
    /// is no such entry or option. If the value is not valid, checking a stack that needs it panics.
    ///
    /// ```
    /// let mut registry = putnext::stack::Registry::stock();
    /// registry.set_default("lines", "eol", "crlf");
    /// ```
    pub fn set_default(
        &mut self,
        name: &str,
        key: &str,
        value: impl Into<Cow<'static, str>>,
    ) -> &mut Self {
        let value = value.into();
        let entries = self.entries.iter_mut().filter(|e| e.is_called(name));
        let options = entries.flat_map(|entry| &mut entry.options);
        for option in options.filter(|option| option.key() == key) {
            option.default = Some(value.clone());
        }
        self
    }

    /// Changes the entry of this name, if there is one, and leaves it in its place.
    pub(super) fn amend(&mut self, name: &str, change: impl FnOnce(Entry) -> Entry) {
        if let Some(entry) = self.entries.iter_mut().find(|old| old.is_called(name)) {
            *entry = change(entry.clone());
        }
    }

    /// The entries, in the order in which they were added.
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter()
    }

    /// The entry with this name in any letter case, or an error that suggests the nearest.
    pub fn find(&self, name: &str) -> Result<&Entry, UsageError> {
        let found = self.entries().find(|entry| entry.is_called(name));
        found.ok_or_else(|| {
            let names: Vec<_> = self.entries().map(Entry::name).collect();
            let message = format!("there is no driver or module `{name}`");
            UsageError::new(0..name.len(), message).suggesting(name, &names)
        })
    }

    /// Checks a stack string completely. Nothing is opened.
    pub fn check(&self, text: &str) -> Result<Stack, UsageError> {
        let parts = parse(text)?;
        let (first, rest) = (&parts[0], &parts[1..]);
        let Ok(
            entry @ Entry {
                check: Check::Driver(check),
                ..
            },
        ) = self.find(&first.name.text)
        else {
            return Err(self.not_found(&first.name, true));
        };
        let args = Args::new(entry, first, false, &self.hooks)?;
        let (driver, keeping) = (check(&args)?, Keeping::read(entry, &args)?);
        let listening = matches!(driver.source, Source::Listen(_));
        let connects = !listening && entry.address_form() == Some("HOST:PORT");
        let mut peer = connects.then(|| args.host_and_port(None).ok()).flatten();
        let has_telnet = rest
            .iter()
            .any(|part| part.name.text.eq_ignore_ascii_case("telnet"));
        let may_be_serial = driver.traits.takes_turns || has_telnet;
        let mut steps = Vec::<Step>::new();
        for part in rest {
            let was_reversed = steps.iter().any(Step::is_reversed);
            let step = self.step(part, listening != was_reversed, &mut peer, may_be_serial)?;
            let is_second = step.is_multiplexor() && steps.iter().any(Step::is_multiplexor);
            let is_limited = keeping.terms.is_some() || (listening && driver.traits.single_use);
            let message = if is_second && (was_reversed || step.is_reversed()) {
                "a reverse tunnel must be its stack's only multiplexor"
            } else if step.is_reversed() && is_limited {
                "a reverse tunnel does not go with `once` or `clients` on its driver"
            } else {
                steps.push(step);
                continue;
            };
            return Err(UsageError::new(part.name.span.clone(), message));
        }
        Ok(Stack::new(
            entry.name(),
            args.address(),
            driver,
            steps,
            keeping,
        ))
    }

    /// Checks one module, such as `len,size=2`, to be pushed on a live stream. `listening` says
    /// whether that stream came from a listener. Call the result to make the module.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// # let stream = putnext::stack::open("echo").await?;
    /// let make = putnext::stack::Registry::stock().check_module("lines,eol=crlf", false)?;
    /// stream.push(make()?).await?;
    /// # assert_eq!(stream.modules(), ["lines"]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn check_module(
        &self,
        text: &str,
        listening: bool,
    ) -> Result<impl FnOnce() -> crate::Result<crate::Stage> + Send + use<>, UsageError> {
        let parts = parse(text)?;
        if let Some(second) = parts.get(1) {
            let span = second.name.span.start..text.len();
            return Err(UsageError::new(span, "push one module at a time"));
        }
        let step = self.step(&parts[0], listening, &mut None, true)?;
        if step.is_multiplexor() {
            let message = "a multiplexor cannot be pushed on a live stream";
            return Err(UsageError::new(parts[0].name.span.clone(), message));
        }
        Ok(move || step.into_module()?())
    }

    fn step(
        &self,
        part: &Part,
        listening: bool,
        peer: &mut Option<(String, u16)>,
        may_be_serial: bool,
    ) -> Result<Step, UsageError> {
        let Ok(
            entry @ Entry {
                check: Check::Module(check),
                ..
            },
        ) = self.find(&part.name.text)
        else {
            return Err(self.not_found(&part.name, false));
        };
        let mut args = Args::new(entry, part, listening, &self.hooks)?;
        args.peer = peer.take();
        args.may_be_serial = may_be_serial;
        let Layer(kind) = check(&args)?;
        *peer = args.next_peer.take().or(args.peer.take());
        let max = entry.options().iter().find(|opt| opt.is_frame_size());
        let paths = entry.options().iter().filter(|opt| opt.is_path());
        let paths = paths.map(|opt| args.all(opt.key()));
        Ok(Step {
            paths: paths.collect::<Result<Vec<_>, _>>()?.concat(),
            name: entry.name().into(),
            kind,
            is_framer: max.is_some(),
            marks: water_marks(&args)?,
            max: max.map_or(Ok(None), |opt| args.get(opt.key()))?,
        })
    }

    fn not_found(&self, word: &Word, wants_driver: bool) -> UsageError {
        let (name, error) = (&word.text, |text| UsageError::new(word.span.clone(), text));
        let wanted = if wants_driver { "driver" } else { "module" };
        match self.find(name) {
            Ok(_) if wants_driver => error(format!("`{name}` is a module, not a driver"))
                .with_hint(format!("start with a driver, as in stdio+{name}")),
            Ok(_) => error(format!("`{name}` is a driver, not a module"))
                .with_hint("a stack has one driver, which comes first"),
            Err(_) if wants_driver && super::os::lacks(name) => {
                error(format!("`{name}` needs Unix, and this is Windows"))
            }
            Err(_) => {
                let alike = self.entries().filter(|e| e.is_driver() == wants_driver);
                let names: Vec<_> = alike.map(Entry::name).collect();
                let message = match &**name {
                    "" => format!("a {wanted} is missing"),
                    _ => format!("there is no {wanted} `{name}`"),
                };
                error(message).suggesting(name, &names)
            }
        }
    }
}

fn water_marks(args: &Args) -> Result<Option<(usize, usize)>, UsageError> {
    const DEFAULT_HIGH: usize = 64 * 1024;
    Ok(match (args.get("hiwat")?, args.get("lowat")?) {
        (None, None) => None,
        (Some(high), None) => Some((high, high / 4)),
        (high, Some(low)) => {
            let high = high.unwrap_or(DEFAULT_HIGH);
            if low > high {
                let message = format!("`lowat` is above `hiwat`, which is {high}");
                return Err(args.error("lowat", message));
            }
            Some((high, low))
        }
    })
}
