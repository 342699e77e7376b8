//! The multiplexor that joins one channel to each stream below in turn.

use std::borrow::Cow;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};

use super::{Event, Order};
use crate::driver::{GetModemLines, LineSettings, SetLine, SetWindowSize, answer};
use crate::mux::{LOOK_AGAIN, unwritten_below};
use crate::{
    End, Error, ErrorKind, Kind, Message, MessageList, Multiplexor, Queue, QueueId, Result,
    SentIoctl, Side, TimerId,
};

/// After a write has failed, input that is still on its way gets this long (G9).
const LAST_INPUT: Duration = Duration::from_secs(1);

pub(super) struct Switch {
    drops: bool,
    events: UnboundedSender<Event>,
    orders: UnboundedReceiver<Order>,
    /// The channel's read queue.
    upper: Option<QueueId>,
    /// `None` during a gap.
    lower: Option<Lower>,
    has_been_open: bool,
    /// The stream below, if there is one, is the last.
    is_last: bool,
    /// Output that waits out a gap off the queue, since only then is an end behind it heard of.
    aside: Aside,
    /// The end of output, until it has been written.
    end: Option<End>,
    /// The end of output, once that has been passed to the stream below.
    passed_end: Option<End>,
    line: LineSettings,
    window: Option<SetWindowSize>,
    outcome: Option<Result<()>>,
}

#[derive(Default)]
struct Aside {
    messages: MessageList,
    /// Of data alone, in which an empty message counts as one.
    bytes: usize,
    memory: usize,
}

struct Lower {
    /// Its read queue.
    queue: QueueId,
    was_written: bool,
    has_failed: bool,
}

impl Switch {
    pub(super) fn new(
        drops: bool,
        events: UnboundedSender<Event>,
        orders: UnboundedReceiver<Order>,
    ) -> Self {
        Self {
            drops,
            events,
            orders,
            upper: None,
            lower: None,
            has_been_open: false,
            is_last: false,
            aside: Aside::default(),
            end: None,
            passed_end: None,
            line: LineSettings::default(),
            window: None,
            outcome: None,
        }
    }

    /// Does all that can be done, from any of the queues.
    fn work(&mut self, q: &mut Queue) {
        let Some(mut up) = self.upper.and_then(|id| q.at(id)) else {
            return;
        };
        self.obey(&mut up);
        match self.lower.as_ref().map(|lower| lower.queue) {
            Some(lower) => {
                pass_input(&mut up, lower);
                self.pass_output(&mut up.on(Side::Write), lower.on(Side::Write));
            }
            None => self.bridge_gap(&mut up.on(Side::Write)),
        }
    }

    fn obey(&mut self, up: &mut Queue) {
        let waker = up.waker();
        let cx = &mut Context::from_waker(&waker);
        while let Poll::Ready(Some(order)) = self.orders.poll_recv(cx) {
            // A stream that is closing counts no more faults in its input.
            let side = if up.is_closing() {
                Side::Write
            } else {
                Side::Read
            };
            match order {
                Order::Faults(count, why) => {
                    (0..count).for_each(|_| up.on(side).report_fault(why.clone()));
                }
                Order::Warning(warning) => up.warn(warning),
                Order::EndInput(end) => up.end_next(end),
                Order::Done(outcome) => self.outcome = Some(outcome),
            }
        }
    }

