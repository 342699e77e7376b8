//! Opening a driver, pushing a module and linking below a multiplexor (G1).

use std::task::{Poll, ready};

use super::{Outcome, Step};
use crate::head::StreamHead;
use crate::stack::{Lifecycle, Occupant, Phase, Procedure, Role, discard};
use crate::vocabulary::{Error, ErrorKind, PairIx, Result, Stage, StreamIx};

pub(crate) enum Push {
    Module(Option<Stage>),
    /// The multiplexor's pair, and the channel whose close undoes the link.
    Link(PairIx, Option<StreamIx>),
    /// The new pair is on the stream, and its `open` has not finished.
    Opening(PairIx),
}

impl Step<'_> {
    pub(super) fn push(&mut self, push: &mut Push) -> Poll<Result<Outcome>> {
        let p = match *push {
            Push::Opening(p) => p,
            _ => self.attach(push)?,
        };
        *push = Push::Opening(p);
        let time = self.stack[self.s].settings().open_time;
        self.must_stop(time, "opening");
        let result = ready!(self.call(p, Procedure::Open, time));
        if self.stack[self.s].phase() == Phase::Opening {
            self.stack.set_phase(self.s, Phase::Open);
        }
        Poll::Ready(
            result
                .inspect_err(|error| self.undo_push(p, error))
                .map(|()| Outcome::Done),
        )
    }

    fn attach(&mut self, push: &mut Push) -> Result<PairIx> {
        self.check_interruption()?;
        let (stack, s) = (&mut *self.stack, self.s);
        stack[s].check_usable()?;
        self.changes.lost_runner.clone().map_or(Ok(()), Err)?;
        self.changes.open_result(s)?;
        StreamHead::new(s, stack).return_gathered();
        let p = match push {
            Push::Opening(p) => return Ok(*p),
            Push::Link(mux, owner) => self.changes.begin_link(stack, s, *mux, *owner)?,
            Push::Module(stage) => {
                let limit = stack[s].settings().max_modules;
                if stack
                    .pairs_of(s)
                    .filter(|&p| stack[p].role() == Role::Module)
                    .count()
                    >= limit
                {
                    let text = format!("the stream already has its limit of {limit} modules");
                    return Err(Error::new(ErrorKind::Limit, text));
                }
                stack.new_pair(
                    s,
                    Role::Module,
                    Occupant::Stage(stage.take().expect("a push begins once")),
                )
            }
        };
        stack.attach(p);
        Ok(p)
    }

    /// A failed open gets no close (Q54).
    fn undo_push(&mut self, p: PairIx, error: &Error) {
        match self.stack[p].role() {
            Role::Lower => self.changes.end_link(self.stack, p),
            // Whatever has failed its stream stays there, so that nothing flows round it.
            Role::Module if !self.stack[p.read()].has_failed() => discard(self.stack.detach(p)),
            role => {
                if role == Role::Driver {
                    self.changes.history(self.s).open_error = Some(error.clone());
                }
                self.stack.fail(p, error.clone());
                self.stack.set_lifecycle(p, Lifecycle::Failed);
            }
        }
    }
}
