//! Queues and their order (Q19-Q25).

use putnext::driver::Null;
use putnext::modules::Pass;
use putnext::{ErrorKind, Kind, Message, Side, Stage, Stream};

use super::rig::{Rig, banded, contents, data, sized, urgent};

// Q19
#[tokio::test(start_paused = true)]
async fn queues_come_in_pairs_that_know_their_neighbours() {
    let rig = Rig::new("abc").await;
    let [a, b, c] = ['a', 'b', 'c'].map(|name| rig.id(name));
    rig.at('b', move |q| {
        assert_eq!((q.side(), q.on(Side::Write).id()), (Side::Write, b));
        assert_eq!((q.back_id(), q.next_id()), (Some(a), Some(c)));
        let mut read = q.other();
        assert_eq!(read.id(), b.on(Side::Read));
        assert_eq!(read.back_id(), Some(c.on(Side::Read)));
        assert_eq!(read.on(Side::Write).id(), b);
        q.reply(data("up"));
    });
    assert_eq!(rig.log(), "a.rput up");
    rig.at('c', |q| {
        let driver = q.next_id().unwrap();
        let mut driver = q.at(driver).unwrap();
        assert_eq!((driver.next_id(), driver.other().back_id()), (None, None));
    });
}

// Q19
#[tokio::test(start_paused = true)]
async fn marks_come_from_the_stage_and_only_the_head_enforces_packet_sizes() {
    let stream = Stream::with_driver(Null);
    let stage = Stage::from(Pass).water_marks(7, 3);
    stream.push(stage).await.unwrap();
    let pass = stream.snapshot().stages.remove(1);
    assert_eq!((pass.read.high_water, pass.write.low_water), (7, 3));

    let rig = Rig::on(stream, "a").await;
    rig.at('a', |q| q.set_packet_sizes(2, Some(4)));
    rig.stream.send("too long").await.unwrap();
    assert_eq!(rig.log(), "a.wput too long");
    rig.stream.pop().await.unwrap();
    let refused = rig.stream.send("too long").await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::TooLarge);
    assert!(rig.stream.send("x").await.is_err());
    rig.stream.send("fits").await.unwrap();
}

// Q20
#[tokio::test(start_paused = true)]
async fn a_new_queue_wants_a_message_and_has_no_other_flag() {
    Rig::new("A").await.at('A', |q| {
        for side in [Side::Read, Side::Write] {
            let q = q.on(side);
            assert!(q.wants_message() && q.auto_enables());
            assert!(!q.is_enabled() && !q.is_full(0) && !q.writer_waits(0));
        }
        assert!(!q.was_back_enabled(0));
    });
}

// Q19, Q21
#[tokio::test(start_paused = true)]
async fn messages_are_ordered_by_priority_and_then_by_arrival() {
    Rig::new("A").await.at('A', |q| {
        for (text, band) in [("a", 0), ("b", 1), ("c", 255), ("d", 0), ("e", 1)] {
            q.enqueue(banded(text, band));
        }
        q.enqueue(urgent("U"));
        q.enqueue(urgent("V"));
        assert_eq!(contents(q), "U V c b e a d");
        q.put_back(urgent("T"));
        q.put_back(banded("1", 1));
        q.put_back(data("0"));
        assert_eq!((contents(q).as_str(), q.len()), ("T U V c 1 b e 0 a d", 10));
        assert_eq!(q.get().unwrap(), "T");
    });
}

// Q22
#[tokio::test(start_paused = true)]
async fn a_full_queue_refuses_nothing_and_high_priority_loses_its_band() {
    Rig::new("A").await.at('A', |q| {
        q.enqueue(sized(500, 0));
        assert!(q.is_full(0));
        q.enqueue(urgent("a").with_band(9));
        q.put_back(urgent("b").with_band(9));
        let first = q.front().map(Message::id);
        q.insert(first, urgent("c").with_band(9)).unwrap();
        assert_eq!((q.len(), q.bytes(0), q.bytes(9)), (4, 503, 0));
        assert!(q.iter().all(|msg| msg.band() == 0));
    });
}

// Q23
#[tokio::test(start_paused = true)]
async fn bands_copy_the_marks_when_they_or_a_higher_one_are_first_used() {
    Rig::new("A").await.at('A', |q| {
        q.enqueue(banded("x", 3));
        q.set_water_marks(0, 50, 5);
        let marks = [1, 3, 4].map(|band| q.water_marks(band));
        assert_eq!(marks, [(100, 20), (100, 20), (50, 5)]);
    });
}

// Q24
#[tokio::test(start_paused = true)]
async fn insertion_succeeds_exactly_when_the_order_holds() {
    Rig::new("A").await.at('A', |q| {
        let [high, low] = [banded("high", 2), data("low")].map(|msg| {
            let id = msg.id();
            q.enqueue(msg);
            Some(id)
        });
        assert_eq!(q.insert(high, banded("no", 1)).unwrap_err(), "no");
        assert!(q.insert(low, banded("no", 3)).is_err());
        assert!(q.insert(None, urgent("no")).is_err());
        assert_eq!((q.len(), q.bytes(1)), (2, 0));
        q.insert(low, banded("mid", 1)).unwrap();
        q.insert(high, urgent("top")).unwrap();
        q.insert(None, data("last")).unwrap();
        assert_eq!(contents(q), "top high mid low last");
    });
}

// Q24
#[tokio::test(start_paused = true)]
async fn naming_a_message_that_is_not_on_the_queue_is_an_error() {
    Rig::new("A").await.at('A', |q| {
        ["a", "b", "c"].into_iter().for_each(|t| q.enqueue(data(t)));
        let id = q.iter().nth(1).unwrap().id();
        assert!(q.other().remove(id).is_none());
        let removed = q.remove(id).unwrap();
        assert!(q.remove(id).is_none() && q.insert(Some(id), data("x")).is_err());
        assert_eq!(removed, "b");
        assert_eq!((contents(q).as_str(), q.bytes(0)), ("a c", 2));
    });
}

// Q25
#[tokio::test(start_paused = true)]
async fn setting_a_mark_neither_recomputes_fullness_nor_back_enables() {
    let rig = Rig::new("AB").await;
    rig.at('B', |q| {
        q.enqueue(sized(60, 0));
        q.set_water_marks(0, 10, 5);
        assert!(!q.is_full(0));
        q.enqueue(data("z"));
        assert!(!q.can_put_in(0));
        assert_eq!((q.front().unwrap().len(), q.back().unwrap().len()), (60, 1));
    });
    rig.log();
    rig.at('B', |q| {
        q.set_water_marks(0, 1000, 500);
        assert!(q.is_full(0) && q.writer_waits(0));
        assert_eq!((q.water_marks(0), q.bytes(0)), ((1000, 500), 61));
    });
    assert_eq!(rig.log(), "");
}

// Q14
#[tokio::test(start_paused = true)]
async fn a_control_message_can_go_to_this_queue_or_the_next() {
    let rig = Rig::new("ab").await;
    rig.at('a', |q| q.put(data("1").with_kind(Kind::DELAY)));
    assert_eq!(rig.log(), "a.wput 1, b.wput 1");
    rig.at('a', |q| q.put_next(data("2").with_kind(Kind::BREAK)));
    assert_eq!(rig.log(), "b.wput 2");
}
