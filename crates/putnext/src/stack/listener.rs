//! Accepting connections, from a socket or from the multiplexors on its connections.

use std::fmt;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use super::Stack;
use super::plan::{Modules, Tier};
use super::recipe::AnyAccept;
use super::sessions::{Arrival, Roster, Sessions};
use super::unserved::Unserved;
use crate::{Engine, Error, ErrorKind, Result, Stage, Stream};

/// A [`Stack`](super::Stack) that is listening.
pub struct Listener {
    address: String,
    socket: Option<String>,
    feed: Feed,
    modules: Arc<Modules>,
}

/// A connection whose modules have yet to be pushed. That can wait on the peer, so
/// [open](Self::open) it in a task of its own.
pub struct Incoming {
    foot: Foot,
    peer: String,
    modules: Arc<Modules>,
}

enum Feed {
    Driver(String, Option<Box<dyn AnyAccept>>),
    Channels {
        arrivals: mpsc::Receiver<Arrival>,
        closing: watch::Sender<bool>,
        releases: mpsc::UnboundedSender<Release>,
        sessions: JoinHandle<Result<()>>,
    },
}

/// A request for the socket at the foot of a listener.
pub(super) type Release = oneshot::Sender<Option<Box<dyn AnyAccept>>>;

enum Foot {
    Driver(Stage),
    Channel(Unserved),
}

impl Listener {
    /// Where it listens, with the real port.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Waits for a connection. Cancelling this loses none.
    ///
    /// An error, such as running out of descriptors or the failure of one peer's multiplexor,
    /// does not stop the listener. It may come again at once, so pause after an [`ErrorKind::Io`].
    pub async fn accept(&mut self) -> Result<Incoming> {
        let stopped = || Error::new(ErrorKind::Closed, "the listener has stopped");
        let (foot, peer) = match &mut self.feed {
            Feed::Driver(name, bound) => {
                let accepted = bound.as_mut().ok_or_else(stopped)?.accept().await;
                let (driver, peer) = accepted.map_err(|error| error.in_stage(name.clone()))?;
                (Foot::Driver(driver), peer)
            }
            Feed::Channels { arrivals, .. } => match arrivals.recv().await {
                Some(Arrival::Channel(channel, peer)) => (Foot::Channel(channel), peer),
                Some(Arrival::Trouble(error)) => return Err(error),
                Some(Arrival::NoMore) | None => {
                    self.stop();
                    return Err(stopped());
                }
            },
        };
        Ok(Incoming {
            foot,
            peer,
            modules: self.modules.clone(),
        })
    }

    /// Whether no more connections will come. One that serves the channels of a session which it
    /// dialled stops by itself when that ends, and [`close`](Self::close) then says how it went.
    pub fn is_stopped(&self) -> bool {
        match &self.feed {
            Feed::Driver(_, bound) => bound.is_none(),
            Feed::Channels { arrivals, .. } => arrivals.is_closed(),
        }
    }

    /// Takes no more connections. Those that it has accepted go on, as they do if it is dropped.
    pub fn stop(&mut self) {
        match &mut self.feed {
            Feed::Driver(_, bound) => *bound = None,
            Feed::Channels { arrivals, .. } => {
                arrivals.close();
                while arrivals.try_recv().is_ok() {}
            }
        }
    }

