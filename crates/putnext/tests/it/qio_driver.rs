//! The driver made of two qio queues.

use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use putnext::driver::Qio;
use putnext::qio::{self, Queue};
use putnext::testing::Sim;
use putnext::{ErrorKind, Message, Stream};

/// A stream, the queue that feeds it, and `output`, which it writes to.
fn open(output: Queue) -> (Sim, Stream, Queue, Queue) {
    let (sim, input) = (Sim::new(), Queue::new(100));
    let stream = sim.open(Qio::new(input.reader(), output.writer()));
    (sim, stream, input, output)
}

#[tokio::test]
async fn a_thread_echoes_numbered_messages_through_small_queues() {
    let (input, to_stream) = qio::pipe(64);
    let (from_stream, output) = qio::pipe(64);
    let device = std::thread::spawn(move || {
        while let Some(msg) = from_stream.queue().read_message().unwrap() {
            to_stream.queue().write_message(msg).unwrap();
        }
    });
    let (reader, writer) = Stream::with_driver(Qio::new(input, output)).into_split();
    tokio::spawn(async move {
        for number in 0..5000_u32 {
            writer.send(number.to_be_bytes()).await.unwrap();
        }
    });
    for number in 0..5000_u32 {
        assert_eq!(reader.recv().await.unwrap().unwrap(), &number.to_be_bytes());
    }
    assert_eq!(reader.recv().await.unwrap(), None);
    device.join().unwrap();
}

#[test]
fn blocks_cross_without_a_copy_and_an_empty_one_is_not_the_end() {
    let (sim, stream, input, output) = open(Queue::new(100));
    let block = Message::from("block");
    let id = block.id();
    input.try_write_message(block).unwrap();
    input.try_write(b"").unwrap();
    for _ in 0..2 {
        let msg = sim.block_on(stream.recv()).unwrap().unwrap();
        sim.block_on(stream.send(msg)).unwrap();
    }
    assert_eq!(output.try_read_message().unwrap().id(), id);
    assert_eq!(output.try_read_message().unwrap(), "");
}

// G9
#[test]
fn a_reason_for_hanging_up_is_an_error_behind_the_data_in_either_direction() {
    let (sim, stream, input, output) = open(Queue::new(100));
    input.try_write(b"last").unwrap();
    input.hang_up_with("carrier lost");
    assert_eq!(sim.block_on(stream.recv()).unwrap().unwrap(), "last");
    let error = sim.block_on(stream.recv()).unwrap_err();
    assert_eq!(error.to_string(), "qio: carrier lost");
    stream.abort(putnext::Error::protocol("gave up")).unwrap();
    sim.run();
    assert_eq!(output.hangup_reason().unwrap().as_str(), "gave up");
}

// G5
#[test]
fn a_device_that_does_not_read_stops_even_empty_messages() {
    let (sim, stream, _, output) = open(Queue::new(100));
    let count = (0..100_000)
        .take_while(|_| stream.try_send("").is_ok())
        .count();
    assert!(count < 5000, "{count}");
    let read = std::iter::from_fn(|| {
        sim.run();
        output.try_read_message().ok()
    });
    assert_eq!(read.count(), count);
}

// G10
#[test]
fn close_waits_for_a_slow_device_and_counts_what_it_never_read() {
    let (sim, stream, input, output) = open(Queue::new(100));
    stream.try_send("0123456789").unwrap();
    let mut close = pin!(stream.close());
    for _ in 0..6 {
        assert!(sim.poll(close.as_mut()).is_pending());
        sim.advance(Duration::from_secs(10));
        output.discard(1);
    }
    let error = sim.block_on(close).unwrap_err();
    assert_eq!(
        (error.kind(), error.undelivered()),
        (ErrorKind::TimedOut, 4)
    );
    for queue in [input, output] {
        assert_eq!(
            queue.hangup_reason().unwrap().as_str(),
            "the stream has closed"
        );
    }
}

// G10
#[test]
fn a_device_that_hangs_up_with_output_unread_fails_the_close() {
    let (sim, stream, _, output) = open(Queue::new(100));
    stream.try_send("unread").unwrap();
    output.hang_up();
    assert_eq!(sim.block_on(stream.close()).unwrap_err().undelivered(), 6);
}

// G13
#[test]
fn a_kick_runs_after_the_engine_is_left() {
    let slot = Arc::new(OnceLock::<Stream>::new());
    let seen = Arc::downgrade(&slot);
    let kick = move |_: &Queue| {
        let slot = seen.upgrade().unwrap();
        slot.get().unwrap().put_back("kicked").unwrap();
    };
    let (_sim, stream, _input, _output) = open(Queue::builder(100).kick(kick).build());
    slot.set(stream.clone()).unwrap();
    stream.try_send("x").unwrap();
    assert_eq!(stream.try_recv().unwrap().unwrap(), "kicked");
}
