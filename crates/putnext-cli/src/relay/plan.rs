//! Checking the two stacks, alone and as a pair. Nothing is opened here.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use putnext::stack::{Registry, Stack};
use putnext::{Clients, MemoryBudget, Options};

use super::files::Files;
use super::side::{Profile, Side};
use crate::args::RelayArgs;
use crate::hints;
use crate::report::About;

/// The most data in a UDP datagram.
const DATAGRAM: u64 = 65_507;
/// The high-water mark of a side that feeds datagrams. Drivers and modules make pieces of bytes
/// that are a few times the mark at most, and frames are not cut.
const DATAGRAM_READ: usize = 8 * 1024;

/// What all of the process's relays are planned with.
pub(crate) struct Context {
    pub registry: Registry,
    /// Files that the process has read, and that no relay may write.
    pub files: Vec<PathBuf>,
    pub budget: Option<MemoryBudget>,
    /// Something shows the traffic at each stage.
    pub is_watched: bool,
    pub shows_progress: bool,
}

/// A relay that has yet to start.
pub(crate) struct Plan {
    /// The relay's name, which is empty unless the command is `serve`.
    pub name: Arc<str>,
    pub args: RelayArgs,
    /// Left, right, and then that of each `--route`.
    pub stacks: Vec<(Stack, Recipe)>,
    pub(super) pairs: Vec<[Profile; 2]>,
    /// Where in `stacks` the two of each pair are.
    pub(super) places: Vec<[usize; 2]>,
    pub files: Files,
}

/// All that a stack is made from. What was opened from one can be kept for an equal one.
#[derive(Clone, PartialEq)]
pub(crate) struct Recipe {
    pub(super) side: Side,
    text: String,
    max_message: Option<usize>,
    feeds_datagrams: bool,
    has_callers: bool,
    /// These count only for the driver or module that uses them.
    idle_by_input: bool,
    linger: Option<Duration>,
    max_sessions: Option<usize>,
}

pub(crate) struct Mistake {
    /// The place in the plan's `stacks` of the one at fault, if it is one.
    pub stack: Option<usize>,
    pub lines: Vec<String>,
}

impl Plan {
    pub(crate) fn new(
        name: &str,
        args: &RelayArgs,
        context: &Context,
    ) -> Result<Self, Vec<Mistake>> {
        let mut registry = context.registry.clone();
        registry.set_default("ws", "linger", format!("{}us", args.linger.as_micros()));
        let mut stacks = check_all(args, &registry)?;
        let feeds_all = (stacks.iter()).any(|stack| stack.traits().clients == Some(Clients::All));
        if feeds_all {
            registry.set_default("udp-listen", "idle-by-input", "true");
            stacks = check_all(args, &registry)?;
        }
        let called = Side::BOTH[usize::from(stacks[0].is_listener())];
        let has_callers = stacks.iter().any(Stack::is_listener)
            && !stacks.iter().any(|stack| stack.traits().single_use);
        if has_callers {
            stacks = stacks.into_iter().map(Stack::for_callers).collect();
        }
        // Each route's stack stands in for the side that does not listen.
        let routes =
            (2..stacks.len()).map(|n| [0, 1].map(|i| if i == called as usize { n } else { i }));
        let places: Vec<[usize; 2]> = [[0, 1]].into_iter().chain(routes).collect();
        let pair = |places: &[usize; 2]| places.map(|index| Profile::new(&stacks[index]));
        let pairs: Vec<_> = places.iter().map(pair).collect();
        let mut files = Files::reading(&context.files);
        let clash = || stacks.iter().try_for_each(|stack| files.add(stack)).err();
        if let Some(mistake) = pairs.iter().find_map(mismatch).or_else(clash) {
            return Err(vec![Mistake::new(None, mistake)]);
        }
        let has_modules = pairs.iter().flatten().any(|side| side.has_modules);
        let is_watched = context.is_watched || (context.shows_progress && has_modules);
        let options = Options::new().count_traffic(is_watched);
        let options = (context.budget.iter().cloned()).fold(options, Options::memory_budget);
        let max_message = stacks.iter().filter_map(Stack::max_message).max();
        let name = Arc::<str>::from(name);
        let stacks = stacks.into_iter().zip(texts(args)).enumerate();
        let stacks = stacks.map(|(index, (stack, text))| {
            let side = Side::BOTH.get(index).copied().unwrap_or(called);
            let has = |module| stack.module_names().any(|name| name == module);
            let recipe = Recipe {
                side,
                text: text.into(),
                max_message,
                feeds_datagrams: places.iter().zip(&pairs).any(|(places, pair)| {
                    places.contains(&index)
                        && may_overfill(&pair[side as usize], &pair[side.other() as usize])
                }),
                has_callers,
                idle_by_input: feeds_all && stack.driver_name() == "udp-listen",
                linger: has("ws").then_some(args.linger),
                max_sessions: has("yamux").then_some(args.max_connections.get()),
            };
            let stack = stack.max_sessions(args.max_connections.get());
            (recipe.apply(stack, options.clone(), name.clone()), recipe)
        });
        Ok(Self {
            stacks: stacks.collect(),
            name,
            args: args.clone(),
            pairs,
            places,
            files,
        })
    }

