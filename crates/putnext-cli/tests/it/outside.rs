//! Faults from outside: each gives a status and a message, never a hang or a false 0.

use std::io::Write;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};

use crate::devices::await_raw_mode;
use crate::support::*;

fn through_shell(script: &str, args: &[&str]) -> Running {
    Running::new(Command::new("sh").args(["-c", script, PROGRAM]).args(args))
}

// G10
#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_a_failure_that_says_how_much_was_lost() {
    let words = ["right: ", "No space left", "5 bytes were not delivered"];
    run(&["stdin", "create:/dev/full"], b"hello").expect(1, &words);
    let redirected = through_shell(r#"exec "$0" file:/dev/zero stdout >/dev/full"#, &[]);
    redirected
        .wait()
        .expect(1, &["right: stdout: ", "No space left"]);
}

#[test]
#[cfg(target_os = "linux")]
fn help_that_cannot_be_written_is_a_failure() {
    for words in ["--help", "-h", "--version", "ctl --help", "help", "man"] {
        for output in [">/dev/full", ">&-"] {
            through_shell(&format!(r#"exec "$0" {words} {output}"#), &[])
                .wait()
                .expect(1, &["cannot write to standard output"]);
        }
    }
}

#[test]
fn a_limit_on_file_size_is_a_failure_with_a_message() {
    let folder = Folder::new();
    let script = r#"ulimit -f 64 && exec "$0" file:/dev/zero "create:$1""#;
    through_shell(script, &[&folder.path("out")])
        .wait()
        .expect(1, &["right: create: ", "too large"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_closed_standard_output_is_no_delivery() {
    let folder = Folder::new();
    let closed = through_shell(
        r#"exec "$0" "file:$1" stdout >&-"#,
        &[&folder.file("in", "data")],
    );
    closed.wait().expect(1, &["right: stdout: "]);
    let read_only = through_shell(
        r#"exec "$0" file:/dev/zero stdout 1<"$1""#,
        &[&folder.path("in")],
    );
    read_only.wait().expect(1, &["right: stdout: "]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_closed_standard_input_is_no_empty_input() {
    let closed = through_shell(r#"exec "$0" stdin null <&-"#, &[]);
    closed.wait().expect(1, &["left: stdin: "]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_hangup_is_a_failure_that_tidies_up_unless_it_is_ignored() {
    let folder = Folder::new();
    let link = folder.path("link");
    let args = ["tcp-listen:0", &format!("pty,link={link}")];
    for (disposition, status) in [("--default-signal=HUP", 1), ("--ignore-signal=HUP", 0)] {
        let mut running = Running::new(Command::new("env").args([disposition, PROGRAM]).args(args));
        running.address();
        running.signal(Signal::HUP);
        if status == 0 {
            running.signal(Signal::TERM);
        }
        running.wait().expect(status, &[]);
        assert!(std::fs::read_link(&link).is_err());
    }
}

#[test]
fn a_standard_error_that_nobody_reads_changes_nothing() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut child = command(&["--stats", "stdin+lines,max=1", "stdout"])
        .stderr(writer)
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"a\nlong\n").unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), &*output.stdout),
        (Some(3), &b"a"[..])
    );
}

#[test]
fn a_serial_port_that_vanishes_is_a_failure() {
    let (device, path) = terminal();
    let running = start(&["-", &format!("serial:{path}")]);
    await_raw_mode(&device);
    drop(device);
    running.wait().expect(1, &["right: serial: "]);
}

#[test]
fn a_terminal_that_vanishes_under_standard_output_is_a_failure() {
    let (screen, path) = terminal();
    let running = Running::new(command(&["file:/dev/zero", "stdout"]).stdout(open_terminal(&path)));
    read_exactly(&screen, 1);
    drop(screen);
    running.wait().expect(1, &["right: stdout: "]);
}

#[test]
fn a_killed_child_is_a_failure_that_names_the_signal() {
    let mut running = start(&["-", "exec:sh -c 'echo child $$ >&2; exec cat'"]);
    let id = running.line_with("child ")["child ".len()..]
        .parse()
        .unwrap();
    kill_process(Pid::from_raw(id).unwrap(), Signal::KILL).unwrap();
    running.wait().expect(1, &["right: exec: ", "signal"]);
}

#[test]
fn a_signal_delivers_a_childs_answer_to_what_it_was_sent() {
    let mut running = start(&[
        "--linger",
        "60s",
        "-",
        "exec:sh -c 'read a; echo ready >&2; cat; echo $a'",
    ]);
    let mut stdin = running.stdin();
    stdin.write_all(b"answer\n").unwrap();
    running.line_with("ready");
    assert_eq!(running.terminate().text(), "answer\n");
}

#[test]
fn a_signal_lets_a_slow_reader_have_all_that_went_into_a_filter() {
    let mut running = start(&["--stats", "--linger", "2s", "-", "exec:cat"]);
    let stdin = running.stdin();
    flood(&stdin, b"x", usize::MAX);
    running.signal(Signal::TERM);
    std::thread::sleep(std::time::Duration::from_secs(3));
    let exit = running.wait().expect(0, &[]);
    let taken = exit
        .stderr
        .lines()
        .find(|row| row.starts_with("left to right"));
    let taken = taken.unwrap().split_whitespace().nth(6).unwrap();
    assert_eq!(exit.stdout.len().to_string(), taken);
}

#[test]
fn a_signal_that_cannot_drain_gives_up_with_status_1() {
    let (stack, listener) = bind();
    let mut running = start(&["-", &stack]);
    let (_stalled, stdin) = (accept(&listener), running.stdin());
    flood(&stdin, b"x", usize::MAX);
    running
        .terminate()
        .expect(1, &["gave up after 15s", "bytes were not delivered"]);
}
