//! The command as a relay, beside other relays. Each is a process, charged with its own CPU time.

mod contender;
mod load;
pub(crate) mod many;
mod peer;
pub(crate) mod share;
pub(crate) mod udp;

use std::net::TcpListener;
use std::time::Duration;

use self::contender::Contender::{self, Budgeted, Haproxy, Putnext, Socat, Tokio};
pub(crate) use self::peer::serve as serve_as_peer;
use crate::race::{Race, megabytes_per_second};

const GIB: usize = 1 << 30;
const CONNECTIONS: usize = 2000;

pub(crate) fn cpu() {
    let bare = [
        ("putnext", Putnext("")),
        ("haproxy, splice", Haproxy("", "option splice-request")),
        (
            "haproxy, splice, 1 MiB pipes",
            Haproxy("tune.pipesize 1048576", "option splice-request"),
        ),
        ("socat, 64 KiB", Socat),
        ("putnext, --memory", Budgeted("")),
    ];
    race("TCP relay with no module", "s/GiB", &bare, cpu_per_gib).run();
    race("The same, by the clock", "MB/s", &bare[..3], throughput).run();
    let copying = [
        ("putnext", Putnext("+pass")),
        ("tokio, 64 KiB", Tokio("64")),
        ("tokio, 256 KiB", Tokio("256")),
        ("putnext, --memory", Budgeted("+pass")),
    ];
    race("TCP relay through pass", "s/GiB", &copying, cpu_per_gib).run();
}

pub(crate) fn round_trip() {
    let all = [
        ("putnext", Putnext("")),
        ("tokio", Tokio("64")),
        ("haproxy", Haproxy("", "")),
        ("putnext, --memory", Budgeted("")),
    ];
    race(
        "Round trip of 64 bytes through a relay",
        "us",
        &all,
        |contender| {
            let backend = backend();
            let relay = contender.start(&backend);
            load::round_trip(relay.connect(), backend.accept().unwrap().0)
        },
    )
    .rounds(15)
    .run();
}

pub(crate) fn memory() {
    let all = [
        ("putnext", Putnext("")),
        ("putnext through pass", Putnext("+pass")),
        ("haproxy", Haproxy("", "")),
        ("tokio, 64 KiB", Tokio("64")),
    ];
    let title = format!("Memory for each of {CONNECTIONS} idle connections, after a burst");
    race(&title, "KiB", &all, kib_per_connection)
        .rounds(3)
        .run();
}

fn race<'a>(
    title: &str,
    unit: &'static str,
    contenders: &'a [(&str, Contender)],
    measure: fn(&Contender) -> f64,
) -> Race<'a> {
    let present = contenders.iter().filter(|(name, contender)| {
        let found = contender.is_installed();
        if !found {
            eprintln!("skipping {name}, which is not installed or built");
        }
        found
    });
    present.fold(Race::new(title, unit), |race, (name, contender)| {
        race.enter(*name, move || measure(contender))
    })
}

fn backend() -> TcpListener {
    TcpListener::bind("127.0.0.1:0").unwrap()
}

fn throughput(contender: &Contender) -> f64 {
    let backend = backend();
    let relay = contender.start(&backend);
    let (client, server) = (relay.connect(), backend.accept().unwrap().0);
    load::transfer(&client, &server, GIB / 16);
    megabytes_per_second(GIB / 2, || load::transfer(&client, &server, GIB / 2))
}

fn cpu_per_gib(contender: &Contender) -> f64 {
    let backend = backend();
    let relay = contender.start(&backend);
    let (client, server) = (relay.connect(), backend.accept().unwrap().0);
    load::transfer(&client, &server, GIB / 16);
    let before = relay.cpu_time();
    load::transfer(&client, &server, GIB);
    (relay.cpu_time() - before).as_secs_f64()
}

fn kib_per_connection(contender: &Contender) -> f64 {
    let backend = backend();
    let relay = contender.start(&backend);
    let open = || {
        let (client, server) = (relay.connect(), backend.accept().unwrap().0);
        load::transfer(&client, &server, 256 * 1024);
        load::transfer(&server, &client, 256 * 1024);
        (client, server)
    };
    let _first = open();
    let before = relay.resident_kib();
    let _idle: Vec<_> = (0..CONNECTIONS).map(|_| open()).collect();
    std::thread::sleep(Duration::from_millis(500));
    (relay.resident_kib() - before) / CONNECTIONS as f64
}
