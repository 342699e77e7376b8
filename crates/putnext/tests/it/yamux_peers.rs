//! Agreement with the `yamux` crate, with each as the client and each opening channels.

use std::future::poll_fn;

use futures_util::future::join_all;
use futures_util::{AsyncReadExt, AsyncWriteExt};
use putnext::modules::Yamux;
use putnext::{Stream, YamuxSession};
use tokio_util::compat::TokioAsyncReadCompatExt;
use yamux::{Config, Connection, Mode};

use crate::layers::noise;
use crate::support::rest;

const LENGTHS: [usize; 6] = [1, 12, 32_768, 262_144, 262_145, 1_500_000];

async fn ask_ours(channel: Stream, len: usize) {
    channel.send(noise(len)).await.unwrap();
    channel.shutdown().await.unwrap();
    assert!(rest(&channel).await.concat() == noise(len), "{len} bytes");
    channel.close().await.unwrap();
}

async fn ask_theirs(mut stream: yamux::Stream, len: usize) {
    let mut reply = Vec::new();
    stream.write_all(&noise(len)).await.unwrap();
    stream.close().await.unwrap();
    stream.read_to_end(&mut reply).await.unwrap();
    assert!(reply == noise(len), "{len} bytes");
}

/// Both echo only after the half-close.
async fn echo_ours(channel: Stream) {
    channel.send(rest(&channel).await.concat()).await.unwrap();
    channel.close().await.unwrap();
}

async fn echo_theirs(mut stream: yamux::Stream) {
    let mut request = Vec::new();
    stream.read_to_end(&mut request).await.unwrap();
    stream.write_all(&request).await.unwrap();
    stream.close().await.unwrap();
}

// G8
#[tokio::test(start_paused = true)]
async fn requests_and_replies_cross_in_both_directions() {
    let ends = [
        (Yamux::client(), Mode::Server, 64 * 1024),
        (Yamux::server().window(1 << 20), Mode::Client, 1009),
    ];
    for (ours, mode, capacity) in ends {
        let (near, far) = tokio::io::duplex(capacity);
        let session = YamuxSession::start(&Stream::new(near), ours).await.unwrap();
        let mut connection = Connection::new(far.compat(), Config::default(), mode);
        let (mut our_requests, mut their_requests) = (Vec::new(), Vec::new());
        for len in LENGTHS {
            let theirs = poll_fn(|cx| connection.poll_new_outbound(cx)).await;
            their_requests.push(ask_theirs(theirs.unwrap(), len));
            our_requests.push(ask_ours(session.open().await.unwrap(), len));
        }
        our_requests.push(ask_ours(session.open().await.unwrap(), 0));
        let their_side = tokio::spawn(async move {
            while let Some(stream) = poll_fn(|cx| connection.poll_next_inbound(cx)).await {
                match stream {
                    Ok(stream) => drop(tokio::spawn(echo_theirs(stream))),
                    Err(yamux::ConnectionError::Closed) => break,
                    Err(error) => panic!("{error}"),
                }
            }
        });
        let serving = async {
            for _ in LENGTHS {
                tokio::spawn(echo_ours(session.accept().await.unwrap().unwrap()));
            }
        };
        tokio::join!(join_all(our_requests), join_all(their_requests), serving);
        session.close().await.unwrap();
        their_side.await.unwrap();
    }
}
