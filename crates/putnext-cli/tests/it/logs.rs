//! `--log`, `--log-format` and `--metrics`.

use std::io::Write;
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::*;

#[test]
fn each_connection_gets_two_lines_with_the_time() {
    let (mut running, address) = listen(&["--log=connections", "tcp-listen:0+lines", "echo"]);
    ask(&address, b"hello\n");
    let line = running.line_with("connection 1");
    let (time, text) = line.split_once(' ').unwrap();
    assert!(humantime::parse_rfc3339(time).unwrap().elapsed().unwrap() < PATIENCE);
    assert!(text.starts_with("connection 1 from 127.0.0.1:") && text.ends_with(": opened"));
    let line = running.line_with("closed after");
    assert!(
        line.ends_with("5 B from left and 5 B from right; delivered"),
        "{line}"
    );
}

#[test]
fn each_failure_has_its_cause_logged_once_even_when_warnings_are_left_out() {
    let (mut running, address) = listen(&["--log=connections", "tcp-listen:0+len,max=4", "echo"]);
    for _ in 0..30 {
        let mut socket = connect(&address);
        socket.write_all(&frames(["12345"])).unwrap();
        running.line_with("closed after");
    }
    let log = running.terminate().stderr;
    assert_eq!(log.matches("left: len: ").count(), 30, "{log}");
}

#[test]
fn in_json_every_line_is_an_object_and_a_failure_has_its_cause() {
    let options = ["--log=connections", "--log-format=json"];
    let mut running = start(&[&options[..], &["tcp-listen:0+len,max=4", "echo"]].concat());
    let address = running.address();
    let mut socket = connect(address.trim_end_matches(['"', '}']));
    socket.write_all(&frames(["1234", "12345"])).unwrap();
    let closed: Value = serde_json::from_str(&running.line_with("closed after")).unwrap();
    let peer = socket.local_addr().unwrap().to_string();
    let fields = [
        "level",
        "event",
        "connection",
        "peer",
        "from_left",
        "outcome",
    ];
    let fields = Value::from_iter(fields.map(|key| closed[key].clone()));
    assert_eq!(fields, json!(["info", "closed", 1, peer, 4, "failed"]));
    assert!(closed["cause"].as_str().unwrap().starts_with("left: len: "));
    let mistake = run(&["--log-format=json", "ehco", "echo"], b"").expect(2, &[]);
    for line in (running.terminate().stderr + &mistake.stderr).lines() {
        let line: Value = serde_json::from_str(line).unwrap();
        assert!(line["time"].is_string() && line["message"].is_string());
    }
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_caller_and_says_what_it_left_out() {
    use std::io::{BufRead, BufReader};

    let folder = Folder::new();
    // With this name, a few connections fill the backlog.
    let name = "n".repeat(50_000);
    let file = format!(
        "log = 'connections'\n{}",
        relay(&name, "tcp-listen:0", "echo")
    );
    let mut command = command(&["serve", &folder.file("p.toml", file)]);
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let first = lines.next().unwrap();
    let address = first.rsplit(' ').next().unwrap();
    for _ in 0..40 {
        assert_eq!(ask(address, b"x"), b"x");
    }
    let reader = std::thread::spawn(move || lines.any(|line| line.ends_with(" lines left out")));
    eventually(|| {
        ask(address, b"");
        reader.is_finished().then_some(())
    });
    child.kill().and_then(|()| child.wait()).unwrap();
    assert!(reader.join().unwrap());
}

#[test]
fn metrics_count_connections_and_show_the_stage_that_is_full() {
    let folder = Folder::new();
    let (deaf, _backend) = bind();
    let file = [
        "metrics = 0\nmemory = '64M'\n".into(),
        relay("a\"\\\n", "tcp-listen:0+lines", "echo"),
        relay(
            "stuck",
            "tcp-listen:0+pass",
            &format!("{deaf},unsent=4k+pass+pass"),
        ),
    ];
    let (mut running, address) = listen(&["serve", &folder.file("p.toml", file.concat())]);
    let stuck = connect(&running.address());
    let line = running.line_with("metrics at http://127.0.0.1:");
    let server = line.split('/').nth(2).unwrap();
    let get = |request: &str| String::from_utf8(ask(server, request.as_bytes())).unwrap();
    ask(&address, b"hello\n");
    flood(&stuck, b"x", 1 << 30);
    let page = get("GET /metrics?x HTTP/1.1\r\nHost: x\r\n\r\n");
    let value = |name: &str| -> f64 {
        let mut values = page.lines().filter_map(|line| line.strip_prefix(name));
        values.next().expect(&page).trim().parse().unwrap()
    };
    assert!(page.starts_with("HTTP/1.1 200 OK\r\n"));
    assert_eq!(
        value(r#"putnext_received_bytes_total{relay="a\"\\\\n",side="left"}"#),
        5.0
    );
    assert_eq!(value(r#"putnext_connections{relay="stuck"}"#), 1.0);
    assert_eq!(value("putnext_memory_limit_bytes"), f64::from(64 << 20));
    let driver = r#"{relay="stuck",side="right",stage="tcp",queue="write"}"#;
    let queued = value(&format!("putnext_stage_queued_bytes{driver}"));
    assert!(queued >= 65536.0 && value("putnext_memory_used_bytes") >= 65536.0);
    assert!(value(&format!("putnext_stage_full_seconds_total{driver}")) > 0.0);

    for (request, status) in [
        ("GET / HTTP/1.0\r\n\r\n", "404"),
        ("POST /metrics HTTP/1.1\r\n\r\n", "405"),
        ("\x16\x03\x01", "400"),
        (
            &format!("GET /{} HTTP/1.1\r\n\r\n", "x".repeat(20_000)),
            "400",
        ),
    ] {
        assert_eq!(&get(request)[9..12], status);
    }
    assert!(get("HEAD /metrics HTTP/1.1\r\n\r\n").ends_with("\r\n\r\n"));
}
