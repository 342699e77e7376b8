//! Open and close that wait, with the C stack live (Q51, Q52).

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use putnext::testing::Bench;
use putnext::{ErrorKind, Options, Result};

use crate::support::*;

/// Pushes `shake`, and feeds it `answers` once it has said hello.
fn push(shake: &Loaded, answers: &[&str]) -> (Bench, Result<()>) {
    let bench = Bench::with_options(Options::new());
    let outcome = {
        let mut push = pin!(bench.stream().push(shake.stage()));
        assert!(bench.sim().poll(push.as_mut()).is_pending());
        assert_eq!(bench.output(), ["HELLO"]);
        answers.iter().for_each(|&answer| bench.feed(answer));
        bench.sim().block_on(push)
    };
    (bench, outcome)
}

#[test]
fn open_and_close_wait_for_the_peer() {
    let shake = load("shake");
    let (bench, outcome) = push(&shake, &["yes", "data"]);
    outcome.unwrap();
    assert_eq!(bench.recv_all(), ["data"]);
    {
        let mut pop = pin!(bench.stream().pop());
        assert!(bench.sim().poll(pop.as_mut()).is_pending());
        assert_eq!(bench.output(), ["BYE"]);
        bench.feed("bye");
        assert!(matches!(bench.sim().poll(pop), Poll::Ready(Ok(_))));
    }
    assert_eq!(bench.output(), ["answered 1"]);
    shake.finish(bench);
}

#[test]
fn a_timeout_bounds_the_wait_in_close() {
    let shake = load("shake");
    let (bench, _) = push(&shake, &["yes"]);
    bench.close().unwrap();
    assert_eq!(bench.output(), ["BYE", "answered 0"]);
    assert_eq!(bench.sim().elapsed(), SECOND);
}

// Q54, G1
#[test]
fn an_open_that_fails_after_qprocson_leaves_the_rest_of_the_input() {
    let shake = load("shake");
    let (bench, outcome) = push(&shake, &["no", "rest"]);
    assert_eq!(outcome.unwrap_err().errno(), Some(libc::EACCES));
    assert_eq!(bench.recv_all(), ["rest"]);
    shake.unload().unwrap();
}

#[test]
fn the_time_limit_and_cancelling_are_signals() {
    let shake = load("shake");
    let (bench, outcome) = push(&shake, &[]);
    let error = outcome.unwrap_err();
    assert_eq!(
        (error.kind(), error.errno()),
        (ErrorKind::TimedOut, Some(libc::EINTR))
    );

    assert!(
        bench
            .sim()
            .poll(pin!(bench.stream().push(shake.stage())))
            .is_pending()
    );
    bench.sim().run();
    assert!(bench.stream().modules().is_empty());
    shake.unload().unwrap();
}

#[test]
fn an_open_that_ignores_signals_is_abandoned() {
    let shake = load("shake");
    let (bench, outcome) = push(&shake, &["stubborn"]);
    let error = outcome.unwrap_err();
    assert!(error.to_string().contains("abandoned"), "{error}");
    bench.feed("on we go");
    assert_eq!(bench.recv_all(), ["on we go"]);
    assert_eq!(shake.unload().unwrap_err().errno(), Some(libc::EBUSY));
}

#[test]
fn delay_and_condition_variables_wait_without_holding_the_engine() {
    let shake = load("shake");
    let (bench, outcome) = push(&shake, &["delay"]);
    outcome.unwrap();
    assert_eq!(bench.output(), ["slept 200"]);
    shake.finish(bench);

    let bench = Bench::with_options(Options::new());
    {
        let mut push = pin!(bench.stream().push(shake.stage()));
        for (answer, time) in [("", 0), ("cv", 0), ("", 1)] {
            (!answer.is_empty()).then(|| bench.feed(answer));
            bench.advance(time * SECOND);
            assert!(bench.sim().poll(push.as_mut()).is_pending());
        }
        assert_eq!(bench.output(), ["HELLO", "timed -1"]);
        bench.feed("signal");
        assert!(matches!(bench.sim().poll(push), Poll::Ready(Ok(()))));
    }
    shake.finish(bench);
}

#[test]
fn a_wait_can_end_on_another_thread() {
    let shake = load("shake");
    let bench = Bench::with_options(Options::new());
    {
        let mut push = pin!(bench.stream().push(shake.stage()));
        let mut step_elsewhere = || {
            let step = || push.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            std::thread::scope(|scope| scope.spawn(step).join().unwrap())
        };
        assert!(step_elsewhere().is_pending());
        bench.feed("cv");
        assert!(step_elsewhere().is_pending());
        bench.advance(SECOND);
        assert!(step_elsewhere().is_pending());
        assert_eq!(bench.output(), ["HELLO", "timed -1"]);
        bench.feed("signal");
        assert!(matches!(step_elsewhere(), Poll::Ready(Ok(()))));
    }
    shake.finish(bench);
}
