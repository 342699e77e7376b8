use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsRawFd;

use putnext::Stream;
use putnext::driver::{File, Pty};

use super::{open, pattern, soon};
use crate::support::{next, rest};

// G10
#[tokio::test]
async fn a_full_disk_fails_the_close_and_says_how_much_was_lost() {
    let stream = open("create:/dev/full").await;
    stream.send("twelve bytes").await.unwrap();
    let error = stream.close().await.unwrap_err();
    assert_eq!(error.io_kind(), ErrorKind::StorageFull);
    assert_eq!(error.undelivered(), 12);
}

#[tokio::test]
async fn a_named_pipe_joins_two_streams_on_one_thread() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("fifo");
    let made = std::process::Command::new("mkfifo").arg(&path).status();
    assert!(made.unwrap().success());
    let (reader, writer) =
        soon(async { tokio::join!(File::open(&path), File::append(&path)) }).await;
    let [reader, writer] = [reader, writer].map(|driver| Stream::with_driver(driver.unwrap()));
    let data = pattern(1 << 20);
    writer.send(&data[..]).await.unwrap();
    let (closed, got) = tokio::join!(writer.close(), rest(&reader));
    closed.unwrap();
    assert!(got.concat() == data);
}

#[tokio::test]
async fn a_shared_pipe_stays_blocking() {
    let (reader, mut writer) = std::io::pipe().unwrap();
    let stream = open(&format!("file:/dev/fd/{}", reader.as_raw_fd())).await;
    writer.write_all(b"one").unwrap();
    assert_eq!(next(&stream).await, "one");
    let flags = rustix::fs::fcntl_getfl(&reader).unwrap();
    assert!(!flags.contains(rustix::fs::OFlags::NONBLOCK));
}

#[tokio::test]
async fn a_blocking_terminal_does_not_hold_up_the_runtime_or_steal_input_after_close() {
    let pty = Pty::new().open().unwrap();
    let far = Stream::with_driver(pty.driver().unwrap());
    let reader = Stream::with_driver(File::open(pty.path()).await.unwrap());
    let writer = Stream::with_driver(File::append(pty.path()).await.unwrap());
    writer.send("?").await.unwrap();
    assert_eq!(next(&far).await, "?");
    far.send("!").await.unwrap();
    assert_eq!(next(&reader).await, "!");
    soon(writer.close()).await.unwrap();
    soon(reader.close()).await.unwrap();

    far.send("2").await.unwrap();
    far.drain().await.unwrap();
    let (mut later, mut byte) = (std::fs::File::open(pty.path()).unwrap(), [0]);
    let read = tokio::task::spawn_blocking(move || later.read(&mut byte).map(|_| byte));
    assert_eq!(&soon(read).await.unwrap().unwrap(), b"2");
}
