//! The driver below an end of a pipe that has a stream head, as it must for modules or a link.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use libc::{EPIPE, POLLIN};
use putnext::{Flush, Kind, Message, Module, Priority, Queue, QueueId, Side, TimerId};
use putnext_core::host::errno_error;
use putnext_core::host::foreign::{Remote, swaps_flushes};

use super::{PipePort, notice, set_limits, watches};
use crate::lock;
use crate::pipe::{End, Outgoing, Stall, band_of, quietly};
use crate::system::real;
use crate::system::sleep::pause;

/// How many messages are read before other queues have their turn.
const BATCH: usize = 64;

/// Each such driver in this process. It is taken only under the library's lock.
static DRIVERS: Mutex<Vec<(Arc<PipePort>, Remote)>> = Mutex::new(Vec::new());

pub(crate) struct Pipe {
    home: Arc<PipePort>,
    /// While output waits, a FIFO keeps its writer, so that no reader takes it to have ended.
    writer: Option<Arc<PipePort>>,
    is_hung_up: bool,
    /// A high-priority message that there was no room for. A head would hold only one (H26).
    urgent: Option<Message>,
    /// For each side, the timer of the next look at something that wakes nobody, and the looks so far.
    timers: [(Option<TimerId>, u32); 2],
}

/// The drivers of the same pipe as `end`, or only those that read what it writes.
pub(crate) fn drivers_of(end: &End, only_far: bool) -> Vec<Remote> {
    let all = lock(&DRIVERS);
    let chosen = all.iter().filter(|(it, _)| {
        it.port.is_ours() && it.end.identity == end.identity && (!only_far || end.feeds(&it.end))
    });
    chosen.map(|(.., remote)| remote.clone()).collect()
}

pub(crate) fn has_driver(end: &End) -> bool {
    lock(&DRIVERS)
        .iter()
        .any(|it| it.0.end.identity == end.identity)
}

/// Has a driver look at its pipe again.
pub(crate) fn enable_both(q: &mut Queue) {
    q.enable();
    q.other().enable();
}

/// Empties the read side above a driver, which is `q`.
pub(crate) fn flush_upward(q: &mut Queue, band: Option<u8>) {
    let flush = band.map_or(Flush::READ, |band| Flush::READ.in_band(band));
    let flush = as_the_head_means(q, flush);
    q.on(Side::Read).put_next(flush.into());
}

impl Pipe {
    pub(crate) fn new(home: Arc<PipePort>) -> Self {
        Self {
            home,
            writer: None,
            is_hung_up: false,
            urgent: None,
            timers: Default::default(),
        }
    }

    /// Arranges for `q` to be served again when the stall may be over.
    fn await_change(&mut self, q: &mut Queue, at: &PipePort, stall: Stall) {
        let polled = match stall {
            Stall::Input => at.wire().watches(POLLIN),
            Stall::Room => at.wire().watches_room(),
            Stall::Failed(errno) => return q.fail(errno_error(errno)),
            Stall::Likely | Stall::Priority | Stall::Later => {
                let (timer, looks) = &mut self.timers[q.side() as usize];
                timer.get_or_insert_with(|| q.set_timer(pause(*looks)));
                return *looks = looks.saturating_add(1);
            }
        };
        for watch in polled.iter().filter(|it| it.fd >= 0) {
            watches::watch(&at.port, *watch, &q.waker());
        }
    }

    /// Tells the drivers of this pipe that a message has moved, so that nobody waits for the thread.
    fn note_progress(&mut self, q: &mut Queue) {
        self.timers[q.side() as usize].1 = 0;
        for driver in drivers_of(&self.home.end, false) {
            let other = driver.id().on(if q.side() == Side::Read {
                Side::Write
            } else {
                Side::Read
            });
            q.at_any(other).into_iter().for_each(|mut it| it.enable());
        }
    }

    fn hang_up(&mut self, q: &mut Queue, reader: &PipePort) {
        // A hangup would overtake input that modules have queued, and the reader would lose that.
        let is_clear = above(q, |it| it.next_id().is_some() && !it.is_empty()).is_none();
        if is_clear {
            q.put_next(notice(Kind::HANGUP, &[]));
        }
        match self.home.end.is_fifo() {
            false => q.end_next(putnext::End::clean()),
            true if !is_clear => return self.await_change(q, reader, Stall::Later),
            true => {}
        }
        self.is_hung_up = true;
    }

    /// A FIFO that is open only for writing is hung up while it has no reader.
    fn watch_readers(&mut self, q: &mut Queue) {
        let Some(writer) = self
            .home
            .for_side(Side::Write)
            .filter(|it| it.end.is_fifo())
        else {
            return;
        };
        let is_hung_up = writer.wire().lacks_reader() == Ok(true);
        if std::mem::replace(&mut self.is_hung_up, is_hung_up) != is_hung_up {
            q.put_next(notice(
                if is_hung_up {
                    Kind::HANGUP
                } else {
                    Kind::UNHANGUP
                },
                &[],
            ));
        }
        if !is_hung_up {
            watches::watch(&writer.port, writer.wire().watches(0)[0], &q.waker());
        }
    }

