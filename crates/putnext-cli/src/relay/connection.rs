//! One relayed connection, and what is said about it.

use std::fmt;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use putnext::{Error, Faults, Stream};

use super::parking::Parking;
use super::{Relay, Side, lock};
use crate::report::{self, Status, count, explain};
use crate::view;

/// How often open connections are searched for newly dropped frames, and how many at a time.
const FAULT_SEARCH: (Duration, usize) = (Duration::from_secs(1), 256);

/// The two streams of a connection.
pub(crate) struct Connection {
    pub id: u64,
    /// Who called, if a listener accepted it.
    pub peer: Box<str>,
    pub started: Instant,
    pub streams: [Stream; 2],
    told: Mutex<Option<Box<Told>>>,
    pub(super) parking: Mutex<Parking>,
}

/// What the user has already heard.
#[derive(Default)]
struct Told {
    errors: Vec<Error>,
    /// For each side, the dropped frames that were named, and all that were counted.
    faults: [(usize, u64); 2],
    warnings: [usize; 2],
}

impl Connection {
    pub(crate) fn stream(&self, side: Side) -> &Stream {
        &self.streams[side as usize]
    }

    pub(super) fn begin(relay: &Relay, id: u64, peer: Box<str>, streams: [Stream; 2]) -> Arc<Self> {
        let connection = Arc::new(Self {
            id,
            peer,
            started: Instant::now(),
            streams,
            told: Mutex::default(),
            parking: Mutex::new(Parking::Running { woken: false }),
        });
        relay.open().insert(id, connection.clone());
        connection
    }

    /// Reports its dropped frames and forgets it. Its streams must be closed.
    pub(super) fn end(&self, relay: &Relay) {
        // Under one lock, so that totals count it exactly once.
        let mut open = relay.open();
        open.remove(&self.id);
        if let Some(closed) = &relay.closed {
            lock(closed).add(&view::Connection::of(self));
        }
        drop(open);
        for side in Side::BOTH {
            let faults = self.stream(side).snapshot().faults;
            self.name_faults(relay, side, &faults);
            if faults.count() > 0 {
                let dropped = count(faults.count(), "damaged or oversized frame");
                let text = format!("{side}: {dropped} dropped in all");
                relay.tell(self.id, &self.peer, Status::FramesDropped, text);
            }
        }
    }

    /// Reports a failure, once however many calls give it.
    pub(super) fn fail(&self, relay: &Relay, side: Side, error: &Error) {
        let to_stdout = matches!(error.stage(), Some("stdio" | "stdout"));
        if to_stdout && error.io_kind() == io::ErrorKind::BrokenPipe {
            return relay.worsen(Status::Failed);
        }
        let mut told = lock(&self.told);
        let errors = &mut told.get_or_insert_default().errors;
        let is_same = |old: &&Error| (old.stage(), old.kind()) == (error.stage(), error.kind());
        let text = match (errors.iter().rfind(is_same), error.undelivered()) {
            (None, _) => explain(error),
            (Some(old), lost) if lost > old.undelivered() => undelivered(lost),
            (Some(_), _) => return,
        };
        errors.push(error.clone());
        self.complain(relay, format_args!("{side}: {text}"));
    }

    pub(super) fn complain(&self, relay: &Relay, text: impl fmt::Display) {
        relay.tell(self.id, &self.peer, Status::Failed, text);
    }

    /// Passes on the warnings and faults that are new. Only the first few are kept in full, so it
    /// gives the number of new faults that it could not name.
    fn name_faults(&self, relay: &Relay, side: Side, faults: &Faults) -> u64 {
        if faults.count() == 0 && faults.warnings().is_empty() {
            return 0;
        }
        let mut told = lock(&self.told);
        let (told, label) = (
            told.get_or_insert_default(),
            relay.label(self.id, &self.peer),
        );
        for warning in faults.warnings().iter().skip(told.warnings[side as usize]) {
            report::warn(format_args!("{label}{side}: warning: {warning}"));
            told.warnings[side as usize] += 1;
        }
        let (named, counted) = &mut told.faults[side as usize];
        let new = faults.first().get(*named..).unwrap_or_default();
        for fault in new {
            report::warn(format_args!("{label}{side}: dropped a frame: {fault}"));
        }
        let unnamed = faults.count().saturating_sub(*counted + new.len() as u64);
        *named += new.len();
        *counted += new.len() as u64 + unnamed;
        unnamed
    }
}

impl Relay {
    /// Reports how a connection went. A listener's own status is that of the connections which it
    /// had to drain.
    pub(super) fn tell(&self, id: u64, peer: &str, status: Status, text: impl fmt::Display) {
        if self.serves_many {
            report::warn(format_args!("{}{text}", self.label(id, peer)));
        } else {
            report::say(text);
        }
        if !self.serves_many || self.stop.is_requested() {
            self.worsen(status);
        }
    }

    fn label(&self, id: u64, peer: &str) -> String {
        match (self.serves_many, peer) {
            (false, _) => String::new(),
            (true, "") => format!("connection {id}: "),
            (true, _) => format!("connection {id} from {peer}: "),
        }
    }
}

pub(super) fn undelivered(bytes: u64) -> String {
    let verb = if bytes == 1 { "was" } else { "were" };
    format!("{} {verb} not delivered", count(bytes, "byte"))
}

/// Warns of dropped frames while their connection lasts, which for a serial link may be months.
pub(super) async fn watch_faults(relay: Arc<Relay>) {
    let (period, most) = FAULT_SEARCH;
    let mut next = 0;
    loop {
        tokio::time::sleep(period).await;
        let some: Vec<_> = {
            let open = relay.open();
            open.range(next..)
                .take(most)
                .map(|(_, c)| c.clone())
                .collect()
        };
        next = some.get(most - 1).map_or(0, |last| last.id + 1);
        for connection in some {
            for side in Side::BOTH {
                let faults = connection.stream(side).snapshot().faults;
                let unnamed = connection.name_faults(&relay, side, &faults);
                if unnamed > 0 {
                    let label = relay.label(connection.id, &connection.peer);
                    let more = count(unnamed, "more frame");
                    report::warn(format_args!("{label}{side}: dropped {more}"));
                }
            }
        }
    }
}
