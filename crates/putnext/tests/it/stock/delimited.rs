//! SLIP, COBS and HDLC.

use putnext::modules::{Cobs, Fcs, Hdlc, Len, Lines, Slip};
use putnext::testing::{Bench, every_split};
use putnext::{ErrorKind, Message, Stage};

use super::{encoded, failure, faults, warnings};

/// Makes a framer with this limit.
type Make = fn(usize) -> Stage;

const ALL: [Make; 5] = [
    |max| Slip::new().max(max).into(),
    |max| Slip::new().lead(true).max(max).into(),
    |max| Cobs::new().max(max).into(),
    |max| Hdlc::new().max(max).into(),
    |max| Hdlc::new().fcs(Fcs::Bits32).accm(0).max(max).into(),
];
const AMPLE: usize = 1 << 20;
const AWKWARD: [u8; 9] = [0, 1, 0x1f, 0x7d, 0x7e, 0xc0, 0xdb, 0xdc, 0xdd];

#[test]
fn slip_ignores_spare_ends_and_undoes_both_escapes() {
    every_split(Slip::new, b"\xc0\xc0\xdb\xdc\xdb\xdd\x61\xc0", |bench| {
        bench.feed_end();
        assert_eq!(bench.recv_all(), [b"\xc0\xdb\x61"]);
        assert_eq!(faults(bench), [""; 0]);
    });
    assert_eq!(
        encoded(Slip::new(), [b"\xc0\xdb\x61"]),
        b"\xdb\xdc\xdb\xdd\x61\xc0"
    );
    assert_eq!(encoded(Slip::new().lead(true), ["a"]), b"\xc0a\xc0");
}

#[test]
fn slip_warns_once_that_it_cannot_carry_an_empty_message() {
    let bench = Bench::new(Slip::new());
    ["", "a", ""].into_iter().for_each(|msg| bench.send(msg));
    assert_eq!(bench.output_bytes(), b"\xc0a\xc0\xc0");
    assert_eq!(warnings(&bench).len(), 1);
    bench.close().unwrap();
}

#[test]
fn cobs_ends_a_full_group_without_a_zero() {
    assert_eq!(
        encoded(Cobs::new(), [&b""[..], b"\0", b"a\0b"]),
        b"\x01\0\x01\x01\0\x02a\x02b\0"
    );
    let full = [&[0xff][..], &[7; 254]].concat();
    for (rest, wire) in [
        (&b""[..], &b"\0"[..]),
        (b"\0", b"\x01\x01\0"),
        (b"a", b"\x02a\0"),
    ] {
        let data = [&full[1..], rest].concat();
        assert_eq!(encoded(Cobs::new(), [data]), [&full, wire].concat());
    }
    // Some encoders add an empty group.
    let bench = Bench::new(Cobs::new());
    bench.feed([&full, &b"\x01\0"[..]].concat());
    assert_eq!(bench.recv_all(), [[7; 254]]);
}

#[test]
fn hdlc_escapes_what_its_map_names_and_sends_the_checksum_low_byte_first() {
    assert_eq!(
        encoded(Hdlc::new(), ["123456789"]),
        b"\x7e123456789\x6e\x90\x7e"
    );
    let wire = encoded(Hdlc::new().fcs(Fcs::Bits32), ["123456789"]);
    assert_eq!(wire, b"\x7e123456789\x26\x39\xf4\xcb\x7e");
    let wire = encoded(Hdlc::new().accm(1 << 0x11), [b"\x11\x13\x7e\x7d"]);
    assert!(wire.starts_with(b"\x7e\x7d\x31\x13\x7d\x5e\x7d\x5d"));
}

#[test]
fn hdlc_takes_a_shared_flag_and_any_byte_escaped() {
    let wire = b"\x7e\x7d\x1123456789\x6e\x90\x7e123456789\x6e\x90\x7e\x7e\x7e";
    every_split(Hdlc::new, wire, |bench| {
        bench.feed_end();
        assert_eq!(bench.recv_all(), ["123456789"; 2]);
    });
}

// RFC 1662, 4.2 and 7.1
#[test]
fn hdlc_leaves_out_what_its_receiving_map_names_wherever_that_comes() {
    let data = b"\x11\x01\x7e";
    let clean = encoded(Hdlc::new().accm(0xa0000), [data, data]);
    for at in 0..=clean.len() {
        let wire = [&clean[..at], b"\x13\x11", &clean[at..]].concat();
        every_split(
            || Hdlc::new().receive_accm(0xa0000),
            &wire,
            |bench| {
                bench.feed_end();
                assert_eq!(bench.recv_all(), [data; 2]);
                assert_eq!(bench.stream().try_recv().unwrap(), None);
                assert_eq!(faults(bench), [""; 0]);
            },
        );
    }
}

// G7
#[test]
fn hdlc_counts_noise_inside_a_frame_towards_its_limit() {
    let frame = encoded(Hdlc::new(), ["ab"]);
    let wire = [&frame[..2], &[0x11; 20], &frame[2..], &frame].concat();
    let make = || Hdlc::new().receive_accm(u32::MAX).max(2);
    every_split(make, &wire, |bench| {
        assert_eq!(bench.recv_all(), ["ab"]);
        assert_eq!(faults(bench).len(), 1);
    });
}

