//! Making a stream of any device, and taking the device back.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use putnext::modules::{Len, Lines};
use putnext::{Error, ErrorKind, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufStream, DuplexStream, ReadBuf};
use tokio::time::{Instant, sleep};

use crate::support::{next, rest, socket};

#[tokio::test(start_paused = true)]
async fn closing_any_device_reads_input_to_its_end_or_a_silence() {
    // How many lines the peer sends, half a second apart; whether it ends; how long close takes.
    for (lines, ends, millis) in [
        (0, false, 1000),
        (2, false, 2000),
        (2, true, 1000),
        (99, false, 5000),
    ] {
        let (ours, mut peer) = tokio::io::duplex(64);
        let stream = Stream::new(BufStream::new(ours));
        stream.send("bye").await.unwrap();
        tokio::spawn(async move {
            for _ in 0..lines {
                sleep(Duration::from_millis(500)).await;
                _ = peer.write_all(b"PING\n").await;
            }
            if !ends {
                sleep(Duration::from_secs(60)).await;
            }
        });
        let start = Instant::now();
        stream.close().await.unwrap();
        assert!((millis..millis + 20).contains(&start.elapsed().as_millis()));
    }
}

#[tokio::test(start_paused = true)]
async fn closing_a_pipe_in_memory_does_not_wait_for_its_peer() {
    let ((stream, mut peer), start, mut got) = (socket(), Instant::now(), Vec::new());
    stream.send("bye").await.unwrap();
    stream.close().await.unwrap();
    peer.read_to_end(&mut got).await.unwrap();
    assert_eq!((&*got, start.elapsed()), (&b"bye"[..], Duration::ZERO));
}

#[tokio::test(start_paused = true)]
async fn a_device_comes_back_with_its_output_written_and_its_unread_input() {
    let (stream, mut peer) = socket();
    let (ours, big) = (stream.clone(), vec![b'x'; 200_000]);
    stream.push(Lines::new()).await.unwrap();
    peer.write_all(b"OK\nunread").await.unwrap();
    assert_eq!(next(&stream).await, "OK");
    let wrong = stream.clone().into_inner::<tokio::io::Empty>().await;
    assert_eq!(wrong.unwrap_err().kind(), ErrorKind::Unsupported);
    assert_eq!(stream.modules(), ["lines"]);

    stream.send(big.clone()).await.unwrap();
    let received = tokio::spawn(async move {
        let mut all = Vec::new();
        peer.read_to_end(&mut all).await.map(|_| all)
    });
    let (mut device, unread) = stream.into_inner::<DuplexStream>().await.unwrap();
    assert_eq!(unread, "unread");
    assert_eq!(ours.send("x").await.unwrap_err().kind(), ErrorKind::Closed);
    device.write_all(b"after").await.unwrap();
    drop(device);
    assert!(received.await.unwrap().unwrap() == [&big[..], b"\nafter"].concat());
}

