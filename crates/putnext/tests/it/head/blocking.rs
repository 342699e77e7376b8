use std::io::{ErrorKind as IoKind, Read, Write};
use std::time::Duration;

use putnext::blocking::Stream;
use putnext::driver::Echo;
use putnext::modules::{Len, Lines};
use putnext::{ErrorKind, Message, Options, Ready, Stage};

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

#[test]
fn a_batch_is_received_up_to_its_limit_and_leaves_the_rest_undecoded() {
    let (a, mut b) = Stream::pipe().unwrap();
    b.push(Lines::new()).unwrap();
    b.set_read_timeout(Some(BRIEFLY));
    let mut batch = Vec::new();
    let silence = b.recv_many(&mut batch, 2).unwrap_err();
    assert_eq!(silence.kind(), ErrorKind::TimedOut);

    b.set_read_timeout(None);
    a.send("1\n2\n3\n").unwrap();
    a.shutdown().unwrap();
    assert_eq!(b.recv_many(&mut batch, 2).unwrap(), 2);
    b.pop().unwrap();
    assert_eq!(b.recv_many(&mut batch, 2).unwrap(), 1);
    assert_eq!(b.recv_many(&mut batch, 2).unwrap(), 0);
    assert_eq!(batch, ["1", "2", "3\n"]);
}

#[test]
fn a_batch_that_times_out_keeps_what_was_not_sent() {
    // G12
    let (mut a, b) = Stream::pipe().unwrap();
    let numbered = |n: u8| Message::from(vec![n; 16 * 1024]);
    let mut batch = Vec::from_iter((0..100).map(numbered));
    a.set_write_timeout(Some(BRIEFLY));
    let full = a.send_many(&mut batch).unwrap_err();
    assert_eq!(full.kind(), ErrorKind::TimedOut);
    assert!((1..100).contains(&batch.len()));

    let full = a.ready(putnext::Ready::WRITE).unwrap_err();
    assert_eq!(full.kind(), ErrorKind::TimedOut);

    a.set_write_timeout(None);
    std::thread::scope(|scope| {
        scope.spawn(|| a.send_many(&mut batch).unwrap());
        (0..100).for_each(|n| assert!(b.recv().unwrap().unwrap() == numbered(n)));
    });
    assert!(batch.is_empty());
}

#[test]
fn the_limit_on_messages_can_be_raised() {
    let options = Options::new().max_message(4);
    let stream = Stream::with_options(Stage::from(Echo), options).unwrap();
    assert_eq!(
        stream.send("hello").unwrap_err().kind(),
        ErrorKind::TooLarge
    );
    stream.raise_max_message(5).unwrap();
    stream.send("hello").unwrap();
    assert_eq!(stream.recv().unwrap().unwrap(), "hello");
}

#[cfg(feature = "net")]
#[test]
fn only_a_socket_has_a_peers_address() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let stream = Stream::new(std::net::TcpStream::connect(address).unwrap()).unwrap();
    let _peer = listener.accept().unwrap();
    stream.push(Lines::new()).unwrap();
    assert_eq!(stream.peer_addr().unwrap(), address);

    let refusal = Stream::with_driver(Echo).unwrap().peer_addr().unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Unsupported);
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
