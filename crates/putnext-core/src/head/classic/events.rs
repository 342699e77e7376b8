//! `poll`, and the edges that raise signals (H26, H40-H44).

use std::task::Waker;

use super::{Classic, ClassicState};
use crate::errno::Errno;
use crate::head::Priority;
use crate::state::{BandFlags, State, StreamIx};
use crate::{Flags, Kind, Message, Side};

/// The events of `poll`, with the values of H40.
#[allow(missing_docs)]
pub mod poll {
    pub const IN: u16 = 0x1;
    pub const PRI: u16 = 0x2;
    pub const OUT: u16 = 0x4;
    pub const ERR: u16 = 0x8;
    pub const HUP: u16 = 0x10;
    pub const NVAL: u16 = 0x20;
    pub const RDNORM: u16 = 0x40;
    pub const RDBAND: u16 = 0x80;
    pub const WRBAND: u16 = 0x100;
}

/// The events of `I_SETSIG` (H44).
#[allow(missing_docs)]
pub mod signal {
    pub const INPUT: u16 = 0x1;
    pub const HIPRI: u16 = 0x2;
    pub const OUTPUT: u16 = 0x4;
    pub const MSG: u16 = 0x8;
    pub const ERROR: u16 = 0x10;
    pub const HANGUP: u16 = 0x20;
    pub const RDNORM: u16 = 0x40;
    pub const RDBAND: u16 = 0x80;
    pub const WRBAND: u16 = 0x100;
    pub const BANDURG: u16 = 0x200;
}

/// Something for which Unix would raise a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// These [`signal`] events have happened.
    Events(u16),
    /// A module has raised this signal (H31).
    Signal(u8),
    /// The call under way is failing with `EPIPE`.
    BrokenPipe,
}

impl Classic {
    /// Has `listener` told of each notice. It runs inside the engine, so it should only take note.
    pub fn listen(&self, listener: impl FnMut(Notice) + Send + 'static) -> Result<(), Errno> {
        self.enter(|state, s| {
            state.classic_state(s).listener = Some(Box::new(listener));
            Ok(())
        })
    }

    /// The [`poll`] events that hold. If there is none, `waker` is woken when there may be.
    pub fn events(&self, asked: u16, waker: Option<&Waker>) -> u16 {
        let events = self.0.enter(|state, s| {
            let events = state.classic_events(s, asked);
            if let (0, Some(waker)) = (events, waker) {
                state.await_input(s, waker);
                state.await_room(s, waker);
            }
            events
        });
        events.unwrap_or(poll::NVAL)
    }
}

impl ClassicState {
    pub(in crate::head) fn notify(&mut self, notice: Notice) {
        if let Some(listener) = &mut self.listener {
            listener(notice);
        }
    }
}

impl State {
    fn classic_events(&mut self, s: StreamIx, asked: u16) -> u16 {
        use poll::*;
        if self[s].check_usable().is_err() {
            return NVAL;
        }
        let (ending, stage_failed) = (self.input_ending(s), self.stage_failure(s).is_some());
        let classic = self.classic_state(s);
        let failed = |side: Side| classic.errors[side as usize].is_some();
        let read_failed = failed(Side::Read) || matches!(ending, Some(Err(_)));
        if (asked & (IN | PRI | RDNORM | RDBAND) != 0 && read_failed)
            || (asked & (OUT | WRBAND) != 0 && (failed(Side::Write) || stage_failed))
        {
            return ERR;
        }
        let hung_up = classic.hung_up;
        let input = match self[self[s].head.read()].list.front().map(Priority::of) {
            Some(Priority::High) => PRI,
            Some(Priority::Band(0)) => IN | RDNORM,
            Some(Priority::Band(_)) => IN | RDBAND,
            // A peer that has only stopped sending shows as it does on a socket.
            None if ending.is_some() && !hung_up => IN | RDNORM,
            None => 0,
        };
        let mut events = input & asked;
        if hung_up {
            return events | HUP;
        }
        if asked & OUT != 0 && self.test_room(s, 0) {
            events |= OUT;
        }
        if asked & WRBAND != 0 && self.some_band_has_room(s) {
            events |= WRBAND;
        }
        events
    }

    /// Whether a band has room. If not, a classic head will raise an event when it has.
    pub(in crate::head) fn test_room(&mut self, s: StreamIx, band: u8) -> bool {
        let room = self.has_room(s, band);
        if let Some(classic) = self.classic_mut(s)
            && !room
            && !classic.full_bands.contains(&band)
        {
            classic.full_bands.push(band);
        }
        room
    }

    /// Queues a message at a classic head (H26).
    pub(in crate::head) fn classic_put(&mut self, s: StreamIx, msg: Message) {
        let q = self[s].head.read();
        let holds_high = self[q].list.front().is_some_and(Message::is_high_priority);
        if msg.kind() == Kind::PC_PROTO && holds_high {
            return;
        }
        let (id, priority) = (msg.id(), Priority::of(&msg));
        if msg.flags().contains(Flags::MARK) {
            self.classic_state(s).last_mark = Some(id);
        }
        self.enqueue(q, msg);
        if self[q].list.front().is_some_and(|front| front.id() == id) {
            self.raise(s, arrival_events(priority));
        }
    }

    /// `getmsg` has taken from a message of this priority, and may have uncovered another.
    pub(super) fn raise_uncovered(&mut self, s: StreamIx, taken: Priority) {
        match self[self[s].head.read()].list.front().map(Priority::of) {
            Some(front) if front == taken => {}
            Some(front) if taken == Priority::High => self.raise(s, arrival_events(front)),
            Some(front) => self.raise(s, arrival_events(front) & !signal::INPUT),
            None => {}
        }
    }

    /// The head's write queue is being served.
    #[cold]
    pub(in crate::head) fn raise_room(&mut self, s: StreamIx) {
        let Some(classic) = self.classic_mut(s) else {
            return;
        };
        let (mut bands, mut events) = (std::mem::take(&mut classic.full_bands), 0);
        let q = self[s].head.write();
        bands.retain(|&band| {
            let enabled = self[q].band(band).map(|counts| counts.flags);
            let room = enabled.is_some_and(|flags| flags.contains(BandFlags::BACK))
                && self.has_room(s, band);
            events |= match band {
                _ if !room => 0,
                0 => signal::OUTPUT,
                _ => signal::WRBAND,
            };
            !room
        });
        self.classic_state(s).full_bands = bands;
        if events != 0 {
            self.raise(s, events);
        }
    }

    /// The end of input has reached the head, with nothing ahead of it.
    pub(crate) fn raise_end(&mut self, s: StreamIx) {
        match (self.classic(s), self.input_ending(s)) {
            (Some(classic), _) if classic.hung_up => {}
            (Some(_), Some(Ok(()))) => self.raise(s, signal::HANGUP | signal::INPUT),
            (Some(_), Some(Err(_))) => self.raise(s, signal::ERROR),
            _ => {}
        }
    }

    fn raise(&mut self, s: StreamIx, events: u16) {
        self.classic_state(s).notify(Notice::Events(events));
    }
}

fn arrival_events(priority: Priority) -> u16 {
    match priority {
        Priority::High => signal::HIPRI,
        Priority::Band(0) => signal::INPUT | signal::RDNORM,
        Priority::Band(_) => signal::INPUT | signal::RDBAND,
    }
}
