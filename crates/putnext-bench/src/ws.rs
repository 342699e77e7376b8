//! The CPU that a WebSocket server spends on echoing, over loopback.
//!
//! The server has one thread, whose time alone is counted. The client only copies and compares bytes.

use std::io::{self, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use fastwebsockets::{FragmentCollector, OpCode, Role};
use futures_util::{SinkExt, StreamExt};
use putnext::Stream;
use putnext::modules::WebSocketOptions;
use tokio::io::{AsyncRead, AsyncWrite, BufWriter, ReadBuf};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use crate::race::{Race, cpu_seconds};

/// In each round, every connection is sent a batch of messages, and then all the echoes are read.
#[derive(Clone, Copy)]
struct Load {
    size: usize,
    connections: usize,
    batch: usize,
    rounds: usize,
}

const LOADS: [Load; 4] = [
    Load::new(64, 50, 1, 100),
    Load::new(64, 4, 200, 100),
    Load::new(16 << 10, 50, 1, 40),
    Load::new(16 << 10, 4, 6, 100),
];

pub(crate) fn run() {
    for load in LOADS {
        let title = format!(
            "CPU of a WebSocket echo of {} bytes, {} at a time on each of {} connections",
            load.size, load.batch, load.connections
        );
        let buffered = |socket| FlushToRead(BufWriter::with_capacity(16 << 10, socket));
        Race::new(title, "us")
            .enter("putnext", || load.apply(ours))
            .enter("tokio-websockets", || load.apply(tokio_websockets))
            .enter("tokio-websockets, buffered", || {
                load.apply(|socket| tokio_websockets(buffered(socket)))
            })
            .enter("fastwebsockets", || load.apply(fastwebsockets))
            .enter("fastwebsockets, buffered", || {
                load.apply(|socket| fastwebsockets(buffered(socket)))
            })
            .run();
    }
}

async fn ours(socket: TcpStream) {
    let request = [
        ("Connection", "Upgrade"),
        ("Upgrade", "websocket"),
        ("Sec-WebSocket-Version", "13"),
        ("Sec-WebSocket-Key", "AAECAwQFBgcICQoLDA0ODw=="),
    ];
    let (_, module) = WebSocketOptions::new().upgraded_server(request).unwrap();
    let (stream, mut batch) = (Stream::new(socket), Vec::new());
    stream.push(module).await.unwrap();
    while stream.recv_many(&mut batch, 256).await.unwrap() > 0 {
        stream.send_many(&mut batch).await.unwrap();
    }
}

async fn tokio_websockets(socket: impl AsyncRead + AsyncWrite + Unpin) {
    let mut peer = tokio_websockets::ServerBuilder::new().serve(socket);
    loop {
        match peer.next().await.unwrap().unwrap() {
            msg if msg.is_close() => return,
            // The next read flushes it.
            msg => peer.feed(msg).await.unwrap(),
        }
    }
}

async fn fastwebsockets(socket: impl AsyncRead + AsyncWrite + Unpin) {
    let peer = fastwebsockets::WebSocket::after_handshake(socket, Role::Server);
    let mut peer = FragmentCollector::new(peer);
    loop {
        match peer.read_frame().await.unwrap() {
            frame if frame.opcode == OpCode::Close => return,
            frame => peer.write_frame(frame).await.unwrap(),
        }
    }
}

/// Both peers write each message by itself. This gathers them until more input is needed.
struct FlushToRead(BufWriter<TcpStream>);

impl AsyncRead for FlushToRead {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        buf: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        ready!(Pin::new(&mut self.0).poll_flush(cx))?;
        Pin::new(&mut self.0).poll_read(cx, buf)
    }
}

impl AsyncWrite for FlushToRead {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        parts: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}

impl Load {
    const fn new(size: usize, connections: usize, batch: usize, rounds: usize) -> Self {
        Self {
            size,
            connections,
            batch,
            rounds,
        }
    }

    /// Microseconds of the server's CPU for each message.
    fn apply<F>(self, serve: impl Fn(TcpStream) -> F) -> f64
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let connect = |_| {
            let client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
            let (server, _) = listener.accept().unwrap();
            client.set_nodelay(true).unwrap();
            server.set_nodelay(true).unwrap();
            server.set_nonblocking(true).unwrap();
            (client, server)
        };
        let (clients, servers): (Vec<_>, Vec<_>) = (0..self.connections).map(connect).unzip();
        let this = std::fs::read_link("/proc/thread-self").unwrap();
        std::thread::scope(|scope| {
            let client = scope.spawn(|| self.drive(&clients, this.to_str().unwrap()));
            crate::runtime().block_on(async {
                let sockets = servers
                    .into_iter()
                    .map(|it| TcpStream::from_std(it).unwrap());
                JoinSet::from_iter(sockets.map(serve)).join_all().await;
            });
            client.join().unwrap() * 1e6 / (self.connections * self.batch * self.rounds) as f64
        })
    }

    /// Gives the seconds that the thread `server` spent, between a first round and the Close.
    fn drive(self, clients: &[std::net::TcpStream], server: &str) -> f64 {
        let payload: Vec<u8> = (0..self.size).map(|n| (n % 251) as u8).collect();
        let [sent, expected] =
            [Some([1, 2, 3, 4]), None].map(|mask| frame(&payload, mask).repeat(self.batch));
        let send = |bytes: &[u8]| {
            clients
                .iter()
                .for_each(|mut it| it.write_all(bytes).unwrap())
        };
        let mut echo = vec![0; expected.len()];
        let mut round = || {
            send(&sent);
            for mut client in clients {
                client.read_exact(&mut echo).unwrap();
                assert!(echo == expected, "wrong data");
            }
        };
        round();
        let before = cpu_seconds(server);
        (0..self.rounds).for_each(|_| round());
        let spent = cpu_seconds(server) - before;
        send(&[0x88, 0x80, 0, 0, 0, 0]);
        spent
    }
}

/// A binary frame of under 64 KiB.
fn frame(payload: &[u8], mask: Option<[u8; 4]>) -> Vec<u8> {
    let mut bytes = match payload.len() {
        len @ ..126 => vec![0x82, len as u8],
        len => [[0x82, 126], u16::try_from(len).unwrap().to_be_bytes()].concat(),
    };
    if let Some(key) = mask {
        bytes[1] |= 0x80;
        bytes.extend(key);
    }
    let key = mask.unwrap_or_default().into_iter().cycle();
    bytes.extend(payload.iter().zip(key).map(|(byte, k)| byte ^ k));
    bytes
}
