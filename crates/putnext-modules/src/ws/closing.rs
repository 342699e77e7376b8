//! How a connection ends. WebSocket has no half-close: each end sends one Close, and nothing after.
//!
//! | Output | Input | Our Close is sent |
//! |---|---|---|
//! | Was cut | Any | At once, with 1011 |
//! | Has ended | Has ended | At once |
//! | Has ended | Goes on | After `linger` with no message from the peer |
//! | Goes on | Has ended | After `answer_time` with no message of ours; or, with 1011, after five times that |
//!
//! Output below ends once both Closes have crossed. Proxies take an earlier end for that of both
//! directions, and would drop the peer's last messages.

use std::task::Poll;
use std::time::{Duration, Instant};

use putnext_core::{End, Error, ErrorKind, Queue, Result, Side, TimerId};

use super::close::{Failure, WebSocketClose};
use super::connection::{Connection, is_backed_up};
use super::frame::CLOSE;
use super::options::Settings;

const ANSWER_TIME: Duration = Duration::from_secs(1);
/// How many times its `answer_time` output may go on after input has ended.
const ANSWER_PATIENCE: u32 = 5;
/// How long a silent peer has to answer our Close, which may be behind much that it has yet to read.
const CLOSE_TIME: Duration = Duration::from_secs(60);
/// How long a shutdown waits for a Close that is stuck behind input which nobody is reading.
const UNREAD_TIME: Duration = Duration::from_secs(1);
/// The most that the header of a Close takes.
const CLOSE_HEADER: usize = 6;

pub(super) struct Closing {
    linger: Duration,
    answer_time: Duration,
    /// When input ended, and how.
    input: Option<(Instant, Result<()>)>,
    output: Option<End>,
    /// What our Close is to say, if not that all is well.
    pub ours: Option<WebSocketClose>,
    /// The code that tells the peer what it did wrong. It goes before any other.
    complaint: Option<WebSocketClose>,
    pub has_sent_close: bool,
    /// Our Close said that the data was cut short, so the answer is of no interest.
    was_cut: bool,
    /// How much of the stream's farewell has been sent or dropped, once our Close has gone.
    farewell_done: usize,
    has_sent_data: bool,
    /// When the direction that is being waited for last carried a message.
    quiet_since: Option<Instant>,
    timer: Option<TimerId>,
}

impl Closing {
    pub(super) fn new(settings: &Settings) -> Self {
        Self {
            linger: settings.linger,
            answer_time: settings.answer_time.unwrap_or(ANSWER_TIME),
            input: None,
            output: None,
            ours: None,
            complaint: None,
            has_sent_close: false,
            was_cut: false,
            farewell_done: 0,
            has_sent_data: false,
            quiet_since: None,
            timer: None,
        }
    }

    #[inline]
    pub(super) fn input_has_ended(&self) -> bool {
        self.input.is_some()
    }

    pub(super) fn failure(&self) -> Option<&Error> {
        self.input.as_ref()?.1.as_ref().err()
    }

    #[inline]
    pub(super) fn note_input(&mut self, q: &Queue) {
        if self.output.is_some() {
            self.quiet_since = Some(q.now());
        }
    }

    /// Whether a message of `len` bytes is only the end marker of a module above, which comes after
    /// a clean exchange of Closes and has no data to mark the end of. It is then no loss (G10).
    #[inline]
    pub(super) fn is_needless_farewell(&mut self, q: &Queue, len: usize) -> bool {
        let is_needless = !self.has_sent_data
            && self.has_sent_close
            && !self.was_cut
            && matches!(self.input, Some((_, Ok(()))))
            && (1..=q.farewell() - self.farewell_done).contains(&len);
        if is_needless {
            self.farewell_done += len;
        }
        is_needless
    }

