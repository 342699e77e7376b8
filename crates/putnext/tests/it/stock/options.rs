//! The less usual forms of `lines` and `len`, and messages as text.

use putnext::ErrorKind;
use putnext::modules::{ByteOrder, Eol, Hex, Len, LenSize, Lines, Stamp};
use putnext::testing::{Bench, every_split};

use super::{encoded, failure, faults};

#[test]
fn any_reads_a_modem_and_writes_cr() {
    let modem = || Lines::new().eol(Eol::Any);
    every_split(modem, b"AT+CSQ\r\r\n+CSQ: 20,0\r\n\nOK\r\n", |bench| {
        bench.feed_end();
        assert_eq!(bench.recv_all(), ["AT+CSQ", "", "+CSQ: 20,0", "", "OK"]);
        assert_eq!(bench.try_recv().unwrap(), None);
    });
    assert_eq!(encoded(modem(), ["AT", "a\nb", "a\rb", ""]), b"AT\r\r");
}

// G3
#[test]
fn any_delivers_a_line_at_its_cr_and_leaves_the_lf_to_the_next() {
    let bench = Bench::new(Lines::new().eol(Eol::Any));
    bench.feed("CONNECT\r");
    assert_eq!(bench.recv_all(), ["CONNECT"]);
    bench.feed("\n~");
    assert_eq!(bench.recv(), None);
    bench.pop().unwrap();
    assert_eq!(bench.recv_bytes(), b"\n~");
}

#[test]
fn lines_may_end_in_any_bytes() {
    let make = || Lines::new().eol_bytes(b"\x1c\r");
    every_split(make, b"a\r\n\x1c\x1c\r\x1c\rlast", |bench| {
        bench.feed_end();
        assert_eq!(bench.recv_all(), ["a\r\n\x1c", "", "last"]);
    });
    // The second would be read as "x", and a line that starts with "=".
    let wire = encoded(Lines::new().eol_bytes(b"=="), ["a=b", "x=", "a==b"]);
    assert_eq!(wire, b"a=b==");
}

// G11
#[test]
fn an_overlong_line_costs_only_itself_whatever_ends_it() {
    for (lines, end) in [
        (Lines::new().eol(Eol::Any), "\n"),
        (Lines::new().eol(Eol::Any), "\r\n"),
        (Lines::new().eol_bytes(b"\x03"), "\x03"),
        (Lines::new().eol_bytes(b"90;"), "90;"),
    ] {
        let wire = ["1234", "12345", "12;4567;9012345", "ok", "1234567890123"].join(end);
        every_split(
            || lines.clone().max(4),
            wire.as_bytes(),
            |bench| {
                bench.feed_end();
                assert_eq!(bench.recv_all(), ["1234", "ok"]);
                assert_eq!(bench.try_recv().unwrap(), None);
                assert_eq!(faults(bench).len(), 3);
            },
        );
    }
}

#[test]
fn strict_lines_fail_where_another_reader_might_disagree() {
    for (rest, kind) in [
        ("a\n.\r\n", ErrorKind::Protocol),
        ("12345\r\nb\r\n", ErrorKind::TooLarge),
        ("123456789", ErrorKind::TooLarge),
        (".", ErrorKind::Truncated),
    ] {
        let wire = format!("DATA\r\nok\r\n{rest}");
        every_split(
            || Lines::new().strict(true).max(4),
            wire.as_bytes(),
            |bench| {
                bench.feed_end();
                assert_eq!(
                    [bench.recv().unwrap(), bench.recv().unwrap()],
                    ["DATA", "ok"]
                );
                assert_eq!(failure(bench), kind, "{rest:?}");
            },
        );
    }
    assert_eq!(encoded(Lines::new().strict(true), ["a"]), b"a\r\n");
    let bench = Bench::new(Lines::new().eol(Eol::Lf).strict(true));
    bench.feed("a\n");
    assert_eq!(bench.recv_all(), ["a"]);
}

#[test]
fn trim_drops_one_line_end_and_a_fault_names_the_option_that_would_help() {
    let messages = ["a", "b\n", "c\r\n", "d\n\n", "\n"];
    assert_eq!(encoded(Lines::new().trim(true), messages), b"a\nb\nc\n\n");
    let modem = Lines::new().eol(Eol::Any).trim(true);
    assert_eq!(encoded(modem, ["a\r", "b\r\n"]), b"a\rb\r");
    for (msg, hint) in [("a\n", "try trim"), ("\nOK", "try eol=any")] {
        let bench = Bench::new(Lines::new());
        bench.send(msg);
        assert!(faults(&bench)[0].ends_with(hint), "{:?}", faults(&bench));
    }
}

