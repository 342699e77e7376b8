//! Ending a stream sooner than its peer would.

use std::time::Duration;

use putnext::modules::Lines;
use putnext::{ErrorKind, Stream};
use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;
use tokio::time::{Instant, timeout};

// G9, G11
#[tokio::test(start_paused = true)]
async fn stopped_input_gives_the_whole_frames_that_were_read_and_no_part_of_one() {
    let (socket, mut peer) = tokio::io::duplex(64);
    peer.write_all(b"one\ntwo\nthr").await.unwrap();
    let stream = Stream::new(socket);
    stream.push(Lines::new()).await.unwrap();
    assert_eq!(stream.recv().await.unwrap().unwrap(), "one");

    stream.stop_input().unwrap();
    peer.write_all(b"ee\n").await.unwrap();
    assert_eq!(stream.recv().await.unwrap().unwrap(), "two");
    assert_eq!(
        stream.recv().await.unwrap_err().kind(),
        ErrorKind::Interrupted
    );
    stream.send("still open").await.unwrap();
    stream.close().await.unwrap();
}

// G10
#[tokio::test(start_paused = true)]
async fn a_forced_close_waits_for_nothing_and_says_what_was_lost() {
    for has_begun in [false, true] {
        let (socket, _stalled) = tokio::io::duplex(10);
        let stream = Stream::new(socket);
        stream.send(vec![0; 100]).await.unwrap();
        if has_begun {
            stream.set_close_time(Duration::MAX).unwrap();
            timeout(Duration::from_secs(3600), stream.close())
                .await
                .unwrap_err();
        }
        let start = Instant::now();
        assert_eq!(stream.force_close().await.unwrap_err().undelivered(), 90);
        assert_eq!(start.elapsed(), Duration::ZERO);
    }
}

#[test]
fn calls_fail_once_their_runtime_has_stopped() {
    let (first, second) = (Runtime::new().unwrap(), Runtime::new().unwrap());
    let (socket, _silent) = tokio::io::duplex(1);
    let stream = first.block_on(async { Stream::new(socket) });
    let engine = stream.engine();
    while stream.try_send(vec![0; 1 << 16]).is_ok() {}
    let waiting = async {
        let stopping = async { first.shutdown_background() };
        let (received, sent, ()) = tokio::join!(stream.recv(), stream.send("more"), stopping);
        assert!(received.unwrap_err().to_string().contains("runtime"));
        assert!(sent.is_err() && stream.close().await.is_err());
        let late = engine.stream(putnext::driver::Echo, putnext::Options::new());
        late.recv().await.unwrap_err();
    };
    let limited = async { timeout(Duration::from_secs(90), waiting).await };
    second.block_on(limited).unwrap();
}

#[test]
fn a_runtime_without_timers_is_an_error_that_says_so() {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.enable_io().build().unwrap().block_on(async {
        let (socket, _stalled) = tokio::io::duplex(1);
        let stream = Stream::new(socket);
        stream.send("stuck").await.unwrap();
        let error = stream.close().await.unwrap_err();
        assert!(error.to_string().contains("enable_time"), "{error}");

        #[cfg(feature = "net")]
        {
            let tcp = putnext::driver::Tcp::new();
            let listener = tcp.listen("127.0.0.1:0").await.unwrap();
            let error = tcp.connect(listener.local_addr()).await.unwrap_err();
            assert!(error.to_string().contains("enable_time"), "{error}");
        }
    });
}
