//! Starting connections: one, or as many as call.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::{Duration, Instant};

use putnext::{ErrorKind, Stream, preamble};
use tokio::sync::{mpsc, watch};

use super::carry::carry;
use super::connection::Connection;
use super::direction::Boxed;
use super::kept::Kept;
use super::listening::{self, Listeners, Request};
use super::log::{Cause, Outcome};
use super::opening::{self, Callers, Connectors, Failure};
use super::shared::Relay;
use super::side::Side;
use super::turns::Turn;
use crate::report::{About, Status, explain};

/// Each caller may start with a handshake, so open connections run after this many. With fewer, a
/// new caller would wait long behind a flood.
const ACCEPTS_IN_A_ROW: u8 = 4;

/// The wait after a failed accept. Running out of descriptors, say, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// How long a caller has in which to send the bytes that `--route` goes by.
const ROUTE_TIME: Duration = Duration::from_secs(2);

/// A connection, the index of its pair, and its turn.
type Opened = (Arc<Connection>, usize, Option<Turn>);

/// Ids are the process's, so that one names a connection whatever its relay.
static LAST_ID: AtomicU64 = AtomicU64::new(0);

pub(super) struct Server {
    relay: Arc<Relay>,
    /// Those of each pair.
    connectors: Vec<Connectors>,
    /// How many of the ledger's places are this relay's.
    places: watch::Sender<usize>,
    first_to_open: Side,
}

impl Server {
    pub(super) fn new(relay: Arc<Relay>, connectors: Vec<Connectors>) -> Arc<Self> {
        let [left, right] = &relay.pairs[0].profiles;
        // A caller proves itself before anything is opened for it, and no file is truncated for a
        // source that cannot be opened.
        let right_first = !left.listens && (right.listens || left.traits.no_source);
        let server = Self {
            relay,
            connectors,
            places: watch::Sender::new(0),
            first_to_open: Side::BOTH[usize::from(right_first)],
        };
        server.kept().for_each(|kept| kept.add_user());
        Arc::new(server)
    }

    pub(super) fn kept(&self) -> impl Iterator<Item = &Arc<Kept>> {
        self.connectors.iter().flatten().flatten()
    }

    /// Relays until the one connection has ended or, once it accepts no more, until all have.
    pub(super) async fn serve(
        self: Arc<Self>,
        mut listeners: Listeners,
        mut requests: mpsc::UnboundedReceiver<Request>,
    ) {
        let accepting = async {
            loop {
                tokio::select! {
                    biased;
                    Some(request) = requests.recv() => listening::lend(&mut listeners, request).await,
                    outcome = self.accept_while_needed(&mut listeners) => return outcome,
                }
            }
        };
        let relay = &self.relay;
        match relay.closing.unless(accepting).await {
            Some(outcome) => outcome.unwrap_or_else(|failure| self.fail(failure)),
            None if relay.profiles().any(|side| side.listens) => {}
            None => relay.log.worsen(Status::Failed),
        }
        drop(requests);
        for listening in listeners.iter_mut().flatten() {
            listening.listener.stop();
            listening.caller = None;
        }
        _ = self.places.subscribe().wait_for(|&open| open == 0).await;

        // What multiplexors' channels sent is delivered only once the stream below them is closed.
        for (side, listening) in Side::BOTH.into_iter().zip(listeners) {
            let mut closed = match listening {
                Some(listening) => listening.listener.close().await,
                None => Ok(()),
            };
            for kept in self.connectors.iter().flat_map(|pair| &pair[side as usize]) {
                closed = closed.and(kept.close().await);
            }
            // If the one connection has failed, its cause has been given.
            if relay.serves_many || relay.log.status() != Status::Failed {
                closed.unwrap_or_else(|error| self.fail((side, error)));
            }
        }
    }

    fn fail(&self, (side, error): Failure) {
        About::relay(self.relay.name()).say(format_args!("{side}: {}", explain(&error)));
        self.relay.log.worsen(Status::Failed);
    }

