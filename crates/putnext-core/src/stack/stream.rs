//! What the stack records for each stream, and the tasks that wait on one.

use std::task::Waker;

use super::waiters::Waiters;
use super::{Stack, Work};
use crate::Queue;
use crate::vocabulary::ioctl::{self, StandingAnswer};
use crate::vocabulary::sync::{AfterUnlock, Postponement};
use crate::vocabulary::{
    Error, ErrorKind, Event, Faults, Message, Observer, Options, PairIx, QueueIx, Result, Settings,
    Side, StreamIx,
};

pub(crate) struct StreamRecord {
    pub(super) head: PairIx,
    options: Options,
    phase: Phase,
    pub(super) owner: Owner,
    /// The stream whose input is spliced to this one's output.
    pub(super) spliced_from: Option<StreamIx>,
    /// The stack is being changed, so nothing may be sent.
    is_paused: bool,
    /// Which handle's calls alone may go on, or 0 for all.
    pub(super) exclusive: u32,
    /// The least and the most data that one message may carry (H15).
    sizes: (usize, usize),
    pub(super) write_error: Option<Error>,
    /// The driver has passed on the end of output.
    pub(super) output_done: bool,
    /// The memory that each side holds, and the most that either may (G6).
    pub(super) memory: [usize; 2],
    pub(super) ceiling: usize,
    /// Which sides hold so much, over all their bands, that their source is stopped (G5).
    pub(super) is_crowded: [bool; 2],
    pub(super) budgeted: Option<Box<super::budget::Budgeted>>,
    pub(super) messages_sent: u64,
    pub(super) sent: u64,
    pub(super) received: u64,
    /// By [`Wait`].
    waiters: [Waiters; 3],
    /// A task waits for output to drain.
    awaits_drain: bool,
    /// A push, pop, close or ioctl is pending.
    has_changes: bool,
    extra: Option<Box<StreamExtra>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    Opening,
    Open,
    Closing,
    Closed,
}

/// Who takes a stream's input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    Application,
    /// This other stream's output.
    Splice(StreamIx),
    /// A multiplexor, until it is unlinked or this channel closes.
    Mux(Option<StreamIx>),
}

/// What a task waits for.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Input,
    /// Room, or any other change to the stream's output.
    Output,
    /// The end of the splice into this stream. It is not woken each time that there is room.
    Splice,
}

/// What few streams need.
#[derive(Default)]
struct StreamExtra {
    /// Bytes of output that will never be written, if any message was lost.
    lost: Option<u64>,
    /// Those who wait for output to drain are woken once the backlog is down to this.
    drain_mark: usize,
    faults: Faults,
    farewell: usize,
    /// The id of the ioctl that is out, and its reply.
    ioctl: Option<(u32, Option<Message>)>,
    /// Is shown the other replies, at the driver's read queue.
    reply_taker: Option<fn(&mut Queue, &Message)>,
    answers: Vec<StandingAnswer>,
    observer: Option<Observer>,
}

impl StreamRecord {
    pub(super) fn new(options: Options) -> Self {
        Self {
            head: PairIx::new(0),
            phase: Phase::Opening,
            owner: Owner::Application,
            spliced_from: None,
            is_paused: false,
            exclusive: 0,
            sizes: (0, 0),
            write_error: None,
            output_done: false,
            memory: [0; 2],
            ceiling: options.settings().ceiling(),
            is_crowded: [false; 2],
            budgeted: None,
            messages_sent: 0,
            sent: 0,
            received: 0,
            waiters: Default::default(),
            awaits_drain: false,
            has_changes: false,
            extra: None,
            options,
        }
    }

