//! The HTTP server of `--metrics`. It answers one request on each connection.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, Semaphore};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use super::figures::Figures;

const MOST_CLIENTS: usize = 64;
/// How long a client may take to send its request, or to read the reply.
const CLIENT_TIME: Duration = Duration::from_secs(5);
const LONGEST_REQUEST: usize = 16 * 1024;
const MOST_HEADERS: usize = 128;

pub(super) async fn serve(listener: TcpListener, figures: Arc<Figures>) {
    let places = Arc::new(Semaphore::new(MOST_CLIENTS));
    // Pages are made one at a time, so that scraping takes one thread at most.
    let figures = Arc::new(Mutex::new(figures));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((client, _)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let figures = figures.clone();
        tokio::spawn(async move {
            _ = answer(client, figures).await;
            drop(place);
        });
    }
}

async fn answer(mut client: TcpStream, figures: Arc<Mutex<Arc<Figures>>>) -> io::Result<()> {
    let request = timeout(CLIENT_TIME, read_request(&mut client)).await??;
    let (status, body) = match request.as_ref().map(|(method, path)| (&**method, &**path)) {
        Some(("GET" | "HEAD", "/metrics")) => {
            let figures = figures.lock_owned().await;
            ("200 OK", spawn_blocking(move || figures.page()).await?)
        }
        Some((_, "/metrics")) => ("405 Method Not Allowed", "Use GET.\n".into()),
        Some(_) => ("404 Not Found", "The metrics are at /metrics.\n".into()),
        None => (
            "400 Bad Request",
            "That is not HTTP/1, or is too long.\n".into(),
        ),
    };
    let mut reply = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    if request.is_none_or(|(method, _)| method != "HEAD") {
        reply += &body;
    }
    let sending = async {
        client.write_all(reply.as_bytes()).await?;
        client.shutdown().await?;
        // To close with input unread would reset the connection, and could lose the reply.
        let mut rest = client.take(LONGEST_REQUEST as u64);
        tokio::io::copy(&mut rest, &mut tokio::io::sink()).await
    };
    timeout(CLIENT_TIME, sending).await?.map(drop)
}

/// Gives the method and the path, with no query.
async fn read_request(client: &mut TcpStream) -> io::Result<Option<(String, String)>> {
    let (mut text, mut client) = (
        Vec::with_capacity(1024),
        client.take(LONGEST_REQUEST as u64),
    );
    while client.read_buf(&mut text).await? > 0 {
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match (request.parse(&text), request.method, request.path) {
            (Ok(httparse::Status::Partial), ..) => {}
            (Ok(_), Some(method), Some(target)) => {
                let path = target.split_once('?').map_or(target, |(path, _)| path);
                return Ok(Some((method.into(), path.into())));
            }
            _ => break,
        }
    }
    Ok(None)
}
