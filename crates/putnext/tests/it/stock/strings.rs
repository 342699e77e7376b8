//! The stock modules' options in stack strings.

use putnext::stack::Registry;
use putnext::testing::Bench;

use super::{encoded, ms};

fn module(text: &str) -> putnext::Stage {
    Registry::stock().check_module(text, false).unwrap()().unwrap()
}

#[test]
fn options_reach_the_module() {
    let cases: [(&str, &[u8]); 8] = [
        ("slip,lead", b"\xc0123456789\xc0"),
        ("cobs,max=8", b""),
        ("hdlc,fcs=32,accm=0", b"\x7e123456789\x26\x39\xf4\xcb\x7e"),
        ("crc,kind=CRC-16/Modbus,order=big", b"123456789\x4b\x37"),
        ("rate,bytes=1k,burst=4", b"1234"),
        ("rate,bytes=1,side=read", b"123456789"),
        ("fault,drop=100%", b""),
        (
            "proxy,send=v1,from=1.1.1.1:1,to=2.2.2.2:2",
            b"PROXY TCP4 1.1.1.1 2.2.2.2 1 2\r\n123456789",
        ),
    ];
    for (text, wire) in cases {
        assert_eq!(encoded(module(text), ["123456789"]), wire, "{text}");
    }
    let bench = Bench::new(module("hdlc,raccm=20000"));
    bench.feed(&b"\x7e1234\x1156789\x6e\x90\x7e"[..]);
    assert_eq!(bench.recv_all(), ["123456789"]);
    let bench = Bench::new(module("gap,time=3ms"));
    bench.feed("burst");
    bench.advance(ms(3));
    assert_eq!(bench.recv_all(), ["burst"]);
}

#[test]
fn mistakes_are_found_before_anything_is_opened() {
    for (text, cause) in [
        ("gap", "needs `time`"),
        ("gap,time=0", "more than 0"),
        ("rate", "needs `bytes`"),
        ("rate,bytes=0", "at least 1"),
        ("pcap", "needs `file`"),
        ("hdlc,accm=100000000", "ffffffff"),
        ("crc,kind=crc-16/modbas", "crc-16/modbus"),
        ("proxy,from=1.1.1.1:1", "needs `send`"),
        ("proxy,send=v2,from=1.1.1.1:1", "needs `to`"),
        ("proxy,send=v2,from=host:1,to=host:2", "takes an address"),
    ] {
        let error = Registry::stock()
            .check(&format!("null+{text}"))
            .unwrap_err();
        let said = format!("{error} {:?}", error.hint());
        assert!(said.contains(cause), "{said}");
    }
}
