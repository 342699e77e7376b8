//! Opening all that new relays need, while the old ones are left as they are.
//!
//! Whatever can fail in a reload is done here. If it does, dropping the preparation undoes it.

use std::sync::Arc;

use putnext::stack::Stack;
use putnext::{Error, ErrorKind};

use super::files::Files;
use super::kept::{Kept, Release, device_of};
use super::listening::{Listening, Loan};
use super::plan::{Plan, Recipe};
use super::side::Side;
use crate::report::{About, explain};

/// What a relay that is about to be retired has to offer.
pub(super) struct Outgoing {
    pub name: Arc<str>,
    /// No new relay has its name.
    pub is_removed: bool,
    pub loan: Loan,
    pub kept: Vec<Arc<Kept>>,
    /// Whether each side's listener is spoken for.
    pub is_claimed: [bool; 2],
}

/// What one of a new relay's stacks has become.
pub(super) enum Part {
    Unopened(Stack, Recipe),
    Bound(Listening),
    /// It is to have this outgoing relay's listener: as it is, or with another stack on its socket.
    Claimed(usize, Side, Option<(Stack, Recipe)>),
    New(Arc<Kept>),
    Kept(Arc<Kept>),
}

pub(crate) struct Preparation {
    /// Whether each of the running relays stays as it is.
    pub(super) stays: Vec<bool>,
    pub(super) outgoing: Vec<Outgoing>,
    pub(super) relays: Vec<(Plan, Vec<Part>)>,
    /// The devices that are held, and will be.
    pub(super) devices: Vec<(String, Release)>,
    /// The connectors that will be in use afterwards.
    pub(super) in_use: Vec<Arc<Kept>>,
    /// The files of each relay that has not finished, with its name.
    pub(super) files: Vec<(String, Files)>,
}

/// A stack that could not be opened.
pub(crate) struct Unready(Arc<str>, Side, Error);

impl Unready {
    pub(crate) fn report(&self) {
        let Self(relay, side, error) = self;
        About::relay(relay).say(format_args!("{side}: {}", explain(error)));
    }
}

impl Preparation {
    /// Finds what the outgoing relays have that `plan` can use.
    pub(super) fn add(&mut self, mut plan: Plan) -> Result<(), Unready> {
        let mut parts = Vec::new();
        for (stack, recipe) in std::mem::take(&mut plan.stacks) {
            let side = recipe.side;
            let spares_files = self.check_files(&stack);
            let part = match stack.is_listener() {
                true => spares_files.and_then(|()| self.find_listener(&plan.name, stack, recipe)),
                false => match self.find_connector(&plan.name, stack, recipe) {
                    kept @ Part::Kept(_) => Ok(kept),
                    new => spares_files.map(|()| new),
                },
            };
            parts.push(part.map_err(|error| Unready(plan.name.clone(), side, error))?);
        }
        self.relays.push((plan, parts));
        Ok(())
    }

    /// Refuses a stack that, if it were opened, would destroy what a running relay has written.
    fn check_files(&self, stack: &Stack) -> Result<(), Error> {
        let new = Files::of(stack).map_err(|clash| Error::new(ErrorKind::Misuse, clash))?;
        let mut running = self.files.iter();
        let Some((relay, _)) = running.find(|(_, old)| new.check_after(old).is_err()) else {
            return Ok(());
        };
        let text = format!(
            "it would write over a file that `{relay}` is still writing; use `append`, or another file"
        );
        Err(Error::new(ErrorKind::Misuse, text))
    }

    fn find_listener(&mut self, relay: &str, stack: Stack, recipe: Recipe) -> Result<Part, Error> {
        for (index, old) in self.outgoing.iter_mut().enumerate() {
            for (side, listening) in Side::BOTH.into_iter().zip(&old.loan.listeners) {
                let is_free =
                    |it: &&Listening| !old.is_claimed[side as usize] && !it.listener.is_stopped();
                let Some(listening) = listening.as_ref().filter(is_free) else {
                    continue;
                };
                let is_own = *old.name == *relay;
                // Port 0 is a different one for each relay.
                let socket = stack
                    .socket_name()
                    .filter(|it| is_own || !it.ends_with(":0"));
                let next = if is_own && listening.recipe == recipe {
                    None
                } else if socket.is_some() && socket == listening.socket.as_deref() {
                    Some((stack.prepare_modules()?, recipe))
                } else {
                    continue;
                };
                old.is_claimed[side as usize] = true;
                return Ok(Part::Claimed(index, side, next));
            }
        }
        Ok(Part::Unopened(stack, recipe))
    }

