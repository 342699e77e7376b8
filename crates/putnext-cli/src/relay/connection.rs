//! One relayed connection, and what is said about it.

use std::fmt;
use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use putnext::{Error, ErrorKind, Faults, Result, Stream};

use super::log::{Cause, Log, Outcome};
use super::pair::Pair;
use super::side::Side;
use crate::report::{Status, count, explain};
use crate::{lock, view};

/// The two streams of a connection.
pub(crate) struct Connection {
    pub id: u64,
    /// Who called, if a listener accepted it.
    pub peer: Box<str>,
    pub started: Instant,
    pub streams: [Stream; 2],
    pub pair: Arc<Pair>,
    told: Mutex<Option<Box<Told>>>,
    /// Who to tell if it is killed, until it has been.
    alive: Mutex<Option<Waker>>,
}

/// What the user has already heard.
#[derive(Default)]
struct Told {
    errors: Vec<Error>,
    /// For each side, the dropped frames that were named, and all that were counted.
    faults: [(usize, u64); 2],
    warnings: [usize; 2],
    /// The worst that has happened, and the first line about that.
    worst: Option<(Status, Cause)>,
    killed_by: &'static str,
}

impl Connection {
    pub(super) fn new(
        id: u64,
        peer: Box<str>,
        started: Instant,
        streams: [Stream; 2],
        pair: Arc<Pair>,
    ) -> Self {
        Self {
            id,
            peer,
            started,
            streams,
            pair,
            told: Mutex::default(),
            alive: Mutex::new(Some(Waker::noop().clone())),
        }
    }

    pub(crate) fn stream(&self, side: Side) -> &Stream {
        &self.streams[side as usize]
    }

    /// The connection as it is now, for `ctl` and the like.
    pub(crate) fn view(&self) -> view::Connection {
        view::Connection {
            id: self.id,
            relay: None,
            peer: Some(self.peer.to_string()).filter(|peer| !peer.is_empty()),
            seconds: self.started.elapsed().as_secs_f64(),
            waiting: false,
            left: view::Stack::of(self.stream(Side::Left)),
            right: view::Stack::of(self.stream(Side::Right)),
        }
    }

    /// Refuses to take off a module whose end marker has ended this side's input. That end has
    /// been passed on, so whatever the pop uncovered would have nowhere to go.
    pub(crate) fn check_pop(&self, side: Side) -> Result<()> {
        let stages = self.stream(side).snapshot().stages;
        let [head, modules @ .., _driver] = &*stages else {
            return Ok(());
        };
        let has_more = |stage: &putnext::StageSnapshot| !stage.read.ended || stage.read.bytes > 0;
        if head.read.ended && modules.iter().any(has_more) {
            let can_leave = |name: &str| matches!(name, "gzip" | "zlib" | "deflate");
            let advice = match modules.iter().any(|stage| can_leave(&stage.name)) {
                true => "to go on after compressed data, use `leave`",
                false => "the command cannot leave this protocol and go on",
            };
            let text = format!(
                "its input has ended and the other side has been told, so what follows could not \
                 be delivered; {advice}"
            );
            return Err(Error::new(ErrorKind::Inexact, text));
        }
        Ok(())
    }

    /// Has the connection cut off, as a failure.
    pub(crate) fn kill(&self, by: &'static str) {
        lock(&self.told).get_or_insert_default().killed_by = by;
        let carrier = lock(&self.alive).take();
        carrier.into_iter().for_each(Waker::wake);
    }

    /// Has its task look at the relay's state again.
    pub(super) fn wake(&self) {
        lock(&self.alive).iter().for_each(Waker::wake_by_ref);
    }

