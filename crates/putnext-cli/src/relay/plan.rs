//! Checking the two stacks, alone and as a pair. Nothing is opened here.

use std::fmt;
use std::path::PathBuf;

use putnext::Options;
use putnext::stack::{Registry, Stack, Traits};

use crate::args::RelayArgs;
use crate::files::{self, Files};
use crate::report::{self, Status};
use crate::usage;

/// The most data in a UDP datagram.
const DATAGRAM: u64 = 65_507;
/// The high-water mark of a side that feeds datagrams. Drivers and modules make pieces of bytes
/// that are a few times the mark at most, and frames are not cut.
const DATAGRAM_READ: usize = 8 * 1024;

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
    pub files: Files,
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
            file_size: input_size(stack),
        }
    }

    pub(super) fn writes_stdout(&self) -> bool {
        matches!(&*self.driver, "stdio" | "stdout")
    }

    pub(super) fn reads_stdin(&self) -> bool {
        matches!(&*self.driver, "stdio" | "stdin")
    }

    /// Whether, at the usual water marks, one of its reads could be too much for a datagram of `to`.
    fn may_overfill(&self, to: &Self) -> bool {
        let is_udp = |side: &Self| matches!(&*side.driver, "udp" | "udp-listen");
        let fits_whole = !self.has_modules && self.file_size.is_some_and(|size| size <= DATAGRAM);
        is_udp(to) && !is_udp(self) && !fits_whole
    }

    /// Its input is made from its output, here, and so is data that the command has taken in.
    pub(super) fn is_filter(&self) -> bool {
        matches!(&*self.driver, "exec" | "echo")
    }
}

impl Plan {
    pub(super) fn new(
        args: &RelayArgs,
        loaded: &[PathBuf],
        registry: &Registry,
    ) -> Result<Self, Status> {
        let texts = [&args.left, &args.right].map(|text| text.as_deref().unwrap_or_default());
        let [left, right] = Side::BOTH.map(|side| {
            let text = texts[side as usize];
            let checked = registry.check(text);
            checked.map_err(|error| usage::show(side.name(), text, &error, registry))
        });
        let stacks = [left?, right?];
        let profiles = stacks.each_ref().map(Profile::new);
        let mut files = Files::reading(loaded);
        let clash = || stacks.iter().try_for_each(|stack| files.add(stack)).err();
        if let Some(mistake) = mismatch(&profiles).or_else(clash) {
            report::say(mistake);
            return Err(Status::Usage);
        }
        let has_modules = profiles.iter().any(|side| side.has_modules);
        let is_watched = args.stats || args.control.is_some() || (args.progress && has_modules);
        let options = Options::new().count_traffic(is_watched);
        let largest = stacks.iter().filter_map(Stack::max_message).max();
        let options = largest.into_iter().fold(options, Options::max_message);
        let sessions = args.max_connections.get();
        let mut sides = Side::BOTH.into_iter();
        let stacks = stacks.map(|stack| {
            let side = sides.next().expect("there are two of each");
            let options =
                match profiles[side as usize].may_overfill(&profiles[side.other() as usize]) {
                    true => options
                        .clone()
                        .water_marks(DATAGRAM_READ, DATAGRAM_READ / 4),
                    false => options.clone(),
                };
            stack.options(options).max_sessions(sessions)
        });
        Ok(Self {
            stacks,
            profiles,
            files,
        })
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

fn input_size(stack: &Stack) -> Option<u64> {
    let stat = match stack.driver_name() {
        "file" => rustix::fs::stat(stack.address()),
        "stdin" | "stdio" => rustix::fs::fstat(std::io::stdin()),
        _ => return None,
    };
    let stat = stat.ok().filter(files::is_regular)?;
    stat.st_size.try_into().ok().filter(|&size| size > 0)
}