#[tokio::test(start_paused = true)]
async fn a_wrapper_round_a_stream_is_a_device() {
    let (lower, peer) = Stream::pipe();
    let upper = Stream::new(BufStream::new(lower));
    for stream in [&upper, &peer] {
        stream.push(Len::new()).await.unwrap();
    }
    let frames: Vec<_> = (0..200).map(|n| vec![n as u8; n * 37]).collect();
    let send = async |stream: &Stream| {
        for frame in &frames {
            stream.send(frame.clone()).await.unwrap();
        }
        stream.shutdown().await.unwrap();
    };
    let (_, _, up, down) = tokio::join!(send(&upper), send(&peer), rest(&upper), rest(&peer));
    assert!(up == frames && down == frames);
    upper.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_wrapper_hides_neither_a_loss_nor_an_abort() {
    let (lower, _peer) = socket();
    let upper = Stream::new(BufStream::new(lower));
    upper.send(vec![0; 500_000]).await.unwrap();
    assert!(upper.close().await.unwrap_err().undelivered() > 0);

    let (lower, peer) = Stream::pipe();
    let upper = Stream::new(BufStream::new(lower));
    upper.send("part").await.unwrap();
    upper.abort(Error::protocol("cut")).unwrap();
    assert_eq!(next(&peer).await, "part");
    assert_eq!(peer.recv().await.unwrap_err().kind(), ErrorKind::Protocol);
}

#[tokio::test(start_paused = true)]
async fn a_wrapper_that_panics_fails_its_stream() {
    struct Broken;
    impl tokio::io::AsyncRead for Broken {
        fn poll_read(
            self: Pin<&mut Self>,
            _: &mut Context,
            _: &mut ReadBuf,
        ) -> Poll<std::io::Result<()>> {
            std::panic::resume_unwind(Box::new("as planned"))
        }
    }
    let (lower, _peer) = Stream::pipe();
    let upper = Stream::new(tokio::io::join(Broken, lower));
    assert_eq!(upper.recv().await.unwrap_err().kind(), ErrorKind::Panicked);
    assert_eq!(upper.close().await.unwrap_err().kind(), ErrorKind::Panicked);
}

#[cfg(feature = "net")]
mod sockets {
    use std::io::{Read, Write};

    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    async fn tcp_pair() -> (TcpStream, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let near = TcpStream::connect(listener.local_addr().unwrap()).await;
        (near.unwrap(), listener.accept().await.unwrap().0)
    }

    #[tokio::test]
    async fn a_peer_that_talks_during_close_still_gets_everything() {
        let (near, mut peer) = tcp_pair().await;
        let stream = Stream::new(near);
        assert_eq!(
            stream.peer_addr().await.unwrap(),
            peer.local_addr().unwrap()
        );
        stream.send(vec![7; 1_000_000]).await.unwrap();
        let (closed, received) = tokio::join!(stream.close(), async move {
            sleep(Duration::from_millis(100)).await;
            peer.write_all(b"PING\n").await.unwrap();
            tokio::io::copy(&mut peer, &mut tokio::io::sink()).await
        });
        closed.unwrap();
        assert_eq!(received.unwrap(), 1_000_000);
    }

    #[tokio::test]
    async fn sockets_get_their_own_drivers_and_come_back() {
        async fn check<T>((near, mut peer): (T, T), name: &str)
        where
            T: AsyncReadExt + AsyncWriteExt + Send + Unpin + 'static,
        {
            let stream = Stream::new(near);
            assert_eq!(stream.snapshot().stages[1].name, name);
            stream.push(Lines::new()).await.unwrap();
            peer.write_all(b"OK\nab").await.unwrap();
            assert_eq!(next(&stream).await, "OK");
            let (mut near, unread) = stream.into_inner::<T>().await.unwrap();
            peer.write_all(b"cd").await.unwrap();
            peer.shutdown().await.unwrap();
            let mut all = unread.to_vec();
            near.read_to_end(&mut all).await.unwrap();
            assert_eq!(all, b"abcd");
            near.write_u8(1).await.unwrap();
            assert_eq!(peer.read_u8().await.unwrap(), 1);
        }
        check(tcp_pair().await, "tcp").await;
        #[cfg(unix)]
        check(tokio::net::UnixStream::pair().unwrap(), "unix").await;
    }

    #[test]
    fn a_thread_gets_back_a_socket_that_blocks() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let near = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let mut peer = listener.accept().unwrap().0;
        let stream = putnext::blocking::Stream::new(near).unwrap();
        peer.write_all(b"abc").unwrap();
        assert_eq!(stream.recv_exact(1).unwrap(), "a");
        let (mut near, unread): (std::net::TcpStream, _) = stream.into_inner().unwrap();
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_millis(20));
            peer.write_all(b"d")
        });
        let mut all = unread.to_vec();
        near.read_to_end(&mut all).unwrap();
        assert_eq!(all, b"bcd");
    }
}

#[cfg(feature = "net")]
#[tokio::test]
async fn a_socket_that_was_reset_is_not_given_back_as_if_it_had_ended() {
    use tokio::net::{TcpListener, TcpStream};
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let socket = TcpStream::connect(listener.local_addr().unwrap()).await;
    let (stream, peer) = (
        Stream::new(socket.unwrap()),
        listener.accept().await.unwrap().0,
    );
    stream.push(Lines::new()).await.unwrap();
    peer.set_zero_linger().unwrap();
    drop(peer);
    stream.recv().await.unwrap_err();
    let error = stream.into_inner::<TcpStream>().await.unwrap_err();
    assert_eq!(error.io_kind(), std::io::ErrorKind::ConnectionReset);
}
