//! Many connections through one relay. The load takes more of the two cores than the relay does, so
//! each figure is for a second of the relay's own processor time.

use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};

use super::contender::Contender::{self, Haproxy, OneThread, Putnext};
use super::contender::Relay;
use super::{backend, load, race};

const OPEN: usize = 1000;
/// How many callers arrive together.
const TOGETHER: usize = 50;

pub(crate) fn run() {
    let all = [
        ("putnext, one thread", OneThread),
        ("haproxy, one thread", Haproxy("", "")),
        ("putnext, a thread for each core", Putnext("")),
    ];
    let title = format!("Requests of 64 bytes on {OPEN} connections, for each CPU second");
    race(&title, "k/s", &all, requests).run();
    let title = "Connections that open, ask, are answered and close, for each CPU second";
    race(title, "k/s", &all, connections).run();
}

fn requests(contender: &Contender) -> f64 {
    const TURNS: usize = 20;
    let backend = backend();
    let relay = contender.start(&backend);
    let (clients, servers): (Vec<_>, Vec<_>) = (0..OPEN).map(|_| open(&relay, &backend)).unzip();
    relay.thousands_a_second(OPEN * TURNS, || {
        for turn in 0..TURNS {
            load::send_on_each(&clients, &servers, turn);
            load::send_on_each(&servers, &clients, turn);
        }
    })
}

fn connections(contender: &Contender) -> f64 {
    const TURNS: usize = 40;
    let backend = backend();
    let relay = contender.start(&backend);
    drop(open(&relay, &backend));
    relay.thousands_a_second(TOGETHER * TURNS, || {
        for turn in 0..TURNS {
            let clients = Vec::from_iter((0..TOGETHER).map(|_| relay.connect()));
            let servers = Vec::from_iter((0..TOGETHER).map(|_| backend.accept().unwrap().0));
            for (from, to) in [(&clients, &servers), (&servers, &clients)] {
                load::send_on_each(from, to, turn);
            }
            for (from, to) in [(&clients, &servers), (&servers, &clients)] {
                (from.iter()).for_each(|from| from.shutdown(Shutdown::Write).unwrap());
                (to.iter()).for_each(|mut to| assert_eq!(to.read(&mut [0]).unwrap(), 0));
            }
        }
    })
}

fn open(relay: &Relay, backend: &TcpListener) -> (TcpStream, TcpStream) {
    (relay.connect(), backend.accept().unwrap().0)
}
