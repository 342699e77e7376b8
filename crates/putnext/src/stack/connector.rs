//! Opening connections from a stack that does not listen.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use tokio::sync::{Mutex, MutexGuard, watch};
use tokio::task::JoinSet;

use super::caller::{self, Caller};
use super::identity::Identity;
use super::plan::{Modules, Tier};
use super::recipe::{AnySession, Connect, Start, retire};
use super::reverse::Offers;
use super::sharing::{Sharing, Terms};
use super::turns::Leftover;
use super::{BoxFuture, Log, Traits};
use crate::{Engine, Error, Options, Result, Retry, Stream};

/// A prepared [`Stack`](super::Stack), which opens a fresh copy of itself for each connection.
pub struct Connector {
    foot: Foot,
    modules: Modules,
    notice: Option<String>,
    leftover: Leftover,
}

enum Foot {
    Driver(String, Connect),
    Channel(Box<SharedSessions>),
    Retry(Arc<Connector>, Retry),
    Client(Box<Sharing>),
    Offered(Box<Offers>),
}

type Sessions = Vec<(Arc<dyn AnySession>, Stream)>;

/// The sessions that connections share. One is started when none is alive and has room.
struct SharedSessions {
    lower: Connector,
    start: Start,
    engine: Engine,
    /// Whether the stack below can be open more than once at a time.
    may_have_many: bool,
    current: Mutex<Sessions>,
    /// Earlier sessions, which may still have channels.
    retiring: Mutex<JoinSet<Result<()>>>,
    /// Why the last attempt to start one failed, for those who were waiting on it.
    failure: watch::Sender<Option<Error>>,
}

impl Connector {
    /// Opens a connection in `engine`, unless it has [its own](Self::engine). Cancelling this
    /// closes what was opened.
    pub async fn open(&self, engine: &Engine) -> Result<Stream> {
        self.open_as(engine, None, None).await
    }

    /// [`open`](Self::open), on behalf of whoever is calling on `caller`. It is their address that
    /// `proxy,send` then gives, and that a child finds in `PUTNEXT_PEER`.
    pub async fn open_for(&self, engine: &Engine, caller: &Stream) -> Result<Stream> {
        let copy = match &self.foot {
            Foot::Retry(lower, _) => lower,
            _ => self,
        };
        let identity = match &copy.foot {
            Foot::Driver(_, connect) if connect.wants_identity => Some(Identity::of(caller).await),
            _ => None,
        };
        let caller = match copy.modules.wants_caller() {
            true => caller::of(caller).await?,
            false => None,
        };
        self.open_as(engine, caller, identity).await
    }

    async fn open_as(
        &self,
        engine: &Engine,
        caller: Option<Caller>,
        identity: Option<Identity>,
    ) -> Result<Stream> {
        let options = self.modules.options.clone();
        let stream = match &self.foot {
            Foot::Driver(name, connect) => {
                let driver = (connect.open)(identity)
                    .await
                    .map_err(|e| e.in_stage(name.clone()))?;
                let stream = engine.stream(driver, options);
                self.leftover.give_to(&stream);
                stream
            }
            Foot::Retry(lower, retry) => {
                let (engine, lower) = (self.engine().unwrap_or(engine), lower.clone());
                let reopen = move |engine| lower.clone().reopen(engine, caller, identity.clone());
                Box::pin(retry.open(engine, options, reopen)).await?
            }
            Foot::Client(sharing) => sharing.open(options).await?,
            Foot::Channel(shared) => shared.open(options).await?,
            Foot::Offered(offers) => Box::pin(offers.open(options)).await?,
        };
        self.modules.push_on(stream, caller).await
    }

    /// Opens a stack that [`clients`](Traits::clients) share, so that what its device says before
    /// the first of them comes is dropped. Otherwise the first opens it. The listening end of a
    /// [reverse tunnel](super::Layer::reversed) likewise starts to listen.
    pub async fn start(&self) -> Result<()> {
        match &self.foot {
            Foot::Client(sharing) => sharing.start().await,
            Foot::Offered(offers) => offers.start().await,
            _ => Ok(()),
        }
    }

    /// Waits until a shared stack that cannot be opened again, such as `stdin`, has ended or failed.
    /// For any other stack, this never finishes.
    pub async fn ended(&self) {
        match &self.foot {
            Foot::Client(sharing) => sharing.over().await,
            _ => std::future::pending().await,
        }
    }

    /// Where connections [take turns](Traits::takes_turns), call this before closing each. It pops
    /// the modules if they have undecoded input, and keeps that for the next connection, which would
    /// otherwise begin in mid-frame.
    pub async fn end_turn(&self, stream: &Stream) {
        // Modules that cannot be popped have nothing that a fresh copy could use.
        _ = self.leftover.take_from(stream).await;
    }

    /// The engine that its connections must live in, if they are a multiplexor's channels.
    pub fn engine(&self) -> Option<&Engine> {
        match &self.foot {
            Foot::Driver(..) => None,
            Foot::Channel(shared) => Some(&shared.engine),
            Foot::Retry(lower, _) => lower.engine(),
            Foot::Client(sharing) => Some(&sharing.engine),
            Foot::Offered(offers) => Some(offers.engine()),
        }
    }

    /// The line that its driver has [for the user](super::Driver::notice).
    pub fn notice(&self) -> Option<&str> {
        match &self.foot {
            Foot::Offered(offers) => offers.notice(),
            _ => self.notice.as_deref(),
        }
    }

