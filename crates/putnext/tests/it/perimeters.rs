//! State shared by all instances of a module (Q43-Q52, Q58).

use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Barrier, Mutex};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use putnext::driver::Echo;
use putnext::testing::{Bench, check};
use putnext::{
    End, ErrorKind, Message, Module, ModulePerimeter, Options, OuterPerimeter, Perimeter, Queue,
    Result, Stream, TimerId,
};

type Log = Arc<Mutex<Vec<String>>>;

/// Logs its calls, and obeys what is written to it.
#[derive(Clone)]
struct Logger {
    outer: OuterPerimeter<u32>,
    log: Log,
    timer: Option<TimerId>,
}

impl Logger {
    fn new(outer: OuterPerimeter<u32>) -> Self {
        Self {
            outer,
            log: Log::default(),
            timer: None,
        }
    }

    fn note(&self, q: &Queue, what: &str) {
        let entry = format!("{what} {}", *self.outer.get(q));
        self.log.lock().unwrap().push(entry);
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    /// An instance whose writer has been let in, in an engine that has yet to run it.
    fn hold(&self) -> Bench {
        let holder = Bench::new(Self::new(self.outer.clone()));
        holder.stream().try_send("write").unwrap();
        holder
    }
}

impl Module for Logger {
    fn perimeter(&self) -> Option<Perimeter> {
        Some(self.outer.perimeter())
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.note(q, "open");
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.note(q, "close");
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let text = String::from_utf8(msg.to_vec()).unwrap();
        self.note(q, &text);
        let outer = self.outer.clone();
        let write = |q: &mut Queue, step: fn(u32) -> u32| {
            let writer = move |_: &mut Self, _: &mut Queue, n: &mut u32| *n = step(*n);
            outer.write(q, writer).unwrap();
        };
        match &*text {
            "write" => write(q, |n| n + 1),
            "write twice" => {
                q.put("deferred".into());
                write(q, |n| n + 1);
                write(q, |n| n * 10);
            }
            "write and leave" => {
                write(q, |n| n + 1);
                q.leave();
            }
            "write and panic" => {
                let panic = |_: &mut Self, _: &mut Queue, _: &mut u32| panic!("in a writer");
                outer.write(q, panic).unwrap();
            }
            "set" => self.timer = Some(q.set_timer(Duration::from_secs(1))),
            "cancel" => assert!(q.cancel_timer(self.timer.unwrap())),
            _ => q.put_next(msg),
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.note(q, "end");
        q.end_next(end);
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        self.note(q, "timer");
    }
}

fn opened_logger() -> (Logger, Bench) {
    let logger = Logger::new(OuterPerimeter::new(0));
    let bench = Bench::new(logger.clone());
    logger.take();
    (logger, bench)
}

#[test]
fn writers_run_in_order_and_ahead_of_deferred_messages() {
    // Q50
    let (logger, bench) = opened_logger();
    bench.send("write twice");
    assert_eq!(logger.take(), ["write twice 0", "deferred 10"]);
}

#[test]
fn all_that_waits_for_a_writer_follows_in_order_with_no_more_traffic() {
    // Q45-Q48
    let (logger, bench) = opened_logger();
    bench.send("set");
    let holder = logger.hold();
    bench.send("a");
    bench.send(Message::from("b").with_band(9));
    bench.advance(Duration::from_secs(2));
    bench.shutdown();
    assert_eq!(logger.take(), ["set 0"]);
    assert_eq!(bench.snapshot().stages[1].write.deferred, 2);

    holder.sim().run();
    bench.sim().run();
    assert_eq!(logger.take(), ["a 1", "b 1", "timer 1", "end 1"]);
}

#[test]
fn a_timer_that_waits_at_the_perimeter_can_be_cancelled() {
    // Q58
    let (logger, bench) = opened_logger();
    bench.send("set");
    let holder = logger.hold();
    bench.advance(Duration::from_secs(2));
    bench.send("cancel");
    holder.sim().run();
    bench.advance(Duration::from_secs(2));
    assert_eq!(logger.take(), ["set 0", "cancel 1"]);
}

#[test]
fn open_and_close_wait_their_turn() {
    // Q45
    let logger = Logger::new(OuterPerimeter::new(0));
    let bench = Bench::with_options(Options::new());
    let holder = logger.hold();
    let mut push = pin!(bench.stream().push(logger.clone()));
    assert!(bench.sim().poll(push.as_mut()).is_pending());
    holder.sim().run();
    bench.sim().block_on(push).unwrap();

    let holder = logger.hold();
    let mut pop = pin!(bench.stream().pop());
    assert!(bench.sim().poll(pop.as_mut()).is_pending());
    holder.sim().run();
    bench.sim().block_on(pop).unwrap();
    assert_eq!(logger.take(), ["open 1", "close 2"]);
}

#[test]
fn a_pop_cancelled_at_the_perimeter_changes_nothing() {
    // G2
    let (logger, bench) = opened_logger();
    let holder = logger.hold();
    assert!(bench.sim().poll(pin!(bench.stream().pop())).is_pending());
    bench.sim().run();
    holder.sim().run();
    bench.sim().run();
    bench.send("still here");
    assert_eq!(logger.take(), ["still here 1"]);
}

#[test]
fn an_instance_that_leaves_or_panics_lets_the_others_in() {
    // Q50, G13
    let (logger, bench) = opened_logger();
    for order in ["write and leave", "write and panic"] {
        let other = Bench::new(Logger::new(logger.outer.clone()));
        other.send(order);
        bench.send("next");
        assert_eq!(logger.take(), ["next 0"]);
    }
}

#[test]
fn using_a_perimeter_that_was_not_declared_is_an_error() {
    // Q50
    struct Undeclared(OuterPerimeter<()>);
    impl Module for Undeclared {
        fn write_put(&mut self, q: &mut Queue, _: Message) {
            let refusal = self.0.write(q, |_: &mut Self, _, _| {}).unwrap_err();
            assert_eq!(refusal.kind(), ErrorKind::Misuse);
            _ = self.0.get(q);
        }
    }
    let bench = Bench::new(Undeclared(OuterPerimeter::default()));
    bench.send("x");
    let error = bench.try_recv().unwrap_err().to_string();
    assert!(error.contains("declare it in Module::perimeter"), "{error}");
}

/// Counts the instances, and says how many there are.
#[derive(Clone)]
struct Census(OuterPerimeter<u8>);

impl Module for Census {
    fn perimeter(&self) -> Option<Perimeter> {
        Some(self.0.perimeter())
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        *self.0.get_mut(q) += 1;
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        *self.0.get_mut(q) -= 1;
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg == "cheat" {
            *self.0.get_mut(q) = 0;
        }
        let count = *self.0.get(q);
        q.reply([count].into());
    }
}

#[test]
fn only_an_exclusive_open_or_close_may_change_the_state() {
    // Q43
    let census = Census(OuterPerimeter::with_exclusive_open_and_close(0));
    let benches = [(); 3].map(|()| Bench::new(census.clone()));
    benches[1].close().unwrap();
    benches[0].send("count");
    assert_eq!(benches[0].recv_bytes(), [2]);
    benches[0].send("cheat");
    assert_eq!(
        benches[0].try_recv().unwrap_err().kind(),
        ErrorKind::Panicked
    );
}

/// Adds one to a shared count for each message, through a queue, and can wait in open for one.
#[derive(Clone, Default)]
struct Tally {
    count: ModulePerimeter<u8>,
    waits: bool,
    stamps: bool,
}

impl Module for Tally {
    fn perimeter(&self) -> Option<Perimeter> {
        Some(self.count.perimeter())
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if self.waits && *self.count.get_mut(q) == 0 {
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.flush_for(&msg);
        q.enqueue(msg);
    }

    fn write_service(&mut self, q: &mut Queue) {
        let mut count = self.count.get_mut(q);
        while let Some(mut msg) = q.get_sendable() {
            *count = count.wrapping_add(1);
            if self.stamps {
                msg.extend_from_slice(&[*count]);
            }
            q.put_next(msg);
        }
    }
}

#[test]
fn two_instances_on_one_stream_take_turns() {
    // Q45, Q46: the upper one is still inside while it sends.
    let tally = Tally {
        stamps: true,
        ..Tally::default()
    };
    let bench = Bench::new(tally.clone());
    bench.push(tally).unwrap();
    bench.send("a");
    bench.send("b");
    assert_eq!(bench.output(), [b"a\x01\x02", b"b\x03\x04"]);
}

#[test]
fn a_procedure_on_another_stream_wakes_those_who_wait_in_open() {
    // Q51
    let tally = Tally::default();
    let waiter = Tally {
        waits: true,
        ..tally.clone()
    };
    let active = Bench::new(tally);
    let bench = Bench::with_options(Options::new());
    let second = Bench::in_sim(bench.sim(), Options::new());
    let mut pushes = [&bench, &second].map(|it| Box::pin(it.stream().push(waiter.clone())));
    for push in &mut pushes {
        assert!(bench.sim().poll(push.as_mut()).is_pending());
    }
    active.send("x");
    for push in pushes {
        bench.sim().block_on(push).unwrap();
    }
    assert_eq!(bench.sim().elapsed(), Duration::ZERO);
}

#[test]
fn a_module_in_a_perimeter_passes_the_check() {
    let tally = Tally::default();
    check(|| tally.clone()).unwrap();
}

/// Looks for overlap with atomics of its own, which the perimeter knows nothing of.
#[derive(Clone)]
struct Hammer {
    writes: OuterPerimeter<usize>,
    readers: Arc<AtomicUsize>,
    writing: Arc<AtomicBool>,
}

impl Hammer {
    fn read(&self, q: &Queue) -> usize {
        self.readers.fetch_add(1, SeqCst);
        assert!(!self.writing.load(SeqCst), "a reader overlapped a writer");
        let writes = *self.writes.get(q);
        self.readers.fetch_sub(1, SeqCst);
        writes
    }

