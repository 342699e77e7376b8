//! Opening a device that is open already (H4).

use std::task::{Poll, ready};

use super::wait::Procedure;
use super::{Job, Operation, Outcome, Wait};
use crate::Result;
use crate::head::Head;
use crate::state::{State, StreamIx};

/// How many stages have been reopened, once the first has been reached.
pub(crate) struct Reopen(Option<usize>);

impl Head {
    /// Calls every stage's [`reopen`](crate::Module::reopen), from the top, up to a failure.
    pub fn reopen(&self) -> Operation<()> {
        Operation::new(self, Job::Reopen(Reopen(None)), |_| Ok(()))
    }
}

impl State {
    pub(super) fn step_reopen(
        &mut self,
        s: StreamIx,
        reopen: &mut Reopen,
        wait: &mut Wait,
    ) -> Poll<Result<Outcome>> {
        if reopen.0.is_none() {
            self[s].check_usable()?;
            self.begin_reopen(s)?;
        }
        let done = reopen.0.get_or_insert(0);
        loop {
            let Some(p) = self.pairs_of(s).nth(1 + *done) else {
                return Poll::Ready(Ok(Outcome::Done));
            };
            let interruption = self.must_stop(s, wait, self[s].options.0.open_time, "opening");
            ready!(self.drive(p, Procedure::Reopen, interruption))?;
            *done += 1;
        }
    }
}