    #[inline(always)]
    pub(crate) fn head(&self) -> PairIx {
        self.head
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    #[inline]
    pub(crate) fn settings(&self) -> &Settings {
        self.options.settings()
    }

    pub(crate) fn phase(&self) -> Phase {
        self.phase
    }

    #[inline(always)]
    pub(crate) fn owner(&self) -> Owner {
        self.owner
    }

    pub(crate) fn spliced_from(&self) -> Option<StreamIx> {
        self.spliced_from
    }

    #[inline]
    pub(crate) fn is_closing(&self) -> bool {
        self.phase >= Phase::Closing
    }

    #[inline]
    pub(crate) fn is_linked(&self) -> bool {
        matches!(self.owner, Owner::Mux(_))
    }

    pub(crate) fn is_paused(&self) -> bool {
        self.is_paused
    }

    #[inline]
    pub(crate) fn exclusive(&self) -> u32 {
        self.exclusive
    }

    #[inline(always)]
    pub(crate) fn sizes(&self) -> (usize, usize) {
        self.sizes
    }

    /// Whether the head may send now, room apart.
    pub(crate) fn takes_output(&self) -> bool {
        !self.is_paused && !self.is_linked() && !self.is_closing() && self.write_error.is_none()
    }

    /// Whether the head wants input with nobody reading.
    pub(super) fn reads_ahead(&self) -> bool {
        matches!(self.owner, Owner::Splice(_)) || self.is_closing() || self.settings().read_ahead
    }

    /// Whether no task or change waits for anything but input.
    pub(super) fn is_only_read(&self) -> bool {
        let [_, output, splice] = &self.waiters;
        output.is_empty() && splice.is_empty() && !self.has_changes
    }

    /// Refuses a call on a stream that is no longer the application's to use.
    #[inline]
    pub(crate) fn check_usable(&self) -> Result<()> {
        #[cold]
        fn refusal(is_linked: bool) -> Error {
            match is_linked {
                true => Error::new(
                    ErrorKind::Linked,
                    "the stream is linked below a multiplexor",
                ),
                false => Error::new(ErrorKind::Closed, "the stream is closed"),
            }
        }
        match self.is_linked() || self.is_closing() {
            true => Err(refusal(self.is_linked())),
            false => Ok(()),
        }
    }

    pub(crate) fn write_error(&self) -> Option<&Error> {
        self.write_error.as_ref()
    }

    /// The write error, unless it is only a hangup that came after everything was delivered.
    pub(crate) fn output_failure(&self) -> Option<Error> {
        let error = self.write_error.clone();
        error.filter(|error| self.lost().is_some() || error.kind() != ErrorKind::Closed)
    }

    pub(crate) fn is_output_done(&self) -> bool {
        self.output_done
    }

    pub(crate) fn lost(&self) -> Option<u64> {
        self.extra.as_ref()?.lost
    }

    pub(crate) fn lose(&mut self, bytes: usize) {
        *self.extra().lost.get_or_insert(0) += bytes as u64;
    }

    /// Half the ceiling, which is the most that one call may ask the stream to hold.
    pub(crate) fn allowance(&self) -> usize {
        self.ceiling / 2
    }

    pub(crate) fn memory(&self, side: Side) -> usize {
        self.memory[side as usize]
    }

    pub(crate) fn sent(&self) -> u64 {
        self.sent
    }

    pub(crate) fn received(&self) -> u64 {
        self.received
    }

    #[inline(always)]
    pub(crate) fn count_sent(&mut self, messages: usize, bytes: usize) {
        self.messages_sent += messages as u64;
        self.sent += bytes as u64;
        self.note_message(Side::Write);
    }

    #[inline(always)]
    pub(crate) fn count_received(&mut self, bytes: usize) {
        self.received += bytes as u64;
        if bytes > 0 {
            self.note_message(Side::Read);
        }
    }

    /// For input that is put back, and will be received again.
    pub(crate) fn uncount_received(&mut self, bytes: usize) {
        self.received = self.received.saturating_sub(bytes as u64);
    }

    pub(crate) fn faults(&self) -> Option<&Faults> {
        self.extra.as_ref().map(|extra| &extra.faults)
    }

    pub(crate) fn faults_mut(&mut self) -> &mut Faults {
        &mut self.extra().faults
    }

    pub(crate) fn farewell(&self) -> usize {
        self.extra.as_ref().map_or(0, |extra| extra.farewell)
    }

    pub(crate) fn add_farewell(&mut self, bytes: usize) {
        self.extra().farewell = self.farewell().saturating_add(bytes);
    }

    pub(crate) fn set_has_changes(&mut self, has_changes: bool) {
        self.has_changes = has_changes;
    }

    /// Says which ioctl is out, if any.
    pub(crate) fn await_reply(&mut self, id: Option<u32>) {
        self.extra().ioctl = id.map(|id| (id, None));
    }

    /// Keeps `msg` if it is the first reply to the ioctl that is out, or else hands it back.
    pub(crate) fn offer_reply(&mut self, msg: Message) -> Option<Message> {
        match self.extra.as_mut().and_then(|extra| extra.ioctl.as_mut()) {
            Some((id, reply @ None)) if *id == ioctl::id_of(&msg) => reply.replace(msg),
            _ => Some(msg),
        }
    }

    /// The place of that reply.
    pub(crate) fn reply(&mut self) -> Option<&mut Option<Message>> {
        Some(&mut self.extra.as_mut()?.ioctl.as_mut()?.1)
    }

    pub(crate) fn reply_taker(&self) -> Option<fn(&mut Queue, &Message)> {
        self.extra.as_ref()?.reply_taker
    }

    pub(crate) fn set_reply_taker(&mut self, taker: fn(&mut Queue, &Message)) {
        self.extra().reply_taker = Some(taker);
    }

    pub(crate) fn leave_answer(&mut self, answer: StandingAnswer) {
        let answers = &mut self.extra().answers;
        answers.retain(|old| !answer.replaces(old));
        answers.push(answer);
    }

    pub(crate) fn standing_answer(&self, request: &Message) -> Option<Message> {
        let mut answers = self.extra.as_ref()?.answers.iter();
        answers.find_map(|answer| answer.reply_to(request))
    }

    /// A stream keeps the first that it is given.
    pub(crate) fn observe(&mut self, observer: &Observer) {
        self.extra()
            .observer
            .get_or_insert_with(|| observer.clone());
    }

    #[inline(always)]
    pub(crate) fn waiters(&mut self, wait: Wait) -> &mut Waiters {
        &mut self.waiters[wait as usize]
    }

    fn extra(&mut self) -> &mut StreamExtra {
        self.extra.get_or_insert_default()
    }
}

/// # What flow control reads
impl Stack {
    pub(crate) fn set_phase(&mut self, s: StreamIx, phase: Phase) {
        self[s].phase = phase;
        self.forget_answers();
    }

