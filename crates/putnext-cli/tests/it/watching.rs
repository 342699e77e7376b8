//! `top`, and the modules that record traffic.

use std::io::Write;
use std::process::Command;

use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

fn fifo(folder: &Folder) -> String {
    let path = folder.path("fifo");
    mkfifoat(CWD, &*path, Mode::RUSR | Mode::WUSR).unwrap();
    path
}

#[test]
fn top_exits_when_its_terminal_closes_although_sighup_is_ignored() {
    let folder = Folder::new();
    let path = folder.path("ctl");
    let _relay = listen(&["--control", &path, "tcp-listen:0", "echo"]);
    let (master, slave) = terminal();
    let mut top = Command::new("sh");
    top.args(["-c", r#"trap '' HUP; exec "$0" top "$1""#, PROGRAM, &path]);
    let top = Running::new(
        top.stdin(open_terminal(&slave))
            .stdout(open_terminal(&slave)),
    );
    read_exactly(&master, 20);
    drop(master);
    assert_ne!(top.wait().status, Some(0));
}

#[test]
fn a_capture_that_nobody_reads_holds_up_neither_ctl_nor_data_nor_exit() {
    let folder = Folder::new();
    let (path, capture) = (
        folder.path("ctl"),
        format!("echo+pcap,file={}", fifo(&folder)),
    );
    let (mut relay, address) =
        listen(&["--threads=1", "--control", &path, "tcp-listen:0", &capture]);
    let data = noise(3 << 20);
    assert!(ask(&address, &data) == data);
    relay.line_with("the capture is incomplete");
    let socket = connect(&address);
    echoes(&socket, b"on");
    assert!(
        run(&["ctl", &path, "list"], b"")
            .text()
            .contains("echo+pcap")
    );
    relay.signal(Signal::TERM);
    relay.wait().expect(1, &["taken nothing"]);
}

#[test]
fn a_capture_that_is_read_late_is_whole() {
    let (folder, data) = (Folder::new(), noise(3 << 20));
    let (path, source) = (fifo(&folder), format!("file:{}", folder.file("in", &data)));
    let relay = start(&[&source, &format!("null+pcap,file={path}")]);
    std::thread::sleep(std::time::Duration::from_millis(500));
    let capture = std::fs::read(path).unwrap();
    relay.wait().output();
    let (mut rest, mut packets) = (&capture[..], Vec::new());
    while !rest.is_empty() {
        let word = |at: usize| u32::from_le_bytes(rest[at..at + 4].try_into().unwrap()) as usize;
        if word(0) == 6 {
            packets.extend_from_slice(&rest[28..28 + word(20)]);
        }
        rest = &rest[word(4)..];
    }
    assert!(packets == data);
}

#[test]
fn a_trace_that_nobody_reads_stops_neither_the_data_nor_a_signal() {
    let (folder, data) = (Folder::new(), noise(2 << 20));
    let out = folder.path("out");
    let (_unread, stderr) = std::io::pipe().unwrap();
    let mut relay = command(&["stdin", &format!("create:{out}+trace,show=1M")]);
    let mut child = relay.stderr(stderr).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&data).unwrap();
    eventually(|| std::fs::read(&out).ok().filter(|out| *out == data));
    // Its warning is waiting to be read too.
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    assert!(eventually(|| child.try_wait().unwrap()).success());
}

#[test]
fn a_listener_that_serves_one_sender_says_that_it_ignores_another() {
    let (mut relay, address) = listen(&["udp-listen:0", "stdout"]);
    let senders = [(); 2].map(|()| std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    for sender in &senders {
        sender.send_to(b"x", &address).unwrap();
    }
    relay.line_with(&format!("ignored {}", senders[1].local_addr().unwrap()));
    assert_eq!(relay.terminate().stdout, b"x");
}

#[test]
fn a_second_command_is_refused_a_file_that_the_first_is_recording_to() {
    for module in ["tee", "pcap"] {
        let folder = Folder::new();
        let path = folder.path("record");
        let right = format!("echo+{module},file={path}");
        let (first, address) = listen(&["tcp-listen:0", &right]);
        assert_eq!(ask(&address, b"precious"), b"precious");
        run(&["stdio", &right], b"").expect(1, &["another program is recording to it"]);
        first.terminate().expect(0, &[]);
        let record = std::fs::read(&path).unwrap();
        assert!(record.windows(8).any(|bytes| bytes == b"precious"));
        run(&["stdio", &right], b"").output();
    }
}