    /// Closes the stream that its connections share, if there is one. Call this after closing
    /// them, to be sure that what they sent has been written.
    pub async fn close(&self) -> Result<()> {
        let (mut connector, mut outcome) = (self, Ok(()));
        loop {
            let (closed, lower) = match &connector.foot {
                Foot::Driver(..) => return outcome,
                Foot::Offered(offers) => return outcome.and(offers.close().await),
                Foot::Channel(shared) => (shared.close().await, &shared.lower),
                Foot::Retry(lower, _) => (Ok(()), &**lower),
                Foot::Client(sharing) => (sharing.close().await, &sharing.lower),
            };
            (outcome, connector) = (outcome.and(closed), lower);
        }
    }

    pub(super) fn new(
        name: String,
        connect: Connect,
        modules: Modules,
        notice: Option<String>,
    ) -> Self {
        Self {
            foot: Foot::Driver(name, connect),
            modules,
            notice,
            leftover: Leftover::default(),
        }
    }

    pub(super) fn offering(offers: Offers, modules: Modules) -> Self {
        Self {
            foot: Foot::Offered(Box::new(offers)),
            modules,
            notice: None,
            leftover: Leftover::default(),
        }
    }

    pub(super) fn retried(self, retry: Retry) -> Self {
        self.below(|lower| Foot::Retry(Arc::new(lower), retry))
    }

    pub(super) fn shared(self, terms: Terms, traits: Traits, log: Log) -> Self {
        self.below(|lower| Foot::Client(Box::new(Sharing::new(lower, terms, traits, log))))
    }

    fn below(mut self, foot: impl FnOnce(Self) -> Foot) -> Self {
        Self {
            notice: self.notice.take(),
            modules: Modules::none(self.modules.options.clone()),
            leftover: Leftover::default(),
            foot: foot(self),
        }
    }

    fn reopen(
        self: Arc<Self>,
        engine: Engine,
        caller: Option<Caller>,
        identity: Option<Identity>,
    ) -> BoxFuture<'static, Result<Stream>> {
        Box::pin(async move { self.open_as(&engine, caller, identity).await })
    }

    pub(super) fn multiplexed(mut self, tier: Tier, may_have_many: bool) -> Self {
        Self {
            notice: self.notice.take(),
            modules: tier.modules,
            leftover: Leftover::default(),
            foot: Foot::Channel(Box::new(SharedSessions {
                engine: self.engine().cloned().unwrap_or_default(),
                lower: self,
                start: tier.start,
                may_have_many,
                current: Mutex::default(),
                retiring: Mutex::default(),
                failure: watch::Sender::default(),
            })),
        }
    }
}

impl SharedSessions {
    async fn close(&self) -> Result<()> {
        let mut outcome = Ok(());
        for (session, lower) in self.current.lock().await.drain(..) {
            outcome = outcome.and(session.close(&lower).await);
        }
        let mut retiring = self.retiring().await;
        while let Some(retired) = retiring.join_next().await {
            outcome = outcome.and(retired.map_err(std::io::Error::from)?);
        }
        outcome
    }

    /// The earlier sessions that have yet to end. A failure of the others has reached their channels.
    async fn retiring(&self) -> MutexGuard<'_, JoinSet<Result<()>>> {
        let mut retiring = self.retiring.lock().await;
        while retiring.try_join_next().is_some() {}
        retiring
    }

    fn open(&self, options: Options) -> BoxFuture<'_, Result<Stream>> {
        Box::pin(async {
            let failures = self.failure.subscribe();
            let mut current = self.current.lock().await;
            let session = self.choose(&mut current, failures).await?;
            // The channel takes its place before the next caller looks for room.
            let mut opening = session.open(options);
            let first_try = poll_fn(|cx| Poll::Ready(opening.as_mut().poll(cx))).await;
            drop(current);
            match first_try {
                Poll::Ready(opened) => opened,
                Poll::Pending => opening.await,
            }
        })
    }

    async fn choose(
        &self,
        current: &mut Sessions,
        failures: watch::Receiver<Option<Error>>,
    ) -> Result<Arc<dyn AnySession>> {
        // An old session lasts for as long as it has channels.
        let mut retiring = self.retiring().await;
        for (session, lower) in current.extract_if(.., |(session, _)| !session.is_alive()) {
            retiring.spawn(retire(session, lower));
        }
        drop(retiring);
        let mut sessions = current.iter().map(|(session, _)| session);
        if let Some(session) = sessions.find(|session| !self.may_have_many || !session.is_full()) {
            return Ok(session.clone());
        }
        match self.start(failures).await {
            Ok((session, lower)) => {
                current.push((session.clone(), lower));
                Ok(session)
            }
            // A full session may yet have room, or let the caller wait for it.
            Err(error) => (current.last().map(|(session, _)| session.clone())).ok_or(error),
        }
    }

    async fn start(
        &self,
        failures: watch::Receiver<Option<Error>>,
    ) -> Result<(Arc<dyn AnySession>, Stream)> {
        // Otherwise a queue of callers would each wait out a time limit, one after another.
        if let (Ok(true), Some(error)) = (failures.has_changed(), &*failures.borrow()) {
            return Err(error.clone());
        }
        let attempt = async {
            let lower = self.lower.open(&self.engine).await?;
            Ok::<_, Error>(((self.start)(lower.clone()).await?, lower))
        };
        let started = attempt.await;
        self.failure.send_replace(started.as_ref().err().cloned());
        started
    }
}

impl fmt::Debug for Connector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connector").finish_non_exhaustive()
    }
}
