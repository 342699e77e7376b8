//! Wrong usage: status 2, a mark under the word, and nothing opened.

use crate::support::*;

#[test]
fn a_mistyped_module_is_pointed_at_and_truncates_nothing() {
    let folder = Folder::new();
    let out = folder.file("out", "precious");
    let exit = run(&[&format!("create:{out}"), "stdin+lnies"], b"").expect(2, &[]);
    let expected = "putnext: right: there is no module `lnies`\n  stdin+lnies\n        ^^^^^\n\
                    did you mean `lines`?\n";
    assert_eq!((&*exit.stderr, &*exit.stdout), (expected, &b""[..]));
    assert_eq!(std::fs::read(out).unwrap(), b"precious");
}

#[test]
fn bad_arguments_give_status_2() {
    let cases: [(&[&str], &str); 10] = [
        (&[], "Usage"),
        (&["-"], "<RIGHT>"),
        (&["-", "exec:ls", "/tmp"], "`/tmp` comes after both stacks"),
        (&["ctl", "relay.ctl", "reload"], "send it SIGHUP"),
        (&["--idel", "1s", "-", "echo"], "--idle"),
        (&["--idle", "5", "-", "echo"], "such as 500ms"),
        (&["--idle", "0", "-", "echo"], "more than 0"),
        (&["--threads", "0", "-", "echo"], "--threads"),
        (&["stdin", "file:x"], "can only be read"),
        (&["-", "-"], "both sides would read standard input"),
    ];
    for (args, word) in cases {
        assert_eq!(run(args, b"").expect(2, &[word]).stdout, b"");
    }
}

#[test]
fn writing_to_the_file_being_read_is_refused() {
    let folder = Folder::new();
    let path = folder.file("x", "precious");
    for sink in ["create", "append"].map(|driver| format!("{driver}:{path}")) {
        run(&[&format!("file:{path}"), &sink], b"").expect(2, &["same file"]);
        let mut redirected = command(&[&sink, "stdin"]);
        redirected.stdin(std::fs::File::open(&path).unwrap());
        Running::new(&mut redirected)
            .wait()
            .expect(2, &["same file"]);
    }
    assert_eq!(std::fs::read(path).unwrap(), b"precious");
}

#[test]
fn no_capture_or_output_takes_the_place_of_a_file_in_use() {
    let folder = Folder::new();
    let (old, new) = (folder.file("old", "precious"), folder.path("new"));
    let link = folder.path("link");
    std::fs::hard_link(&old, &link).unwrap();
    for [left, right] in [
        [format!("file:{old}+pcap,file={old}"), "stdout".into()],
        [format!("file:{old}"), format!("null+pcap,file={link}")],
        [format!("stdin+pcap,file={old}"), format!("append:{old}")],
        [
            format!("stdin+pcap,file={new}"),
            format!("create:{}", folder.path("./new")),
        ],
        [
            format!("stdin+pcap,file={new}"),
            format!("null+pcap,file={new}"),
        ],
        [
            format!("tcp-listen:0+tls,cert={old}"),
            format!("create:{old}"),
        ],
    ] {
        run(&[&left, &right], b"").expect(2, &["same file"]);
    }
    assert_eq!(std::fs::read(old).unwrap(), b"precious");
    assert!(!std::fs::exists(new).unwrap());
    run(&["stdin+pcap,file=/dev/null", "create:/dev/null"], b"x").output();
}

#[test]
fn socats_spelling_is_translated() {
    let cases = [
        ("TCP-LISTEN:80,fork,reuseaddr", "tcp-listen:0.0.0.0:80"),
        ("TCP4-L:80,bind=127.0.0.1,fork", "tcp-listen:127.0.0.1:80"),
        ("TCP6:[::1]:25,crlf", "tcp:[::1]:25+lines,eol=crlf"),
        ("UNIX-CONNECT:a.sock", "unix:a.sock"),
        ("OPEN:log,creat,append", "append:log"),
    ];
    for (theirs, ours) in cases {
        run(&[theirs, "nul"], b"").expect(2, &[&format!("socat's spelling; here it is {ours}\n")]);
    }
    run(&["TCP-LISTEN:80,fork,su=nobody", "nul"], b"").expect(2, &["always on"]);
}