    /// Gives what has killed it.
    pub(super) fn poll_killed(&self, cx: &mut Context) -> Poll<&'static str> {
        if let Some(carrier) = &mut *lock(&self.alive) {
            carrier.clone_from(cx.waker());
            return Poll::Pending;
        }
        Poll::Ready(lock(&self.told).get_or_insert_default().killed_by)
    }

    /// Makes sure that output which is still open does not end as if it were whole.
    pub(super) fn cut(&self) {
        for stream in &self.streams {
            _ = stream.abort(Error::new(ErrorKind::Interrupted, "the connection failed"));
        }
    }

    /// Reports a failure, once however many calls give it.
    pub(super) fn fail(&self, log: &Log, side: Side, error: &Error) {
        let to_stdout = matches!(error.stage(), Some("stdio" | "stdout"));
        if to_stdout && error.io_kind() == io::ErrorKind::BrokenPipe {
            let (text, is_logged) = (format!("{side}: {error}"), false);
            self.note(Status::Failed, Cause { text, is_logged });
            return log.worsen(Status::Failed);
        }
        let mut told = lock(&self.told);
        let errors = &mut told.get_or_insert_default().errors;
        // A lost socket refuses writes as a hangup, with the same cause that its reader gets.
        let is_same = |old: &&Error| {
            let has_same_errno = error.errno().is_some() && old.errno() == error.errno();
            old.stage() == error.stage() && (old.kind() == error.kind() || has_same_errno)
        };
        let text = match (errors.iter().rfind(is_same), error.undelivered()) {
            (None, _) => explain(error),
            (Some(old), lost) if lost > old.undelivered() => undelivered(lost),
            (Some(_), _) => return,
        };
        errors.push(error.clone());
        drop(told);
        self.tell(log, Status::Failed, format_args!("{side}: {text}"));
    }

    pub(super) fn tell(&self, log: &Log, status: Status, text: impl fmt::Display) {
        let cause = log.tell(self.id, &self.peer, status, text.to_string());
        self.note(status, cause);
    }

    fn note(&self, status: Status, cause: Cause) {
        if status > self.status() {
            lock(&self.told).get_or_insert_default().worst = Some((status, cause));
        }
    }

    pub(super) fn status(&self) -> Status {
        let told = lock(&self.told);
        let worst = told.as_ref().and_then(|told| told.worst.as_ref());
        worst.map_or(Status::Delivered, |(status, _)| *status)
    }

    pub(super) fn outcome(&self) -> Outcome {
        let worst = lock(&self.told)
            .as_ref()
            .and_then(|told| told.worst.clone());
        Outcome {
            status: self.status(),
            cause: worst.map(|(_, cause)| cause),
            age: self.started.elapsed(),
            received: self.streams.each_ref().map(|it| it.snapshot().received),
        }
    }

    /// Warns of the frames that a side has dropped since the last call.
    pub(super) fn report_new_faults(&self, log: &Log, side: Side) {
        let unnamed = self.name_faults(log, side, &self.stream(side).snapshot().faults);
        if unnamed > 0 {
            let more = count(unnamed, "more frame");
            log.warn(self.id, &self.peer, format_args!("{side}: dropped {more}"));
        }
    }

    /// Reports all that a closed side has dropped. `is_wanted` says whether its input had a sink.
    pub(super) fn report_losses(&self, log: &Log, side: Side, is_wanted: bool) {
        let faults = self.stream(side).snapshot().faults;
        self.name_faults(log, side, &faults);
        for warning in faults.warnings() {
            if is_wanted && is_input_after_the_end(warning) {
                self.tell(log, Status::Failed, format_args!("{side}: {warning}"));
            }
        }
        if faults.count() > 0 {
            let dropped = count(faults.count(), "damaged or oversized frame");
            let text = format!("{side}: {dropped} dropped in all");
            self.tell(log, Status::FramesDropped, text);
        }
    }

    /// Passes on the warnings and faults that are new. Only the first few are kept in full, so it
    /// gives the number of new faults that it could not name.
    fn name_faults(&self, log: &Log, side: Side, faults: &Faults) -> u64 {
        if faults.count() == 0 && faults.warnings().is_empty() {
            return 0;
        }
        let warn = |text: fmt::Arguments| log.warn(self.id, &self.peer, text);
        let mut told = lock(&self.told);
        let told = told.get_or_insert_default();
        for warning in faults.warnings().iter().skip(told.warnings[side as usize]) {
            if !is_input_after_the_end(warning) {
                warn(format_args!("{side}: warning: {warning}"));
            }
            told.warnings[side as usize] += 1;
        }
        let (named, counted) = &mut told.faults[side as usize];
        let new = faults.first().get(*named..).unwrap_or_default();
        for fault in new {
            warn(format_args!("{side}: dropped a frame: {fault}"));
        }
        let unnamed = faults.count().saturating_sub(*counted + new.len() as u64);
        *named += new.len();
        *counted += new.len() as u64 + unnamed;
        unnamed
    }
}

/// This is how a module says, as it closes, that bytes followed its end marker.
fn is_input_after_the_end(warning: &Error) -> bool {
    warning.kind() == ErrorKind::Closed
}

pub(super) fn undelivered(bytes: u64) -> String {
    let verb = if bytes == 1 { "was" } else { "were" };
    format!("{} {verb} not delivered", count(bytes, "byte"))
}
