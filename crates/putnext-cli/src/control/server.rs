//! The relay's end of the control socket.

use std::cmp::Reverse;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use putnext::stack::Registry;
use rustix::fs::Mode;
use rustix::process::{geteuid, umask};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::change::Changing;
use super::request::LONGEST;
use super::{Listing, Reply, Request};
use crate::relay::{Connection, Relay};

const MOST_CLIENTS: usize = 16;
/// How long a client may take to send its request, or to read the reply.
const CLIENT_TIME: Duration = Duration::from_secs(10);
/// How many connections `top` is sent.
const TOP_ROWS: usize = 100;

/// The socket's file, which is removed when this is dropped.
pub(crate) struct SocketFile(PathBuf, (u64, u64));

/// Starts to answer requests at `path`.
pub(crate) fn start(path: &Path, relay: Arc<Relay>, registry: Registry) -> io::Result<SocketFile> {
    let listener = bind(path)?;
    let file = SocketFile(path.into(), identity(path)?);
    tokio::spawn(serve(listener, Arc::new(Server { relay, registry })));
    Ok(file)
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.0).is_ok_and(|now| now == self.1) {
            _ = fs::remove_file(&self.0);
        }
    }
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|file| (file.dev(), file.ino()))
}

fn bind(path: &Path) -> io::Result<UnixListener> {
    if let Ok(old) = fs::symlink_metadata(path) {
        let refusal = |text| Err(io::Error::new(io::ErrorKind::AlreadyExists, text));
        if !old.file_type().is_socket() {
            return refusal("it exists and is not a socket; choose another path");
        }
        match std::os::unix::net::UnixStream::connect(path) {
            // One that was killed has left it behind.
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                fs::remove_file(path)?
            }
            _ => return refusal("another program is using it; choose another path"),
        }
    }
    // The socket is never open to others, even briefly. Nothing else is making files yet.
    let usual = umask(Mode::from_raw_mode(0o177));
    let listener = UnixListener::bind(path);
    umask(usual);
    listener
}

async fn serve(listener: UnixListener, server: Arc<Server>) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((client, _)) = listener.accept().await else {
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
    async fn talk(&self, mut client: UnixStream) -> io::Result<()> {
        // Some systems ignore a socket's permissions.
        if ![0, geteuid().as_raw()].contains(&client.peer_cred()?.uid()) {
            return Ok(());
        }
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
