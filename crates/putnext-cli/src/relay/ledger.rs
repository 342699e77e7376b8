//! The connections of a relay, which go on being counted together when a reload changes it.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::watch;

use super::connection::Connection;
use super::totals::Totals;
use crate::lock;

#[derive(Default)]
pub(crate) struct Ledger {
    pub accepted: AtomicU64,
    pub failed: AtomicU64,
    /// How many have been accepted and have not ended, which includes those that are still opening.
    pub places: watch::Sender<usize>,
    open: Mutex<BTreeMap<u64, Arc<Connection>>>,
    /// What closed connections did, if anything will show it.
    closed: Option<Mutex<Totals>>,
}

impl Ledger {
    pub(super) fn new(keeps_totals: bool) -> Self {
        Self {
            closed: keeps_totals.then(Mutex::default),
            ..Self::default()
        }
    }

    /// The open connections, by id.
    pub(super) fn open(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Connection>>> {
        lock(&self.open)
    }

    /// Forgets a connection, but for its figures.
    pub(super) fn remove(&self, connection: &Connection) {
        let last = self.closed.as_ref().map(|to| (to, connection.view()));
        // Under one lock, so that totals count it exactly once.
        let mut open = self.open();
        open.remove(&connection.id);
        if let Some((closed, view)) = last {
            lock(closed).add_closed(view);
        }
    }

    /// The totals of the closed connections and the open ones.
    pub(crate) fn totals(&self) -> Totals {
        let (mut totals, open) = {
            let open = self.open();
            let closed = self.closed.as_ref().map(|closed| lock(closed).clone());
            (
                closed.unwrap_or_default(),
                Vec::from_iter(open.values().cloned()),
            )
        };
        for connection in open {
            totals.add(&connection.view());
        }
        totals
    }
}
