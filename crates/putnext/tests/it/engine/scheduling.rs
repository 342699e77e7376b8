//! When service procedures run (Q34-Q39).

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use putnext::driver::Echo;
use putnext::modules::Pass;
use putnext::{ErrorKind, Ioctl, Kind, Message, Queue, Stream};

use super::rig::{Rig, banded, contents, data, sized, urgent};
use crate::support::settle;

// Q34
#[tokio::test(start_paused = true)]
async fn only_get_changes_whether_a_queue_wants_a_message() {
    Rig::new("A").await.at('A', |q| {
        ["a", "b", "c"].into_iter().for_each(|t| q.enqueue(data(t)));
        assert!(q.wants_message());
        q.get();
        assert!(!q.wants_message());
        let id = q.front().unwrap().id();
        q.remove(id);
        q.flush_all(None);
        assert!(q.is_empty() && !q.wants_message());
        q.get();
        assert!(q.wants_message());
    });
}

// Q35
#[tokio::test(start_paused = true)]
async fn adding_a_message_schedules_the_queue_as_the_table_says() {
    type Add = fn(&mut Queue, Message);
    // For each of high priority, band 1 and band 0: `!` always, `e` if enabling is allowed, and
    // `w` if a message is wanted too.
    let table: [(Add, &str); 3] = [
        (|q, msg| q.enqueue(msg), "!ew"),
        (|q, msg| q.put_back(msg), "!ww"),
        (|q, msg| q.insert(None, msg).unwrap(), "www"),
    ];
    let rig = Rig::new("A").await;
    for (add, row) in table {
        for (wanted, allowed) in [(true, true), (true, false), (false, true), (false, false)] {
            let messages = [urgent("x"), banded("x", 1), data("x")];
            for (column, (msg, rule)) in messages.into_iter().zip(row.chars()).enumerate() {
                rig.at('A', move |q| {
                    q.set_auto_enable(false);
                    q.flush_all(None);
                    if !wanted {
                        q.enqueue(Message::new());
                    }
                    q.get();
                    q.set_auto_enable(allowed);
                    add(q, msg);
                });
                let runs = rule == '!' || (allowed && (rule == 'e' || wanted));
                let expected = if runs { "A.wsrv" } else { "" };
                assert_eq!(rig.log(), expected, "{row} {column} {wanted} {allowed}");
            }
        }
    }
}

// Q36
#[tokio::test(start_paused = true)]
async fn allowing_enables_schedules_nothing_and_an_explicit_one_always_works() {
    let rig = Rig::new("A").await;
    rig.at('A', |q| {
        q.set_auto_enable(false);
        assert!(!q.auto_enables());
        q.enqueue(data("x"));
        q.set_auto_enable(true);
        q.set_auto_enable(false);
    });
    assert_eq!(rig.log(), "");
    rig.at('A', |q| q.enable());
    assert_eq!(rig.log(), "A.wsrv");
}

// Q37
#[tokio::test(start_paused = true)]
async fn enabled_queues_run_later_once_each_and_in_order() {
    let rig = Rig::new("AbCD").await;
    let ids = ['D', 'b', 'A', 'D', 'C'].map(|name| rig.id(name));
    let scheduled = rig.at('A', move |q| {
        ids.map(|id| {
            let mut q = q.at(id).unwrap();
            q.enable();
            q.is_enabled()
        })
    });
    assert_eq!(scheduled, [true, false, true, true, true]);
    assert_eq!(rig.log(), "D.wsrv, A.wsrv, C.wsrv");
}

// Q37
#[tokio::test(start_paused = true)]
async fn a_waker_enables_its_queue_from_another_thread_until_the_module_leaves() {
    let rig = Rig::new("A").await;
    let waker = rig.at('A', |q| q.waker());
    for _ in 0..2 {
        std::thread::scope(|scope| drop(scope.spawn(|| (0..3).for_each(|_| waker.wake_by_ref()))));
        settle().await;
        assert_eq!(rig.log(), "A.wsrv");
    }
    rig.stream.pop().await.unwrap();
    rig.stream.pop().await.unwrap();
    let successor = Rig::on(rig.stream.clone(), "BC").await;
    rig.log();
    waker.wake();
    settle().await;
    assert_eq!(rig.log() + &successor.log(), "");
}

// Q38
#[tokio::test(start_paused = true)]
async fn enabling_a_running_service_procedure_causes_one_more_run() {
    let rig = Rig::new("A").await;
    let mut first = true;
    rig.hook("A.wsrv", move |q| {
        assert!(!q.is_enabled());
        if std::mem::take(&mut first) {
            q.enable();
            q.enable();
        }
    });
    rig.at('A', |q| q.enable());
    assert_eq!(rig.log(), "A.wsrv, return, A.wsrv, return");
}

// Q38
#[tokio::test]
async fn a_queue_that_is_always_enabled_starves_neither_its_caller_nor_other_tasks() {
    let (rig, runs) = (Rig::new("A").await, Arc::new(AtomicU32::new(0)));
    let count = runs.clone();
    rig.hook("A.wsrv", move |q| {
        count.fetch_add(1, Relaxed);
        q.enable();
    });
    rig.at('A', |q| q.enable());
    let by_the_caller = runs.load(Relaxed);
    tokio::spawn(tokio::task::yield_now()).await.unwrap();
    assert!(runs.load(Relaxed) > by_the_caller);
}

// Q39
#[tokio::test(start_paused = true)]
async fn the_usual_service_loop_stops_for_a_full_band_and_passes_high_priority() {
    let rig = Rig::new("AB").await;
    rig.hook("A.wsrv", |q| {
        while let Some(msg) = q.get_sendable() {
            q.put_next(msg);
        }
    });
    rig.at('B', |q| q.enqueue(sized(100, 0)));
    for msg in [data("a"), data("b"), banded("1", 1), urgent("U")] {
        rig.stream.send(msg).await.unwrap();
    }
    assert_eq!(rig.at('A', |q| contents(q)), "a b");
    rig.at('B', |q| {
        assert!(contents(q).starts_with("U 1 x"));
        q.flush_all(None);
    });
    assert_eq!(rig.at('B', |q| contents(q)), "a b");
}

// Q39
#[tokio::test(start_paused = true)]
async fn modules_forward_unknown_types_and_a_driver_refuses_an_unknown_ioctl() {
    struct Unknown;
    impl Ioctl for Unknown {
        type Reply = ();
    }
    let rig = Rig::on(Stream::with_driver(Echo), "a").await;
    rig.stream.push(Pass).await.unwrap();
    let odd = data("?").with_kind(Kind::new(0x42));
    rig.stream.send(odd).await.unwrap();
    assert_eq!(rig.log(), "a.wput ?");
    let refusal = rig.stream.ioctl(Unknown).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Unsupported);
}
