//! When a connection is over: the table under "Ending" in docs/command.md, as a state machine.
//!
//! It touches no stream and no clock. [`Ending::on`] takes an event and gives what to do about it,
//! and [`Ending::step`] says what to wait for next.

use std::io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};

use putnext::{Clients, Error, ErrorKind};

use super::direction::Ended;
use super::side::{Profile, Side, carries_data};

/// Something that has happened. A direction is named by the side that it reads.
#[derive(Debug)]
pub(super) enum Event {
    /// A direction's input has failed. What came before that is still on its way.
    InputFailed(Side, Error),
    Ended(Side, Ended),
    CloseFailed(Side, Error),
    Signal,
    /// A reload waits to open this connection's device again.
    DeviceWanted,
}

/// Something to be done at once.
#[derive(Debug)]
pub(super) enum Action {
    /// Report this side's failure.
    Report(Side, Error),
    /// End this side's output as cut short.
    Cut(Side, Error),
    /// Throw away the rest of this side's input.
    Discard(Side),
    /// See whether this side has more input, which would meet this error.
    AwaitInput(Side, Error),
    /// Stop reading this side, and deliver what has been read.
    Drain(Side),
    /// Say what the stop has left behind on this side.
    NoteStop(Side),
}

/// How long a direction is waited for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Wait {
    No,
    /// For `--linger`, though its input has no sink. A TLS 1.3 server refuses a certificate only
    /// after the handshake, and a yamux peer resets a channel that it cannot serve.
    ForRefusal,
    /// For `--linger`. Its input never ends, and the peer that it goes to has said goodbye.
    ForLinger,
    /// Until `--linger` of silence.
    ForSilence,
    ForEnd,
}

pub(super) struct Ending<'a> {
    profiles: &'a [Profile; 2],
    waits: [Wait; 2],
    /// Whether each side's input has ended, and all been delivered.
    is_whole: [bool; 2],
    /// The side that failed first.
    cause: Option<Side>,
    /// A peer that has gone. That is a failure only once all that it sent has been delivered.
    departure: Option<(Side, Error)>,
    is_signalled: bool,
    is_hurried: bool,
    is_device_wanted: bool,
}

impl Event {
    /// Of events that are found together, a cause sorts before what it may have brought about.
    pub(super) fn rank(&self) -> u8 {
        match self {
            Self::InputFailed(_, error) | Self::Ended(_, Ended::ReadFailed(error)) => {
                match error.io_kind() {
                    ConnectionAborted => 3,
                    ConnectionReset => 1,
                    _ => 0,
                }
            }
            _ => 2,
        }
    }
}

impl<'a> Ending<'a> {
    pub(super) fn new(profiles: &'a [Profile; 2]) -> Self {
        let wait = |side: Side| match &profiles[side as usize] {
            _ if carries_data(profiles, side) => Wait::ForEnd,
            source if source.may_be_refused && !source.traits.no_source => Wait::ForRefusal,
            _ => Wait::No,
        };
        Self {
            profiles,
            waits: Side::BOTH.map(wait),
            is_whole: [false; 2],
            cause: None,
            departure: None,
            is_signalled: false,
            is_hurried: false,
            is_device_wanted: false,
        }
    }

    /// The direction that is waited for longest, and how. With [`Wait::No`] it is time to close.
    pub(super) fn step(&self) -> (Wait, Side) {
        let [left, right] = Side::BOTH.map(|side| match self.waits[side as usize] {
            Wait::ForRefusal if self.has_failed() => (Wait::No, side),
            Wait::ForEnd if self.may_feed_nobody(side) => (Wait::ForSilence, side),
            wait => (wait, side),
        });
        std::cmp::max_by_key(left, right, |&(wait, _)| wait)
    }

    /// Only a write shows that a caller who has ended its input has gone. A silent device must not
    /// be kept from a reload for such a one.
    fn may_feed_nobody(&self, side: Side) -> bool {
        self.is_device_wanted
            && !self.is_signalled
            && self.is_whole[side.other() as usize]
            && self.profiles[side as usize].traits.clients == Some(Clients::All)
    }

    pub(super) fn is_device_wanted(&self) -> bool {
        self.is_device_wanted
    }

    pub(super) fn has_failed(&self) -> bool {
        self.cause.is_some()
    }

    pub(super) fn is_signalled(&self) -> bool {
        self.is_signalled
    }

    /// Whether the connection is given up if nothing moves for a while.
    pub(super) fn is_hurried(&self) -> bool {
        self.is_hurried
    }

