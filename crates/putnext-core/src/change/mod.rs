//! Calls at the head that take time: open, push, pop, finish, close and ioctl.
//!
//! Each [`Change`] is a small state machine, which is stepped whenever something that it may wait
//! for has happened, and never from inside a module. While its future exists, only that future's
//! poll steps it, so nothing commits behind the back of a caller who is about to cancel (G2).
//! Otherwise the engine steps it.

mod close;
mod exclusive;
mod ioctl;
mod mux;
mod open;
mod pipe;
mod pop;
mod push;
mod snapshot;

use std::collections::BTreeMap;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

pub(crate) use ioctl::IoctlSteps;
pub(crate) use pop::{Finish, Pop};
pub(crate) use push::Push;

use crate::stack::{Phase, Procedure, Purpose, Stack, discard, push_tightly, wake_later};
use crate::vocabulary::{Error, ErrorKind, Message, PairIx, Result, Stage, StreamIx, TimerId};

/// Steps that one poll takes before it lets other tasks run.
const STEPS: usize = 32;

/// The changes that are pending on an engine's streams.
#[derive(Default)]
pub(crate) struct Changes {
    streams: Vec<StreamChanges>,
    muxes: BTreeMap<PairIx, mux::MuxRecord>,
    /// Why the engine has no runner any longer.
    lost_runner: Option<Error>,
}

#[derive(Default)]
struct StreamChanges {
    /// In order of arrival.
    pending: Vec<Pending>,
    /// The last id given to a change, or to exclusive use.
    serial: u32,
    /// The stack has changed since exclusive use began.
    has_changed: bool,
    /// The user has closed the stream, but a link keeps it open (H52).
    closes_when_unlinked: bool,
    /// No handle is left.
    is_released: bool,
    history: Option<Box<snapshot::History>>,
}

pub(crate) enum Change {
    Push(Push),
    Pop(Pop),
    Finish(Finish),
    /// How many stages have been reopened, once the head has.
    Reopen(Option<usize>),
    /// The backlog at the last step. A smaller one is progress.
    Close(usize),
    Ioctl(IoctlSteps),
}

pub(crate) enum Outcome {
    Done,
    Stage(Stage),
    Reply(Message),
}

struct Pending {
    id: u32,
    progress: Progress,
    is_ioctl: bool,
    limit: Limit,
    caller: Caller,
    waker: Option<Waker>,
    /// Something has happened since the last step.
    is_due: bool,
}

enum Progress {
    Waiting(Change),
    Stepping,
    Done(Result<Outcome>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Caller {
    /// Its future steps it.
    Polls,
    /// It has been interrupted. The engine steps it, and its future collects the result.
    Waits,
    Gone,
}

/// A change's time limit, and the reason why it must stop waiting.
#[derive(Default)]
struct Limit {
    deadline: Option<Instant>,
    /// Set only once the change has to wait, which most never do.
    timer: Option<TimerId>,
    interruption: Option<Error>,
}

/// One step of one change.
struct Step<'a> {
    changes: &'a mut Changes,
    stack: &'a mut Stack,
    s: StreamIx,
    limit: &'a mut Limit,
    caller: Caller,
}

impl Changes {
    /// Serves ready queues, and steps the changes that become due, up to a budget.
    #[inline(always)]
    pub(crate) fn run(&mut self, stack: &mut Stack) {
        if stack.has_work() {
            self.run_ready(stack);
        }
    }

    #[inline(never)]
    fn run_ready(&mut self, stack: &mut Stack) {
        stack.renew_budget();
        while let Some(s) = stack.run() {
            self.step_all(stack, s);
        }
    }

    /// Adds a change for a future to [poll](Self::poll), and gives its id.
    pub(crate) fn add(&mut self, stack: &mut Stack, s: StreamIx, change: Change) -> u32 {
        let (id, is_ioctl) = (self.stream(s).next_id(), matches!(change, Change::Ioctl(_)));
        let (progress, limit) = (Progress::Waiting(change), Limit::default());
        let pending = Pending {
            id,
            progress,
            is_ioctl,
            limit,
            caller: Caller::Polls,
            waker: None,
            is_due: false,
        };
        push_tightly(&mut self.stream(s).pending, pending);
        stack[s].set_has_changes(true);
        id
    }

