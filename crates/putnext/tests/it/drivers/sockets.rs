use std::io::ErrorKind;
use std::time::Duration;

use putnext::driver::{GetLocalAddr, GetPeerAddr, Tcp};
use putnext::modules::{LimitUnsent, Lines};
use putnext::{Engine, Error, Options, Stream};
use rustix::net::SendFlags;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{listen, open, pattern, soon, until_error};
use crate::support::{Polite, next, rest};

/// A stream, and its peer's plain socket, whose receive buffer is small.
pub(super) async fn connected(tcp: Tcp, engine: &Engine, options: Options) -> (Stream, TcpStream) {
    let small = tokio::net::TcpSocket::new_v4().unwrap();
    small.set_recv_buffer_size(32 * 1024).unwrap();
    small.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let listener = small.listen(1).unwrap();
    let driver = tcp.connect(listener.local_addr().unwrap()).await.unwrap();
    let (peer, _) = listener.accept().await.unwrap();
    (engine.stream(driver, options), peer)
}

async fn pair() -> (Stream, TcpStream) {
    connected(Tcp::new(), &Engine::new(), Options::new()).await
}

async fn expect_reset(peer: &mut TcpStream, got: &mut Vec<u8>) {
    let outcome = match soon(peer.read_to_end(got)).await {
        // Wine reads a reset as an end, but then refuses even an empty write.
        Ok(_) if cfg!(windows) => peer.try_write(&[]),
        outcome => outcome,
    };
    assert_eq!(outcome.unwrap_err().kind(), ErrorKind::ConnectionReset);
}

// G8
#[tokio::test]
async fn a_reply_follows_a_half_close() {
    let dir = tempfile::tempdir().unwrap();
    let unix = format!("unix-listen:{}/socket", dir.path().display());
    let unix = cfg!(unix).then_some(("unix", &*unix));
    for (driver, server) in [("tcp", "tcp-listen:0")].into_iter().chain(unix) {
        let mut listener = listen(server).await;
        let client = open(&format!("{driver}:{}", listener.address())).await;
        let incoming = listener.accept().await.unwrap();
        let server = incoming.open(&Engine::new()).await.unwrap();
        let data = pattern(1 << 20);
        client.send(&data[..]).await.unwrap();
        let (ended, got) = tokio::join!(client.shutdown(), rest(&server));
        assert!(ended.is_ok() && got.concat() == data);
        server.send("reply").await.unwrap();
        soon(server.close()).await.unwrap();
        assert_eq!(rest(&client).await.concat(), b"reply");
        soon(client.close()).await.unwrap();
    }
}

// G10
#[tokio::test]
async fn closing_with_unread_input_loses_nothing_to_a_slow_peer_that_keeps_talking() {
    let tcp = Tcp::new().linger(Duration::from_secs(10));
    let (stream, mut peer) = connected(tcp, &Engine::new(), Options::new()).await;
    let data = pattern(1 << 20);
    stream.send(&data[..]).await.unwrap();
    let slow = async move {
        let (mut got, mut buf) = (Vec::new(), vec![0; 32 * 1024]);
        while let len @ 1.. = peer.read(&mut buf).await.unwrap() {
            got.extend_from_slice(&buf[..len]);
            peer.write_all(b"ack\n").await.unwrap();
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        got
    };
    let (closed, got) = soon(async { tokio::join!(stream.close(), slow) }).await;
    closed.unwrap();
    assert!(got == data);
}

#[tokio::test]
async fn close_does_not_wait_for_ever_on_a_peer_that_has_it_all_but_never_ends() {
    for keeps_talking in [false, true] {
        let tcp = Tcp::new().linger(Duration::from_millis(20));
        let options = Options::new().close_time(Duration::MAX);
        let (stream, mut peer) = connected(tcp, &Engine::new(), options).await;
        stream.send("all").await.unwrap();
        assert_eq!(peer.read(&mut [0; 8]).await.unwrap(), 3);
        let talk = async {
            while keeps_talking && peer.write_all(b"more").await.is_ok() {
                tokio::time::sleep(Duration::from_millis(2)).await;
            }
        };
        soon(async { tokio::join!(stream.close(), talk) })
            .await
            .0
            .unwrap();
    }
}

// G10
#[tokio::test]
#[cfg_attr(
    windows,
    ignore = "Windows does not count output that it has yet to send"
)]
async fn close_fails_while_the_kernel_still_holds_output() {
    let options = Options::new().close_time(Duration::from_millis(200));
    let (stream, _never_reads) = connected(Tcp::new(), &Engine::new(), options).await;
    stream.send(pattern(300_000)).await.unwrap();
    let error = soon(stream.close()).await.unwrap_err();
    assert!((100_000..300_000).contains(&error.undelivered()), "{error}");
}

