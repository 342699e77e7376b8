//! `serve` on SIGHUP; `--drain`; `--user`.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::unix::net::UnixStream;

use rustix::process::Signal;

use crate::support::*;

struct Service {
    folder: Folder,
    running: Running,
}

impl Service {
    fn start(text: &str) -> (Self, String) {
        let folder = Folder::new();
        let (running, address) = listen(&["serve", &folder.file("p.toml", text)]);
        (Self { folder, running }, address)
    }

    fn hang_up(&mut self, text: &str) {
        self.folder.file("p.toml", text);
        self.running.signal(Signal::HUP);
    }

    /// Says whether it was done.
    fn reload(&mut self, text: &str) -> bool {
        self.hang_up(text);
        !self.running.line_with(" reloaded").contains("not reloaded")
    }
}

#[test]
fn old_connections_keep_their_stacks_and_new_ones_get_the_new() {
    let (mut service, address) = Service::start(&relay("a", "tcp-listen:0", "echo"));
    let old = connect(&address);
    echoes(&old, b"before");
    assert!(service.reload(&relay("a", "tcp-listen:0+lines", "exec:printf new")));
    assert_eq!(ask(&address, b""), b"new\n");
    assert!(service.reload(&relay("a", "tcp-listen:0,allow=127.0.0.2", "echo")));
    let refused = TcpStream::connect(&address).and_then(|mut it| it.read(&mut [0]));
    assert_eq!(refused.unwrap_err().kind(), ErrorKind::ConnectionReset);

    service.hang_up(&format!(
        "threads = 3\n{}",
        relay("b", "tcp-listen:0", "echo")
    ));
    assert_eq!(ask(&service.running.address(), b"b"), b"b");
    service.running.line_with("`threads` needs a restart");
    eventually(|| TcpStream::connect(&address).err());
    echoes(&old, b"after its relay was removed");
    service.running.terminate().expect(0, &[]);
    assert_eq!(read_all(old), b"");
}

#[test]
fn a_file_with_a_mistake_changes_nothing() {
    let (mut service, address) = Service::start(&relay("a", "tcp-listen:0", "echo"));
    let ((_, taken), socket) = (bind(), service.folder.path("socket"));
    let changes = relay("a", "tcp-listen:0+len", "null")
        + &relay("b", &format!("unix-listen:{socket}"), "echo");
    for mistake in [
        "idle = ".into(),
        relay("c", "tcp-listen:0", "ehco"),
        relay("c", "tcp-listen:0+tls,cert=/none", "echo"),
        relay(
            "c",
            &format!("tcp-listen:{}", taken.local_addr().unwrap()),
            "echo",
        ),
        relay("c", "tcp-listen:0", "serial:/none"),
    ] {
        assert!(!service.reload(&format!("log-format = 'json'\n{changes}{mistake}")));
        assert_eq!(ask(&address, b"same"), b"same");
        assert!(!std::fs::exists(&socket).unwrap());
    }
    assert!(
        !service
            .running
            .terminate()
            .expect(0, &[])
            .stderr
            .contains("\"level\"")
    );
}

#[test]
fn a_socket_stays_open_when_its_relay_is_renamed() {
    let folder = Folder::new();
    let path = folder.path("socket");
    let left = |mode| format!("unix-listen:{path},mode={mode}");
    let (mut service, _) = Service::start(&relay("a", &left(600), "echo"));
    let before = rustix::fs::stat(&path).unwrap();
    assert!(service.reload(&relay("b", &left(660), "exec:echo b")));
    let after = rustix::fs::stat(&path).unwrap();
    assert_eq!(
        (after.st_ino, after.st_mode & 0o777),
        (before.st_ino, 0o660)
    );
    assert_eq!(read_all(UnixStream::connect(&path).unwrap()), b"b\n");
    service.running.terminate().expect(0, &[]);
    assert!(!std::fs::exists(path).unwrap());
}

#[test]
fn callers_from_before_and_after_share_a_port_whose_stack_is_unchanged() {
    let (mut device, path) = terminal();
    let port = format!("serial:{path},clients=all+lines");
    let (mut service, address) = Service::start(&relay("a", "tcp-listen:0+lines", &port));
    let mut callers = Vec::new();
    for n in 1..=3 {
        callers.push(connect(&address));
        callers[n - 1].write_all(b"hi\n").unwrap();
        assert_eq!(read_exactly(&device, 3), b"hi\n");
        assert!(
            service.reload(&(relay("a", "tcp-listen:0+lines", &port) + &format!("idle = '{n}h'")))
        );
    }
    // The first relay's end must not close what the others use.
    reset(callers.remove(0));
    service.running.line_with("connection 1 from");
    device.write_all(b"news\n").unwrap();
    for caller in callers {
        assert_eq!(read_exactly(&caller, 5), b"news\n");
    }
}