    /// Fails if it is too late for a message.
    #[inline]
    pub(super) fn note_output(&mut self, q: &Queue) -> Result<()> {
        self.has_sent_data = true;
        match (self.has_sent_close, &self.input) {
            (false, None) => {}
            (false, Some(_)) => self.quiet_since = Some(q.now()),
            (true, Some(_)) => return Err(Error::new(ErrorKind::Closed, "the peer has closed")),
            (true, None) => {
                let text = "data was sent after finish: pop the module first";
                return Err(Error::new(ErrorKind::Misuse, text));
            }
        }
        Ok(())
    }

    /// Whether `time` has passed since `start`. If not, the timer is set for when it has.
    fn has_passed(&mut self, q: &mut Queue, start: Instant, time: Duration) -> bool {
        let left = time.saturating_sub(q.now().saturating_duration_since(start));
        if !left.is_zero() {
            self.timer = Some(q.set_timer(left));
        }
        left.is_zero()
    }
}

/// # Events
impl Connection {
    pub(super) fn peer_closed(&mut self, q: &mut Queue, close: WebSocketClose) {
        let verdict = close.verdict();
        // The answer to a Close of the application's own has that code too.
        let is_echo = self.closing.has_sent_close
            && (self.closing.ours.as_ref()).is_some_and(|ours| ours.code == close.code);
        self.info.close = Some(close);
        self.end_input(q, if is_echo { Ok(()) } else { verdict });
    }

    pub(super) fn input_failed(&mut self, q: &mut Queue, failure: Failure) {
        self.closing.complaint = Some(failure.to_close());
        self.end_input(q, Err(failure.error));
    }

    /// The stream below has ended with no Close.
    pub(super) fn input_cut(&mut self, q: &mut Queue, end: End) {
        let text = match self.decoder.is_between_messages() {
            true => "the connection ended with no Close, so messages may be missing",
            false => "the connection ended inside a message",
        };
        let error = end.error().cloned();
        self.end_input(
            q,
            Err(error.unwrap_or(Error::new(ErrorKind::Truncated, text))),
        );
    }

    /// The peer is taken to be dead, so nothing is said to it.
    pub(super) fn give_up(&mut self, q: &mut Queue, error: Error) {
        self.closing.input = Some((q.now(), Err(error.clone())));
        q.fail(error);
    }

    pub(super) fn write_end(&mut self, q: &mut Queue, end: End) {
        self.encoder.drop_carried(q);
        self.closing.output = Some(end);
        self.closing.quiet_since = Some(q.now());
        if q.is_closing() {
            q.other().enable();
        }
        self.settle(q);
    }

    /// Sends our Close, and leaves the stream below open.
    pub(super) fn finish(&mut self, q: &mut Queue) -> Result<()> {
        if let Some(timer) = self.closing.timer.take() {
            q.cancel_timer(timer);
        }
        self.send_close(q, false)
    }

    /// Only the peer's Close shows that it took all that we sent, so this waits for it.
    pub(super) fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.read(q);
        Poll::Ready(match (&self.closing.input, q.interruption()) {
            _ if self.closing.was_cut || q.write_error().is_some() => Ok(()),
            (Some((_, Err(error))), _) if is_stop(error) => Ok(()),
            (Some((_, outcome)), _) => outcome.clone(),
            (None, Some(why)) => Err(why.clone().context("the peer did not answer our Close")),
            (None, None) => return Poll::Pending,
        })
    }

    fn end_input(&mut self, q: &mut Queue, outcome: Result<()>) {
        let q = &mut q.on(Side::Read);
        self.decoder.clear();
        q.end_next(outcome.clone().map_or_else(End::failed, |()| End::clean()));
        self.closing.input = Some((q.now(), outcome));
        self.closing.quiet_since = Some(q.now());
        self.settle(q);
    }
}

/// # Decisions
impl Connection {
    /// Does whatever is due, and sets the timer for what is not yet.
    pub(super) fn settle(&mut self, q: &mut Queue) {
        let q = &mut q.on(Side::Write);
        if let Some(timer) = self.closing.timer.take() {
            q.cancel_timer(timer);
        }
        let was_sent = self.closing.has_sent_close;
        if !was_sent {
            let Some(is_cut) = self.close_is_due(q) else {
                return;
            };
            if let Err(error) = self.send_close(q, is_cut) {
                return q.fail_write(error);
            }
        }
        // After `finish`, the stream below may be wanted for something else.
        if (!was_sent || self.closing.output.is_some()) && self.end_is_due(q) {
            // Even after a cut, since a reset could overtake the Close that tells of it.
            q.end_next(End::clean());
        }
    }

