//! Ending a stream sooner than its peer would.

use std::time::Duration;

use putnext::modules::Lines;
use putnext::{ErrorKind, Stream};
use tokio::io::AsyncWriteExt;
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
