//! Protocols that change in mid-stream, seen through the command.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use crate::support::*;

#[test]
fn websocket_messages_keep_their_bounds_and_a_late_reply_arrives() {
    let (server, address) = listen(&["tcp-listen:0+ws,deflate,linger=1m", "echo"]);
    let messages = frames([Vec::new(), noise(1), noise(70_000), vec![0; 300_000]]);
    let client = format!("tcp:{address}+ws,deflate,linger=0");
    assert!(run(&["-+len", &client], &messages).output() == messages);
    server.terminate().output();

    // This server would cut its reply off at once, if it were sent Close.
    let late = "exec:sh -c 'read a; sleep 1.5; echo $a'";
    let (_server, address) = listen(&["--linger=0", "tcp-listen:0+ws", late]);
    let args = ["--linger=1m", "-", &format!("tcp:{address}+ws")];
    assert_eq!(run(&args, b"late\n").text(), "late\n");
}

#[test]
fn a_websocket_that_is_cut_or_refused_fails_the_other_end() {
    let (server, address) = listen(&["tcp-listen:0,once+ws", "stdout"]);
    let client = run(
        &["stdin+len", &format!("tcp:{address}+ws")],
        b"\0\0\0\x02ok\0",
    );
    client.expect(1, &["left: len: "]);
    assert_eq!(server.wait().expect(1, &["code 1011"]).stdout, b"ok");

    let (server, address) = listen(&["tcp-listen:0,once+ws,max=4", "stdout"]);
    let client = run(&["stdin", &format!("tcp:{address}+ws")], b"too long");
    client.expect(1, &["right: ws: ", "code 1009"]);
    server.wait().expect(1, &["limit of 4 bytes"]);
}

#[test]
fn preambles_combine_and_later_modules_take_the_proxys_destination_for_their_peer() {
    let folder = Folder::new();
    let password = folder.file("password", "\u{feff}pw\r\n  \r\n");
    let (proxy, heard) = server(|mut socket| {
        let answers = b"HTTP/1.1 200 OK\r\n\r\n\x05\0\x05\0\0\x01\0\0\0\0\0\0key: ok\r\nHTTP/1.1 404 No\r\n\r\n";
        socket.write_all(answers).unwrap();
        let mut heard = Vec::new();
        _ = std::io::Read::read_to_end(&mut socket, &mut heard);
        String::from_utf8_lossy(&heard).into_owned()
    });
    let stack = format!(
        r"{proxy}+connect,to=a:1,user=me,password-file={password}+socks,to=b:80+chat,expect=': '+chat,send-file={password},send=\r,expect='ok\r\n'+ws"
    );
    run(&["-", &stack], b"").expect(1, &["right: ws: ", "404 No"]);
    let heard = heard.join().unwrap();
    assert!(heard.starts_with("CONNECT a:1 HTTP/1.1\r\n") && heard.contains(" bWU6cHc=\r\n"));
    assert!(
        heard.contains("\x01b\0Ppw\rGET / HTTP/1.1\r\nHost: b\r\n"),
        "{heard:?}"
    );
}

#[test]
fn a_proxy_header_names_the_real_caller() {
    let header = |listener: &str, first: &[u8]| {
        let (backend, heard) = server(read_all);
        let (_relay, address) = listen(&[listener, &format!("{backend}+proxy,send=v1")]);
        let mut caller = TcpStream::connect(&address).unwrap();
        caller.write_all(first).unwrap();
        caller.shutdown(std::net::Shutdown::Write).unwrap();
        let ports = [caller.local_addr(), caller.peer_addr()].map(|a| a.unwrap().port());
        (String::from_utf8(heard.join().unwrap()).unwrap(), ports)
    };
    let (heard, [from, to]) = header("tcp-listen:0", b"hi");
    assert_eq!(
        heard,
        format!("PROXY TCP4 127.0.0.1 127.0.0.1 {from} {to}\r\nhi")
    );
    let claim = "PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n";
    assert_eq!(header("tcp-listen:0+proxy", claim.as_bytes()).0, claim);

    let folder = Folder::new();
    let path = folder.path("socket");
    let (relay, _) = listen(&[&format!("unix-listen:{path},once"), "stdout+proxy,send=v1"]);
    drop(std::os::unix::net::UnixStream::connect(path).unwrap());
    assert_eq!(relay.wait().text(), "PROXY UNKNOWN\r\n");
}

