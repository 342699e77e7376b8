//! The relay: from two stack strings to an exit status.

mod children;
mod connection;
mod direction;
mod ending;
mod opening;
mod parking;
mod plan;
mod progress;
mod serve;
mod stop;
mod totals;
mod watch;

use std::collections::BTreeMap;
use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use putnext::stack::Registry;
use tokio::runtime::{Builder, Handle, Runtime};

pub(crate) use self::connection::Connection;
use self::plan::Plan;
pub(crate) use self::plan::{Profile, Side};
use self::progress::Progress;
use self::stop::{Caught, Signals, Stop};
use self::totals::Totals;
use crate::args::RelayArgs;
use crate::control;
use crate::files::Files;
use crate::report::{self, Status};

/// What all connections share.
pub(crate) struct Relay {
    pub profiles: [Profile; 2],
    pub files: Files,
    /// It serves connection after connection, rather than one.
    serves_many: bool,
    idle: Option<Duration>,
    linger: Duration,
    stop: Stop,
    runtime: Handle,
    open: Mutex<BTreeMap<u64, Arc<Connection>>>,
    /// What closed connections did, if anything will show it.
    closed: Option<Mutex<Totals>>,
    status: Mutex<Status>,
}

/// Checks both stacks, relays between them, and says how that went.
pub(crate) fn run(args: &RelayArgs, loaded: &[PathBuf], registry: &Registry) -> Status {
    let plan = match Plan::new(args, loaded, registry) {
        Ok(plan) => plan,
        Err(status) => return status,
    };
    let outcome = runtime(args.threads, plan.serves_many()).and_then(|runtime| {
        let status = runtime.block_on(supervise(plan, args, registry));
        // Drivers that are still open restore their devices as they are dropped.
        runtime.shutdown_timeout(Duration::from_millis(200));
        status
    });
    outcome.unwrap_or_else(|error| {
        report::say(format_args!("cannot start: {error}"));
        Status::Failed
    })
}

impl Relay {
    /// The open connections, by id.
    pub(crate) fn open(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Connection>>> {
        lock(&self.open)
    }

    pub(crate) fn profile(&self, side: Side) -> &Profile {
        &self.profiles[side as usize]
    }

    /// Whether the direction that reads `side` has both a source and a sink.
    fn carries_data(&self, side: Side) -> bool {
        !self.profile(side).traits.no_source && !self.profile(side.other()).traits.no_sink
    }

    /// The sides from which data can flow.
    fn directions(&self) -> impl Iterator<Item = Side> {
        Side::BOTH
            .into_iter()
            .filter(|&side| self.carries_data(side))
    }

    fn worsen(&self, status: Status) {
        let mut current = lock(&self.status);
        *current = status.max(*current);
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn runtime(threads: Option<u16>, serves_many: bool) -> std::io::Result<Runtime> {
    let mut builder = match threads {
        // One connection lives in one engine, which runs on one thread at a time.
        None if !serves_many => Builder::new_current_thread(),
        Some(1) => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    if let Some(count) = threads {
        builder.worker_threads(count.into());
    }
    builder.enable_all().build()
}

async fn supervise(plan: Plan, args: &RelayArgs, registry: &Registry) -> std::io::Result<Status> {
    let mut signals = Signals::new()?;
    let relay = Arc::new(Relay {
        serves_many: plan.serves_many(),
        profiles: plan.profiles,
        files: plan.files,
        idle: args.idle,
        linger: args.linger,
        stop: Stop::default(),
        runtime: Handle::current(),
        open: Mutex::default(),
        closed: (args.stats || args.progress).then(Mutex::default),
        status: Mutex::new(Status::Delivered),
    });
    let control = args.control.as_deref().map(|path| {
        let name = |error| std::io::Error::other(format!("--control {}: {error}", path.display()));
        control::server::start(path, relay.clone(), registry.clone()).map_err(name)
    });
    let control = control.transpose()?;
    if control.is_some() || relay.profiles.iter().any(|side| side.has_modules) {
        tokio::spawn(connection::watch_faults(relay.clone()));
    }
    let shows_progress = args.progress && std::io::stderr().is_terminal();
    let progress = Progress::new(relay.clone());
    // A task of its own, so that it shares a thread with the connections that it starts.
    let serving = serve::run(relay.clone(), plan.stacks, args.max_connections.get());
    let serving = tokio::spawn(serving);
    let impatience = async {
        if signals.next().await == Caught::Hangup {
            report::warn("stopping on SIGHUP; nohup would prevent that");
            relay.worsen(Status::Failed);
        }
        relay.request_stop();
        signals.next().await;
    };
    tokio::select! {
        served = serving => served?,
        _ = progress.keep_showing(), if shows_progress => {}
        () = impatience => {
            report::say("quit on a second signal, before everything was delivered");
            relay.worsen(Status::Failed);
        }
    }
    if *lock(&relay.status) == Status::Failed {
        children::end(&relay).await;
    }
    report::finish();
    if shows_progress {
        progress.finish();
    }
    if args.stats {
        report::print(&relay.totals().table(relay.directions()));
    }
    Ok(*lock(&relay.status))
}
