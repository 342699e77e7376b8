//! Passing on the changes that a pseudo-terminal's user makes to its settings.

use std::time::Duration;

use super::Tty;
use crate::driver::{LineSettings, SetLine};
use crate::{Message, Queue, SentIoctl};

/// No event tells of a change. One that comes before data is seen as that data is read.
const PERIOD: Duration = Duration::from_millis(50);

pub(super) struct Follower {
    seen: LineSettings,
    /// Its user has chosen a speed.
    has_speed: bool,
    sent: Option<SentIoctl<SetLine>>,
    timer: Option<crate::TimerId>,
}

impl Follower {
    /// `first` is how the terminal was made, so that no earlier change is missed.
    pub(super) fn new(first: LineSettings) -> Self {
        Self {
            seen: first,
            has_speed: false,
            sent: None,
            timer: None,
        }
    }

    /// Shows the remote port's speed. A user who chose the terminal's first would go unnoticed.
    pub(super) fn adopt(&mut self, terminal: &Tty, baud: Option<u32>) {
        let is_untouched = terminal.line().is_ok_and(|now| now.baud == self.seen.baud);
        let change = LineSettings {
            baud,
            ..LineSettings::default()
        };
        if is_untouched && !self.has_speed && terminal.set_line(change).is_ok() {
            self.seen.merge(change);
        }
    }

    /// Sends up what has changed, and says whether input may be read. `q` is the read queue.
    pub(super) fn look(&mut self, q: &mut Queue, terminal: &Tty) -> bool {
        let now = terminal.line().unwrap_or(self.seen);
        let mut change = now.changes_from(self.seen);
        // Speed 0 is how termios drops DTR, and any other raises it again.
        if change.baud.is_some() && [now.baud, self.seen.baud].contains(&Some(0)) {
            change.dtr = Some(now.baud != Some(0));
            change.baud.take_if(|baud| *baud == 0);
        }
        if change != LineSettings::default() {
            if !q.is_wanted() {
                return false;
            }
            self.has_speed |= change.baud.is_some();
            (self.seen, self.sent) = (now, Some(SentIoctl::send_up(q, SetLine(change))));
        }
        let old = self.timer.replace(q.set_timer(PERIOD));
        old.map(|timer| q.cancel_timer(timer));
        true
    }

    /// Takes the reply to the last change, or hands `msg` back.
    pub(super) fn take_reply(&mut self, q: &mut Queue, msg: Message) -> Option<Message> {
        let Some(sent) = self.sent.take_if(|sent| sent.is_answered_by(&msg)) else {
            return Some(msg);
        };
        if let Err(error) = sent.reply(msg) {
            q.warn(error.context("a change of settings did not reach the port"));
        }
        None
    }
}