    /// Accepts until a listener stops, or a side that callers share has ended for good. Cancelling
    /// this loses no caller.
    async fn accept_while_needed(
        self: &Arc<Self>,
        listeners: &mut Listeners,
    ) -> Result<(), Failure> {
        if self.relay.is_retired.load(Relaxed) && self.kept().any(|kept| kept.try_get().is_none()) {
            return Ok(());
        }
        for kept in self.kept() {
            kept.opened().await.map_err(|e| (kept.recipe.side, e))?;
        }
        let mut endings = Vec::from_iter(self.kept().map(|kept| Box::pin(kept.get().ended())));
        let any_ended = poll_fn(|cx| {
            let mut endings = endings.iter_mut();
            match endings.any(|ended| ended.as_mut().poll(cx).is_ready()) {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        });
        tokio::select! {
            () = self.accept_all(listeners) => {}
            () = any_ended => {}
        }
        Ok(())
    }

    async fn accept_all(self: &Arc<Self>, listeners: &mut Listeners) {
        for in_a_row in (1..=ACCEPTS_IN_A_ROW).cycle() {
            let Some(callers) = self.accept(listeners).await else {
                return;
            };
            let place = Place::new(self.clone());
            let id = LAST_ID.fetch_add(1, Relaxed) + 1;
            // Boxed, because it is much larger than what an open connection needs.
            let mut opening: Boxed<_> = Box::pin(self.clone().open(id, callers));
            // Tasks start in any order, and it matters which caller came first.
            if (self.relay.profiles()).any(|side| side.traits.clients.is_some())
                && let Poll::Ready(opened) =
                    poll_fn(|cx| Poll::Ready(opening.as_mut().poll(cx))).await
            {
                opening = Box::pin(async { opened });
            }
            tokio::spawn(place.serve(opening));
            if !self.relay.serves_many {
                return;
            }
            if in_a_row == ACCEPTS_IN_A_ROW {
                tokio::task::yield_now().await;
            }
        }
    }

    /// Waits for a place, and then for a caller on each side that listens.
    async fn accept(&self, listeners: &mut Listeners) -> Option<Callers> {
        let (relay, about) = (&self.relay, About::relay(self.relay.name()));
        let listens = |side: &Side| relay.profile(*side).listens;
        let sides = || Side::BOTH.into_iter().filter(listens);
        for side in sides() {
            // A reload may have taken it.
            (listeners[side as usize].as_ref()).filter(|it| !it.listener.is_stopped())?;
        }
        let (limit, places) = (relay.max_connections, &relay.ledger.places);
        if *places.borrow() >= limit {
            if limit > 1 {
                about.warn(format_args!(
                    "{limit} connections are open, so new ones wait; --max-connections raises that"
                ));
            }
            _ = places.subscribe().wait_for(|&open| open < limit).await;
        }
        for side in sides() {
            let listening = listeners[side as usize].as_mut()?;
            while listening.caller.is_none() {
                match listening.listener.accept().await {
                    Ok(caller) => listening.caller = Some(caller),
                    Err(_) if listening.listener.is_stopped() => return None,
                    Err(error) => {
                        about.warn(format_args!("{side}: {}", explain(&error)));
                        if error.kind() == ErrorKind::Io {
                            tokio::time::sleep(ACCEPT_PAUSE).await;
                        }
                    }
                }
            }
        }
        Some(listeners.each_mut().map(|it| it.as_mut()?.caller.take()))
    }

    async fn open(self: Arc<Self>, id: u64, callers: Callers) -> Option<Opened> {
        let (relay, started) = (&*self.relay, Instant::now());
        let peer = callers.iter().flatten().next();
        let peer: Box<str> = peer.map_or("", |caller| caller.peer()).into();
        relay.log.opened(id, &peer);
        let (mut pair, mut turn) = (0, None);
        // Only now, so that a caller who stalls in a handshake holds nobody up.
        let choose = async |caller: &Stream| {
            if !relay.rules.is_empty() {
                // If the caller has failed, that is reported once its connection is open.
                let rule = preamble::route(caller, &relay.rules, ROUTE_TIME).await;
                pair = rule.ok().flatten().map_or(0, |rule| rule + 1);
            }
            if let Some(turns) = &relay.pairs[pair].turns {
                turn = turns.wait(&relay.log, id, &peer, caller).await;
            }
            pair
        };
        let first = self.first_to_open;
        let opening = opening::open(&self.connectors, callers, first, relay.idle, choose);
        let opened = relay.stop.unless(opening).await;
        // Nothing had been taken from a caller that a stop turns away.
        let is_news = opened.is_some() || !relay.serves_many;
        let problem = match opened {
            Some(Ok(streams)) => {
                let sides = relay.pairs[pair].clone();
                let connection = Connection::new(id, peer, started, streams, sides);
                return Some((relay.admit(connection), pair, turn));
            }
            Some(Err((side, error))) => format!("{side}: {}", explain(&error)),
            None => "stopped by a signal while opening".into(),
        };
        let cause = match is_news {
            true => relay.log.tell(id, &peer, Status::Failed, problem),
            false => Cause {
                text: problem,
                is_logged: false,
            },
        };
        relay.ledger.failed.fetch_add(1, Relaxed);
        relay.log.closed(id, &peer, || Outcome {
            status: Status::Failed,
            cause: Some(cause),
            age: started.elapsed(),
            received: [0; 2],
        });
        None
    }
}

/// A connection's place among those that may be open, given back however its task ends.
struct Place {
    server: Arc<Server>,
    connection: Option<Arc<Connection>>,
}

impl Place {
    fn new(server: Arc<Server>) -> Self {
        server.relay.ledger.accepted.fetch_add(1, Relaxed);
        for places in [&server.relay.ledger.places, &server.places] {
            places.send_modify(|open| *open += 1);
        }
        let connection = None;
        Self { server, connection }
    }

    async fn serve(mut self, opening: impl Future<Output = Option<Opened>>) {
        if let Some((connection, pair, _turn)) = opening.await {
            let connection = self.connection.insert(connection);
            carry(
                &self.server.relay,
                &self.server.connectors[pair],
                connection,
            )
            .await;
            self.server.relay.dismiss(connection);
            self.connection = None;
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let relay = &self.server.relay;
        if std::thread::panicking() {
            relay.log.worsen(Status::Failed);
        }
        // A stream that is merely dropped would close cleanly.
        if let Some(unfinished) = self.connection.take() {
            unfinished.cut();
            relay.ledger.open().remove(&unfinished.id);
        }
        for places in [&relay.ledger.places, &self.server.places] {
            places.send_modify(|open| *open -= 1);
        }
    }
}
