//! A bounded queue between threads. The producer copies in, and the consumer copies out.

use std::hint::{black_box, spin_loop};
use std::sync::mpsc;
use std::thread;

use putnext_qio::Queue;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

use crate::race::{Race, nanos_each};

const BOUND: usize = 256 * 1024;
const BURSTS: [(&str, usize); 3] = [("two", 2), ("four", 4), ("sixteen", 16)];

pub(crate) fn run() {
    for (size, count) in [(64, 1_000_000), (1500, 300_000), (64 * 1024, 10_000)] {
        let slots = BOUND / size;
        Race::new(format!("Two threads, {size}-byte messages"), "ns")
            .enter("putnext-qio", || stream(qio(), size, count))
            .enter("crossbeam-channel", || {
                stream(crossbeam_channel::bounded(slots), size, count)
            })
            .enter("kanal", || stream(kanal::bounded(slots), size, count))
            .enter("std sync_channel", || {
                stream(mpsc::sync_channel(slots), size, count)
            })
            .enter("tokio duplex", || {
                stream(tokio::io::duplex(BOUND), size, count)
            })
            .enter("rtrb (spins; the floor)", || {
                stream(rtrb::RingBuffer::new(BOUND), size, count)
            })
            .run();
    }
    for (size, count) in [(64, 400_000), (1500, 200_000)] {
        let slots = BOUND / size;
        Race::new(
            format!("4 writers and 4 readers, {size}-byte messages"),
            "ns",
        )
        .enter("putnext-qio", || crowd(qio(), size, count))
        .enter("crossbeam-channel", || {
            crowd(crossbeam_channel::bounded(slots), size, count)
        })
        .enter("kanal", || crowd(kanal::bounded(slots), size, count))
        .run();
    }
    let slots = BOUND / 64;
    for (name, len) in BURSTS {
        let title = format!("Bursts of {name} 64-byte messages, on one thread");
        Race::new(title, "ns")
            .enter("putnext-qio", || bursts(qio(), len))
            .enter("crossbeam-channel", || {
                bursts(crossbeam_channel::bounded(slots), len)
            })
            .enter("kanal", || bursts(kanal::bounded(slots), len))
            .run();
    }
    for (name, len) in BURSTS {
        let title = format!("A burst of {name} 64-byte messages to another thread, and a reply");
        Race::new(title, "ns")
            .enter("putnext-qio", || round_trip(qio, len))
            .enter("crossbeam-channel", || {
                round_trip(|| crossbeam_channel::bounded(slots), len)
            })
            .enter("kanal", || round_trip(|| kanal::bounded(slots), len))
            .run();
    }
    Race::new("One round trip of 64 bytes between two threads", "ns")
        .enter("putnext-qio", || round_trip(qio, 1))
        .enter("crossbeam-channel", || {
            round_trip(|| crossbeam_channel::bounded(slots), 1)
        })
        .enter("kanal", || round_trip(|| kanal::bounded(slots), 1))
        .enter("std sync_channel", || {
            round_trip(|| mpsc::sync_channel(slots), 1)
        })
        .enter("tokio duplex", || {
            round_trip(|| tokio::io::duplex(BOUND), 1)
        })
        .enter("rtrb (spins; the floor)", || {
            round_trip(|| rtrb::RingBuffer::new(BOUND), 1)
        })
        .run();
}

fn qio() -> (Queue, Queue) {
    let queue = Queue::new(BOUND);
    (queue.clone(), queue)
}

fn stream((mut tx, mut rx): (impl Producer, impl Consumer), size: usize, count: usize) -> f64 {
    nanos_each(count, || {
        thread::scope(|scope| {
            scope.spawn(move || on_own_runtime(produce(&mut tx, size, 0..count)));
            on_own_runtime(async {
                let mut buffer = vec![0; size];
                for number in 0..count {
                    rx.take(&mut buffer).await;
                    assert_eq!(number_of(&buffer), number);
                }
            });
        });
    })
}

fn bursts((mut tx, mut rx): (impl Producer, impl Consumer), len: usize) -> f64 {
    const COUNT: usize = 200_000;
    nanos_each(COUNT, || {
        on_own_runtime(async {
            let mut buffer = [0; 64];
            for burst in (0..COUNT).step_by(len).map(|first| first..first + len) {
                for number in burst.clone() {
                    stamp(&mut buffer, number);
                    tx.give(&buffer).await;
                }
                for number in burst {
                    rx.take(&mut buffer).await;
                    assert_eq!(number_of(&buffer), number);
                }
            }
        });
    })
}

