//! The PROXY protocol.

use std::net::SocketAddr;
use std::pin::pin;
use std::task::Poll;

use putnext::modules::{CrcKind, GetProxyHeader, Lines, Proxy, ProxyHeader, ProxyVersion};
use putnext::testing::{Bench, Check};
use putnext::{ErrorKind, Options, Result};

const REST: &[u8] = b"\r\nPROXY \0rest";
const TCP4: &[u8] = b"\xc0\0\x02\x01\xc0\0\x02\x02\xc3\x50\x01\xbb";

fn v2(command: u8, family: u8, body: &[u8]) -> Vec<u8> {
    let len = (body.len() as u16).to_be_bytes();
    [&b"\r\n\r\n\0\r\nQUIT\n"[..], &[command, family], &len, body].concat()
}

/// Pushes the module on a stream that gets `header`, cut at each place in turn, and more after it.
fn read(header: &[u8]) -> Result<ProxyHeader> {
    let input = [header, REST].concat();
    let outcomes = (0..input.len()).map(|split| {
        let bench = Bench::with_options(Options::new());
        let mut push = pin!(bench.stream().push(Proxy::new()));
        bench.feed(&input[..split]);
        let early = bench.sim().poll(push.as_mut());
        bench.feed(&input[split..]);
        bench.feed_end();
        let pushed = match early {
            Poll::Ready(pushed) => pushed,
            Poll::Pending => bench.sim().block_on(push),
        };
        // G1: it has left, and taken only a good header with it.
        assert!(bench.stream().modules().is_empty());
        assert_eq!(
            bench.recv_bytes(),
            if pushed.is_ok() { REST } else { &input }
        );
        assert_eq!(bench.try_recv().unwrap(), None);
        pushed.and_then(|()| bench.ioctl(GetProxyHeader))
    });
    let same = |a: Result<ProxyHeader>, b: Result<_>| {
        assert_eq!(a.as_ref().ok(), b.as_ref().ok());
        a
    };
    outcomes.reduce(same).unwrap()
}

fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

#[test]
fn either_version_gives_the_addresses_and_leaves_exactly() {
    let tcp6 = [&[0; 15][..], &[1], &[0xff; 16], b"\0\0\xff\xff"].concat();
    let ones = "ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff";
    let v4 = "from 192.0.2.1:50000 to 192.0.2.2:443";
    let v6 = &format!("from [::1]:0 to [{ones}]:65535");
    let unknown = "from an unknown address";
    for (header, expected) in [
        (b"PROXY TCP4 192.0.2.1 192.0.2.2 50000 443\r\n".to_vec(), v4),
        (format!("PROXY TCP6 ::1 {ones} 0 65535\r\n").into(), v6),
        (b"PROXY UNKNOWN\r\n".to_vec(), unknown),
        (
            format!("PROXY UNKNOWN {ones} {ones} 65535 65535\r\n").into(),
            unknown,
        ),
        (v2(0x21, 0x11, TCP4), v4),
        (v2(0x21, 0x22, &tcp6), v6),
        (v2(0x21, 0x31, &[0; 216]), unknown),
        (v2(0x21, 0, b"ignored"), unknown),
        (v2(0x20, 0xff, TCP4), unknown),
    ] {
        assert_eq!(read(&header).unwrap().to_string(), expected);
    }
}

