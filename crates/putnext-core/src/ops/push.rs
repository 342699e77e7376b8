//! Opening a driver, pushing a module and linking below a multiplexor (G1).

use std::task::{Poll, ready};

use super::wait::Procedure;
use super::{Job, Operation, Outcome, Wait};
use crate::head::{Head, Phase};
use crate::state::{Gate, Life, Owner, PairIx, Role, State, StreamIx};
use crate::{Error, ErrorKind, Module, Result, Stage};

pub(crate) enum Push {
    Module(Option<Stage>),
    /// The multiplexor's slot, and the upper stream whose close undoes the link.
    Link(PairIx, Option<StreamIx>),
    Opening(PairIx),
}

impl Head {
    /// Adds a module below the head and opens it.
    pub fn push(&self, module: Stage) -> Operation<()> {
        Operation::new(self, Job::Push(Push::Module(Some(module))), |_| Ok(()))
    }
}

impl Job {
    pub(crate) fn open_driver(foot: PairIx) -> Self {
        Self::Push(Push::Opening(foot))
    }

    pub(crate) fn link(mux: PairIx, owner: Option<StreamIx>) -> Self {
        Self::Push(Push::Link(mux, owner))
    }
}

impl Push {
    pub(super) fn into_unused_module(self) -> Option<Box<dyn Module>> {
        match self {
            Self::Module(stage) => stage.map(|stage| stage.module),
            _ => None,
        }
    }
}

impl State {
    pub(super) fn step_push(
        &mut self,
        s: StreamIx,
        push: &mut Push,
        wait: &mut Wait,
    ) -> Poll<Result<Outcome>> {
        let p = match push {
            Push::Opening(p) => *p,
            _ => self.begin_push(s, push, wait)?,
        };
        *push = Push::Opening(p);
        let interruption = self.must_stop(s, wait, self[s].options.0.open_time, "opening");
        let result = ready!(self.drive(p, Procedure::Open, interruption));
        if self[s].phase == Phase::Opening {
            self[s].phase = Phase::Open;
        }
        if let Err(error) = &result {
            self.undo_push(p, error);
        }
        Poll::Ready(result.map(|()| Outcome::Done))
    }

    fn begin_push(&mut self, s: StreamIx, push: &mut Push, wait: &Wait) -> Result<PairIx> {
        wait.interruption.clone().map_or(Ok(()), Err)?;
        self[s].check_usable()?;
        self[s].open_result()?;
        let p = match push {
            Push::Link(mux, owner) => self.begin_link(s, *mux, *owner)?,
            Push::Module(stage) => {
                let limit = self[s].options.0.max_modules;
                if self
                    .pairs_of(s)
                    .filter(|&p| self[p].role == Role::Module)
                    .count()
                    >= limit
                {
                    let text = format!("the stream already has its limit of {limit} modules");
                    return Err(Error::new(ErrorKind::Limit, text));
                }
                let stage = stage.take().expect("a push begins once");
                self.new_pair(s, Role::Module, Owner::Stage(stage))
            }
            Push::Opening(p) => return Ok(*p),
        };
        self.attach(p);
        Ok(p)
    }

    /// A failed open gets no close (Q54).
    fn undo_push(&mut self, p: PairIx, error: &Error) {
        let s = self[p].stream;
        match self[p].role {
            Role::Lower => self.end_link(p),
            // Whatever has failed its stream stays there, so that nothing flows round it.
            Role::Module if !self[p.read()].gate.contains(Gate::DEAD) => {
                let module = self.detach(p);
                self.discard(module);
            }
            role => {
                if role == Role::Driver {
                    self[s].extra().open_error = Some(error.clone());
                }
                self.fail(p, error.clone());
                self[p].life.insert(Life::RETIRED);
            }
        }
    }
}
