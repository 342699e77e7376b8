//! Runs the built command on any system, with nothing but itself and the standard library as peers.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};
use std::process::{Child, ChildStderr, Command, Output, Stdio};
use std::time::Duration;
use std::{fs, thread};

const PROGRAM: &str = env!("CARGO_BIN_EXE_putnext");
const PATIENCE: Option<Duration> = Some(Duration::from_secs(90));

/// A listener at work. Dropping this kills it.
struct Server {
    child: Child,
    address: String,
    _stderr: BufReader<ChildStderr>,
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn start(args: &[&str]) -> Child {
    let mut command = Command::new(PROGRAM);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command.stderr(Stdio::piped()).args(args).spawn().unwrap()
}

fn run(args: &[&str], input: &[u8]) -> Output {
    let mut child = start(args);
    let (mut stdin, input) = (child.stdin.take().unwrap(), input.to_vec());
    thread::spawn(move || stdin.write_all(&input));
    child.wait_with_output().unwrap()
}

#[track_caller]
fn output(args: &[&str], input: &[u8]) -> Vec<u8> {
    let done = run(args, input);
    let said = String::from_utf8_lossy(&done.stderr);
    assert!(done.status.success(), "{said}");
    done.stdout
}

#[track_caller]
fn fails(done: Output, status: i32, words: &str) {
    let said = String::from_utf8_lossy(&done.stderr);
    assert_eq!(done.status.code(), Some(status), "{said}");
    assert!(said.contains(words), "{said}");
}

fn listen(args: &[&str]) -> Server {
    let (mut child, mut line) = (start(args), String::new());
    let mut stderr = BufReader::new(child.stderr.take().unwrap());
    stderr.read_line(&mut line).unwrap();
    let address = line.trim_end().strip_prefix("listening on ").expect(&line);
    Server {
        child,
        address: address.into(),
        _stderr: stderr,
    }
}

/// It has CR, LF, Ctrl-Z and all else that a text mode would change.
fn every_byte() -> Vec<u8> {
    (0..=255)
        .chain(*b"\r\n\n\r\x1a")
        .cycle()
        .take(300_000)
        .collect()
}

#[test]
fn the_standard_streams_change_no_byte() {
    assert!(output(&["stdin", "stdout"], &every_byte()) == every_byte());
    assert_eq!(output(&["-+lines", "echo"], b"a\r\nb\n"), b"a\nb\n");
}

#[test]
fn files_are_named_as_the_system_names_them_and_none_is_written_over() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("new logs")).unwrap();
    let path = folder.path().join("new logs").join("tést.txt");
    // On Windows the second begins with two backslashes.
    let [plain, full] = [
        &path,
        &folder
            .path()
            .canonicalize()
            .unwrap()
            .join("new logs/tést.txt"),
    ]
    .map(|path| path.display().to_string());
    output(&["stdin", &format!("create:{plain}")], &every_byte());
    output(&["stdin", &format!("append:{full}")], b"more");
    let both = [&every_byte()[..], b"more"].concat();
    assert!(output(&[&format!("file:{full}"), "stdout"], b"") == both);

    let stacks = [format!("file:{plain}"), format!("create:{full}")];
    fails(run(&[&stacks[0], &stacks[1]], b""), 2, "the same file");
    assert!(fs::read(path).unwrap() == both);
}

#[test]
fn a_child_filters_more_than_its_pipes_hold_and_its_failure_is_ours() {
    let child = |words| format!("exec:\"{PROGRAM}\" {words}");
    assert!(output(&["-", &child("stdin stdout")], &every_byte()) == every_byte());
    fails(
        run(&["-", &child("--nonsense")], b""),
        1,
        "exited with status 2",
    );
}

