//! What only Unix sockets have.

use std::io::{ErrorKind, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use putnext::driver::Unix;
use putnext::stack::Registry;
use putnext::{Engine, Stream};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};

use super::sockets::expect_input;
use super::{listen, open, soon};
use crate::support::next;

#[tokio::test]
async fn a_listeners_file_has_the_mode_and_group_asked_for() {
    let folder = tempfile::tempdir().unwrap();
    let (path, group) = (
        folder.path().join("s"),
        folder.path().metadata().unwrap().gid(),
    );
    let stack = format!("unix-listen:{},mode=0662,group={group}", path.display());
    let listener = listen(&stack).await;
    let file = path.metadata().unwrap();
    assert_eq!((file.mode() & 0o777, file.gid()), (0o662, group));
    drop(listener);
    assert!(!path.exists());

    for (options, words) in [
        ("mode=688", "from 0 to 777"),
        ("group=no-such-group", "no group `no-such-group`"),
        ("abstract,mode=600", "any process"),
    ] {
        let error = Registry::stock().check(&format!("unix-listen:s,{options}"));
        assert!(error.unwrap_err().message().contains(words), "{options}");
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn an_abstract_name_is_the_systems_and_leaves_a_file_of_that_name_alone() {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixStream};
    let file = tempfile::NamedTempFile::new().unwrap();
    let name = file.path().to_str().unwrap();
    let mut listener = listen(&format!("unix-listen:{name},abstract")).await;
    let ours = open(&format!("unix:{name},abstract")).await;
    ours.send("hello").await.unwrap();
    let incoming = soon(listener.accept()).await.unwrap();
    assert_eq!(
        next(&incoming.open(&Engine::new()).await.unwrap()).await,
        "hello"
    );
    UnixStream::connect_addr(&SocketAddr::from_abstract_name(name).unwrap()).unwrap();
    drop(listener);
    assert!(file.path().is_file());
}

#[tokio::test]
async fn descriptors_attached_to_input_hold_up_nothing() {
    let (ours, peer) = tokio::net::UnixStream::pair().unwrap();
    let (mut space, fds) = ([MaybeUninit::uninit(); 64], [std::io::stderr()]);
    let fds = fds.each_ref().map(AsFd::as_fd);
    let mut attached = SendAncillaryBuffer::new(&mut space);
    assert!(attached.push(SendAncillaryMessage::ScmRights(&fds)));
    let flags = SendFlags::empty();
    rustix::net::sendmsg(&peer, &[IoSlice::new(b"ab")], &mut attached, flags).unwrap();
    rustix::net::send(&peer, b"cd", flags).unwrap();
    let stream = Stream::with_driver(Unix::new().driver(ours).unwrap());
    expect_input(&stream, b"abcd").await;
}

#[tokio::test]
async fn a_unix_listener_replaces_only_a_dead_socket_and_removes_its_own() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("socket");
    std::fs::write(&path, "precious").unwrap();
    assert!(Unix::new().listen(&path).is_err());
    std::fs::remove_file(&path).unwrap();

    rustix::fs::mknodat(
        rustix::fs::CWD,
        &path,
        rustix::fs::FileType::Socket,
        0o600.into(),
        0,
    )
    .unwrap();
    let mut live = Unix::new().listen(&path).unwrap();
    assert_eq!(
        Unix::new().listen(&path).unwrap_err().io_kind(),
        ErrorKind::AddrInUse
    );
    let client = Stream::with_driver(Unix::new().connect(&path).await.unwrap());
    client.send("first").await.unwrap();
    let (driver, pid) = live.accept().await.unwrap();
    assert_eq!(pid, Some(std::process::id()));
    assert_eq!(next(&Stream::with_driver(driver)).await, "first");
    drop(live);
    assert!(!path.exists());
}
