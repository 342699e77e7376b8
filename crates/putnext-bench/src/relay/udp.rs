//! Datagrams through a relay, beside socat.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::time::Duration;

use super::contender::{Relay, putnext};
use super::load::expected;
use crate::race::Race;

/// How many are sent before any is awaited. No socket's buffer overflows.
const BURST: usize = 32;
const BURSTS: usize = 1000;

pub(crate) fn run() {
    let ours = |from, to| {
        let mut command = putnext();
        command.args([format!("udp-listen:{from}"), format!("udp:{to}")]);
        command
    };
    let socat = |from: SocketAddr, to| {
        let mut command = Command::new("socat");
        let listen = format!("UDP-LISTEN:{},bind={}", from.port(), from.ip());
        command.args([listen, format!("UDP:{to}")]);
        command
    };
    Race::new("Datagrams of 64 to 256 bytes, for each CPU second", "k/s")
        .enter("putnext", || datagrams(ours))
        .enter("socat", || datagrams(socat))
        .run();
}

fn datagrams(command: impl Fn(SocketAddr, SocketAddr) -> Command) -> f64 {
    let bind = || UdpSocket::bind("127.0.0.1:0").unwrap();
    let (client, server) = (bind(), bind());
    let from = bind().local_addr().unwrap();
    let relay = Relay::start(command(from, server.local_addr().unwrap()), from, None);
    let mut buf = [0; 512];

    server
        .set_read_timeout(Some(Duration::from_millis(100)))
        .unwrap();
    let is_heard = |_| client.send_to(b"?", from).is_ok() && server.recv(&mut buf).is_ok();
    assert!((0..100).any(is_heard), "the relay did not start");
    while server.recv(&mut buf).is_ok() {}
    server
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();

    let datagram = |index: usize| expected(index, 64 + index * 7 % 193);
    relay.thousands_a_second(BURST * BURSTS, || {
        for burst in (0..BURSTS).map(|burst| burst * BURST..(burst + 1) * BURST) {
            for index in burst.clone() {
                client.send_to(datagram(index), from).unwrap();
            }
            for index in burst {
                let len = server.recv(&mut buf).expect("a datagram was lost");
                assert!(buf[..len] == *datagram(index), "wrong data");
            }
        }
    })
}
