//! The relay's end of the control socket.

use std::cmp::Reverse;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use putnext::stack::Registry;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::change::Changing;
use super::request::LONGEST;
use super::{Listing, Reply, Request};
use crate::relay::{Connection, Relay, Roster};
use crate::system::control::{Client, Listener, SocketFile, listen};

const MOST_CLIENTS: usize = 16;
/// How long a client may take to send its request, or to read the reply.
const CLIENT_TIME: Duration = Duration::from_secs(10);
/// How many connections `top` is sent.
const TOP_ROWS: usize = 100;

/// Starts to answer requests at `path`.
pub(crate) fn start(
    path: &Path,
    roster: Arc<Roster>,
    registry: Registry,
) -> io::Result<SocketFile> {
    let (listener, file) = listen(path)?;
    tokio::spawn(serve(listener, Arc::new(Server { roster, registry })));
    Ok(file)
}

async fn serve(mut listener: Listener, server: Arc<Server>) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok(client) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let server = server.clone();
        tokio::spawn(async move {
            _ = server.talk(client).await;
            drop(place);
        });
    }
}

struct Server {
    roster: Arc<Roster>,
    registry: Registry,
}

impl Server {
    async fn talk(&self, mut client: Client) -> io::Result<()> {
        let mut line = Vec::new();
        let mut reader = BufReader::new((&mut client).take(LONGEST as u64));
        timeout(CLIENT_TIME, reader.read_until(b'\n', &mut line)).await??;
        let reply = match Request::parse(&line) {
            Ok(request) => self.answer(request).await.unwrap_or_else(|refusal| refusal),
            Err(mistake) => Reply::Usage(vec![mistake]),
        };
        // A listing may take megabytes.
        let mut json = spawn_blocking(move || serde_json::to_vec(&reply)).await??;
        json.push(b'\n');
        timeout(CLIENT_TIME, client.write_all(&json)).await?
    }

    async fn answer(&self, request: Request) -> Result<Reply, Reply> {
        match request {
            Request::List => Ok(self.list(usize::MAX, 0).await),
            Request::Top { id } => Ok(self.list(TOP_ROWS, id).await),
            Request::Change(at, change) => {
                let (relay, connection) = self.find(at.id)?;
                let changing = Changing {
                    roster: &self.roster,
                    relay: &relay,
                    registry: &self.registry,
                    connection: &connection,
                    side: at.side,
                };
                changing.apply(change).await
            }
            Request::Kill { id } => {
                self.find(id)?.1.kill("ctl kill");
                Ok(Reply::Done)
            }
        }
    }

    /// It is made on another thread, since with many connections it takes long.
    async fn list(&self, most: usize, wanted: u64) -> Reply {
        let roster = self.roster.clone();
        let listing = spawn_blocking(move || listing(&roster, most, wanted)).await;
        listing.map_or_else(|error| Reply::Failed(error.to_string()), Reply::Listing)
    }

    fn find(&self, id: u64) -> Result<(Arc<Relay>, Arc<Connection>), Reply> {
        let missing = || format!("there is no connection {id}; `list` shows those that are open");
        let mut relays = self.roster.all().into_iter();
        let found = relays.find_map(|relay| relay.find(id).map(|found| (relay, found)));
        found.ok_or_else(|| Reply::Failed(missing()))
    }
}

fn listing(roster: &Roster, most: usize, wanted: u64) -> Listing {
    let (mut open, mut connections) = (0, Vec::new());
    for relay in roster.all() {
        let name = Some(relay.name()).filter(|name| !name.is_empty());
        let own = relay.open();
        open += own.len();
        // Callers that wait for a turn have no queues for `top` to draw.
        let turns = relay.pairs.iter().flat_map(|pair| &pair.turns);
        let waiting = turns
            .filter(|_| most == usize::MAX)
            .flat_map(|it| it.waiting());
        for mut view in own.iter().map(|it| it.view()).chain(waiting) {
            view.relay = name.map(Into::into);
            connections.push(view);
        }
    }
    connections.sort_by_cached_key(|c| (c.id != wanted, Reverse(c.queued())));
    connections.truncate(most);
    connections.sort_by_key(|connection| connection.id);
    // Relays from before and after a reload may have the same callers waiting.
    connections.dedup_by_key(|connection| connection.id);
    let named = roster
        .newest()
        .into_iter()
        .filter(|it| !it.name().is_empty());
    Listing {
        open,
        connections,
        relays: named.map(|relay| relay.view()).collect(),
    }
}
