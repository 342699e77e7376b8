use std::time::Duration;

use putnext::driver::{GetBaud, GetModemLines, Pty, SendBreak, Serial, SetBaud, SetDtr, Terminal};
use putnext::stack::Registry;
use putnext::{Engine, ErrorKind, Options, Stream};
use rustix::termios::{self, ControlModes, InputModes, LocalModes, OptionalActions};
use tokio::io::AsyncReadExt;

use super::{open, pattern, soon, until_error};
use crate::support::next;

/// A pseudo-terminal, its own stream, and a stream on it as a serial port.
async fn wired(options: &str) -> (Terminal, Stream, Stream) {
    let pty = Pty::new().open().unwrap();
    let device = Stream::with_driver(pty.driver().unwrap());
    let host = open(&format!("serial:{}{options}", pty.path().display())).await;
    (pty, device, host)
}

async fn read(stream: &Stream, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    soon(stream.clone().read_exact(&mut bytes)).await.unwrap();
    bytes
}

#[tokio::test]
async fn every_byte_crosses_unchanged_both_ways() {
    let (_pty, device, host) = wired(",baud=115200").await;
    let data = pattern(100_000);
    for (from, to) in [(&device, &host), (&host, &device)] {
        from.send(&data[..]).await.unwrap();
        assert!(read(to, data.len()).await == data);
    }
    soon(host.close()).await.unwrap();
    soon(device.close()).await.unwrap();
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_setting_that_a_port_ignores_is_refused_unless_there_is_no_wire() {
    // Linux keeps both ends of a pseudo-terminal at 8 bits with no parity, and reports success.
    for (options, cause) in [("bits=7", "of that size"), ("parity=even", "parity")] {
        let opened = putnext::stack::open(&format!("serial:/dev/ptmx,{options}")).await;
        let error = opened.unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
        wired(&format!(",{options}")).await;
    }
}

#[tokio::test]
async fn a_serial_ports_settings_are_applied_and_then_restored() {
    let pty = Pty::new().open().unwrap();
    let port = std::fs::File::open(pty.path()).unwrap();
    let mut before = termios::tcgetattr(&port).unwrap();
    before.local_modes |= LocalModes::ICANON | LocalModes::ECHO;
    before.set_speed(1200).unwrap();
    termios::tcsetattr(&port, OptionalActions::Now, &before).unwrap();

    let path = pty.path().display();
    let host = open(&format!("serial:{path},baud=250000,stop=2,flow=xonxoff")).await;
    let during = termios::tcgetattr(&port).unwrap();
    assert_eq!(during.output_speed(), 250_000);
    assert!(during.control_modes.contains(ControlModes::CSTOPB));
    assert!(during.input_modes.contains(InputModes::IXON));
    assert!(
        !during
            .local_modes
            .intersects(LocalModes::ICANON | LocalModes::ECHO)
    );

    host.close().await.unwrap();
    let after = termios::tcgetattr(&port).unwrap();
    assert_eq!(format!("{after:?}"), format!("{before:?}"));
}

#[tokio::test]
async fn a_change_of_speed_waits_for_earlier_output() {
    let pty = Pty::new().open().unwrap();
    let host = Stream::with_driver(
        Serial::new()
            .baud(9600)
            .open(pty.path())
            .unwrap()
            .driver()
            .unwrap(),
    );
    let data = pattern(200_000);
    host.send(&data[..]).await.unwrap();
    let change = tokio::spawn({
        let host = host.clone();
        async move { host.ioctl(SetBaud(57_600)).await }
    });
    tokio::time::sleep(Duration::from_millis(30)).await;
    assert!(!change.is_finished());
    let device = Stream::with_driver(pty.driver().unwrap());
    assert_eq!(device.ioctl(GetBaud).await.unwrap(), 9600);
    assert!(read(&device, data.len()).await == data);
    soon(change).await.unwrap().unwrap();
    assert_eq!(host.ioctl(GetBaud).await.unwrap(), 57_600);
}

#[tokio::test]
async fn a_break_lasts_its_time_and_output_then_goes_on() {
    let (_pty, device, host) = wired("").await;
    let (began, time) = (std::time::Instant::now(), Duration::from_millis(30));
    host.ioctl(SendBreak(time)).await.unwrap();
    assert!(began.elapsed() >= time);
    host.send("U").await.unwrap();
    assert_eq!(next(&device).await, "U");
}

#[tokio::test]
async fn what_a_port_cannot_do_is_refused_and_costs_nothing_else() {
    let (_pty, device, host) = wired("").await;
    assert_eq!(
        host.ioctl(GetModemLines).await.unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    assert_eq!(
        host.ioctl(SetDtr(false)).await.unwrap_err().kind(),
        ErrorKind::Unsupported
    );
    assert!(host.ioctl(SetBaud(0)).await.is_err());
    host.send("U").await.unwrap();
    assert_eq!(next(&device).await, "U");

    let error = Serial::new().open("/dev/null").unwrap_err();
    assert_eq!(
        error.to_string(),
        "cannot open /dev/null: it is not a terminal"
    );
}

// G9
#[tokio::test]
async fn a_terminal_that_vanishes_is_an_error() {
    let (pty, device, host) = wired("").await;
    device.send("last").await.unwrap();
    soon(device.close()).await.unwrap();
    drop(pty);
    let (got, error) = until_error(&host).await;
    assert_eq!(got, b"last");
    assert_eq!(error.to_string(), "serial: the terminal has gone");
    host.send("lost").await.unwrap();
    assert_eq!(host.close().await.unwrap_err().undelivered(), 4);
}

// G10
#[tokio::test]
async fn closing_a_pty_that_nobody_has_read_fails() {
    let options = Options::new().close_time(Duration::from_millis(100));
    let stream = Engine::new().stream(Pty::new().open().unwrap().driver().unwrap(), options);
    stream.send("unread").await.unwrap();
    assert_eq!(soon(stream.close()).await.unwrap_err().undelivered(), 6);
}

#[tokio::test]
async fn a_link_goes_back_to_the_pty_that_it_was_taken_from() {
    let dir = tempfile::tempdir().unwrap();
    let link = dir.path().join("modem");
    let open = || Pty::new().link(&link).open().unwrap();
    let (first, second) = (open(), open());
    assert_eq!(link.read_link().unwrap(), second.path());
    drop(second);
    assert_eq!(link.read_link().unwrap(), first.path());
    drop(first);
    assert!(link.symlink_metadata().is_err());
}

#[tokio::test]
async fn a_linked_pty_outlasts_its_users_at_both_ends() {
    let dir = tempfile::tempdir().unwrap();
    let link = dir.path().join("modem");
    std::os::unix::fs::symlink("/dev/pts/99999", &link).unwrap();
    let stack = Registry::stock()
        .check(&format!("pty,link={}", link.display()))
        .unwrap();
    assert!(stack.traits().endless && stack.traits().takes_turns);
    let connector = stack.connector().unwrap();
    for turn in ["1", "2"] {
        let stream = connector.open(&Engine::new()).await.unwrap();
        std::fs::write(&link, turn).unwrap();
        assert_eq!(next(&stream).await, turn);
        stream.close().await.unwrap();
    }
    drop(connector);
    assert!(link.symlink_metadata().is_err());

    std::fs::write(&link, "precious").unwrap();
    assert!(Pty::new().link(&link).open().is_err());
    assert_eq!(std::fs::read(&link).unwrap(), b"precious");
}
