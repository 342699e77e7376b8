//! How a checked entry is opened.

use std::any::Any;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

use super::BoxFuture;
use super::caller::Caller;
use super::identity::Identity;
use crate::{Exclusive, Options, Result, Stage, Stream};

/// How to open a driver: what a driver's [`Entry`](super::Entry) gives.
#[must_use]
pub struct Driver {
    pub(super) source: Source,
    pub(super) traits: Traits,
    pub(super) notice: Option<String>,
    /// A module that one of its options stands for.
    pub(super) module: Option<(&'static str, Layer)>,
    /// For a listener that can take over a socket: its name, and how to give it this one's options.
    pub(super) socket: Option<(String, Adopt)>,
}

/// How to make a module or multiplexor: what a module's [`Entry`](super::Entry) gives.
#[must_use]
pub struct Layer(pub(super) LayerKind);

/// What a relay needs to know about a stack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traits {
    /// It has no input. Reading gives the end at once.
    pub no_source: bool,
    /// It cannot be written.
    pub no_sink: bool,
    /// Its input never ends by itself, as with a serial port.
    pub endless: bool,
    /// It makes one connection only.
    pub single_use: bool,
    /// It can be opened again and again, but only when the last connection has been closed.
    pub takes_turns: bool,
    /// How its connections share it, if its `clients` option was given.
    pub clients: Option<crate::Clients>,
}

/// A bound socket, or anything else at which connections arrive.
///
/// It is dropped when no more are wanted. Those that it has accepted must outlive it.
pub trait Accept: Send + 'static {
    /// Where it listens, with the real port.
    fn address(&self) -> String;

    /// Waits for a connection, and gives its driver and a name for the peer. Cancelling this must
    /// lose none. After an error it is called again.
    fn accept(&mut self) -> impl Future<Output = Result<(Stage, String)>> + Send;
}

/// A multiplexor at work on one stream, usually a [`Mux`](crate::Mux) with that stream linked below.
pub trait Session: Send + Sync + 'static {
    /// Opens a channel to the peer.
    fn open(&self, options: Options) -> impl Future<Output = Result<Stream>> + Send;

    /// Waits for the peer to open a channel. `None` says that it will open no more. Cancelling this
    /// must leave the session usable.
    fn accept(&self, options: Options) -> impl Future<Output = Result<Option<Stream>>> + Send;

    /// Whether channels can still be opened. If not, the next connection gets a new session.
    fn is_alive(&self) -> bool;

    /// Whether the next connection would be better off in a further session, if one can be had.
    fn is_full(&self) -> bool {
        false
    }

    /// Takes leave of the peer and unlinks the stream below, which the caller then closes. It is
    /// called once the channels have been closed.
    fn close(&self) -> impl Future<Output = Result<()>> + Send;
}

