//! Sixteen busy channels over one loopback connection, against the `yamux` crate.

use std::future::poll_fn;

use bytes::Bytes;
use futures_util::{AsyncReadExt, AsyncWriteExt};
use putnext::modules::Yamux;
use putnext::{Stream, YamuxSession};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::compat::TokioAsyncReadCompatExt;
use yamux::{Config, Connection, Mode};

use crate::race::{Race, megabytes_per_second};

const CHANNELS: usize = 16;
const EACH: usize = 16 << 20;
const READ_SIZE: usize = 64 * 1024;

pub(crate) fn run() {
    let runtime = crate::runtime();
    let measure = |work: &mut dyn FnMut()| megabytes_per_second(CHANNELS * EACH, work);
    for size in [64 * 1024, 1024] {
        let mut block = vec![0; size];
        fastrand::Rng::with_seed(1).fill(&mut block);
        let block = Bytes::from(block);
        let theirs = |frame| measure(&mut || runtime.block_on(theirs(&block, frame)));
        let ours = |style| measure(&mut || runtime.block_on(ours(&block, style)));
        let title =
            format!("{CHANNELS} yamux channels, writes of {size} bytes, both ends on one thread");
        Race::new(title, "MB/s")
            .rounds(5)
            .enter("putnext, send and recv", || ours(Style::Messages))
            .enter("putnext, write and read", || ours(Style::Bytes))
            .enter("yamux", || theirs(16 * 1024))
            .enter("yamux, 64 KiB frames", || theirs(64 * 1024))
            .run();
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Messages,
    Bytes,
}

async fn ours(block: &Bytes, style: Style) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (near, far) = sockets().await;
    let start = async |socket, yamux| YamuxSession::start(&Stream::new(socket), yamux).await;
    let client = start(near, Yamux::client()).await.unwrap();
    let server = start(far, Yamux::server()).await.unwrap();
    let mut tasks = JoinSet::new();
    for _ in 0..CHANNELS {
        let (mut output, sent) = (client.open().await.unwrap(), block.clone());
        let (mut input, mut checker) =
            (server.accept().await.unwrap().unwrap(), Checker::new(block));
        tasks.spawn(async move {
            for _ in 0..EACH / sent.len() {
                match style {
                    Style::Messages => output.send(sent.clone()).await.unwrap(),
                    Style::Bytes => output.write_all(&sent).await.unwrap(),
                }
            }
            output.close().await.unwrap();
        });
        tasks.spawn(async move {
            if style == Style::Messages {
                while let Some(msg) = input.recv().await.unwrap() {
                    msg.chunks().for_each(|chunk| checker.check(chunk));
                }
            } else {
                let mut buffer = vec![0; READ_SIZE];
                while let len @ 1.. = input.read(&mut buffer).await.unwrap() {
                    checker.check(&buffer[..len]);
                }
            }
            assert_eq!(checker.total, EACH);
        });
    }
    tasks.join_all().await;
}

async fn theirs(block: &Bytes, frame: usize) {
    let (near, far) = sockets().await;
    let mut config = Config::default();
    config.set_split_send_size(frame);
    let mut client = Connection::new(near.compat(), config.clone(), Mode::Client);
    let mut server = Connection::new(far.compat(), config, Mode::Server);
    let (mut tasks, mut connections) = (JoinSet::new(), JoinSet::new());
    for _ in 0..CHANNELS {
        let mut output = poll_fn(|cx| client.poll_new_outbound(cx)).await.unwrap();
        let sent = block.clone();
        tasks.spawn(async move {
            for _ in 0..EACH / sent.len() {
                output.write_all(&sent).await.unwrap();
            }
            output.close().await.unwrap();
        });
    }
    connections.spawn(async move { drop(poll_fn(|cx| client.poll_next_inbound(cx)).await) });
    for _ in 0..CHANNELS {
        let input = poll_fn(|cx| server.poll_next_inbound(cx)).await;
        let (mut input, mut checker) = (input.unwrap().unwrap(), Checker::new(block));
        tasks.spawn(async move {
            let mut buffer = vec![0; READ_SIZE];
            while let len @ 1.. = input.read(&mut buffer).await.unwrap() {
                checker.check(&buffer[..len]);
            }
            assert_eq!(checker.total, EACH);
        });
    }
    connections.spawn(async move { drop(poll_fn(|cx| server.poll_next_inbound(cx)).await) });
    tasks.join_all().await;
}

async fn sockets() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let near = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    let (far, _) = listener.accept().await.unwrap();
    near.set_nodelay(true).unwrap();
    far.set_nodelay(true).unwrap();
    (near, far)
}

/// Checks that what arrives is one block, over and over.
pub(crate) struct Checker {
    block: Bytes,
    pub total: usize,
}

impl Checker {
    pub(crate) fn new(block: &Bytes) -> Self {
        Self {
            block: block.clone(),
            total: 0,
        }
    }

    pub(crate) fn check(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let expected = &self.block[self.total % self.block.len()..];
            let len = expected.len().min(bytes.len());
            assert!(bytes[..len] == expected[..len], "wrong data");
            self.total += len;
            bytes = &bytes[len..];
        }
    }
}
