//! The relay's end of the control socket.

use std::cmp::Reverse;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use putnext::stack::Registry;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::change::Changing;
use super::request::LONGEST;
use super::{Listing, Reply, Request};
use crate::relay::{Connection, Relay};
use crate::system::control::{Client, Listener, SocketFile, listen};

const MOST_CLIENTS: usize = 16;
/// How long a client may take to send its request, or to read the reply.
const CLIENT_TIME: Duration = Duration::from_secs(10);
/// How many connections `top` is sent.
const TOP_ROWS: usize = 100;

/// Starts to answer requests at `path`.
pub(crate) fn start(path: &Path, relay: Arc<Relay>, registry: Registry) -> io::Result<SocketFile> {
    let (listener, file) = listen(path)?;
    tokio::spawn(serve(listener, Arc::new(Server { relay, registry })));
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
    relay: Arc<Relay>,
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
        let mut json = serde_json::to_vec(&reply)?;
        json.push(b'\n');
        timeout(CLIENT_TIME, client.write_all(&json)).await?
    }

    async fn answer(&self, request: Request) -> Result<Reply, Reply> {
        match request {
            Request::List => Ok(self.list(usize::MAX, 0).await),
            Request::Top { id } => Ok(self.list(TOP_ROWS, id).await),
            Request::Change(at, change) => {
                let changing = Changing {
                    relay: &self.relay,
                    registry: &self.registry,
                    connection: &*self.find(at.id)?,
                    side: at.side,
                };
                changing.apply(change).await
            }
            Request::Kill { id } => {
                self.find(id)?.kill();
                Ok(Reply::Done)
            }
        }
    }

    async fn list(&self, most: usize, wanted: u64) -> Reply {
        let open: Vec<_> = self.relay.open().values().cloned().collect();
        let mut connections = Vec::with_capacity(open.len());
        for connection in &open {
            connections.push(connection.view());
            tokio::task::coop::consume_budget().await;
        }
        // They have no queues for `top` to draw.
        let turns = self.relay.pairs.iter().flat_map(|pair| &pair.turns);
        for turns in turns.filter(|_| most == usize::MAX) {
            connections.extend(turns.waiting());
        }
        connections.sort_by_cached_key(|c| (c.id != wanted, Reverse(c.queued())));
        connections.truncate(most);
        connections.sort_by_key(|connection| connection.id);
        Reply::Listing(Listing {
            open: open.len(),
            connections,
        })
    }

    fn find(&self, id: u64) -> Result<Arc<Connection>, Reply> {
        let missing = || format!("there is no connection {id}; `list` shows those that are open");
        let found = self.relay.open().get(&id).cloned();
        found.ok_or_else(|| Reply::Failed(missing()))
    }
}
