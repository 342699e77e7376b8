//! Running a multiplexor on each of a listener's connections, and gathering their channels.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use tokio::sync::{Semaphore, mpsc, watch};
use tokio::task::JoinSet;

use super::identity::Identity;
use super::listener::Release;
use super::recipe::{AnySession, Start, retire};
use super::unserved::Unserved;
use super::{BoxFuture, Incoming, Listener};
use crate::{Engine, Error, Options, Result, Stream};

pub(super) struct Sessions {
    pub start: Start,
    pub options: Options,
    pub arrivals: mpsc::Sender<Arrival>,
    pub closing: watch::Receiver<bool>,
    pub roster: Option<Roster>,
}

/// What a listener of channels hears.
pub(super) enum Arrival {
    Channel(Unserved, String),
    Trouble(Error),
    NoMore,
}

/// The running sessions, oldest first, for one who opens channels on them. They share an engine,
/// so that the other side of a relay can be opened there before a session is chosen.
#[derive(Clone, Default)]
pub(super) struct Roster {
    pub engine: Engine,
    pub sessions: watch::Sender<Vec<Arc<dyn AnySession>>>,
}

/// A session and the stream below it.
pub(super) type Started = Option<(Arc<dyn AnySession>, Stream)>;

impl Sessions {
    pub(super) fn serve(
        self: Arc<Self>,
        mut lower: Listener,
        limit: usize,
        mut releases: mpsc::UnboundedReceiver<Release>,
    ) -> BoxFuture<'static, Result<()>> {
        Box::pin(async move {
            let limit = u32::try_from(limit.min(Semaphore::MAX_PERMITS)).unwrap_or(u32::MAX);
            let places = Arc::new(Semaphore::new(limit as usize));
            let mut running = JoinSet::new();
            let serving = async {
                while !lower.is_stopped() {
                    let mut request = None;
                    let accepting = self.accept_all(&mut lower, &places, &mut running);
                    unless(async { request = releases.recv().await }, accepting).await;
                    match request {
                        Some(request) => _ = request.send(lower.release().await),
                        None => break,
                    }
                }
                drop(releases);
                _ = places.acquire_many(limit).await;
                _ = self.arrivals.send(Arrival::NoMore).await;
            };
            self.until_stopped(serving).await;
            lower.stop();
            let outcome: Result<()> = running.join_all().await.into_iter().collect();
            if !self.is_closed().await {
                return outcome;
            }
            outcome.and(lower.close().await)
        })
    }

    /// Gives each of `lower`'s connections a task, until it stops. Cancelling this loses none.
    async fn accept_all(
        self: &Arc<Self>,
        lower: &mut Listener,
        places: &Arc<Semaphore>,
        running: &mut JoinSet<Result<()>>,
    ) {
        while let Ok(place) = places.clone().acquire_owned().await {
            match lower.accept().await {
                Ok(incoming) => {
                    let session = self.clone().run(incoming);
                    running.spawn(async move { (session.await, place).0 });
                    // A flood of handshakes must not keep other tasks waiting.
                    tokio::task::yield_now().await;
                }
                Err(_) if lower.is_stopped() => return,
                Err(error) => _ = self.arrivals.send(Arrival::Trouble(error)).await,
            }
            while running.try_join_next().is_some() {}
        }
    }

    /// Starts a session on `lower`, and passes on its channels until there will be no more.
    pub(super) async fn gather(
        &self,
        lower: Stream,
        peer: &str,
        started: &mut Started,
    ) -> Result<()> {
        // Once it is linked, the stream can no longer be asked.
        let identity = Identity::of(&lower).await;
        let (session, _) = started.insert(((self.start)(lower.clone()).await?, lower));
        if let Some(roster) = &self.roster {
            roster.sessions.send_modify(|all| all.push(session.clone()));
        }
        while let Some(channel) = session.accept(self.options.clone()).await? {
            let channel = Unserved::new(channel);
            // One that the peer has already reset says so when it is used.
            _ = identity.leave_on(channel.stream()).await;
            _ = self
                .arrivals
                .send(Arrival::Channel(channel, peer.into()))
                .await;
        }
        Ok(())
    }

    /// Ends a session that was still running when the listener stopped. If that is dropped rather
    /// than closed, the session lasts for as long as it has channels.
    pub(super) async fn close(&self, started: Started) -> Result<()> {
        match started {
            Some((session, lower)) if self.is_closed().await => session.close(&lower).await,
            _ => Ok(()),
        }
    }

    /// Waits to learn whether a stopped listener is closed, or merely dropped.
    pub(super) async fn is_closed(&self) -> bool {
        self.closing.clone().wait_for(|&is| is).await.is_ok()
    }

    pub(super) async fn until_stopped<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        unless(self.arrivals.closed(), work).await
    }

    async fn run(self: Arc<Self>, incoming: Incoming) -> Result<()> {
        let peer = incoming.peer().to_owned();
        let mut started = None;
        let serving = async {
            let shared = self.roster.as_ref().map(|roster| roster.engine.clone());
            let engine = incoming.engine().or(shared).unwrap_or_default();
            self.gather(incoming.open(&engine).await?, &peer, &mut started)
                .await
        };
        let outcome = self.until_stopped(serving).await;
        if let (Some(roster), Some((ours, _))) = (&self.roster, &started) {
            roster
                .sessions
                .send_modify(|all| all.retain(|it| !Arc::ptr_eq(it, ours)));
        }
        match (outcome, started) {
            (Some(Ok(())), Some((session, lower))) => {
                let outcome = retire(session, lower).await;
                // A session fails the listener's close only if that close was waiting for it.
                if self.arrivals.is_closed() {
                    return outcome;
                }
            }
            (Some(Err(error)), _) => {
                let error = error.context(format_args!("with {peer}"));
                _ = self.arrivals.send(Arrival::Trouble(error)).await;
            }
            (_, started) => return self.close(started).await,
        }
        Ok(())
    }
}

/// Runs `work`, unless `stop` comes first.
pub(super) async fn unless<T>(stop: impl Future, work: impl Future<Output = T>) -> Option<T> {
    let (mut stop, mut work) = (pin!(stop), pin!(work));
    poll_fn(|cx| match stop.as_mut().poll(cx) {
        Poll::Ready(_) => Poll::Ready(None),
        Poll::Pending => work.as_mut().poll(cx).map(Some),
    })
    .await
}