    fn write(&self, writes: &mut usize) {
        assert!(!self.writing.swap(true, SeqCst), "two writers overlapped");
        assert_eq!(self.readers.load(SeqCst), 0, "a writer overlapped a reader");
        *writes += 1;
        self.writing.store(false, SeqCst);
    }
}

impl Module for Hammer {
    fn perimeter(&self) -> Option<Perimeter> {
        Some(self.writes.perimeter())
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.write(&mut self.writes.get_mut(q));
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.read(q);
        q.put_next(msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let writes = self.read(q);
        if msg == "count" {
            q.put_next(writes.to_string().into());
        } else if msg == "write" {
            let writer = |this: &mut Self, q: &mut Queue, writes: &mut usize| {
                this.write(writes);
                q.put_next(msg);
            };
            self.writes.write(q, writer).unwrap();
        } else {
            q.put_next(msg);
        }
    }
}

#[test]
fn threads_never_see_a_writer_overlap_and_no_writer_starves() {
    const WRITERS: usize = 2;
    const READERS: usize = 3;
    const ROUNDS: usize = 100;
    let hammer = Hammer {
        writes: OuterPerimeter::with_exclusive_open_and_close(0),
        readers: Arc::default(),
        writing: Arc::default(),
    };
    let start = Barrier::new(WRITERS + READERS);
    // Each writer adds one for each write and each open, and each reader for its open.
    let total = (WRITERS * ROUNDS * 2 + READERS).to_string();
    let exchange = async |stream: &Stream, texts: &[&str]| {
        for &text in texts {
            stream.send(text).await.unwrap();
        }
        for &text in texts {
            assert_eq!(stream.recv().await.unwrap().unwrap(), text);
        }
    };
    let writer = async || {
        let stream = Stream::with_driver(Echo);
        for _ in 0..ROUNDS {
            stream.push(hammer.clone()).await.unwrap();
            exchange(&stream, &["before", "write", "after"]).await;
            stream.pop().await.unwrap();
        }
    };
    // Readers never pause until the writers are done, so only fairness lets those in.
    let reader = async || {
        let stream = Stream::with_driver(Echo);
        stream.push(hammer.clone()).await.unwrap();
        loop {
            exchange(&stream, &["a", "b", "c"]).await;
            stream.send("count").await.unwrap();
            if stream.recv().await.unwrap().unwrap() == *total {
                break;
            }
        }
    };
    thread::scope(|scope| {
        for n in 0..WRITERS + READERS {
            let (start, writer, reader) = (&start, &writer, &reader);
            scope.spawn(move || {
                let mut runtime = tokio::runtime::Builder::new_current_thread();
                let work = async {
                    if n < WRITERS {
                        writer().await
                    } else {
                        reader().await
                    }
                };
                start.wait();
                let limited = async { tokio::time::timeout(Duration::from_secs(120), work).await };
                let outcome = runtime.enable_time().build().unwrap().block_on(limited);
                outcome.expect("a thread starved");
            });
        }
    });
}

// G13
#[tokio::test(start_paused = true)]
async fn a_panic_in_declaring_a_perimeter_fails_only_the_push() {
    struct Faulty;

    impl Module for Faulty {
        fn perimeter(&self) -> Option<Perimeter> {
            panic!("no perimeter")
        }
    }

    let stream = Stream::with_driver(Echo);
    assert_eq!(
        stream.push(Faulty).await.unwrap_err().kind(),
        ErrorKind::Panicked
    );
    stream.send("still here").await.unwrap();
    assert_eq!(stream.recv().await.unwrap().unwrap(), "still here");
    stream.close().await.unwrap();
}

#[test]
fn a_turn_that_has_gone_to_an_engine_whose_runtime_ends_is_passed_on() {
    let logger = Logger::new(OuterPerimeter::new(0));
    let bench = Bench::new(logger.clone());
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let holder = runtime.block_on(async {
        let holder = Stream::with_driver(Echo);
        holder
            .push(Logger::new(logger.outer.clone()))
            .await
            .unwrap();
        holder
    });
    holder.try_send("write").unwrap();
    bench.send("a");
    assert!(bench.output().is_empty());
    drop(runtime);
    bench.sim().run();
    assert_eq!(bench.output(), ["a"]);
}

#[tokio::test(start_paused = true)]
async fn multiplexors_in_different_engines_share_a_perimeter() {
    /// Answers each message with its number among all that any instance has had.
    struct Numberer(ModulePerimeter<u8>);

    impl putnext::Multiplexor for Numberer {
        type Address = ();

        fn perimeter(&self) -> Option<Perimeter> {
            Some(self.0.perimeter())
        }

        fn open(&mut self, _: &mut Queue, (): &()) -> Poll<Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn link(&mut self, _: &mut Queue) -> Poll<Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn upper_put(&mut self, q: &mut Queue, _: Message) {
            *self.0.get_mut(q) += 1;
            let number = *self.0.get_mut(q);
            q.reply([number].into());
        }

        fn lower_put(&mut self, _: &mut Queue, _: Message) {}
    }

    let count = ModulePerimeter::new(0);
    for number in 1..=2 {
        let mux = putnext::Mux::new(&putnext::Engine::new(), Numberer(count.clone()));
        let channel = mux.open(()).await.unwrap();
        channel.send("next").await.unwrap();
        assert_eq!(channel.recv().await.unwrap().unwrap(), [number]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_multiplexor_writes_to_its_outer_perimeter() {
    /// Answers with how many messages it has had, and how many all of its kind have.
    struct Counter(OuterPerimeter<u8>, u8);

    impl putnext::Multiplexor for Counter {
        type Address = ();

        fn perimeter(&self) -> Option<Perimeter> {
            Some(self.0.perimeter())
        }

        fn open(&mut self, _: &mut Queue, (): &()) -> Poll<Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn link(&mut self, _: &mut Queue) -> Poll<Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn upper_put(&mut self, q: &mut Queue, _: Message) {
            let count = |mux: &mut Self, q: &mut Queue, in_all: &mut u8| {
                mux.1 += 1;
                *in_all += 1;
                q.reply([mux.1, *in_all].into());
            };
            self.0.write(q, count).unwrap();
        }

        fn lower_put(&mut self, _: &mut Queue, _: Message) {}
    }

    let count = OuterPerimeter::new(0);
    for number in 1..=2 {
        let mux = putnext::Mux::new(&putnext::Engine::new(), Counter(count.clone(), 0));
        let channel = mux.open(()).await.unwrap();
        channel.send("next").await.unwrap();
        assert_eq!(channel.recv().await.unwrap().unwrap(), [1, number]);
    }
}
