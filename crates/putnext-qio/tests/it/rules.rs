//! P1-P26 and P35.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use putnext_qio::{Error, MAX_BLOCK, Message, Mode, Queue};

use crate::support::*;

const NOW: Duration = Duration::ZERO;

fn in_mode(mode: Mode) -> Queue {
    Queue::builder(1 << 20).mode(mode).build()
}

fn assert_waits(queue: &Queue, len: usize) {
    let (start, timeout) = (Instant::now(), Duration::from_millis(10));
    assert_eq!(
        queue
            .write_message_timeout(vec![0; len].into(), timeout)
            .unwrap(),
        len
    );
    assert!(start.elapsed() >= timeout);
}

fn assert_does_not_wait(queue: &Queue, len: usize) {
    let start = Instant::now();
    assert_eq!(queue.write_timeout(&vec![0; len], FOR_EVER), Ok(len));
    assert!(start.elapsed() < FOR_EVER);
}

// P1
#[test]
fn an_empty_block_can_be_read_at_length_zero() {
    let queue = Queue::new(10);
    assert!(queue.is_empty() && !queue.can_read());
    queue.write_message(Message::with_capacity(5000)).unwrap();
    assert!(queue.can_read() && !queue.is_full());
    assert_eq!(queue.window(), 10);
}

// P2, P3, P4
#[test]
fn full_latches_until_under_half() {
    let queue = Queue::new(11);
    queue.try_write(&[0; 10]).unwrap();
    assert!(!queue.is_full());
    queue.try_write(&[0; 1]).unwrap();
    assert_eq!((queue.is_full(), queue.window()), (true, 0));
    queue.discard(6);
    assert_eq!((queue.is_full(), queue.window()), (true, 6));
    queue.discard(1);
    assert!(!queue.is_full());
    queue.set_limit(2);
    assert_eq!((queue.is_full(), queue.window()), (true, 0));
}

// P5
#[test]
fn a_cap_on_blocks_bounds_empty_ones() {
    let queue = Queue::builder(1000).max_blocks(4).build();
    assert_eq!((0..9).filter(|_| queue.try_write(b"").is_ok()).count(), 4);
    let writer = writing(&queue, 0);
    for _ in 0..4 {
        assert!(queue.is_full());
        queue.try_read_message().unwrap();
    }
    assert_eq!(join(writer), Ok(0));
}

// P6
#[test]
fn a_writer_queues_and_then_waits_if_over_or_full_on_arrival() {
    let queue = Queue::new(10);
    assert_does_not_wait(&queue, 10);
    queue.discard(4);
    assert_waits(&queue, 0);
    queue.clear();
    assert_waits(&queue, 11);
    assert_eq!(queue.len(), 11);
}

// P6
#[test]
fn a_message_passes_whole_and_without_a_copy() {
    let queue = Queue::new(1 << 20);
    let message = Message::from(&[7; 2 * MAX_BLOCK][..]).with_band(3);
    let address = message.chunk().as_ptr();
    queue.write_message(message).unwrap();
    let message = queue.read_message().unwrap().unwrap();
    assert_eq!(
        (message.chunk().as_ptr(), message.len(), message.band()),
        (address, 2 * MAX_BLOCK, 3)
    );
}

// P7
#[test]
fn only_a_writer_that_never_waits_lands_between_pieces() {
    let queue = Queue::new(100);
    let long = writing(&queue, MAX_BLOCK + 3);
    assert_eq!(
        queue.write_timeout(b"turn", NOW).unwrap_err().error,
        Error::TimedOut
    );
    let handle = queue.clone();
    let short = thread::spawn(move || handle.write(b"1"));
    queue.force_write_list(list(&["22"])).unwrap();
    let lens = [(); 4].map(|()| queue.read_message_timeout(FOR_EVER).unwrap().unwrap().len());
    assert_eq!(lens, [MAX_BLOCK, 2, 3, 1]);
    assert_eq!((join(long), join(short)), (Ok(MAX_BLOCK + 3), Ok(1)));
}