    /// Gives back what is left of a message that must wait.
    fn transmit(&mut self, q: &mut Queue, mut msg: Message) -> Option<Message> {
        let kept = self.writer.clone().filter(|it| it.port.is_ours());
        let writer = kept.or_else(|| self.home.writer())?;
        loop {
            let (mut control, mut data) = msg.clone().into_parts();
            let outgoing = Outgoing {
                control: control.as_mut().map(Message::make_contiguous),
                data: data.as_mut().map(Message::make_contiguous),
                priority: priority_of(&msg),
                flags: msg.flags().bits(),
            };
            match quietly(|| writer.wire().send(&outgoing)) {
                Ok(sent) => {
                    self.note_progress(q);
                    let mut rest = data.filter(|data| data.len() > sent)?;
                    rest.advance(sent);
                    msg = rest.with_band(msg.band()).with_flags(msg.flags());
                }
                Err(Stall::Failed(EPIPE)) => return None,
                Err(stall) => {
                    self.await_change(q, &writer, stall);
                    self.writer = Some(writer);
                    return Some(msg).filter(|_| !matches!(stall, Stall::Failed(_)));
                }
            }
        }
    }

    fn drop_idle_writer(&mut self, q: &mut Queue) {
        let has_output = |it: &mut Queue| !it.other().is_empty();
        if self.writer.is_some()
            && self.urgent.is_none()
            && q.is_empty()
            && above(q, has_output).is_none()
        {
            self.writer = None;
        }
    }

    /// Empties this end's input, the far end's, or both (H47).
    fn flush(&mut self, q: &mut Queue, flush: Flush) {
        let flush = as_the_head_means(q, flush);
        let port = |side| flush.covers(side).then(|| self.home.for_side(side))?;
        if let Some(writer) = port(Side::Write) {
            q.flush_data(flush.band());
            _ = writer.wire().flush_output(flush.band());
            for far in drivers_of(&self.home.end, true) {
                q.at_any(far.id())
                    .into_iter()
                    .for_each(|mut far| flush_upward(&mut far, flush.band()));
            }
        }
        if let Some(reader) = port(Side::Read) {
            _ = reader.wire().flush_input(flush.band());
        }
        if flush.covers(Side::Read) {
            flush_upward(q, flush.band());
        }
    }
}

impl Module for Pipe {
    fn name(&self) -> Cow<'static, str> {
        "pipe".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        set_limits(q);
        lock(&DRIVERS).push((self.home.clone(), Remote::new(q)));
        Poll::Ready(Ok(()))
    }

    fn read_service(&mut self, q: &mut Queue) {
        // Other processes may share the end, so a head that would throw input away must take none.
        if q.is_closing() || (self.is_hung_up && !self.home.end.is_fifo()) {
            return;
        }
        let Some(reader) = self.home.for_side(Side::Read) else {
            return self.watch_readers(q);
        };
        let wire = reader.wire();
        let mut polled = wire.watches(POLLIN);
        real::look(&mut polled);
        let is_at_end = wire.note(&polled);
        for _ in 0..BATCH {
            let taken = wire.take(|it| it == Priority::High || q.can_put_next_in(band_of(it)));
            let msg = match taken {
                Ok(Some(msg)) => Some(msg),
                Err(Stall::Input) if is_at_end && self.is_hung_up => return,
                Err(Stall::Input) if is_at_end => return self.hang_up(q, &reader),
                Err(Stall::Input) => None,
                // Room brings a back-enable, but a message that need not wait for it brings nothing.
                Ok(None) => return self.await_change(q, &reader, Stall::Priority),
                Err(stall) => return self.await_change(q, &reader, stall),
            };
            if std::mem::take(&mut self.is_hung_up) {
                q.put_next(notice(Kind::UNHANGUP, &[]));
            }
            let Some(msg) = msg else {
                return self.await_change(q, &reader, Stall::Input);
            };
            self.note_progress(q);
            q.put_next(msg);
        }
        q.enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match (msg.kind(), Flush::of(&msg)) {
            (Kind::PC_PROTO, _) if self.urgent.is_none() => self.urgent = self.transmit(q, msg),
            (Kind::PC_PROTO, _) => {}
            (Kind::DATA | Kind::PROTO, _) if q.is_empty() => {
                self.transmit(q, msg)
                    .into_iter()
                    .for_each(|rest| q.enqueue(rest));
            }
            (Kind::DATA | Kind::PROTO, _) => q.enqueue(msg),
            (_, Some(flush)) => self.flush(q, flush),
            // Other messages may hold pointers, so they reach only a head in this process.
            _ => match drivers_of(&self.home.end, true)
                .pop()
                .and_then(|far| q.at_any(far.id()))
            {
                Some(mut far) => far.put_next(msg),
                None => q.put_next(msg),
            },
        }
        self.drop_idle_writer(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.urgent = self.urgent.take().and_then(|msg| self.transmit(q, msg));
        while let Some(msg) = q.get() {
            if let Some(rest) = self.transmit(q, msg) {
                return q.put_back(rest);
            }
        }
        self.drop_idle_writer(q);
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        self.timers[q.side() as usize].0 = None;
        q.enable();
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        lock(&DRIVERS).retain(|(home, _)| !Arc::ptr_eq(home, &self.home));
    }
}

pub(crate) fn priority_of(msg: &Message) -> Priority {
    match msg.is_high_priority() {
        true => Priority::High,
        false => Priority::Band(msg.band()),
    }
}

/// A module such as `pipemod` swaps the sides of a flush for a far end that does not, so this swaps them back.
fn as_the_head_means(q: &mut Queue, flush: Flush) -> Flush {
    above(q, |it| swaps_flushes(it)).map_or(flush, |_| flush.swapped())
}

/// The nearest read queue above the driver that passes a test.
fn above(q: &mut Queue, is_it: impl Fn(&mut Queue) -> bool) -> Option<QueueId> {
    let mut at = q.on(Side::Read).next_id()?;
    loop {
        let mut queue = q.at_any(at)?;
        if is_it(&mut queue) {
            return Some(at);
        }
        at = queue.next_id()?;
    }
}
