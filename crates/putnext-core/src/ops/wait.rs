//! Open, close and finish that wait (Q51, Q52).

use std::task::Poll;

use crate::state::{Gate, Life, PairIx, QueueFlags, QueueIx, State, Work};
use crate::{Error, ErrorKind, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Procedure {
    Open,
    Close,
    Finish,
}

impl State {
    /// Calls a procedure that may wait: at first, and then whenever another has run since. With an
    /// `interruption` the call is the last.
    pub(super) fn drive(
        &mut self,
        p: PairIx,
        procedure: Procedure,
        interruption: Option<Error>,
    ) -> Poll<Result<()>> {
        let first = !self[p.read()].gate.contains(Gate::WAITING);
        if !first && !self[p].life.contains(Life::STIRRED) && interruption.is_none() {
            return Poll::Pending;
        }
        if first && procedure != Procedure::Open {
            self.catch_up(p.read());
        }
        self.set_waiting(p, true);
        if interruption.is_some() {
            self[p].extra().interruption = interruption.clone();
        }
        let outcome = match procedure {
            Procedure::Open => self.call(p.read(), |module, q| module.open(q)),
            Procedure::Close => self.call(p.read(), |module, q| module.close(q)),
            Procedure::Finish => self.call(p.write(), |module, q| module.finish(q)),
        };
        let outcome = match (outcome, interruption) {
            (None, _) => Poll::Ready(Err(self.failure_of(p))),
            (Some(Poll::Pending), Some(why)) => Poll::Ready(Err(why)),
            (Some(Poll::Pending), None) if self[p.read()].gate.contains(Gate::DEAD) => {
                Poll::Ready(Err(self.failure_of(p)))
            }
            (Some(outcome), _) => outcome,
        };
        let served = first
            && procedure == Procedure::Open
            && !matches!(outcome, Poll::Ready(Err(_)))
            && self.first_service(p);
        if outcome.is_ready() {
            self.set_waiting(p, false);
        } else if !served {
            self[p].life.remove(Life::STIRRED);
        }
        // Input that was kept back may now go on, and a module that asked to leave may do so.
        self.schedule(p.read(), Work::DEFERRED);
        outcome.map_err(|error| self.blame(p, error))
    }

    /// Notes that a procedure of a waiting module has run.
    pub(crate) fn stir(&mut self, p: PairIx) {
        self[p].life.insert(Life::STIRRED);
        self.nudge_ops(self[p].stream);
    }

    /// An explicit enable, which reaches a waiting module even if it has no service procedure.
    pub(crate) fn rouse(&mut self, q: QueueIx) {
        self.enable(q);
        if self[q].gate.contains(Gate::WAITING) {
            self.stir(q.pair());
        }
    }

    pub(super) fn failure_of(&self, p: PairIx) -> Error {
        let error = self[self[p].stream].write_error.clone();
        error.unwrap_or_else(|| Error::new(ErrorKind::Panicked, "the module has failed"))
    }

    /// Runs both service procedures, and says whether the module has any.
    fn first_service(&mut self, p: PairIx) -> bool {
        for q in p.both() {
            self[q].work.remove(Work::SERVICE);
            self.service(q);
        }
        p.both()
            .iter()
            .any(|&q| self[q].flags.contains(QueueFlags::HAS_SERVICE))
    }

    fn set_waiting(&mut self, p: PairIx, waiting: bool) {
        self[p].life.set(Life::STIRRED, waiting);
        let changes = self[p.read()].gate.contains(Gate::WAITING) != waiting;
        for q in p.both() {
            self[q].gate.set(Gate::WAITING, waiting);
        }
        if changes && !self[p.read()].flags.contains(QueueFlags::HAS_SERVICE) {
            self.reroute_flow(p.read());
            self.back_enable(p.read(), 0);
        }
        if let Some(extra) = &mut self[p].extra {
            extra.interruption = None;
        }
    }
}
