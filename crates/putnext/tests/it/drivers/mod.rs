//! The drivers, on loopback, pseudo-terminals and temporary files. These use the real clock.

#[cfg(target_os = "linux")]
mod exec;
mod files;
#[cfg(target_os = "linux")]
mod relays;
#[cfg(target_os = "linux")]
mod restarts;
mod sockets;
#[cfg(target_os = "linux")]
mod special_files;
#[cfg(target_os = "linux")]
mod terminals;
mod udp;
#[cfg(target_os = "linux")]
mod unix;

use putnext::stack::Registry;
use putnext::{Error, Stream};

/// Bytes with no short period, so that a piece out of place shows.
fn pattern(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(7).fill(&mut bytes);
    bytes
}

async fn open(text: &str) -> Stream {
    putnext::stack::open(text).await.unwrap()
}

async fn listen(text: &str) -> putnext::stack::Listener {
    let stack = Registry::stock().check(text).unwrap();
    stack.listen().await.unwrap()
}

/// All the input, and the error that ends it.
async fn until_error(stream: &Stream) -> (Vec<u8>, Error) {
    let mut bytes = Vec::new();
    loop {
        match soon(stream.recv()).await {
            Ok(msg) => bytes.extend(msg.expect("input ended cleanly").to_vec()),
            Err(error) => return (bytes, error),
        }
    }
}

async fn soon<T>(work: impl Future<Output = T>) -> T {
    let limit = std::time::Duration::from_secs(60);
    tokio::time::timeout(limit, work).await.expect("stalled")
}