    /// `q` is the channel's write queue, and `to` that of the stream below.
    fn pass_output(&mut self, q: &mut Queue, to: QueueId) {
        self.aside.give_back(q);
        let is_ready = |q: &mut Queue, band| {
            (q.at(to)).is_some_and(|mut to| to.write_error().is_none() && to.can_put_next_in(band))
        };
        while let Some(band) = q.front().map(Message::band)
            && is_ready(q, band)
            && let Some(msg) = q.get()
        {
            self.remember(&msg);
            if let Some(lower) = &mut self.lower {
                lower.was_written |= msg.kind().carries_data();
            }
            put(q, to, msg);
        }
        let is_all_passed = q.is_empty();
        let Some((lower, mut below)) = self.lower.as_mut().zip(q.at(to)) else {
            return;
        };
        if let Some(error) = below.write_error().cloned() {
            if std::mem::replace(&mut lower.has_failed, true) {
            } else if self.is_last {
                q.fail_write(error);
                self.end.take().into_iter().for_each(|end| q.end_next(end));
            } else {
                below.set_timer(LAST_INPUT);
            }
        } else if let Some(end) = self.end.as_ref().filter(|_| is_all_passed) {
            if self.passed_end.replace(end.clone()).is_none() {
                self.is_last = true;
                below.end_next(end.clone());
            }
            let unwritten = unwritten_below(q, to);
            q.set_held(unwritten, 0);
            match self.end.take_if(|_| unwritten == 0) {
                Some(end) => q.end_next(end),
                None => _ = q.set_timer(LOOK_AGAIN),
            }
        }
    }

    fn bridge_gap(&mut self, q: &mut Queue) {
        while let Some(msg) = self.drops.then(|| q.get()).flatten() {
            self.remember(&msg);
            if LineSettings::asked_by(&msg).is_some() {
                LineSettings::answer(q, msg, Ok(self.line));
            } else if msg.kind().carries_data() {
                q.report_fault(Error::damaged("it was sent during a gap"));
            } else if let Some(other) = answer::<GetModemLines>(q, msg, || Ok(Default::default())) {
                q.put_next(other);
            }
        }
        self.aside.take_from(q);
        // Ioctls alone are not worth waiting for, and are no loss.
        if self.aside.bytes > 0 {
            let is_cut = self.end.as_ref().is_some_and(|end| end.error().is_some());
            if !self.is_last && !is_cut {
                return;
            }
            self.aside = Aside::default();
            q.fail_write(gap("it is not open, and will not be again"));
        }
        // With nothing left to send, only a stream that has yet to be heard is worth waiting for.
        let is_over = |end: &mut End| {
            self.has_been_open || self.is_last || q.is_closing() || end.error().is_some()
        };
        if let Some(end) = self.end.take_if(is_over) {
            self.stop(end.clone());
            q.end_next(end);
            q.other().end_next(End::clean());
        }
    }

    fn remember(&mut self, msg: &Message) {
        if msg.kind() == Kind::IOCTL {
            self.line
                .merge(LineSettings::asked_by(msg).unwrap_or_default());
            self.window = msg.value().copied().or(self.window);
        }
    }

    fn begin_gap(&mut self, q: &mut Queue, end: End) {
        if let Some(lower) = self.lower.take() {
            _ = self.events.send(Event::Gap(end, lower.was_written));
            self.work(q);
        }
    }

    fn stop(&mut self, end: End) {
        self.is_last = true;
        _ = self.events.send(Event::Stop(end));
    }
}

impl Aside {
    /// Past the high-water mark, output stays on the queue and holds its writer back.
    fn take_from(&mut self, q: &mut Queue) {
        while self.memory < q.water_marks(0).0.max(1)
            && let Some(msg) = q.get()
        {
            if msg.kind().carries_data() {
                self.bytes += msg.len().max(1);
            }
            self.memory += msg.usage().memory;
            self.messages.push_back(msg);
            q.set_held(self.bytes, self.memory);
        }
    }

    fn give_back(&mut self, q: &mut Queue) {
        while let Some(msg) = self.messages.pop_back() {
            q.set_held(0, 0);
            q.put_back(msg);
        }
        *self = Self::default();
    }
}

impl Multiplexor for Switch {
    type Address = ();