#[test]
fn a_proxy_header_names_the_caller_of_a_retried_stack_or_a_channel_and_nobody_if_shared() {
    let first_line = |socket| {
        let mut line = String::new();
        BufReader::new(socket).read_line(&mut line).unwrap();
        line
    };
    let header = |caller: &TcpStream| {
        let [from, to] = [caller.local_addr(), caller.peer_addr()].map(|a| a.unwrap().port());
        format!("PROXY TCP4 127.0.0.1 127.0.0.1 {from} {to}\r\n")
    };
    let (backend, heard) = server(first_line);
    let (_relay, address) = listen(&["tcp-listen:0", &format!("{backend},retry+proxy,send=v1")]);
    let caller = TcpStream::connect(&address).unwrap();
    assert_eq!(heard.join().unwrap(), header(&caller));

    // A window update with SYN opens channel 1.
    let (backend, heard) = server(first_line);
    let (_relay, address) = listen(&["tcp-listen:0+yamux", &format!("{backend}+proxy,send=v1")]);
    let mut caller = TcpStream::connect(&address).unwrap();
    caller
        .write_all(&[0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0])
        .unwrap();
    assert_eq!(heard.join().unwrap(), header(&caller));

    let (backend, heard) = server(first_line);
    let (_far, far) = listen(&[
        "tcp-listen:0+yamux+proxy",
        &format!("{backend}+proxy,send=v1"),
    ]);
    let (_near, address) = listen(&["tcp-listen:0", &format!("tcp:{far}+yamux+proxy,send=v2")]);
    let caller = TcpStream::connect(&address).unwrap();
    assert_eq!(heard.join().unwrap(), header(&caller));

    for shared in [",clients=all+proxy,send=v1", "+proxy,send=v1+yamux"] {
        let (backend, heard) = server(first_line);
        let (relay, address) = listen(&["tcp-listen:0", &format!("{backend}{shared}")]);
        assert!(relay.has_said("its header names none of them"));
        let _caller = TcpStream::connect(&address).unwrap();
        assert_eq!(heard.join().unwrap(), "PROXY UNKNOWN\r\n");
    }
}

#[test]
fn a_mistake_in_an_upgrade_is_found_before_anything_opens() {
    for (stack, words) in [
        ("ws://localhost:1/a?b=c", "tcp:localhost:1+ws,path=/a?b=c"),
        (
            "WSS://localhost/a,b",
            "tcp:localhost:443+tls+ws,path='/a,b'",
        ),
        ("echo+ws,path=chat", "starts with /"),
        ("echo+ws,header='A: b\r\nC: d'", "control character"),
        (
            "tcp-listen:0+ws,origin=localhost",
            "origin=https://localhost",
        ),
        ("echo+connect,to='a\r\nb:1'", "not a host and a port"),
        ("echo+socks,to=a:1,password-file=x", "needs `user`"),
        (r"echo+chat,send=\q", "no escape"),
        (
            "tcp-listen:0+tls,cert=x,start=imap",
            "only smtp or postgres",
        ),
        ("echo+tls,pin=sha256:00", "64 hexadecimal digits"),
    ] {
        run(&["-", stack], b"").expect(2, &[words]);
    }
}

#[test]
fn callers_are_routed_by_their_first_bytes_which_arrive_whole() {
    let folder = Folder::new();
    let (log, motd) = (folder.path("log"), folder.file("motd", "welcome"));
    let to_log = format!(r"--route=prefix:a\x3d=append:{log}");
    let routes = ["--route=ssh=echo", "--route=http=exec:wc -c", &to_log];
    let other = format!("file:{motd}");
    for sides in [["tcp-listen:0", &other], [&other, "tcp-listen:0"]] {
        let (relay, address) = listen(&[&routes[..], &sides].concat());
        let bulk = [b"SSH-2.0\r\n".to_vec(), noise(50_000)].concat();
        assert!(ask(&address, &bulk) == bulk);
        assert_eq!(ask(&address, b"GET / HTTP/1.0").trim_ascii(), b"14");
        assert_eq!(ask(&address, b"a=1"), b"");
        assert_eq!(ask(&address, b"SSH"), b"welcome");
        assert_eq!(read_exactly(connect(&address), 7), b"welcome");
        relay.terminate().expect(0, &[]);
    }
    assert_eq!(std::fs::read(log).unwrap(), b"a=1a=1");
}

#[test]
fn a_route_that_cannot_work_is_refused() {
    for (route, listener, words) in [
        ("ssh", "tcp-listen:0", "MATCH=STACK"),
        ("smtp=echo", "tcp-listen:0", "MATCH is ssh"),
        ("tls:a:443=echo", "tcp-listen:0", "NAME is a host name"),
        ("prefix:=a=echo", "tcp-listen:0", r"\x3d"),
        (
            "ssh=ecko",
            "tcp-listen:0",
            "--route ssh: there is no driver",
        ),
        ("ssh=tcp-listen:0", "tcp-listen:0", "cannot be a listener"),
        ("ssh=echo", "null", "exactly one side"),
    ] {
        run(&["--route", route, listener, "echo"], b"").expect(2, &[words]);
    }
}
