//! The process round the relays: its runtime, its signals, what watches it, and its exit status.

use std::future::pending;
use std::io::{self, IsTerminal};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use putnext::stack::Stack;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

use super::figures::Figures;
use super::progress::Progress;
use super::setup::Setup;
use super::{children, metrics};
use crate::relay::{Launcher, Plan, Roster, Unready};
use crate::report::{self, About, Status};
use crate::system::Caught;
use crate::system::signals::{Reloads, Signals};
use crate::system::{manager, memory, process, terminal};
use crate::{control, lock};

/// How long, after a signal, a standard error that nobody reads can delay the exit.
const LOG_TIME: Duration = Duration::from_secs(1);

/// How long after a signal a user at a terminal is told why the command has not yet exited.
const NOTICE_TIME: Duration = Duration::from_secs(2);

/// Runs the relays until all have ended, and says how that went.
pub(crate) fn run(setup: Setup, plans: Vec<Plan>) -> Status {
    let is_raw = |stack: &Stack| stack.module_names().any(|name| name == "raw");
    let mut stacks = plans.iter().flat_map(|plan| &plan.stacks);
    let has_console = stacks.any(|it| is_raw(&it.0));
    let mut raw_terminal = has_console.then(terminal::Guard::new).flatten();
    let serves_many = setup.file.is_some() || plans.iter().any(Plan::serves_many);
    // The usual soft limit of 1024 is for programs that use `select`, as a child might.
    if serves_many && !plans.iter().any(Plan::has_children) {
        process::raise_descriptor_limit();
    }
    if setup.context.budget.is_some() {
        memory::keep_tight();
    }
    let outcome = runtime(setup.process.threads, serves_many).and_then(|runtime| {
        let status = runtime.block_on(Service::new(setup).supervise(plans, &mut raw_terminal));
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

struct Service {
    setup: Setup,
    roster: Arc<Roster>,
    figures: Arc<Figures>,
    drain: Mutex<Option<Duration>>,
}

impl Service {
    fn new(setup: Setup) -> Self {
        let roster = Arc::<Roster>::default();
        let figures = Arc::new(Figures {
            roster: roster.clone(),
            budget: setup.context.budget.clone(),
            reloads: setup.file.is_some().then(Default::default),
        });
        Self {
            drain: Mutex::new(setup.process.drain),
            setup,
            roster,
            figures,
        }
    }

    /// The error is one that came before any relay was opened.
    async fn supervise(
        self,
        plans: Vec<Plan>,
        raw_terminal: &mut Option<terminal::Guard>,
    ) -> io::Result<Status> {
        let (args, roster) = (&self.setup.process, &self.roster);
        let mut signals = Signals::new()?;
        let reloads = self
            .setup
            .file
            .is_some()
            .then(|| signals.reloads())
            .transpose()?;
        let control = args.control.as_deref().map(|path| {
            let name = |error| io::Error::other(format!("--control {}: {error}", path.display()));
            let registry = self.setup.context.registry.clone();
            control::server::start(path, roster.clone(), registry).map_err(name)
        });
        let _control = control.transpose()?;
        let mut scraped = None;
        if let Some(address) = &args.metrics {
            let name = |error| io::Error::other(format!("--metrics {address}: {error}"));
            scraped = Some(TcpListener::bind(address).await.map_err(name)?);
        }
        report::stop_waiting();
        let (mut progress, mut status) = (None, Status::Delivered);
        let has_run = tokio::select! {
            has_started = self.serve(plans, scraped, reloads, &mut progress) => has_started,
            () = self.stop_on(&mut signals, &mut status, raw_terminal) => false,
        };
        let status = match has_run {
            true => status.max(roster.status()),
            false => Status::Failed,
        };
        if status == Status::Failed {
            children::end(roster).await;
        }
        report::count_left_out();
        progress.iter().for_each(Progress::finish);
        for relay in roster.newest().iter().filter(|_| args.stats) {
            if !relay.name().is_empty() {
                report::print(&format!("{}:\n", report::escape(relay.name())));
            }
            report::print(&relay.ledger.totals().table(relay.directions()));
        }
        if !signals.has_caught() {
            tokio::select! {
                () = report::written() => {}
                _ = signals.next() => {}
            }
        }
        _ = timeout(LOG_TIME, report::written()).await;
        Ok(status)
    }

    /// Starts the relays, and waits until all have finished. It says whether they could start.
    async fn serve(
        &self,
        plans: Vec<Plan>,
        scraped: Option<TcpListener>,
        mut reloads: Option<Reloads>,
        progress: &mut Option<Progress>,
    ) -> bool {
        let args = &self.setup.process;
        let keeps_totals = args.stats || args.progress || args.metrics.is_some();
        let mut launcher = Launcher::new(self.roster.clone(), keeps_totals, args.control.is_some());
        let listens = (plans.iter().flat_map(|plan| &plan.stacks)).any(|it| it.0.is_listener());
        if self.launch(&mut launcher, plans, true).await.is_none() {
            return false;
        }
        if let Some(listener) = scraped {
            if let Ok(address) = listener.local_addr() {
                About::default().inform(format_args!("metrics at http://{address}/metrics"));
            }
            tokio::spawn(metrics::serve(listener, self.figures.clone()));
        }
        if let Some(Err(error)) = (listens || reloads.is_some()).then(manager::say_ready) {
            report::warn(format_args!(
                "cannot tell NOTIFY_SOCKET of readiness: {error}"
            ));
        }
        if args.progress && io::stderr().is_terminal() {
            *progress = self.roster.all().pop().map(Progress::new);
        }
        loop {
            tokio::select! {
                () = self.roster.finished() => return true,
                Some(_) = async { Some(progress.as_ref()?.keep_showing().await) } => {}
                Some(()) = async { reloads.as_mut()?.next().await; Some(()) } => {
                    if !self.roster.is_stopping() {
                        self.reload(&mut launcher).await;
                    }
                }
            }
        }
    }

    /// Makes `plans` the relays that run or, having said why not, changes nothing.
    async fn launch(
        &self,
        launcher: &mut Launcher,
        plans: Vec<Plan>,
        is_first: bool,
    ) -> Option<()> {
        let tell = |unready: Unready| unready.report();
        let mut preparation = launcher.prepare(plans).await.map_err(tell).ok()?;
        preparation.bind().await.map_err(tell).ok()?;
        if let (Some(user), Some(name), true) =
            (&self.setup.user, &self.setup.process.user, is_first)
        {
            let tell = |error| report::say(format_args!("cannot become `{name}`: {error}"));
            user.assume().map_err(tell).ok()?;
        }
        preparation.finish().await.map_err(tell).ok()?;
        launcher.commit(preparation).await;
        Some(())
    }

    async fn reload(&self, launcher: &mut Launcher) {
        let reloading = async {
            let (file, plans) = self.setup.reread()?;
            self.launch(launcher, plans, false).await?;
            self.setup.apply(&file.process);
            *lock(&self.drain) = file.process.drain;
            self.setup.warn_of_fixed_keys(&file);
            Some(())
        };
        let is_done = reloading.await.is_some();
        if let Some(counts) = &self.figures.reloads {
            counts[usize::from(is_done)].fetch_add(1, Relaxed);
        }
        match is_done {
            true => About::default().inform("reloaded"),
            false => report::say("not reloaded, so nothing has changed"),
        }
    }

    /// The first signal asks the relays to stop. The second cuts them off, and ends this.
    async fn stop_on(
        &self,
        signals: &mut Signals,
        status: &mut Status,
        raw_terminal: &mut Option<terminal::Guard>,
    ) {
        if signals.next().await == Caught::Hangup {
            report::say("stopping on SIGHUP; nohup would prevent that");
            *status = Status::Failed;
        }
        self.roster.stop_accepting();
        let drain = *lock(&self.drain);
        let stopping = async {
            if let Some(time) = drain {
                sleep(time).await;
                let relays = self.roster.all();
                let overdue = relays.iter().filter(|relay| !relay.never_finishes());
                let left = overdue.flat_map(|relay| relay.open());
                left.for_each(|connection| connection.kill("the end of --drain"));
            }
            self.roster.all().iter().for_each(|it| it.request_stop());
            sleep(NOTICE_TIME).await;
            // While the keyboard is raw, Ctrl-C is no signal.
            drop(raw_terminal.take());
            if io::stderr().is_terminal() {
                About::default().alert("still delivering what was read; Ctrl-C quits at once");
            }
            pending().await
        };
        tokio::select! {
            biased;
            () = stopping => {}
            _ = signals.next() => {}
        }
        report::say("quit on a second signal, before everything was delivered");
        self.roster.all().iter().for_each(|relay| relay.cut_off());
    }
}
