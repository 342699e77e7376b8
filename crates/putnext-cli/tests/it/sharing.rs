//! `clients` and `retry`, with a pseudo-terminal for the device.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream, UdpSocket};
use std::time::Duration;

use crate::support::*;

const MOMENT: Duration = Duration::from_millis(300);

/// A device, a relay from `tcp-listen` to it with these options and modules, and that one's address.
fn bridge(serial: &str) -> (File, Running, String) {
    let (device, path) = terminal();
    let (running, address) = listen(&[
        "--linger",
        "60s",
        "tcp-listen:0",
        &format!("serial:{path}{serial}"),
    ]);
    (device, running, address)
}

/// A client that is known to be served, since the device has heard it.
fn served(address: &str, device: &File, wire: &[u8]) -> TcpStream {
    let mut client = connect(address);
    client.write_all(b"?").unwrap();
    assert_eq!(read_exactly(device, wire.len()), wire);
    client
}

fn is_closed(mut client: &TcpStream) -> bool {
    client.read(&mut [0]).is_ok_and(|len| len == 0) || client.peer_addr().is_err()
}

#[test]
fn a_refused_clients_command_never_reaches_the_device_and_one_that_has_ended_gives_way() {
    let (mut device, mut running, address) = bridge(",clients=refuse");
    let first = served(&address, &device, b"?");
    let mut second = connect(&address);
    second.write_all(b"reboot").unwrap();
    assert!(is_closed(&second));
    running.line_with("right: clients: refused");

    // With a linger of a minute, each would otherwise be refused, or wait.
    drop(first);
    for _ in 0..5 {
        let poller = served(&address, &device, b"?");
        device.write_all(b"!").unwrap();
        assert_eq!(read_exactly(&poller, 1), b"!");
    }
    running.terminate().expect(0, &[]);
}

#[test]
fn a_takeover_cuts_off_the_client_before() {
    let (mut device, mut running, address) = bridge(",clients=takeover");
    let (first, second) = (
        served(&address, &device, b"?"),
        served(&address, &device, b"?"),
    );
    device.write_all(b"!").unwrap();
    assert_eq!(read_exactly(&second, 1), b"!");
    assert!(is_closed(&first));
    running.line_with("another client has taken over");
}

#[test]
fn a_turn_never_begins_with_the_tail_of_a_frame() {
    for way_out in ["end", "reset", "idle"] {
        let (mut device, path) = terminal();
        let serial = format!("serial:{path}+lines");
        let idle = if way_out == "idle" { "3s" } else { "1h" };
        let (mut running, address) = listen(&[
            "--linger",
            "10ms",
            "--idle",
            idle,
            "tcp-listen:0+len,size=1",
            &serial,
        ]);
        device.write_all(b"one\nhead").unwrap();
        let first = connect(&address);
        assert_eq!(read_exactly(&first, 4), b"\x03one");
        match way_out {
            "end" => {
                first.shutdown(Shutdown::Write).unwrap();
                assert_eq!(read_all(&first), b"");
            }
            "reset" => reset(first),
            _ => _ = running.line_with("idle"),
        }
        let mut second = connect(&address);
        second.write_all(b"\x01?").unwrap();
        assert_eq!(read_exactly(&device, 2), b"?\n");
        device.write_all(b"tail\n").unwrap();
        assert_eq!(read_exactly(second, 9), b"\x08headtail", "{way_out}");
    }
}

#[test]
fn a_caller_that_waits_is_logged_and_listed_but_one_in_a_handshake_holds_nobody_up() {
    let (folder, (device, path)) = (Folder::new(), terminal());
    let (control, serial) = (folder.path("ctl"), format!("serial:{path}"));
    let (mut running, address) = listen(&["--control", &control, "tcp-listen:0+proxy", &serial]);
    let [_stalled, mut first, mut waiter] = [(); 3].map(|()| connect(&address));
    first.write_all(b"PROXY UNKNOWN\r\n1").unwrap();
    assert_eq!(read_exactly(&device, 1), b"1");
    waiter.write_all(b"PROXY UNKNOWN\r\n2").unwrap();
    assert!(
        running
            .line_with("waits its turn")
            .contains("clients=refuse")
    );
    eventually(|| {
        let list = run(&["ctl", &control, "list"], b"").text();
        list.contains("(waiting for serial)").then_some(())
    });
    drop(first);
    assert_eq!(read_exactly(&device, 1), b"2");
}