// P8, P12
#[test]
fn long_writes_are_cut_or_truncated() {
    let writes: [fn(&Queue, &[u8]) -> usize; 2] =
        [|q, b| q.write(b).unwrap(), |q, b| q.force_write(b).unwrap()];
    for write in writes {
        for (mode, blocks, truncated) in [
            (Mode::Stream, &[131_072, 5, 0][..], 0),
            (Mode::Message, &[131_072, 0], 5),
        ] {
            let queue = in_mode(mode);
            assert_eq!(
                (write(&queue, &[0; 131_077]), write(&queue, b"")),
                (131_077, 0)
            );
            assert_eq!(
                (&drain(&queue)[..], queue.stats().truncated),
                (blocks, truncated)
            );
        }
    }
}

// P9
#[test]
fn past_twice_the_limit_a_writer_waits_first() {
    let queue = Queue::new(10);
    assert_eq!(queue.write_timeout(&[0; 20], NOW), Ok(20));
    assert_eq!(queue.write_timeout(&[0; 1], NOW), Ok(1));
    let refused = queue.write_message_timeout("back".into(), NOW).unwrap_err();
    assert!(refused.error == Error::TimedOut && refused.item == "back");
    assert_eq!(queue.len(), 21);
}

// P10
#[test]
fn noblock_drops_whole_blocks_and_counts_them() {
    let queue = Queue::builder(10).noblock(true).build();
    assert_does_not_wait(&queue, 25);
    assert_does_not_wait(&queue, 7);
    assert_eq!(queue.try_write(b"x"), Err(Error::Full));
    assert_eq!((drain(&queue), queue.stats().dropped), (vec![25], 7));
    assert_eq!(queue.read_timeout(&mut [0], NOW), Err(Error::TimedOut));
}

// P11
#[test]
fn writes_that_never_wait_queue_all_or_nothing() {
    let queue = Queue::new(4);
    assert_eq!(queue.try_write(&[0; MAX_BLOCK + 1]), Ok(MAX_BLOCK + 1));
    assert_eq!(queue.try_write(b""), Err(Error::Full));
    let refused = queue.try_write_list(list(&["abc", "de", "f"])).unwrap_err();
    assert_eq!(refused.error, Error::Full);
    assert_eq!(queue.force_write_list(refused.item).unwrap(), 6);
    assert_eq!(drain(&queue), [MAX_BLOCK + 1, 3, 2, 1]);
    assert_eq!(queue.try_write_list(list(&["abcde", "f"])).unwrap(), 6);
    assert_eq!(drain(&queue), [5, 1]);
}

// P12
#[test]
fn a_forced_write_ignores_fullness() {
    let queue = Queue::new(1);
    (0..3).for_each(|_| assert_eq!(queue.force_write(b"abc"), Ok(3)));
    assert_eq!(queue.len(), 9);
}

// P13, P15
#[test]
fn a_short_read_keeps_the_rest_only_in_stream_mode() {
    type Read = fn(&Queue, usize) -> usize;
    let reads: [Read; 4] = [
        |q, n| q.read(&mut vec![0; n]).unwrap().unwrap(),
        |q, n| q.try_read(&mut vec![0; n]).unwrap(),
        |q, n| q.read_part(n).unwrap().unwrap().len(),
        |q, n| q.try_read_part(n).unwrap().len(),
    ];
    for read in reads {
        for (mode, got, left) in [(Mode::Stream, [0, 2, 1], 6), (Mode::Message, [0, 2, 3], 0)] {
            let queue = in_mode(mode);
            (0..3).for_each(|_| _ = queue.write(b"abc"));
            assert_eq!(
                ([0, 2, 9].map(|n| read(&queue, n)), queue.len()),
                (got, left)
            );
        }
    }
}

