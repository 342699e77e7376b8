//! Every relay that is running, for those who watch or stop them.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};

use super::shared::Relay;
use crate::lock;
use crate::report::Status;

#[derive(Default)]
pub(crate) struct Roster(Mutex<State>);

#[derive(Default)]
struct State {
    /// The oldest is first.
    relays: Vec<Arc<Relay>>,
    is_stopping: bool,
}

impl Roster {
    /// It includes those that a reload has retired, for as long as they have connections.
    pub(crate) fn all(&self) -> Vec<Arc<Relay>> {
        self.state().relays.clone()
    }

    /// The newest of each name, in the order of the names.
    pub(crate) fn newest(&self) -> Vec<Arc<Relay>> {
        let mut relays = self.all();
        relays.reverse();
        relays.sort_by(|a, b| a.name().cmp(b.name()));
        relays.dedup_by(|a, b| a.name() == b.name());
        relays
    }

    pub(crate) fn status(&self) -> Status {
        let worst = self.all().iter().map(|relay| relay.log.status()).max();
        worst.unwrap_or(Status::Delivered)
    }

    /// Has every relay accept no more. One that starts later stops at once.
    pub(crate) fn stop_accepting(&self) {
        self.state().is_stopping = true;
        self.all().iter().for_each(|relay| relay.stop_accepting());
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.state().is_stopping
    }

    /// Waits until every relay has finished.
    pub(crate) async fn finished(&self) {
        for relay in self.all() {
            relay.finished.requested().await;
        }
    }

    pub(super) fn add(&self, relay: Arc<Relay>) {
        if self.is_stopping() {
            relay.request_stop();
        }
        self.state().relays.push(relay);
    }

    /// Once the process is stopping, every relay has a say in its status, and so stays.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.0);
        if !state.is_stopping {
            let is_gone = |it: &Relay| it.is_retired.load(Relaxed) && it.finished.is_requested();
            state.relays.retain(|relay| !is_gone(relay));
        }
        state
    }
}