#[test]
fn an_address_with_no_driver_is_given_one() {
    run(&["-", "example.org:80"], b"").expect(2, &["start with a driver: tcp:example.org:80\n"]);
    // `tcp-listen` would do for a host's name, too.
    run(&["-", "tcp-listen:443+tls,cert=a.pem,verify"], b"").expect(2, &["give ca=PATH\n"]);
}

#[test]
fn a_word_in_the_wrong_place_is_put_in_the_right_one() {
    for (typed, meant) in [
        ("tcp:a:1+tls,retry", "tcp:a:1,retry+tls"),
        ("tcp:a:1+retry=2s+lines", "tcp:a:1,retry=2s+lines"),
        (
            "serial:/dev/x+lines,baud=9600,eol=cr,clients=all+hex",
            "serial:/dev/x,baud=9600,clients=all+lines,eol=cr+hex",
        ),
        ("tcp:a:1+rfc2217", "tcp:a:1+telnet,rfc2217"),
        ("tcp:a:1+telnet+rfc2217", "tcp:a:1+telnet,rfc2217"),
        ("rfc2217://a:1", "tcp:a:1+telnet,rfc2217"),
        ("socket://a:1", "tcp:a:1"),
        ("https://a/", "tcp:a:443+tls"),
        ("http://a:1", "tcp:a:1"),
    ] {
        run(&[typed, "nul"], b"").expect(2, &[&format!(" {meant}\n")]);
    }
}

#[test]
fn a_space_in_a_host_is_found_before_it_is_looked_up() {
    run(&["tcp: a:1,retry", "nul"], b"").expect(2, &["` a` has a space"]);
}

#[test]
fn a_tilde_that_the_shell_left_alone_is_explained() {
    for stack in ["file:~/none", "create:~/none", "echo+tls,name=a,ca=~/none"] {
        run(&[stack, "echo"], b"").expect(1, &["$HOME"]);
    }
}

#[test]
fn control_characters_in_a_mistake_never_reach_the_terminal() {
    let exit = run(&["echo+x\x1b[2J", "-"], b"").expect(2, &[r"x\u{1b}[2J"]);
    assert!(!exit.stderr.contains('\x1b'));
}

#[test]
fn socats_flags_are_answered_with_what_takes_their_place() {
    run(&["-u", "stdin", "stdout"], b"").expect(2, &["one-way"]);
    run(&["-T", "5", "-", "echo"], b"").expect(2, &["--idle here"]);
}

#[test]
fn any_path_that_the_system_allows_can_be_named() {
    use std::os::unix::ffi::OsStrExt;
    let folder = Folder::new();
    let os = |bytes: &[u8]| std::ffi::OsStr::from_bytes(bytes).to_owned();
    let name = b"caf\xe9 \xff\n, Bob's+al\\";
    let stack = |start: &str, end: &str| {
        os(&[
            start.as_bytes(),
            b"caf\xe9 \xff\n\\, Bob\\'s\\+al\\\\",
            end.as_bytes(),
        ]
        .concat())
    };
    let path = |end: &[u8]| std::path::Path::new(&folder.path("")).join(os(&[name, end].concat()));
    let relay = |left, right| {
        Running::new(
            command(&[])
                .args([left, right])
                .current_dir(folder.path("")),
        )
        .wait()
    };
    std::fs::write(path(b""), "data").unwrap();
    relay(stack("file:", ""), stack("create:", ".copy")).output();
    assert_eq!(
        relay(stack("file:", ".copy"), stack("-+pcap,file=", ".cap")).output(),
        b"data"
    );
    assert!(path(b".cap").exists());
    relay(stack("file:", ""), stack("create:", "")).expect(2, &["same file"]);
    relay(os(b"null"), os(b"null+trace,label=\xe9")).expect(2, &["not UTF-8"]);
}
