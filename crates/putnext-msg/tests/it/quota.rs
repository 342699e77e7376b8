//! Fallible allocation.

use std::sync::mpsc::{self, Sender};
use std::task::{Wake, Waker};
use std::{sync::Arc, thread};

use putnext_msg::{Message, Quota};

// Q4
#[test]
fn a_quota_refuses_until_the_last_reference_is_freed() {
    let quota = Quota::new(2000);
    let message = quota.allocate(1500).unwrap();
    assert_eq!(quota.used(), message.usage().memory);
    let clone = message.clone();
    drop(message);
    assert!(!quota.is_available(1500) && quota.allocate(1500).is_none());
    thread::spawn(|| drop(clone)).join().unwrap();
    assert!(quota.used() == 0 && quota.is_available(1500));
}

// Q4
#[test]
fn an_impossible_size_is_refused() {
    let quota = Quota::new(usize::MAX);
    assert!(quota.allocate(usize::MAX).is_none() && quota.allocate(usize::MAX / 2).is_none());
    assert_eq!(quota.used(), 0);
}

// Q8
#[test]
fn charging_a_chain_is_all_or_nothing() {
    let mut message = Message::new();
    message.link(Message::new());
    let quota = Quota::new(message.usage().memory - 1);
    assert!(!quota.charge(&mut message) && quota.used() == 0);
    quota.set_limit(message.usage().memory);
    assert!(quota.charge(&mut message) && quota.used() == quota.limit());
    drop(message);
    assert_eq!(quota.used(), 0);
}

// Q57
#[test]
fn waiters_wake_in_order_once_their_size_fits() {
    struct Named(&'static str, Sender<&'static str>);
    impl Wake for Named {
        fn wake(self: Arc<Self>) {
            self.1.send(self.0).unwrap();
        }
    }
    let (log, woken) = mpsc::channel();
    let quota = Quota::new(2100);
    let wait = |name, size| {
        quota.wake_when_available(size, Waker::from(Arc::new(Named(name, log.clone()))))
    };

    let held = quota.allocate(1500).unwrap();
    let waits = [
        wait("huge", 9000),
        wait("first", 1500),
        wait("second", 1000),
        wait("at once", 1),
    ];
    drop(wait("cancelled", 1000));
    assert!(woken.try_iter().eq(["at once"]));
    drop(held);
    assert!(woken.try_iter().eq(["first", "second"]));
    assert_eq!(
        waits.each_ref().map(|wait| wait.is_ready()),
        [false, true, true, true]
    );
    quota.set_limit(20_000);
    assert!(woken.try_iter().eq(["huge"]));
}
