//! Reverse tunnels, in which channels are opened against the direction of the call.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::sync::{Mutex, oneshot};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use super::plan::Tier;
use super::recipe::retire;
use super::sessions::{Arrival, Roster, Sessions, unless};
use super::{BoxFuture, Connector, Listener, Log};
use crate::retry::Pauses;
use crate::{Engine, Error, ErrorKind, Options, Result, Stream};

/// How long a connection waits for a peer to call.
const PEER_TIME: Duration = Duration::from_secs(15);
/// The wait after a failed accept, which may fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The end that dials, and serves the channels that its peer opens.
pub(super) struct Dialler {
    pub lower: Connector,
    /// What the peer is called.
    pub peer: String,
    /// The pauses before dialling again. If there are none, it dials only once.
    pub pauses: Option<Pauses>,
    pub log: Log,
}

impl Dialler {
    pub(super) async fn listen(self, tier: Tier) -> Result<Listener> {
        let first = match self.pauses {
            Some(_) => None,
            None => Some(self.lower.open(&Engine::new()).await?),
        };
        let address = format!("the session with {}", self.peer);
        Ok(Listener::of_channels(address, tier, None, |it, _| {
            self.run(it, first)
        }))
    }

    async fn run(mut self, sessions: Arc<Sessions>, mut first: Option<Stream>) -> Result<()> {
        let (mut retiring, mut started, mut last_cause) = (JoinSet::new(), None, None);
        let dialling = async {
            loop {
                let began = Instant::now();
                let outcome = async {
                    let lower = match first.take() {
                        Some(lower) => lower,
                        None => self.lower.open(&Engine::new()).await?,
                    };
                    if last_cause.take().is_some() {
                        (self.log)("open again");
                    }
                    sessions.gather(lower, &self.peer, &mut started).await
                };
                let outcome = outcome.await;
                // A failure of an earlier session has been reported through its channels.
                while retiring.try_join_next().is_some() {}
                if let Some((session, lower)) = started.take().filter(|_| outcome.is_ok()) {
                    retiring.spawn(retire(session, lower));
                }
                let Some(pauses) = &mut self.pauses else {
                    return outcome;
                };
                let pause = pauses.next(began.elapsed());
                let cause = outcome.map_or_else(|e| e.to_string(), |()| "the session ended".into());
                if last_cause.replace(cause.clone()).as_ref() != Some(&cause) {
                    (self.log)(&format!("{cause}; trying again in {pause:?}"));
                }
                sleep(pause).await;
            }
        };
        let outcome = sessions.until_stopped(dialling).await.unwrap_or(Ok(()));
        _ = sessions.arrivals.send(Arrival::NoMore).await;
        let outcome = outcome.and(sessions.close(started).await);
        outcome.and(retiring.join_all().await.into_iter().collect())
    }
}

/// The end that listens, and opens each connection as a channel to the peer that called last.
pub(super) struct Offers {
    roster: Roster,
    log: Log,
    notice: OnceLock<String>,
    state: Mutex<State>,
}

enum State {
    Unbound(BoxFuture<'static, Result<Listener>>),
    /// The task closes the listener when it is told to, and drops it if this is dropped.
    Listening(oneshot::Sender<()>, JoinHandle<Result<()>>),
    Over(Error),
}

impl Offers {
    /// `bind` gives a listener that keeps `roster`.
    pub(super) fn new(
        bind: BoxFuture<'static, Result<Listener>>,
        roster: Roster,
        log: Log,
    ) -> Self {
        Self {
            roster,
            log,
            notice: OnceLock::new(),
            state: Mutex::new(State::Unbound(bind)),
        }
    }

    pub(super) fn engine(&self) -> &Engine {
        &self.roster.engine
    }

    pub(super) fn notice(&self) -> Option<&str> {
        self.notice.get().map(|line| &**line)
    }

    /// Starts to listen, unless it has.
    pub(super) async fn start(&self) -> Result<()> {
        let mut state = self.state.lock().await;
        if let State::Unbound(bind) = &mut *state {
            *state = bind.await.map_or_else(State::Over, |listener| {
                _ = self
                    .notice
                    .set(format!("listening on {}", listener.address()));
                let (close, closing) = oneshot::channel();
                State::Listening(
                    close,
                    tokio::spawn(keep(listener, closing, self.log.clone())),
                )
            });
        }
        match &*state {
            State::Over(error) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    pub(super) async fn open(&self, options: Options) -> Result<Stream> {
        self.start().await?;
        let mut running = self.roster.sessions.subscribe();
        let newest = async {
            loop {
                let all = running.borrow_and_update().clone();
                if let Some(session) = all.into_iter().rfind(|session| session.is_alive()) {
                    return session;
                }
                // The sender is ours, and so outlives this.
                _ = running.changed().await;
            }
        };
        let nobody = |_| {
            let text = format!("no peer has called in {PEER_TIME:?}, to take this connection");
            Error::new(ErrorKind::TimedOut, text)
        };
        timeout(PEER_TIME, newest)
            .await
            .map_err(nobody)?
            .open(options)
            .await
    }

    pub(super) async fn close(&self) -> Result<()> {
        let closed = State::Over(Error::new(ErrorKind::Closed, "the listener has stopped"));
        let state = std::mem::replace(&mut *self.state.lock().await, closed);
        let State::Listening(close, task) = state else {
            return Ok(());
        };
        _ = close.send(());
        task.await.map_err(std::io::Error::from)?
    }
}

/// Logs what goes wrong with peers' sessions, until the listener is no longer wanted.
async fn keep(mut listener: Listener, closing: oneshot::Receiver<()>, log: Log) -> Result<()> {
    let mut is_closed = false;
    let logging = async {
        while !listener.is_stopped() {
            if let Err(error) = listener.accept().await {
                log(&error.to_string());
                if error.kind() == ErrorKind::Io {
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    };
    unless(async { is_closed = closing.await.is_ok() }, logging).await;
    match is_closed {
        true => listener.close().await,
        false => Ok(()),
    }
}
