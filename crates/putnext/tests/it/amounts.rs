//! So many bytes past a framer, and many messages at once.

use futures_util::FutureExt;
use putnext::modules::{Len, Lines, Pass};
use putnext::{Codec, Engine, ErrorKind, Message, Options, SetMaxFrame, Stream};

use crate::support::{next, rest, settle};

async fn lines(options: Options) -> (Stream, Stream) {
    let (ours, theirs) = Engine::new().pipe(options);
    ours.push(Lines::new().framer().max(16)).await.unwrap();
    (ours, theirs)
}

#[tokio::test(start_paused = true)]
async fn a_body_is_read_past_the_framer_however_it_is_cut() {
    let body = b"a\nb, and more than one line can hold";
    let input = [b"PUT\n", &body[..], b"QUIT\n"].concat();
    for size in 1..=input.len() {
        for stacked in [false, true] {
            let (stream, peer) = Stream::pipe();
            if stacked {
                stream.push(Len::new()).await.unwrap();
                peer.push(Len::new()).await.unwrap();
            }
            stream.push(Lines::new().framer().max(16)).await.unwrap();
            let send = async {
                for part in input.chunks(size) {
                    peer.send(part).await.unwrap();
                    settle().await;
                }
            };
            let read = tokio::spawn(async move {
                assert_eq!(next(&stream).await, "PUT");
                assert_eq!(stream.recv_exact(body.len()).await.unwrap(), body);
                assert_eq!(next(&stream).await, "QUIT");
            });
            send.await;
            read.await.unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_may_be_far_larger_than_the_water_marks() {
    let body: Vec<u8> = (0..3_000_000).map(|n| (n % 251) as u8).collect();
    for framed in [false, true] {
        let (stream, peer) = lines(Options::new()).await;
        if !framed {
            stream.pop().await.unwrap();
        }
        let parts = body.clone();
        tokio::spawn(async move {
            for part in parts.chunks(10_000) {
                peer.send(part).await.unwrap();
            }
        });
        assert!(stream.recv_exact(body.len()).await.unwrap() == body);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_read_of_a_body_loses_nothing() {
    let (stream, peer) = lines(Options::new()).await;
    peer.send("one\ntwo\nthr").await.unwrap();
    assert!(stream.recv_exact(100).now_or_never().is_none());
    assert_eq!(next(&stream).await, "one");
    stream.pop().await.unwrap();
    assert!(stream.recv_exact(100).now_or_never().is_none());
    assert_eq!(stream.recv_exact(7).await.unwrap(), "two\nthr");
}

#[tokio::test(start_paused = true)]
async fn a_body_as_large_as_a_message_can_be_is_read_with_no_framer() {
    const MOST: usize = 16 << 20;
    let (stream, peer) = Stream::pipe();
    tokio::spawn(async move { while peer.send(vec![7; 65_000]).await.is_ok() {} });
    assert_eq!(stream.recv_exact(MOST).await.unwrap().len(), MOST);
}

#[tokio::test(start_paused = true)]
async fn a_waiting_read_of_a_body_hides_nothing_from_a_pop_a_flush_or_another_engine() {
    let (stream, peer) = Stream::pipe();
    let mut body = Box::pin(stream.recv_exact(3));
    let mut gather = async |bytes| {
        peer.send(bytes).await.unwrap();
        assert!(body.as_mut().now_or_never().is_none());
    };
    gather("no").await;
    stream.discard(putnext::Flush::READ).unwrap();
    gather("ab").await;
    let (to, far) = Stream::pipe();
    assert!(stream.forward_to(&to).now_or_never().is_none());
    assert_eq!(next(&far).await, "ab");

    #[cfg(feature = "ws")]
    {
        use putnext::modules::WebSocket;
        let client = WebSocket::client("localhost", "/").unwrap();
        tokio::try_join!(stream.push(WebSocket::server()), peer.push(client)).unwrap();
        gather("cd").await;
        assert_eq!(stream.pop().await.unwrap_err().kind(), ErrorKind::Inexact);
    }
}

// G1, G15
#[tokio::test(start_paused = true)]
async fn a_waiting_read_of_a_body_hides_nothing_from_a_guard_or_a_push() {
    let (stream, peer) = Stream::pipe();
    let reader = stream.clone();
    let body = tokio::spawn(async move { reader.recv_exact(6).await.unwrap() });
    peer.send("abc").await.unwrap();
    settle().await;
    let held = stream.exclusive().await.unwrap();
    assert_eq!(held.recv_exact(2).await.unwrap(), "ab");
    held.commit();
    settle().await;
    assert_eq!(stream.unread().bytes, 0);
    stream.push(Lines::new()).await.unwrap();
    peer.send("\n").await.unwrap();
    assert_eq!(next(&stream).await, "c");
    peer.send("defghi").await.unwrap();
    assert_eq!(body.await.unwrap(), "defghi");
}

#[tokio::test(start_paused = true)]
async fn a_body_is_read_while_output_is_backed_up() {
    let (stream, peer) = lines(Options::new()).await;
    while stream.try_send("unread").is_ok() {}
    peer.send("abc").await.unwrap();
    assert_eq!(stream.recv_exact(3).await.unwrap(), "abc");
}

#[tokio::test(start_paused = true)]
async fn a_body_that_cannot_be_exact_is_refused() {
    let kind = async |stream: &Stream, len| stream.recv_exact(len).await.unwrap_err().kind();
    let (stream, peer) = lines(Options::new()).await;
    peer.send("a\nbc").await.unwrap();
    peer.shutdown().await.unwrap();
    assert_eq!(kind(&stream, usize::MAX).await, ErrorKind::TooLarge);
    stream.peek().await.unwrap();
    assert_eq!(kind(&stream, 1).await, ErrorKind::Inexact);
    assert_eq!(next(&stream).await, "a");
    stream.push(Pass).await.unwrap();
    assert_eq!(kind(&stream, 1).await, ErrorKind::Misuse);
    stream.pop().await.unwrap();
    assert_eq!(kind(&stream, 3).await, ErrorKind::Truncated);
}

#[tokio::test(start_paused = true)]
async fn a_body_is_sent_past_the_framer_in_its_turn() {
    let (stream, peer) = lines(Options::new().water_marks(4, 0)).await;
    let received = tokio::spawn(async move {
        let mut all = Vec::new();
        while let Some(msg) = peer.recv().await.unwrap() {
            assert!(msg.flags().is_empty());
            all.extend(msg.to_vec());
        }
        all
    });
    let body = "a\nb, and more than one line can hold";
    stream.send("PUT").await.unwrap();
    stream.send_raw(body).await.unwrap();
    stream.send("QUIT").await.unwrap();
    stream.push(Pass).await.unwrap();
    let refused = stream.send_raw("!").await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Misuse);
    for _ in 0..2 {
        stream.pop().await.unwrap();
    }
    stream.send_raw(refused.into_message()).await.unwrap();
    stream.close().await.unwrap();
    assert_eq!(
        received.await.unwrap(),
        format!("PUT\n{body}QUIT\n!").as_bytes()
    );
}

#[tokio::test(start_paused = true)]
async fn an_ioctl_changes_the_largest_frame() {
    let (stream, peer) = lines(Options::new().report_faults(true)).await;
    let long = "x".repeat(100);
    peer.send(format!("{long}\n{long}\n")).await.unwrap();
    let error = stream.recv().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::DamagedFrame);
    assert_eq!(stream.ioctl(SetMaxFrame(100)).await.unwrap(), 16);
    assert_eq!(next(&stream).await, long);
    let error = stream.ioctl(SetMaxFrame(usize::MAX)).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Misuse);
}

#[tokio::test(start_paused = true)]
async fn a_batch_leaves_a_pop_exact_and_an_error_in_its_place() {
    let (stream, peer) = lines(Options::new().report_faults(true)).await;
    let input = format!("a\nb\n{}\nc\nd\ne\nraw", "x".repeat(20));
    peer.send(input).await.unwrap();
    let mut batch = Vec::new();
    assert_eq!(stream.recv_many(&mut batch, 10).await.unwrap(), 2);
    let error = stream.recv_many(&mut batch, 10).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::DamagedFrame);
    assert_eq!(stream.recv_many(&mut batch, 2).await.unwrap(), 2);
    assert_eq!(batch, ["a", "b", "c", "d"]);
    stream.pop().await.unwrap();
    assert_eq!(next(&stream).await, "e\nraw");
    peer.shutdown().await.unwrap();
    assert_eq!(stream.recv_many(&mut batch, 10).await.unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_batch_keeps_what_has_not_been_sent() {
    let (stream, peer) = Engine::new().pipe(Options::new().water_marks(4, 0).max_message(2));
    let mut batch: Vec<_> = ["ab", "cd", "ef", "long", "gh"].map(Message::from).into();
    assert!(stream.send_many(&mut batch).now_or_never().is_none());
    assert_eq!(batch, ["ef", "long", "gh"]);
    let received = tokio::spawn(async move { rest(&peer).await.concat() });
    let error = stream.send_many(&mut batch).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TooLarge);
    assert_eq!(batch.remove(0), "long");
    stream.send_many(&mut batch).await.unwrap();
    stream.close().await.unwrap();
    assert_eq!(received.await.unwrap(), b"abcdefgh");
}

#[tokio::test(start_paused = true)]
async fn a_reader_hears_of_a_request_that_could_not_be_encoded() {
    let (stream, _peer) = lines(Options::new().report_faults(true)).await;
    stream.send("a\nb").await.unwrap();
    let error = stream.recv().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::DamagedFrame);
    assert!(stream.recv().now_or_never().is_none());
}
