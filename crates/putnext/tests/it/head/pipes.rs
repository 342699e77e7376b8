use std::task::Poll;

use putnext::driver::Echo;
use putnext::modules::Lines;
use putnext::{Engine, ErrorKind, Flush, Message, Module, Options, Queue, Stream};

use super::stalls;
use crate::support::{next, rest};

#[tokio::test(start_paused = true)]
async fn a_module_belongs_to_the_end_that_pushed_it() {
    // H45
    let (a, b) = Stream::pipe();
    a.push(Lines::new()).await.unwrap();
    assert!(b.modules().is_empty());
    assert_eq!(b.pop().await.unwrap_err().kind(), ErrorKind::NotFound);
    a.send("x").await.unwrap();
    assert_eq!(next(&b).await, "x\n");
}

#[tokio::test(start_paused = true)]
async fn a_fifo_feeds_itself() {
    // H45
    let fifo = Engine::new().fifo(Options::new());
    fifo.send("lost").await.unwrap();
    fifo.discard(Flush::READ).unwrap();
    fifo.send("kept").await.unwrap();
    fifo.shutdown().await.unwrap();
    assert_eq!(rest(&fifo).await, [b"kept"]);
    fifo.close().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn the_survivor_reads_everything_and_cannot_write() {
    // H46
    let (a, b) = Stream::pipe();
    a.send("bye").await.unwrap();
    a.close().await.unwrap();
    assert_eq!(b.send("x").await.unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(rest(&b).await, [b"bye"]);
}

#[tokio::test(start_paused = true)]
async fn a_flush_swaps_sides_where_the_ends_meet() {
    // H47, H48
    for (flush, left) in [
        (Flush::READ, [0, 1]),
        (Flush::WRITE, [1, 0]),
        (Flush::BOTH, [0, 0]),
    ] {
        let (a, b) = Stream::pipe();
        a.send("to b").await.unwrap();
        b.send("to a").await.unwrap();
        a.discard(flush).unwrap();
        assert_eq!([a, b].map(|end| end.unread().messages), left, "{flush:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_module_that_swaps_flushes_is_left_to_do_so() {
    // H47
    struct Swapper;

    impl Module for Swapper {
        fn open(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
            q.set_swaps_flushes();
            Poll::Ready(Ok(()))
        }

        fn read_put(&mut self, q: &mut Queue, msg: Message) {
            self.write_put(q, msg);
        }

        fn write_put(&mut self, q: &mut Queue, msg: Message) {
            let swapped = Flush::of(&msg).map(|flush| flush.swapped().to_message(msg.flags()));
            q.put_next(swapped.unwrap_or(msg));
        }
    }

    let (a, b) = Stream::pipe();
    a.push(Swapper).await.unwrap();
    a.send("to b").await.unwrap();
    b.send("to a").await.unwrap();
    a.discard(Flush::WRITE).unwrap();
    assert_eq!([a, b].map(|end| end.unread().messages), [1, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_passed_stream_keeps_its_modules_and_input() {
    let (a, b) = Stream::pipe();
    let passed = Stream::with_driver(Echo);
    passed.push(Lines::new()).await.unwrap();
    passed.send("early").await.unwrap();
    a.send("first").await.unwrap();
    a.send_stream(&passed).await.unwrap();
    drop(passed);

    assert_eq!(b.recv_stream().await.unwrap_err().kind(), ErrorKind::Misuse);
    assert_eq!(next(&b).await, "first");
    let received = b.recv_stream().await.unwrap().unwrap();
    assert_eq!(next(&received).await, "early");
    let refused = received.send_stream(&a).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Unsupported);
    assert_eq!(
        a.send_stream(&b).await.unwrap_err().kind(),
        ErrorKind::Misuse
    );
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_is_never_received_closes() {
    let ((a, b), (passed, peer)) = (Stream::pipe(), Stream::pipe());
    a.send_stream(&passed).await.unwrap();
    drop(passed);
    assert!(stalls(peer.recv()).await);
    drop(b);
    assert!(rest(&peer).await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn passing_waits_for_room() {
    let (a, b) = Stream::pipe();
    while a.try_send(vec![0; 4096]).is_ok() {}
    let passed = Stream::with_driver(Echo);
    assert!(stalls(a.send_stream(&passed)).await);
    let (sent, _) = tokio::join!(a.send_stream(&passed), b.recv());
    sent.unwrap();
}
