//! Every interleaving of the ways in which threads meet at an engine: its lock, its inbox and a
//! perimeter. Loom reports a lost wake-up as a deadlock. `scripts/long-checks loom` runs
//! these.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Instant;

use loom::cell::UnsafeCell;
use loom::sync::Notify;
use loom::sync::atomic::AtomicUsize;
use loom::thread;

use crate::engine::{Engine, Runner, Turn};
use crate::handle::Head;
use crate::queue::Queue;
use crate::vocabulary::turnstile::{Ticket, Turnstile};
use crate::vocabulary::{Message, Module, Options};

fn model(case: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    // An unoptimised engine needs more stack than loom's first thread has.
    builder.check(move || spawn(case).join().unwrap());
}

fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> thread::JoinHandle<T> {
    thread::Builder::new()
        .stack_size(1 << 16)
        .spawn(work)
        .unwrap()
}

#[derive(Default)]
struct Task(Notify);

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

fn block_on<T>(mut poll: impl FnMut(&mut Context) -> Poll<T>) -> T {
    let task = Arc::new(Task::default());
    let waker = Waker::from(task.clone());
    loop {
        match poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => task.0.wait(),
        }
    }
}

/// Takes turns until `is_done`, or the engine is finished.
fn run(mut runner: Runner, is_done: impl Fn() -> bool) {
    block_on(|cx| {
        loop {
            match runner.turn(cx.waker()) {
                _ if is_done() => return Poll::Ready(()),
                Turn::Finished => return Poll::Ready(()),
                Turn::Busy => {}
                Turn::Idle(_) => return Poll::Pending,
            }
        }
    });
}

/// A driver that passes up one message for each event that another thread has made.
#[derive(Clone, Default)]
struct EventDriver {
    events: Arc<AtomicUsize>,
    /// Loom need not see these two, which are only the test's.
    taken: Arc<std::sync::atomic::AtomicUsize>,
    waker: Arc<std::sync::OnceLock<Waker>>,
}

impl Module for EventDriver {
    fn read_service(&mut self, q: &mut Queue) {
        self.waker.get_or_init(|| q.input_waker());
        let events = self.events.load(Relaxed);
        (self.taken.swap(events, Relaxed)..events).for_each(|_| q.put_next(Message::new()));
    }
}

impl EventDriver {
    fn open() -> (Self, Head, Runner) {
        let ((engine, runner), device) = (Engine::new(Instant::now), Self::default());
        let head = engine.open(device.clone().into(), Options::new()).unwrap();
        (device, head, runner)
    }

    fn fire(&self) {
        let device = self.clone();
        spawn(move || {
            device.events.fetch_add(1, Relaxed);
            device.waker.get().unwrap().wake_by_ref();
        });
    }
}

#[test]
fn the_service_after_the_last_wake_sees_all_that_came_before_it() {
    model(|| {
        let (device, _head, runner) = EventDriver::open();
        device.fire();
        device.fire();
        run(runner, || device.taken.load(Relaxed) == 2);
    });
}

#[test]
fn a_caller_that_takes_some_posts_leaves_the_runner_able_to_finish() {
    model(|| {
        let (device, head, runner) = EventDriver::open();
        device.fire();
        spawn(move || drop(head.unread()));
        run(runner, || false);
    });
}

#[test]
fn a_reader_is_woken_by_the_device_or_else_by_the_runner() {
    model(|| {
        let (device, head, runner) = EventDriver::open();
        device.fire();
        spawn(move || assert!(block_on(|cx| head.poll_recv(cx)).unwrap().is_some()));
        run(runner, || false);
    });
}

#[test]
fn a_cancelled_read_does_not_swallow_the_wake_of_the_next() {
    model(|| {
        let (device, head, runner) = EventDriver::open();
        assert!(
            head.poll_recv(&mut Context::from_waker(Waker::noop()))
                .is_pending()
        );
        device.fire();
        spawn(move || assert!(block_on(|cx| head.poll_recv(cx)).unwrap().is_some()));
        run(runner, || false);
    });
}

#[test]
fn a_send_on_one_thread_wakes_a_reader_on_another() {
    model(|| {
        let (engine, _runner) = Engine::new(Instant::now);
        let (a, b) = engine.pipe(Options::new()).unwrap();
        let sender = spawn(move || a.try_send("x".into()).map(|()| a).unwrap());
        assert_eq!(block_on(|cx| b.poll_recv(cx)).unwrap().unwrap(), "x");
        sender.join().unwrap();
    });
}

/// Enters as an engine does: at once, or when it is woken because its turn has come.
fn enter(turnstile: &Arc<Turnstile>, exclusive: bool) -> Ticket {
    turnstile.try_enter(exclusive).unwrap_or_else(|| {
        let mut ticket = None;
        block_on(|cx| {
            let ticket =
                ticket.get_or_insert_with(|| turnstile.wait(exclusive, cx.waker().clone()));
            if ticket.is_admitted() {
                Poll::Ready(())
            } else {
                Poll::Pending
            }
        });
        ticket.unwrap()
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
