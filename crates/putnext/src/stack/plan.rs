//! A checked stack, and its preparation for opening.

use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::caller::Caller;
use super::keeping::Keeping;
use super::recipe::{Layer, LayerKind, Make, MakeFor, Source, Start, Talk};
use super::reverse::{Dialler, Offers};
use super::sessions::Roster;
use super::sharing::Terms;
use super::unserved::Unserved;
use super::{Connector, Driver, Listener, Log, Traits};
use crate::retry::Pauses;
use crate::{Clients, Engine, Error, ErrorKind, Options, Result, Retry, Stream};

const DEFAULT_MAX_MESSAGE: usize = 16 << 20;

/// A stack string that has been checked, and not yet opened.
#[must_use]
pub struct Stack {
    name: String,
    address: String,
    driver: Driver,
    steps: Vec<Step>,
    options: Options,
    max_sessions: usize,
    keeping: Keeping,
    has_callers: bool,
    log: Log,
}

impl Stack {
    /// The driver's name, as its entry spells it.
    pub fn driver_name(&self) -> &str {
        &self.name
    }

    /// The driver's address, which is empty if it takes none.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// The names of the modules, from the bottom.
    pub fn module_names(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().map(|step| &*step.name)
    }

    /// Each [path](super::Opt::path) that a module was given, after that module's name.
    #[doc(hidden)]
    pub fn module_paths(&self) -> impl Iterator<Item = (&str, &str)> {
        let steps = self.steps.iter();
        steps.flat_map(|step| step.paths.iter().map(|path| (&*step.name, &**path)))
    }

    /// Whether it is opened by [`listen`](Self::listen).
    pub fn is_listener(&self) -> bool {
        matches!(self.driver.source, Source::Listen(_)) != self.is_reversed()
    }

    /// A name for the socket that its driver listens on, if that is a stock one. A listener can be
    /// [handed over](Listener::hand_over) to any stack whose socket has the same name.
    pub fn socket_name(&self) -> Option<&str> {
        self.driver.socket.as_ref().map(|(name, _)| &**name)
    }

    fn is_reversed(&self) -> bool {
        self.steps.iter().any(Step::is_reversed)
    }

    /// What its connections are like. Channels do not take after the driver below them.
    pub fn traits(&self) -> Traits {
        self.keeping.traits(self.own_traits())
    }

    /// The traits of one copy of the stack, whether or not connections share it.
    fn own_traits(&self) -> Traits {
        if !self.steps.iter().any(Step::is_multiplexor) {
            return self.driver.traits;
        }
        Traits {
            single_use: self.is_listener() && !self.is_reversed() && self.driver.traits.single_use,
            ..Traits::default()
        }
    }

    /// The limit on messages that its framers need, if that is above the default. Its streams get
    /// this limit; a stream that they are relayed to needs it too.
    pub fn max_message(&self) -> Option<usize> {
        let largest = self.steps.iter().filter_map(|step| step.max).max();
        largest.filter(|&max| max > DEFAULT_MAX_MESSAGE)
    }

    /// Sets the options of its streams.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Sets how many peers a listener's multiplexor serves at once. The default is 1024.
    pub fn max_sessions(mut self, count: usize) -> Self {
        self.max_sessions = count;
        self
    }

    /// Has `log` called with lines for the user about what belongs to no one connection: the gaps
    /// of `retry`, and the faults and end of a stack that `clients` share.
    pub fn log(mut self, log: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.log = Arc::new(log);
        self
    }

    /// Says that it will serve a listener's callers. A terminal that has no `clients` option then
    /// has `clients=turns`.
    pub fn for_callers(mut self) -> Self {
        self.has_callers = true;
        if self.own_traits().takes_turns {
            self.keeping.terms.get_or_insert(Terms {
                clients: Clients::Turns,
                backlog: None,
                reply_time: None,
            });
        }
        self
    }

    /// Prepares its modules now, rather than as it is opened. So certificates can be found to be
    /// bad before anything is given up, or be read before privileges are.
    pub fn prepare_modules(mut self) -> Result<Self> {
        let steps = self.steps.into_iter().map(Step::prepared);
        self.steps = steps.collect::<Result<_>>()?;
        Ok(self)
    }