// P14, P15
#[test]
fn an_empty_block_is_not_end_of_file() {
    let queue = Queue::new(10);
    (0..2).for_each(|_| _ = queue.write(b""));
    queue.hang_up();
    assert_eq!(
        (queue.read(&mut [0]), queue.try_read(&mut [0])),
        (Ok(Some(0)), Ok(0))
    );
    assert_eq!(
        (queue.read(&mut [0]), queue.try_read(&mut [0])),
        (Ok(None), Err(Error::Empty))
    );
}

// P16, P17
#[test]
fn copy_and_discard_cross_blocks_in_any_mode() {
    let queue = in_mode(Mode::Message);
    queue
        .try_write_list(list(&["ab", "", "cd", "", "ef"]))
        .unwrap();
    assert!(
        queue.copy(1, 4) == "bcde"
            && queue.copy(5, usize::MAX) == "f"
            && queue.copy(usize::MAX, 1).is_empty()
    );
    assert_eq!(
        (queue.discard(3), queue.discard(1), queue.discard(0)),
        (3, 1, 0)
    );
    assert_eq!(queue.try_read_message().unwrap(), "");
    assert_eq!((queue.discard(9), queue.stats().truncated), (2, 0));
}

// P18
#[test]
fn clearing_releases_writers_and_leaves_the_hang_up_alone() {
    let queue = Queue::new(1);
    let writer = writing(&queue, 2);
    queue.clear();
    assert_eq!((join(writer), queue.hangup_reason()), (Ok(2), None));
    queue.hang_up();
    queue.clear();
    assert!(queue.is_finished());
}

// P19
#[test]
fn a_write_kicks_when_the_queue_was_empty() {
    let writes: [fn(&Queue); 3] = [
        |q| _ = q.write(b""),
        |q| _ = q.write_message("a".into()),
        |q| _ = q.force_write(b"a"),
    ];
    for write in writes {
        let (queue, kicks) = with_kick(Queue::builder(100));
        assert_eq!([(); 3].map(|()| (write(&queue), kicks.take()).1), [1, 0, 0]);
    }
}

// P19, P21
#[test]
fn a_kick_comes_before_the_wait_and_may_use_the_queue() {
    let queue = Queue::builder(1)
        .kick(|queue| assert_eq!(drain(queue), [9]))
        .build();
    assert_does_not_wait(&queue, 9);
}

// P20
#[test]
fn a_read_kicks_when_it_makes_the_queue_low() {
    let reads: [fn(&Queue); 2] = [|q| _ = q.read(&mut [0; 9]), |q| _ = q.read_message()];
    for read in reads {
        let (queue, kicks) = with_kick(Queue::builder(10));
        (0..7).for_each(|_| _ = queue.try_write(b"a"));
        assert_eq!(
            [(); 7].map(|()| (read(&queue), kicks.take()).1),
            [0, 0, 1, 0, 0, 0, 0]
        );
    }
}

// P21
#[test]
fn no_other_call_kicks() {
    let (queue, kicks) = with_kick(Queue::builder(2));
    queue.try_write(b"ab").unwrap();
    queue.try_read(&mut [0; 2]).unwrap();
    queue.try_write_list(list(&["ab"])).unwrap();
    queue.try_read_message().unwrap();
    queue.force_write_list(list(&["ab"])).unwrap();
    queue.discard(2);
    queue.try_write_message("ab".into()).unwrap();
    queue.set_limit(100);
    queue.close();
    assert_eq!(kicks.take(), 0);
}

// P22
#[test]
fn after_a_hang_up_writes_fail_with_the_latest_reason() {
    let queue = Queue::new(1);
    queue.try_write(b"kept").unwrap();
    queue.hang_up_with("");
    assert_eq!(queue.try_write(b"a").unwrap_err().to_string(), "hung up");
    queue.hang_up_with(String::from("no carrier"));
    let errors = [
        queue.write(b"a").unwrap_err().error,
        queue.write_message("a".into()).unwrap_err().error,
        queue.try_write(&[0; 9000]).unwrap_err(),
        queue.force_write_list(list(&["a"])).unwrap_err().error,
    ];
    assert_eq!(errors, [(); 4].map(|()| hung_up("no carrier")));
    assert_eq!(
        (queue.force_write(b"abc"), queue.stats().dropped),
        (Ok(3), 3)
    );
    assert_eq!(drain(&queue), [4]);
}