impl Driver {
    /// A driver that `open` makes afresh for each connection.
    pub fn connect<S, F>(open: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        S: Into<Stage>,
        F: Future<Output = Result<S>> + Send + 'static,
    {
        Self::from_source(Source::Connect(Connect {
            open: Box::new(move |_| {
                let opening = open();
                Box::pin(async { opening.await.map(Into::into) })
            }),
            wants_identity: false,
        }))
    }

    /// [`new`](Self::new), for a driver that is told whom it is opened for, if anyone.
    #[cfg(feature = "exec")]
    pub(super) fn for_identity(
        make: impl Fn(Option<Identity>) -> Result<Stage> + Send + Sync + 'static,
    ) -> Self {
        Self::from_source(Source::Connect(Connect {
            open: Box::new(move |identity| Box::pin(std::future::ready(make(identity)))),
            wants_identity: true,
        }))
    }

    /// A driver that needs no waiting to make.
    pub fn new<S: Into<Stage>>(make: impl Fn() -> Result<S> + Send + Sync + 'static) -> Self {
        Self::connect(move || std::future::ready(make().map(Into::into)))
    }

    /// A listener. `bind` is first polled when the stack is opened.
    pub fn listen<A: Accept>(bind: impl Future<Output = Result<A>> + Send + 'static) -> Self {
        Self::from_source(Source::Listen(Box::pin(async {
            Ok(Box::new(bind.await?) as Box<dyn AnyAccept>)
        })))
    }

    /// A connecting driver whose connections share something, such as a device that stays open
    /// between them. `prepare` runs once, before the first. Traits belong on this recipe, and a
    /// notice on the one that `prepare` gives.
    pub fn prepared(prepare: impl FnOnce() -> Result<Self> + Send + 'static) -> Self {
        Self::from_source(Source::Prepare(Box::new(prepare)))
    }

    /// Sets [`Traits::no_source`].
    pub fn no_source(mut self, on: bool) -> Self {
        self.traits.no_source = on;
        self
    }

    /// Sets [`Traits::no_sink`].
    pub fn no_sink(mut self, on: bool) -> Self {
        self.traits.no_sink = on;
        self
    }

    /// Sets [`Traits::endless`].
    pub fn endless(mut self, on: bool) -> Self {
        self.traits.endless = on;
        self
    }

    /// Sets [`Traits::single_use`], as a listener's `once` does.
    pub fn single_use(mut self, on: bool) -> Self {
        self.traits.single_use = on;
        self
    }

    /// Sets [`Traits::takes_turns`].
    pub fn takes_turns(mut self, on: bool) -> Self {
        self.traits.takes_turns = on;
        self
    }

    /// Sets a line for the user to see once the driver is ready, such as a new terminal's name.
    pub fn notice(mut self, line: impl Into<String>) -> Self {
        self.notice = Some(line.into());
        self
    }

    #[cfg(feature = "tty")]
    pub(super) fn with_module(mut self, name: &'static str, layer: Layer) -> Self {
        self.module = Some((name, layer));
        self
    }

    /// Says which socket a listener binds, so that it can [take one over](super::Listener::hand_over).
    #[cfg(feature = "net")]
    pub(super) fn socket<A: Accept>(
        mut self,
        name: String,
        adopt: impl FnOnce(&mut A) -> Result<()> + Send + 'static,
    ) -> Self {
        let adopt = |old: &mut dyn Any| old.downcast_mut().map_or(Ok(()), adopt);
        self.socket = Some((name, Box::new(adopt)));
        self
    }

    fn from_source(source: Source) -> Self {
        Self {
            source,
            traits: Traits::default(),
            notice: None,
            module: None,
            socket: None,
        }
    }
}

impl Layer {
    /// A module that `make` makes afresh for each connection.
    pub fn module<S: Into<Stage>>(make: impl Fn() -> Result<S> + Send + Sync + 'static) -> Self {
        Self(LayerKind::Module(Box::new(move || make().map(Into::into))))
    }

    /// A conversation that each connection has at this point, such as a login or STARTTLS. Later
    /// modules get the very next byte.
    ///
    /// `run` may push and pop, and must then [commit](Exclusive::commit). If it fails, or takes
    /// longer than the stream's [`open_time`](Options::open_time), so does the connection.
    ///
    /// ```
    /// use putnext::stack::{Entry, Layer, Registry};
    /// use putnext::{Error, Exclusive, modules::Lines};
    ///
    /// async fn hello(held: Exclusive) -> putnext::Result<()> {
    ///     held.push(Lines::new()).await?;
    ///     held.send("HELLO").await?;
    ///     if held.recv().await?.is_none_or(|reply| reply != "HELLO") {
    ///         return Err(Error::protocol("the peer did not greet us"));
    ///     }
    ///     held.pop().await?;
    ///     held.commit();
    ///     Ok(())
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// let mut registry = Registry::stock();
    /// registry.add(Entry::module("hello", "Greets the peer", |_| Ok(Layer::preamble(hello))));
    /// let stream = registry.check("echo+hello+len")?.open().await?;
    /// assert_eq!(stream.modules(), ["len"]);
    /// # Ok(())
    /// # }
    /// ```
    pub fn preamble<F>(run: impl Fn(Exclusive) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        Self(LayerKind::Preamble(
            None,
            Box::new(move |held| Box::pin(run(held))),
        ))
    }

    /// Sets how long a [preamble](Self::preamble) may take, in place of the stream's limit.
    pub fn preamble_time(mut self, time: Duration) -> Self {
        if let LayerKind::Preamble(limit, _) = &mut self.0 {
            *limit = Some(time);
        }
        self
    }

