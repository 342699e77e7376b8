//! Two sockets spliced together, whose heavy traffic crosses inside the kernel.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use putnext::driver::Tcp;
use putnext::{Engine, Message, Module, Options, Queue, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::sockets::connected;
use super::{pattern, soon};

const LEN: usize = 16 << 20;

/// The client's socket, the relay's two streams, and the server's socket.
async fn relay() -> (TcpStream, [Stream; 2], TcpStream) {
    let (engine, options) = (Engine::new(), Options::new().count_traffic(true));
    let (left, client) = connected(Tcp::new(), &engine, options.clone()).await;
    let tcp = Tcp::new().limit_unsent(64 * 1024);
    let (right, server) = connected(tcp, &engine, options).await;
    (client, [left, right], server)
}

fn feed(mut client: TcpStream) {
    tokio::spawn(async move { client.write_all(&pattern(LEN)).await });
}

/// Waits until the right driver is full of bytes that take none of our memory.
async fn until_a_pipe_is_stuck(right: &Stream, server: &mut TcpStream, got: &mut Vec<u8>) {
    loop {
        tokio::time::sleep(Duration::from_millis(2)).await;
        let queue = right.snapshot().stages.pop().unwrap().write;
        if queue.full && queue.held > queue.memory {
            return;
        }
        let mut piece = vec![0; 128 * 1024];
        server.read_exact(&mut piece).await.unwrap();
        got.extend(piece);
    }
}

/// Inverts every byte, and counts them.
struct Invert(Arc<AtomicUsize>);

impl Invert {
    fn pass(&self, q: &mut Queue, mut msg: Message) {
        self.0.fetch_add(msg.len(), Relaxed);
        msg.make_mut().iter_mut().for_each(|byte| *byte = !*byte);
        q.put_next(msg);
    }
}

impl Module for Invert {
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.pass(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.pass(q, msg);
    }
}

#[tokio::test]
async fn bytes_that_cross_in_the_kernel_arrive_in_order_and_are_counted() {
    let (client, [left, right], mut server) = relay().await;
    feed(client);
    let mut got = Vec::new();
    let reading = async {
        until_a_pipe_is_stuck(&right, &mut server, &mut got).await;
        server.read_to_end(&mut got).await
    };
    let (crossed, _) =
        soon(async { tokio::try_join!(left.forward_to(&right), async { Ok(reading.await?) }) })
            .await
            .unwrap();
    assert!(crossed == LEN as u64 && got == pattern(LEN));
    let (left, right) = (left.snapshot(), right.snapshot());
    let path = left.stages.iter().map(|stage| &stage.read);
    for queue in path.chain(right.stages.iter().map(|stage| &stage.write)) {
        assert_eq!(queue.traffic.unwrap().bytes, LEN as u64);
    }
    assert_eq!((left.received, right.sent), (LEN as u64, LEN as u64));
    assert!(!right.stages[1].write.traffic.unwrap().time_full.is_zero());
}

#[tokio::test]
async fn a_slow_peer_does_not_keep_a_relay_copying() {
    let (client, [left, right], mut server) = relay().await;
    let first = pattern(1 << 20);
    right.send(&first[..]).await.unwrap();
    feed(client);
    let reading = async {
        let (mut got, mut most) = (vec![0; 4 << 20], 0);
        for (index, piece) in got.chunks_mut(16 * 1024).enumerate() {
            server.read_exact(piece).await.unwrap();
            tokio::task::yield_now().await;
            if index >= 128 {
                most = most.max(right.snapshot().stages[1].write.memory);
            }
        }
        assert!(got == [first, pattern(3 << 20)].concat());
        most
    };
    tokio::select! {
        ended = left.forward_to(&right) => panic!("{ended:?}"),
        most = soon(reading) => assert!(most < 256 * 1024, "{most}"),
    }
}

// G1, G2
#[tokio::test]
async fn a_module_pushed_on_either_side_gets_exactly_the_bytes_that_had_not_crossed() {
    for side in 0..2 {
        let (client, streams, mut server) = relay().await;
        let [left, right] = streams.clone();
        tokio::spawn(async move { left.forward_to(&right).await });
        feed(client);
        let (mut got, seen) = (Vec::new(), Arc::new(AtomicUsize::new(0)));
        soon(until_a_pipe_is_stuck(&streams[1], &mut server, &mut got)).await;

        let crossed = streams[0].snapshot().received as usize;
        streams[side].push(Invert(seen.clone())).await.unwrap();
        let more = (2 << 20) as u64;
        soon((&mut server).take(more).read_to_end(&mut got))
            .await
            .unwrap();
        streams[side].pop().await.unwrap();
        soon(server.read_to_end(&mut got)).await.unwrap();

        let (mut expected, seen) = (pattern(LEN), seen.load(Relaxed));
        expected[crossed..][..seen]
            .iter_mut()
            .for_each(|byte| *byte = !*byte);
        assert!(seen > 0 && got == expected, "side {side}");
    }
}

// G10
#[tokio::test]
async fn bytes_lost_in_a_pipe_are_reported_and_reach_no_other_connection() {
    let (client, [left, right], mut server) = relay().await;
    let forward = tokio::spawn({
        let (left, right) = (left.clone(), right.clone());
        async move { left.forward_to(&right).await }
    });
    feed(client);
    soon(until_a_pipe_is_stuck(&right, &mut server, &mut Vec::new())).await;
    drop(server);
    assert!(soon(forward).await.unwrap().is_err());
    assert!(right.close().await.unwrap_err().undelivered() > 0);

    let (client, [left, right], mut server) = relay().await;
    tokio::spawn(async move { left.forward_to(&right).await });
    feed(client);
    let mut got = Vec::new();
    soon(server.read_to_end(&mut got)).await.unwrap();
    assert!(got == pattern(LEN));
}