    fn find_connector(&mut self, relay: &str, stack: Stack, recipe: Recipe) -> Part {
        // To open such a file again would empty it, so it is kept even if its relay is renamed.
        let empties = stack.driver_name() == "create";
        let may_give = |old: &&mut Outgoing| *old.name == *relay || (empties && old.is_removed);
        let same = self.outgoing.iter_mut().filter(may_give).find_map(|old| {
            let place = old.kept.iter().position(|kept| kept.recipe == recipe)?;
            Some(old.kept.remove(place))
        });
        self.in_use.extend(same.clone());
        same.map_or(Part::Unopened(stack, recipe), Part::Kept)
    }

    /// Does what may need privileges: binds sockets, reads keys and opens serial ports. It starts no
    /// child.
    pub(crate) async fn bind(&mut self) -> Result<(), Unready> {
        self.open(|stack| stack.driver_name() != "exec").await
    }

    /// Does the rest, and opens the stacks that callers share.
    pub(crate) async fn finish(&mut self) -> Result<(), Unready> {
        self.open(|_| true).await?;
        for (plan, parts) in &self.relays {
            for part in parts {
                if let Part::New(kept) = part
                    && let Some(connector) = kept.try_get()
                {
                    let unready = |error| Unready(plan.name.clone(), kept.recipe.side, error);
                    connector.start().await.map_err(unready)?;
                }
            }
        }
        Ok(())
    }

    async fn open(&mut self, is_due: fn(&Stack) -> bool) -> Result<(), Unready> {
        for (plan, mut parts) in std::mem::take(&mut self.relays) {
            for part in std::mem::take(&mut parts) {
                let Part::Unopened(stack, recipe) = part else {
                    parts.push(part);
                    continue;
                };
                let side = recipe.side;
                let part = match is_due(&stack) {
                    true => self.open_one(&plan.name, stack, recipe).await,
                    false => stack.prepare_modules().map(|it| Part::Unopened(it, recipe)),
                };
                parts.push(part.map_err(|error| Unready(plan.name.clone(), side, error))?);
            }
            self.relays.push((plan, parts));
        }
        Ok(())
    }

    async fn open_one(
        &mut self,
        relay: &Arc<str>,
        stack: Stack,
        recipe: Recipe,
    ) -> Result<Part, Error> {
        let socket = stack.socket_name().map(String::from);
        if stack.is_listener() {
            return Ok(Part::Bound(Listening {
                listener: stack.listen().await?,
                recipe,
                socket,
                caller: None,
            }));
        }
        let device = device_of(relay, &stack).filter(|name| !name.ends_with(":0"));
        // To wait for a holder that is staying would be for ever. That is left to fail.
        let is_leaving = |holder: &Release| !self.in_use.iter().any(|kept| holder.is_of(kept));
        let holders = self.devices.iter().filter(|(name, holder)| {
            Some(name) == device.as_ref() && !holder.has_come() && is_leaving(holder)
        });
        let holders = Vec::from_iter(holders.map(|(_, holder)| holder.clone()));
        // Any number may append to a file, but not while one that created it is still writing.
        let device = device.filter(|_| stack.driver_name() != "append");
        let kept = Arc::new(match holders.is_empty() {
            true => Kept::open(stack, recipe)?,
            false => Kept::after(holders, stack.prepare_modules()?, recipe, relay.clone()),
        });
        // The listening end of a reverse tunnel binds its socket as it starts.
        if let Some(connector) = kept.try_get().filter(|_| socket.is_some()) {
            connector.start().await?;
        }
        self.devices
            .extend(device.map(|name| (name, kept.release())));
        self.in_use.push(kept.clone());
        Ok(Part::New(kept))
    }
}
