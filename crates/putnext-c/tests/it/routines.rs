//! The checks of `routines.c` and `plan9.c`, and what they leave for Rust to see.

use putnext::log::{Log, Record, Subscribe};
use putnext::{Kind, Message};

use crate::support::*;

#[test]
fn message_and_queue_routines_keep_their_rules() {
    for checked in [false, true] {
        let routines = load_unchecked("routines", &[if checked { "-O0" } else { "-O2" }]);
        checked.then(|| routines.check_blocks().unwrap());
        let bench = routines.bench();
        for name in ["messages", "queues", "was_served"] {
            step(&bench, name);
        }
        bench.close().unwrap();
        assert_eq!(routines.held_blocks(), checked.then_some(0));
    }
}

// Q5
#[test]
fn a_lent_buffer_keeps_its_library_loaded_until_it_is_released() {
    let routines = load("routines");
    let bench = routines.bench();
    step(&bench, "buffers");
    let lent = bench.output();
    assert_eq!(lent, ["lent"]);
    let popped = bench.pop().unwrap();
    assert_eq!(routines.unload().unwrap_err().errno(), Some(libc::EBUSY));

    drop(lent);
    bench.push(popped).unwrap();
    eventually(|| {
        bench.send("was_released");
        bench.recv_all() == ["ok"]
    });
    routines.finish(bench);
    eventually(|| routines.unload().is_ok());
}

// Q55, Q65
#[test]
fn a_module_can_see_and_edit_its_rust_neighbours() {
    let routines = load("routines");
    let bench = routines.bench();
    let shared = Message::from("one");
    bench.feed(shared.clone());
    bench.feed("two");
    bench.send("neighbours");
    assert_eq!(bench.recv_all(), ["two", "One", "thawed", "ok"]);
    assert_eq!(shared, "one");
    assert!(bench.snapshot().stages[2].write.writer_waits);
    assert!(bench.stream().try_send("more than ten bytes").is_err());
    routines.finish(bench);
}

// Q14, Q18, Q46
#[test]
fn control_messages_arrive_and_a_put_to_a_busy_pair_comes_last() {
    let routines = load("routines");
    let bench = routines.bench();
    step(&bench, "controls");
    let mut sent: Vec<_> = bench
        .output()
        .iter()
        .map(|msg| (msg.kind(), msg.to_vec()))
        .collect();
    sent.retain(|sent| *sent != (Kind::ERROR, vec![libc::EPROTO as u8]));
    assert_eq!(
        sent,
        [
            (Kind::DELAY, vec![7]),
            (Kind::CTL, vec![8]),
            (Kind::BREAK, vec![])
        ]
    );
    routines.finish(bench);
}

// Q56-Q58
#[test]
fn callbacks_run_once_unless_cancelled_and_plain_ones_outlive_their_stream() {
    let routines = load("routines");
    let (bench, brief) = (routines.bench(), routines.bench());
    step(&bench, "callbacks");
    bench.advance(SECOND);
    step(&bench, "have_fired");

    step(&bench, "outlive");
    step(&brief, "outlive");
    brief.close().unwrap();
    eventually(|| bench.recv_all() == ["late"]);
    routines.finish(bench);
}

// H55
#[test]
fn kernel_services_work_and_strlog_reaches_a_logger() {
    let routines = load("routines");
    let bench = routines.bench();
    let logger = bench.sim().open(Log::new());
    let everything = Subscribe::Traces(vec![Default::default()]);
    bench.sim().block_on(logger.ioctl(everything)).unwrap();
    step(&bench, "kernel");
    step(&bench, "checksum");
    let record = bench.sim().block_on(logger.recv()).unwrap().unwrap();
    assert_eq!(Record::of(&record).unwrap().text, "traced 42");
    routines.finish(bench);
}

#[test]
fn qio_keeps_its_rules_and_raises_its_errors() {
    let plan9 = load("plan9");
    let bench = plan9.bench();
    for name in ["blocks", "queues", "errors", "threads"] {
        step(&bench, name);
    }
    plan9.finish(bench);
}

#[test]
fn the_less_common_names_work() {
    let names = load("names");
    let bench = names.bench();
    for name in ["tables", "arenas", "blocks", "helpers"] {
        step(&bench, name);
    }
    bench.send("answers");
    let fields = [4_u32, 7, 4, 24, 0, 0].map(u32::to_ne_bytes).concat();
    let ack = bench.recv_all().remove(0);
    assert_eq!(ack.kind(), Kind::PC_PROTO);
    assert_eq!(ack.to_vec(), [&fields[..], b"addr"].concat());
    names.finish(bench);
}
