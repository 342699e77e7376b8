//! One limit on the memory of many streams (G16).

use std::sync::Arc;
use std::time::Duration;

use putnext::driver::Io;
use putnext::modules::Lines;
use putnext::{Engine, ErrorKind, MemoryBudget, Module, Options, Queue, Stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::support::{next, settle};

const KIB: usize = 1024;
const LIMIT: usize = 4096 * KIB;

fn socket(budget: &MemoryBudget) -> (Stream, DuplexStream) {
    let (ours, theirs) = tokio::io::duplex(16 * KIB);
    let options = Options::new().memory_budget(budget.clone());
    (Engine::new().stream(Io::new(ours), options), theirs)
}

async fn lines(budget: &MemoryBudget) -> (Stream, DuplexStream) {
    let (stream, peer) = socket(budget);
    stream.push(Lines::new()).await.unwrap();
    (stream, peer)
}

/// A stream that is being read, whose peer sends `len` bytes of a line and then `end`. It gives the
/// length of that line.
fn long_line(
    budget: &MemoryBudget,
    len: usize,
    end: &'static [u8],
) -> JoinHandle<putnext::Result<usize>> {
    let (stream, mut peer) = socket(budget);
    tokio::spawn(async move {
        _ = peer.write_all(&[&vec![b'x'; len], end].concat()).await;
        _ = peer.read_u8().await;
    });
    tokio::spawn(async move {
        stream.push(Lines::new()).await?;
        Ok(stream.recv().await?.unwrap().len())
    })
}

/// Makes round trips for `time`, none of which may wait, and gives the most memory that was seen.
async fn stays_served(
    budget: &MemoryBudget,
    (stream, peer): &mut (Stream, DuplexStream),
    time: Duration,
) -> usize {
    let (end, mut most) = (Instant::now() + time, 0);
    while Instant::now() < end {
        let start = Instant::now();
        peer.write_all(b"ping\n").await.unwrap();
        stream.send(next(stream).await).await.unwrap();
        peer.read_exact(&mut [0; 5]).await.unwrap();
        assert_eq!(start.elapsed(), Duration::ZERO);
        most = most.max(budget.used());
        sleep(Duration::from_millis(50)).await;
    }
    most
}

#[tokio::test(start_paused = true)]
async fn it_counts_what_streams_hold_for_as_long_as_they_hold_it() {
    let budget = MemoryBudget::new(LIMIT);
    let (stream, mut peer) = lines(&budget).await;
    let idle = budget.used();
    assert_eq!(idle, 3 * KIB);
    let part = [b'x'; 500 * KIB];
    let (waited, _) = tokio::join!(
        timeout(Duration::from_secs(9), stream.recv()),
        peer.write_all(&part)
    );
    assert!(waited.is_err());
    assert!((part.len()..3 * part.len()).contains(&budget.used()));
    peer.write_u8(b'\n').await.unwrap();
    next(&stream).await;
    assert!(budget.used() < 2 * idle);
    drop((stream, peer));
    settle().await;
    assert_eq!((budget.used(), budget.failures()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn endless_frames_are_failed_while_an_ordinary_stream_goes_on() {
    let budget = MemoryBudget::new(LIMIT);
    let mut ordinary = lines(&budget).await;
    let mut hogs = Vec::new();
    for _ in 0..20 {
        hogs.push(long_line(&budget, LIMIT, b""));
    }
    let most = stays_served(&budget, &mut ordinary, Duration::from_secs(25)).await;
    assert!((LIMIT / 2..=LIMIT).contains(&most), "{most}");
    for hog in hogs {
        assert!(hog.is_finished());
        let error = hog.await.unwrap().unwrap_err();
        assert_eq!(
            (error.kind(), error.stage()),
            (ErrorKind::Limit, Some("memory budget"))
        );
    }
    assert!(budget.used() < 8 * KIB);
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_was_stopped_goes_on_as_soon_as_another_lets_go() {
    let budget = MemoryBudget::new(LIMIT);
    let (full, _peer) = socket(&budget);
    let _idle: Vec<_> = (0..20).map(|_| socket(&budget)).collect();
    full.put_back(vec![0; 2200 * KIB]).unwrap();
    let reader = long_line(&budget, 400 * KIB, b"\n");
    sleep(Duration::from_millis(500)).await;
    assert!(!reader.is_finished());
    let start = Instant::now();
    next(&full).await;
    assert_eq!(reader.await.unwrap().unwrap(), 400 * KIB);
    assert_eq!((start.elapsed(), budget.failures()), (Duration::ZERO, 0));
}

#[tokio::test(start_paused = true)]
async fn after_a_second_the_one_that_has_held_most_for_longest_is_failed() {
    let budget = MemoryBudget::new(LIMIT);
    let _idle: Vec<_> = (0..20).map(|_| socket(&budget)).collect();
    let (old, young) = (socket(&budget), {
        sleep(Duration::from_secs(10)).await;
        socket(&budget)
    });
    old.0.put_back(vec![0; 1000 * KIB]).unwrap();
    young.0.put_back(vec![0; 1250 * KIB]).unwrap();
    for (millis, failures) in [(990, 0), (20, 1), (60_000, 1)] {
        sleep(Duration::from_millis(millis)).await;
        assert_eq!(budget.failures(), failures);
    }
    assert_eq!(old.0.recv().await.unwrap_err().kind(), ErrorKind::Limit);
    assert_eq!(next(&young.0).await.len(), 1250 * KIB);
}

#[tokio::test(start_paused = true)]
async fn slow_readers_are_held_back_and_only_deaf_ones_are_failed() {
    let budget = MemoryBudget::new(1024 * KIB);
    let senders = (0..16).map(|n| {
        let (stream, mut peer) = socket(&budget);
        tokio::spawn(async move {
            while n % 2 == 0 && peer.read(&mut [0; 16 * KIB]).await.is_ok_and(|len| len > 0) {
                sleep(Duration::from_millis(50)).await;
            }
            sleep(Duration::from_secs(600)).await;
        });
        tokio::spawn(async move {
            for _ in 0..200 {
                stream.send(vec![0; 4 * KIB]).await?;
            }
            stream.close().await
        })
    });
    let senders: Vec<_> = senders.collect();
    sleep(Duration::from_secs(10)).await;
    assert!(budget.failures() > 0);
    for sender in senders.into_iter().step_by(2) {
        sender.await.unwrap().unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn past_the_limit_the_state_of_silent_streams_is_dropped_at_once() {
    struct Stateful(#[allow(dead_code, reason = "it is counted")] Arc<()>);
    impl Module for Stateful {
        fn open(&mut self, q: &mut Queue) -> std::task::Poll<putnext::Result<()>> {
            q.set_held(0, 100 * KIB);
            std::task::Poll::Ready(Ok(()))
        }
    }
    let (budget, alive) = (MemoryBudget::new(LIMIT), Arc::new(()));
    let mut ordinary = lines(&budget).await;
    ordinary.0.push(Stateful(Arc::default())).await.unwrap();
    let mut silent = Vec::new();
    for _ in 0..150 {
        let (stream, peer) = socket(&budget);
        stream.push(Stateful(alive.clone())).await.unwrap();
        silent.push((stream, peer));
        assert!(stays_served(&budget, &mut ordinary, Duration::from_millis(1)).await <= LIMIT);
        assert!(Arc::strong_count(&alive) <= LIMIT / (100 * KIB));
    }
    assert_eq!(
        silent[0].0.close().await.unwrap_err().kind(),
        ErrorKind::Limit
    );
    silent[149].0.close().await.unwrap();
}

#[cfg(feature = "compression")]
#[tokio::test(start_paused = true)]
async fn input_that_has_been_read_is_not_inflated_past_the_limit() {
    use std::io::Write;

    let mut bomb = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::new(2));
    bomb.write_all(&vec![b'x'; LIMIT]).unwrap();
    bomb.flush().unwrap();
    let budget = MemoryBudget::new(LIMIT);
    let mut ordinary = lines(&budget).await;
    let mut callers = Vec::new();
    for _ in 0..4 {
        let ((stream, mut peer), bomb) = (socket(&budget), bomb.get_ref().clone());
        stream
            .push(putnext::modules::Compression::zlib())
            .await
            .unwrap();
        stream.push(Lines::new()).await.unwrap();
        callers.push(tokio::spawn(async move {
            tokio::join!(stream.recv(), peer.write_all(&bomb)).0
        }));
    }
    assert!(stays_served(&budget, &mut ordinary, Duration::from_secs(8)).await <= LIMIT);
    for caller in callers {
        assert!(caller.is_finished());
        assert_eq!(caller.await.unwrap().unwrap_err().kind(), ErrorKind::Limit);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_sum_is_right_after_threads_have_raced_to_spend_it() {
    let budget = MemoryBudget::new(256 * KIB);
    let mut readers = Vec::new();
    for n in 0..100 {
        readers.push(long_line(&budget, n % 10 * 20 * KIB, b"\n"));
    }
    for (n, reader) in readers.into_iter().enumerate() {
        match reader.await.unwrap() {
            Ok(len) => assert_eq!(len, n % 10 * 20 * KIB),
            Err(error) => assert_eq!(error.kind(), ErrorKind::Limit),
        }
    }
    let emptied = async {
        while budget.used() > 0 {
            settle().await;
        }
    };
    timeout(Duration::from_secs(60), emptied).await.unwrap();
}

#[cfg(feature = "yamux")]
#[tokio::test(start_paused = true)]
async fn input_for_channels_that_are_not_accepted_is_counted() {
    use putnext::YamuxSession;
    use putnext::modules::Yamux;

    let budget = MemoryBudget::new(LIMIT);
    let (lower, peer) = socket(&budget);
    let _server = YamuxSession::start(&lower, Yamux::server()).await.unwrap();
    let client = YamuxSession::start(&Stream::new(peer), Yamux::client())
        .await
        .unwrap();
    let channel = client.open().await.unwrap();
    channel.send(vec![0; 200 * KIB]).await.unwrap();
    settle().await;
    assert!(budget.used() > 200 * KIB);
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_is_merely_idle_is_spared_however_old() {
    let budget = MemoryBudget::new(LIMIT);
    let mut idle = lines(&budget).await;
    sleep(Duration::from_secs(3600)).await;
    let (hog, _peer) = socket(&budget);
    hog.put_back(vec![0; LIMIT]).unwrap();
    assert_eq!(budget.failures(), 1);
    stays_served(&budget, &mut idle, Duration::from_millis(1)).await;
}

#[cfg(feature = "tokio-util")]
#[tokio::test(start_paused = true)]
async fn part_of_a_typed_item_is_counted_and_can_be_failed() {
    let budget = MemoryBudget::new(LIMIT);
    let (stream, mut peer) = socket(&budget);
    let mut items = stream.typed(tokio_util::codec::LinesCodec::new());
    let wait = Duration::from_secs(9);
    let part = vec![b'x'; 500 * KIB];
    let (waited, _) = tokio::join!(timeout(wait, items.recv()), peer.write_all(&part));
    assert!(waited.is_err() && budget.used() > part.len());
    peer.write_u8(b'\n').await.unwrap();
    items.recv().await.unwrap();
    timeout(wait, items.recv()).await.unwrap_err();
    assert!(budget.used() < 8 * KIB);

    tokio::spawn(async move { peer.write_all(&vec![b'x'; 2 * LIMIT]).await });
    let error = items.recv().await.unwrap_err();
    assert!(error.to_string().contains("memory budget"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn part_of_a_body_is_counted_and_can_be_failed() {
    let budget = MemoryBudget::new(LIMIT);
    let (stream, mut peer) = socket(&budget);
    let part = vec![b'x'; 500 * KIB];
    let (body, ()) = tokio::join!(stream.recv_exact(part.len() + 1), async {
        peer.write_all(&part).await.unwrap();
        settle().await;
        assert!(budget.used() > part.len());
        peer.write_u8(b'!').await.unwrap();
    });
    assert!(body.is_ok() && budget.used() < 8 * KIB);

    tokio::spawn(async move { peer.write_all(&vec![b'x'; 2 * LIMIT]).await });
    let error = stream.recv_exact(3 * LIMIT).await.unwrap_err();
    assert!(error.to_string().contains("memory budget"), "{error}");
    assert!(budget.used() < 8 * KIB);
}

#[cfg(feature = "tokio-util")]
#[tokio::test(start_paused = true)]
async fn a_large_typed_item_stops_counting_once_it_is_received() {
    let budget = MemoryBudget::new(LIMIT);
    let (stream, mut peer) = socket(&budget);
    let mut items = stream.typed(tokio_util::codec::LinesCodec::new());
    let input = [&vec![b'x'; 500 * KIB][..], b"\nnext"].concat();
    let (item, _) = tokio::join!(items.recv(), peer.write_all(&input));
    assert!(item.is_ok() && budget.used() < 8 * KIB);
}
