//! What all the connections of one relay share.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use putnext::preamble::Match;

use super::connection::Connection;
use super::files::Files;
use super::log::Log;
use super::pair::Pair;
use super::side::{Profile, Side, carries_data};
use super::stop::Stop;
use super::totals::Totals;
use crate::args::RelayArgs;
use crate::lock;
use crate::report::Status;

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
    pub(super) stop: Stop,
    open: Mutex<BTreeMap<u64, Arc<Connection>>>,
    /// What closed connections did, if anything will show it.
    closed: Option<Mutex<Totals>>,
}

impl Relay {
    pub(super) fn new(args: &RelayArgs, pairs: Vec<[Profile; 2]>, files: Files) -> Self {
        let mut sides = pairs.iter().flatten();
        let serves_many =
            sides.clone().any(|side| side.listens) && !sides.any(|side| side.traits.single_use);
        let pair = |profiles| Arc::new(Pair::new(profiles, serves_many));
        Self {
            pairs: pairs.into_iter().map(pair).collect(),
            rules: args.route.iter().map(|route| route.rule.clone()).collect(),
            files,
            log: Log::new(serves_many),
            serves_many,
            max_connections: args.max_connections.get(),
            idle: args.idle,
            linger: args.linger,
            stop: Stop::default(),
            open: Mutex::default(),
            closed: (args.stats || args.progress).then(Mutex::default),
        }
    }

    /// The open connections, by id.
    pub(crate) fn open(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Connection>>> {
        lock(&self.open)
    }

    /// One of the two stacks that were given. A connection that was routed has its own pair.
    pub(crate) fn profile(&self, side: Side) -> &Profile {
        self.pairs[0].profile(side)
    }

    /// Those of every pair.
    pub(crate) fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.pairs.iter().flat_map(|pair| &pair.profiles)
    }

    /// The sides from which data can flow, in any pair.
    pub(crate) fn directions(&self) -> impl Iterator<Item = Side> {
        let flows = |&side: &Side| (self.pairs.iter()).any(|p| carries_data(&p.profiles, side));
        Side::BOTH.into_iter().filter(flows)
    }

    /// Asks every connection to deliver what it has read, and end.
    pub(crate) fn request_stop(&self) {
        self.log.begin_draining();
        self.stop.request();
        // An idle connection does not wait on the flag, which would make its task larger.
        self.open()
            .values()
            .for_each(|connection| connection.wake());
    }

    /// Fails every connection at once, so that the process can exit.
    pub(crate) fn cut_off(&self) {
        self.log.worsen(Status::Failed);
        self.log.close();
        let open: Vec<_> = self.open().values().cloned().collect();
        open.iter().for_each(|connection| connection.cut());
    }

    /// The totals of the closed connections and the open ones.
    pub(crate) fn totals(&self) -> Totals {
        let (mut totals, open) = {
            let open = self.open();
            let closed = self.closed.as_ref().map(|closed| lock(closed).clone());
            (closed.unwrap_or_default(), open.clone())
        };
        for connection in open.values() {
            totals.add(&connection.view());
        }
        totals
    }

    /// Warns of dropped frames while their connection lasts, which for a serial link may be months.
    pub(crate) async fn watch_faults(self: Arc<Self>) {
        let (period, most) = FAULT_SEARCH;
        let mut next = 0;
        loop {
            tokio::time::sleep(period).await;
            let some: Vec<_> = {
                let open = self.open();
                let some = open.range(next..).take(most);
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
        self.open().insert(connection.id, connection.clone());
        connection
    }

    /// Reports what a connection dropped, and forgets it. Its streams must be closed.
    pub(super) fn dismiss(&self, connection: &Connection) {
        // Under one lock, so that totals count it exactly once.
        let mut open = self.open();
        open.remove(&connection.id);
        if let Some(closed) = &self.closed {
            lock(closed).add(&connection.view());
        }
        drop(open);
        for side in Side::BOTH {
            connection.report_losses(
                &self.log,
                side,
                carries_data(&connection.pair.profiles, side),
            );
        }
    }
}
