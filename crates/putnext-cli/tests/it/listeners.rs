//! Serving connections.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::thread;
use std::time::Duration;

use crate::support::*;

#[test]
fn many_clients_are_served_at_once_each_with_its_own_stacks() {
    let (_backend, behind) = listen(&["echo", "tcp-listen:0+len"]);
    let (front, address) = listen(&["tcp-listen:0+lines", &format!("tcp:{behind}+len")]);
    assert!(address.starts_with("127.0.0.1:"));
    let mut clients: Vec<_> = (0..200).map(|_| connect(&address)).collect();
    for (n, client) in clients.iter_mut().enumerate() {
        write!(client, "client {n}").unwrap();
    }
    // The last is answered while all the others are in the middle of a line.
    for (n, client) in clients.iter_mut().enumerate().rev() {
        client.write_all(b" calling\r\nbye").unwrap();
        client.shutdown(Shutdown::Write).unwrap();
        assert_eq!(
            read_all(client),
            format!("client {n} calling\nbye\n").as_bytes()
        );
    }
    front.terminate().output();
}

#[test]
fn one_connections_failure_never_stops_a_listener() {
    let (mut running, address) = listen(&["--threads", "1", "tcp-listen:0+len", "echo"]);
    let good = connect(&address);
    echoes(&good, &frames(["before"]));

    let mut liar = connect(&address);
    liar.write_all(b"\xff\xff\xff\xff").unwrap();
    let line = running.line_with("4294967295");
    let from = format!(
        "connection 2 from {}: left: len:",
        liar.local_addr().unwrap()
    );
    assert!(line.contains(&from), "{line}");
    assert_eq!(liar.read(&mut [0]).unwrap_or(0), 0);

    let mut rude = connect(&address);
    echoes(&rude, &frames(["hello"]));
    rude.write_all(b"\0\0").unwrap();
    reset(rude);
    running.line_with("connection 3 ");

    echoes(&good, &frames(["after"]));
    assert_eq!(ask(&address, &frames(["new"])), frames(["new"]));
}

#[test]
fn once_serves_one_connection_and_gives_its_status() {
    let (running, address) = listen(&["tcp-listen:0+len", "stdout+lines"]);
    connect(&address)
        .write_all(&frames(["a", "b"])[..8])
        .unwrap();
    assert_eq!(running.wait().expect(1, &["left: len: "]).stdout, b"a\n");

    let (running, address) = listen(&["tcp-listen:0,once", "echo"]);
    assert_eq!(ask(&address, b"hi"), b"hi");
    running.wait().output();

    let folder = Folder::new();
    let (running, address) = listen(&["tcp-listen:0", &format!("create:{}", folder.path("x"))]);
    ask(&address, b"hi");
    running.wait().output();
    assert_eq!(std::fs::read(folder.path("x")).unwrap(), b"hi");
}

#[test]
fn each_client_gets_the_whole_file() {
    let (folder, data) = (Folder::new(), noise(1 << 20));
    let (running, address) =
        listen(&[&format!("file:{}", folder.file("x", &data)), "tcp-listen:0"]);
    for _ in 0..3 {
        assert!(read_all(connect(&address)) == data);
    }
    running.terminate().output();
}

#[test]
fn two_listeners_pair_their_callers() {
    let (mut running, left) = listen(&["tcp-listen:0+lines", "tcp-listen:0+len"]);
    let right = running.address();
    for _ in 0..2 {
        thread::scope(|scope| {
            scope.spawn(|| assert_eq!(ask(&right, &frames(["pong"])), frames(["ping"])));
            assert_eq!(ask(&left, b"ping\n"), b"pong\n");
        });
    }
}

#[test]
fn a_port_in_use_is_a_failure_with_advice() {
    let (_first, address) = listen(&["tcp-listen:0", "echo"]);
    let exit = run(&[&format!("tcp-listen:{address}"), "echo"], b"");
    let exit = exit.expect(1, &["left: tcp-listen: ", "in use", "another port"]);
    assert!(!exit.stderr.contains("listening on"));
}

#[test]
fn callers_past_the_limit_wait_their_turn() {
    let (mut running, address) = listen(&["--max-connections", "2", "tcp-listen:0", "echo"]);
    let [first, second, mut third] = [(); 3].map(|()| connect(&address));
    echoes(&first, b"1");
    echoes(&second, b"2");
    running.line_with("--max-connections");
    third.write_all(b"3").unwrap();
    assert!(!is_ready(&third, PollFlags::IN, Duration::from_millis(300)));
    drop(first);
    assert_eq!(read_exactly(third, 1), b"3");
}

#[test]
fn a_listener_survives_running_out_of_descriptors() {
    let mut limited = std::process::Command::new("sh");
    limited.args([
        "-c",
        r#"ulimit -n 32 && exec "$0" tcp-listen:0 echo"#,
        PROGRAM,
    ]);
    let mut running = Running::new(&mut limited);
    let address = running.address();
    let clients: Vec<_> = (0..60).map(|_| connect(&address)).collect();
    running.line_with("ulimit -n");
    for client in clients {
        echoes(&client, b"served");
    }
    running.terminate().expect(0, &[]);
}

#[test]
fn a_storm_of_failures_gives_a_few_warnings_and_a_count() {
    let (running, address) = listen(&["tcp-listen:0+len", "echo"]);
    for _ in 0..300 {
        let mut socket = connect(&address);
        socket.write_all(b"\0").unwrap();
        socket.shutdown(Shutdown::Write).unwrap();
        _ = socket.read(&mut [0]);
    }
    running.signal(rustix::process::Signal::TERM);
    let stderr = running.wait().stderr;
    assert!(stderr.contains("warnings left out"), "{stderr}");
    assert!(stderr.lines().count() < 150, "{stderr}");
}

#[test]
fn dropped_frames_are_reported_while_the_connection_lasts() {
    let (mut running, address) = listen(&["tcp-listen:0+lines,max=2", "echo"]);
    let mut socket = connect(&address);
    socket.write_all(b"too long\n").unwrap();
    running.line_with("dropped a frame: lines: at byte 0");
    echoes(&socket, b"ok\n");
}
