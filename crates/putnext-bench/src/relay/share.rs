//! One serial device heard by many clients, beside ser2net. The device is a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use super::backend;
use super::contender::{Relay, putnext};
use super::load::expected;
use crate::race::Race;

const CLIENTS: usize = 100;
const MESSAGES: usize = 300;

pub(crate) fn run() {
    let ours = |from, device: &str| {
        let mut command = putnext();
        command.arg(format!("tcp-listen:{from}"));
        command.arg(format!("serial:{device},baud=115200,clients=all"));
        command
    };
    // By default it would wait for more characters, and so be later but no cheaper here.
    let ser2net = |from: SocketAddr, device: &str| {
        let (host, port) = (from.ip(), from.port());
        let mut command = Command::new("ser2net");
        command.args(["-n", "-u", "-Y"]).arg(format!(
            "connection: &port#  accepter: tcp(nodelay),{host},{port}#  \
             connector: serialdev,{device},115200n81,local#  \
             options:#    max-connections: {CLIENTS}#    chardelay: false"
        ));
        command
    };
    let title = format!("CPU for a device's 80 bytes to reach {CLIENTS} clients");
    Race::new(title, "us")
        .rounds(5)
        .enter("putnext", || micros_each(ours))
        .enter("ser2net", || micros_each(ser2net))
        .run();
}

fn micros_each(command: impl Fn(SocketAddr, &str) -> Command) -> f64 {
    let master = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    grantpt(&master).and(unlockpt(&master)).unwrap();
    let path = ptsname(&master, []).unwrap().into_string().unwrap();
    let from = backend().local_addr().unwrap();
    let (relay, mut device) = (
        Relay::start(command(from, &path), from, None),
        File::from(master),
    );
    let mut connect = |_| {
        let mut client = relay.connect();
        client
            .set_read_timeout(Some(Duration::from_secs(10)))
            .unwrap();
        // Once the device has heard from a client, that is being served.
        client.write_all(b"?").unwrap();
        device.read_exact(&mut [0]).unwrap();
        client
    };
    let (clients, mut buf) = (Vec::from_iter((0..CLIENTS).map(&mut connect)), [0; 80]);
    let rate = relay.thousands_a_second(MESSAGES, || {
        for message in (0..MESSAGES).map(|turn| expected(turn, 80)) {
            device.write_all(message).unwrap();
            for mut client in &clients {
                client.read_exact(&mut buf).unwrap();
                assert!(buf == message, "wrong data");
            }
        }
    });
    1e3 / rate
}
