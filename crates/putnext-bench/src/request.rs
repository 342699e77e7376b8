//! A Rust program's request and reply over loopback, against a plain echo server.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener};

use futures_util::{SinkExt, StreamExt};
use putnext::Stream;
use putnext::driver::Tcp;
use putnext::modules::Len;
use tokio::net::TcpStream;
use tokio_util::codec::{Framed, LengthDelimitedCodec};

use crate::race::{Race, nanos_each};

const COUNT: usize = 2_000;

pub(crate) fn run() {
    for (place, spawned) in [("a task", true), ("block_on", false)] {
        let title = format!("Request and reply of 80 bytes over loopback, from {place}");
        Race::new(title, "us")
            .rounds(21)
            .enter("putnext", || time(spawned, |s| ours(Stream::new(s))))
            .enter("putnext, Tcp driver", || {
                time(spawned, |s| {
                    ours(Stream::with_driver(Tcp::new().driver(s).unwrap()))
                })
            })
            .enter("tokio-util Framed", || time(spawned, theirs))
            .run();
    }
}

fn request(turn: usize) -> [u8; 80] {
    [turn as u8; 80]
}

async fn ours(stream: Stream) {
    stream.push(Len::new()).await.unwrap();
    for turn in 0..COUNT {
        stream.send(&request(turn)[..]).await.unwrap();
        assert_eq!(stream.recv().await.unwrap().unwrap().chunk(), request(turn));
    }
    stream.close().await.unwrap();
}

async fn theirs(socket: TcpStream) {
    let mut framed = Framed::new(socket, LengthDelimitedCodec::new());
    for turn in 0..COUNT {
        let frame = bytes::Bytes::copy_from_slice(&request(turn));
        framed.send(frame).await.unwrap();
        assert_eq!(framed.next().await.unwrap().unwrap(), request(turn)[..]);
    }
}

fn time<F>(spawned: bool, client: impl FnOnce(TcpStream) -> F) -> f64
where
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = crate::runtime();
    let socket = runtime.block_on(TcpStream::connect(echo_server())).unwrap();
    socket.set_nodelay(true).unwrap();
    let _inside = runtime.enter();
    let work = client(socket);
    let nanos = nanos_each(COUNT, || match spawned {
        true => runtime.block_on(tokio::spawn(work)).unwrap(),
        false => runtime.block_on(work),
    });
    nanos / 1e3
}

fn echo_server() -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let (mut socket, mut buf) = (listener.accept().unwrap().0, [0; 1024]);
        socket.set_nodelay(true).unwrap();
        while let Ok(len @ 1..) = socket.read(&mut buf) {
            socket.write_all(&buf[..len]).unwrap();
        }
    });
    address
}
