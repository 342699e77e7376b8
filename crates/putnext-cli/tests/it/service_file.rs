//! The file of `serve`.

use crate::support::*;

fn check(text: impl AsRef<[u8]>) -> Exit {
    let folder = Folder::new();
    run(&["serve", "--check", &folder.file("p.toml", text)], b"")
}

#[test]
fn every_relay_runs_and_ctl_shows_each_by_name() {
    let folder = Folder::new();
    let control = folder.path("ctl");
    let file = [
        format!("control = {control:?}\nmax-connections = 1_000\nstats = true\n"),
        relay("upper", "tcp-listen:0+lines", "echo+hex") + "route = ['prefix:!=echo']\n",
        relay("idle\\one", "tcp-listen:0", "echo") + "idle = '1h'\n",
    ];
    let (mut running, address) = listen(&["serve", &folder.file("p.toml", file.concat())]);
    let idle = running.address();
    let socket = connect(&address);
    echoes(&socket, b"!\n");
    let listing = run(&["ctl", &control, "list"], b"").text();
    assert!(listing.starts_with(&format!("idle\\one: listening on {idle}, 0 connections\n")));
    assert!(listing.contains(&format!("upper: listening on {address}, 1 connection\nid ")));
    let json = run(&["ctl", &control, "list", "--json"], b"").text();
    assert!(json.contains(r#""id":1,"relay":"upper""#), "{json}");

    // Ids are unique over all the relays.
    let other = connect(&idle);
    echoes(&other, b"x");
    run(&["ctl", &control, "kill", "2"], b"").output();
    assert!(
        running
            .line_with("cut off by ctl kill")
            .contains("idle\\one: connection 2 from")
    );
    echoes(&socket, b"still\n");
    running.terminate().expect(0, &["upper:\ndirection"]);
}

#[test]
fn a_check_opens_nothing() {
    let (folder, (_, taken)) = (Folder::new(), bind());
    let (kept, control) = (folder.file("kept", "text"), folder.path("ctl"));
    let left = format!("tcp-listen:{}", taken.local_addr().unwrap());
    let right = format!("create:{kept}+pcap,file={}", folder.path("capture"));
    check(format!("control = {control:?}\n") + &relay("a", &left, &right)).output();
    assert_eq!(std::fs::read(kept).unwrap(), b"text");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
}

#[test]
fn a_mistake_names_its_line() {
    let good = relay("a", "tcp-listen:7", "echo");
    let top = |line: &str| format!("# first\n{line}\n{good}");
    let then = |line: &str| format!("{good}{line}\n");
    for (text, words) in [
        (
            top("memory = 512M"),
            r#"p.toml:2: text needs plain quotes: write memory = "512M""#,
        ),
        (
            top("left=tcp:a:1,linger=1s # here"),
            r#"write left = "tcp:a:1,linger=1s""#,
        ),
        (top("user = “me”"), r#"write user = "me""#),
        (top("user = 'me"), ":2: invalid literal string"),
        (
            then("listen = 80"),
            ":5: there is no key `listen`; the keys are",
        ),
        (
            top("memory = 512"),
            ":2: `memory` cannot be `512`: it must be at least 1M",
        ),
        (
            top("max_connections = 5"),
            ":2: there is no key `max_connections`; did you mean `max-connections`?",
        ),
        (
            top("log = 'all'"),
            ":2: `log` cannot be `all`: write one of: warnings, connections",
        ),
        (top("stats = 'yes'"), ":2: `stats` is true or false"),
        (
            top("drain = 1.5"),
            ":2: `drain` takes a string or an integer",
        ),
        (top("metrics = 'http://a:1'"), ":2: `metrics` cannot be"),
        (top("left = 'echo'"), ":2: `left` belongs in a [[relay]]"),
        (top("user = 'no such'"), "cannot become `no such`"),
        (
            then("idle = 5"),
            ":5: `idle` cannot be `5`: write a time with its unit",
        ),
        (then("memory = '1G'"), ":5: `memory` is for all relays"),
        (
            then("rigth = 'echo'"),
            ":5: there is no key `rigth`; did you mean `right`?",
        ),
        (
            then("route = [\n'ssh=echo',\n'http=ehco']"),
            ":7: a: --route http: there is no driver",
        ),
        (then(&good), ":5: the relay at "),
        (
            then(&relay("b", "tcp-listen:127.0.0.1:7", "null")),
            ":7: b: `a` listens on TCP 127.0.0.1:7 too",
        ),
        (
            then("[[relay]]\nname = 'b'\nleft = 'echo'"),
            ":5: this relay has no `right`",
        ),
        (
            then(&relay("b", "stdin", "stdin")),
            ":5: b: stdin and stdin can only be read",
        ),
        (
            good.replace("[[relay]]", "[relay]"),
            ":1: `relay` needs two pairs",
        ),
        (
            good.replace("echo", "echo+lnies"),
            ":4: a: right: there is no module `lnies`\n  echo+lnies\n       ^^^^^\n",
        ),
        (String::new(), "p.toml: there is no relay"),
    ] {
        check(text).expect(2, &[words]);
    }
    check(b"\xff\xfe#\0").expect(2, &["UTF-8"]);
    run(&["serve", "/no/such.toml"], b"").expect(2, &["cannot read /no/such.toml"]);
}

#[test]
fn a_file_from_a_windows_editor_is_as_good() {
    let saved = |text: &str| format!("\u{feff}{}", text.trim_end().replace('\n', "\r\n"));
    check(saved(&relay("é", "tcp-listen:0", "echo"))).output();
    check(saved(&relay("é", "tcp-listen:0", "ehco"))).expect(2, &["p.toml:4: é: right:"]);
}

#[test]
fn a_relay_that_cannot_open_stops_the_start() {
    let folder = Folder::new();
    let file =
        relay("a", "tcp-listen:0", "echo") + &relay("b", "tcp-listen:0+tls,cert=/none", "echo");
    let exit = run(&["serve", &folder.file("p.toml", file)], b"");
    assert!(
        !exit
            .expect(1, &["b: left: tls"])
            .stderr
            .contains("listening")
    );
}