#[test]
fn a_length_may_have_any_width_and_sit_inside_a_header() {
    let inside = || Len::new().size(LenSize::U24).offset(2).adjust(-2);
    let cases: [(Len, &[u8], &[u8]); 6] = [
        (Len::new().size(LenSize::U40), b"\0\0\0\0\x02hi", b"hi"),
        (
            Len::new().size(LenSize::U56).order(ByteOrder::Little),
            b"\x02\0\0\0\0\0\0hi",
            b"hi",
        ),
        (Len::new().size(LenSize::U8).adjust(1), b"\x01hi", b"hi"),
        (inside(), b"\0\0\0\0\x04hi", b"hi"),
        (inside().keep(true), b"ab\0\0\x04hi", b"ab\0\0\x04hi"),
        (
            Len::new().size(LenSize::Varint).offset(1).keep(true),
            b"0\x02hi",
            b"0\x02hi",
        ),
    ];
    for (len, wire, msg) in cases {
        assert_eq!(encoded(len.clone(), [msg]), wire);
        every_split(
            || len.clone().max(msg.len()),
            &wire.repeat(2),
            |bench| {
                assert_eq!(bench.recv_all(), [msg; 2]);
            },
        );
    }
    let wire = encoded(inside().keep(true), ["ab???hi", "ab??"]);
    assert_eq!(wire, b"ab\0\0\x04hi", "the length is filled in");
    let bench = Bench::new(inside());
    bench.feed(&b"ab\0\0\x01"[..]);
    assert_eq!(failure(&bench), ErrorKind::Protocol);
}

#[test]
fn hex_reads_bytes_as_people_write_them_and_drops_what_is_ambiguous() {
    let bench = Bench::new(Lines::new());
    bench.push(Hex::new()).unwrap();
    bench.feed("01aB\n 01 ab\n0x01, 0XAB\n1 ab\n01a\n01:zz\n01:AB\n");
    assert_eq!(bench.recv_all(), [b"\x01\xab"; 4]);
    assert_eq!(faults(&bench).len(), 3);
    bench.send([0, 0x7f, 0xff]);
    assert_eq!(bench.output_bytes(), b"007fff\n");

    every_split(Hex::new, b"0x01 abcd\n", |bench| {
        assert_eq!(bench.recv_bytes(), b"\x01\xab\xcd");
    });
}

#[test]
fn stamp_puts_the_time_in_front_of_output_only() {
    let bench = Bench::new(Stamp::new());
    bench.send("hi");
    bench.feed("ho");
    let digits_hidden = |byte: u8| if byte.is_ascii_digit() { b'0' } else { byte };
    let written = Vec::from_iter(bench.output_bytes().into_iter().map(digits_hidden));
    assert_eq!(written, b"0000-00-00T00:00:00.000Z hi");
    assert_eq!(bench.recv_all(), ["ho"]);
}

#[tokio::test]
async fn tee_copies_the_sides_that_it_is_given() {
    use putnext::modules::{Sides, Tee};
    let file = tempfile::NamedTempFile::new().unwrap();
    let copy = Tee::create(&file).unwrap();
    for tee in [copy, Tee::append(&file).unwrap().sides(Sides::Read)] {
        let (near, far) = putnext::Stream::pipe();
        near.push(tee).await.unwrap();
        near.send("out;").await.unwrap();
        far.send("in;").await.unwrap();
        assert_eq!(near.recv().await.unwrap().unwrap(), "in;");
        near.close().await.unwrap();
    }
    assert_eq!(std::fs::read(&file).unwrap(), b"out;in;in;");
}

#[tokio::test]
async fn captures_to_one_file_share_it_while_any_lasts() {
    use putnext::modules::{Pcap, Tee};
    let file = tempfile::NamedTempFile::new().unwrap();
    let (first, second) = (Pcap::create(&file).unwrap(), Pcap::create(&file).unwrap());
    let refusal = Tee::create(&file).unwrap_err().to_string();
    assert!(refusal.contains("`pcap` is recording to it"), "{refusal}");
    for capture in [first, second] {
        let (near, _far) = putnext::Stream::pipe();
        near.push(capture).await.unwrap();
        near.send("data").await.unwrap();
        near.close().await.unwrap();
    }
    let bytes = std::fs::read(&file).unwrap();
    let word = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap());
    let next = |&at: &usize| Some(at + word(at + 4) as usize).filter(|&at| at < bytes.len());
    let blocks = Vec::from_iter(std::iter::successors(Some(0), next));
    // One section, and then for each stream an interface and a packet that names it.
    let kinds = Vec::from_iter(blocks.iter().map(|&at| word(at)));
    assert_eq!(kinds, [0x0a0d_0d0a, 1, 6, 1, 6]);
    assert_eq!([word(blocks[2] + 8), word(blocks[4] + 8)], [0, 1]);

    Tee::create(&file).unwrap();
    assert_eq!(std::fs::read(&file).unwrap(), b"");
}