    pub(crate) fn set_owner(&mut self, s: StreamIx, owner: Owner) {
        self[s].owner = owner;
        self.forget_answers();
    }

    pub(crate) fn set_options(&mut self, s: StreamIx, options: Options) {
        (self[s].ceiling, self[s].options) = (options.settings().ceiling(), options);
        self.review_sizes(s);
        self.forget_answers();
    }

    pub(crate) fn set_packet_sizes(&mut self, q: QueueIx, sizes: (usize, Option<usize>)) {
        if sizes != self[q].packet_sizes() {
            self[q].extra().packet_sizes = sizes;
            self.review_sizes(self[q].stream);
            self.touch(q);
        }
    }

    pub(super) fn review_sizes(&mut self, s: StreamIx) {
        let (min, max) = (self.top(s)).map_or((0, None), |top| self[top.write()].packet_sizes());
        self[s].sizes = (
            min,
            max.unwrap_or(usize::MAX)
                .min(self[s].settings().max_message),
        );
    }

    /// Stops or resumes sending, for a change to the stack.
    pub(crate) fn pause_output(&mut self, s: StreamIx, is_paused: bool) {
        self[s].is_paused = is_paused;
        self.review_output(s);
    }

    /// Lets only one handle's calls go on or, with 0, everyone's.
    pub(crate) fn set_exclusive(&mut self, s: StreamIx, exclusive: u32) {
        self[s].exclusive = exclusive;
        self.review_output(s);
    }

