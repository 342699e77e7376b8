use std::time::Duration;

use putnext::driver::{GetPeerAddr, Udp, UdpListener};
use putnext::{Engine, ErrorKind, MemoryBudget, Options, Stream};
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

async fn until(holds: impl Fn() -> bool) {
    soon(async {
        while !holds() {
            tokio::task::yield_now().await;
        }
    })
    .await;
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

// G16
#[tokio::test]
async fn datagrams_that_wait_at_the_listener_count_towards_a_memory_budget() {
    let budget = MemoryBudget::new(64 << 20);
    let mut listener = Udp::new().listen("127.0.0.1:0").await.unwrap();
    let flood = client_of(&listener, "first").await;
    let driver = soon(listener.accept()).await.unwrap().0;
    let unread = Engine::new().stream(driver, Options::new().memory_budget(budget.clone()));
    assert_eq!(next(&unread).await, "first");
    let send = async |count| {
        for _ in 0..count {
            flood.send(&[0; 16_000]).await.unwrap();
            tokio::task::yield_now().await;
        }
    };
    send(14).await;
    until(|| budget.used() >= 14 * 16_000).await;

    // Once the budget has failed the stream, none is kept for the peer's next one.
    budget.set_limit(100_000);
    send(1).await;
    until(|| budget.failures() == 1).await;
    assert_eq!(unread.recv().await.unwrap_err().kind(), ErrorKind::Limit);
    send(1).await;
    // The socket is read in order, so that datagram has been dealt with once this one has.
    let _other = client_of(&listener, "other").await;
    assert_eq!(next(&accept(&mut listener).await).await, "other");
    _ = unread.close().await;
    flood.send(b"afresh").await.unwrap();
    assert_eq!(next(&accept(&mut listener).await).await, "afresh");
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

async fn heard_by(socket: &UdpSocket) -> (Vec<u8>, std::net::SocketAddr) {
    let mut buf = [0; 64];
    let (len, from) = soon(socket.recv_from(&mut buf)).await.unwrap();
    (buf[..len].into(), from)
}

#[tokio::test]
async fn a_burst_of_senders_waits_for_places_that_come_free() {
    let mut listener = Udp::new().max_peers(2).listen("127.0.0.1:0").await.unwrap();
    // All are sent before the listener has read any.
    let senders = [(); 300].map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    for (n, sender) in senders.iter().enumerate() {
        sender
            .send_to(n.to_string().as_bytes(), listener.local_addr())
            .unwrap();
    }
    for n in 0..senders.len() {
        let stream = accept(&mut listener).await;
        assert_eq!(next(&stream).await, *n.to_string());
        stream.close().await.unwrap();
    }
}

#[tokio::test]
async fn a_sender_that_comes_after_the_listener_has_stopped_is_warned_of() {
    let mut listener = Udp::new().listen("127.0.0.1:0").await.unwrap();
    let (address, first) = (listener.local_addr(), client_of(&listener, "one").await);
    let stream = accept(&mut listener).await;
    drop(listener);
    let late = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    late.send_to(b"unheard", address).await.unwrap();
    first.send(b"two").await.unwrap();
    assert_eq!([next(&stream).await, next(&stream).await], ["one", "two"]);
    let warning = stream.snapshot().faults.warnings()[0].to_string();
    assert!(
        warning.contains(&late.local_addr().unwrap().to_string()),
        "{warning}"
    );
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_peer_that_has_gone_keeps_no_place_and_costs_no_other_a_datagram() {
    let mut listener = Udp::new().max_peers(2).listen("127.0.0.1:0").await.unwrap();
    let gone = client_of(&listener, "bye").await;
    let to_gone = accept(&mut listener).await;
    let staying = client_of(&listener, "hi").await;
    let to_staying = accept(&mut listener).await;
    // A socket that talks only to itself keeps the port ours, and refuses everyone else.
    gone.connect(gone.local_addr().unwrap()).await.unwrap();
    to_gone.send("too late").await.unwrap();
    to_staying.send("in time").await.unwrap();
    assert_eq!(heard_by(&staying).await.0, b"in time");
    assert_eq!(rest(&to_gone).await, [b"bye"]);
    let _third = client_of(&listener, "third").await;
    assert_eq!(next(&accept(&mut listener).await).await, "third");
    let error = to_gone.close().await.unwrap_err();
    assert_eq!(error.io_kind(), std::io::ErrorKind::ConnectionRefused);
    to_staying.close().await.unwrap();
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_reply_comes_from_the_address_that_was_asked_and_a_broadcasts_is_heard() {
    let mut listener = Udp::new().listen("0.0.0.0:0").await.unwrap();
    let port = listener.local_addr().port();
    for stack in [
        format!("udp:127.0.0.2:{port}"),
        format!("udp:127.255.255.255:{port},broadcast"),
        format!("udp:127.0.0.1:{port},broadcast,bind=127.0.0.3"),
    ] {
        let client = open(&stack).await;
        client.send("who?").await.unwrap();
        let (driver, from) = soon(listener.accept()).await.unwrap();
        assert_eq!(stack.contains("bind"), from.ip().to_string() == "127.0.0.3");
        let server = Stream::with_driver(driver);
        server.send("me").await.unwrap();
        assert_eq!(next(&client).await, "me", "{stack}");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn every_member_of_a_group_hears_a_datagram_and_can_answer() {
    let first = listen("udp-listen:239.1.2.3:0,interface=127.0.0.1").await;
    let group = first.address().to_owned();
    let second = listen(&format!("udp-listen:{group},interface=127.0.0.1")).await;
    let client = open(&format!("udp:{group},bind=127.0.0.1")).await;
    client.send("all").await.unwrap();
    for mut member in [first, second] {
        let incoming = soon(member.accept()).await.unwrap();
        let stream = incoming.open(&Engine::new()).await.unwrap();
        assert_eq!(next(&stream).await, "all");
        stream.send("here").await.unwrap();
        assert_eq!(next(&client).await, "here");
    }
}

#[tokio::test]
async fn a_datagram_that_one_address_of_this_machine_refuses_goes_to_the_next() {
    let [deaf, server] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0"));
    let (deaf, server) = (deaf.await.unwrap(), server.await.unwrap());
    let addresses = [&deaf, &server].map(|socket| socket.local_addr().unwrap());
    deaf.connect(addresses[0]).await.unwrap();
    let client = Stream::with_driver(Udp::new().connect(&addresses[..]).await.unwrap());
    for word in ["one", "two"] {
        client.send(word).await.unwrap();
        let (heard, from) = heard_by(&server).await;
        server.send_to(&heard, from).await.unwrap();
        assert_eq!(next(&client).await, word);
    }
    client.close().await.unwrap();
}

#[tokio::test]
async fn each_connection_has_faults_of_its_own_and_the_same_on_each_run() {
    let survivors = async || {
        let mut listener = listen("udp-listen:0+fault,drop=30%").await;
        let (mut clients, mut heard) = (Vec::new(), Vec::new());
        for _ in 0..20 {
            let client = UdpSocket::bind("127.0.0.1:0").await.unwrap();
            client.send_to(b"x", listener.address()).await.unwrap();
            let incoming = soon(listener.accept()).await.unwrap();
            let stream = incoming.open(&Engine::new()).await.unwrap();
            heard.push(stream.try_recv().is_ok());
            clients.push(client);
        }
        heard
    };
    let heard = survivors().await;
    assert!(
        (10..18).contains(&heard.iter().filter(|&&is| is).count()),
        "{heard:?}"
    );
    assert_eq!(survivors().await, heard);
}
