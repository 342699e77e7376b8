use std::time::Duration;

use putnext::driver::{GetPeerAddr, Udp, UdpListener};
use putnext::{Engine, ErrorKind, Stream};
use tokio::net::UdpSocket;

use super::{listen, open, pattern, soon};
use crate::support::{next, rest};

async fn client_of(listener: &UdpListener, first: &str) -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    socket.connect(listener.local_addr()).await.unwrap();
    socket.send(first.as_bytes()).await.unwrap();
    socket
}

async fn accept(listener: &mut UdpListener) -> Stream {
    Stream::with_driver(soon(listener.accept()).await.unwrap().0)
}

#[tokio::test]
async fn each_message_is_one_datagram_both_ways() {
    let mut listener = listen("udp-listen:0").await;
    let client = open(&format!("udp:{}", listener.address())).await;
    client.send("hello").await.unwrap();
    let incoming = listener.accept().await.unwrap();
    let server = incoming.open(&Engine::new()).await.unwrap();
    drop(listener);
    assert_eq!(next(&server).await, "hello");
    for (from, to) in [(&client, &server), (&server, &client)] {
        let all = [0, 1, 1500, 65_507].map(pattern);
        for data in &all {
            from.send(&data[..]).await.unwrap();
        }
        for data in all {
            assert!(next(to).await.to_vec() == data);
        }
    }
    client.close().await.unwrap();
}

#[tokio::test]
async fn peers_are_kept_apart_and_capped() {
    let mut listener = Udp::new().max_peers(2).listen("127.0.0.1:0").await.unwrap();
    let mut pairs = Vec::new();
    for name in ["a", "b"] {
        pairs.push((
            name,
            client_of(&listener, name).await,
            accept(&mut listener).await,
        ));
    }
    let third = client_of(&listener, "ignored").await;
    assert_eq!(
        soon(listener.accept()).await.unwrap_err().kind(),
        ErrorKind::Limit
    );
    for (name, client, stream) in pairs {
        assert_eq!(
            stream.ioctl(GetPeerAddr).await.unwrap(),
            client.local_addr().unwrap()
        );
        assert_eq!(next(&stream).await, name);
        stream.send(name).await.unwrap();
        let mut buf = [0; 8];
        let len = soon(client.recv(&mut buf)).await.unwrap();
        assert_eq!(&buf[..len], name.as_bytes());
        stream.close().await.unwrap();
    }
    third.send(b"room now").await.unwrap();
    assert_eq!(next(&accept(&mut listener).await).await, "room now");
}

#[tokio::test]
async fn an_idle_peer_is_forgotten_and_comes_back_as_a_new_one() {
    let udp = Udp::new().idle_time(Duration::from_millis(30));
    let mut listener = udp.listen("127.0.0.1:0").await.unwrap();
    let client = client_of(&listener, "first").await;
    let old = accept(&mut listener).await;
    assert_eq!(rest(&old).await, [b"first"]);
    client.send(b"again").await.unwrap();
    let driver = soon(listener.accept()).await.unwrap().0;
    old.close().await.unwrap();
    assert_eq!(next(&Stream::with_driver(driver)).await, "again");
}

// G5
#[tokio::test]
async fn a_peer_that_is_not_read_costs_bounded_memory_and_holds_up_no_other() {
    let udp = Udp::new().idle_time(Duration::from_millis(100));
    let mut listener = udp.listen("127.0.0.1:0").await.unwrap();
    let flood = client_of(&listener, "").await;
    let driver = soon(listener.accept()).await.unwrap().0;
    for _ in 0..100 {
        flood.send(&[0; 16_000]).await.unwrap();
        tokio::task::yield_now().await;
    }
    let _other = client_of(&listener, "other").await;
    assert_eq!(next(&accept(&mut listener).await).await, "other");
    let stuck = Stream::with_driver(driver);
    assert!(rest(&stuck).await.concat().len() < 300_000);
    assert!(stuck.snapshot().faults.count() > 0);
}

#[tokio::test]
async fn an_oversized_message_costs_only_itself_but_fails_the_close() {
    let peer = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let stream = open(&format!("udp:{}", peer.local_addr().unwrap())).await;
    stream.send(pattern(70_000)).await.unwrap();
    stream.send("fits").await.unwrap();
    assert_eq!(soon(peer.recv(&mut [0; 8])).await.unwrap(), 4);
    assert_eq!(
        stream.close().await.unwrap_err().kind(),
        ErrorKind::TooLarge
    );
}

#[tokio::test]
async fn a_refused_datagram_fails_the_close() {
    // A socket that talks only to itself keeps the port ours, and refuses everyone else.
    let deaf = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = deaf.local_addr().unwrap();
    deaf.connect(address).await.unwrap();
    let stream = open(&format!("udp:{address}")).await;
    for _ in 0..3 {
        stream.send("anyone?").await.unwrap();
    }
    let error = stream.close().await.unwrap_err();
    assert_eq!(error.io_kind(), std::io::ErrorKind::ConnectionRefused);
}
