//! Checking the two stacks, alone and as a pair. Nothing is opened here.

use std::fmt;

use putnext::Options;
use putnext::stack::{Registry, Stack, Traits};
use rustix::fs::{FileType, Stat};

use crate::args::RelayArgs;
use crate::report::{self, Status};
use crate::usage;

/// One of the command's two stacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Side {
    Left,
    Right,
}

/// What the relay must know about a side.
pub(crate) struct Profile {
    pub driver: String,
    pub traits: Traits,
    pub listens: bool,
    pub has_modules: bool,
    /// The peer may refuse it after it has opened, and say so only in its input.
    pub may_be_refused: bool,
    /// The length of its input, if that is a file with something in it.
    pub file_size: Option<u64>,
}

pub(super) struct Plan {
    pub stacks: [Stack; 2],
    pub profiles: [Profile; 2],
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub(crate) fn other(self) -> Self {
        Self::BOTH[1 - self as usize]
    }

    pub(crate) fn name(self) -> &'static str {
        ["left", "right"][self as usize]
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Profile {
    fn new(stack: &Stack) -> Self {
        Self {
            driver: stack.driver_name().into(),
            traits: stack.traits(),
            listens: stack.is_listener(),
            has_modules: stack.module_names().next().is_some(),
            may_be_refused: (stack.module_names()).any(|name| matches!(name, "tls" | "yamux")),
            file_size: source_file(stack)
                .and_then(|file| file.st_size.try_into().ok())
                .filter(|&size| size > 0),
        }
    }

    pub(super) fn writes_stdout(&self) -> bool {
        matches!(&*self.driver, "stdio" | "stdout")
    }

    pub(super) fn reads_stdin(&self) -> bool {
        matches!(&*self.driver, "stdio" | "stdin")
    }

    /// Its input is made from its output, here, and so is data that the command has taken in.
    pub(super) fn is_filter(&self) -> bool {
        matches!(&*self.driver, "exec" | "echo")
    }
}

impl Plan {
    pub(super) fn new(args: &RelayArgs, registry: &Registry) -> Result<Self, Status> {
        let texts = [&args.left, &args.right].map(|text| text.as_deref().unwrap_or_default());
        let [left, right] = Side::BOTH.map(|side| {
            let text = texts[side as usize];
            let checked = registry.check(text);
            checked.map_err(|error| usage::show(side.name(), text, &error, registry))
        });
        let stacks = [left?, right?];
        let profiles = stacks.each_ref().map(Profile::new);
        if let Some(mistake) = mismatch(&profiles).or_else(|| overwrites_input(&stacks)) {
            report::say(mistake);
            return Err(Status::Usage);
        }
        let has_modules = profiles.iter().any(|side| side.has_modules);
        let is_watched = args.stats || args.control.is_some() || (args.progress && has_modules);
        let options = Options::new().count_traffic(is_watched);
        let largest = stacks.iter().filter_map(Stack::max_message).max();
        let options = largest.into_iter().fold(options, Options::max_message);
        let sessions = args.max_connections.get();
        let stacks = stacks.map(|stack| stack.options(options.clone()).max_sessions(sessions));
        Ok(Self { stacks, profiles })
    }

    pub(super) fn serves_many(&self) -> bool {
        let mut sides = self.profiles.iter();
        sides.clone().any(|side| side.listens) && !sides.any(|side| side.traits.single_use)
    }
}

fn mismatch([left, right]: &[Profile; 2]) -> Option<String> {
    let both = format!("{} and {}", left.driver, right.driver);
    if left.traits.no_sink && right.traits.no_sink {
        Some(format!(
            "{both} can only be read; to write, use stdout, create:PATH or append:PATH"
        ))
    } else if left.reads_stdin() && right.reads_stdin() {
        Some(
            "both sides would read standard input; use stdin on one and stdout on the other".into(),
        )
    } else {
        None
    }
}

/// Catches `file:x create:x`, which would destroy x, and `file:x append:x`, which would never end.
fn overwrites_input([left, right]: &[Stack; 2]) -> Option<String> {
    let is_loop = |from, to| {
        let files = source_file(from).zip(sink_file(to));
        files.is_some_and(|(a, b)| (a.st_dev, a.st_ino) == (b.st_dev, b.st_ino))
    };
    (is_loop(left, right) || is_loop(right, left))
        .then(|| "the input and the output are the same file; write to another".into())
}

fn source_file(stack: &Stack) -> Option<Stat> {
    regular(match stack.driver_name() {
        "file" => rustix::fs::stat(stack.address()),
        "stdin" | "stdio" => rustix::fs::fstat(std::io::stdin()),
        _ => return None,
    })
}

fn sink_file(stack: &Stack) -> Option<Stat> {
    regular(match stack.driver_name() {
        "create" | "append" => rustix::fs::stat(stack.address()),
        "stdout" | "stdio" => rustix::fs::fstat(std::io::stdout()),
        _ => return None,
    })
}

fn regular(stat: rustix::io::Result<Stat>) -> Option<Stat> {
    stat.ok()
        .filter(|stat| FileType::from_raw_mode(stat.st_mode) == FileType::RegularFile)
}
