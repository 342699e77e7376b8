//! SIGINT and SIGTERM.

use std::io::Write;

use rustix::process::Signal;

use crate::support::*;

#[test]
fn a_signal_closes_a_listeners_connections_with_status_0() {
    for signal in [Signal::INT, Signal::TERM] {
        let (running, address) = listen(&["tcp-listen:0+lines", "echo"]);
        let socket = connect(&address);
        echoes(&socket, b"hi\n");
        running.signal(signal);
        assert_eq!(read_all(socket), b"");
        running.wait().output();
    }
}

#[test]
fn a_signal_ends_the_wait_for_a_first_caller() {
    listen(&["tcp-listen:0", "-"]).0.terminate().output();
}

#[test]
fn a_signal_in_mid_transfer_delivers_all_the_whole_frames_that_were_read() {
    let (stack, listener) = bind();
    let (running, address) = listen(&["tcp-listen:0,once+lines", &format!("{stack}+len")]);
    let sender = connect(&address);
    let receiver = accept(&listener);
    flood(&sender, b"a whole line\n", usize::MAX);
    running.signal(Signal::TERM);
    let received = read_all(receiver);
    let frame = frames(["a whole line"]);
    assert!(!received.is_empty() && received.chunks(frame.len()).all(|chunk| chunk == frame));
    drop(sender);
    running.wait().expect(0, &[]);
}

#[test]
fn a_signal_never_passes_off_the_start_of_a_line_as_a_whole_one() {
    let mut running = start(&["stdin+lines", "stdout+len"]);
    let (mut stdin, mut stdout) = (running.stdin(), running.stdout());
    stdin.write_all(b"whole\npart").unwrap();
    assert_eq!(read_exactly(&mut stdout, 9), frames(["whole"]));
    running.terminate().expect(0, &[]);
    assert_eq!(read_all(stdout), b"");
}

#[test]
fn a_second_signal_quits_at_once_with_status_1() {
    let (stack, listener) = bind();
    let mut running = start(&["-", &stack]);
    let (_stalled, stdin) = (accept(&listener), running.stdin());
    flood(&stdin, b"x", usize::MAX);
    running.signal(Signal::TERM);
    running.signal(Signal::INT);
    running.wait().expect(1, &["second signal"]);
}

#[test]
fn a_signal_reaches_a_child_that_was_sent_nothing() {
    let mut running = start(&["exec:sh -c 'echo ready >&2; exec sleep 100'", "stdout"]);
    running.line_with("ready");
    running.terminate().output();
}

#[test]
fn a_child_is_asked_to_quit_before_it_is_killed() {
    // It stays, so the command's standard error ends only if it is then killed.
    let child = "exec:sh -c 'trap \"echo asked >&2\" TERM; read a; echo ready >&2; \
                 while sleep 0.1; do :; done'";
    for (option, time, cause) in [
        ("--idle", "2s", "idle"),
        ("--linger", "1h", "second signal"),
    ] {
        let mut running = start(&[option, time, "-", child]);
        let mut stdin = running.stdin();
        stdin.write_all(b"work\n").unwrap();
        running.line_with("ready");
        if option == "--linger" {
            running.signal(Signal::TERM);
            running.signal(Signal::INT);
        }
        running.wait().expect(1, &[cause, "asked\n"]);
    }
}
