//! What the tests of TLS, compression and yamux share.

// Each feature uses some of it.
#![allow(dead_code)]

use std::time::Duration;

use putnext::{Error, Flags, Flush, Message, Stream};
use tokio::io::{AsyncWriteExt, DuplexStream};

use crate::support::settle;

pub(crate) fn noise(len: usize) -> Vec<u8> {
    let mut data = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut data);
    data
}

/// Writes `input` in two parts, and ends.
pub(crate) async fn feed(mut peer: DuplexStream, input: &[u8], split: usize) {
    for part in [&input[..split], &input[split..]] {
        peer.write_all(part).await.unwrap();
        settle().await;
    }
    peer.shutdown().await.unwrap();
    tokio::spawn(async move { tokio::io::copy(&mut peer, &mut tokio::io::sink()).await });
}

/// All the data before an error, which must come.
pub(crate) async fn until_error(stream: &Stream) -> (Vec<u8>, Error) {
    let mut data = Vec::new();
    loop {
        let next = tokio::time::timeout(Duration::from_secs(600), stream.recv()).await;
        match next.expect("the stream stalled") {
            Ok(msg) => data.extend(msg.expect("input ended cleanly").to_vec()),
            Err(error) => return (data, error),
        }
    }
}

pub(crate) fn memory(stream: &Stream) -> usize {
    stream.snapshot().memory()
}

pub(crate) fn write_flush() -> Message {
    Flush::WRITE.to_message(Flags::empty())
}
