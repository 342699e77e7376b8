//! A connector, which a reload keeps if its stack is unchanged. So a serial port stays open, and
//! callers from before and after the reload share it.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use putnext::Result;
use putnext::stack::{Connector, Stack, to_path};
use tokio::sync::{Mutex, watch};

use super::direction::Boxed;
use super::plan::Recipe;
use super::stop::Stop;
use super::turns::Turns;
use crate::report::About;
use crate::system::files;

pub(super) struct Kept {
    pub recipe: Recipe,
    pub turns: Option<Arc<Turns>>,
    /// Raised once another is waiting for its device.
    pub wanted: Arc<Stop>,
    connector: OnceLock<Connector>,
    /// What makes the connector, while that has to wait for a device.
    opening: Mutex<Result<Option<Boxed<'static, Result<Connector>>>>>,
    /// How many relays have yet to finish with it.
    users: AtomicUsize,
    /// It is last, so that it is dropped after the connector.
    alive: watch::Sender<()>,
}

/// Tells when a [`Kept`] has let go of its device.
#[derive(Clone)]
pub(super) struct Release {
    alive: watch::Receiver<()>,
    wanted: Arc<Stop>,
}

/// A name for what a connector holds for as long as it lasts, if only one can at a time.
pub(super) fn device_of(relay: &str, stack: &Stack) -> Option<String> {
    match stack.driver_name() {
        "serial" => Some(stack.address().into()),
        "pty" => Some(format!("the terminal of {relay}")),
        "create" | "append" => {
            let path = std::path::absolute(to_path(stack.address())).ok()?;
            let is_regular = files::at(&path).is_none_or(|file| file.is_regular);
            is_regular.then(|| format!("the file {}", path.display()))
        }
        _ => stack.socket_name().map(Into::into),
    }
}

impl Kept {
    pub(super) fn open(stack: Stack, recipe: Recipe) -> Result<Self> {
        let kept = Self::new(&stack, recipe);
        _ = kept.connector.set(stack.connector()?);
        Ok(kept)
    }

    /// One that is opened only when `holders` have let go of its device.
    pub(super) fn after(
        holders: Vec<Release>,
        stack: Stack,
        recipe: Recipe,
        relay: Arc<str>,
    ) -> Self {
        let mut kept = Self::new(&stack, recipe);
        *kept.opening.get_mut() = Ok(Some(Box::pin(async move {
            holders.iter().for_each(|holder| holder.wanted.request());
            for mut holder in holders {
                _ = holder.alive.changed().await;
            }
            let connector = stack.connector()?;
            connector.start().await?;
            if let Some(notice) = connector.notice() {
                About::relay(&relay).inform(notice);
            }
            Ok(connector)
        })));
        kept
    }

    fn new(stack: &Stack, recipe: Recipe) -> Self {
        let turns = || Arc::new(Turns::new(recipe.side, stack.driver_name()));
        Self {
            turns: stack.traits().takes_turns.then(turns),
            recipe,
            wanted: Arc::default(),
            connector: OnceLock::new(),
            opening: Mutex::new(Ok(None)),
            users: AtomicUsize::new(0),
            alive: watch::Sender::new(()),
        }
    }

    /// Waits until it has its connector. Cancelling this loses nothing.
    pub(super) async fn opened(&self) -> Result<()> {
        let mut opening = self.opening.lock().await;
        if let Ok(Some(work)) = &mut *opening {
            let made = work.await;
            *opening = made.map(|made| _ = self.connector.set(made)).map(|()| None);
        }
        opening.as_ref().map(drop).map_err(Clone::clone)
    }

    pub(super) fn try_get(&self) -> Option<&Connector> {
        self.connector.get()
    }

    pub(super) fn get(&self) -> &Connector {
        self.try_get().expect("nobody is accepted until it is open")
    }

    pub(super) fn release(&self) -> Release {
        Release {
            alive: self.alive.subscribe(),
            wanted: self.wanted.clone(),
        }
    }

    pub(super) fn add_user(&self) {
        self.users.fetch_add(1, SeqCst);
    }

    /// The last of its users closes it.
    pub(super) async fn close(&self) -> Result<()> {
        match (self.users.fetch_sub(1, SeqCst), self.try_get()) {
            (1, Some(connector)) => connector.close().await,
            _ => Ok(()),
        }
    }
}

impl Release {
    pub(super) fn has_come(&self) -> bool {
        self.alive.has_changed().is_err()
    }

    pub(super) fn is_of(&self, kept: &Kept) -> bool {
        self.alive.same_channel(&kept.alive.subscribe())
    }
}
