//! Whole modules on the test bench.

use putnext::modules::Lines;
use putnext::testing::{self, Bench, Mistake};
use putnext::{Kind, Message};
use putnext_c::Command;

use crate::support::*;

#[test]
fn the_bench_passes_a_sound_module_and_blames_a_careless_one() {
    let upper = load_unchecked("upper", &[]);
    testing::check(|| upper.stage()).unwrap();
    let plain = load_unchecked("plain", &[]);
    let findings = testing::check(|| plain.stage()).unwrap_err();
    assert!(
        findings.mistakes().contains(&Mistake::IgnoresFlowControl),
        "{findings}"
    );
}

#[test]
fn a_textbook_module_carries_both_parts_of_a_message_and_its_band() {
    let upper = load("upper");
    let bench = upper.bench();
    bench.send(Message::from_parts("control", Some("data".into())).with_band(2));
    bench.output().into_iter().for_each(|msg| bench.feed(msg));
    let reply = bench.recv().unwrap();
    assert_eq!(reply.band(), 2);
    assert_eq!(
        reply.into_parts(),
        (Some("control".into()), Some("DATA".into()))
    );
    upper.finish(bench);
}

#[test]
fn editing_in_place_never_touches_a_buffer_that_is_shared() {
    let upper = load("upper");
    let bench = upper.bench();
    let original = Message::from(vec![b'a'; 10_000]);
    bench.send(original.clone());
    assert_eq!(bench.output_bytes(), [b'A'; 10_000]);
    assert_eq!(original, [b'a'; 10_000]);
    upper.finish(bench);
}

// G1, G3
#[test]
fn a_popped_module_can_be_pushed_again_above_a_framer() {
    let upper = load("upper");
    let bench = Bench::new(Lines::new());
    bench.feed("one\ntwo\n");
    assert_eq!(bench.recv().unwrap(), "one");
    bench.push(upper.stage()).unwrap();
    assert_eq!(bench.recv().unwrap(), "TWO");
    let popped = bench.pop().unwrap();
    bench.send("three");
    bench.push(popped).unwrap();
    bench.send("four");
    assert_eq!(bench.output_bytes(), b"three\nFOUR\n");
    upper.finish(bench);
}

#[test]
fn a_line_discipline_edits_echoes_and_takes_terminal_ioctls() {
    const TCGETS: i32 = 0x540d;
    const TCSETS: i32 = 0x540e;
    let ldisc = load("ldisc");
    let bench = ldisc.bench();
    assert_eq!(bench.output()[0].kind(), Kind::CTL);
    // It allows only one instance.
    bench.push(ldisc.stage()).unwrap();
    assert_eq!(bench.stream().modules(), ["ldisc"]);
    assert_eq!(bench.snapshot().stages[0].read.high_water, 1024);

    bench.feed("junk\x15lx\x7fs\r");
    assert_eq!(bench.recv_all(), ["ls\n"]);
    assert_eq!(bench.output_bytes(), b"junklx\x08 \x08s\r\n");
    bench.feed("\x13");
    assert_eq!(bench.output()[0].kind(), Kind::STOP);

    let ioctl = |command: Command| bench.sim().block_on(command.send(bench.stream()));
    let mut modes = ioctl(Command::with_data(TCGETS, [])).unwrap().data;
    assert_eq!((modes.len(), modes[16]), (36, 3));
    let transparent = ioctl(Command::with_buffer(TCSETS, modes.clone()));
    assert_eq!(transparent.unwrap_err().errno(), Some(libc::EINVAL));
    modes[12..16].fill(0);
    ioctl(Command::with_data(TCSETS, modes)).unwrap();
    bench.feed("raw\x7f");
    assert_eq!(bench.recv_all(), ["raw\x7f"]);

    // Its close sends after qprocsoff.
    bench.pop().unwrap();
    assert_eq!(bench.output()[0].kind(), Kind::START);
    ldisc.finish(bench);
}

// H37, Q56
#[test]
fn transparent_ioctls_set_a_timer_on_the_virtual_clock() {
    const SET: i32 = 0x4201;
    const GET: i32 = 0x4202;
    let batch = load("batch");
    let bench = batch.bench();
    let ioctl = |command: Command| bench.sim().block_on(command.send(bench.stream()));
    assert_eq!(
        ioctl(Command::with_buffer(SET, 500_i32.to_ne_bytes()))
            .unwrap()
            .value,
        500
    );
    assert_eq!(
        ioctl(Command::with_buffer(GET, [0; 4])).unwrap().data,
        500_i32.to_ne_bytes()
    );
    for bad in [
        Command::with_buffer(SET, [0; 3]),
        Command::with_value(GET, 0),
    ] {
        assert_eq!(ioctl(bad).unwrap_err().errno(), Some(libc::EFAULT));
    }

    bench.feed("a");
    bench.advance(4 * SECOND);
    bench.feed("b");
    assert!(bench.recv_all().is_empty());
    bench.advance(SECOND);
    assert_eq!(bench.recv_all(), ["ab"]);

    // Q59
    bench.feed("c");
    bench.pop().unwrap();
    bench.advance(10 * SECOND);
    batch.finish(bench);
    batch.unload().unwrap();
}

// Q57, G8
#[test]
fn a_bufcall_waits_for_memory_and_the_end_waits_for_a_timer() {
    let batch = load("batch");
    let bench = batch.bench();
    bench.feed("kept");
    bench.fail_allocation(true);
    bench.advance(SECOND);
    assert!(bench.recv_all().is_empty());
    bench.fail_allocation(false);
    bench.advance(SECOND);
    assert_eq!(bench.recv_all(), ["kept"]);

    bench.feed("last");
    bench.feed_end();
    let recv = || bench.sim().block_on(bench.stream().recv()).unwrap();
    assert_eq!((recv(), recv()), (Some("last".into()), None));
    batch.finish(bench);
}
