//! Water marks and back-enabling (Q26-Q33).

use putnext::{Engine, Kind, Message, Options};

use super::rig::{Rig, data, sized, urgent};

// Q26
#[tokio::test(start_paused = true)]
async fn a_band_counts_the_bytes_of_all_blocks_and_high_priority_counts_in_band_0() {
    Rig::new("A").await.at('A', |q| {
        let mut chain = data("ctl").with_kind(Kind::PROTO).with_band(1);
        chain.link(data("data"));
        q.enqueue(chain);
        q.enqueue(urgent("hi"));
        assert_eq!((q.bytes(0), q.bytes(1)), (2, 7));
        q.get();
        assert_eq!((q.bytes(0), q.bytes(1)), (0, 7));
    });
}

// Q26, Q27
#[tokio::test(start_paused = true)]
async fn a_band_is_full_at_its_mark_in_bytes_or_in_blocks() {
    Rig::new("A").await.at('A', |q| {
        q.enqueue(sized(99, 1));
        let mut blocks = sized(0, 2);
        (1..99).for_each(|_| blocks.link(Message::new()));
        q.enqueue(blocks);
        assert!(!q.is_full(1) && !q.is_full(2));
        q.put_back(sized(1, 1));
        q.enqueue(sized(0, 2));
        assert!(q.is_full(1) && q.is_full(2) && !q.is_full(0));
    });
}

// Q27, Q28
#[tokio::test(start_paused = true)]
async fn with_a_mark_of_0_any_message_fills_a_queue_and_an_empty_one_has_room() {
    Rig::new("A").await.at('A', |q| {
        q.set_water_marks(0, 0, 0);
        assert!(q.can_put_in(0));
        q.enqueue(Message::new());
        assert!(q.is_full(0));
        q.get();
        assert!(!q.is_full(0));
    });
}

// Q28
#[tokio::test(start_paused = true)]
async fn fullness_clears_just_below_the_high_mark() {
    Rig::new("A").await.at('A', |q| {
        [1, 99, 1].into_iter().for_each(|n| q.enqueue(sized(n, 0)));
        q.get();
        assert!(q.is_full(0));
        let last = q.back().unwrap().id();
        q.remove(last);
        assert!(!q.is_full(0));
    });
}

// Q29
#[tokio::test(start_paused = true)]
async fn the_test_for_room_stops_at_the_first_queue_with_a_service_procedure() {
    let rig = Rig::new("AbCD").await;
    let waits = |name| rig.at(name, |q| q.writer_waits(0));
    rig.at('b', |q| q.enqueue(sized(100, 0)));
    rig.at('D', |q| q.enqueue(sized(100, 0)));
    assert!(rig.at('A', |q| q.can_put_next()));
    assert_eq!(['b', 'C', 'D'].map(waits), [false; 3]);
    rig.at('C', |q| q.enqueue(sized(100, 0)));
    assert!(rig.at('A', |q| q.can_put_in(0) && !q.can_put_next()));
    assert_eq!(['b', 'C', 'D'].map(waits), [false, true, false]);
}

// Q29, Q32
#[tokio::test(start_paused = true)]
async fn the_test_for_room_and_the_wake_up_cross_a_pipe() {
    let (near, far) = Engine::new().pipe(Options::new().water_marks(100, 20));
    let rig = Rig::on(near, "Ab").await;
    rig.at('A', |q| {
        q.put_next(sized(100, 0));
        assert!(!q.can_put_next());
    });
    assert!(far.snapshot().stages[0].read.writer_waits);
    rig.log();
    far.try_recv().unwrap();
    assert_eq!(rig.log(), "A.wsrv");
}

// Q30
#[tokio::test(start_paused = true)]
async fn each_band_is_tested_alone() {
    let rig = Rig::new("AB").await;
    rig.at('B', |q| q.enqueue(sized(100, 2)));
    let room = rig.at('A', |q| [0, 1, 2, 200].map(|band| q.can_put_next_in(band)));
    assert_eq!(room, [true, true, false, true]);
    let waits = rig.at('B', |q| [0, 1, 2].map(|band| q.writer_waits(band)));
    assert_eq!(waits, [false, false, true]);
}

// Q31, Q33
#[tokio::test(start_paused = true)]
async fn a_writer_is_woken_only_below_the_low_mark() {
    let rig = Rig::new("AB").await;
    for count in 1..=10 {
        rig.at('B', |q| q.enqueue(sized(10, 0)));
        assert_eq!(rig.at('A', |q| q.can_put_next()), count < 10);
    }
    rig.log();
    for count in 1..=10 {
        rig.at('B', |q| q.get());
        assert!(rig.at('A', |q| q.can_put_next()));
        assert_eq!(rig.log(), if count == 9 { "A.wsrv" } else { "" });
    }
}

// Q31
#[tokio::test(start_paused = true)]
async fn a_low_mark_of_0_wakes_the_writer_at_the_next_removal() {
    let rig = Rig::new("AB").await;
    rig.at('B', |q| {
        q.set_water_marks(0, 100, 0);
        [1, 100].into_iter().for_each(|n| q.enqueue(sized(n, 0)));
        assert!(!q.can_put_in(0));
    });
    rig.log();
    assert!(rig.at('B', |q| q.get().is_some() && q.is_full(0)));
    assert_eq!(rig.log(), "A.wsrv");
}

// Q31
#[tokio::test(start_paused = true)]
async fn many_empty_blocks_keep_a_writer_waiting() {
    let rig = Rig::new("AB").await;
    rig.at('B', |q| {
        (0..100).for_each(|_| q.enqueue(Message::new()));
        assert!(!q.can_put_in(0));
        (0..80).for_each(|_| drop(q.get()));
        assert!(q.writer_waits(0));
        q.get();
        assert!(!q.writer_waits(0));
    });
}

// Q32
#[tokio::test(start_paused = true)]
async fn a_back_enable_reaches_the_nearest_service_procedure_whoever_asked() {
    let rig = Rig::new("ABcD").await;
    rig.at('B', |q| q.set_auto_enable(false));
    rig.at('D', |q| q.enqueue(sized(100, 3)));
    assert!(!rig.at('c', |q| q.can_put_next_in(3)));
    rig.hook("B.wsrv", |q| {
        assert!(q.was_back_enabled(3) && !q.was_back_enabled(2));
    });
    rig.log();
    rig.at('D', |q| q.get());
    assert_eq!(rig.log(), "B.wsrv, return");
    assert!(!rig.at('B', |q| q.was_back_enabled(3)));
}