    pub(super) fn on(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        match event {
            Event::InputFailed(side, error) => self.fail(side, error, &mut actions),
            Event::CloseFailed(side, error) => {
                self.fail(side, error, &mut actions);
                self.is_hurried = true;
            }
            Event::Ended(side, ended) => self.direction_ended(side, ended, &mut actions),
            Event::DeviceWanted => self.is_device_wanted = true,
            Event::Signal => {
                (self.is_signalled, self.is_hurried) = (true, true);
                for side in Side::BOTH {
                    if self.waits[side as usize] > Wait::ForRefusal {
                        self.waits[side as usize] = Wait::ForEnd;
                        actions.push(Action::Drain(side));
                    }
                }
            }
        }
        let is_delivered = self.step().0 <= Wait::ForRefusal;
        if let Some((side, error)) = self.departure.take_if(|_| is_delivered) {
            self.fail(side, error, &mut actions);
            self.is_hurried = true;
        }
        actions
    }

    /// Waits for neither direction any longer.
    pub(super) fn close(&mut self) {
        self.waits = [Wait::No; 2];
    }

    fn direction_ended(&mut self, side: Side, ended: Ended, actions: &mut Vec<Action>) {
        let [source, sink] = [side, side.other()].map(|side| &self.profiles[side as usize]);
        let was_wanted = self.waits[side as usize] > Wait::ForRefusal;
        self.waits[side as usize] = Wait::No;
        let mut replies = match was_wanted && sink.traits.endless {
            true if sink.traits.clients.is_some() && source.has_datagram_peers() => Wait::No,
            true if source.lacks_half_close && sink.traits.clients != Some(Clients::Ask) => {
                Wait::ForLinger
            }
            true if sink.serves_all_at_once() => Wait::ForEnd,
            true => Wait::ForSilence,
            false => Wait::ForEnd,
        };
        // A sender that is held up might never get round to its own end, or to reading a reply.
        let discards = !source.reads_stdin() && !source.traits.no_sink;
        match ended {
            Ended::Cleanly => self.is_whole[side as usize] = true,
            Ended::SinkClosed => {}
            Ended::Stopped => actions.push(Action::NoteStop(side)),
            Ended::ReadFailed(error) if !was_wanted && error.kind() == ErrorKind::Truncated => {}
            Ended::ReadFailed(error) => {
                replies = replies.min(match error.kind() {
                    // The input did end, so this is a half-close like any other.
                    ErrorKind::Truncated => Wait::ForEnd,
                    // We reset it ourselves, and the direction that did so is about to end.
                    _ if self.has_failed() && error.io_kind() == ConnectionAborted => Wait::ForEnd,
                    // The peer is gone.
                    ErrorKind::Io if !source.reads_stdin() => Wait::No,
                    _ => Wait::ForSilence,
                });
                self.fail(side, error, actions);
                self.is_hurried = true;
            }
            Ended::WriteFailed(_) | Ended::PeerLeft(_) if source.traits.no_source => {}
            Ended::PeerLeft(_) if source.traits.endless => {}
            // Whoever started the command will end its input, so waiting leaves nothing behind.
            Ended::PeerLeft(error) if source.reads_stdin() => {
                self.waits[side as usize] = Wait::ForEnd;
                return actions.push(Action::AwaitInput(side, error));
            }
            Ended::PeerLeft(error) => {
                // To close is a Unix peer's usual way to end, but a child must be ended for it.
                let is_failure = source.is_child() || !sink.driver.starts_with("unix");
                self.departure = is_failure.then(|| (side.other(), error.clone()));
                actions.push(Action::AwaitInput(side, error));
            }
            Ended::WriteFailed(error) => {
                if sink.writes_stdout() {
                    replies = Wait::No;
                }
                self.fail(side.other(), error.clone(), actions);
                self.is_hurried = true;
                // The peer hears of the end, and may yet say why it stopped reading.
                actions.push(Action::Cut(side.other(), error));
                actions.extend(discards.then_some(Action::Discard(side)));
            }
        }
        // After a signal, the other direction ends by itself once it has drained.
        if !self.is_signalled || replies == Wait::No {
            let wait = &mut self.waits[side.other() as usize];
            *wait = replies.min(*wait);
        }
    }

    fn fail(&mut self, side: Side, error: Error, actions: &mut Vec<Action>) {
        // Passing a failure on breaks the other side's connection, which is no news.
        let is_echo = self.cause.is_some_and(|first| match error.io_kind() {
            ConnectionAborted => true,
            ConnectionReset | BrokenPipe => first != side,
            _ => false,
        });
        self.cause.get_or_insert(side);
        // A feed has no end, so this is how each of its listeners is found to have left.
        let has_left = self.profiles[side.other() as usize].traits.clients == Some(Clients::All)
            && self.is_whole[side as usize]
            && matches!(error.io_kind(), ConnectionReset | BrokenPipe);
        if !has_left && (!is_echo || error.undelivered() > 0) {
            actions.push(Action::Report(side, error));
        }
    }
}