// P23
#[test]
fn a_waiting_writer_succeeds_for_the_block_it_queued() {
    for end in [Queue::hang_up, Queue::close, |queue: &Queue| {
        (queue.close(), queue.reopen()).1
    }] {
        let (one, two) = (Queue::new(1), Queue::new(1));
        let (short, long) = (writing(&one, 5), writing(&two, MAX_BLOCK + 1));
        end(&one);
        end(&two);
        assert_eq!(join(short), Ok(5));
        let failure = join(long).unwrap_err();
        assert_eq!(
            (failure.error, failure.written),
            (hung_up("hung up"), MAX_BLOCK)
        );
    }
}

// P24
#[test]
fn three_reads_give_end_of_file_and_then_the_reason() {
    let queue = Queue::new(10);
    queue.write(b"a").unwrap();
    queue.hang_up_with("gone");
    assert_eq!(queue.read(&mut [0]), Ok(Some(1)));
    for _ in 0..3 {
        assert_eq!(queue.try_read_message(), Err(Error::Empty));
        assert_eq!(queue.clone().read_message(), Ok(None));
    }
    (0..2).for_each(|_| assert_eq!(queue.read(&mut [0]), Err(hung_up("gone"))));
}

// P25
#[test]
fn closing_hangs_up_clears_and_ends_noblock() {
    let queue = Queue::builder(1).noblock(true).build();
    queue.write(b"lost").unwrap();
    queue.hang_up_with("earlier");
    (0..2).for_each(|_| queue.close());
    assert!(queue.is_finished() && queue.hangup_reason() == Some("hung up".into()));
    queue.reopen();
    assert_waits(&queue, 2);
}

// P26
#[test]
fn reopening_restores_the_limit_and_keeps_data_and_noblock() {
    let queue = Queue::builder(2).noblock(true).build();
    queue.set_limit(100);
    queue.hang_up();
    (0..4).for_each(|_| _ = queue.read_message());
    queue.reopen();
    queue.write(b"kept").unwrap();
    queue.hang_up();
    queue.reopen();
    assert_does_not_wait(&queue, 3);
    assert_eq!((queue.limit(), drain(&queue)), (2, vec![4]));
    queue.hang_up();
    assert_eq!(queue.read_message(), Ok(None));
}

// P35
#[test]
fn a_coalescing_read_skips_empty_blocks_and_waits_only_for_one_byte() {
    let queue = in_mode(Mode::Coalesce);
    queue.try_write_list(list(&["", "ab", "", "c"])).unwrap();
    let mut buffer = [0; 9];
    assert_eq!(
        (queue.read(&mut buffer), &buffer[..3]),
        (Ok(Some(3)), &b"abc"[..])
    );
    queue.write(b"").unwrap();
    assert_eq!(queue.read_timeout(&mut buffer, NOW), Err(Error::TimedOut));
}

// P35
#[test]
fn a_queue_can_kick_on_every_write() {
    let (queue, kicks) = with_kick(Queue::builder(100).kick_always(true));
    (0..3).for_each(|_| _ = queue.write(b"a"));
    queue.force_write(b"a").unwrap();
    assert_eq!(kicks.take(), 3);
}

// P35
#[test]
fn a_bypass_gets_the_blocks_unqueued() {
    let (sender, received) = mpsc::channel();
    let queue = Queue::builder(1)
        .bypass(move |block| sender.send(block.len()).unwrap())
        .build();
    assert_does_not_wait(&queue, MAX_BLOCK + 1);
    assert_does_not_wait(&queue, 2);
    queue.write_message("abc".into()).unwrap();
    queue.hang_up();
    assert!(queue.write(b"a").is_err() && queue.is_empty());
    assert!(received.try_iter().eq([MAX_BLOCK, 1, 2, 3]));
}