    /// Gives its socket to `next`, which must have the same [name](Stack::socket_name) for it. The
    /// socket is never closed, so no caller is refused, and later ones get the options and modules
    /// of `next`. After an error this listener is as it was.
    ///
    /// Sessions of a multiplexor go on, and this listener gives their channels until the last has
    /// ended. With none, it has stopped.
    ///
    /// ```
    /// # #[cfg(feature = "net")]
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> putnext::Result<()> {
    /// let registry = putnext::stack::Registry::stock();
    /// let mut old = registry.check("tcp-listen:0+lines")?.listen().await?;
    /// let new = old.hand_over(registry.check("tcp-listen:0,per-address=8+len")?).await?;
    /// assert!(old.is_stopped() && new.address() == old.address());
    /// # Ok(())
    /// # }
    /// # #[cfg(not(feature = "net"))] fn main() {}
    /// ```
    pub async fn hand_over(&mut self, next: Stack) -> Result<Self> {
        next.take_over(self).await
    }

    /// Stops, and closes the streams below its multiplexors. Call this after closing its
    /// connections, to be sure that what they sent has been written.
    pub fn close(mut self) -> impl Future<Output = Result<()>> + Send {
        self.stop();
        async {
            let Feed::Channels {
                closing, sessions, ..
            } = self.feed
            else {
                return Ok(());
            };
            closing.send_replace(true);
            sessions.await.map_err(std::io::Error::from)?
        }
    }

    pub(super) fn socket_name(&self) -> Option<&str> {
        self.socket.as_deref()
    }

    pub(super) async fn release(&mut self) -> Option<Box<dyn AnyAccept>> {
        match &mut self.feed {
            Feed::Driver(_, bound) => bound.take(),
            Feed::Channels { releases, .. } => {
                let (request, answer) = oneshot::channel();
                releases.send(request).ok()?;
                answer.await.ok()?
            }
        }
    }

    pub(super) fn new(
        name: String,
        socket: Option<String>,
        bound: Box<dyn AnyAccept>,
        modules: Modules,
    ) -> Self {
        Self {
            socket,
            address: bound.address(),
            feed: Feed::Driver(name, Some(bound)),
            modules: Arc::new(modules),
        }
    }

    pub(super) fn multiplexed(
        self,
        tier: Tier,
        max_sessions: usize,
        roster: Option<Roster>,
    ) -> Self {
        let (address, socket) = (self.address.clone(), self.socket.clone());
        let serve = |it: Arc<Sessions>, releases| it.serve(self, max_sessions, releases);
        Self {
            socket,
            ..Self::of_channels(address, tier, roster, serve)
        }
    }

    /// One whose connections are the channels of the sessions that `run` starts.
    pub(super) fn of_channels<F: Future<Output = Result<()>> + Send + 'static>(
        address: String,
        tier: Tier,
        roster: Option<Roster>,
        run: impl FnOnce(Arc<Sessions>, mpsc::UnboundedReceiver<Release>) -> F,
    ) -> Self {
        let ((sender, arrivals), (closing, closed)) = (mpsc::channel(1), watch::channel(false));
        let sessions = Arc::new(Sessions {
            start: tier.start,
            options: tier.modules.options.clone(),
            arrivals: sender,
            closing: closed,
            roster,
        });
        let (releases, requests) = mpsc::unbounded_channel();
        Self {
            address,
            socket: None,
            modules: Arc::new(tier.modules),
            feed: Feed::Channels {
                arrivals,
                closing,
                releases,
                sessions: tokio::spawn(run(sessions, requests)),
            },
        }
    }
}

impl Incoming {
    /// Who is calling: an address, as a rule.
    pub fn peer(&self) -> &str {
        &self.peer
    }

    /// The engine that it must live in, if it is a multiplexor's channel.
    pub fn engine(&self) -> Option<Engine> {
        match &self.foot {
            Foot::Driver(_) => None,
            Foot::Channel(channel) => Some(channel.stream().engine()),
        }
    }

    /// Opens it in `engine`, unless it has [its own](Self::engine), and pushes its modules.
    /// Cancelling this closes it.
    pub async fn open(self, engine: &Engine) -> Result<Stream> {
        let stream = match self.foot {
            Foot::Driver(driver) => engine.stream(driver, self.modules.options.clone()),
            Foot::Channel(channel) => channel.serve(),
        };
        self.modules.push_on(stream, None).await
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Listener").field(&self.address).finish()
    }
}

impl fmt::Debug for Incoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Incoming").field(&self.peer).finish()
    }
}
