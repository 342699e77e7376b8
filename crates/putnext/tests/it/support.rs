//! What the tests share.

use std::time::Duration;

use putnext::{Message, Stream};
use tokio::io::DuplexStream;

/// A stream on an in-memory socket, and the socket's other end.
pub(crate) fn socket() -> (Stream, DuplexStream) {
    let (ours, theirs) = tokio::io::duplex(64 * 1024);
    (Stream::new(ours), theirs)
}

/// Lets every task run until none can. The paused clock moves only then.
pub(crate) async fn settle() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

/// The next message, which must come.
pub(crate) async fn next(stream: &Stream) -> Message {
    let msg = tokio::time::timeout(Duration::from_secs(60), stream.recv()).await;
    msg.expect("the stream stalled")
        .unwrap()
        .expect("input ended")
}

/// Every message up to a clean end.
pub(crate) async fn rest(stream: &Stream) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    let limit = Duration::from_secs(60);
    while let Some(msg) = tokio::time::timeout(limit, stream.recv())
        .await
        .expect("the stream stalled")
        .unwrap()
    {
        all.push(msg.to_vec());
    }
    all
}

/// Ends its output with a word of its own.
pub(crate) struct Polite;

impl putnext::Module for Polite {
    fn write_end(&mut self, q: &mut putnext::Queue, end: putnext::End) {
        q.add_farewell(3);
        q.put_next("bye".into());
        q.end_next(end);
    }
}