    /// Output that was promised room before either of those began, and the end of output, wait on
    /// the head's write queue. They go down before anything else can.
    fn review_output(&mut self, s: StreamIx) {
        let (q, must_wait) = (
            self[s].head.write(),
            self[s].is_paused || self[s].exclusive != 0,
        );
        self.hold(q, must_wait);
        self.deliver_deferred(q);
        self.tell_end(q);
    }

    /// A measure of the output that has yet to leave the driver, which is 0 only if there is none.
    pub(crate) fn backlog(&self, s: StreamIx) -> usize {
        // What waits for the end of exclusive use is no part of the holder's output.
        let pairs = self.pairs_of(s).skip(usize::from(self[s].exclusive != 0));
        let stores = pairs.map(|p| self[p.write()].store());
        stores
            .map(|store| store.held().bytes + store.message_memory())
            .sum()
    }
}

/// # Waking tasks
impl Stack {
    /// Has `waker` woken when that may have happened.
    pub(crate) fn wait_for(&mut self, s: StreamIx, wait: Wait, waker: &Waker) {
        self.streams[s.place()]
            .waiters(wait)
            .add(waker, &self.clock);
    }

    /// Has `waker` woken once the backlog is down to `mark`, or before.
    pub(crate) fn wait_for_drain(&mut self, s: StreamIx, mark: usize, waker: &Waker) {
        if mark > 0 {
            self[s].extra().drain_mark = mark.max(self[s].extra().drain_mark);
        }
        self[s].awaits_drain = true;
        self.wait_for(s, Wait::Output, waker);
    }

    #[inline(always)]
    pub(crate) fn wake_readers(&mut self, s: StreamIx) {
        self[s].waiters(Wait::Input).wake();
    }

    /// Who reads the stream, or how, has changed: readers and framers must look again.
    pub(crate) fn review_input(&mut self, s: StreamIx) {
        self.schedule(self[s].head.read(), Work::END);
        self.wake_readers(s);
    }

    /// Wakes those who wait for room, among them a splice.
    pub(crate) fn wake_writers(&mut self, s: StreamIx) {
        self[s].waiters(Wait::Output).wake();
        if let Some(from) = self[s].spliced_from {
            self.schedule_service(self[from].head.read());
        }
    }

    /// Output has ended, failed, paused or resumed: all who wait on it must look again.
    pub(crate) fn output_changed(&mut self, s: StreamIx) {
        self.wake_writers(s);
        self[s].waiters(Wait::Splice).wake();
        self.note_output(self[s].head.write());
    }

    /// The backlog may have changed at `q`.
    #[inline]
    pub(super) fn note_output(&mut self, q: QueueIx) {
        if q.side() == Side::Write && (self.stream(q).awaits_drain || self.stream(q).has_changes) {
            self.schedule_changes(self[q].stream);
        }
    }

    pub(super) fn wake_if_drained(&mut self, s: StreamIx) {
        let mark = self[s].extra.as_ref().map_or(0, |extra| extra.drain_mark);
        if self[s].awaits_drain && self.backlog(s) <= mark {
            self[s].awaits_drain = false;
            self[s]
                .extra
                .iter_mut()
                .for_each(|extra| extra.drain_mark = 0);
            self.wake_writers(s);
        }
    }

    /// Tells the stream's observer, if it has one, once the lock is released.
    #[inline]
    pub(crate) fn tell(&self, s: StreamIx, event: impl FnOnce(&Self) -> Event) {
        if let Some(observer) = self[s]
            .extra
            .as_ref()
            .and_then(|extra| extra.observer.clone())
        {
            let event = event(self);
            Postponement::add(AfterUnlock::Call(Box::new(move || observer(event))));
        }
    }
}