    /// Opens one connection, in an engine of its own. A listener waits for its first.
    pub async fn open(self) -> Result<Stream> {
        if self.is_listener() {
            let incoming = self.listen().await?.accept().await?;
            incoming.open(&Engine::new()).await
        } else {
            self.connector()?.open(&Engine::new()).await
        }
    }

    /// Prepares what its connections share, such as certificates. A listener is refused.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn connector(self) -> Result<Connector> {
        if self.is_listener() {
            return Err(misuse("this is a listener").in_stage(self.name));
        }
        self.warn_of_shared_header();
        if self.is_reversed() {
            return self.offers();
        }
        let (traits, keeping, log) = (self.own_traits(), self.keeping, self.log.clone());
        let sharing = keeping.sharing(traits);
        let mut connector = self.plain_connector()?;
        if let Some(pause) = keeping.retry {
            let drops = sharing.is_some_and(|terms| terms.clients != Clients::Turns);
            let log = log.clone();
            let retry = Retry::new().pause(pause).drop_in_gaps(drops);
            connector = connector.retried(retry.log(move |line| log(line)));
        }
        Ok(match sharing {
            Some(terms) => connector.shared(terms, traits, log),
            None => connector,
        })
    }

    /// A PROXY header is sent once, so on a connection that callers share it can name none of them.
    /// The backend then takes them all for this host, and may trust them for that.
    fn warn_of_shared_header(&self) {
        let (shared, remedy) = match self.keeping.sharing(self.own_traits()) {
            Some(_) => (self.steps.len(), "leave out `clients`"),
            None => {
                let last = self.steps.iter().rposition(Step::is_multiplexor);
                (last.unwrap_or(0), "put it after the multiplexor")
            }
        };
        let is_for_caller = |step: &&Step| matches!(step.kind, LayerKind::ForCaller(_));
        if self.has_callers
            && let Some(Step { name, .. }) = self.steps[..shared].iter().find(is_for_caller)
        {
            (self.log)(&format!(
                "{name}: callers share this connection, so its header names none of them; {remedy}, \
                 or give `from` and `to`"
            ));
        }
    }

    fn plain_connector(mut self) -> Result<Connector> {
        let (modules, tiers) = self.prepare()?;
        let is_alone = self.driver.traits.single_use || self.driver.traits.takes_turns;
        let stack = |lower: Connector, tier| lower.multiplexed(tier, !is_alone);
        Ok(tiers.into_iter().fold(self.connect_foot(modules)?, stack))
    }

    /// The connecting side of a stack whose driver listens.
    fn offers(mut self) -> Result<Connector> {
        let (modules, mut tier) = self.prepare_reversed()?;
        let (roster, log, limit) = (Roster::default(), self.log.clone(), self.max_sessions);
        let none = Modules::none(tier.modules.options.clone());
        let (on_channels, kept) = (std::mem::replace(&mut tier.modules, none), roster.clone());
        let binding = self.listen_foot(modules);
        let bind = async move { Ok(binding.await?.multiplexed(tier, limit, Some(kept))) };
        Ok(Connector::offering(
            Offers::new(Box::pin(bind), roster, log),
            on_channels,
        ))
    }

    /// Prepares what its connections share, and starts listening.
    pub async fn listen(mut self) -> Result<Listener> {
        if !self.is_listener() {
            return Err(misuse("this is not a listener").in_stage(self.name));
        }
        if self.is_reversed() {
            let (modules, tier) = self.prepare_reversed()?;
            let peer = if self.address.is_empty() {
                &self.name
            } else {
                &self.address
            };
            let dialler = Dialler {
                peer: peer.clone(),
                pauses: (self.keeping.retry).map(|pause| Pauses::of(&Retry::new().pause(pause))),
                log: self.log.clone(),
                lower: self.connect_foot(modules)?,
            };
            return dialler.listen(tier).await;
        }
        let ((modules, tiers), limit) = (self.prepare()?, self.max_sessions);
        let stack = |lower: Listener, tier| lower.multiplexed(tier, limit, None);
        Ok(tiers
            .into_iter()
            .fold(self.listen_foot(modules).await?, stack))
    }

    /// [`listen`](Self::listen), on the socket of `old`.
    pub(super) async fn take_over(mut self, old: &mut Listener) -> Result<Listener> {
        let is_same = self.is_listener() && self.socket_name() == old.socket_name();
        let Some((name, adopt)) = self.driver.socket.take().filter(|_| is_same) else {
            return Err(misuse("this does not listen on the same socket").in_stage(self.name));
        };
        let mut stack = self.prepare_modules()?;
        let stopped = || Error::new(ErrorKind::Closed, "the listener has stopped");
        let mut bound = old.release().await.ok_or_else(stopped)?;
        // To fail now would close the socket.
        if let Err(error) = adopt(&mut *bound) {
            (stack.log)(&error.in_stage(stack.name.clone()).to_string());
        }
        stack.driver.source = Source::Listen(Box::pin(async { Ok(bound) }));
        stack.driver.socket = Some((name, Box::new(|_| Ok(()))));
        stack.listen().await
    }

    fn connect_foot(self, modules: Modules) -> Result<Connector> {
        let (name, mut driver) = (self.name, self.driver);
        loop {
            match driver.source {
                Source::Prepare(prepare) => {
                    driver = prepare().map_err(|error| error.in_stage(name.clone()))?;
                }
                Source::Connect(connect) => {
                    return Ok(Connector::new(name, connect, modules, driver.notice));
                }
                Source::Listen(_) => return Err(misuse("this is a listener").in_stage(name)),
            }
        }
    }

    async fn listen_foot(self, modules: Modules) -> Result<Listener> {
        let Source::Listen(bind) = self.driver.source else {
            return Err(misuse("this is not a listener").in_stage(self.name));
        };
        let bound = bind.await.map_err(|e| e.in_stage(self.name.clone()))?;
        let socket = self.driver.socket.map(|(name, _)| name);
        Ok(Listener::new(self.name, socket, bound, modules))
    }

    fn prepare_reversed(&mut self) -> Result<(Modules, Tier)> {
        let (modules, mut tiers) = self.prepare()?;
        Ok((modules, tiers.pop().expect("it has its one multiplexor")))
    }

    pub(super) fn new(
        name: &str,
        address: &str,
        mut driver: Driver,
        mut steps: Vec<Step>,
        keeping: Keeping,
    ) -> Self {
        if let Some((name, layer)) = driver.module.take() {
            steps.insert(0, Step::implied(name, layer));
        }
        // A channel's end is no gap.
        if !steps.iter().any(Step::is_reversed) {
            keeping.guard_frames(&mut steps);
        }
        Self {
            name: name.into(),
            address: address.into(),
            driver,
            steps,
            options: Options::new(),
            max_sessions: 1024,
            keeping,
            has_callers: false,
            log: Arc::new(|_| {}),
        }
    }

    /// Gives the modules on the driver, and then each multiplexor with those on its channels.
    fn prepare(&mut self) -> Result<(Modules, Vec<Tier>)> {
        let raised = self.max_message().into_iter();
        let options = raised.fold(self.options.clone(), Options::max_message);
        let (mut foot, mut tiers) = (Modules::none(options.clone()), Vec::<Tier>::new());
        for step in self.steps.drain(..) {
            if let LayerKind::Multiplexor(start, _) = step.kind {
                let marked = |options: Options, (high, low)| options.water_marks(high, low);
                let modules = Modules::none(step.marks.into_iter().fold(options.clone(), marked));
                tiers.push(Tier { start, modules });
            } else {
                let top = tiers.last_mut().map_or(&mut foot, |tier| &mut tier.modules);
                top.actions.push(step.prepare()?);
            }
        }
        Ok((foot, tiers))
    }
}