    /// A multiplexor, which `start` sets to work on the stack below, in that stream's engine.
    ///
    /// On a listener, each channel that a peer opens is a connection. Otherwise each connection is
    /// a channel of one shared session. Later modules are pushed on each channel.
    pub fn multiplexor<S, F>(start: impl Fn(Stream) -> F + Send + Sync + 'static) -> Self
    where
        S: Session,
        F: Future<Output = Result<S>> + Send + 'static,
    {
        let start: Start = Box::new(move |lower| {
            let starting = start(lower);
            Box::pin(async { Ok(Arc::new(starting.await?) as Arc<dyn AnySession>) })
        });
        Self(LayerKind::Multiplexor(start, false))
    }

    /// Turns a multiplexor round. On a listener, each connection is then a channel to the peer that
    /// called last. Any other stack becomes a listener, of the channels that its peer opens.
    /// It must be its stack's only multiplexor.
    pub fn reversed(mut self, on: bool) -> Self {
        if let LayerKind::Multiplexor(_, is_reversed) = &mut self.0 {
            *is_reversed = on;
        }
        self
    }

    /// A module that is made from the addresses of [the caller](super::Connector::open_for).
    pub(super) fn for_caller(
        make: impl Fn(Option<Caller>) -> Stage + Send + Sync + 'static,
    ) -> Self {
        Self(LayerKind::ForCaller(Box::new(make)))
    }

    /// A module whose copies share something, such as certificates or a capture file. `prepare`
    /// runs once, when the stack is opened, and must not give a multiplexor.
    pub fn prepared(prepare: impl FnOnce() -> Result<Self> + Send + 'static) -> Self {
        Self(LayerKind::Prepare(Box::new(prepare)))
    }
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Driver").field(&self.traits).finish()
    }
}

impl fmt::Debug for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layer").finish_non_exhaustive()
    }
}

pub(super) struct Connect {
    pub open: Open,
    pub wants_identity: bool,
}

type Open = Box<dyn Fn(Option<Identity>) -> BoxFuture<'static, Result<Stage>> + Send + Sync>;
pub(super) type Adopt = Box<dyn FnOnce(&mut dyn Any) -> Result<()> + Send>;
pub(super) type Make = Box<dyn Fn() -> Result<Stage> + Send + Sync>;
pub(super) type MakeFor = Box<dyn Fn(Option<Caller>) -> Stage + Send + Sync>;
pub(super) type Talk = Box<dyn Fn(Exclusive) -> BoxFuture<'static, Result<()>> + Send + Sync>;
pub(super) type Start =
    Box<dyn Fn(Stream) -> BoxFuture<'static, Result<Arc<dyn AnySession>>> + Send + Sync>;

pub(super) enum Source {
    Connect(Connect),
    Listen(BoxFuture<'static, Result<Box<dyn AnyAccept>>>),
    Prepare(Box<dyn FnOnce() -> Result<Driver> + Send>),
}

pub(super) enum LayerKind {
    Module(Make),
    ForCaller(MakeFor),
    Preamble(Option<Duration>, Talk),
    /// The flag says whether it is [reversed](Layer::reversed).
    Multiplexor(Start, bool),
    Prepare(Box<dyn FnOnce() -> Result<Layer> + Send>),
}

/// [`Accept`] as an object.
pub(super) trait AnyAccept: Any + Send {
    fn address(&self) -> String;
    fn accept(&mut self) -> BoxFuture<'_, Result<(Stage, String)>>;
}

impl<A: Accept> AnyAccept for A {
    fn address(&self) -> String {
        Accept::address(self)
    }

    fn accept(&mut self) -> BoxFuture<'_, Result<(Stage, String)>> {
        Box::pin(Accept::accept(self))
    }
}

/// [`Session`] as an object.
pub(super) trait AnySession: Send + Sync {
    fn open(&self, options: Options) -> BoxFuture<'_, Result<Stream>>;
    fn accept(&self, options: Options) -> BoxFuture<'_, Result<Option<Stream>>>;
    fn is_alive(&self) -> bool;
    fn is_full(&self) -> bool;
    /// Closes the session, and then the stream that it ran on.
    fn close<'a>(&'a self, lower: &'a Stream) -> BoxFuture<'a, Result<()>>;
}

impl<S: Session> AnySession for S {
    fn open(&self, options: Options) -> BoxFuture<'_, Result<Stream>> {
        Box::pin(Session::open(self, options))
    }

    fn accept(&self, options: Options) -> BoxFuture<'_, Result<Option<Stream>>> {
        Box::pin(Session::accept(self, options))
    }

    fn is_alive(&self) -> bool {
        Session::is_alive(self)
    }

    fn is_full(&self) -> bool {
        Session::is_full(self)
    }

    fn close<'a>(&'a self, lower: &'a Stream) -> BoxFuture<'a, Result<()>> {
        Box::pin(async { Session::close(self).await.and(lower.close().await) })
    }
}

/// Lets go of a session that takes no more channels. It lasts for as long as it has any, and this
/// says whether what they sent was then written.
pub(super) async fn retire(session: Arc<dyn AnySession>, lower: Stream) -> Result<()> {
    let unlinked = |cx: &mut Context| lower.head.poll_unlinked(cx);
    // A session that never linked the stream may still be using it.
    if unlinked(&mut Context::from_waker(Waker::noop())).is_ready() {
        return Ok(());
    }
    drop(session);
    poll_fn(unlinked).await?;
    lower.close().await
}
