//! Signals, and the request to stop that they make.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::Notify;

/// SIGINT, SIGTERM and SIGHUP.
pub(super) struct Signals {
    requests: [Signal; 2],
    hangup: Option<Signal>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caught {
    Request,
    /// Nobody asked for this stop, so it is a failure.
    Hangup,
}

impl Signals {
    pub(super) fn new() -> io::Result<Self> {
        // Caught, so that passing `ulimit -f` fails the write, with a message. tokio's handlers stay.
        drop(signal(SignalKind::from_raw(
            rustix::process::Signal::XFSZ.as_raw(),
        ))?);
        let hangup = is_hangup_fatal().then(|| signal(SignalKind::hangup()));
        Ok(Self {
            requests: [
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
            ],
            hangup: hangup.transpose()?,
        })
    }

    pub(super) async fn next(&mut self) -> Caught {
        let [interrupt, terminate] = &mut self.requests;
        tokio::select! {
            _ = interrupt.recv() => Caught::Request,
            _ = terminate.recv() => Caught::Request,
            Some(()) = async { self.hangup.as_mut()?.recv().await } => {
                // A terminal and its shell may each send one.
                self.hangup = None;
                Caught::Hangup
            }
        }
    }
}

/// Whether SIGHUP is known not to be ignored, as it is under `nohup`.
fn is_hangup_fatal() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = ignored.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    // SIGHUP is signal 1, and so the lowest bit.
    ignored.is_some_and(|mask| mask & 1 == 0)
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
