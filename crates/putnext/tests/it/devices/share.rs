use std::time::Duration;

use putnext::driver::SetLine;
use putnext::modules::{AwaitReply, Lines};
use putnext::{Clients, Engine, ErrorKind, Flush, Mux, Options, Share, Stream};
use tokio::time::{sleep, timeout};

use super::{MockPort, SECOND, arrived, line, text};
use crate::support::{next, rest, settle};

/// A shared stream of lines, and the device at its far end.
async fn shared(share: Share) -> (Mux<Share>, Stream) {
    let (port, device) = Stream::pipe();
    port.push(Lines::new()).await.unwrap();
    let mux = Mux::new(&port.engine(), share);
    mux.link(&port).await.unwrap();
    (mux, device)
}

async fn say(device: &Stream, text: &'static str) {
    device.send(text).await.unwrap();
    settle().await;
}

#[tokio::test(start_paused = true)]
async fn a_hundred_clients_share_each_frames_bytes_and_a_deaf_one_is_dropped() {
    let (mux, device) = shared(Share::new(Clients::All)).await;
    let deaf = mux.open(()).await.unwrap();
    let mut clients = Vec::new();
    for _ in 1..100 {
        clients.push(mux.open(()).await.unwrap());
    }
    for number in 0..120 {
        let frame = format!("{number:04}").repeat(1000);
        device.send(format!("{frame}\n")).await.unwrap();
        let first = next(&clients[0]).await;
        assert!(first == *frame);
        for client in &clients[1..] {
            let msg = next(client).await;
            assert_eq!(
                (msg.chunk().as_ptr(), msg.len()),
                (first.chunk().as_ptr(), 4000)
            );
        }
        assert!(deaf.snapshot().memory() < 1 << 20, "{}", deaf.snapshot());
    }
    assert!(arrived(&deaf).await.len() < 20);
    let error = deaf.recv().await.unwrap_err();
    assert_eq!(
        error.to_string(),
        "clients: dropped, since it fell over 262144 bytes behind"
    );
}