    fn name(&self) -> Cow<'static, str> {
        "retry".into()
    }

    fn open(&mut self, q: &mut Queue, _: &()) -> Poll<Result<()>> {
        self.upper = Some(q.id());
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let was_written = self.lower.take().is_some_and(|lower| lower.was_written);
        // This runs at each call of `close`, but the keeper heeds only the first stop.
        let cut = || {
            End::failed(gap(
                "the stream was closed before its output had been written",
            ))
        };
        self.stop(self.passed_end.clone().unwrap_or_else(cut));
        self.obey(q);
        match (self.outcome.take(), q.interruption()) {
            (Some(outcome), _) => Poll::Ready(outcome),
            (None, Some(why)) if was_written || self.passed_end.is_some() => {
                Poll::Ready(Err(why.clone()))
            }
            (None, Some(_)) => Poll::Ready(Ok(())),
            (None, None) => Poll::Pending,
        }
    }

    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if self.is_last {
            return Poll::Ready(Err(gap("it is no longer wanted")));
        }
        // Each by itself, so that one which is refused does not take the others with it.
        for setting in self.line.each() {
            SentIoctl::send(q, SetLine(setting));
        }
        self.window.map(|size| SentIoctl::send(q, size));
        if q.is_framed()
            && let Some(mut up) = self.upper.and_then(|id| q.at(id))
        {
            up.set_framed();
        }
        self.has_been_open = true;
        self.lower = Some(Lower {
            queue: q.id(),
            was_written: false,
            has_failed: false,
        });
        q.enable();
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        q.flush_for(&msg);
        match &self.lower {
            _ if !msg.is_high_priority() || msg.kind().carries_data() => {
                q.enqueue(msg);
                q.enable();
            }
            Some(lower) if self.passed_end.is_none() => put(q, lower.queue.on(Side::Write), msg),
            _ => q.put_next(msg),
        }
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        q.flush_for(&msg);
        match self.upper {
            // Its own head makes an end of these, which then begins a gap.
            _ if matches!(msg.kind(), Kind::HANGUP | Kind::ERROR) => q.put_next(msg),
            Some(upper) if msg.is_high_priority() => put(q, upper, msg),
            // Faults are counted by the keeper.
            _ if msg.kind() == Kind::EVENT && msg.value::<Error>().is_some() => {}
            _ => {
                q.enqueue(msg);
                q.enable();
            }
        }
    }

    fn upper_service(&mut self, q: &mut Queue) {
        self.work(q);
    }

    fn lower_service(&mut self, q: &mut Queue) {
        self.work(q);
    }

    fn upper_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        self.work(q);
    }

    /// The stop goes to the driver below, so that what has been read still arrives.
    fn upper_stop(&mut self, q: &mut Queue, end: End) {
        self.is_last = true;
        let Some(mut at) = self.lower.as_ref().map(|lower| lower.queue) else {
            q.end_next(end);
            return self.work(q);
        };
        let is_input = |id: &QueueId| id.on(Side::Read) == *id;
        while let Some(below) = q.at(at).and_then(|stage| stage.back_id()).filter(is_input) {
            at = below;
        }
        match q.at(at) {
            Some(mut driver) => driver.end_next(end),
            None => q.end_next(end),
        }
    }

    fn lower_end(&mut self, q: &mut Queue, end: End) {
        match self.is_last {
            true => _ = self.events.send(Event::LastInput(end)),
            false => self.begin_gap(q, end),
        }
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        let is_below = self
            .lower
            .as_ref()
            .is_some_and(|lower| lower.queue == q.id().on(Side::Read));
        match q
            .write_error()
            .cloned()
            .filter(|_| is_below && !self.is_last)
        {
            Some(_) if !q.other().is_empty() => _ = q.set_timer(LAST_INPUT),
            Some(error) => self.begin_gap(q, End::failed(error)),
            // Not at once, so that timers which are due together lead to only one more.
            None => q.enable(),
        }
    }
}

/// `up` is the channel's read queue, and `from` that of the stream below.
fn pass_input(up: &mut Queue, from: QueueId) {
    while let Some((kind, band)) = up.at(from).and_then(|from| from.front().map(|msg| (msg.kind(), msg.band())))
        // An ioctl would not wait at the head for a splice to be made.
        && if kind == Kind::IOCTL { up.is_wanted() } else { up.can_put_next_in(band) }
        && let Some(msg) = up.at(from).and_then(|mut from| from.get())
    {
        up.put_next(msg);
    }
}

/// Passes `msg` on from the queue `at`.
fn put(q: &mut Queue, at: QueueId, msg: Message) {
    if let Some(mut at) = q.at(at) {
        at.put_next(msg);
    }
}

fn gap(text: &'static str) -> Error {
    Error::new(ErrorKind::Closed, text)
}
