//! The `crc` module.

use putnext::modules::{ByteOrder, Cobs, Crc, CrcKind};
use putnext::testing::{Bench, every_split};
use putnext::{ErrorKind, Message};

use super::{encoded, faults};

#[test]
fn the_checksum_follows_in_its_protocols_byte_order() {
    let kind = |name| Crc::new().kind(CrcKind::from_name(name).unwrap());
    let cases: [(Crc, &[u8]); 6] = [
        (Crc::new(), b"\x26\x39\xf4\xcb"),
        (Crc::new().order(ByteOrder::Big), b"\xcb\xf4\x39\x26"),
        (kind("CRC-16/MODBUS"), b"\x37\x4b"),
        (kind("crc-16/ccitt-false"), b"\x29\xb1"),
        (kind("crc-24/openpgp"), b"\x21\xcf\x02"),
        (kind("crc-64/xz"), b"\xfa\x39\x19\xdf\xbb\xc9\x5d\x99"),
    ];
    for (crc, sum) in cases {
        let mut scattered = Message::from("1234");
        scattered.link("56789".into());
        let wire = [b"123456789", sum].concat();
        assert_eq!(encoded(crc.clone(), [scattered]), wire);
        let bench = Bench::new(crc.clone());
        bench.feed(wire);
        bench.feed(encoded(crc, [""]));
        assert_eq!(bench.recv_all(), ["123456789", ""]);
    }
}

// G11
#[test]
fn any_flipped_bit_costs_just_its_message() {
    let bench = Bench::new(Crc::new());
    let good = encoded(Crc::new(), ["a message of some length"]);
    for bit in 0..8 * good.len() {
        let mut bad = good.clone();
        bad[bit / 8] ^= 1 << (bit % 8);
        bench.feed(bad);
    }
    bench.feed("abc");
    bench.feed(&good[..]);
    assert_eq!(bench.recv_all(), ["a message of some length"]);
    assert_eq!(bench.snapshot().faults.count(), 8 * good.len() as u64 + 1);
}

#[test]
fn a_checksum_that_is_only_backwards_gets_a_hint() {
    let bench = Bench::new(Crc::new());
    bench.feed(encoded(Crc::new().order(ByteOrder::Big), ["abc"]));
    assert!(faults(&bench)[0].contains("byte order"));
}

// G3, G4
#[test]
fn it_pops_exactly_from_a_framer() {
    let frames = [encoded(Crc::new(), ["checked"]), b"plain".into()];
    let wire = [encoded(Cobs::new(), frames), b"raw".into()].concat();
    every_split(Cobs::new, &wire, |bench| {
        bench.push(Crc::new()).unwrap();
        bench.sim().block_on(bench.stream().peek()).unwrap();
        assert_eq!(bench.pop().unwrap_err().kind(), ErrorKind::Inexact);
        assert_eq!(bench.recv().unwrap(), "checked");
        bench.pop().unwrap();
        assert_eq!(bench.recv().unwrap(), "plain");
        bench.pop().unwrap();
        assert_eq!(bench.recv_bytes(), b"raw");
    });
}