#[test]
fn standard_output_ends_while_input_goes_on() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut child = start(&["-", &format!("tcp:{}", listener.local_addr().unwrap())]);
    let mut peer = listener.accept().unwrap().0;
    peer.write_all(b"hello").unwrap();
    peer.shutdown(Shutdown::Write).unwrap();
    let said = std::io::read_to_string(child.stdout.take().unwrap());
    assert_eq!(said.unwrap(), "hello");
    child.stdin.take().unwrap().write_all(b"late").unwrap();
    assert_eq!(std::io::read_to_string(peer).unwrap(), "late");
    assert!(child.wait().unwrap().success());
}

#[test]
fn input_that_is_cut_short_reaches_a_tcp_peer_as_a_reset() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let stack = format!("tcp:{}", listener.local_addr().unwrap());
    let peer = thread::spawn(move || {
        let (mut socket, mut got) = (listener.accept().unwrap().0, Vec::new());
        let outcome = match socket.read_to_end(&mut got) {
            // Wine reads a reset as an end, but then refuses even an empty write.
            Ok(_) if cfg!(windows) => socket.write(&[]),
            outcome => outcome,
        };
        (outcome.unwrap_err().kind(), got)
    });
    fails(
        run(&["stdin+len", &stack], b"\0\0\0\x02hi\0\0\0\x09cut"),
        1,
        "len",
    );
    let (error, got) = peer.join().unwrap();
    assert_eq!((error, &*got), (ErrorKind::ConnectionReset, &b"hi"[..]));
}

#[test]
fn each_datagram_is_answered_by_one() {
    let server = listen(&["udp-listen:0", "echo"]);
    let client = UdpSocket::bind("127.0.0.1:0").unwrap();
    client.set_read_timeout(PATIENCE).unwrap();
    for len in [1, 1400, 8000] {
        let (sent, mut reply) = (&every_byte()[..len], [0; 9000]);
        client.send_to(sent, &server.address).unwrap();
        let len = client.recv(&mut reply).unwrap();
        assert!(&reply[..len] == sent);
    }
}

#[test]
fn a_module_is_pushed_on_a_live_connection_by_its_relays_only_control_socket() {
    let folder = tempfile::tempdir().unwrap();
    let control = folder.path().join("control").display().to_string();
    let args = ["--control", &control, "tcp-listen:0", "echo"];
    let server = listen(&args);
    fails(run(&args, b""), 1, "another program is using it");

    let mut client = TcpStream::connect(&server.address).unwrap();
    client.set_read_timeout(PATIENCE).unwrap();
    let mut ask = |request: &[u8], reply: &[u8]| {
        let mut got = vec![0; reply.len()];
        client.write_all(request).unwrap();
        client.read_exact(&mut got).unwrap();
        assert_eq!(got, reply);
    };
    ask(b"a\r\n", b"a\r\n");
    output(&["ctl", &control, "push", "1", "left", "lines"], b"");
    ask(b"b\r\n", b"b\n");
    let listing = String::from_utf8(output(&["ctl", &control, "list"], b"")).unwrap();
    assert!(listing.contains("+lines"), "{listing}");
}

/// Checks that the reason is given in one line. A stack may be quoted under it, indented.
#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
#[track_caller]
fn is_refused(args: &[&str], status: i32, reason: &str) {
    let done = run(args, b"");
    let said = String::from_utf8_lossy(&done.stderr).into_owned();
    fails(done, status, reason);
    let lines = said.lines().filter(|line| !line.starts_with(' '));
    assert_eq!(lines.count(), 1, "{said}");
}

#[cfg(windows)]
#[test]
fn what_windows_lacks_is_refused() {
    for stack in ["fd:3", "pty", "unix:a.sock", "unix-listen:a.sock"] {
        is_refused(&["-", stack], 2, "needs Unix");
    }
    is_refused(&["--user", "me", "-", "echo"], 2, "needs Unix");
    is_refused(&["-", "exec:cmd,pty"], 1, "needs Unix");
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
#[test]
fn c_modules_are_refused_where_they_cannot_be_hosted() {
    is_refused(&["--load", "a.so", "-", "echo"], 2, "needs 64-bit Linux");
    is_refused(&["headers", "include"], 1, "needs 64-bit Linux");
}
