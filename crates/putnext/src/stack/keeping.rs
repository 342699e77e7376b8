//! The driver options that keep a stack open for longer than one connection: `retry` and `clients`.

use std::borrow::Cow;
use std::time::Duration;

use super::plan::Step;
use super::recipe::Layer;
use super::sharing::Terms;
use super::{Args, Entry, Opt, Traits, UsageError};
use crate::{Clients, End, Error, ErrorKind, Module, Queue};

const MODES: [(&str, Clients); 5] = [
    ("turns", Clients::Turns),
    ("refuse", Clients::Refuse),
    ("takeover", Clients::Takeover),
    ("all", Clients::All),
    ("ask", Clients::Ask),
];

/// What the user asked for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Keeping {
    /// The first pause.
    pub retry: Option<Duration>,
    pub terms: Option<Terms>,
}

impl Entry {
    pub(super) fn with_retry(mut self) -> Self {
        self.may_retry = true;
        let help = "Open the whole stack again whenever it fails or ends, at first after this pause (1s unless given)";
        self.option(Opt::time("retry", help).alone("1s"))
    }

    pub(super) fn with_clients(mut self) -> Self {
        self.may_share = true;
        let modes = &["turns", "refuse", "takeover", "all", "ask"];
        let backlog = "With all, how far a caller may fall behind (256k unless given)";
        self.option(Opt::choice(
            "clients",
            modes,
            "How a listener's callers share it",
        ))
        .option(Opt::size("backlog", backlog).range(1..=16 << 20))
        .option(Opt::time(
            "reply",
            "With ask, the wait for a reply (1s unless given)",
        ))
    }
}

impl Keeping {
    pub(super) fn read(entry: &Entry, args: &Args) -> Result<Self, UsageError> {
        let mut keeping = Self::default();
        if entry.may_retry {
            keeping.retry = args.positive_time("retry")?;
        }
        if !entry.may_share {
            return Ok(keeping);
        }
        let mode: Option<String> = args.get("clients")?;
        for (key, needed) in [("backlog", "all"), ("reply", "ask")] {
            if args.is_given(key) && mode.as_deref() != Some(needed) {
                return Err(args.error(key, format!("`{key}` needs clients={needed}")));
            }
        }
        if let Some(&(_, clients)) = MODES.iter().find(|(name, _)| mode.as_deref() == Some(name)) {
            keeping.terms = Some(Terms {
                clients,
                backlog: args.get("backlog")?,
                reply_time: args.positive_time("reply")?,
            });
        }
        Ok(keeping)
    }

    /// The terms on which one copy of a stack with these traits is shared, if it is.
    ///
    /// A terminal stays open by itself, and each turn at it gets modules of its own, which it can
    /// push and pop. A stack that is retried must outlast the turns, though.
    pub(super) fn sharing(&self, traits: Traits) -> Option<Terms> {
        let is_own = |terms: &Terms| terms.clients == Clients::Turns && traits.takes_turns;
        self.terms
            .filter(|terms| !is_own(terms) || self.retry.is_some())
    }

    /// What connections are like, given the stack below.
    pub(super) fn traits(&self, mut traits: Traits) -> Traits {
        if let Some(terms) = self.sharing(traits) {
            // No client's end reaches the stack, so its input does not end in answer.
            traits.endless = !traits.no_source;
            traits.takes_turns = terms.clients == Clients::Turns;
            traits.single_use = false;
        }
        traits.clients = self.terms.map(|terms| terms.clients);
        traits
    }

    /// Puts a [`Cutoff`] below the first framer of a stack that is retried.
    pub(super) fn guard_frames(&self, steps: &mut Vec<Step>) {
        let first_framer = steps.iter().position(|step| step.is_framer);
        if let Some(at) = first_framer.filter(|_| self.retry.is_some()) {
            let layer = Layer::module(|| Ok(Cutoff::default()));
            steps.insert(at, Step::implied("cutoff", layer));
        }
    }
}

/// Makes a failure of an end that begins a gap, so that the framer above does not take the start
/// of a frame for a last one, as `lines` and `gap` would.
#[derive(Default)]
struct Cutoff {
    output_has_ended: bool,
}

impl Module for Cutoff {
    fn name(&self) -> Cow<'static, str> {
        "cutoff".into()
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        q.end_next(match end.error().is_some() || self.output_has_ended {
            true => end,
            false => End::failed(Error::new(ErrorKind::Closed, "the other end closed")),
        });
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.output_has_ended = true;
        q.end_next(end);
    }
}