    /// Adds a change for the engine to step.
    fn add_in_background(&mut self, stack: &mut Stack, s: StreamIx, change: Change) -> u32 {
        let id = self.add(stack, s, change);
        self.find(s, id)
            .into_iter()
            .for_each(|pending| pending.caller = Caller::Gone);
        stack.schedule_changes(s);
        id
    }

    pub(crate) fn poll(
        &mut self,
        stack: &mut Stack,
        s: StreamIx,
        id: u32,
        waker: &Waker,
    ) -> Poll<Result<Outcome>> {
        for _ in 0..STEPS {
            self.step(stack, s, id);
            self.run(stack);
            let pending = self
                .find(s, id)
                .expect("a change lasts as long as its future");
            if let Progress::Done(_) = pending.progress {
                return self.remove(stack, s, id).map_or(Poll::Pending, Poll::Ready);
            }
            if !pending.is_due {
                pending.waker = Some(waker.clone());
                return Poll::Pending;
            }
        }
        wake_later(waker.clone());
        Poll::Pending
    }

    /// The future of this change has been dropped.
    pub(crate) fn abandon(&mut self, stack: &mut Stack, s: StreamIx, id: u32) {
        if let Some(pending) = self.find(s, id) {
            pending.interrupt(Error::new(ErrorKind::Interrupted, "the call was cancelled"));
            pending.caller = Caller::Gone;
            self.step(stack, s, id);
        }
    }

    /// Steps the push, pop or close whose turn it is.
    pub(crate) fn step_first(&mut self, stack: &mut Stack, s: StreamIx) {
        if let Some(id) = self.first(s, false) {
            self.step(stack, s, id);
        }
    }

    /// Steps the changes that have no future to do it, and wakes the futures of the others.
    fn step_all(&mut self, stack: &mut Stack, s: StreamIx) {
        let mut last = 0;
        while let Some(pending) = self
            .stream(s)
            .pending
            .iter_mut()
            .find(|pending| pending.id > last)
        {
            (last, pending.is_due) = (pending.id, true);
            match pending.caller {
                Caller::Polls => pending.waker.take().into_iter().for_each(wake_later),
                _ => self.step(stack, s, last),
            }
        }
        let stream = self.stream(s);
        if stream.is_released && stream.pending.is_empty() && stack[s].phase() == Phase::Closed {
            *stream = StreamChanges::default();
            stack.free_stream(s);
        }
    }

    fn step(&mut self, stack: &mut Stack, s: StreamIx, id: u32) {
        let Some(is_ioctl) = self.find(s, id).map(|pending| pending.is_ioctl) else {
            return;
        };
        let has_turn = self.first(s, is_ioctl) == Some(id);
        let pending = self.find(s, id).expect("it was just found");
        let (mut limit, caller) = (std::mem::take(&mut pending.limit), pending.caller);
        pending.is_due = false;
        let progress = match std::mem::replace(&mut pending.progress, Progress::Stepping) {
            Progress::Waiting(change) => Step {
                changes: self,
                stack,
                s,
                limit: &mut limit,
                caller,
            }
            .take(change, has_turn),
            done => done,
        };
        let pending = self
            .find(s, id)
            .expect("a change is not removed while it is stepped");
        (pending.progress, pending.limit) = (progress, limit);
        if let Progress::Done(_) = pending.progress {
            pending.waker.take().into_iter().for_each(wake_later);
            if caller == Caller::Gone
                && let Some(Ok(Outcome::Stage(stage))) = self.remove(stack, s, id)
            {
                discard(Some(stage.into_parts().0));
            }
        }
    }

    /// Changes to the stack go one at a time (H4), and so do ioctls (H34).
    fn first(&self, s: StreamIx, is_ioctl: bool) -> Option<u32> {
        let mut lane = self.streams[s.place()]
            .pending
            .iter()
            .filter(|pending| pending.is_ioctl == is_ioctl);
        Some(
            lane.find(|pending| !matches!(pending.progress, Progress::Done(_)))?
                .id,
        )
    }

    fn remove(&mut self, stack: &mut Stack, s: StreamIx, id: u32) -> Option<Result<Outcome>> {
        let all = &mut self.stream(s).pending;
        let removed = all.remove(all.iter().position(|pending| pending.id == id)?);
        if all.is_empty() {
            *all = Vec::new();
            stack[s].set_has_changes(false);
        }
        if self.stream(s).is_released {
            stack.schedule_changes(s);
        }
        match removed.progress {
            Progress::Done(result) => Some(result),
            _ => None,
        }
    }