    /// If it is time for our Close, says whether output has been cut short.
    fn close_is_due(&mut self, q: &mut Queue) -> Option<bool> {
        let (closing, now) = (&mut self.closing, q.now());
        match (&closing.output, &closing.input) {
            (None, None) => None,
            (None, Some((_, Err(error)))) if is_stop(error) => None,
            (Some(end), _) if end.error().is_some() || q.write_error().is_some() => Some(true),
            (Some(_), Some(_)) => Some(false),
            (Some(_), None) if q.is_closing() || self.lookout.saw_close => Some(false),
            (Some(_), None) => {
                // The peer can be silent only once it can have had all that we sent.
                if is_backed_up(q) || !q.can_put_next() {
                    closing.quiet_since = Some(now);
                }
                let (start, linger) = (closing.quiet_since?, closing.linger);
                closing.has_passed(q, start, linger).then_some(false)
            }
            (None, Some((ended, _))) => {
                let (ended, time) = (*ended, closing.answer_time);
                if !q.is_empty() {
                    closing.quiet_since = Some(now);
                }
                let pause = closing
                    .quiet_since?
                    .duration_since(ended)
                    .saturating_add(time);
                let limit = time.saturating_mul(ANSWER_PATIENCE);
                let is_cut = pause > limit || !q.is_empty();
                (closing.has_passed(q, ended, pause.min(limit))).then_some(is_cut)
            }
        }
    }

    /// Whether output below should end, now that our Close has been sent.
    fn end_is_due(&mut self, q: &mut Queue) -> bool {
        if self.closing.input_has_ended() || self.lookout.saw_close || self.closing.was_cut {
            return true;
        }
        let now = q.now();
        let start = self.closing.quiet_since.unwrap_or(now);
        let quiet = now.saturating_duration_since(start);
        let is_unread = is_backed_up(q) && !q.is_closing();
        if quiet >= CLOSE_TIME && !is_unread {
            let text = format!("the peer did not answer our Close in {CLOSE_TIME:?}");
            self.end_input(q, Err(Error::new(ErrorKind::TimedOut, text)));
            return true;
        }
        self.closing.timer = Some(q.set_timer(UNREAD_TIME));
        // The application may be waiting for its shutdown before it reads.
        if is_unread && quiet >= UNREAD_TIME {
            self.closing.quiet_since = Some(now);
            return true;
        }
        false
    }

    fn send_close(&mut self, q: &mut Queue, is_cut: bool) -> Result<()> {
        if std::mem::replace(&mut self.closing.has_sent_close, true) {
            return Ok(());
        }
        self.forget_pong();
        self.encoder.drop_carried(q);
        let closing = &mut self.closing;
        (closing.was_cut, closing.quiet_since) = (is_cut, Some(q.now()));
        let echo = self.info.close.as_ref().map(|theirs| WebSocketClose {
            reason: String::new(),
            ..*theirs
        });
        // A failing Close that cuts our output in turn is still answered with its own code.
        let blames_peer = closing.failure().is_some() && echo.is_some();
        let close = match closing.complaint.take() {
            Some(complaint) => complaint,
            None if is_cut && !blames_peer => WebSocketClose::cut(),
            None => (closing.ours.clone().or(echo)).unwrap_or_else(WebSocketClose::normal),
        };
        let payload = close.to_bytes();
        q.add_farewell(CLOSE_HEADER + payload.len());
        let sent = self.encoder.send_frame(q, CLOSE, payload[..].into());
        self.closing.farewell_done = q.farewell();
        sent
    }
}

/// Whether it was the application that stopped input, which is no doing of the peer's.
fn is_stop(error: &Error) -> bool {
    error.kind() == ErrorKind::Interrupted
}
