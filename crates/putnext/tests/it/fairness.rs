//! Engines with more work than one turn do not hold up the others on their thread.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;

use putnext::driver::Io;
use putnext::{Engine, ErrorKind, MemoryBudget, Module, Options, Queue, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const HOGS: usize = 200;

/// Has work for ever, each piece of which takes up a turn.
struct Hog(Arc<AtomicUsize>);

impl Module for Hog {
    fn open(&mut self, q: &mut Queue) -> Poll<putnext::Result<()>> {
        q.set_held(0, 100 << 10);
        q.enable();
        Poll::Ready(Ok(()))
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.0.fetch_add(1, Relaxed);
        std::thread::sleep(std::time::Duration::from_micros(250));
        q.count_work(250);
        q.enable();
    }
}

async fn hogs(options: Options) -> (Vec<(Stream, Stream)>, Vec<Arc<AtomicUsize>>) {
    let (mut streams, mut turns) = (Vec::new(), Vec::new());
    for _ in 0..HOGS {
        let (pipe, count) = (Engine::new().pipe(options.clone()), Arc::default());
        pipe.0.push(Hog(Arc::clone(&count))).await.unwrap();
        streams.push(pipe);
        turns.push(count);
    }
    // Each engine's first turn is taken in the ordinary way.
    for _ in 0..HOGS {
        tokio::task::yield_now().await;
    }
    (streams, turns)
}

#[tokio::test]
async fn a_round_trip_waits_for_a_few_busy_engines_however_many_there_are() {
    let (_hogs, turns) = hogs(Options::new()).await;
    let total = || turns.iter().map(|it| it.load(Relaxed)).sum::<usize>();
    let (ours, mut peer) = tokio::io::duplex(64);
    let stream = Stream::with_driver(Io::new(ours));
    let before = total();
    peer.write_u8(1).await.unwrap();
    let echo = async { stream.send(stream.recv().await.unwrap().unwrap()).await };
    tokio::join!(echo, peer.read_u8()).0.unwrap();
    assert!(total() - before < 10, "{} turns", total() - before);

    // The busy ones get equal shares.
    let before: Vec<_> = turns.iter().map(|it| it.load(Relaxed)).collect();
    let end = total() + 3 * HOGS;
    while total() < end {
        tokio::task::yield_now().await;
    }
    for (turns, before) in turns.iter().zip(before) {
        assert!((2..=4).contains(&(turns.load(Relaxed) - before)));
    }
}

#[tokio::test]
async fn an_engine_that_waits_for_its_turn_gives_up_memory_at_once() {
    let budget = MemoryBudget::new(100 << 20);
    let options = Options::new().memory_budget(budget.clone());
    let (hogs, turns) = hogs(options.clone()).await;
    budget.set_limit(1 << 10);
    let _last_straw = Engine::new().pipe(options);
    for _ in 0..10 {
        tokio::task::yield_now().await;
    }
    let alive = turns.iter().filter(|it| Arc::strong_count(it) > 1);
    assert_eq!(alive.count(), 0);
    assert_eq!(hogs[0].0.recv().await.unwrap_err().kind(), ErrorKind::Limit);
}

#[tokio::test]
async fn looking_at_a_busy_stream_does_none_of_its_work() {
    let ((stream, _far), turns) = (Engine::new().pipe(Options::new()), Arc::default());
    stream.push(Hog(Arc::clone(&turns))).await.unwrap();
    let before = turns.load(Relaxed);
    _ = (stream.snapshot(), stream.unread(), stream.input_end());
    assert_eq!(turns.load(Relaxed), before);
}

#[tokio::test]
async fn a_budget_that_runs_out_fails_its_streams_a_few_at_a_time() {
    let budget = MemoryBudget::new(40 << 20);
    let options = Options::new().memory_budget(budget.clone());
    let mut streams = Vec::new();
    while budget.failures() == 0 {
        let stream = Engine::new().fifo(options.clone());
        stream.put_back(vec![0; 100 << 10]).unwrap();
        streams.push(stream);
        if budget.failures() == 0 {
            tokio::task::yield_now().await;
        }
    }
    // Another task gets a turn between each few.
    let other = tokio::spawn(async move {
        let mut counts = vec![0];
        poll_fn(|cx| {
            counts.push(budget.failures());
            cx.waker().wake_by_ref();
            match budget.used() <= 16 << 20 || counts.len() > 10_000 {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        })
        .await;
        counts
    });
    let counts = other.await.unwrap();
    assert!(counts.last() > Some(&100), "{counts:?}");
    assert!(counts.windows(2).all(|pair| pair[1] - pair[0] < 20));
}
