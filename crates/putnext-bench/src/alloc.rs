//! Allocating and freeing one buffer.

use std::hint::black_box;

use bytes::BytesMut;
use putnext::Message;

use crate::race::{Race, nanos_each};

const COUNT: usize = 5_000_000;

pub(crate) fn run() {
    for size in [64, 1500] {
        Race::new(format!("Allocate and free {size} bytes"), "ns")
            .enter("putnext", || {
                time(size, Message::with_capacity, Message::tailroom)
            })
            .enter("BytesMut", || {
                time(size, BytesMut::with_capacity, BytesMut::capacity)
            })
            .run();
    }
}

fn time<T>(size: usize, allocate: impl Fn(usize) -> T, room: impl Fn(&T) -> usize) -> f64 {
    assert!(room(&allocate(size)) >= size);
    nanos_each(COUNT, || {
        for _ in 0..COUNT {
            black_box(&allocate(black_box(size)));
        }
    })
}
