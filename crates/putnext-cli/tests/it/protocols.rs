//! The stock modules, seen through the command.

use std::io::Write;

use rustix::process::Signal;

use crate::support::*;
use crate::tunnel::Authority;

// G8
#[test]
fn a_half_close_passes_through_any_stack_and_the_reply_comes_back() {
    let authority = Authority::new();
    let tls = authority.tls();
    let stacks = [
        "slip",
        "cobs+crc",
        "hdlc,fcs=32",
        "gzip",
        "zlib+len",
        "deflate+pass",
        "len+rate,bytes=10M",
        "yamux",
        "yamux+yamux",
        &tls,
        &format!("{tls}+gzip+yamux+zlib+cobs"),
    ];
    let text = "a line, to be counted only once all have come\n".repeat(2000);
    for stack in stacks {
        let (server, address) = listen(&[&format!("tcp-listen:0+{stack}"), "exec:wc -l"]);
        let reply = run(&["-", &format!("tcp:{address}+{stack}")], text.as_bytes()).text();
        assert_eq!(reply.trim(), "2000", "{stack}");
        server.terminate().output();
    }
}

// G11
#[test]
fn a_damaged_frame_costs_that_frame_only() {
    for framer in ["hdlc", "cobs+crc", "slip+crc"] {
        let mut wire = run(
            &["stdin+lines", &format!("stdout+{framer}")],
            b"one\ntwo\nsix\n",
        )
        .output();
        let at = wire.iter().position(|&byte| byte == b'w').unwrap();
        wire[at] = b'x';
        let exit = run(&[&format!("stdin+{framer}"), "stdout+lines"], &wire);
        let exit = exit.expect(
            3,
            &["left: dropped a frame: ", "1 damaged or oversized frame "],
        );
        assert_eq!(exit.stdout, b"one\nsix\n", "{framer}");
    }
}

#[test]
fn truncated_gzip_gives_what_it_held_and_status_1() {
    let data = noise(100_000);
    let packed = run(&["stdin", "stdout+gzip"], &data).output();
    for (cut, least) in [(5, 0), (50_000, 40_000), (packed.len() - 1, data.len())] {
        let exit = run(&["stdin+gzip", "stdout"], &packed[..cut]).expect(1, &["left: gzip: "]);
        assert!(exit.stdout.len() >= least && data.starts_with(&exit.stdout));
    }
}

#[test]
fn compressed_output_is_finished_after_a_signal_but_not_after_a_failure() {
    let mut running = start(&["stdin", "stdout+gzip"]);
    let (mut stdin, mut stdout) = (running.stdin(), running.stdout());
    stdin.write_all(b"so far").unwrap();
    let start = read_exactly(&mut stdout, 1);
    running.signal(Signal::INT);
    let packed = [start, read_all(stdout)].concat();
    running.wait().output();
    assert_eq!(run(&["stdin+gzip", "stdout"], &packed).text(), "so far");

    let packed = run(&["stdin+len", "stdout+gzip"], b"\0\0\0\x02ok\0\0")
        .expect(1, &[])
        .stdout;
    assert_eq!(
        run(&["stdin+gzip", "stdout"], &packed)
            .expect(1, &[])
            .stdout,
        b"ok"
    );
}
