//! A deterministic simulation of whole conversations, in which everything may happen at once.
//!
//! From one seed it builds two ends joined by pipes, sockets, splices and multiplexors. Tasks then
//! send in any band, read, switch protocol, run preambles, push, pop, replace, link, flush, half-close and cancel,
//! while I/O is short or fails, allocation fails and modules panic. It checks:
//!
//! - as each record arrives, that it does so once, intact and in order (`ledger`);
//! - after each step, the bound of G5, and that nothing is leaked or has vanished (`audit`);
//! - at the end, that every loss was reported, and nothing is left waiting or allocated.
//!
//! `PUTNEXT_SEEDS=7` replays one seed, and `PUTNEXT_SEEDS=0..1000000` runs a range.

mod actors;
mod audit;
mod layers;
mod ledger;
mod network;
mod preambles;
mod scheduler;
mod stages;

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use putnext::testing::Sim;
use putnext::{Error, MemoryBudget, Message, Quota};

use self::actors::Conversation;
use self::audit::Audit;
use self::network::Site;
use self::scheduler::Scheduler;

// G1-G5, G8-G10, G12-G15
#[test]
fn simulated_conversations_lose_nothing_and_never_stall() {
    run(seeds(0..2500), false);
}

// G16
#[test]
fn simulated_conversations_report_what_a_short_budget_costs_them() {
    let has_faults = |&seed: &u64| World::new(seed).plan.faults;
    run(seeds(0..400).filter(has_faults), true);
}

fn run(seeds: impl Iterator<Item = u64>, may_run_short: bool) {
    let fails = |&seed: &u64| {
        let world = Rc::new(World::new(seed));
        let outcome = catch_unwind(AssertUnwindSafe(|| simulate(&world, may_run_short)));
        outcome
            .inspect_err(|_| eprintln!("seed {seed}: {}", world.describe()))
            .is_err()
    };
    let failed: Vec<_> = seeds.filter(fails).take(3).collect();
    assert!(
        failed.is_empty(),
        "replay each with PUTNEXT_SEEDS=N: {failed:?}"
    );
}

fn seeds(usual: Range<u64>) -> Range<u64> {
    let Ok(text) = std::env::var("PUTNEXT_SEEDS") else {
        return usual;
    };
    let number = |text: &str| text.parse().expect("PUTNEXT_SEEDS is N or FIRST..END");
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

/// What kinds of thing happen in one run. Some exclude others, as they would in a real protocol.
#[derive(Clone, Copy, Debug)]
struct Plan {
    bands: bool,
    /// How many times the two ends agree to push or pop a framer.
    switches: usize,
    flushes: bool,
    cancels: bool,
    faults: bool,
    /// The memory that some messages pin, over and above their own.
    ballast: usize,
    /// Some messages have no bytes.
    empties: bool,
    /// Some modules wait for the clock, so it moves as the run goes on.
    timers: bool,
    /// The ends switch under an exclusive guard, with nothing else to hold their writers back.
    guards: bool,
    /// Some messages carry a value, which has memory of its own.
    values: bool,
}

/// What the tasks of one run share.
struct World {
    plan: Plan,
    rng: RefCell<Rng>,
    engines: [Sim; 2],
    scheduler: Scheduler,
    sites: RefCell<Vec<Rc<Site>>>,
    /// Pays for every message sent, so that a leaked one shows.
    messages: Quota,
    /// What modules allocate from. It runs out now and then.
    quota: Quota,
    /// Every stream shares it. Where there are faults, it may run short.
    budget: MemoryBudget,
    /// Set once a fault has struck. Every test module and device holds it, so a leaked one shows.
    faulted: Arc<AtomicBool>,
    /// Whether a relay has reported a failure.
    relay_failed: Cell<bool>,
    /// The memory of the messages that tasks are waiting to send.
    in_hand: Cell<usize>,
    /// Bytes that have been written to a socket and not read.
    in_sockets: Arc<AtomicUsize>,
    compresses: Cell<bool>,
    /// The two ends speak TLS to each other, so either may close before a relay has passed the end.
    starts_tls: Cell<bool>,
    /// An empty block that pins what the plan says.
    ballast: Message,
}

fn simulate(world: &Rc<World>, may_run_short: bool) {
    let conversations = network::build(world);
    if may_run_short && world.one_in(3) {
        world.faulted.store(true, Relaxed);
        let spare = world.pick(&[2_000, 20_000, 200_000]);
        world
            .budget
            .set_limit((world.budget.used() + spare) / 3 * 4);
    }
    let mut audit = Audit::new(world, &conversations);
    while !world.scheduler.run(world, &mut audit) {
        // After a fault, an end may wait for an agreement to switch that will never come.
        let waiting = conversations.iter().filter(|it| it.awaits_switch());
        let gave_up = world.has_faulted() && waiting.filter(|it| it.give_up(world)).count() > 0;
        assert!(gave_up, "stuck");
    }
    conversations.iter().for_each(|it| it.judge(world));
    drop::<Vec<Rc<Conversation>>>(conversations);
    world.sites.take();
    world.pass_time(Duration::from_secs(600));
    assert_eq!(
        world.messages.used() + world.quota.used(),
        0,
        "a message leaked"
    );
    assert_eq!(world.budget.used(), 0, "the budget is miscounted");
    assert_eq!(Arc::strong_count(&world.faulted), 1, "a module leaked");
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let switches = rng.usize(..8).saturating_sub(3);
        let plan = Plan {
            bands: rng.u8(..3) == 0,
            switches,
            flushes: switches == 0 && rng.u8(..3) == 0,
            cancels: rng.bool(),
            faults: rng.u8(..3) == 0,
            ballast: [0, 0, 32, 256][rng.usize(..4)] * 1024,
            empties: rng.u8(..4) == 0,
            timers: rng.u8(..4) == 0,
            guards: rng.bool(),
            values: rng.u8(..3) == 0,
        };
        Self {
            plan,
            rng: RefCell::new(rng),
            engines: [Sim::new(), Sim::new()],
            scheduler: Scheduler::default(),
            sites: RefCell::default(),
            messages: Quota::new(usize::MAX),
            quota: Quota::new(usize::MAX),
            budget: MemoryBudget::new(usize::MAX),
            faulted: Arc::default(),
            relay_failed: Cell::new(false),
            in_hand: Cell::new(0),
            in_sockets: Arc::default(),
            compresses: Cell::new(false),
            starts_tls: Cell::new(false),
            ballast: Message::with_capacity(plan.ballast),
        }
    }

    /// A number below `end`.
    fn below(&self, end: usize) -> usize {
        self.rng.borrow_mut().usize(..end)
    }

    fn one_in(&self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    fn pick<T: Copy>(&self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn has_faulted(&self) -> bool {
        self.faulted.load(Relaxed)
    }

    /// Checks that there is a reason for an error.
    #[track_caller]
    fn excuse(&self, error: &Error) {
        assert!(self.has_faulted(), "{error:?} with no fault");
    }

    fn run_engines(&self) {
        self.engines.iter().for_each(Sim::run);
    }

    fn pass_time(&self, time: Duration) {
        self.engines.iter().for_each(|engine| engine.advance(time));
    }

    fn describe(&self) -> String {
        let sites = self.sites.borrow();
        let tables = sites
            .iter()
            .map(|site| format!("{}\n", site.stream.snapshot()));
        let waiting = self.scheduler.unfinished();
        format!(
            "{:?}\nwaiting: {waiting:?}\n{}",
            self.plan,
            tables.collect::<String>()
        )
    }
}
