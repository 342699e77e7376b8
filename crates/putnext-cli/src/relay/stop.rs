//! Signals, and the request to stop that they make.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::Notify;

/// SIGINT and SIGTERM.
pub(super) struct Signals([Signal; 2]);

impl Signals {
    pub(super) fn new() -> io::Result<Self> {
        // Caught, so that passing `ulimit -f` fails the write, with a message. tokio's handlers stay.
        drop(signal(SignalKind::from_raw(
            rustix::process::Signal::XFSZ.as_raw(),
        ))?);
        Ok(Self([
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        ]))
    }

    pub(super) async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

/// A flag that is raised once, and that every connection waits on without allocating.
#[derive(Default)]
pub(super) struct Stop {
    raised: AtomicBool,
    notify: Notify,
}

impl Stop {
    pub(super) fn request(&self) {
        self.raised.store(true, Ordering::SeqCst);
        self.notify.notify_waiters();
    }

    pub(super) fn is_requested(&self) -> bool {
        self.raised.load(Ordering::SeqCst)
    }

    pub(super) async fn requested(&self) {
        // It hears of a request from the moment that it is made, so none can slip between.
        let notified = std::pin::pin!(self.notify.notified());
        if !self.is_requested() {
            notified.await;
        }
    }

    /// Runs `work`, unless a stop is requested first.
    pub(super) async fn unless<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            () = self.requested() => None,
            done = work => Some(done),
        }
    }
}
