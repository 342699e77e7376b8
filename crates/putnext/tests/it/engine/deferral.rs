//! Messages for a module that is already running (Q46-Q49).

use putnext::driver::Null;
use putnext::{Message, Module, Queue, Stream};

use super::rig::{Rig, banded, data, sized, urgent};
use crate::support::next;

// Q46
#[tokio::test(start_paused = true)]
async fn put_next_is_a_direct_call_that_checks_no_flow_control() {
    let rig = Rig::new("aB").await;
    rig.at('B', |q| q.enqueue(sized(100, 0)));
    rig.log();
    rig.hook("a.wput go", |q| q.put_next(data("x")));
    rig.stream.send(urgent("go")).await.unwrap();
    assert!(rig.log().starts_with("a.wput go, B.wput x, return"));
}

// Q46, Q47, Q48
#[tokio::test(start_paused = true)]
async fn replies_to_a_running_module_arrive_afterwards_strictly_in_order() {
    let rig = Rig::new("ab").await;
    rig.hook("b.wput go", |q| {
        for msg in [data("0"), banded("1", 1), urgent("U")] {
            q.reply(msg);
        }
    });
    rig.stream.send("go").await.unwrap();
    let log = "a.wput go, b.wput go, return, a.rput 0, a.rput 1, a.rput U";
    assert_eq!(rig.log(), log);
}

// Q47
#[tokio::test(start_paused = true)]
async fn a_new_message_never_overtakes_deferred_ones() {
    let rig = Rig::new("ab").await;
    rig.hook("b.wput go", |q| q.reply(data("1")));
    rig.hook("a.rput 1", |q| q.put(urgent("3")));
    rig.at('a', |q| {
        q.put(data("go"));
        // The module is idle again, but has yet to be given its first reply.
        q.other().put(urgent("2"));
    });
    assert!(rig.log().ends_with("a.rput 1, return, a.rput 2, a.rput 3"));
}

// Q48
#[tokio::test(start_paused = true)]
async fn deferred_messages_go_before_the_service_procedure() {
    let rig = Rig::new("A").await;
    rig.hook("A.wput go", |q| {
        q.enable();
        q.other().put(data("late"));
    });
    rig.stream.send("go").await.unwrap();
    assert_eq!(rig.log(), "A.wput go, return, A.rput late, A.wsrv, A.rsrv");
}

// Q46, Q48
#[tokio::test(start_paused = true)]
async fn a_long_exchange_between_two_modules_needs_no_stack_and_no_more_traffic() {
    /// Counts down, by sending the count back where it came from.
    struct Rally;
    impl Module for Rally {
        fn write_put(&mut self, q: &mut Queue, msg: Message) {
            q.reply(msg);
        }
    }
    struct Count(u32);
    impl Module for Count {
        fn read_put(&mut self, q: &mut Queue, msg: Message) {
            self.0 -= 1;
            if self.0 > 0 {
                q.reply(msg)
            } else {
                q.put_next(msg)
            }
        }
    }
    let stream = Stream::with_driver(Rally);
    stream.push(Count(100_000)).await.unwrap();
    stream.send("ball").await.unwrap();
    assert_eq!(next(&stream).await, "ball");
}

// Q49, G5
#[tokio::test(start_paused = true)]
async fn deferred_messages_escape_counts_and_flushes_but_not_the_memory_bound() {
    let rig = Rig::on(Stream::with_driver(Null), "aB").await;
    let above = rig.id('a');
    rig.hook("B.wput go", move |q| {
        q.put(sized(90, 0));
        q.put(sized(90, 0));
        q.flush_all(None);
        assert_eq!((q.len(), q.bytes(0), q.snapshot().deferred), (0, 0, 2));
        assert!(q.at(above).unwrap().can_put_next());
        (0..1000).for_each(|_| q.put(Message::new()));
        assert!(!q.is_full(0) && !q.at(above).unwrap().can_put_next());
    });
    rig.stream.send("go").await.unwrap();
    assert_eq!(rig.at('B', |q| q.len()), 1003);
}
