//! Popping a module, unlinking from a multiplexor, and finishing a protocol (G2, G4).

use std::task::{Poll, ready};

use super::{Outcome, Step};
use crate::head::StreamHead;
use crate::stack::{Declared, Lifecycle, Procedure, Role};
use crate::vocabulary::{Error, ErrorKind, PairIx, Result};

pub(crate) struct Pop {
    /// The multiplexor to unlink from, if this is not the pop of a module.
    mux: Option<PairIx>,
    is_forced: bool,
    /// The pair, once it has stopped decoding.
    pair: Option<PairIx>,
}

/// The pair, once it has been told to finish.
#[derive(Default)]
pub(crate) struct Finish(Option<PairIx>);

impl Pop {
    pub(crate) fn new(mux: Option<PairIx>, is_forced: bool) -> Self {
        Self {
            mux,
            is_forced,
            pair: None,
        }
    }
}

impl Step<'_> {
    pub(super) fn pop(&mut self, pop: &mut Pop) -> Poll<Result<Outcome>> {
        let p = match pop.pair {
            Some(p) => p,
            None => *pop.pair.insert(self.begin_pop(pop)?),
        };
        if let Err(error) = ready!(self.drain_and_close(p, pop.is_forced))
            && (!pop.is_forced || error.kind() == ErrorKind::Interrupted)
        {
            self.resume(p);
            return Poll::Ready(Err(error));
        }
        if pop.mux.is_some() {
            self.changes.end_link(self.stack, p);
            return Poll::Ready(Ok(Outcome::Done));
        }
        let module = self.stack.detach(p).expect("no module is running");
        Poll::Ready(Ok(Outcome::Stage(module.into())))
    }

    fn begin_pop(&mut self, pop: &Pop) -> Result<PairIx> {
        self.check_interruption()?;
        let p = match pop.mux {
            None => self.top_module()?,
            Some(mux) => {
                let is_link = |&p: &PairIx| {
                    self.stack[p].role() == Role::Lower && self.stack[p].holder() == mux
                };
                let text = "the stream is not linked below this multiplexor";
                (self.stack.top(self.s).filter(is_link))
                    .ok_or_else(|| Error::new(ErrorKind::NotFound, text))?
            }
        };
        StreamHead::new(self.s, self.stack).return_gathered();
        if !pop.is_forced {
            self.check_pop(p)?;
        }
        self.stack.set_lifecycle(p, Lifecycle::Popping);
        if self.stack[p.write()].has_backlog() && !self.stack[p].declares(Declared::FOREIGN) {
            // A module that only delays its output can now let it go.
            self.stack.schedule_service(p.write());
        }
        Ok(p)
    }

    fn drain_and_close(&mut self, p: PairIx, is_forced: bool) -> Poll<Result<()>> {
        let time = self.stack[self.s].settings().pop_time;
        let interruption = self.must_stop(time, "the pop");
        if !self.stack[p.read()].is_waiting() {
            match interruption {
                Some(why) if why.kind() == ErrorKind::Interrupted => return Poll::Ready(Err(why)),
                _ if self.stack[p.write()].is_idle() => {}
                None => return Poll::Pending,
                Some(_) if is_forced => self.stack.kill(p.write()),
                Some(why) => {
                    return Poll::Ready(Err(
                        self.stack[p].blame(why.context("its output did not drain"))
                    ));
                }
            }
            self.stack.tell_end(p.write());
            if !is_forced {
                // An eager module may have decoded more, or the application put some back.
                self.stack.catch_up(p.read());
                self.check_pop(p)?;
            }
        }
        self.call(p, Procedure::Close, time)
    }

    fn check_pop(&mut self, p: PairIx) -> Result<()> {
        let is_alive = !self.stack[p.read()].has_failed();
        let verdict = is_alive.then(|| self.stack.call(p.read(), |module, q| module.check_pop(q)));
        let verdict = verdict
            .flatten()
            .unwrap_or_else(|| Err(self.stack.failure_of(p)));
        verdict.map_err(|error| self.stack[p].blame(error))
    }

    fn resume(&mut self, p: PairIx) {
        self.stack.set_lifecycle(p, Lifecycle::Open);
        self.stack.resume(p);
        self.stack.renew_demand(self.stack[self.s].head().read());
    }

    pub(super) fn finish(&mut self, finish: &mut Finish) -> Poll<Result<Outcome>> {
        let p = match finish.0 {
            Some(p) => p,
            None => {
                StreamHead::new(self.s, self.stack).check_writable()?;
                *finish.0.insert(self.top_module()?)
            }
        };
        self.stack.set_lifecycle(p, Lifecycle::Finishing);
        let (time, has_begun) = (
            self.stack[self.s].settings().pop_time,
            self.stack[p.write()].is_waiting(),
        );
        let result = match self.must_stop(time, "finishing") {
            Some(why) if !has_begun => Err(why),
            None if !has_begun && !self.stack[p.write()].is_idle() => return Poll::Pending,
            _ => ready!(self.call(p, Procedure::Finish, time)),
        };
        self.resume(p);
        Poll::Ready(result.map(|()| Outcome::Done))
    }

    fn top_module(&self) -> Result<PairIx> {
        self.stack[self.s].check_usable()?;
        let top = self
            .stack
            .top(self.s)
            .filter(|&p| self.stack[p].role() == Role::Module);
        top.ok_or_else(|| Error::new(ErrorKind::NotFound, "the stream has no module"))
    }
}
