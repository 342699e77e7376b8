use std::io::{ErrorKind as IoKind, Read, Write};
use std::time::Duration;

use putnext::blocking::Stream;
use putnext::modules::{Len, Lines};
use putnext::{ErrorKind, Ready};

const BRIEFLY: Duration = Duration::from_millis(5);

#[test]
fn threads_exchange_more_than_the_queues_hold() {
    let (a, mut b) = Stream::pipe().unwrap();
    let sent: Vec<u8> = (0..1_000_000u32).map(|n| (n % 251) as u8).collect();
    let mut received = Vec::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            (&a).write_all(&sent).unwrap();
            a.shutdown().unwrap();
        });
        b.read_to_end(&mut received).unwrap();
    });
    assert!(received == sent);
}

#[test]
fn a_timeout_loses_nothing() {
    // G12
    let (a, mut b) = Stream::pipe().unwrap();
    b.push(Lines::new()).unwrap();
    a.send("par").unwrap();
    assert_eq!(
        b.recv_timeout(BRIEFLY).unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    let unready = b.ready_timeout(Ready::READ, BRIEFLY).unwrap_err();
    assert_eq!(unready.kind(), ErrorKind::TimedOut);
    b.set_read_timeout(Some(BRIEFLY));
    assert_eq!(b.read(&mut [0; 8]).unwrap_err().kind(), IoKind::TimedOut);
    a.send("t\n").unwrap();
    assert_eq!(b.recv().unwrap().unwrap(), "part");

    while b.try_send(vec![b'x'; 4096]).is_ok() {}
    let refused = b.send_timeout("mine", BRIEFLY).unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::TimedOut);
    assert_eq!(refused.into_message(), "mine");
    drop(a);
}

#[cfg(feature = "net")]
#[test]
fn a_standard_socket_changes_protocol() {
    // G1, G2
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let socket = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let (stream, mut peer) = (Stream::new(socket).unwrap(), listener.accept().unwrap().0);
    peer.write_all(b"BINARY\n\0\0\0\x02hi").unwrap();
    stream.push(Lines::new()).unwrap();
    assert_eq!(stream.recv().unwrap().unwrap(), "BINARY");
    stream.pop().unwrap();
    stream.push(Len::new()).unwrap();
    assert_eq!(stream.recv().unwrap().unwrap(), "hi");

    stream.send("ok").unwrap();
    stream.shutdown().unwrap();
    let mut reply = Vec::new();
    peer.read_to_end(&mut reply).unwrap();
    assert_eq!(reply, b"\0\0\0\x02ok");
    drop(peer);
    stream.close().unwrap();
}

#[cfg(feature = "fs")]
#[test]
fn a_file_is_whole_once_its_stream_is_dropped() {
    let path = format!(
        "{}/blocking-{}",
        env!("CARGO_TARGET_TMPDIR"),
        std::process::id()
    );
    let output = Stream::new(std::fs::File::create(&path).unwrap()).unwrap();
    output.push(Len::new()).unwrap();
    (0..1000).for_each(|n| output.send(n.to_string()).unwrap());
    drop(output);

    let input = Stream::new(std::fs::File::open(&path).unwrap()).unwrap();
    std::fs::remove_file(path).unwrap();
    input.push(Len::new()).unwrap();
    (0..1000).for_each(|n| assert_eq!(input.recv().unwrap().unwrap(), *n.to_string()));
    assert!(input.recv().unwrap().is_none());
}

#[tokio::test]
async fn calls_work_on_a_thread_that_runs_tasks() {
    let (a, b) = Stream::pipe().unwrap();
    for _ in 0..1000 {
        a.send("x").unwrap();
        assert_eq!(b.recv().unwrap().unwrap(), "x");
    }
    a.as_async().send("y").await.unwrap();
    assert_eq!(b.recv().unwrap().unwrap(), "y");
}