#[test]
fn all_get_every_frame_and_a_deaf_one_is_dropped() {
    let (mut device, mut running, address) = bridge(",clients=all,backlog=16k+len");
    let [deaf, listener, talker] = [(); 3].map(|()| served(&address, &device, b"\0\0\0\x01?"));
    listener.shutdown(Shutdown::Write).unwrap();
    deaf.shutdown(Shutdown::Write).unwrap();
    rustix::net::sockopt::set_socket_recv_buffer_size(&deaf, 1).unwrap();
    let frame = noise(60_000);
    for _ in 0..120 {
        device.write_all(&frames([&frame])).unwrap();
        for client in [&listener, &talker] {
            assert!(read_exactly(client, frame.len()) == frame);
        }
    }
    running.line_with("fell over 16384 bytes behind");
    running.terminate().expect(0, &[]);
}

#[test]
fn an_asker_that_has_ended_is_closed_after_its_reply() {
    let stack = "exec:sed -u s/^/re:/,clients=ask,reply=60s+lines";
    let (running, address) = listen(&["--linger", "60s", "tcp-listen:0+lines", stack]);
    std::thread::scope(|scope| {
        for name in ["a", "b", "c"] {
            let address = &address;
            scope.spawn(move || {
                let replies = ask(address, format!("{name}\n").repeat(20).as_bytes());
                assert_eq!(replies, format!("re:{name}\n").repeat(20).as_bytes());
            });
        }
    });
    running.terminate().output();
}

#[test]
fn a_shared_log_hears_any_number_of_datagram_senders() {
    let folder = Folder::new();
    let log = folder.path("all.log");
    let (running, address) = listen(&[
        "udp-listen:0,peers=20",
        &format!("append:{log},clients=all+lines,trim"),
    ]);
    let lines = || {
        std::fs::read_to_string(&log)
            .unwrap()
            .lines()
            .map(String::from)
            .collect::<Vec<_>>()
    };
    let mut senders = Vec::new();
    for number in 0..300 {
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        let end = ["", "\n", "\r\n"][number % 3];
        sender
            .send_to(format!("{number}{end}").as_bytes(), &address)
            .unwrap();
        senders.push(sender);
        if number % 10 == 9 {
            eventually(|| (lines().len() > number).then_some(()));
        }
    }
    running.terminate().output();
    let mut numbers = Vec::from_iter(lines().iter().map(|line| line.parse::<usize>().unwrap()));
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(0..300));
}

#[test]
fn a_relay_ends_with_a_shared_standard_input() {
    let (mut running, address) = listen(&["tcp-listen:0+lines", "stdin,clients=all+lines"]);
    let (mut stdin, client) = (running.stdin(), connect(&address));
    eventually(|| {
        stdin.write_all(b"news\n").unwrap();
        is_ready(&client, PollFlags::IN, MOMENT).then_some(())
    });
    drop(stdin);
    assert!(read_all(&client).ends_with(b"news\n"));
    running.wait().expect(0, &["its input has ended"]);
    run(&["-", "exec:cat,clients=all"], b"").expect(2, &["needs a listener"]);
}

#[test]
fn a_server_that_dies_in_mid_line_costs_that_line_and_is_called_again() {
    let (stack, listener) = bind();
    let mut running = start(&[&format!("{stack},retry=10ms+lines"), "stdout+lines"]);
    let stdout = running.stdout();
    for text in ["one\nha", "two\n"] {
        accept(&listener).write_all(text.as_bytes()).unwrap();
    }
    assert_eq!(read_exactly(stdout, 8), b"one\ntwo\n");
    drop(listener);
    running.line_with("refused");
    running
        .terminate()
        .expect(0, &["2 bytes of a frame are left out", "left: open again"]);
}

#[test]
fn a_port_that_is_missing_or_unplugged_is_opened_when_it_comes() {
    let folder = Folder::new();
    let link = folder.path("port");
    let serial = format!("serial:{link},baud=1200,retry=10ms");
    let (mut running, address) = listen(&["tcp-listen:0", &serial]);
    let mut client = connect(&address);
    for text in [b"first", b"again"] {
        // The first attempt may fail before the listener announces itself.
        if text == b"again" || !running.has_said("trying again") {
            running.line_with("trying again");
        }
        client.write_all(text).unwrap();
        let (device, path) = terminal();
        std::os::unix::fs::symlink(path, &link).unwrap();
        assert_eq!(read_exactly(&device, 5), text);
        assert_eq!(
            rustix::termios::tcgetattr(&device).unwrap().output_speed(),
            1200
        );
        running.line_with("open again");
        std::fs::remove_file(&link).unwrap();
    }
    running.line_with("output may have been lost");
    running.terminate().expect(1, &["lost in 2 gaps"]);
}

