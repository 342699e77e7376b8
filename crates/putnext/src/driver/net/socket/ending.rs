//! How a socket ends: cleanly, cut short by us, or lost.
//!
//! Only output that is whole gets a FIN, and only output that the peer has acknowledged counts as
//! delivered.

use std::io;
use std::net::Shutdown;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::{Input, Kind, Output, Socket};
use crate::driver::device::Device;
use crate::driver::net::parting::Parting;
use crate::driver::net::watch::Watch;
use crate::driver::system::socket::{self as system, ASSUMED_UNACKED, BROKEN_PIPE};
use crate::{Error, ErrorKind, Message, Queue, Result, Side};

/// A Unix peer that has sent its request often closes at once, and leaves the work to go on.
const DESERTION_TIME: Duration = Duration::from_secs(15);

impl Socket {
    pub(super) fn end_output(&mut self, q: &Queue) -> io::Result<()> {
        if self.kind == Kind::StrictTcp {
            system::unless_over(self.socket().set_linger(None))?;
        }
        let outcome = self.socket().shutdown(Shutdown::Write);
        self.output = Output::Ended;
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::NotConnected => self.outcome(q),
            Err(error) if self.is_over() => {
                self.note_loss(&error);
                self.outcome(q)
            }
            outcome => outcome,
        }
    }

    /// Resets the connection, once the output so far has arrived.
    pub(super) fn poll_cut(&mut self, q: &mut Queue, cause: &Error) -> Poll<io::Result<()>> {
        self.reset_on_close()?;
        // Replies get time to come, unless it is plain that nobody is left to hear them.
        let linger = self.sent && cause.io_kind() != io::ErrorKind::ConnectionReset;
        // Input that waits for room is not silence.
        self.heard |= self.unread() > 0;
        // The peer is waiting for more, so a system that cannot tell would never find out.
        ready!(self.poll_parting(q, linger, Some(0)))?;
        self.parting = None;
        if self.is_over() {
            // Its input may still be waiting to be read.
            self.output = Output::Ended;
            return Poll::Ready(Ok(()));
        }
        // Where this cannot be done, the reset waits for the close.
        system::reset(&mut self.fd);
        (self.output, self.watch) = (Output::Cut, None);
        q.on(Side::Read).enable();
        Poll::Ready(Ok(()))
    }

    /// Waits until the descriptor can be closed, and says whether all output was delivered.
    pub(super) fn poll_let_go(&mut self, q: &mut Queue, cx: &mut Context) -> Poll<Result<()>> {
        self.watch = None;
        let is_stopped = matches!(self.input, Input::Stopped(_));
        // Lingering would let a sender finish and think that all was well. A reset, though, might
        // stop a peer that is only replying before it has read our output. The larger loss decides.
        if is_stopped && self.kind == Kind::StrictTcp && self.unread() > self.written {
            self.input = Input::Refused;
            let text = "the peer was still sending when input was stopped, so it gets a reset";
            q.warn(Error::new(ErrorKind::Interrupted, text));
        }
        if self.is_tcp() && (self.output != Output::Ended || self.input == Input::Refused) {
            _ = self.reset_on_close();
        }
        if !self.sent || self.output == Output::Cut {
            return Poll::Ready(Ok(()));
        }
        if let Some(refusal) = q.write_error() {
            let is_open_question = refusal.kind() == ErrorKind::Closed;
            let outcome = is_open_question.then(|| self.outcome(q));
            return Poll::Ready(Ok(outcome.unwrap_or(Ok(()))?));
        }
        let is_refused = self.input == Input::Refused;
        let mut outcome = Poll::Pending;
        if is_refused {
            // Reading would acknowledge more, which the peer would take for delivery.
            outcome = self.poll_parting(q, false, ASSUMED_UNACKED);
        }
        if outcome.is_pending() {
            if self.input != Input::Ended {
                let mut unwanted = Message::with_capacity(64 * 1024);
                if self.poll_read(cx, unwanted.spare_mut()).is_ready() {
                    cx.waker().wake_by_ref();
                }
            }
            outcome = self.poll_parting(q, !is_refused, ASSUMED_UNACKED);
        }
        q.on(Side::Write).set_held(self.in_flight(), 0);
        let is_delivered = self.parting.as_ref().is_some_and(|p| p.unacked == Some(0));
        match (outcome, q.interruption()) {
            (Poll::Pending, Some(_)) if is_delivered => Poll::Ready(Ok(())),
            (Poll::Pending, Some(why)) => Poll::Ready(Err(why.clone())),
            (outcome, _) => outcome.map_err(Error::from),
        }
    }

    /// Takes one look, and gives the watch back if there is still something to look for.
    pub(super) fn look(
        &mut self,
        q: &mut Queue,
        mut watch: Box<Watch>,
        is_blocked: bool,
    ) -> Option<Box<Watch>> {
        let is_unread = self.input != Input::Open || !q.on(Side::Read).can_put_next();
        let is_unheard = is_unread && self.output == Output::Open && self.lost.is_none();
        if is_unheard && system::has_hung_up(self.socket()) {
            if let Ok(Some(error)) = system::take_error(self.socket()) {
                self.note_loss(&error);
            } else if q.now() - *watch.hung_up_at.get_or_insert(q.now()) >= DESERTION_TIME {
                self.output = Output::Deserted;
            }
        }
        let unacked = match self.kind {
            Kind::StrictTcp if !self.is_over() => self.unacked().unwrap_or(0),
            _ => 0,
        };
        let has_changed = std::mem::take(&mut self.unwatched) > 0 || unacked != watch.unacked;
        (watch.unacked, self.retry) = (unacked, is_blocked);
        let goes_on = (is_blocked || is_unheard || unacked > 0) && q.write_error().is_none();
        goes_on.then(|| {
            watch.look_again(q, has_changed);
            watch
        })
    }

    /// Why nothing more can be sent. If that has cost nothing yet, it is only a hangup.
    pub(super) fn refusal(&mut self, q: &Queue) -> Error {
        self.watch = None;
        let errno = self.lost.unwrap_or(BROKEN_PIPE);
        let has_left = errno == BROKEN_PIPE && self.unacked() == Some(0);
        let text = match self.outcome(q) {
            _ if has_left => "the peer has gone".into(),
            Err(error) => return error.into(),
            Ok(()) => io::Error::from(errno).to_string(),
        };
        Error::new(ErrorKind::Closed, text).with_errno(errno.raw_os_error())
    }

    /// Fails if an error has been taken from the socket, which will not give it again.
    pub(in crate::driver::net) fn check_not_lost(&self) -> io::Result<()> {
        self.lost.map_or(Ok(()), |errno| Err(errno.into()))
    }

    pub(super) fn has_peer_ended(&self) -> bool {
        system::has_peer_ended(&self.fd)
    }

    /// Waits until letting go would lose nothing. If the connection is lost first, it says why.
    /// `assumed` stands for the unacknowledged output if the system cannot tell.
    fn poll_parting(
        &mut self,
        q: &mut Queue,
        linger: bool,
        assumed: Option<usize>,
    ) -> Poll<io::Result<()>> {
        if !self.is_over() {
            let linger = match linger && self.input != Input::Ended {
                true => Duration::from_millis(self.linger_ms.into()),
                false => Duration::ZERO,
            };
            let new = || Box::new(Parting::new(q.now()));
            let mut parting = self.parting.take().unwrap_or_else(new);
            let heard = std::mem::take(&mut self.heard);
            let wait = parting.poll(q, heard, linger, || self.unacked().or(assumed));
            self.parting = Some(parting);
            ready!(wait);
        }
        Poll::Ready(self.outcome(q))
    }

    /// Fails if a reset may have cost output. A peer that has had its say often closes without
    /// reading a farewell such as TLS's close_notify, so that alone is forgiven.
    fn outcome(&mut self, q: &Queue) -> io::Result<()> {
        if let Some(error) = system::take_error(self.socket())? {
            self.note_loss(&error);
        }
        if let Some(errno) = self.lost {
            if self.unread() > 0 {
                self.note_input();
            }
            let unacked = self.unacked().unwrap_or(0);
            let in_doubt = unacked.max(self.unanswered.into()).max(1);
            if self.sent && (!self.received || in_doubt > q.farewell()) {
                return Err(errno.into());
            }
        }
        (self.parting, self.watch) = (None, None);
        Ok(())
    }

    /// Output that the peer's system has yet to take, if ours can tell.
    fn unacked(&self) -> Option<usize> {
        match self.is_tcp() {
            true => system::unacked(self.socket(), self.output == Output::Ended),
            false => Some(0),
        }
    }

    /// Whether the connection is over: by a reset, or by both ends agreeing.
    fn is_over(&self) -> bool {
        (self.is_tcp() && self.lost.is_some()) || system::is_over(self.socket())
    }

    fn reset_on_close(&self) -> io::Result<()> {
        system::unless_over(self.socket().set_linger(Some(Duration::ZERO)))
    }
}
