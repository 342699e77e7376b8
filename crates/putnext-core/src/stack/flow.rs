//! The two questions that a producer asks: is there room ahead (Q29-Q32, G5), and is a message
//! wanted (G3)?
//!
//! Each is answered by one walk along the stream, which changes nothing. A "yes" is remembered
//! until the stack's version changes, so a steady flow walks once. A "no" is never remembered,
//! since it leaves word at the obstacle to schedule the asker later.

use super::{Gate, Lifecycle, LinkFlags, MAX_DEPTH, Role, Stack};
use crate::vocabulary::{Demand, Event, QueueIx, Side};

/// Why the answer is "no".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// The band is full on this queue.
    Full(QueueIx),
    /// Somewhere after this queue, too much memory is pinned.
    Overrun(QueueIx),
    /// Something else, whose removal schedules those behind it without being asked.
    Shut,
}

/// When a message is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wanted {
    Now,
    /// Only during a read, so that nothing is decoded which a pop would have to take back.
    ByReader,
}

/// # Room
impl Stack {
    /// bcanputnext.
    #[inline(always)]
    pub(crate) fn can_put_next(&mut self, q: QueueIx, band: u8) -> bool {
        self.remembers_room(q, band) || self.look_for_room(q, band)
    }

    /// Whether `q` has been told that there is room after it, and nothing has changed since.
    #[inline(always)]
    pub(crate) fn remembers_room(&self, q: QueueIx, band: u8) -> bool {
        let link = self.links.get(q.place());
        let remembers = band == 0 && link.is_some_and(|link| link.room_at == self.version);
        debug_assert!(
            !remembers || self.room_after(q, 0, 0).is_ok(),
            "a stale answer"
        );
        remembers
    }

    #[inline(never)]
    fn look_for_room(&mut self, q: QueueIx, band: u8) -> bool {
        match self.room_after(q, band, 0) {
            Ok(()) if band == 0 => self[q].room_at = self.version,
            Ok(()) => {}
            Err(obstacle) => return self.wait_at(obstacle, band),
        }
        true
    }

    /// bcanput.
    pub(crate) fn can_put(&mut self, q: QueueIx, band: u8) -> bool {
        let room = self.room_from(q, band, 0);
        room.map_or_else(|obstacle| self.wait_at(obstacle, band), |()| true)
    }

    /// The walk for room. `splices` is how many it has crossed.
    pub(super) fn room_after(&self, q: QueueIx, band: u8, splices: u8) -> Result<(), Obstacle> {
        let link = &self[q];
        if link.flags.contains(LinkFlags::SOURCE) {
            let stream = &self[link.stream];
            if link.has_passed_end() || (q == stream.head().write() && !stream.takes_output()) {
                return Err(Obstacle::Shut);
            }
        }
        // What follows a spliced head is another stream.
        let Some(next) = link.next().or(self.spliced_to(q).and(Some(q))) else {
            return Ok(());
        };
        self.room_from(next, band, splices)?;
        match self.overruns > 0 && self.is_overrun_after(q, band) {
            true => Err(Obstacle::Overrun(q)),
            false => Ok(()),
        }
    }

    fn room_from(&self, q: QueueIx, band: u8, splices: u8) -> Result<(), Obstacle> {
        let tested = self[q].flow;
        let link = &self[tested];
        if link.gate.contains(Gate::DEAD) {
            // Output drains into the count of what was lost. Input stays where it is.
            return (tested.side() == Side::Write)
                .then_some(())
                .ok_or(Obstacle::Shut);
        }
        if let Some(to) = self.spliced_to(tested) {
            return match link.is_empty() && self.may_cross(link.stream, to) {
                false => Err(Obstacle::Shut),
                // Splices can form a ring. Deep in one, the next message is queued here instead.
                true if splices == MAX_DEPTH => Ok(()),
                true => self.room_after(self[to].head().write(), band, splices + 1),
            };
        }
        match link.store().band(band) {
            Some(band) if !band.has_room() => Err(Obstacle::Full(tested)),
            _ => Ok(()),
        }
    }

    /// Leaves word at an obstacle, and gives the answer, which is "no".
    fn wait_at(&mut self, obstacle: Obstacle, band: u8) -> bool {
        match obstacle {
            Obstacle::Full(q) if !self.store_mut(q).band_mut(band).writer_waits() => {
                self.set_writer_waits(q, band);
                let stalled =
                    |stack: &Self| Event::Stalled(q.side(), stack[q.pair()].name.to_string());
                self.tell(self[q].stream, stalled);
            }
            Obstacle::Overrun(q) => self[q].flags.insert(LinkFlags::STOPPED),
            Obstacle::Full(_) | Obstacle::Shut => {}
        }
        false
    }

    pub(crate) fn set_writer_waits(&mut self, q: QueueIx, band: u8) {
        self.store_mut(q).band_mut(band).set_writer_waits();
        self.touch(q);
    }

    /// Back-enables if a writer waits and the band is low (Q31).
    #[inline]
    pub(crate) fn release_writer(&mut self, q: QueueIx, band: u8) {
        if (self[q].store.as_mut()).is_some_and(|store| store.band_mut(band).release_writer()) {
            self.touch(q);
            self.back_enable(q, band);
        }
    }

    /// Schedules the nearest queue behind `q` that has a service procedure (Q32).
    pub(crate) fn back_enable(&mut self, q: QueueIx, band: u8) {
        let mut behind = std::iter::successors(self[q].prev(), |&at| self[at].prev());
        if let Some(writer) = behind.find(|&at| self[at].has_service()) {
            self[writer].note_back_enabled(band);
            self.schedule_service(writer);
        }
    }

