//! The traffic that relays are given. All of it is checked on arrival.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::LazyLock;

use crate::race::nanos_each;

const PIECE: usize = 128 * 1024;
/// Prime, so that a lost or repeated buffer of any round size shows.
const PERIOD: usize = 65_521;

/// Writes `len` bytes to one end while reading them from the other.
pub(super) fn transfer(mut from: impl Write + Send, mut to: impl Read, len: usize) {
    std::thread::scope(|scope| {
        scope.spawn(move || {
            for at in (0..len).step_by(PIECE) {
                from.write_all(expected(at, PIECE.min(len - at))).unwrap();
            }
            from.flush().unwrap();
        });
        let (mut buf, mut at) = (vec![0; PIECE], 0);
        while at < len {
            let got = to.read(&mut buf).unwrap();
            assert!(got > 0 && buf[..got] == *expected(at, got), "wrong data");
            at += got;
        }
    });
}

/// Microseconds for a request and its reply. One thread plays both ends, to keep noise down.
pub(super) fn round_trip(client: TcpStream, server: TcpStream) -> f64 {
    const COUNT: usize = 10_000;
    client.set_nodelay(true).unwrap();
    server.set_nodelay(true).unwrap();
    let mut buf = [0; 64];
    let nanos = nanos_each(COUNT, || {
        for turn in 0..COUNT {
            for (mut from, mut to) in [(&client, &server), (&server, &client)] {
                from.write_all(expected(turn, buf.len())).unwrap();
                to.read_exact(&mut buf).unwrap();
                assert!(buf == expected(turn, buf.len()), "wrong data");
            }
        }
    });
    nanos / 1e3
}

/// Sends 64 bytes on each of `from`, and then reads them on each of `to`, which may be in any order.
pub(super) fn send_on_each(from: &[TcpStream], to: &[TcpStream], turn: usize) {
    let (message, mut buf) = (expected(turn, 64), [0; 64]);
    for mut from in from {
        from.write_all(message).unwrap();
    }
    for mut to in to {
        to.read_exact(&mut buf).unwrap();
        assert!(buf == message, "wrong data");
    }
}

pub(super) fn expected(at: usize, len: usize) -> &'static [u8] {
    static DATA: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut period = vec![0; PERIOD];
        fastrand::Rng::with_seed(1).fill(&mut period);
        period.repeat(PIECE / PERIOD + 2)
    });
    &DATA[at % PERIOD..][..len]
}
