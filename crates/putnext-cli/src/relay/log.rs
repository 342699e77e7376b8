//! What a relay says about its connections, and the status that follows from it.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::lock;
use crate::report::format::size;
use crate::report::{About, Status, Urgency, event, has_room};

static LOGS_CONNECTIONS: AtomicBool = AtomicBool::new(false);

/// Sets whether every relay logs a line as each connection opens and closes.
pub(crate) fn log_connections(on: bool) {
    LOGS_CONNECTIONS.store(on, SeqCst);
}

/// How a connection went.
pub(super) struct Outcome {
    pub status: Status,
    pub cause: Option<Cause>,
    pub age: Duration,
    /// The bytes that came from each side.
    pub received: [u64; 2],
}

/// The first thing that went wrong.
#[derive(Clone)]
pub(super) struct Cause {
    pub text: String,
    /// It has had a line of its own, so the closing line's text need not repeat it.
    pub is_logged: bool,
}

pub(crate) struct Log {
    pub relay: Arc<str>,
    /// Lines name their connection, and come at a limited rate.
    serves_many: bool,
    /// A listener's own status is that of the connections which it had to drain.
    is_draining: AtomicBool,
    /// Every connection has been cut off, so what they go on to meet is no news.
    is_closed: AtomicBool,
    status: Mutex<Status>,
}

impl Log {
    pub(super) fn new(relay: Arc<str>, serves_many: bool) -> Self {
        Self {
            relay,
            serves_many,
            is_draining: AtomicBool::new(false),
            is_closed: AtomicBool::new(false),
            status: Mutex::new(Status::Delivered),
        }
    }

    /// Reports how a connection went.
    pub(super) fn tell(&self, id: u64, peer: &str, status: Status, text: String) -> Cause {
        // First, or a signal that answers this line would make it count.
        if !self.serves_many || self.is_draining.load(SeqCst) {
            self.worsen(status);
        }
        let is_logged = match self.serves_many {
            _ if self.is_closed.load(SeqCst) => false,
            true => self.about(id, peer).try_warn(&text),
            false => {
                About::relay(&self.relay).say(&text);
                true
            }
        };
        Cause { text, is_logged }
    }

    /// Reports something that a peer can cause again and again.
    pub(super) fn warn(&self, id: u64, peer: &str, text: impl fmt::Display) {
        match self.serves_many {
            _ if self.is_closed.load(SeqCst) => {}
            false => About::relay(&self.relay).warn(text),
            true => self.about(id, peer).warn(text),
        }
    }

    pub(super) fn opened(&self, id: u64, peer: &str) {
        if LOGS_CONNECTIONS.load(SeqCst) && has_room(Urgency::Routine) {
            event!(INFO, self.about(id, peer), event = "opened", "opened");
        }
    }

    pub(super) fn closed(&self, id: u64, peer: &str, outcome: impl FnOnce() -> Outcome) {
        if !LOGS_CONNECTIONS.load(SeqCst) || !has_room(Urgency::Routine) {
            return;
        }
        let outcome = outcome();
        let word = match outcome.status {
            Status::Delivered => "delivered",
            Status::FramesDropped => "frames dropped",
            Status::Failed | Status::Usage => "failed",
        };
        let ([left, right], seconds) = (outcome.received, outcome.age.as_millis() as f64 / 1000.0);
        let cause = outcome.cause.as_ref();
        let why = (cause.filter(|it| !it.is_logged)).map(|it| format!(": {}", it.text));
        event!(
            INFO,
            self.about(id, peer),
            event = "closed",
            seconds,
            from_left = left,
            from_right = right,
            outcome = word,
            cause = cause.map(|it| &*it.text),
            "closed after {seconds:.3}s, with {} from left and {} from right; {word}{}",
            size(left),
            size(right),
            why.unwrap_or_default(),
        );
    }

    fn about<'a>(&'a self, connection: u64, peer: &'a str) -> About<'a> {
        About {
            relay: &self.relay,
            connection,
            peer,
        }
    }

    pub(crate) fn status(&self) -> Status {
        *lock(&self.status)
    }

    pub(crate) fn worsen(&self, status: Status) {
        let mut current = lock(&self.status);
        *current = status.max(*current);
    }

    pub(super) fn begin_draining(&self) {
        self.is_draining.store(true, SeqCst);
    }

    pub(super) fn close(&self) {
        self.is_closed.store(true, SeqCst);
    }
}