// G10
#[tokio::test]
async fn close_fails_if_the_peer_left_without_reading() {
    for leaves_first in [false, true] {
        let (stream, peer) = pair().await;
        let peer = (!leaves_first).then_some(peer);
        stream.send("unread").await.unwrap();
        stream.drain().await.unwrap();
        if let Some(peer) = peer {
            peer.peek(&mut [0]).await.unwrap();
        }
        assert!(soon(stream.close()).await.is_err(), "{leaves_first}");
    }
}

// G10
#[tokio::test]
async fn only_a_farewell_may_be_lost_to_a_peer_that_has_answered_and_left() {
    for (is_polite, data) in [(true, ""), (true, "x"), (false, "x")] {
        let (stream, mut peer) = pair().await;
        if is_polite {
            stream.push(Polite).await.unwrap();
        }
        peer.write_all(b"answer").await.unwrap();
        drop(peer);
        assert_eq!(rest(&stream).await.concat(), b"answer");
        stream.try_send(data).unwrap();
        assert_eq!(soon(stream.close()).await.is_ok(), data.is_empty());
    }
}

// G10
#[tokio::test]
async fn a_greeting_does_not_excuse_a_peer_that_left_without_reading() {
    let (stream, mut peer) = pair().await;
    stream.send("unread").await.unwrap();
    peer.peek(&mut [0]).await.unwrap();
    peer.write_all(b"hello").await.unwrap();
    assert_eq!(next(&stream).await, b"hello");
    drop(peer);
    soon(stream.close()).await.unwrap_err();
}

pub(super) async fn expect_input(stream: &Stream, expected: &[u8]) {
    let mut got = Vec::new();
    while got.len() < expected.len() {
        got.extend(soon(stream.recv()).await.unwrap().unwrap().to_vec());
    }
    assert_eq!(got, expected);
}

#[tokio::test]
async fn urgent_data_is_read_in_its_place_and_holds_up_nothing() {
    let mut listener = Tcp::new().listen("127.0.0.1:0").await.unwrap();
    for (before, is_accepted) in [(2, false), (20_000, false), (2, true)] {
        let (stream, peer) = if is_accepted {
            let peer = TcpStream::connect(listener.local_addr()).await.unwrap();
            let (driver, _) = listener.accept().await.unwrap();
            (Stream::with_driver(driver), peer)
        } else {
            pair().await
        };
        let (first, plain) = (pattern(before), SendFlags::empty());
        for (bytes, flags) in [(&*first, plain), (b"!", SendFlags::OOB), (b"cd", plain)] {
            assert_eq!(rustix::net::send(&peer, bytes, flags), Ok(bytes.len()));
        }
        expect_input(&stream, &[&*first, b"!cd"].concat()).await;
    }
}

