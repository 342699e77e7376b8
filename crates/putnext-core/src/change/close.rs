//! Closing a stream (G10).
//!
//! Stages go from the top. Each is told of the end once its queue has drained, and is closed once
//! it has passed the end on. The next hears of it only then, so a close can still send.

use std::task::{Poll, ready};
use std::time::Duration;

use super::{Change, Changes, Outcome, Progress, Step, pipe};
use crate::stack::{Lifecycle, Owner, Phase, Procedure, Role, Stack, discard};
use crate::vocabulary::{
    End, Error, ErrorKind, Event, MessageList, Module, PairIx, Result, Side, StreamIx,
};

impl Changes {
    pub(crate) fn begin_close(&mut self, stack: &mut Stack, s: StreamIx) {
        if stack[s].is_linked() {
            self.stream(s).closes_when_unlinked = true;
            return;
        }
        if stack[s].is_closing() {
            return;
        }
        // A close does not wait for exclusive use to end, so that it can always stop a connection.
        self.end_exclusive(stack, s, stack[s].exclusive(), false);
        let input = stack[s].head().read();
        _ = stack.call(input, |head, q| head.close(q));
        stack.set_phase(s, Phase::Closing);
        for pending in &mut self.stream(s).pending {
            pending.interrupt(Error::new(ErrorKind::Interrupted, "the stream was closed"));
        }
        stack.unsplice(s);
        // Input is thrown away from now on, so that a peer that is also closing is not held up.
        stack.flush(input, |_| true);
        stack.review_input(s);
        stack.output_changed(s);
        self.add_in_background(stack, s, Change::Close(usize::MAX));
    }

    /// Makes a close, begun or not, give up wherever it would have to wait.
    pub(crate) fn hurry_close(&mut self, stack: &mut Stack, s: StreamIx) {
        stack.set_options(s, stack[s].options().clone().close_time(Duration::ZERO));
        for pending in &mut self.stream(s).pending {
            if matches!(pending.progress, Progress::Waiting(Change::Close(_))) {
                pending.interrupt(Error::new(ErrorKind::TimedOut, "the close was cut short"));
            }
        }
        stack.schedule_changes(s);
    }

    /// Closes a stream without telling its driver, which must be an `M`, and gives that with the
    /// unread input. It is `None`, and changes nothing, while there is a module or unwritten output.
    pub(crate) fn take_driver<M: Module>(
        &mut self,
        stack: &mut Stack,
        s: StreamIx,
    ) -> Result<Option<(Box<dyn Module>, MessageList)>> {
        stack[s].check_usable()?;
        let (head, driver) = (stack[s].head(), stack.bottom(s));
        if stack[driver].module::<M>().is_none() {
            let text = format!("this stream's driver is {}", stack[driver].name());
            return Err(Error::new(ErrorKind::Unsupported, text));
        }
        self.close_failure(stack, s).map_or(Ok(()), Err)?;
        if stack.top(s) != Some(driver) || stack.backlog(s) > 0 {
            return Ok(None);
        }
        if !stack[head.write()].is_idle() || stack[s].owner() != Owner::Application {
            return Err(Error::misuse("another task is using the stream"));
        }
        // A device tells of a failure only once, so its next user would see a clean end.
        if let Some(Err(error)) = stack[head.read()].end().map(End::into_result)
            && error.kind() == ErrorKind::Io
        {
            return Err(error);
        }
        let mut unread = MessageList::new();
        for p in [head, driver] {
            unread.extend(std::iter::from_fn(|| stack.take_any(p.read())));
        }
        let driver = self.remove_top(stack, driver);
        stack.set_phase(s, Phase::Closed);
        stack.set_exclusive(s, 0);
        stack.tell(s, |_| Event::Closed(Ok(())));
        stack.wake_readers(s);
        stack.output_changed(s);
        Ok(driver.map(|driver| (driver, unread)))
    }

    fn remove_top(&mut self, stack: &mut Stack, p: PairIx) -> Option<Box<dyn Module>> {
        let (s, holder) = (stack[p.read()].stream(), stack[p].holder());
        self.remember_stage(stack, p);
        p.both().into_iter().for_each(|q| stack.kill(q));
        if stack[p].role() != Role::Driver {
            return stack.detach(p);
        }
        pipe::cut(stack, p);
        stack.disconnect(stack[s].head().write());
        stack.disconnect(p.read());
        let module = stack.free_pair(p);
        if holder != p {
            self.end_channel(stack, holder, s);
        }
        module
    }

    fn close_failure(&self, stack: &Stack, s: StreamIx) -> Option<Error> {
        let stream = &stack[s];
        let dropped = stream
            .faults()
            .map_or(0, |faults| faults.count_on(Side::Write));
        let error = match stream.output_failure().or(self.close_result(s).err()) {
            Some(error) => error,
            None if stream.lost().is_some() => Error::new(
                ErrorKind::Io,
                "a module was removed with output still queued",
            ),
            None if dropped > 0 => Error::damaged(format!(
                "{dropped} of the messages sent could not be encoded"
            )),
            None => return None,
        };
        Some(error.with_undelivered(stream.lost().unwrap_or(0)))
    }
}

impl Step<'_> {
    pub(super) fn close(&mut self, last_backlog: &mut usize) -> Poll<Result<Outcome>> {
        let s = self.s;
        self.stack.end_output(s, End::clean());
        while let Some(p) = self.stack.top(s) {
            let backlog = self.stack.backlog(s);
            if backlog < std::mem::replace(last_backlog, backlog)
                && self.limit.interruption.is_none()
            {
                self.restart_limit();
            }
            ready!(self.close_stage(p));
            discard(self.changes.remove_top(self.stack, p));
            // A stage that gave up with nothing left below it has not used up the others' time.
            if self.stack.backlog(s) == 0 && self.limit.interruption.take().is_some() {
                *last_backlog = usize::MAX;
            }
        }
        self.stack.set_phase(s, Phase::Closed);
        if let Some(error) = self.changes.close_failure(self.stack, s) {
            self.changes.history(s).close_error = Some(error);
        }
        self.stack
            .tell(s, |_| Event::Closed(self.changes.close_result(s)));
        Poll::Ready(Ok(Outcome::Done))
    }

    fn close_stage(&mut self, p: PairIx) -> Poll<()> {
        let (s, q, time) = (self.s, p.write(), self.stack[self.s].settings().close_time);
        let interruption = self.must_stop(time, "with no progress, close");
        let stack = &mut *self.stack;
        // A module that has already asked to leave does so first, passing on what it holds.
        if stack.is_leaving(p) {
            return Poll::Pending;
        }
        if stack[p].lifecycle() == Lifecycle::Open {
            stack.set_lifecycle(p, Lifecycle::Closing);
        }
        if !stack[q].has_passed_end() {
            stack.end_at(q, End::clean());
            stack.tell_end(q);
        }
        if !stack[q].has_passed_end() {
            let Some(why) = interruption else {
                return Poll::Pending;
            };
            // It is the lowest stage with a backlog that is holding things up.
            let stuck = stack
                .pairs_of(s)
                .filter(|at| stack[at.write()].has_backlog())
                .last();
            let why = stack[stuck.unwrap_or(p)].blame(why);
            stack.refuse_writes(s, why.clone());
            stack.kill(q);
            if stack[p].role() != Role::Driver {
                stack.end_next(q, End::failed(why));
            }
        }
        if stack[p].lifecycle() != Lifecycle::Failed
            && let Err(error) = ready!(self.call(p, Procedure::Close, time))
        {
            self.changes.history(s).close_error.get_or_insert(error);
        }
        Poll::Ready(())
    }
}
