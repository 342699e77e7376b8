//! Changing the stack of a live connection.

use putnext::stack::{Registry, Stack};
use putnext::{Result, Stage};

use super::{Change, Reply};
use crate::hints;
use crate::relay::{Connection, Files, Relay, Roster};
use crate::report::{count, explain};
use crate::view::Side;

/// One side of a connection, and what is needed to check a module for it.
pub(super) struct Changing<'a> {
    pub roster: &'a Roster,
    pub relay: &'a Relay,
    pub registry: &'a Registry,
    pub connection: &'a Connection,
    pub side: Side,
}

impl Changing<'_> {
    /// The error is a refusal.
    pub(super) async fn apply(&self, change: Change) -> Result<Reply, Reply> {
        let stream = self.connection.stream(self.side);
        let check_pop = || {
            self.connection
                .check_pop(self.side)
                .map_err(|e| self.failed(&e))
        };
        let outcome = match change {
            Change::Push(module) => stream.push(self.make(&module)?).await,
            Change::Replace(module) => {
                check_pop()?;
                stream.replace(self.make(&module)?).await.map(drop)
            }
            Change::Pop => {
                check_pop()?;
                stream.pop().await.map(drop)
            }
            Change::ForcePop => return self.force_pop().await.map_err(|e| self.failed(&e)),
            Change::Finish => stream.finish().await,
        };
        outcome.map(|()| Reply::Done).map_err(|e| self.failed(&e))
    }

    /// Checks a module and makes it. Both streams then take messages as large as its frames.
    fn make(&self, module: &str) -> Result<Stage, Reply> {
        let listens = self.relay.profile(self.side).listens;
        let make = (self.registry.check_module(module, listens))
            .map_err(|error| Reply::Usage(hints::lines(module, &error, error.hint())))?;
        // Only a whole stack tells of its files and frames. Checking one opens nothing.
        let driver = if listens {
            "tcp-listen:0"
        } else {
            "tcp:localhost:1"
        };
        if let Ok(stack) = self.registry.check(&format!("{driver}+{module}")) {
            self.check_files(&stack)
                .map_err(|clash| Reply::Usage(vec![clash]))?;
            for stream in &self.connection.streams {
                let raised = stream.raise_max_message(stack.max_message().unwrap_or(0));
                raised.map_err(|error| self.failed(&error))?;
            }
        }
        make().map_err(|error| self.failed(&error))
    }

    fn check_files(&self, stack: &Stack) -> Result<(), String> {
        self.relay.files.clone().add(stack)?;
        let new = Files::of(stack)?;
        (self.roster.all().iter()).try_for_each(|relay| new.check_beside(&relay.files))
    }

    async fn force_pop(&self) -> Result<Reply> {
        let (side, stream) = (self.side, self.connection.stream(self.side));
        let is_too_late = self.connection.check_pop(side).is_err();
        let before = stream.snapshot();
        stream.force_pop().await?;
        let lost = count(stream.snapshot().undelivered - before.undelivered, "byte");
        let (name, undecoded) = (before.stages.get(1))
            .map_or(("", 0), |top| (&*top.name, top.read.bytes + top.read.held));
        let fate = match is_too_late {
            true => "lost, since the end had crossed",
            false => "passed on undecoded",
        };
        let undecoded = count(undecoded as u64, "byte");
        Ok(Reply::Forced(format!(
            "{side}: popped {name}: {lost} of output lost; {undecoded} of input {fate}"
        )))
    }

    fn failed(&self, error: &putnext::Error) -> Reply {
        Reply::Failed(format!("{}: {}", self.side, explain(error)))
    }
}
