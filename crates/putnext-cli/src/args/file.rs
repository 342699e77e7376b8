//! The file that `serve` reads. Each key is given to the command line's parser as an option, so
//! that the two take the same values.

use std::error::Error as _;
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::error::ContextKind;
use clap::{ArgAction, Args, Command, FromArgMatches};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{ProcessArgs, RelayArgs};

/// A relay's keys that may also come at the top, for every relay that lacks them.
const DEFAULTS: [&str; 3] = ["idle", "linger", "max-connections"];

pub(crate) struct File {
    pub process: ProcessArgs,
    pub load: Vec<PathBuf>,
    pub relays: Vec<RelayTable>,
}

pub(crate) struct RelayTable {
    pub name: String,
    pub args: RelayArgs,
    /// `PATH:LINE` for the table.
    pub place: String,
    /// The same for each stack: left, right, and those of the routes.
    pub stack_places: Vec<String>,
}

type Value<'a> = Spanned<DeValue<'a>>;

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

/// Options that have been found to be good, and their parser.
#[derive(Clone)]
struct CheckedArgs(Command, Vec<String>);

impl File {
    /// The error starts with the path and the line.
    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let text = std::fs::read_to_string(path)
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        Source { path, text: &text }.file()
    }
}

impl Source<'_> {
    fn file(&self) -> Result<File, String> {
        let table = DeTable::parse(self.text).map_err(|error| {
            let span = error.span().unwrap_or_default();
            let why = self.lacks_quotes(span.start);
            self.mistake(span, why.as_deref().unwrap_or(error.message().trim_end()))
        })?;
        let (mut process, mut defaults) = (
            CheckedArgs::of::<ProcessArgs>(),
            CheckedArgs::of::<RelayArgs>(),
        );
        let (mut load, mut tables) = (Vec::new(), &[][..]);
        for (key, value) in table.get_ref() {
            let refuse = |why: &str| Err(self.mistake(key.span(), format!("`{key}` {why}")));
            match (&**key.get_ref(), value.get_ref()) {
                ("relay", DeValue::Array(list)) => tables = list,
                ("relay", _) => return refuse("needs two pairs of brackets: [[relay]]"),
                ("name" | "left" | "right" | "route", _) => {
                    return refuse("belongs in a [[relay]]");
                }
                ("progress", _) => return refuse("is not for a service"),
                ("load", _) => {
                    for path in each(value) {
                        load.push(self.text_of("load", path)?.into());
                    }
                }
                (name, _) if DEFAULTS.contains(&name) => {
                    self.add(&mut defaults, name, key.span(), value)?;
                }
                (name, _) => self.add(&mut process, name, key.span(), value)?,
            }
        }
        let mut relays = Vec::<RelayTable>::new();
        for table in tables {
            let relay = self.relay(table, defaults.clone())?;
            if let Some(first) = relays.iter().find(|other| other.name == relay.name) {
                let why = format!(
                    "the relay at {} is called `{}` too",
                    first.place, relay.name
                );
                return Err(self.mistake(table.span(), why));
            }
            relays.push(relay);
        }
        if relays.is_empty() {
            let why = "there is no relay; add a [[relay]] with a name, left and right";
            return Err(format!("{}: {why}", self.path.display()));
        }
        Ok(File {
            process: process.finish(),
            load,
            relays,
        })
    }

    fn relay(&self, table: &Value, mut options: CheckedArgs) -> Result<RelayTable, String> {
        let DeValue::Table(keys) = table.get_ref() else {
            return Err(self.mistake(table.span(), "a relay is a table: write [[relay]]"));
        };
        let of_process = CheckedArgs::of::<ProcessArgs>();
        for (key, value) in keys {
            match &**key.get_ref() {
                "name" | "left" | "right" => {}
                name if name == "load" || of_process.action(name).is_some() => {
                    let why = format!("`{name}` is for all relays; put it above the first");
                    return Err(self.mistake(key.span(), why));
                }
                name => self.add(&mut options, name, key.span(), value)?,
            }
        }
        let required = |key: &str| {
            let missing = || self.mistake(table.span(), format!("this relay has no `{key}`"));
            let value = keys.get(key).ok_or_else(missing)?;
            match self.text_of(key, value)? {
                text if text.is_empty() => Err(missing()),
                text => Ok((text, self.place(value.span()))),
            }
        };
        let (name, left, right) = (required("name")?, required("left")?, required("right")?);
        let routes = keys.get("route").into_iter().flat_map(each);
        let routes = routes.map(|route| self.place(route.span()));
        Ok(RelayTable {
            name: name.0,
            args: RelayArgs {
                left: Some(left.0),
                right: Some(right.0),
                ..options.finish()
            },
            place: self.place(table.span()),
            stack_places: [left.1, right.1].into_iter().chain(routes).collect(),
        })
    }

    fn add(
        &self,
        options: &mut CheckedArgs,
        key: &str,
        span: Range<usize>,
        value: &Value,
    ) -> Result<(), String> {
        let values = match (options.action(key), value.get_ref()) {
            (None, _) => return Err(self.mistake(span, unknown(key))),
            (Some(ArgAction::SetTrue), DeValue::Boolean(is_set)) => {
                options.1.extend(is_set.then(|| format!("--{key}")));
                return Ok(());
            }
            (Some(ArgAction::SetTrue), _) => {
                return Err(self.mistake(span, format!("`{key}` is true or false")));
            }
            (Some(ArgAction::Append), _) => each(value),
            _ => std::slice::from_ref(value),
        };
        for value in values {
            let text = self.text_of(key, value)?;
            options.1.push(format!("--{key}={text}"));
            if let Err(error) = options.0.try_get_matches_from_mut(&options.1) {
                let choices = error.get(ContextKind::ValidValue);
                let choices = choices.map(|list| format!("write one of: {list}"));
                let why = error.source().map(ToString::to_string).or(choices);
                let why = why.unwrap_or_else(|| error.kind().to_string());
                return Err(
                    self.mistake(value.span(), format!("`{key}` cannot be `{text}`: {why}"))
                );
            }
        }
        Ok(())
    }

    fn text_of(&self, key: &str, value: &Value) -> Result<String, String> {
        match value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Integer(n) => Ok(i64::from_str_radix(n.as_str(), n.radix())
                .map_or_else(|_| n.as_str().into(), |n| n.to_string())),
            _ => Err(self.mistake(
                value.span(),
                format!("`{key}` takes a string or an integer"),
            )),
        }
    }

    /// The advice, if the parser stopped in a value that has no quotes. Its own message would speak
    /// of whichever number or boolean the value starts like.
    fn lacks_quotes(&self, at: usize) -> Option<String> {
        let start = self.text.get(..at)?.rfind('\n').map_or(0, |end| end + 1);
        let (key, value) = self.text[start..].lines().next()?.split_once('=')?;
        let value = value.split(" #").next()?.trim();
        let is_bare = !value.is_empty() && !value.starts_with(['"', '\'', '[', '{']);
        let is_key = !key.contains(['"', '\'', '#']) && at > start + key.len();
        let (key, value) = (key.trim(), value.trim_matches(['“', '”']));
        (is_key && is_bare).then(|| format!("text needs plain quotes: write {key} = {value:?}"))
    }

    fn place(&self, span: Range<usize>) -> String {
        let before = self.text.bytes().take(span.start);
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        format!("{}:{line}", self.path.display())
    }

    fn mistake(&self, span: Range<usize>, why: impl std::fmt::Display) -> String {
        format!("{}: {why}", self.place(span))
    }
}

