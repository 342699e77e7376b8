//! What all the connections of one relay share.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use putnext::preamble::Match;

use super::connection::Connection;
use super::files::Files;
use super::ledger::Ledger;
use super::log::Log;
use super::pair::Pair;
use super::plan::Plan;
use super::side::{Profile, Side, carries_data};
use super::stop::Stop;
use super::turns::Turns;
use crate::report::Status;
use crate::view;

/// How often open connections are searched for newly dropped frames, and how many at a time.
const FAULT_SEARCH: (Duration, usize) = (Duration::from_secs(1), 256);

pub(crate) struct Relay {
    /// The two stacks that were given, and then the pair for each of `rules`.
    pub pairs: Vec<Arc<Pair>>,
    pub(super) rules: Vec<Match>,
    pub files: Files,
    pub log: Log,
    /// It serves connection after connection, rather than one.
    pub serves_many: bool,
    pub(super) max_connections: usize,
    pub(super) idle: Option<Duration>,
    pub(super) linger: Duration,
    /// The request to deliver what has been read, and end.
    pub(super) stop: Stop,
    /// The request to accept no more.
    pub(super) closing: Stop,
    /// Raised once every connection has ended, and all is closed.
    pub(super) finished: Stop,
    /// A reload has replaced or removed it.
    pub(super) is_retired: AtomicBool,
    /// Where it listens, once it does.
    pub(super) address: OnceLock<String>,
    pub ledger: Arc<Ledger>,
}

impl Relay {
    /// `turns` gives those of a stack, by its place in the plan.
    pub(super) fn new(
        plan: Plan,
        ledger: Arc<Ledger>,
        turns: impl Fn(usize) -> Option<Arc<Turns>>,
    ) -> Self {
        let (serves_many, args) = (plan.serves_many(), plan.args);
        let pair = |(profiles, places): (_, [usize; 2])| {
            let turns = places.into_iter().find_map(&turns).filter(|_| serves_many);
            Arc::new(Pair { profiles, turns })
        };
        Self {
            pairs: plan.pairs.into_iter().zip(plan.places).map(pair).collect(),
            rules: args.route.iter().map(|route| route.rule.clone()).collect(),
            files: plan.files,
            log: Log::new(plan.name, serves_many),
            serves_many,
            max_connections: args.max_connections.get(),
            idle: args.idle,
            linger: args.linger,
            stop: Stop::default(),
            closing: Stop::default(),
            finished: Stop::default(),
            is_retired: AtomicBool::new(false),
            address: OnceLock::new(),
            ledger,
        }
    }

    /// The relay's name, which is empty unless the command is `serve`.
    pub(crate) fn name(&self) -> &str {
        &self.log.relay
    }

    /// Its open connections. The ledger also has those from before and after a reload.
    pub(crate) fn open(&self) -> Vec<Arc<Connection>> {
        let open = self.ledger.open();
        open.values().filter(|it| self.owns(it)).cloned().collect()
    }

    pub(crate) fn find(&self, id: u64) -> Option<Arc<Connection>> {
        let open = self.ledger.open();
        open.get(&id).filter(|it| self.owns(it)).cloned()
    }

    fn owns(&self, connection: &Connection) -> bool {
        (self.pairs.iter()).any(|pair| Arc::ptr_eq(pair, &connection.pair))
    }

    pub(crate) fn view(&self) -> view::Relay {
        let state = match self.address.get() {
            _ if self.is_retired.load(Relaxed) => "removed".into(),
            _ if self.finished.is_requested() => "ended".into(),
            _ if self.closing.is_requested() => "stopping".into(),
            Some(address) => format!("listening on {address}"),
            None => "running".into(),
        };
        view::Relay {
            name: self.name().into(),
            state,
            open: *self.ledger.places.borrow(),
        }
    }

    /// One of the two stacks that were given. A connection that was routed has its own pair.
    pub(crate) fn profile(&self, side: Side) -> &Profile {
        self.pairs[0].profile(side)
    }

    /// The profiles of both sides, and of every route's stack.
    pub(crate) fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.pairs.iter().flat_map(|pair| &pair.profiles)
    }

    /// The sides from which data can flow, in any pair.
    pub(crate) fn directions(&self) -> impl Iterator<Item = Side> {
        let flows = |&side: &Side| (self.pairs.iter()).any(|p| carries_data(&p.profiles, side));
        Side::BOTH.into_iter().filter(flows)
    }

    /// Accepts no more. How the open connections end now decides the status.
    pub(crate) fn stop_accepting(&self) {
        self.log.begin_draining();
        self.closing.request();
    }

    /// Whether it reads only devices, whose input never ends. A stop is then its only end.
    pub(crate) fn never_finishes(&self) -> bool {
        let mut sources = self.profiles().filter(|side| !side.traits.no_source);
        sources.all(|side| matches!(&*side.driver, "serial" | "pty"))
    }

    /// Asks every connection to deliver what it has read, and end.
    pub(crate) fn request_stop(&self) {
        self.stop_accepting();
        self.stop.request();
        // An idle connection does not wait on the flag, which would make its task larger.
        self.open().iter().for_each(|connection| connection.wake());
    }

    /// Fails every connection at once, so that the process can exit.
    pub(crate) fn cut_off(&self) {
        self.log.worsen(Status::Failed);
        self.log.close();
        self.open().iter().for_each(|connection| connection.cut());
    }

    /// Warns of dropped frames while their connection lasts, which for a serial link may be months.
    pub(super) async fn watch_faults(&self) {
        let (period, most) = FAULT_SEARCH;
        let mut next = 0;
        loop {
            tokio::time::sleep(period).await;
            let some: Vec<_> = {
                let open = self.ledger.open();
                let some = open
                    .range(next..)
                    .filter(|(_, it)| self.owns(it))
                    .take(most);
                some.map(|(_, connection)| connection.clone()).collect()
            };
            next = some.get(most - 1).map_or(0, |last| last.id + 1);
            for connection in some {
                for side in Side::BOTH {
                    connection.report_new_faults(&self.log, side);
                }
            }
        }
    }

    /// Lists a connection as open.
    pub(super) fn admit(&self, connection: Connection) -> Arc<Connection> {
        let connection = Arc::new(connection);
        self.ledger.open().insert(connection.id, connection.clone());
        connection
    }

    /// Reports what a connection dropped, and forgets it. Its streams must be closed.
    pub(super) fn dismiss(&self, connection: &Connection) {
        self.ledger.remove(connection);
        for side in Side::BOTH {
            connection.report_losses(
                &self.log,
                side,
                carries_data(&connection.pair.profiles, side),
            );
        }
        let has_failed = connection.status() == Status::Failed;
        self.ledger.failed.fetch_add(has_failed.into(), Relaxed);
        (self.log).closed(connection.id, &connection.peer, || connection.outcome());
    }
}
