//! The process round a relay: its runtime, its signals, what watches it, and its exit status.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use putnext::stack::{Registry, Stack};
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;

use super::children;
use super::progress::Progress;
use crate::args::RelayArgs;
use crate::control;
use crate::relay::{self, Plan, Relay};
use crate::report::{self, Status};
use crate::system::signals::{Caught, Signals};
use crate::system::terminal;

/// How long, after a signal, a standard error that nobody reads can delay the exit.
const LOG_TIME: Duration = Duration::from_secs(1);

/// Checks both stacks, relays between them, and says how that went.
pub(crate) fn run(args: &RelayArgs, loaded: &[PathBuf], registry: &Registry) -> Status {
    let plan = match Plan::new(args, loaded, registry) {
        Ok(plan) => plan,
        Err(status) => return status,
    };
    let is_raw = |stack: &Stack| stack.module_names().any(|name| name == "raw");
    let _restorer = plan.stacks.iter().any(is_raw).then(terminal::Guard::new);
    let outcome = runtime(args.threads, plan.relay.serves_many).and_then(|runtime| {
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

fn runtime(threads: Option<u16>, serves_many: bool) -> io::Result<Runtime> {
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

async fn supervise(plan: Plan, args: &RelayArgs, registry: &Registry) -> io::Result<Status> {
    let mut signals = Signals::new()?;
    let relay = Arc::new(plan.relay);
    let control = args.control.as_deref().map(|path| {
        let name = |error| io::Error::other(format!("--control {}: {error}", path.display()));
        control::server::start(path, relay.clone(), registry.clone()).map_err(name)
    });
    let control = control.transpose()?;
    report::stop_waiting();
    let mut sides = relay.profiles();
    if control.is_some() || sides.any(|side| side.has_modules || side.traits.endless) {
        tokio::spawn(relay.clone().watch_faults());
    }
    let shows_progress = args.progress && io::stderr().is_terminal();
    let progress = Progress::new(relay.clone());
    tokio::select! {
        () = serve(&relay, plan.stacks, &mut signals) => {}
        _ = progress.keep_showing(), if shows_progress => {}
    }
    if relay.log.status() == Status::Failed {
        children::end(&relay).await;
    }
    report::count_left_out();
    if shows_progress {
        progress.finish();
    }
    if args.stats {
        report::print(&relay.totals().table(relay.directions()));
    }
    if !signals.has_caught() {
        tokio::select! {
            () = report::written() => {}
            _ = signals.next() => {}
        }
    }
    _ = timeout(LOG_TIME, report::written()).await;
    Ok(relay.log.status())
}

/// The first signal asks the relay to stop, and the second cuts it off.
async fn serve(relay: &Arc<Relay>, stacks: Vec<Stack>, signals: &mut Signals) {
    // A task of its own, so that it shares a thread with the connections that it starts.
    let serving = tokio::spawn(relay::serve(relay.clone(), stacks));
    let impatience = async {
        if signals.next().await == Caught::Hangup {
            report::say("stopping on SIGHUP; nohup would prevent that");
            relay.log.worsen(Status::Failed);
        }
        relay.request_stop();
        signals.next().await;
    };
    tokio::select! {
        served = serving => served.unwrap_or_else(|_panicked| relay.cut_off()),
        () = impatience => {
            report::say("quit on a second signal, before everything was delivered");
            relay.cut_off();
        }
    }
}
