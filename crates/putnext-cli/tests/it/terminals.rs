//! Serial ports as other programs treat them, the raw keyboard, and children on a terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;

use rustix::process::Signal;
use rustix::termios::{self, LocalModes, OptionalActions, SpecialCodeIndex};

use crate::devices::await_raw_mode;
use crate::support::*;

/// The command with a raw keyboard on the left, and the terminal's master.
fn console(right: &str) -> (Running, File) {
    let (user, path) = terminal();
    // Tests that run in the background, or under nohup, would pass on signals as ignored.
    let mut console = Command::new("env");
    console.args([
        "--default-signal",
        PROGRAM,
        "--linger",
        "10ms",
        "-,raw",
        right,
    ]);
    let running = Running::new(
        console
            .stdin(open_terminal(&path))
            .stdout(open_terminal(&path)),
    );
    await_raw_mode(&user);
    (running, user)
}

#[track_caller]
fn await_text(mut screen: &File, text: &str) {
    let mut shown = Vec::new();
    while !shown.ends_with(text.as_bytes()) {
        assert!(
            is_ready(screen, PollFlags::IN, PATIENCE),
            "{}",
            shown.escape_ascii()
        );
        let mut byte = [0];
        screen.read_exact(&mut byte).unwrap();
        shown.push(byte[0]);
    }
}

fn is_cooked(terminal: &File) -> bool {
    let modes = termios::tcgetattr(terminal).unwrap().local_modes;
    modes.contains(LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG)
}