    /// The highest band in use on the queue that flow control tests for what follows `q`.
    pub(crate) fn top_band_after(&self, q: QueueIx) -> u8 {
        let tested = self[q].next().map(|next| &self[self[next].flow]);
        tested.map_or(0, |link| link.store().top_band())
    }
}

/// # Demand
impl Stack {
    /// Whether a message from `q` is wanted. After a "no", `q` is scheduled when that may have
    /// changed. Each "yes" counts as work, so a module that loops on this cannot hold the thread.
    #[inline(always)]
    pub(crate) fn is_wanted(&mut self, q: QueueIx) -> bool {
        self.budget -= 1;
        (self.budget > 0 && self.is_known_to_be_wanted(q)) || self.ask(q)
    }

    #[inline(never)]
    fn ask(&mut self, q: QueueIx) -> bool {
        if q.side() == Side::Write {
            return self.can_put_next(q, 0);
        }
        if !self.look_for_demand(q) {
            self.await_demand(q);
        } else if self.budget > 0 || !self[q].has_service() {
            return true;
        } else {
            self.schedule_service(q);
        }
        false
    }

    #[inline(always)]
    pub(super) fn is_known_to_be_wanted(&self, q: QueueIx) -> bool {
        let link = &self[q];
        debug_assert!(self.remembers_demand_rightly(q), "a stale answer");
        link.wanted_at == self.version
            && (self.reader == Some(link.stream) || !link.flags.contains(LinkFlags::FOR_READER))
    }

    /// A message that only a read would want wakes the readers, whose own poll then does the
    /// decoding. A cancelled read thus leaves nothing decoded (G3).
    #[inline(always)]
    pub(super) fn look_for_demand(&mut self, q: QueueIx) -> bool {
        if self[q].wanted_at != self.version && !self.remember_demand(q) {
            return false;
        }
        let is_wanted = self.is_known_to_be_wanted(q);
        if !is_wanted {
            self.wake_readers(self[q].stream);
        }
        is_wanted
    }

    #[inline(never)]
    fn remember_demand(&mut self, q: QueueIx) -> bool {
        match self.demand_after(q) {
            Ok(wanted) => self[q]
                .flags
                .set(LinkFlags::FOR_READER, wanted == Wanted::ByReader),
            Err(obstacle) => return self.wait_at(obstacle, 0),
        }
        self[q].wanted_at = self.version;
        true
    }

    /// The walk for demand, up to the first stage that answers for itself.
    pub(super) fn demand_after(&self, asker: QueueIx) -> Result<Wanted, Obstacle> {
        let mut at = asker;
        let wanted = loop {
            if self[at.pair()].lifecycle == Lifecycle::Popping && !self[at].is_waiting() {
                return Err(Obstacle::Shut);
            }
            let Some(next) = self[at].next() else {
                return Ok(Wanted::Now);
            };
            let (pair, link) = (&self[next.pair()], &self[next]);
            if link
                .gate
                .intersects(Gate::DEFERRED | Gate::HELD | Gate::DEAD)
            {
                return Err(Obstacle::Shut);
            }
            if link.is_waiting() {
                let is_free = link.is_empty() && !pair.has_progressed;
                return is_free.then_some(Wanted::Now).ok_or(Obstacle::Shut);
            }
            match link.demand {
                _ if pair.role == Role::Head && self[link.stream].reads_ahead() => {
                    break Wanted::Now;
                }
                _ if pair.role == Role::Head && link.is_empty() => break Wanted::ByReader,
                _ if pair.role == Role::Head => return Err(Obstacle::Shut),
                Demand::Never => return Err(Obstacle::Shut),
                Demand::WhenWanted if !link.is_empty() => return Err(Obstacle::Shut),
                Demand::WhenRoom => break Wanted::Now,
                Demand::Auto if link.has_service() => break Wanted::Now,
                Demand::WhenWanted | Demand::Auto => at = next,
            }
        };
        self.room_after(asker, 0, 0)?;
        if at != asker {
            self.room_after(at, 0, 0)?;
        }
        Ok(wanted)
    }

    /// Has `q` scheduled once a message from it is wanted.
    #[inline]
    pub(crate) fn await_demand(&mut self, q: QueueIx) {
        self[q].flags.insert(LinkFlags::ASKED);
    }

    #[inline]
    pub(crate) fn set_demand(&mut self, q: QueueIx, demand: Demand) {
        if std::mem::replace(&mut self[q].demand, demand) != demand {
            self.forget_answers();
            self.renew_demand(q);
        }
    }

    /// Schedules those below the read queue `q` that asked in vain and would now be told yes.
    pub(crate) fn renew_demand(&mut self, mut q: QueueIx) {
        while let Some(below) = self[q].producer() {
            if self[below].flags.contains(LinkFlags::ASKED) && self.look_for_demand(below) {
                self[below].flags.remove(LinkFlags::ASKED);
                self.schedule_service(below);
            }
            q = below;
        }
    }

    /// Whether data that has passed the read queue `q` has yet to reach the application (G4).
    pub(crate) fn output_is_unread(&self, q: QueueIx) -> bool {
        std::iter::successors(self[q].next(), |&at| self[at].next()).any(|at| {
            let store = self[at].store();
            let mut waiting = store.list().iter().chain(store.deferred().iter());
            store.held().bytes > 0 || waiting.any(|msg| msg.kind().carries_data())
        })
    }
}