#[tokio::test(start_paused = true)]
async fn a_lone_slow_client_holds_the_device_back_and_one_large_frame_always_fits() {
    let (mux, device) = shared(Share::new(Clients::All).max_backlog(10)).await;
    let slow = mux.open(()).await.unwrap();
    let frame = "x".repeat(100_000) + "\n";
    let mut sent = 0;
    while timeout(SECOND, device.send(frame.clone())).await.is_ok() {
        sent += 1;
        assert!(sent < 10);
    }
    assert_eq!(arrived(&slow).await.len(), sent);

    let fast = mux.open(()).await.unwrap();
    for _ in 0..2 {
        device.send(frame.clone()).await.unwrap();
        next(&fast).await;
    }
    assert_eq!(arrived(&slow).await.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn clients_send_whole_messages_in_turn_and_their_ends_stay_their_own() {
    let (mux, device) = shared(Share::new(Clients::All)).await;
    let (a, b) = (mux.open(()).await.unwrap(), mux.open(()).await.unwrap());
    let mut sent = 0;
    while a.try_send("a".repeat(999)).is_ok() {
        sent += 1;
    }
    b.send("b").await.unwrap();
    a.discard(Flush::READ).unwrap();
    let written = text(&device).await;
    let lines = Vec::from_iter(written.lines().map(str::len));
    assert_eq!(lines.iter().filter(|&&len| len == 999).count(), sent);
    assert!(!lines.ends_with(&[1]), "b waited for all of a's");

    a.abort(std::io::Error::other("gone")).unwrap();
    b.shutdown().await.unwrap();
    say(&device, "still here\n").await;
    assert_eq!(next(&b).await, "still here");
    assert_eq!(device.try_recv().unwrap_err().kind(), ErrorKind::WouldBlock);
    device.shutdown().await.unwrap();
    assert!(rest(&b).await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn only_with_turns_does_a_client_get_what_came_before_it_and_never_a_tail() {
    for (clients, expected) in [
        (Clients::Turns, "between.whole."),
        (Clients::Refuse, "whole."),
        (Clients::Takeover, "whole."),
        (Clients::All, "whole."),
        (Clients::Ask, ""),
    ] {
        let (mux, device) = shared(Share::new(clients)).await;
        mux.open(()).await.unwrap().close().await.unwrap();
        say(&device, "between.\nwh").await;
        let second = mux.open(()).await.unwrap();
        say(&device, "ole.\n").await;
        assert_eq!(text(&second).await, expected, "{clients:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn turns_come_in_order_and_one_that_gives_up_is_skipped() {
    let (mux, _device) = shared(Share::new(Clients::Turns)).await;
    let first = mux.open(()).await.unwrap();
    let [quitter, second, third] = [(); 3].map(|()| {
        let mux = mux.clone();
        tokio::spawn(async move { mux.open(()).await.unwrap() })
    });
    settle().await;
    quitter.abort();
    first.close().await.unwrap();
    let second = timeout(SECOND, second).await.unwrap().unwrap();
    sleep(SECOND).await;
    assert!(!third.is_finished());
    drop(second);
    timeout(SECOND, third).await.unwrap().unwrap();
}

#[tokio::test(start_paused = true)]
async fn refuse_turns_a_second_client_away_until_the_first_has_ended() {
    let (mux, device) = shared(Share::new(Clients::Refuse)).await;
    let first = mux.open(()).await.unwrap();
    assert_eq!(mux.open(()).await.unwrap_err().kind(), ErrorKind::Limit);
    first.shutdown().await.unwrap();
    say(&device, "answer\n").await;
    let second = timeout(Duration::from_millis(1), mux.open(()))
        .await
        .unwrap()
        .unwrap();
    say(&device, "news\n").await;
    assert_eq!(rest(&first).await, [b"answer"]);
    assert_eq!(text(&second).await, "news");
}

#[tokio::test(start_paused = true)]
async fn a_takeover_gets_none_of_what_a_deaf_client_left_unread() {
    let (mux, device) = shared(Share::new(Clients::Takeover)).await;
    let first = mux.open(()).await.unwrap();
    while timeout(SECOND, device.send("old".repeat(300) + "\n"))
        .await
        .is_ok()
    {}
    let second = mux.open(()).await.unwrap();
    say(&device, "new\n").await;
    assert_eq!(text(&second).await, "new");
    let refusal = first.send("reboot").await.unwrap_err().to_string();
    assert!(refusal.contains("taken over"), "{refusal}");
}

#[tokio::test(start_paused = true)]
async fn each_asker_gets_its_own_reply_and_a_late_one_goes_to_nobody() {
    let (mux, device) = shared(Share::new(Clients::Ask)).await;
    let (a, b) = (mux.open(()).await.unwrap(), mux.open(()).await.unwrap());
    for (client, request) in [(&a, "a1"), (&b, "b1"), (&a, "a2")] {
        client.send(request).await.unwrap();
    }
    assert_eq!(text(&device).await, "a1\n");
    say(&device, "A1\nunasked\n").await;
    assert_eq!(text(&device).await, "b1\n");

    assert_eq!(
        b.ioctl(AwaitReply).await.unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    assert_eq!(b.snapshot().faults.count(), 0, "it has been told");
    sleep(SECOND / 2).await;
    say(&device, "B1, late\n").await;
    sleep(SECOND * 3 / 4).await;
    assert_eq!(
        text(&device).await,
        "",
        "the line has not been silent for long enough"
    );
    sleep(SECOND / 2).await;
    assert_eq!(text(&device).await, "a2\n");

    a.shutdown().await.unwrap();
    say(&device, "A2\n").await;
    assert_eq!(rest(&a).await, [b"A1", b"A2"]);
    assert_eq!(text(&b).await, "");
}

#[tokio::test(start_paused = true)]
async fn waiting_requests_go_unless_their_caller_has_reset() {
    let reset = std::io::Error::from(std::io::ErrorKind::ConnectionReset).into();
    let half_a_frame = putnext::Error::new(ErrorKind::Truncated, "cut short");
    for (why, next_request, lost) in [(reset, "a2\n", 4), (half_a_frame, "b1\n", 0)] {
        let (mux, device) = shared(Share::new(Clients::Ask)).await;
        let (a, b) = (mux.open(()).await.unwrap(), mux.open(()).await.unwrap());
        for (client, request) in [(&a, "a1"), (&b, "b1"), (&b, "b2"), (&a, "a2")] {
            client.send(request).await.unwrap();
        }
        b.abort(why).unwrap();
        assert_eq!(text(&device).await, "a1\n");
        say(&device, "A1\n").await;
        assert_eq!(text(&device).await, next_request);
        assert_eq!(b.snapshot().undelivered, lost);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ioctl_reaches_the_shared_port_and_its_reply_only_the_asker() {
    let (engine, mock) = (Engine::new(), MockPort::default());
    let (port, _device) = mock.open(&engine).await;
    let mux = Mux::new(&engine, Share::new(Clients::All));
    mux.link(&port).await.unwrap();
    let (a, b) = (
        mux.open(()).await.unwrap(),
        mux.open_with((), Options::new()).await.unwrap(),
    );
    let set = |baud| SetLine(line(|line| line.baud = Some(baud)));
    a.send("before").await.unwrap();
    let (first, second) = tokio::join!(a.ioctl(set(300)), b.ioctl(set(2_000_000)));
    assert_eq!(first.unwrap().baud, Some(300));
    assert!(second.unwrap_err().to_string().contains("too fast"));
    assert_eq!(mock.log(), ["before", "baud=300"]);
}

#[tokio::test(start_paused = true)]
async fn a_failure_of_the_shared_stream_reaches_every_client() {
    let (mux, device) = shared(Share::new(Clients::All)).await;
    let (a, b) = (mux.open(()).await.unwrap(), mux.open(()).await.unwrap());
    say(&device, "last\n").await;
    device.abort(std::io::Error::other("unplugged")).unwrap();
    for client in [a, b, mux.open(()).await.unwrap()] {
        arrived(&client).await;
        assert!(
            client
                .recv()
                .await
                .unwrap_err()
                .to_string()
                .contains("unplugged")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_that_is_stopped_gets_all_that_the_shared_stream_had_read() {
    for clients in [Clients::Turns, Clients::Takeover, Clients::All] {
        let (mux, device) = shared(Share::new(clients)).await;
        let client = mux.open(()).await.unwrap();
        let mut sent = 0;
        while device.try_send(format!("{sent:0999}\n")).is_ok() {
            sent += 1;
        }
        client.stop_input().unwrap();
        for number in 0..sent {
            assert!(next(&client).await == *format!("{number:0999}"));
            sleep(SECOND / 100).await;
            // A device that goes on talking does not put the end off for ever.
            _ = device.try_send(format!("{:0999}\n", 0));
        }
        let mut more = 0;
        let error = loop {
            match client.recv().await {
                Ok(_) => more += 1,
                Err(error) => break error,
            }
            assert!(more < sent);
        };
        assert_eq!(error.kind(), ErrorKind::Interrupted);
    }
}

#[tokio::test(start_paused = true)]
async fn an_unanswered_request_that_nobody_awaits_is_a_fault() {
    let (mux, _device) = shared(Share::new(Clients::Ask)).await;
    let client = mux.open(()).await.unwrap();
    client.send("anyone?").await.unwrap();
    sleep(2 * SECOND).await;
    assert_eq!(client.snapshot().faults.count(), 1);
}
