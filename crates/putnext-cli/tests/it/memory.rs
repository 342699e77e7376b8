//! Resident memory, whatever a peer does.
#![cfg(target_os = "linux")]

use std::io::{self, Read, Write};

use crate::support::*;

// G5
#[test]
fn a_peer_that_stops_reading_holds_the_command_under_16_mib() {
    std::thread::scope(|scope| {
        for len in [0, 1, 50_000] {
            scope.spawn(move || {
                let (stack, listener) = bind();
                let mut running = start(&["stdin+lines", &format!("{stack}+len")]);
                let (_stalled, stdin) = (accept(&listener), running.stdin());
                let line = "x".repeat(len) + "\n";
                assert!(flood(&stdin, line.as_bytes(), 1 << 28) < 1 << 28);
                assert!(running.is_running());
                assert!(running.peak_mib() < 16.0, "{} MiB", running.peak_mib());
            });
        }
    });
}

// G7
#[test]
fn an_endless_frame_holds_the_command_under_100_mib() {
    let registry = putnext::stack::Registry::stock();
    let has_max =
        |entry: &&putnext::stack::Entry| entry.options().iter().any(|opt| opt.key() == "max");
    let framers: Vec<_> = registry
        .entries()
        .filter(has_max)
        .map(|entry| entry.name())
        .collect();
    assert!(framers.len() >= 6, "{framers:?}");
    for name in framers {
        let options = if name == "gap" { ",time=1h" } else { "" };
        // A listener outlives the connection, so that its peak can still be read.
        let (running, address) = listen(&[&format!("tcp-listen:0+{name}{options}"), "null"]);
        let mut socket = connect(&address);
        let block = vec![b'x'; 1 << 20];
        _ = (0..160).try_for_each(|_| socket.write_all(&block));
        assert!(
            running.peak_mib() < 100.0,
            "{name}: {} MiB",
            running.peak_mib()
        );
    }
}

// G7
#[test]
fn a_compression_bomb_holds_the_command_under_100_mib() {
    // Members can be joined: these 4 MiB inflate to 4 GiB.
    let folder = Folder::new();
    let member = run(&["stdin", "stdout+gzip"], &vec![0; 4 << 20]).output();
    let bomb = folder.file("bomb", member.repeat(1024));
    for (modules, taken) in [("gzip", 0), ("gzip", 160 << 20), ("gzip+len", 0)] {
        let mut running = start(&[&format!("file:{bomb}+{modules}"), "stdout+len"]);
        let mut stdout = running.stdout();
        let wanted = taken + 1;
        assert_eq!(
            io::copy(&mut (&mut stdout).take(wanted), &mut io::sink()).unwrap(),
            wanted
        );
        std::thread::sleep(std::time::Duration::from_millis(700));
        assert!(
            running.peak_mib() < 100.0,
            "{modules}: {} MiB",
            running.peak_mib()
        );
    }
}

// G7
#[test]
fn a_yamux_peer_that_floods_and_never_reads_costs_little_and_stops_nobody() {
    let header = |kind: u8, id: u32| [[0, kind, 0, 1], id.to_be_bytes(), [0; 4]].concat();
    let pings = header(2, 0);
    let opens = (0..1 << 21).flat_map(|n| header(1, 2 * n + 1)).collect();
    for pattern in [pings, opens] {
        let (running, address) = listen(&["tcp-listen:0+yamux", "echo"]);
        let hostile = connect(&address);
        rustix::net::sockopt::set_socket_recv_buffer_size(&hostile, 4096).unwrap();
        assert!(flood(&hostile, &pattern, 1 << 28) < 1 << 28);
        assert_eq!(
            run(&["-", &format!("tcp:{address}+yamux")], b"hi").text(),
            "hi"
        );
        assert!(running.peak_mib() < 100.0, "{} MiB", running.peak_mib());
        reset(hostile);
        assert!(matches!(running.terminate().status, Some(0 | 1)));
    }
}