// G11
#[test]
fn damage_costs_one_frame_and_names_its_cause() {
    let cases: [(Make, &[u8], &str); 8] = [
        (
            ALL[0],
            b"a\xdbb\xc0",
            "slip: at byte 7: an escape is followed by 0x62",
        ),
        (
            ALL[0],
            b"0123456789abcde\xdb\xdb\xdc\xc0",
            "followed by 0xdb",
        ),
        (ALL[0], b"0123456789abcde\xdb\xc0", "ends in an escape"),
        (ALL[2], b"\x05abc\0", "runs past the end"),
        (ALL[2], b"\xff\0", "runs past the end"),
        (ALL[3], b"0123456789abcde\x7d\x7e", "aborted"),
        (
            ALL[3],
            b"123456789\x6e\x91\x7e",
            "the checksum is 916e, but should be 906e",
        ),
        (ALL[3], b"a\x7e", "shorter than its checksum"),
    ];
    for (make, damaged, cause) in cases {
        let [before, after] = ["before", "after"].map(|msg| encoded(make(AMPLE), [msg]));
        every_split(
            || make(AMPLE),
            &[&before, damaged, &after].concat(),
            |bench| {
                assert_eq!(bench.recv_all(), ["before", "after"]);
                assert!(
                    matches!(&faults(bench)[..], [one] if one.contains(cause)),
                    "{:?}",
                    faults(bench)
                );
            },
        );
    }
}

#[test]
fn boundary_lengths_come_back_at_every_split() {
    let mut random = fastrand::Rng::with_seed(1);
    let framers = ALL
        .into_iter()
        .chain([(|max| Len::new().max(max).into()) as Make]);
    for (index, make) in framers.enumerate() {
        let is_slip = index < 2;
        for len in [0, 1, 15, 16, 17, 253, 254, 255]
            .into_iter()
            .skip(is_slip.into())
        {
            let awkward = (0..len.min(33)).map(|_| AWKWARD[random.usize(..AWKWARD.len())]);
            let frames = [vec![b'x'; len], awkward.collect()];
            let wire = encoded(make(len), frames.clone());
            every_split(
                || make(len),
                &wire,
                |bench| {
                    bench.feed_end();
                    assert_eq!(bench.recv_all(), frames);
                },
            );
        }
    }
}

#[test]
fn large_scattered_and_all_special_messages_come_back() {
    for make in ALL {
        for (len, byte) in [4095, 4096, 4097, 70_000]
            .into_iter()
            .flat_map(|len| [0, 0x7e, 0xc0].map(|byte| (len, byte)))
        {
            let mut msg = Message::from("head");
            msg.link(vec![byte; len].into());
            let bench = Bench::new(make(len + 4));
            bench.feed(encoded(make(len + 4), [msg.clone()]));
            assert!(bench.recv_all() == [msg]);
        }
    }
}

// G7, G11
#[test]
fn a_frame_over_the_limit_costs_only_itself() {
    for make in ALL {
        for len in [12, 80] {
            let wire = encoded(make(AMPLE), [&[b'x'; 80][..len], b"short"]);
            every_split(
                || make(11),
                &wire,
                |bench| {
                    assert_eq!(bench.recv_all(), ["short"]);
                    assert_eq!(faults(bench).len(), 1);
                },
            );
        }
        let bench = Bench::new(make(11));
        bench.send([b'x'; 12]);
        assert_eq!((bench.output_bytes().len(), faults(&bench).len()), (0, 1));
    }
}

// G11
#[test]
fn input_that_ends_inside_a_frame_is_an_error_even_if_that_was_dropped() {
    for make in ALL {
        for len in [5, 80] {
            let wire = encoded(make(AMPLE), [b"whole", &[b'x'; 80][..len]]);
            every_split(
                || make(11),
                &wire[..wire.len() - 1],
                |bench| {
                    assert_eq!(bench.recv().unwrap(), "whole");
                    assert_eq!(bench.recv(), None);
                    bench.feed_end();
                    assert_eq!(failure(bench), ErrorKind::Truncated);
                },
            );
        }
    }
    // A last line needs no end.
    let bench = Bench::new(Lines::new().max(3));
    bench.feed("much too long");
    bench.feed_end();
    assert_eq!((bench.try_recv().unwrap(), faults(&bench).len()), (None, 1));
}

// G3
#[test]
fn a_pop_after_a_cancelled_read_gives_back_even_what_looks_like_padding() {
    for make in ALL {
        let frame = encoded(make(AMPLE), ["frame"]);
        let delimiter = frame[frame.len() - 1];
        let raw = [delimiter, delimiter, b'x'];
        every_split(
            || make(AMPLE),
            &[&frame[..], &raw].concat(),
            |bench| {
                assert_eq!(bench.recv_all(), ["frame"]);
                bench.pop().unwrap();
                assert_eq!(bench.recv_bytes(), raw);
            },
        );
    }
}

#[test]
fn endless_padding_is_not_buffered() {
    let bench = Bench::new(Hdlc::new());
    for _ in 0..1000 {
        bench.feed([0x7e; 100]);
        assert_eq!(bench.recv(), None);
    }
    assert!(bench.snapshot().memory() < 4096);
}
