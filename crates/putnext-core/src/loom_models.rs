//! Every interleaving of the ways in which one thread wakes another's engine. Loom reports a lost
//! wake-up as a deadlock. `.ci/steps/core-loom` runs these.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Wake, Waker};

use loom::cell::UnsafeCell;
use loom::sync::Notify;
use loom::sync::atomic::AtomicUsize;
use loom::thread;

use crate::QueueId;
use crate::inbox::{Inbox, Post, QueueWaker};
use crate::perimeter::turnstile::{Ticket, Turnstile};
use crate::state::PairIx;

fn model(case: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.check(case);
}

fn some_queue() -> QueueId {
    QueueId {
        index: PairIx(0).read(),
        serial: 1,
    }
}

/// The task that runs an engine.
#[derive(Default)]
struct Task(Notify);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

/// Takes turns as the runner does, until `serve` says that it is done.
fn run(inbox: &Inbox, mut serve: impl FnMut(Post) -> bool) {
    let task = Arc::new(Task::default());
    let waker = Waker::from(task.clone());
    loop {
        let mut posts = Vec::new();
        inbox.collect(&mut posts, Some(&waker));
        if posts.into_iter().any(&mut serve) {
            return;
        }
        if !inbox.has_posts() {
            task.0.wait();
        }
    }
}

#[test]
fn the_service_after_the_last_wake_sees_all_that_came_before_it() {
    model(|| {
        let inbox = Arc::new(Inbox::default());
        let waker = Arc::new(QueueWaker::new(inbox.clone(), some_queue()));
        let events = Arc::new(AtomicUsize::new(0));
        for _ in 0..2 {
            let (waker, events) = (waker.clone(), events.clone());
            thread::spawn(move || {
                events.fetch_add(1, Relaxed);
                waker.wake();
            });
        }
        run(&inbox, |_| {
            waker.rearm();
            events.load(Relaxed) == 2
        });
    });
}

#[test]
fn a_caller_that_takes_some_posts_leaves_the_runner_able_to_wake() {
    model(|| {
        let inbox = Arc::new(Inbox::default());
        let (poster, caller) = (inbox.clone(), inbox.clone());
        thread::spawn(move || poster.post(Post::Enable(some_queue())));
        thread::spawn(move || {
            if caller.has_posts() {
                caller.collect(&mut Vec::new(), None);
            }
            caller.post(Post::ReleaseEngine);
        });
        run(&inbox, |post| matches!(post, Post::ReleaseEngine));
    });
}

/// Enters as an engine does: at once, or when its inbox says that its turn has come.
fn enter(turnstile: &Arc<Turnstile>, exclusive: bool) -> Ticket {
    turnstile.try_enter(exclusive).unwrap_or_else(|| {
        let inbox = Arc::new(Inbox::default());
        let waker = Arc::new(QueueWaker::new(inbox.clone(), some_queue()));
        let ticket = turnstile.wait(exclusive, waker.into());
        run(&inbox, |_| true);
        assert!(ticket.is_admitted());
        ticket
    })
}

/// Loom fails if a write to the cell is not ordered with every other access.
fn visit_in_parallel(first: bool, others: [fn(&Arc<Turnstile>) -> Option<Ticket>; 2]) {
    let (turnstile, state) = (Arc::default(), Arc::new(UnsafeCell::new(())));
    let touch = |state: &UnsafeCell<()>, ticket: Ticket| match ticket.is_exclusive() {
        true => state.with_mut(|_| ()),
        false => state.with(|_| ()),
    };
    let threads = others.map(|arrive| {
        let (turnstile, state) = (Arc::clone(&turnstile), state.clone());
        thread::spawn(move || arrive(&turnstile).map(|ticket| touch(&state, ticket)))
    });
    touch(&state, enter(&turnstile, first));
    threads.into_iter().for_each(|it| _ = it.join().unwrap());
    assert!(turnstile.try_enter(true).is_some(), "a place was leaked");
}

#[test]
fn a_writer_overlaps_no_reader_and_all_get_in() {
    model(|| visit_in_parallel(true, [|it| Some(enter(it, false)); 2]));
}

#[test]
fn writers_overlap_neither_each_other_nor_a_reader() {
    model(|| visit_in_parallel(false, [|it| Some(enter(it, true)); 2]));
}

#[test]
fn one_who_gives_up_passes_the_turn_on() {
    model(|| {
        let give_up = |it: &Arc<Turnstile>| {
            drop(it.wait(true, Waker::noop().clone()));
            None
        };
        visit_in_parallel(true, [give_up, |it| Some(enter(it, false))]);
    });
}