// G5
#[tokio::test]
async fn a_framer_that_is_not_read_gets_one_large_read_and_no_second() {
    let (stream, mut peer) = pair().await;
    stream.push(Lines::new()).await.unwrap();
    let flood = tokio::spawn(async move {
        let lines = b"0123456\n".repeat(1 << 17);
        while peer.write_all(&lines).await.is_ok() {}
    });
    let mut most = 0;
    for _ in 0..40 {
        for _ in 0..10_000 {
            stream.recv().await.unwrap();
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
        let framer = &stream.snapshot().stages[1].read;
        most = most.max(framer.bytes + framer.held);
    }
    flood.abort();
    assert!(most <= (256 + 2 * 64 + 1) << 10, "{most}");
}

#[tokio::test]
async fn output_cut_short_reaches_the_peer_whole_and_then_as_an_error() {
    let tcp = Tcp::new().linger(Duration::from_millis(50));
    let (stream, mut peer) = connected(tcp, &Engine::new(), Options::new()).await;
    let data = pattern(1 << 20);
    peer.write_all(b"early").await.unwrap();
    stream.send(&data[..]).await.unwrap();
    stream.abort(Error::protocol("cut short")).unwrap();
    let mut got = Vec::new();
    expect_reset(&mut peer, &mut got).await;
    assert!(got == data || (cfg!(windows) && data.starts_with(&got)));
    let (input, error) = until_error(&stream).await;
    assert_eq!(
        (&*input, error.io_kind()),
        (&b"early"[..], ErrorKind::ConnectionAborted)
    );
}

// G9
#[tokio::test]
async fn a_reset_is_read_after_the_data_even_if_a_write_met_it_first() {
    let marks = Options::new().water_marks(1024, 0);
    let (stream, mut peer) = connected(Tcp::new(), &Engine::new(), marks).await;
    let data = pattern(8000);
    peer.write_all(&data).await.unwrap();
    peer.set_zero_linger().unwrap();
    drop(peer);
    while stream.send("late").await.is_ok() {}
    let (got, error) = until_error(&stream).await;
    assert!(got == data);
    assert_eq!(error.io_kind(), ErrorKind::ConnectionReset);
}

#[tokio::test]
async fn tcp_tells_its_addresses() {
    let (stream, peer) = pair().await;
    assert_eq!(
        stream.ioctl(GetLocalAddr).await.unwrap(),
        peer.peer_addr().unwrap()
    );
    assert_eq!(
        stream.ioctl(GetPeerAddr).await.unwrap(),
        peer.local_addr().unwrap()
    );
}

#[tokio::test]
async fn limiting_unsent_output_keeps_it_out_of_the_kernel() {
    const LIMIT: usize = 8192;
    for way in ["option", "ioctl", "message"] {
        let tcp = (way == "option").then_some(LIMIT).into_iter();
        let tcp = tcp.fold(Tcp::new(), Tcp::limit_unsent);
        let (stream, _never_reads) = connected(tcp, &Engine::new(), Options::new()).await;
        match way {
            "ioctl" => stream.ioctl(LimitUnsent(LIMIT)).await.unwrap(),
            "message" => stream.send(LimitUnsent(LIMIT)).await.unwrap(),
            _ => {}
        }
        let (mut taken, pause) = (0, Duration::from_millis(100));
        while let Ok(sent) = tokio::time::timeout(pause, stream.send(vec![0; 4096])).await {
            sent.unwrap();
            taken += 4096;
        }
        assert!(taken < 400_000, "{taken} bytes were taken with the {way}");
    }
}

#[tokio::test]
async fn a_port_in_use_is_named() {
    let first = listen("tcp-listen:0").await;
    assert!(first.address().starts_with("127.0.0.1:"));
    let text = format!("tcp-listen:{}", first.address());
    let error = putnext::stack::open(&text).await.unwrap_err();
    assert_eq!(error.io_kind(), ErrorKind::AddrInUse);
    assert!(error.to_string().contains(first.address()), "{error}");
}

// G10
#[tokio::test]
async fn close_waits_for_a_peer_that_reads_less_than_the_system_reports() {
    // Room is reported only once a third of several megabytes is free.
    let options = Options::new().close_time(Duration::from_secs(2));
    let (stream, mut peer) = connected(Tcp::new(), &Engine::new(), options).await;
    let data = pattern(8 << 20);
    stream.send(&data[..]).await.unwrap();
    let slow = async {
        let mut got = vec![0; 35 * 16 * 1024];
        for piece in got.chunks_mut(16 * 1024) {
            peer.read_exact(piece).await.unwrap();
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        peer.read_to_end(&mut got).await.map(|_| got)
    };
    let (closed, got) = soon(async { tokio::join!(stream.close(), slow) }).await;
    closed.unwrap();
    assert!(got.unwrap() == data);
}

// G10
#[tokio::test]
async fn a_close_that_gives_up_with_output_unwritten_resets() {
    let (stream, mut peer) = pair().await;
    stream.send(pattern(15 << 20)).await.unwrap();
    stream.force_close().await.unwrap_err();
    expect_reset(&mut peer, &mut Vec::new()).await;
}

#[test]
fn a_program_can_send_and_exit_unless_its_socket_is_strict() {
    for is_strict in [false, true] {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_all().build().unwrap();
        let stream = runtime.block_on(async {
            let tcp = Tcp::new().strict(is_strict);
            let driver = tcp.connect(listener.local_addr().unwrap()).await.unwrap();
            let stream = Stream::with_driver(driver);
            stream.send("sent").await.unwrap();
            stream.drain().await.unwrap();
            stream
        });
        drop((runtime, stream));
        let read = (listener.accept()).and_then(|(socket, _)| std::io::read_to_string(socket));
        assert_eq!(read.ok().as_deref(), (!is_strict).then_some("sent"));
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_keepalive_of_zero_is_never_and_a_long_one_is_shortened() {
    use rustix::net::sockopt::{socket_keepalive, tcp_keepidle};
    for (hours, expected) in [(0, None), (1, Some(3600)), (10, Some(32_767))] {
        let (_stream, socket) = pair().await;
        let same = std::os::fd::AsFd::as_fd(&socket)
            .try_clone_to_owned()
            .unwrap();
        let tcp = Tcp::new().keepalive(Some(Duration::from_secs(hours * 3600)));
        let _driver = tcp.driver(socket).unwrap();
        let is_on = socket_keepalive(&same).unwrap();
        let idle = is_on.then(|| tcp_keepidle(&same).unwrap().as_secs());
        assert_eq!(idle, expected);
    }
}