#[test]
fn a_wrong_header_fails_the_push_with_its_cause() {
    for (header, cause) in [
        (b"GET / HTTP/1.1\r\n".to_vec(), "starts with \"GET / HTTP"),
        (b"PROXY TCP4 1.1.1.1 2.2.2.2 1 2\n".to_vec(), "no CR"),
        (b"PROXY TCP4 1.1.1.1 2.2.2.2 01 2\r\n".to_vec(), "bad port"),
        (
            b"PROXY TCP4 1.1.1.1 2.2.2.2 1 65536\r\n".to_vec(),
            "bad port",
        ),
        (
            b"PROXY TCP4 1.1.1.01 2.2.2.2 1 2\r\n".to_vec(),
            "bad address",
        ),
        (b"PROXY TCP4 ::1 ::1 1 2\r\n".to_vec(), "bad address"),
        (
            b"PROXY TCP4  1.1.1.1 2.2.2.2 1 2\r\n".to_vec(),
            "number of fields",
        ),
        (
            b"PROXY \x1b[2J\r\n".to_vec(),
            "unknown protocol in \"PROXY \\x1b",
        ),
        (
            format!("PROXY UNKNOWN{:93}\r\n", "").into(),
            "longer than 107",
        ),
        (v2(0x11, 0x11, TCP4), "version and command"),
        (v2(0x21, 0x41, TCP4), "address family"),
        (v2(0x21, 0x21, TCP4), "too short"),
        (
            v2(0x21, 0x11, &[TCP4, b"\x02\0\x09short"].concat()),
            "runs past",
        ),
        (
            v2(0x21, 0x11, &[TCP4, b"\x03\0\x04sum!"].concat()),
            "checksum",
        ),
        (v2(0x21, 0x11, &[0; 50])[..20].to_vec(), "input ended"),
    ] {
        let error = read(&header).unwrap_err().to_string();
        assert!(
            error.starts_with("proxy: ") && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn extra_fields_are_checked_and_kept() {
    let mut header = v2(
        0x21,
        0x11,
        &[TCP4, b"\x03\0\x04\0\0\0\0\x02\0\x04host"].concat(),
    );
    let sum = CrcKind::CRC_32_ISCSI.checksum(&header) as u32;
    header[31..35].copy_from_slice(&sum.to_be_bytes());
    let header = read(&header).unwrap();
    assert_eq!((header.tlv(2), header.tlv(1)), (Some(&b"host"[..]), None));
    let passed_on = Bench::new(Proxy::send(header)).output_bytes();
    assert_eq!(
        passed_on,
        v2(0x21, 0x11, &[TCP4, b"\x02\0\x04host"].concat())
    );
}

#[test]
fn a_header_that_is_sent_reads_back() {
    let [v4, v6] = ["192.0.2.1:1", "[2001:db8::1]:2"].map(address);
    for version in [ProxyVersion::V1, ProxyVersion::V2] {
        let known = [(v4, v4), (v6, v6), (v4, v6)].map(|(a, b)| ProxyHeader::new(version, a, b));
        for header in known.into_iter().chain([ProxyHeader::unknown(version)]) {
            let bench = Bench::new(Proxy::send(header.clone()));
            assert!(bench.stream().modules().is_empty());
            assert_eq!(read(&bench.output_bytes()).unwrap(), header);
        }
    }
}

#[test]
fn the_address_is_still_known_under_later_modules() {
    let bench = Bench::with_options(Options::new());
    assert_eq!(
        bench.ioctl(GetProxyHeader).unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    bench.feed("PROXY TCP4 192.0.2.1 192.0.2.2 50000 443\r\nhello\n");
    bench.push(Proxy::new()).unwrap();
    bench.push(Lines::new()).unwrap();
    assert_eq!(bench.recv_all(), ["hello"]);
    for _ in 0..2 {
        let header = bench.ioctl(GetProxyHeader).unwrap();
        assert_eq!(header.client(), Some(address("192.0.2.1:50000")));
        assert_eq!(header.server(), Some(address("192.0.2.2:443")));
    }
}

#[test]
fn a_client_that_never_finishes_its_header_is_timed_out() {
    let bench = Bench::with_options(Options::new());
    bench.feed("PROXY TCP4 ");
    assert_eq!(
        bench.push(Proxy::new()).unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    assert_eq!(bench.recv_bytes(), b"PROXY TCP4 ");
}

#[test]
fn it_passes_the_check() {
    let sender = || Proxy::send(ProxyHeader::unknown(ProxyVersion::V2));
    Check::new(Proxy::new).peer(sender).run().unwrap();
}
