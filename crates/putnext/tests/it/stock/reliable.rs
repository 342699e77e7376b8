//! The example of a module with timers and flow control.

#[path = "../../../examples/reliable/module.rs"]
mod module;

use futures_util::future::join;
use module::Reliable;
use putnext::modules::{Cobs, Crc, Fault};
use putnext::testing::{Bench, Check, Sim};
use putnext::{ErrorKind, Options, Stream};

use super::ms;

/// Two ends of a line with small queues, and these faults both ways.
fn link(sim: &Sim, line: Fault) -> [Stream; 2] {
    let ends = <[_; 2]>::from(sim.engine().pipe(Options::new().water_marks(512, 128)));
    sim.block_on(ends[0].push(line)).unwrap();
    for end in &ends {
        sim.block_on(end.push(Cobs::new())).unwrap();
        sim.block_on(end.push(Crc::new())).unwrap();
        sim.block_on(end.push(Reliable::default())).unwrap();
    }
    ends
}

#[test]
fn it_passes_the_check() {
    // Some trials cut the line, and must mend it before the module gives up.
    Check::new(Reliable::default)
        .patience(ms(300))
        .run()
        .unwrap();
}

#[test]
fn every_message_crosses_a_bad_line_once_and_in_order_both_ways_at_once() {
    async fn talk(stream: &Stream) {
        let send = async {
            for number in 0..300 {
                stream.send(format!("message {number}")).await.unwrap();
            }
            stream.drain().await.unwrap();
        };
        let receive = async {
            for number in 0..300 {
                assert_eq!(
                    stream.recv().await.unwrap().unwrap(),
                    format!("message {number}")
                );
            }
        };
        join(send, receive).await;
        assert_eq!(stream.try_recv().unwrap_err().kind(), ErrorKind::WouldBlock);
        assert!(stream.snapshot().faults.count() > 10);
    }

    for seed in 0..5 {
        let sim = Sim::new();
        let [a, b] = link(
            &sim,
            Fault::new()
                .seed(seed)
                .drop(0.1)
                .corrupt(0.1)
                .split(0.3)
                .delay(ms(30)),
        );
        sim.block_on(join(talk(&a), talk(&b)));
    }
}

#[test]
fn a_reader_that_pauses_stops_the_sender_without_failing_it() {
    let sim = Sim::new();
    let [a, b] = link(&sim, Fault::new());
    let mut sent = 0;
    while sent < 100 && a.try_send([sent; 100]).is_ok() {
        sent += 1;
        sim.advance(ms(1000));
    }
    assert!((10..30).contains(&sent), "{sent} were sent");
    sim.advance(ms(60_000));
    for number in 0..sent {
        assert_eq!(sim.block_on(b.recv()).unwrap().unwrap(), [number; 100]);
    }
    sim.block_on(a.close()).unwrap();
}

// G10
#[test]
fn a_dead_line_fails_the_close() {
    let bench = Bench::new(Reliable::default());
    bench.send("hello");
    let error = bench.close().unwrap_err();
    assert_eq!(
        error.to_string(),
        "Reliable: the peer does not answer; 7 bytes were not delivered"
    );
}
