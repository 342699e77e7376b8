//! SIGINT and SIGTERM.

use std::io::Write;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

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
fn with_drain_0_a_signal_before_the_end_of_a_pipe_is_a_cut() {
    let mut running = start(&["--drain", "0", "stdin", "stdout+gzip"]);
    let (mut stdin, mut stdout) = (running.stdin(), running.stdout());
    stdin.write_all(b"part").unwrap();
    let first = read_exactly(&mut stdout, 1);
    running.terminate().expect(1, &["--drain"]);
    let packed = [first, read_all(stdout)].concat();
    run(&["stdin+gzip", "stdout"], &packed).expect(1, &["gzip"]);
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

#[test]
fn a_signal_delivers_all_that_a_channel_has_received() {
    let (data, (mut far, address)) = (noise(300_000), listen(&["tcp-listen:0+yamux", "stdout"]));
    let stack = format!("tcp:{address},linger=100ms+yamux");
    run(&["--linger", "100ms", "stdin", &stack], &data).output();
    let first = read_exactly(far.child.stdout.as_mut().unwrap(), 1);
    far.signal(Signal::TERM);
    std::thread::sleep(Duration::from_millis(300));
    assert!([first, far.wait().stdout].concat() == data);
}

#[test]
fn a_signal_delivers_all_that_the_system_has_acknowledged() {
    let (mut far, address) = listen(&["tcp-listen:0,rcvbuf=200k", "stdout+rate,bytes=100k"]);
    let data = noise(300_000);
    run(&["stdin", &format!("tcp:{address},linger=10ms")], &data).output();
    let first = read_exactly(far.child.stdout.as_mut().unwrap(), 1);
    assert!([first, far.terminate().output()].concat() == data);
}

#[test]
fn a_sender_that_a_signal_has_cut_short_does_not_take_its_data_for_delivered() {
    let (mut far, address) = listen(&["tcp-listen:0,rcvbuf=64k+gzip", "-+rate,bytes=200k"]);
    let folder = Folder::new();
    let file = format!("file:{}", folder.file("data", noise(3 << 20)));
    let near = start(&[&file, &format!("tcp:{address}+gzip,level=0")]);
    read_exactly(far.child.stdout.as_mut().unwrap(), 1);
    far.terminate().expect(0, &[]);
    near.wait().expect(1, &["right: tcp: "]);
}

#[test]
fn a_log_that_nobody_reads_does_not_hold_up_a_second_signal() {
    let (unread, pipe) = std::io::pipe().unwrap();
    let mut command = command(&["--stats", "file:/dev/zero", "stdout"]);
    command.stdout(pipe.try_clone().unwrap());
    let mut child = command.stderr(pipe.try_clone().unwrap()).spawn().unwrap();
    eventually(|| (!is_ready(&pipe, PollFlags::OUT, Duration::ZERO)).then_some(()));
    for signal in [Signal::TERM, Signal::INT] {
        kill_process(Pid::from_child(&child), signal).unwrap();
    }
    assert_eq!(eventually(|| child.try_wait().unwrap()).code(), Some(1));
    drop(unread);
}