#[test]
fn a_port_gets_new_settings_once_its_callers_have_gone() {
    let (device, path) = terminal();
    let file = |baud| {
        relay("a", "tcp-listen:0", &format!("serial:{path},baud={baud}")) + "linger = '10ms'"
    };
    let speed = || rustix::termios::tcgetattr(&device).unwrap().output_speed();
    let (mut service, address) = Service::start(&file(9600));
    let mut old = connect(&address);
    old.write_all(b"1").unwrap();
    assert_eq!(read_exactly(&device, 1), b"1");
    assert!(service.reload(&file(4800)) && service.reload(&file(19_200)));
    assert!(service.running.has_said("callers wait until then"));
    let mut new = connect(&address);
    new.write_all(b"3").unwrap();
    old.write_all(b"2").unwrap();
    assert_eq!((read_exactly(&device, 1), speed()), (b"2".into(), 9600));
    // Without a slave that is open, the master would read as hung up.
    let _held = open_terminal(&path);
    drop(old);
    assert_eq!((read_exactly(&device, 1), speed()), (b"3".into(), 19_200));
}

#[test]
fn a_caller_that_has_left_a_silent_feed_does_not_keep_the_port_from_its_new_settings() {
    let (device, path) = terminal();
    let _held = open_terminal(&path);
    let file = |baud| {
        let port = format!("serial:{path},baud={baud},clients=all");
        relay("a", "tcp-listen:0,keepalive=0", &port) + "linger = '10ms'"
    };
    let (mut service, address) = Service::start(&file(9600));
    connect(&address).write_all(b"1").unwrap();
    assert_eq!(read_exactly(&device, 1), b"1");
    assert!(service.reload(&file(4800)));
    connect(&address).write_all(b"2").unwrap();
    assert_eq!(read_exactly(&device, 1), b"2");
}

#[test]
fn no_reload_empties_a_copy_that_is_being_written() {
    let folder = Folder::new();
    let log = folder.path("log");
    let file = |name, options| {
        let left = format!("unix-listen:{log}.socket{options}+tee,file={log},side=read");
        relay(name, &left, "echo")
    };
    let say = |mut caller: &UnixStream, text: &str| {
        caller.write_all(text.as_bytes()).unwrap();
        assert_eq!(read_exactly(caller, text.len()), text.as_bytes());
    };
    let (mut service, socket) = Service::start(&file("a", ""));
    let old = UnixStream::connect(&socket).unwrap();
    say(&old, "one ");
    let refused = file("a", ",mode=600") + &relay("z", "tcp-listen:0", "serial:/none");
    assert!(!service.reload(&refused));
    say(&old, "two ");
    assert!(service.reload(&file("b", ",mode=600")));
    say(&UnixStream::connect(&socket).unwrap(), "three ");
    say(&old, "four");
    service.running.terminate().expect(0, &[]);
    assert_eq!(std::fs::read(log).unwrap(), b"one two three four");
}

#[test]
fn a_created_file_outlasts_a_new_name_and_is_appended_to_only_once_its_callers_have_gone() {
    let folder = Folder::new();
    let (out, socket) = (folder.path("out"), folder.path("socket"));
    let file = |name, right: &str| {
        let left = format!("unix-listen:{socket}");
        relay(name, &left, &right.replace("OUT", &out))
    };
    let holds = |text: &[u8]| eventually(|| (std::fs::read(&out).ok()? == text).then_some(()));
    let (mut service, _) = Service::start(&file("a", "create:OUT,clients=all"));
    let mut old = UnixStream::connect(&socket).unwrap();
    old.write_all(b"1").unwrap();
    holds(b"1");
    assert!(service.reload(&file("b", "create:OUT,clients=all")));
    for harmful in ["create:OUT,clients=all+lines", "echo+tee,file=OUT"] {
        assert!(!service.reload(&file("b", harmful)));
    }
    assert!(service.reload(&file("b", "append:OUT")));
    let mut new = UnixStream::connect(&socket).unwrap();
    new.write_all(b"3").unwrap();
    old.write_all(b"2").unwrap();
    holds(b"12");
    drop(old);
    holds(b"123");
}

#[test]
fn a_devices_log_is_not_emptied_by_a_reload_or_cut_by_the_end_of_draining() {
    let (folder, (mut device, path)) = (Folder::new(), terminal());
    let out = folder.path("out");
    let logger = relay("log", &format!("serial:{path}"), &format!("create:{out}"));
    let file = format!(
        "drain = '1ms'\n{}{logger}",
        relay("a", "tcp-listen:0", "echo")
    );
    let (mut service, _) = Service::start(&file);
    eventually(|| std::fs::metadata(&out).ok());
    device.write_all(b"news").unwrap();
    eventually(|| (std::fs::read(&out).ok()? == b"news").then_some(()));
    assert!(!service.reload(&(file + "idle = '1h'")));
    service
        .running
        .terminate()
        .expect(0, &["`log` is still writing"]);
    assert_eq!(std::fs::read(&out).unwrap(), b"news");
}