    fn find(&mut self, s: StreamIx, id: u32) -> Option<&mut Pending> {
        self.stream(s)
            .pending
            .iter_mut()
            .find(|pending| pending.id == id)
    }

    fn stream(&mut self, s: StreamIx) -> &mut StreamChanges {
        &mut self.streams[s.place()]
    }
}

impl StreamChanges {
    fn next_id(&mut self) -> u32 {
        self.serial = self.serial.wrapping_add(1).max(1);
        self.serial
    }
}

impl Pending {
    fn interrupt(&mut self, why: Error) {
        if self.caller == Caller::Polls {
            self.caller = Caller::Waits;
        }
        self.limit.interruption.get_or_insert(why);
    }
}

impl Step<'_> {
    fn take(mut self, mut change: Change, has_turn: bool) -> Progress {
        let pauses = has_turn && !matches!(change, Change::Ioctl(_) | Change::Close(_));
        if pauses && !self.stack[self.s].is_paused() {
            self.stack.pause_output(self.s, true);
        }
        let outcome = match (&mut change, &self.limit.interruption) {
            (change, _) if has_turn => self.advance(change),
            (_, Some(why)) => Poll::Ready(Err(why.clone())),
            (Change::Ioctl(ioctl), None) => self.wait_in_line(ioctl),
            _ => Poll::Pending,
        };
        let Poll::Ready(result) = outcome else {
            if let (Some(deadline), None) = (self.limit.deadline, self.limit.timer) {
                self.limit.timer = Some(
                    self.stack
                        .set_timer(self.stack[self.s].head().write(), deadline),
                );
            }
            return Progress::Waiting(change);
        };
        self.restart_limit();
        if pauses {
            self.changes.stream(self.s).has_changed |=
                result.is_ok() && !matches!(change, Change::Reopen(_));
            self.stack.pause_output(self.s, false);
        }
        if let Change::Push(Push::Module(Some(unused))) = change {
            discard(Some(unused.into_parts().0));
        }
        self.stack.output_changed(self.s);
        self.stack.schedule_changes(self.s);
        Progress::Done(result)
    }

    fn advance(&mut self, change: &mut Change) -> Poll<Result<Outcome>> {
        match change {
            Change::Push(push) => self.push(push),
            // All of a pop's calls to the module are made in one visit to its perimeter.
            Change::Pop(pop) => {
                let Self {
                    changes,
                    stack,
                    s,
                    limit,
                    caller,
                } = self;
                let top = stack.top(*s).unwrap_or(stack[*s].head()).read();
                let step = |stack: &mut Stack| {
                    Step {
                        changes,
                        stack,
                        s: *s,
                        limit,
                        caller: *caller,
                    }
                    .pop(pop)
                };
                stack
                    .within(top, Purpose::Change, step)
                    .unwrap_or(Poll::Pending)
            }
            Change::Finish(finish) => self.finish(finish),
            Change::Reopen(done) => self.reopen(done),
            Change::Close(backlog) => self.close(backlog),
            Change::Ioctl(ioctl) => self.ioctl(ioctl),
        }
    }

    /// Calls a procedure that may wait for up to `time`, which has been given to `must_stop`.
    fn call(&mut self, p: PairIx, procedure: Procedure, time: Duration) -> Poll<Result<()>> {
        self.stack[p].set_can_be_interrupted(time < Duration::MAX || self.caller == Caller::Polls);
        self.stack
            .poll_procedure(p, procedure, self.limit.interruption.clone())
    }

    /// Starts the time limit on its first call. Gives the reason to stop, if there is one.
    fn must_stop(&mut self, time: Duration, what: &str) -> Option<Error> {
        match self.limit.deadline {
            _ if self.limit.interruption.is_some() => {}
            None if !time.is_zero() => self.limit.deadline = Some(self.stack.deadline_after(time)),
            Some(deadline) if self.stack.now() < deadline => {}
            _ => {
                let text = format!("{what} timed out after {time:?}");
                self.limit.interruption = Some(Error::new(ErrorKind::TimedOut, text));
            }
        }
        self.limit.interruption.clone()
    }

    fn restart_limit(&mut self) {
        self.limit.deadline = None;
        self.limit
            .timer
            .take()
            .map(|timer| self.stack.cancel_timer(timer));
    }

    fn check_interruption(&self) -> Result<()> {
        self.limit.interruption.clone().map_or(Ok(()), Err)
    }
}
