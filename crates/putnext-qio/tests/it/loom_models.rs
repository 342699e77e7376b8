//! Every interleaving of small cases, by loom, which reports a lost wake-up as a deadlock.
//!
//! Run them with `scripts/long-checks loom`.

use std::future::poll_fn;
use std::pin::pin;
use std::task::{Context, Waker};

use loom::thread::{self, JoinHandle};
use putnext_qio::{MAX_BLOCK, Queue};

fn model(limit: usize, case: fn(&Queue)) {
    let mut builder = loom::model::Builder::new();
    // LOOM_MAX_PREEMPTIONS=3 goes deeper, and takes minutes.
    builder.preemption_bound.get_or_insert(2);
    builder.check(move || case(&Queue::new(limit)));
}

fn spawn<T: 'static>(queue: &Queue, work: fn(&Queue) -> T) -> JoinHandle<T> {
    let queue = queue.clone();
    thread::spawn(move || work(&queue))
}

fn read_len(queue: &Queue) -> Option<usize> {
    queue.read_message().unwrap().map(|block| block.len())
}

fn poll_once_and_cancel<F: Future>(future: F) -> bool {
    pin!(future)
        .poll(&mut Context::from_waker(Waker::noop()))
        .is_ready()
}

#[test]
fn a_write_on_either_path_wakes_the_reader() {
    // The first write to the larger queue gives the second one credit.
    for limit in [1, 100] {
        model(limit, |queue| {
            queue.try_write(b"").unwrap();
            let reader = spawn(queue, |queue| (read_len(queue), read_len(queue)));
            queue.write(b"a").unwrap();
            assert_eq!(reader.join().unwrap(), (Some(0), Some(1)));
        });
    }
}

// B4
#[test]
fn two_readers_both_wake() {
    model(100, |queue| {
        let readers = [spawn(queue, read_len), spawn(queue, read_len)];
        (0..2).for_each(|_| _ = queue.write(b"a"));
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [Some(1); 2]);
    });
}

// P3
#[test]
fn reads_of_packed_blocks_release_the_writer() {
    model(4, |queue| {
        let writer = spawn(queue, |queue| {
            [b"aa", b"bb", b"cc"].map(|bytes| queue.write(bytes))
        });
        for expected in [b"aa", b"bb", b"cc"] {
            let mut buffer = [0; 2];
            assert_eq!((queue.read(&mut buffer), &buffer), (Ok(Some(2)), expected));
        }
        assert_eq!(writer.join().unwrap(), [Ok(2), Ok(2), Ok(2)]);
    });
}

// P7, B4
#[test]
fn two_writers_take_turns() {
    model(1, |queue| {
        let long = spawn(queue, |queue| queue.write(&vec![0; MAX_BLOCK + 2]));
        let short = spawn(queue, |queue| queue.write(b"abc"));
        let lens = [(); 3].map(|()| read_len(queue).unwrap());
        assert!(lens == [MAX_BLOCK, 2, 3] || lens == [3, MAX_BLOCK, 2]);
        assert!(long.join().unwrap().is_ok() && short.join().unwrap().is_ok());
    });
}

// P22
#[test]
fn a_hang_up_wakes_readers() {
    model(1, |queue| {
        let readers = [spawn(queue, read_len), spawn(queue, read_len)];
        queue.hang_up();
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [None; 2]);
    });
}

// P22, P23
#[test]
fn a_hang_up_wakes_writers_and_they_report_what_is_queued() {
    model(1, |queue| {
        let writers = [(); 2].map(|()| spawn(queue, |queue| queue.write(b"ab").unwrap_or(0)));
        queue.hang_up();
        let written: usize = writers
            .into_iter()
            .map(|writer| writer.join().unwrap())
            .sum();
        assert_eq!(written, queue.len());
    });
}

// B7
#[test]
fn noblock_releases_the_writer() {
    model(1, |queue| {
        let writer = spawn(queue, |queue| queue.write(b"ab"));
        queue.set_noblock(true);
        assert_eq!(writer.join().unwrap(), Ok(2));
    });
}

#[test]
fn a_cancelled_read_swallows_no_wake_up() {
    model(100, |queue| {
        let reader = spawn(queue, read_len);
        let writer = spawn(queue, |queue| queue.write(b"a"));
        if poll_once_and_cancel(queue.read_message_async()) {
            queue.write(b"a").unwrap();
        }
        assert_eq!(
            (reader.join().unwrap(), writer.join().unwrap()),
            (Some(1), Ok(1))
        );
    });
}

// B3
#[test]
fn a_cancelled_write_passes_on_its_turn() {
    model(2, |queue| {
        queue.try_write(b"ab").unwrap();
        let mut cancelled = queue.write_async(b"never");
        assert!(!poll_once_and_cancel(&mut cancelled));
        let writer = spawn(queue, |queue| queue.write(b"c"));
        assert_eq!(read_len(queue), Some(2));
        drop(cancelled);
        assert_eq!((read_len(queue), writer.join().unwrap()), (Some(1), Ok(1)));
    });
}

#[test]
fn taking_the_last_block_wakes_a_task_that_waits_for_the_queue_to_drain() {
    model(100, |queue| {
        queue.try_write(b"a").unwrap();
        let reader = spawn(queue, read_len);
        let mut writer = queue.writer();
        loom::future::block_on(poll_fn(|cx| writer.poll_drained(cx))).unwrap();
        assert_eq!(reader.join().unwrap(), Some(1));
    });
}

// B14
#[test]
fn a_clear_beats_a_partial_read_or_follows_it() {
    model(100, |queue| {
        queue.write_message("abc".into()).unwrap();
        let reader = spawn(queue, |queue| queue.try_read(&mut [0]));
        queue.clear();
        _ = reader.join().unwrap();
        assert!(queue.is_empty());
    });
}

#[test]
fn small_blocks_stay_whole_while_the_ring_is_lapped() {
    // The ring of this queue has room for five of these.
    model(200, |queue| {
        (0..4).for_each(|n| _ = queue.write(&[n; 15]));
        let writer = spawn(queue, |queue| {
            (4..7).for_each(|n| _ = queue.write(&[n; 15]))
        });
        for n in 0..7 {
            let mut buffer = [0; 15];
            assert_eq!((queue.read(&mut buffer), buffer), (Ok(Some(15)), [n; 15]));
        }
        writer.join().unwrap();
        assert!(queue.is_empty());
    });
}

#[test]
fn blocks_in_the_ring_and_outside_it_keep_their_order() {
    model(200, |queue| {
        let writer = spawn(queue, |queue| {
            [1, 50, 2].map(|len| queue.write(&[0; 50][..len]))
        });
        assert_eq!([(); 3].map(|()| read_len(queue)), [1, 50, 2].map(Some));
        assert_eq!(writer.join().unwrap(), [1, 50, 2].map(Ok));
    });
}

#[test]
fn a_queue_is_not_empty_after_a_write_that_has_returned() {
    for is_small in [true, false] {
        loom::model(move || {
            let queue = Queue::new(200);
            queue.write(b"first").unwrap();
            let reader = spawn(&queue, |queue| queue.try_read(&mut [0; 50]));
            queue
                .write(&[0; 50][..if is_small { 1 } else { 50 }])
                .unwrap();
            assert!(queue.try_read(&mut [0; 50]).is_ok());
            assert!(reader.join().unwrap().is_ok());
        });
    }
}
