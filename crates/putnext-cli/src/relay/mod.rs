//! The relay: from two stack strings to an exit status.

mod connection;
mod direction;
mod ending;
mod opening;
mod plan;
mod serve;
mod stop;
mod watch;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use putnext::stack::Registry;
use tokio::runtime::{Builder, Runtime};

pub(crate) use self::connection::Connection;
use self::plan::Plan;
pub(crate) use self::plan::{Profile, Side};
use self::stop::{Signals, Stop};
use crate::args::RelayArgs;
use crate::report::{self, Status};

/// What all connections share.
pub(crate) struct Relay {
    pub profiles: [Profile; 2],
    /// It serves connection after connection, rather than one.
    serves_many: bool,
    idle: Option<Duration>,
    linger: Duration,
    stop: Stop,
    open: Mutex<BTreeMap<u64, Arc<Connection>>>,
    status: Mutex<Status>,
}

/// Checks both stacks, relays between them, and says how that went.
pub(crate) fn run(args: &RelayArgs, registry: &Registry) -> Status {
    let plan = match Plan::new(args, registry) {
        Ok(plan) => plan,
        Err(status) => return status,
    };
    let outcome = runtime(args.threads, plan.serves_many()).and_then(|runtime| {
        let status = runtime.block_on(supervise(plan, args));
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

async fn supervise(plan: Plan, args: &RelayArgs) -> std::io::Result<Status> {
    let mut signals = Signals::new()?;
    let relay = Arc::new(Relay {
        serves_many: plan.serves_many(),
        profiles: plan.profiles,
        idle: args.idle,
        linger: args.linger,
        stop: Stop::default(),
        open: Mutex::default(),
        status: Mutex::new(Status::Delivered),
    });
    tokio::spawn(connection::watch_faults(relay.clone()));
    // A task of its own, so that it shares a thread with the connections that it starts.
    let serving = serve::run(relay.clone(), plan.stacks, args.max_connections.get());
    let serving = tokio::spawn(serving);
    let impatience = async {
        signals.next().await;
        relay.stop.request();
        signals.next().await;
    };
    tokio::select! {
        served = serving => served?,
        () = impatience => {
            report::say("quit on a second signal, before everything was delivered");
            relay.worsen(Status::Failed);
        }
    }
    Ok(*lock(&relay.status))
}