#[test]
fn a_console_that_cannot_deliver_after_q_gives_ctrl_c_back_and_says_so() {
    let (mut user, path) = terminal();
    let mut console = Command::new("env");
    // Nothing opens this pty, so what is typed waits.
    console.args(["--default-signal", PROGRAM, "-,raw", "pty"]);
    let [keys, screen, errors] = [(); 3].map(|()| open_terminal(&path));
    let console = console.stdin(keys).stdout(screen).stderr(errors);
    let mut child = console.spawn().unwrap();
    await_raw_mode(&user);
    user.write_all(b"abc\x1dq").unwrap();
    await_text(&user, "Ctrl-C quits at once");
    assert!(is_cooked(&user));
    rustix::process::kill_process(rustix::process::Pid::from_child(&child), Signal::INT).unwrap();
    await_text(&user, "second signal");
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn a_port_that_is_locked_is_refused_and_its_holder_named() {
    let (_device, path) = terminal();
    let (holder, _) = listen(&["tcp-listen:0", &format!("serial:{path}")]);
    let named = format!("locked by putnext (process {})", holder.child.id());
    run(&["-", &format!("serial:{path}")], b"").expect(1, &[&named]);
    run(
        &["--linger", "1ms", "-", &format!("serial:{path},lock=false")],
        b"",
    )
    .output();
}

#[test]
fn an_unplugged_port_is_closed_at_once_though_nobody_is_connected() {
    for options in ["", ",clients=all", ",retry=1h"] {
        let (device, path) = terminal();
        let (running, _) = listen(&["tcp-listen:0", &format!("serial:{path}{options}")]);
        let has_it_open = || {
            let open = std::fs::read_dir(format!("/proc/{}/fd", running.child.id())).unwrap();
            let mut targets = open.flatten().filter_map(|fd| fd.path().read_link().ok());
            targets.any(|target| target.to_string_lossy().split(' ').next() == Some(&path))
        };
        eventually(|| has_it_open().then_some(()));
        drop(device);
        eventually(|| (!has_it_open()).then_some(()));
    }
}

#[test]
fn another_programs_vmin_of_0_is_no_hangup() {
    let (mut device, path) = terminal();
    let mut running = start(&[&format!("serial:{path}"), "stdout"]);
    await_raw_mode(&device);
    let mut settings = termios::tcgetattr(&device).unwrap();
    settings.special_codes[SpecialCodeIndex::VMIN] = 0;
    termios::tcsetattr(&device, OptionalActions::Now, &settings).unwrap();
    let mut stdout = running.stdout();
    for byte in [b"a", b"b"] {
        device.write_all(byte).unwrap();
        assert_eq!(read_exactly(&mut stdout, 1), byte);
    }
    running.terminate().output();
}

#[test]
fn the_speed_that_a_program_sets_on_a_pty_reaches_a_remote_port_but_not_a_local_one() {
    let speed = |terminal: &File| termios::tcgetattr(terminal).unwrap().output_speed();
    for (is_remote, expected) in [(true, 38400), (false, 1200)] {
        let (folder, (device, path)) = (Folder::new(), terminal());
        let mut stack = format!("serial:{path},baud=1200");
        let server = is_remote.then(|| listen(&["tcp-listen:0+telnet,rfc2217", &stack]));
        if let Some((_, address)) = &server {
            stack = format!("tcp:{address},retry+telnet,rfc2217");
        }
        let mut client = start(&[&format!("pty,link={}", folder.path("port")), &stack]);
        client.line_with("pty is");
        let mut port = open_terminal(&folder.path("port"));
        eventually(|| (!is_remote || speed(&port) == 1200).then_some(()));
        let mut settings = termios::tcgetattr(&port).unwrap();
        settings.set_speed(38400).unwrap();
        termios::tcsetattr(&port, OptionalActions::Now, &settings).unwrap();
        port.write_all(b"\xff\r").unwrap();
        assert_eq!(read_exactly(&device, 2), b"\xff\r");
        assert_eq!(speed(&device), expected);
    }
}

#[test]
fn a_raw_keyboard_sends_every_key_and_obeys_those_after_the_escape() {
    let (mut device, path) = terminal();
    let (running, mut user) = console(&format!("serial:{path},dtr=off"));
    await_text(&user, "to quit, press ^] and then q");
    user.write_all(b"a\x03\r\x1d\x1d").unwrap();
    assert_eq!(read_exactly(&device, 4), b"a\x03\r\x1d");
    for (key, said) in [
        ("d", "DTR is on"),
        ("r", "RTS is off"),
        ("b", "break sent"),
        ("?", "q quits"),
        ("x", "is on]\r\n"),
    ] {
        user.write_all(format!("\x1d{key}").as_bytes()).unwrap();
        await_text(&user, said);
    }
    device.write_all(b"\x1bA").unwrap();
    await_text(&user, "1b 41 ");
    user.write_all(b"last\x1dq").unwrap();
    running.wait().output();
    assert_eq!(read_exactly(&device, 4), b"last");
    assert!(is_cooked(&user));
}

#[test]
fn the_terminal_is_restored_on_every_way_out() {
    for signal in [
        Signal::TERM,
        Signal::HUP,
        Signal::QUIT,
        Signal::SEGV,
        Signal::USR1,
    ] {
        let (running, user) = console("echo");
        let no_core = rustix::process::Rlimit {
            current: Some(0),
            maximum: Some(0),
        };
        let pid = Some(rustix::process::Pid::from_child(&running.child));
        rustix::process::prlimit(pid, rustix::process::Resource::Core, no_core).unwrap();
        running.signal(signal);
        running.wait();
        assert!(is_cooked(&user), "{signal:?}");
    }
    let (mut running, mut user) = console("serial:/no/such/port,retry");
    running.line_with("trying again");
    user.write_all(b"\x1dq").unwrap();
    running.wait().expect(0, &["trying again"]);
    assert!(is_cooked(&user));
    run(&["-,raw", "echo"], b"").expect(1, &["not a terminal"]);
}

#[test]
fn a_childs_terminal_follows_the_window_and_takes_ctrl_c() {
    let script = "trap \"stty size\" WINCH; trap \"echo stopped; exit\" INT; stty size; while :; do sleep 0.05; done";
    let (running, mut user) = console(&format!("exec:sh -c '{script}',pty"));
    await_text(&user, "24 80");
    let mut size = termios::tcgetwinsize(&user).unwrap();
    (size.ws_row, size.ws_col) = (50, 132);
    termios::tcsetwinsize(&user, size).unwrap();
    running.signal(Signal::WINCH);
    await_text(&user, "50 132");
    user.write_all(b"\x03").unwrap();
    await_text(&user, "stopped");
    running.wait();
}

#[test]
fn a_child_on_a_terminal_gets_the_end_of_input_and_its_errors_can_be_relayed() {
    let shown = run(&["-", "exec:wc -c,pty"], b"a\nbc").text();
    assert_eq!(shown, "a\r\nbc4\r\n");
    let both = run(&["-", "exec:sh -c 'echo a; echo b >&2',stderr"], b"").text();
    assert_eq!(both, "a\nb\n");
}

#[test]
fn what_people_type_for_a_port_gets_a_hint_that_means_the_same() {
    for (typed, hint) in [
        (
            "/dev/ttyUSB0,b115200,raw",
            "serial:/dev/ttyUSB0,baud=115200\n",
        ),
        (
            "/tmp/ttyV0,raw,echo=0,cs7,parenb=1,parodd=1",
            "serial:/tmp/ttyV0,bits=7,parity=odd\n",
        ),
        (
            "/dev/serial/by-id/usb-x",
            "serial:/dev/serial/by-id/usb-x\n",
        ),
        (
            "serial:/dev/x,115200,8N1",
            "serial:/dev/x,baud=115200,format=8N1\n",
        ),
        (
            "serial:/dev/x,9600e71,lines",
            "serial:/dev/x,baud=9600,format=7E1+lines\n",
        ),
        ("-,raw,echo=0,escape=0x1d", "stdio,raw,escape=0x1d\n"),
        ("EXEC:bash,pty,setsid,ctty", "exec:bash,pty\n"),
        ("echo+crc,kind=crc16", "crc-16/modbus"),
        ("echo+crc,kind=crc32", "did you mean `crc-32`?"),
        ("tcp:host:443,tls", "tcp:host:443+tls\n"),
        (
            "OPENSSL-LISTEN:443,cert=f,verify=1",
            "tcp-listen:0.0.0.0:443+tls,cert=f,ca=AUTHORITY.pem\n",
        ),
        (
            "OPENSSL-LISTEN:443,cert=f,cafile=c,verify=0",
            "tcp-listen:0.0.0.0:443+tls,cert=f\n",
        ),
    ] {
        run(&[typed, "nul"], b"").expect(2, &[hint]);
    }
}

#[test]
fn ports_lists_the_systems_ports() {
    let listing = String::from_utf8(run(&["ports"], b"").expect(0, &[]).stdout).unwrap();
    let listed = listing
        .lines()
        .skip(1)
        .filter_map(|line| line.split(' ').next());
    let mut known = putnext::driver::Serial::ports().unwrap();
    known.sort();
    assert_eq!(Vec::from_iter(listed.map(std::path::PathBuf::from)), known);
}

#[test]
fn a_pty_has_the_mode_and_group_that_it_is_given() {
    use std::os::unix::fs::MetadataExt;
    let group = rustix::process::getgid().as_raw();
    let mut running = start(&[&format!("pty,mode=666,group={group}"), "echo"]);
    let made = std::fs::metadata(&running.line_with("pty is ")["pty is ".len()..]).unwrap();
    assert_eq!((made.mode() & 0o777, made.gid()), (0o666, group));
}

#[test]
fn a_modems_answer_is_read_with_eol_any_and_eol_cr_points_there() {
    for (eol, status, said) in [("any", 0, &[][..]), ("cr", 3, &["try eol=any"])] {
        let (mut modem, path) = terminal();
        let mut running = start(&[
            "--linger",
            "2s",
            "-+lines",
            &format!("serial:{path}+lines,eol={eol}"),
        ]);
        running.stdin().write_all(b"AT+CSQ\n").unwrap();
        assert_eq!(read_exactly(&modem, 7), b"AT+CSQ\r");
        modem
            .write_all(b"AT+CSQ\r\r\n+CSQ: 20,0\r\n\r\nOK\r\n")
            .unwrap();
        let shown = running.wait().expect(status, said).stdout;
        assert_eq!(shown == b"AT+CSQ\n\n+CSQ: 20,0\n\nOK\n", status == 0);
    }
}