impl CheckedArgs {
    fn of<A: Args>() -> Self {
        let command = A::augment_args(Command::new("putnext")).no_binary_name(true);
        let command = command.disable_help_flag(true).args_override_self(true);
        Self(command.mut_args(|arg| arg.required(false)), Vec::new())
    }

    fn action(&self, key: &str) -> Option<ArgAction> {
        let found = self.0.get_arguments().find(|it| it.get_long() == Some(key));
        found.map(|arg| arg.get_action().clone())
    }

    fn finish<A: FromArgMatches>(self) -> A {
        let matches = self.0.try_get_matches_from(self.1);
        let args = matches.and_then(|matches| A::from_arg_matches(&matches));
        args.expect("each option was checked as it was added")
    }
}

/// One value stands for a list of one.
fn each<'a, 'b>(value: &'a Value<'b>) -> &'a [Value<'b>] {
    match value.get_ref() {
        DeValue::Array(list) => list,
        _ => std::slice::from_ref(value),
    }
}

fn unknown(key: &str) -> String {
    let others = ["relay", "name", "left", "right", "load"];
    let all = ProcessArgs::augment_args(CheckedArgs::of::<RelayArgs>().0);
    let all = all.args(others.map(|key| clap::Arg::new(format!("key {key}")).long(key)));
    let error = all.try_get_matches_from([format!("--{key}")]).err();
    let near = error.and_then(|error| Some(error.get(ContextKind::SuggestedArg)?.to_string()));
    let hint = near.map(|near| format!("; did you mean `{}`?", near.trim_start_matches('-')));
    let all = "; the keys are name, left, right, and the options in `putnext --help`";
    format!("there is no key `{key}`{}", hint.as_deref().unwrap_or(all))
}
