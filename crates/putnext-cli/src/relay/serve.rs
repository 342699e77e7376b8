//! Starting connections: one, or as many as call.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use putnext::stack::{Listener, Stack};
use putnext::{ErrorKind, Stream, preamble};
use tokio::sync::Semaphore;

use super::carry::carry;
use super::connection::Connection;
use super::direction::Boxed;
use super::opening::{self, Callers, Connectors};
use super::shared::Relay;
use super::side::Side;
use super::turns::Turn;
use crate::report::{self, Status, explain};

/// The wait after a failed accept. Running out of descriptors, say, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// How long a caller has in which to send the bytes that `--route` goes by.
const ROUTE_TIME: Duration = Duration::from_secs(2);

/// A connection, the index of its pair, and its turn.
type Opened = (Arc<Connection>, usize, Option<Turn>);

struct Server {
    relay: Arc<Relay>,
    /// Those of each pair.
    connectors: Vec<Connectors>,
    /// A permit for each further connection that may start.
    places: Semaphore,
    first_to_open: Side,
}

/// Relays until the one connection has ended or, after a request to stop, until all have.
pub(crate) async fn serve(relay: Arc<Relay>, stacks: Vec<Stack>) {
    let fail = |(side, error)| {
        report::say(format_args!("{side}: {}", explain(&error)));
        relay.log.worsen(Status::Failed);
    };
    raise_descriptor_limit(&relay);
    let (mut listeners, connectors) = match opening::prepare(stacks).await {
        Ok(prepared) => prepared,
        Err(failure) => return fail(failure),
    };
    let limit = u32::try_from(relay.max_connections).unwrap_or(u32::MAX);
    let [left, right] = &relay.pairs[0].profiles;
    // A caller proves itself before anything is opened for it, and no file is truncated for a
    // source that cannot be opened.
    let right_first = !left.listens && (right.listens || left.traits.no_source);
    let server = Arc::new(Server {
        relay: relay.clone(),
        connectors,
        places: Semaphore::new(limit as usize),
        first_to_open: Side::BOTH[usize::from(right_first)],
    });

    let accepting = async {
        let connectors = server.connectors.iter().flatten().flatten();
        let mut endings: Vec<_> = connectors.map(|one| Box::pin(one.ended())).collect();
        let any_ended = poll_fn(|cx| {
            let mut endings = endings.iter_mut();
            match endings.any(|ended| ended.as_mut().poll(cx).is_ready()) {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        });
        tokio::select! {
            () = server.accept_all(&mut listeners, limit) => {}
            () = any_ended => {}
        }
    };
    let started = relay.stop.unless(accepting).await;
    if started.is_none() && !left.listens && !right.listens {
        relay.log.worsen(Status::Failed);
    }
    listeners.iter_mut().flatten().for_each(Listener::stop);
    _ = server.places.acquire_many(limit).await;

    // What multiplexors' channels sent is delivered only once the stream below them is closed.
    for (side, listener) in Side::BOTH.into_iter().zip(listeners) {
        let mut closed = match listener {
            Some(listener) => listener.close().await,
            None => Ok(()),
        };
        for pair in &server.connectors {
            if let Some(connector) = &pair[side as usize] {
                closed = closed.and(connector.close().await);
            }
        }
        // If the one connection has failed, its cause has been given.
        if relay.serves_many || relay.log.status() != Status::Failed {
            closed.unwrap_or_else(|error| fail((side, error)));
        }
    }
}

impl Server {
    async fn accept_all(self: &Arc<Self>, listeners: &mut [Option<Listener>; 2], limit: u32) {
        for id in 1.. {
            if limit > 1 && self.places.available_permits() == 0 {
                report::warn(format_args!(
                    "{limit} connections are open, so new ones wait; --max-connections raises that"
                ));
            }
            let place = self.places.acquire().await;
            let mut callers = [None, None];
            for (side, listener) in Side::BOTH.into_iter().zip(&mut *listeners) {
                while let (Some(listener), None) = (&mut *listener, &callers[side as usize]) {
                    match listener.accept().await {
                        Ok(caller) => callers[side as usize] = Some(caller),
                        Err(_) if listener.is_stopped() => return,
                        Err(error) => {
                            report::warn(format_args!("{side}: {}", explain(&error)));
                            if error.kind() == ErrorKind::Io {
                                tokio::time::sleep(ACCEPT_PAUSE).await;
                            }
                        }
                    }
                }
            }
            place.into_iter().for_each(|permit| permit.forget());
            // Boxed, because it is much larger than what an open connection needs.
            let mut opening: Boxed<_> = Box::pin(self.clone().open(id, callers));
            // Tasks start in any order, and it matters which caller came first.
            if (self.relay.profiles()).any(|side| side.traits.clients.is_some())
                && let Poll::Ready(opened) =
                    poll_fn(|cx| Poll::Ready(opening.as_mut().poll(cx))).await
            {
                opening = Box::pin(async { opened });
            }
            tokio::spawn(Place::new(self.clone()).serve(opening));
            if !self.relay.serves_many {
                break;
            }
        }
    }

    async fn open(self: Arc<Self>, id: u64, callers: Callers) -> Option<Opened> {
        let relay = &*self.relay;
        let peer = callers.iter().flatten().next();
        let peer: Box<str> = peer.map_or("", |caller| caller.peer()).into();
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
        let problem = match relay.stop.unless(opening).await {
            Some(Ok(streams)) => {
                let connection = Connection::new(id, peer, streams, relay.pairs[pair].clone());
                return Some((relay.admit(connection), pair, turn));
            }
            Some(Err((side, error))) => format!("{side}: {}", explain(&error)),
            // Nothing had been taken from the caller.
            None if relay.serves_many => return None,
            None => "stopped by a signal while opening".into(),
        };
        relay.log.tell(id, &peer, Status::Failed, problem);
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
            relay.open().remove(&unfinished.id);
        }
        self.server.places.add_permits(1);
    }
}

/// The usual soft limit of 1024 is for programs that use `select`, as a child might.
fn raise_descriptor_limit(relay: &Relay) {
    if relay.serves_many && relay.profiles().all(|side| !side.is_child()) {
        crate::system::process::raise_descriptor_limit();
    }
}
