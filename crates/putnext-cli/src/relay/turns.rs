//! Callers that wait for a side which serves one at a time.
//!
//! They wait here, before that side is opened for them, so that `ctl` can list them and so that
//! each turn at a terminal gets modules of its own. Where the side is a `Share`, which can make its
//! clients take turns too, it therefore never has more than one.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use putnext::Stream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::log::Log;
use super::side::Side;
use crate::{lock, view};

pub(crate) struct Turns {
    /// The side that is waited for.
    side: Side,
    driver: String,
    turn: Arc<Semaphore>,
    waiting: Mutex<BTreeMap<u64, Waiter>>,
}

/// Dropping this lets the next caller in.
pub(super) type Turn = OwnedSemaphorePermit;

#[derive(Clone)]
struct Waiter {
    peer: Box<str>,
    since: Instant,
    stream: Stream,
}

impl Turns {
    pub(super) fn new(side: Side, driver: &str) -> Self {
        Self {
            side,
            driver: driver.into(),
            turn: Arc::new(Semaphore::new(1)),
            waiting: Mutex::default(),
        }
    }

    /// Waits for the turn of a caller whose own stream is open. They come in that order.
    pub(super) async fn wait(
        &self,
        log: &Log,
        id: u64,
        peer: &str,
        stream: &Stream,
    ) -> Option<Turn> {
        if let Ok(turn) = self.turn.clone().try_acquire_owned() {
            return Some(turn);
        }
        let (side, driver) = (self.side, &self.driver);
        let others = "clients=refuse, takeover, all or ask would not keep it waiting";
        log.warn(
            id,
            peer,
            format_args!("{side}: {driver} is in use, so it waits its turn; {others}"),
        );
        let waiter = Waiter {
            peer: peer.into(),
            since: Instant::now(),
            stream: stream.clone(),
        };
        lock(&self.waiting).insert(id, waiter);
        let _listed = Listed(self, id);
        self.turn.clone().acquire_owned().await.ok()
    }

    /// The callers that wait, as `ctl` lists them.
    pub(crate) fn waiting(&self) -> Vec<view::Connection> {
        let waiting = lock(&self.waiting).clone();
        let view = |(id, waiter): (u64, Waiter)| {
            let mut sides = [view::Stack::of(&waiter.stream), view::Stack::default()];
            sides[1].stack = format!("(waiting for {})", self.driver);
            sides.rotate_left(self.side.other() as usize);
            let [left, right] = sides;
            view::Connection {
                id,
                relay: None,
                peer: Some(waiter.peer.into()).filter(|peer: &String| !peer.is_empty()),
                seconds: waiter.since.elapsed().as_secs_f64(),
                waiting: true,
                left,
                right,
            }
        };
        waiting.into_iter().map(view).collect()
    }
}

struct Listed<'a>(&'a Turns, u64);

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        lock(&self.0.waiting).remove(&self.1);
    }
}