impl fmt::Debug for Stack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = [self.driver_name()].into_iter().chain(self.module_names());
        f.debug_list().entries(names).finish()
    }
}

/// A checked module or multiplexor.
pub(super) struct Step {
    pub name: String,
    pub kind: LayerKind,
    pub is_framer: bool,
    pub marks: Option<(usize, usize)>,
    pub max: Option<usize>,
    pub paths: Vec<String>,
}

/// A multiplexor, and the modules for each of its channels.
pub(super) struct Tier {
    pub start: Start,
    pub modules: Modules,
}

/// What turns a driver or channel into a connection.
pub(super) struct Modules {
    actions: Vec<Action>,
    pub options: Options,
}

/// What one step does to each connection.
enum Action {
    Push(Make),
    PushFor(MakeFor),
    Talk(String, Option<Duration>, Talk),
}

impl Step {
    /// One that a driver's option calls for.
    pub(super) fn implied(name: &str, Layer(kind): Layer) -> Self {
        Self {
            name: name.into(),
            kind,
            is_framer: false,
            marks: None,
            max: None,
            paths: Vec::new(),
        }
    }

    pub(super) fn is_multiplexor(&self) -> bool {
        matches!(self.kind, LayerKind::Multiplexor(..))
    }

    pub(super) fn is_reversed(&self) -> bool {
        matches!(self.kind, LayerKind::Multiplexor(_, true))
    }

