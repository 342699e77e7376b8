use putnext::modules::Lines;
use putnext::{
    ControlMode, ErrorKind, Flags, HeadOptions, Kind, Message, Priority, ReadMode, Ready, Stream,
};
use tokio::io::AsyncReadExt;

use super::{Probe, inject, read, stalls};
use crate::support::next;

#[tokio::test(start_paused = true)]
async fn read_modes_cross_keep_or_cut_messages() {
    // H9
    for (mode, expected) in [
        (ReadMode::Bytes, ["abc", "def", "g"]),
        (ReadMode::Message, ["abc", "d", "ef"]),
        (ReadMode::Datagram, ["abc", "ef", "g"]),
    ] {
        let (stream, _) = Probe::open();
        stream.set_read_modes(mode, ControlMode::Refuse).unwrap();
        inject(&stream, ["abcd".into(), "ef".into(), "g".into()]).await;
        for expected in expected {
            assert_eq!(read(&stream, 3).await, expected, "{mode:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_message_never_reads_as_the_end() {
    // G8, in place of H10; H13
    let (stream, _) = Probe::open();
    (stream.set_read_modes(ReadMode::Message, ControlMode::Refuse)).unwrap();
    assert_eq!(read(&stream, 0).await, "");
    inject(&stream, ["".into(), "a".into()]).await;
    assert_eq!(read(&stream, 8).await, "a");
}

#[tokio::test(start_paused = true)]
async fn a_control_part_is_refused_read_or_skipped() {
    // H11
    let both = || Message::from_parts("ctl", Some("data".into()));
    let (mut stream, _) = Probe::open();
    inject(&stream, ["x".into(), both()]).await;
    assert_eq!(read(&stream, 9).await, "x");
    assert!(stream.read(&mut [0; 9]).await.is_err());

    (stream.set_read_modes(ReadMode::Bytes, ControlMode::AsData)).unwrap();
    assert_eq!(read(&stream, 2).await, "ct");
    let rest = next(&stream).await;
    assert!(rest.is_data() && rest == "ldata");

    (stream.set_read_modes(ReadMode::Bytes, ControlMode::Discard)).unwrap();
    inject(&stream, [Message::from_parts("only", None), both()]).await;
    assert_eq!(read(&stream, 9).await, "data");
}

#[tokio::test(start_paused = true)]
async fn a_marked_message_is_read_by_itself() {
    // H12
    for options in [None, Some(HeadOptions::new().delimit(true))] {
        let (stream, _) = Probe::open();
        if let Some(options) = options {
            inject(&stream, [options.into()]).await;
        }
        let marked = Message::from("!").with_flags(Flags::MARK);
        inject(&stream, ["ab".into(), marked, "cd".into()]).await;
        assert!(!stream.unread().at_mark);
        assert_eq!(read(&stream, 9).await, "ab");
        assert!(stream.unread().at_mark && stream.unread().at_last_mark);
        assert_eq!(read(&stream, 9).await, "!");
        assert_eq!(read(&stream, 9).await, "cd");
    }
}

#[tokio::test(start_paused = true)]
async fn a_delimited_read_stops_at_the_delimiter() {
    // H12
    let (stream, _) = Probe::open();
    let options = HeadOptions::new().delimit(true).into();
    let last = Message::from("b").with_flags(Flags::DELIM);
    inject(&stream, [options, "a".into(), last, "c".into()]).await;
    assert_eq!(read(&stream, 9).await, "ab");
}

#[tokio::test(start_paused = true)]
async fn a_read_that_must_wait_is_announced() {
    // H14
    let (stream, probe) = Probe::open();
    inject(&stream, [HeadOptions::new().announce_reads(true).into()]).await;
    assert!(stalls(stream.recv()).await);
    assert!(probe.written().is_empty());
    assert!(stalls(read(&stream, 7)).await);
    let announcement = &probe.written()[0];
    assert_eq!(announcement.kind(), Kind::READ);
    assert_eq!(announcement.to_vec(), 7isize.to_ne_bytes());
}

#[tokio::test(start_paused = true)]
async fn parts_keep_absent_apart_from_empty() {
    // H19, H23
    let (a, b) = Stream::pipe();
    a.send(Message::from_parts("", Some("".into())))
        .await
        .unwrap();
    a.send(Message::from_parts("c", None)).await.unwrap();
    a.send("d").await.unwrap();
    for expected in [(Some(0), Some(0)), (Some(1), None), (None, Some(1))] {
        let (control, data) = next(&b).await.into_parts();
        assert_eq!((control.map(|c| c.len()), data.map(|d| d.len())), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_receive_by_priority_waits_for_the_front_to_match() {
    // H22, H26
    let (a, b) = Stream::pipe();
    a.send("plain").await.unwrap();
    a.send(Message::from("two").with_band(2)).await.unwrap();
    assert!(stalls(b.recv_priority(Priority::Band(3))).await);
    let urgent = Message::from("now").with_kind(Kind::PC_PROTO);
    let (got, _) = tokio::join!(b.recv_priority(Priority::High), a.send(urgent));
    assert_eq!(got.unwrap().unwrap(), "now");

    let unread = b.unread();
    assert_eq!(
        (unread.messages, unread.bytes, unread.next_bytes),
        (2, 8, 3)
    );
    assert_eq!(unread.priorities, [Priority::Band(2), Priority::Band(0)]);
    assert_eq!(
        b.recv_priority(Priority::Band(1)).await.unwrap().unwrap(),
        "two"
    );

    let (got, _) = tokio::join!(b.recv_priority(Priority::High), a.shutdown());
    assert!(got.unwrap().is_none());
    assert_eq!(next(&b).await, "plain");
}

#[tokio::test(start_paused = true)]
async fn what_is_put_back_goes_to_the_front_of_its_band() {
    // H24
    let (a, b) = Stream::pipe();
    a.send("second").await.unwrap();
    b.put_back("first").unwrap();
    a.send(Message::from("banded").with_band(1)).await.unwrap();
    assert_eq!(b.peek().await.unwrap().unwrap(), "banded");
    for expected in ["banded", "first", "second"] {
        assert_eq!(next(&b).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn readiness_follows_the_front_message() {
    // H41, H42
    let all = Ready::READ | Ready::READ_BAND | Ready::READ_HIGH;
    let (a, b) = Stream::pipe();
    assert!(stalls(b.ready(all)).await);
    for (msg, expected) in [
        (Message::new(), Ready::READ),
        (Message::new().with_band(1), Ready::READ | Ready::READ_BAND),
        (
            Message::new().with_kind(Kind::PC_PROTO),
            Ready::READ | Ready::READ_HIGH,
        ),
    ] {
        a.send(msg).await.unwrap();
        assert_eq!(b.ready(all).await.unwrap(), expected);
    }
    a.close().await.unwrap();
    assert_eq!(b.ready(Ready::READ).await.unwrap(), Ready::READ);
    assert_eq!(b.ready(Ready::WRITE).await.unwrap(), Ready::ENDED);
    while b.recv().await.unwrap().is_some() {}
    assert_eq!(b.ready(all).await.unwrap(), Ready::ENDED);
    let nothing = b.ready(Ready::default()).await;
    assert_eq!(nothing.unwrap_err().kind(), ErrorKind::Misuse);
}

#[tokio::test(start_paused = true)]
async fn readiness_waits_for_a_whole_frame() {
    // G3
    let (a, b) = Stream::pipe();
    b.push(Lines::new()).await.unwrap();
    a.send("par").await.unwrap();
    assert!(stalls(b.ready(Ready::READ)).await);
    let (ready, _) = tokio::join!(b.ready(Ready::READ), a.send("t\n"));
    assert_eq!(ready.unwrap(), Ready::READ);
    assert_eq!(b.try_recv().unwrap().unwrap(), "part");
}

#[tokio::test(start_paused = true)]
async fn write_readiness_is_by_band() {
    // H43
    let (a, b) = Stream::pipe();
    while a.try_send(vec![0; 4096]).is_ok() {}
    let both = Ready::WRITE | Ready::WRITE_BAND;
    assert_eq!(a.ready(both).await.unwrap(), Ready::WRITE_BAND);
    while a
        .try_send(Message::from(vec![0; 4096]).with_band(1))
        .is_ok()
    {}
    assert!(stalls(a.ready(both)).await);
    let drain = async { while b.try_recv().is_ok() {} };
    assert_eq!(tokio::join!(a.ready(both), drain).0.unwrap(), both);
}

#[tokio::test(start_paused = true)]
async fn the_end_of_input_shows_once_all_before_it_has_been_read() {
    let (a, b) = putnext::Engine::new().pipe(putnext::Options::new());
    a.send("last").await.unwrap();
    a.abort(putnext::Error::protocol("cut")).unwrap();
    assert!(b.input_end().is_none());
    assert_eq!(b.recv().await.unwrap().unwrap(), "last");
    crate::support::settle().await;
    assert!(b.input_end().unwrap().error().is_some());
}
