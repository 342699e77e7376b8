//! Open and close that wait (Q51-Q54).

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use putnext::testing::{Bench, Sim};
use putnext::{Error, ErrorKind, Message, Module, Options, Queue, Result, TimerId};

const SECOND: Duration = Duration::from_secs(1);

/// Says "hi" in open and "bye" in close, and each time waits for "ok" or its timer.
#[derive(Clone, Default)]
struct Polite {
    log: Arc<Mutex<Vec<String>>>,
    patience: Option<Duration>,
    state: State,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Quiet,
    Waiting,
    Answered,
    Refused,
}

impl Polite {
    fn wait(&mut self, q: &mut Queue, word: &str) -> Poll<Result<()>> {
        let why = match q.interruption() {
            Some(error) => format!("{:?}", error.kind()),
            None if q.can_be_interrupted() => "may be stopped".into(),
            None => "alone".into(),
        };
        self.log.lock().unwrap().push(format!("{word}: {why}"));
        match std::mem::take(&mut self.state) {
            State::Answered => return Poll::Ready(Ok(())),
            State::Refused => return Poll::Ready(Err(Error::protocol("refused"))),
            State::Waiting => {}
            State::Quiet => {
                q.reply(word.into());
                self.patience.map(|time| q.set_timer(time));
            }
        }
        self.state = State::Waiting;
        Poll::Pending
    }

    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}

impl Module for Polite {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.wait(q, "hi")
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.wait(q, "bye")
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match (self.state, msg.chunk()) {
            (State::Waiting, b"ok") => self.state = State::Answered,
            (State::Waiting, b"no") => self.state = State::Refused,
            _ => q.put_next(msg),
        }
    }

    fn timer(&mut self, _: &mut Queue, _: TimerId) {
        self.state = State::Answered;
    }
}

fn opened(polite: &Polite, options: Options) -> Bench {
    let bench = Bench::with_options(options);
    bench.feed("ok");
    bench.push(polite.clone()).unwrap();
    assert_eq!(bench.output(), ["hi"]);
    polite.take();
    bench
}

#[test]
fn open_is_called_again_after_each_procedure_and_not_otherwise() {
    // Q51
    let (polite, bench) = (Polite::default(), Bench::with_options(Options::new()));
    let mut push = pin!(bench.stream().push(polite.clone()));
    for (input, calls) in [(None, 1), (None, 0), (Some("noise"), 1), (Some("ok"), 1)] {
        input.into_iter().for_each(|msg| bench.feed(msg));
        let done = bench.sim().poll(push.as_mut()).is_ready();
        assert_eq!((polite.take().len(), done), (calls, input == Some("ok")));
    }
    assert_eq!(bench.recv_all(), ["noise"]);
}

#[test]
fn an_answer_that_comes_before_the_wait_is_not_missed() {
    // Q52: the driver answers while open is still running.
    struct Prompt;
    impl Module for Prompt {
        fn write_put(&mut self, q: &mut Queue, _: Message) {
            q.reply("ok".into());
        }
    }
    let sim = Sim::new();
    let stream = sim.open(Prompt);
    sim.block_on(stream.push(Polite::default())).unwrap();
    assert_eq!(sim.elapsed(), Duration::ZERO);
}

#[test]
fn a_timer_ends_a_wait() {
    // Q51, Q74
    let bench = Bench::new(Polite {
        patience: Some(SECOND),
        ..Polite::default()
    });
    assert_eq!(bench.sim().elapsed(), SECOND);
}

#[test]
fn cancelling_or_a_time_limit_gives_one_last_call_and_no_close() {
    // Q52, Q54
    let (polite, bench) = (Polite::default(), Bench::with_options(Options::new()));
    assert!(
        bench
            .sim()
            .poll(pin!(bench.stream().push(polite.clone())))
            .is_pending()
    );
    bench.sim().run();
    assert_eq!(polite.take(), ["hi: may be stopped", "hi: Interrupted"]);

    assert_eq!(
        bench.push(polite.clone()).unwrap_err().kind(),
        ErrorKind::TimedOut
    );
    assert_eq!(polite.take(), ["hi: may be stopped", "hi: TimedOut"]);
    assert!(bench.stream().modules().is_empty());
}

#[test]
fn a_module_can_tell_when_nothing_will_end_its_wait() {
    // Q52
    let polite = Polite::default();
    let unlimited = Options::new()
        .close_time(Duration::MAX)
        .pop_time(Duration::MAX);
    let bench = opened(&polite, unlimited);
    let (sim, wire) = (bench.sim().clone(), bench.wire().clone());
    let mut pop = Box::pin(bench.stream().pop());
    assert!(sim.poll(pop.as_mut()).is_pending());
    bench.feed("no");
    sim.block_on(pop).unwrap_err();
    assert_eq!(polite.take()[0], "bye: may be stopped");

    drop(bench);
    sim.advance(3600 * SECOND);
    assert_eq!(polite.take(), ["bye: alone"]);
    assert!(wire.output_end().is_none());
    wire.feed("ok");
    sim.run();
    assert!(wire.output_end().is_some());
}

#[test]
fn a_failed_open_restores_the_input_behind_what_it_took() {
    // Q54, G1
    let bench = Bench::with_options(Options::new());
    ["no", "one", "two"]
        .into_iter()
        .for_each(|msg| bench.feed(msg));
    assert_eq!(
        bench.push(Polite::default()).unwrap_err().kind(),
        ErrorKind::Protocol
    );
    assert_eq!(bench.recv_all(), ["one", "two"]);
}

#[test]
fn what_arrives_behind_the_answer_to_close_moves_on_untouched() {
    // Q54
    let polite = Polite::default();
    let bench = opened(&polite, Options::new());
    let mut pop = pin!(bench.stream().pop());
    assert!(bench.sim().poll(pop.as_mut()).is_pending());
    assert_eq!(bench.output(), ["bye"]);
    ["ok", "no", "ok"]
        .into_iter()
        .for_each(|msg| bench.feed(msg));
    bench.sim().block_on(pop).unwrap();
    assert_eq!(bench.recv_all(), ["no", "ok"]);
}

#[test]
fn a_push_strands_no_waiting_writer() {
    // Q53
    struct Buffer;
    impl Module for Buffer {
        fn write_service(&mut self, _: &mut Queue) {}
    }
    let bench = Bench::with_options(Options::new().water_marks(1, 0));
    bench.block();
    bench.send("fills the driver");
    let mut waiting = futures_util::stream::FuturesUnordered::from_iter([bench.stream().send("x")]);
    let send = futures_util::StreamExt::next(&mut waiting);
    let both = futures_util::future::join(send, bench.stream().push(Buffer));
    assert!(matches!(bench.sim().block_on(both), (Some(Ok(())), Ok(()))));
}