#[test]
fn a_steady_feed_does_not_keep_a_datagram_peer_that_has_fallen_silent() {
    let (mut device, path) = terminal();
    let serial = format!("serial:{path},clients=all+lines");
    let (_running, address) = listen(&["udp-listen:0,idle=1s", &serial]);
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    peer.send_to(b"?", &address).unwrap();
    assert_eq!(read_exactly(&device, 2), b"?\n");
    eventually(|| {
        device.write_all(b"fix\n").unwrap();
        let is_fed = is_ready(&peer, PollFlags::IN, MOMENT) && peer.recv(&mut [0; 9]).is_ok();
        (!is_fed).then_some(())
    });
}

#[test]
fn neither_a_listener_that_leaves_a_feed_nor_an_earlier_unplugging_is_the_relays_failure() {
    let (folder, (mut device, path)) = (Folder::new(), terminal());
    let (control, serial) = (folder.path("ctl"), format!("serial:{path},clients=all"));
    let options = ["--control", &control, "--linger", "60s"];
    let (mut running, address) = listen(&[&options[..], &["tcp-listen:0", &serial]].concat());
    let (leaver, stayer) = (
        served(&address, &device, b"?"),
        served(&address, &device, b"?"),
    );
    drop(leaver);
    // Only a write shows that it has gone.
    eventually(|| {
        device.write_all(b"!").unwrap();
        assert_eq!(read_exactly(&stayer, 1), b"!");
        let list = run(&["ctl", &control, "list", "--json"], b"").output();
        let open: Vec<serde_json::Value> = serde_json::from_slice(&list).unwrap();
        (open.len() == 1).then_some(())
    });
    drop(device);
    running.line_with("connection 2 ");
    assert!(is_closed(&stayer));
    let exit = running
        .terminate()
        .expect(0, &["right: serial: the terminal has gone"]);
    assert!(!exit.stderr.contains("connection 1 "), "{}", exit.stderr);
}

#[test]
fn a_websocket_close_is_answered_cleanly_though_the_device_never_pauses() {
    for clients in ["turns", "all"] {
        let (mut device, path) = terminal();
        let serial = format!("serial:{path},clients={clients}");
        let (server, address) = listen(&["--linger", "2s", "tcp-listen:0+ws", &serial]);
        let mut client = start(&["--linger", "0", "stdio", &format!("tcp:{address}+ws")]);
        client.stdin().write_all(b"?").unwrap();
        assert_eq!(read_exactly(&device, 1), b"?");
        eventually(|| {
            device.write_all(b"tick").unwrap();
            (!client.is_running()).then_some(())
        });
        client.wait().output();
        server.terminate().output();
    }
}

#[test]
fn what_a_device_has_read_is_not_called_undelivered_when_its_caller_is_cut_off() {
    let (device, path) = terminal();
    let serial = format!("serial:{path}");
    let (mut running, address) = listen(&["--idle", "1s", "tcp-listen:0", &serial]);
    let _caller = served(&address, &device, b"?");
    assert!(running.line_with("cut off").ends_with("as --idle asks"));
}

#[test]
fn a_gateway_that_retries_says_nothing_of_a_broadcast_but_counts_an_unanswered_request() {
    for (unit, status) in [(0, 0), (1, 3)] {
        let (device, path) = terminal();
        let serial = format!("serial:{path},retry,clients=ask,reply=50ms+len");
        let (running, address) = listen(&["tcp-listen:0,once+modbus", &serial]);
        let reply = ask(&address, &[0, 1, 0, 0, 0, 6, unit, 6, 0, 1, 0, 2]);
        assert_eq!(read_exactly(&device, 10)[4], unit);
        assert_eq!(reply.is_empty(), unit == 0);
        let log = running.wait().expect(status, &[]).stderr;
        assert!(!log.contains("warning"), "{log}");
    }
}
