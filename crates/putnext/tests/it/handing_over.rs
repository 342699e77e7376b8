//! A listener's socket goes to another stack, and is never closed.

use putnext::stack::{Listener, Registry, Stack, open};
use putnext::{Engine, ErrorKind, Stream};

fn stack(text: &str) -> Stack {
    Registry::stock().check(text).unwrap()
}

async fn serve(listener: &mut Listener) -> Stream {
    let incoming = listener.accept().await.unwrap();
    incoming.open(&Engine::new()).await.unwrap()
}

async fn carries(from: &Stream, to: &Stream) {
    from.send("hello").await.unwrap();
    assert_eq!(to.recv().await.unwrap().unwrap(), "hello");
}

#[tokio::test]
async fn callers_in_the_backlog_get_the_new_stack_and_old_ones_still_count() {
    let mut old = stack("tcp-listen:0,per-address=9").listen().await.unwrap();
    let there = format!("tcp:{}", old.address());
    let first = (open(&there).await.unwrap(), serve(&mut old).await);
    let waiting = open(&format!("{there}+len")).await.unwrap();
    let next = stack("tcp-listen:127.0.0.1:0,per-address=2+len");
    let mut new = old.hand_over(next).await.unwrap();
    assert!(old.is_stopped());
    let second = serve(&mut new).await;
    carries(&waiting, &second).await;
    carries(&first.0, &first.1).await;
    let _third = open(&there).await;
    assert_eq!(new.accept().await.unwrap_err().kind(), ErrorKind::Limit);
}

#[tokio::test]
async fn a_stack_that_cannot_take_over_changes_nothing() {
    let mut listener = stack("tcp-listen:0").listen().await.unwrap();
    for text in [
        "tcp-listen:1",
        "udp-listen:0",
        "echo",
        "tcp-listen:0+tls,cert=/none",
    ] {
        listener.hand_over(stack(text)).await.unwrap_err();
    }
    let caller = open(&format!("tcp:{}", listener.address())).await.unwrap();
    carries(&caller, &serve(&mut listener).await).await;
}

#[tokio::test]
async fn old_sessions_give_channels_until_they_end() {
    let mut old = stack("tcp-listen:0+yamux").listen().await.unwrap();
    let there = format!("tcp:{}", old.address());
    let session = stack(&format!("{there}+yamux")).connector().unwrap();
    let call = async |listener: &mut Listener| {
        let channel = session.open(&Engine::new()).await.unwrap();
        channel.send("first").await.unwrap();
        let served = serve(listener).await;
        assert_eq!(served.recv().await.unwrap().unwrap(), "first");
        let (a, b) = tokio::join!(channel.close(), served.close());
        a.and(b).unwrap();
    };
    call(&mut old).await;
    let mut new = old.hand_over(stack("tcp-listen:0")).await.unwrap();
    call(&mut old).await;
    carries(&open(&there).await.unwrap(), &serve(&mut new).await).await;
    session.close().await.unwrap();
    while !old.is_stopped() {
        old.accept().await.unwrap_err();
    }
}

#[tokio::test]
async fn udp_peers_go_on_and_new_ones_meet_the_new_options() {
    let mut old = stack("udp-listen:0").listen().await.unwrap();
    let there = format!("udp:{}", old.address());
    let peer = open(&there).await.unwrap();
    peer.send("first").await.unwrap();
    let served = serve(&mut old).await;
    served.recv().await.unwrap();
    let next = stack("udp-listen:0,allow=127.0.0.2");
    let mut new = old.hand_over(next).await.unwrap();
    carries(&peer, &served).await;
    open(&there).await.unwrap().send("x").await.unwrap();
    assert_eq!(new.accept().await.unwrap_err().kind(), ErrorKind::Limit);
}
