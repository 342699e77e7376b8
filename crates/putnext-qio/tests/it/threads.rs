//! Real threads and a real runtime.

use std::thread;
use std::time::Duration;

use fastrand::Rng;
use putnext_qio::{Error, Message, Mode, Queue};

use crate::support::*;

#[test]
fn the_bound_is_in_bytes_between_a_thread_and_a_task() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    for (size, fit) in [(512, 2048), (65_536, 16)] {
        let queue = Queue::new(1 << 20);
        let offer = || queue.try_write_message(vec![7; size].into());
        (0..fit).for_each(|_| assert_eq!(offer().unwrap(), size));
        let refused = offer().unwrap_err();
        assert_eq!((&refused.error, refused.item.len()), (&Error::Full, size));

        let handle = queue.clone();
        let writer = thread::spawn(move || {
            (
                handle.write_message(refused.item).unwrap(),
                handle.hang_up(),
            )
        });
        let task = runtime.spawn(async move {
            let mut count = 0;
            while queue.read_message_async().await.unwrap().is_some() {
                count += 1;
            }
            count
        });
        assert_eq!(
            (runtime.block_on(task).unwrap(), join(writer).0),
            (fit + 1, size)
        );
    }
}

#[test]
fn records_are_not_torn_in_a_queue_smaller_than_two() {
    let queue = &Queue::builder(30).mode(Mode::Message).build();
    thread::scope(|scope| {
        for tag in 0..4 {
            scope.spawn(move || (0..200).for_each(|_| _ = queue.write(&[tag; 20])));
        }
        let mut counts = [0; 4];
        for _ in 0..800 {
            let record = queue.read_message_timeout(FOR_EVER).unwrap().unwrap();
            let tag = record.chunk()[0];
            assert_eq!(record, [tag; 20]);
            counts[usize::from(tag)] += 1;
        }
        assert_eq!(counts, [200; 4]);
    });
}

#[test]
fn racing_timeouts_lose_repeat_and_reorder_nothing() {
    const EACH: u32 = 3000;
    let queue = &Queue::new(20_000);
    let write = |writer: u32| {
        let mut rng = Rng::with_seed(writer.into());
        for number in writer * EACH..(writer + 1) * EACH {
            let mut bytes = vec![0; rng.choice([4, 4, 64, 1500, 5000]).unwrap()];
            bytes[..4].copy_from_slice(&number.to_le_bytes());
            match rng.u8(..3) {
                0 => _ = queue.write(&bytes).unwrap(),
                1 => _ = queue.write_message(Message::from(bytes)).unwrap(),
                _ => {
                    while queue
                        .write_timeout(&bytes, Duration::from_micros(rng.u64(..50)))
                        .is_err()
                    {}
                }
            }
        }
    };
    let read = || {
        let (mut numbers, mut buffer) = (Vec::new(), [0; 5000]);
        loop {
            match queue.read_timeout(&mut buffer, Duration::from_micros(20)) {
                Ok(Some(_)) => numbers.push(u32::from_le_bytes(*buffer.first_chunk().unwrap())),
                Ok(None) => return numbers,
                Err(error) => assert_eq!(error, Error::TimedOut),
            }
        }
    };
    let received = thread::scope(|scope| {
        let readers = [(); 3].map(|()| scope.spawn(read));
        let writers = [0, 1, 2].map(|writer| scope.spawn(move || write(writer)));
        writers
            .into_iter()
            .for_each(|writer| writer.join().unwrap());
        queue.hang_up();
        readers.map(|reader| reader.join().unwrap())
    });
    for numbers in &received {
        assert!((0..3).all(|writer| {
            numbers
                .iter()
                .filter(|&number| number / EACH == writer)
                .is_sorted()
        }));
    }
    let mut all = received.concat();
    all.sort_unstable();
    assert!(all.into_iter().eq(0..3 * EACH));
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_reader_sleeps_in_the_kernel() {
    let (queue, (sender, path)) = (Queue::new(1), std::sync::mpsc::channel());
    let handle = queue.clone();
    let reader = thread::spawn(move || {
        sender
            .send(std::fs::canonicalize("/proc/thread-self/status").unwrap())
            .unwrap();
        handle.read_message()
    });
    let path = path.recv().unwrap();
    until(|| {
        std::fs::read_to_string(&path)
            .unwrap()
            .contains("(sleeping)")
    });
    queue.hang_up();
    assert_eq!(join(reader), Ok(None));
}

#[test]
fn blocks_of_every_small_length_arrive_whole_in_bursts_of_any_size() {
    let block =
        |number: usize| -> Vec<u8> { (0..number % 601).map(|at| (number + at) as u8).collect() };
    for (limit, burst) in [(100_000, 1), (100_000, 7), (100_000, 100), (500, 3)] {
        let (requests, replies) = (Queue::new(limit), Queue::new(limit));
        thread::scope(|scope| {
            scope.spawn(|| {
                for number in 0..1300 {
                    requests.write(&block(number)).unwrap();
                    if number % burst == 0 {
                        replies.read_timeout(&mut [], FOR_EVER).unwrap();
                    }
                }
            });
            let mut buffer = [0; 600];
            for number in 0..1300 {
                let len = requests.read_timeout(&mut buffer, FOR_EVER).unwrap();
                assert_eq!(buffer[..len.unwrap()], block(number));
                if number % burst == 0 {
                    replies.write(b"").unwrap();
                }
            }
        });
        assert!(requests.is_empty() && replies.is_empty());
    }
}

#[test]
fn a_long_write_is_one_block_with_all_of_its_bytes() {
    let (queue, mut bytes) = (Queue::new(1 << 20), vec![0; 70_001]);
    Rng::with_seed(1).fill(&mut bytes);
    queue.write(&bytes).unwrap();
    let block = queue.read_message().unwrap().unwrap();
    assert!(block.is_contiguous() && block == bytes);
}