    pub(super) fn into_module(self) -> Result<Make> {
        match self.prepare()? {
            Action::Push(make) => Ok(make),
            Action::PushFor(make) => Ok(Box::new(move || Ok(make(None)))),
            Action::Talk(name, ..) => {
                Err(misuse("this runs only as a connection opens").in_stage(name))
            }
        }
    }

    fn prepared(mut self) -> Result<Self> {
        while let LayerKind::Prepare(prepare) = self.kind {
            let blame = |error: Error| error.in_stage(self.name.clone());
            self.kind = prepare().map_err(blame)?.0;
            if self.is_multiplexor() {
                return Err(misuse("this is not a module").in_stage(self.name));
            }
        }
        Ok(self)
    }

    fn prepare(self) -> Result<Action> {
        let Self {
            name, kind, marks, ..
        } = self.prepared()?;
        let make = match kind {
            LayerKind::Module(make) => make,
            LayerKind::ForCaller(make) => return Ok(Action::PushFor(make)),
            LayerKind::Preamble(limit, talk) => return Ok(Action::Talk(name, limit, talk)),
            _ => return Err(misuse("this is not a module").in_stage(name)),
        };
        Ok(Action::Push(Box::new(move || {
            let stage = make().map_err(|error| error.in_stage(name.clone()))?;
            Ok(match marks {
                Some((high, low)) => stage.water_marks(high, low),
                None => stage,
            })
        })))
    }
}

impl Modules {
    pub(super) fn none(options: Options) -> Self {
        let actions = Vec::new();
        Self { actions, options }
    }

    pub(super) fn wants_caller(&self) -> bool {
        (self.actions.iter()).any(|action| matches!(action, Action::PushFor(_)))
    }

    pub(super) async fn push_on(&self, stream: Stream, caller: Option<Caller>) -> Result<Stream> {
        let unserved = Unserved::new(stream);
        unserved.stream().opened().await?;
        for action in &self.actions {
            match action {
                Action::Push(make) => unserved.stream().push(make()?).await?,
                Action::PushFor(make) => unserved.stream().push(make(caller)).await?,
                Action::Talk(name, limit, talk) => {
                    let limit = limit.unwrap_or(self.options.limits().1);
                    // Boxed, so that other connections pay nothing for this future's size.
                    let outcome = Box::pin(converse(unserved.stream(), limit, talk)).await;
                    outcome.map_err(|error| error.in_stage(name.clone()))?;
                }
            }
        }
        Ok(unserved.serve())
    }
}

async fn converse(stream: &Stream, limit: Duration, talk: &Talk) -> Result<()> {
    let talking = tokio::time::timeout(limit, talk(stream.exclusive().await?));
    let timed_out = |_| Error::new(ErrorKind::TimedOut, format!("timed out after {limit:?}"));
    talking.await.map_err(timed_out)??;
    // A guard that was not committed has failed the stream.
    match stream
        .head
        .poll_refusal(&mut Context::from_waker(Waker::noop()))
    {
        Poll::Ready(error) if error.kind() != ErrorKind::Closed => Err(error),
        _ => Ok(()),
    }
}

fn misuse(text: &'static str) -> Error {
    Error::new(ErrorKind::Misuse, text)
}