#[test]
fn two_relays_may_not_write_over_each_other() {
    let folder = Folder::new();
    let out = folder.path("out");
    let check = |a: &str, b: &str| {
        let [a, b] = [a, b].map(|right| right.replace("OUT", &out));
        let file = relay("a", "tcp-listen:0", &a) + &relay("b", "tcp-listen:0", &b);
        run(&["serve", "--check", &folder.file("p.toml", file)], b"")
    };
    for other in ["create:OUT", "append:OUT", "echo+tee,file=OUT"] {
        check("create:OUT", other).expect(2, &["b: with `a`", "same file"]);
    }
    check("append:OUT", "echo+pcap,file=OUT").expect(2, &["same file"]);
    check("append:OUT", "append:OUT").expect(0, &[]);
    check("append:OUT", "file:OUT").expect(0, &[]);
    check("echo+tee,file=OUT", "echo+tee,file=OUT").expect(0, &[]);
}

#[test]
fn a_session_from_before_goes_on_giving_channels() {
    let (mut service, hub) = Service::start(&relay("a", "tcp-listen:0+yamux", "echo"));
    let (_near, address) = listen(&["tcp-listen:0", &format!("tcp:{hub}+yamux")]);
    let old = connect(&address);
    echoes(&old, b"before");
    assert!(service.reload(&relay("a", "tcp-listen:0", "echo")));
    assert_eq!(ask(&hub, b"plain"), b"plain");
    assert_eq!(ask(&address, b"another channel"), b"another channel");
    echoes(&old, b"after");
}

#[test]
fn many_reloads_under_traffic_refuse_nobody_and_leave_nothing_open() {
    let file = |n| {
        relay(
            "a",
            &format!("tcp-listen:0,per-address={}", 100 + n),
            "echo",
        )
    };
    let (mut service, address) = Service::start(&file(0));
    let folder = format!("/proc/{}/fd", service.running.child.id());
    let descriptors = || std::fs::read_dir(&folder).map_or(0, Iterator::count);
    let at_rest = descriptors();
    let mut callers = Vec::new();
    for n in 1..=40 {
        service.hang_up(&file(n));
        callers.push(connect(&address));
        assert_eq!(ask(&address, b"during"), b"during");
        service.running.line_with(" reloaded");
    }
    for caller in callers {
        echoes(&caller, b"still here");
    }
    eventually(|| (descriptors() == at_rest).then_some(()));
    assert!(
        !service
            .running
            .terminate()
            .expect(0, &[])
            .stderr
            .contains("putnext:")
    );
}

#[test]
fn draining_lets_connections_finish_and_cuts_off_the_rest() {
    let (running, address) = listen(&["--drain=1h", "tcp-listen:0", "echo"]);
    let socket = connect(&address);
    echoes(&socket, b"before");
    running.signal(Signal::TERM);
    eventually(|| TcpStream::connect(&address).err());
    echoes(&socket, b"after");
    socket.shutdown(Shutdown::Write).unwrap();
    assert_eq!(read_all(socket), b"");
    // The calls that found the port still open may have been cut.
    assert!(!running.wait().stderr.contains("connection 1 "));

    let (running, address) = listen(&["--drain=50ms", "tcp-listen:0", "echo"]);
    let mut socket = connect(&address);
    echoes(&socket, b"before");
    running
        .terminate()
        .expect(1, &["cut off by the end of --drain"]);
    assert_eq!(
        socket.read(&mut [0]).unwrap_err().kind(),
        ErrorKind::ConnectionReset
    );
}

#[test]
fn privileges_go_after_sockets_are_bound_and_before_any_child_starts() {
    let folder = Folder::new();
    let left = format!("unix-listen:{}", folder.path("socket"));
    let child = "exec:sh -c 'cd /; read -r line; id -un; id -G',clients=all";
    let mut running = start(&["--user=nobody", &left, child]);
    if !rustix::process::geteuid().is_root() {
        return drop(running.wait().expect(1, &["cannot become `nobody`"]));
    }
    let mut socket = std::os::unix::net::UnixStream::connect(running.address()).unwrap();
    socket.write_all(b"\n").unwrap();
    let said = String::from_utf8(read_all(socket)).unwrap();
    assert!(said.starts_with("nobody\n"), "{said}");
    assert!(!said.split_whitespace().any(|group| group == "0"), "{said}");
}
