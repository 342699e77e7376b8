//! Checking the two stacks, alone and as a pair. Nothing is opened here.

use std::path::PathBuf;

use putnext::stack::{Registry, Stack};
use putnext::{Clients, Options};

use super::files::Files;
use super::shared::Relay;
use super::side::{Profile, Side};
use crate::args::RelayArgs;
use crate::args::route::Route;
use crate::hints;
use crate::report::{self, Status};

/// The most data in a UDP datagram.
const DATAGRAM: u64 = 65_507;
/// The high-water mark of a side that feeds datagrams. Drivers and modules make pieces of bytes
/// that are a few times the mark at most, and frames are not cut.
const DATAGRAM_READ: usize = 8 * 1024;

/// A relay that has yet to start.
pub(crate) struct Plan {
    /// Left, right, and then that of each `--route`.
    pub stacks: Vec<Stack>,
    pub relay: Relay,
}

impl Plan {
    pub(crate) fn new(
        args: &RelayArgs,
        loaded: &[PathBuf],
        registry: &Registry,
    ) -> Result<Self, Status> {
        let mut stacks = check_all(args, registry)?;
        if (stacks.iter()).any(|stack| stack.traits().clients == Some(Clients::All)) {
            let mut registry = registry.clone();
            registry.set_default("udp-listen", "idle-by-input", "true");
            stacks = check_all(args, &registry)?;
        }
        let called = Side::BOTH[usize::from(stacks[0].is_listener())];
        // Each route's stack stands in for the side that does not listen.
        let side_of = |index: usize| Side::BOTH.get(index).copied().unwrap_or(called);
        let stacks = facing_each_other(stacks, side_of);
        let routes =
            (2..stacks.len()).map(|n| [0, 1].map(|i| if i == called as usize { n } else { i }));
        let places: Vec<[usize; 2]> = [[0, 1]].into_iter().chain(routes).collect();
        let pair = |places: &[usize; 2]| places.map(|index| Profile::new(&stacks[index]));
        let pairs: Vec<_> = places.iter().map(pair).collect();
        let mut files = Files::reading(loaded);
        let clash = || stacks.iter().try_for_each(|stack| files.add(stack)).err();
        if let Some(mistake) = pairs.iter().find_map(mismatch).or_else(clash) {
            report::say(mistake);
            return Err(Status::Usage);
        }
        let has_modules = pairs.iter().flatten().any(|side| side.has_modules);
        let is_watched = args.stats || args.control.is_some() || (args.progress && has_modules);
        let options = Options::new().count_traffic(is_watched);
        let largest = stacks.iter().filter_map(Stack::max_message).max();
        let options = largest.into_iter().fold(options, Options::max_message);
        let stacks = stacks.into_iter().enumerate().map(|(index, stack)| {
            let side = side_of(index);
            let feeds_datagrams = places.iter().zip(&pairs).any(|(places, pair)| {
                places.contains(&index)
                    && may_overfill(&pair[side as usize], &pair[side.other() as usize])
            });
            let options = match feeds_datagrams {
                true => (options.clone()).water_marks(DATAGRAM_READ, DATAGRAM_READ / 4),
                false => options.clone(),
            };
            stack
                .options(options)
                .max_sessions(args.max_connections.get())
        });
        let stacks = stacks.collect();
        let relay = Relay::new(args, pairs, files);
        Ok(Self { stacks, relay })
    }
}

fn check_all(args: &RelayArgs, registry: &Registry) -> Result<Vec<Stack>, Status> {
    let texts = [&args.left, &args.right].map(|text| text.as_deref().unwrap_or_default());
    let [left, right] = Side::BOTH.map(|side| {
        let text = texts[side as usize];
        let checked = registry.check(text);
        checked.map_err(|error| hints::show(side.name(), text, &error, registry))
    });
    let mut stacks = vec![left?, right?];
    if !args.route.is_empty() && stacks[0].is_listener() == stacks[1].is_listener() {
        report::say("--route needs a listener on exactly one side");
        return Err(Status::Usage);
    }
    for route in &args.route {
        stacks.push(check_route(route, registry)?);
    }
    Ok(stacks)
}

fn check_route(route: &Route, registry: &Registry) -> Result<Stack, Status> {
    let name = format!("--route {}", route.name);
    let checked = registry.check(&route.stack);
    let stack = checked.map_err(|error| hints::show(&name, &route.stack, &error, registry))?;
    if stack.is_listener() {
        report::say(format_args!("{name}: its stack cannot be a listener"));
        return Err(Status::Usage);
    }
    Ok(stack)
}

/// Tells each stack what it must know of the others, and where its own news goes.
fn facing_each_other(stacks: Vec<Stack>, side_of: impl Fn(usize) -> Side) -> Vec<Stack> {
    let has_callers = stacks.iter().any(Stack::is_listener)
        && !stacks.iter().any(|stack| stack.traits().single_use);
    let told = stacks.into_iter().enumerate().map(|(index, stack)| {
        let side = side_of(index);
        let stack = if has_callers {
            stack.for_callers()
        } else {
            stack
        };
        // A stack that each caller has a copy of can have as much news as there are callers.
        match has_callers && stack.traits().clients.is_none() {
            true => stack.log(move |line| report::warn(format_args!("{side}: {line}"))),
            false => stack.log(move |line| report::say(format_args!("{side}: {line}"))),
        }
    });
    told.collect()
}

fn mismatch([left, right]: &[Profile; 2]) -> Option<String> {
    let both = format!("{} and {}", left.driver, right.driver);
    if left.traits.no_sink && right.traits.no_sink {
        Some(format!(
            "{both} can only be read; to write, use stdout, create:PATH or append:PATH"
        ))
    } else if let Some(side) = [left, right]
        .into_iter()
        .find(|side| side.traits.clients.is_some())
        && !left.listens
        && !right.listens
    {
        Some(format!(
            "`clients` on {} needs a listener on the other side",
            side.driver
        ))
    } else if left.reads_stdin() && right.reads_stdin() {
        Some(
            "both sides would read standard input; use stdin on one and stdout on the other".into(),
        )
    } else {
        None
    }
}

/// Whether, at the usual water marks, one read of `from` could be too much for a datagram of `to`.
fn may_overfill(from: &Profile, to: &Profile) -> bool {
    let is_udp = |side: &Profile| matches!(&*side.driver, "udp" | "udp-listen");
    let fits_whole = !from.has_modules && from.file_size.is_some_and(|size| size <= DATAGRAM);
    is_udp(to) && !is_udp(from) && !fits_whole
}