fn crowd(
    (tx, rx): (impl Producer + Clone, impl Consumer + Clone),
    size: usize,
    count: usize,
) -> f64 {
    let share = count / 4;
    nanos_each(count, || {
        let sum: usize = thread::scope(|scope| {
            let readers = [0, 1, 2, 3].map(|writer| {
                let (mut tx, mut rx) = (tx.clone(), rx.clone());
                let numbers = writer * share..(writer + 1) * share;
                scope.spawn(move || on_own_runtime(produce(&mut tx, size, numbers)));
                scope.spawn(move || {
                    on_own_runtime(async {
                        let (mut buffer, mut sum) = (vec![0; size], 0);
                        for _ in 0..share {
                            rx.take(&mut buffer).await;
                            sum += number_of(&buffer);
                        }
                        sum
                    })
                })
            });
            readers
                .into_iter()
                .map(|reader| reader.join().unwrap())
                .sum()
        });
        assert_eq!(sum, count * (count - 1) / 2);
    })
}

/// The time to send `len` messages and get the last one back.
fn round_trip<P: Producer, C: Consumer>(make: impl Fn() -> (P, C), len: usize) -> f64 {
    const COUNT: usize = 10_000;
    let ((mut ask, mut asked), (mut answer, mut answered)) = (make(), make());
    nanos_each(COUNT, || {
        thread::scope(|scope| {
            scope.spawn(move || {
                on_own_runtime(async {
                    let mut buffer = [0; 64];
                    for first in (0..COUNT * len).step_by(len) {
                        for number in first..first + len {
                            asked.take(&mut buffer).await;
                            assert_eq!(number_of(&buffer), number);
                        }
                        answer.give(&buffer).await;
                    }
                });
            });
            on_own_runtime(async {
                let mut buffer = [0; 64];
                for first in (0..COUNT * len).step_by(len) {
                    for number in first..first + len {
                        stamp(&mut buffer, number);
                        ask.give(&buffer).await;
                    }
                    buffer.fill(0);
                    answered.take(&mut buffer).await;
                    assert_eq!(number_of(&buffer), first + len - 1);
                }
            });
        });
    })
}

async fn produce(tx: &mut impl Producer, size: usize, numbers: std::ops::Range<usize>) {
    let mut buffer = vec![0; size];
    for number in numbers {
        stamp(&mut buffer, number);
        tx.give(black_box(&buffer)).await;
    }
}

/// Only tokio's entrant ever awaits. The others block, so for them this is a plain call.
fn on_own_runtime<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(work)
}

/// Numbers a message at both ends, so that one torn, lost or repeated shows.
fn stamp(buffer: &mut [u8], number: usize) {
    *buffer.first_chunk_mut().unwrap() = number.to_ne_bytes();
    *buffer.last_chunk_mut().unwrap() = number.to_ne_bytes();
}

fn number_of(buffer: &[u8]) -> usize {
    let [first, last] =
        [buffer.first_chunk(), buffer.last_chunk()].map(|n| usize::from_ne_bytes(*n.unwrap()));
    assert_eq!(first, last);
    first
}

trait Producer: Send {
    async fn give(&mut self, bytes: &[u8]);
}

trait Consumer: Send {
    /// Fills `buffer` with the next message, which is of that size.
    async fn take(&mut self, buffer: &mut [u8]);
}

impl Producer for Queue {
    async fn give(&mut self, bytes: &[u8]) {
        self.write(bytes).unwrap();
    }
}

impl Consumer for Queue {
    async fn take(&mut self, buffer: &mut [u8]) {
        assert_eq!(self.read(buffer), Ok(Some(buffer.len())));
    }
}

macro_rules! channel {
    ($sender:ty, $receiver:ty) => {
        impl Producer for $sender {
            async fn give(&mut self, bytes: &[u8]) {
                self.send(bytes.to_vec()).unwrap();
            }
        }

        impl Consumer for $receiver {
            async fn take(&mut self, buffer: &mut [u8]) {
                buffer.copy_from_slice(&self.recv().unwrap());
            }
        }
    };
}

channel!(
    crossbeam_channel::Sender<Vec<u8>>,
    crossbeam_channel::Receiver<Vec<u8>>
);
channel!(kanal::Sender<Vec<u8>>, kanal::Receiver<Vec<u8>>);
channel!(mpsc::SyncSender<Vec<u8>>, mpsc::Receiver<Vec<u8>>);

impl Producer for DuplexStream {
    async fn give(&mut self, bytes: &[u8]) {
        self.write_all(bytes).await.unwrap();
    }
}

impl Consumer for DuplexStream {
    async fn take(&mut self, buffer: &mut [u8]) {
        self.read_exact(buffer).await.unwrap();
    }
}

impl Producer for rtrb::Producer<u8> {
    async fn give(&mut self, bytes: &[u8]) {
        spin_until(|| self.push_entire_slice(bytes).is_ok());
    }
}

impl Consumer for rtrb::Consumer<u8> {
    async fn take(&mut self, buffer: &mut [u8]) {
        spin_until(|| self.pop_entire_slice(buffer).is_ok());
    }
}

/// Yields now and then, or two threads on one core would each spin out a whole time slice.
fn spin_until(mut done: impl FnMut() -> bool) {
    let mut tries = 0_u32;
    while !done() {
        tries = tries.wrapping_add(1);
        if tries.is_multiple_of(1024) {
            thread::yield_now();
        }
        spin_loop();
    }
}
