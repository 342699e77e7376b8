//! Text as people save it, through `lines`.

use putnext::modules::{Eol, Lines};
use putnext::testing::every_split;

use super::warnings;

#[test]
fn content_is_kept_intact_with_no_warning() {
    let cases: [(&[u8], &[&[u8]]); 6] = [
        (b"a\r\nb\r\n", &[b"a", b"b"]),
        (b"a\nb\r\n\r\n\nlast", &[b"a", b"b", b"", b"", b"last"]),
        (b"\xef\xbb\xbfmark\r\n", &[b"\xef\xbb\xbfmark"]),
        (b"\xffcaf\xe9\n\xff\xfe\n", &[b"\xffcaf\xe9", b"\xff\xfe"]),
        (b"50%\r100%\r\n", &[b"50%\r100%"]),
        (b"\na\rb\rc\rd\re", &[b"", b"a\rb\rc\rd\re"]),
    ];
    for (input, lines) in cases {
        every_split(Lines::new, input, |bench| {
            bench.feed_end();
            assert_eq!(bench.recv_all(), lines);
            assert_eq!(warnings(bench), [""; 0]);
        });
    }
}

#[test]
fn utf16_and_lone_cr_get_one_warning_and_lose_nothing() {
    let cases: [(&[u8], &str); 4] = [
        (b"\xff\xfea\0\n\0b\0\n\0", "UTF-16"),
        (b"\xfe\xff\0a\0\r\0b", "UTF-16"),
        (b"one\rtwo", "eol=cr"),
        (b"one\r", "eol=cr"),
    ];
    for (input, cause) in cases {
        every_split(Lines::new, input, |bench| {
            bench.feed_end();
            let lines: Vec<_> = bench.recv_all().into_iter().map(Vec::from).collect();
            assert_eq!(lines.join(&b'\n'), input);
            assert!(matches!(&warnings(bench)[..], [one] if one.contains(cause)));
            assert_eq!(bench.snapshot().faults.count(), 0);
        });
    }
}

#[test]
fn lone_cr_is_noticed_in_input_that_never_ends_or_passes_the_limit() {
    for (max, input) in [(100, "a\rb\rc\rd\re"), (4, "one\rtwo and more")] {
        every_split(
            || Lines::new().max(max),
            input.as_bytes(),
            |bench| {
                assert_eq!(bench.recv(), None);
                assert_eq!(warnings(bench).len(), 1);
            },
        );
    }
}

#[test]
fn cr_is_no_surprise_when_the_line_end_is_given() {
    for eol in [Eol::Cr, Eol::Lf] {
        every_split(
            || Lines::new().eol(eol),
            b"a\rb\rc\rd\re",
            |bench| {
                bench.feed_end();
                assert!(!bench.recv_all().is_empty());
                assert_eq!(warnings(bench), [""; 0]);
            },
        );
    }
}