    /// Whether it serves connection after connection, rather than one.
    pub(crate) fn serves_many(&self) -> bool {
        let mut sides = self.pairs.iter().flatten();
        sides.clone().any(|side| side.listens) && !sides.any(|side| side.traits.single_use)
    }

    pub(crate) fn has_children(&self) -> bool {
        self.pairs.iter().flatten().any(Profile::is_child)
    }
}

impl Recipe {
    /// Gives a stack its options, and says where its own news goes.
    fn apply(&self, stack: Stack, options: Options, relay: Arc<str>) -> Stack {
        let mut options = (self.max_message.into_iter()).fold(options, Options::max_message);
        if self.feeds_datagrams {
            options = options.water_marks(DATAGRAM_READ, DATAGRAM_READ / 4);
        }
        // A stack that each caller has a copy of can have as much news as there are callers.
        let is_rationed = self.has_callers && stack.traits().clients.is_none();
        let side = self.side;
        stack.options(options).log(move |line| match is_rationed {
            true => About::relay(&relay).warn(format_args!("{side}: {line}")),
            false => About::relay(&relay).alert(format_args!("{side}: {line}")),
        })
    }
}

impl Mistake {
    pub(crate) fn new(stack: Option<usize>, line: impl Into<String>) -> Self {
        let lines = vec![line.into()];
        Self { stack, lines }
    }
}

fn texts(args: &RelayArgs) -> impl Iterator<Item = &str> {
    let sides = [&args.left, &args.right].map(|text| text.as_deref().unwrap_or_default());
    (sides.into_iter()).chain(args.route.iter().map(|route| &*route.stack))
}

fn check_all(args: &RelayArgs, registry: &Registry) -> Result<Vec<Stack>, Vec<Mistake>> {
    let (mut stacks, mut mistakes) = (Vec::new(), Vec::new());
    let routes = (args.route.iter()).map(|route| format!("--route {}", route.name));
    let names = Side::BOTH
        .map(|side| side.to_string())
        .into_iter()
        .chain(routes);
    for (index, (name, text)) in names.zip(texts(args)).enumerate() {
        let mut lines = match registry.check(text) {
            Ok(stack) if index < 2 || !stack.is_listener() => {
                stacks.push(stack);
                continue;
            }
            Ok(_) => vec!["its stack cannot be a listener".into()],
            Err(error) => hints::explain(text, &error, registry),
        };
        lines[0].insert_str(0, &format!("{name}: "));
        let stack = Some(index);
        mistakes.push(Mistake { stack, lines });
    }
    if mistakes.is_empty() && stacks.len() > 2 && stacks[0].is_listener() == stacks[1].is_listener()
    {
        let line = "--route needs a listener on exactly one side";
        mistakes.push(Mistake::new(Some(2), line));
    }
    match mistakes.is_empty() {
        true => Ok(stacks),
        false => Err(mistakes),
    }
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
