//! Users' code cannot take the engine down (G13), or be run where it could deadlock.

use std::borrow::Cow;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use putnext::driver::Null;
use putnext::{
    End, Engine, ErrorKind, Flush, Message, Module, Options, Queue, Result, Stream, TimerId,
};

use super::parts::{Buffer, drain, fails, on_write, soon};
use crate::support::{next, settle};

/// Panics in the procedure that it names, the first time that real work reaches it.
struct Bomb(&'static str);

impl Bomb {
    fn reach(&self, procedure: &str) {
        assert!(self.0 != procedure, "boom in {procedure}");
    }
}

impl Module for Bomb {
    fn name(&self) -> Cow<'static, str> {
        self.reach("name");
        "Bomb".into()
    }
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.reach("open");
        q.set_timer(Duration::ZERO);
        Poll::Ready(Ok(()))
    }
    fn close(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        self.reach("close");
        Poll::Ready(Ok(()))
    }
    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.reach("read_put");
        q.put_next(msg);
    }
    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.reach("write_put");
        q.enqueue(msg);
    }
    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get() {
            self.reach("write_service");
            q.put_next(msg);
        }
    }
    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.reach("write_end");
        q.end_next(end);
    }
    fn timer(&mut self, _: &mut Queue, _: TimerId) {
        self.reach("timer");
    }
}

// G13
#[tokio::test(start_paused = true)]
async fn a_panic_in_any_procedure_fails_that_stream_and_no_other() {
    let engine = Engine::new();
    let (other, its_peer) = engine.pipe(Options::new());
    for procedure in [
        "open",
        "timer",
        "read_put",
        "write_put",
        "write_service",
        "write_end",
        "close",
    ] {
        let (a, b) = engine.pipe(Options::new());
        _ = a.push(Bomb(procedure)).await;
        _ = a.push(Buffer).await;
        settle().await;
        _ = (b.try_send("up"), a.try_send("down"));
        let error = fails(ErrorKind::Panicked, a.close()).await;
        assert_eq!(error.stage(), Some("Bomb"));
        assert!(error.to_string().contains(&format!("boom in {procedure}")));
        other.send(procedure).await.unwrap();
        assert_eq!(next(&its_peer).await, procedure);
    }
}

// G13
#[tokio::test(start_paused = true)]
async fn a_panic_in_a_name_fails_the_open() {
    let (a, b) = Stream::pipe();
    b.send("before").await.unwrap();
    let error = fails(ErrorKind::Panicked, a.push(Bomb("name"))).await;
    assert!(error.to_string().contains("boom in name"), "{error}");
    assert!(a.modules().is_empty());
    assert_eq!(next(&a).await, "before");
    let driven = a.engine().stream(Bomb("name"), Options::new());
    fails(ErrorKind::Panicked, driven.opened()).await;
}

// G9, G13
#[tokio::test(start_paused = true)]
async fn a_panic_wakes_a_waiting_reader_after_the_input_that_had_passed() {
    let (a, b) = Stream::pipe();
    a.push(Bomb("write_put")).await.unwrap();
    b.send("before").await.unwrap();
    let reader = tokio::spawn({
        let a = a.clone();
        async move { (next(&a).await, fails(ErrorKind::Panicked, a.recv()).await) }
    });
    settle().await;
    a.send("x").await.unwrap();
    assert_eq!(reader.await.unwrap().0, "before");
}

// G13
#[tokio::test(start_paused = true)]
async fn a_panic_in_a_destructor_leaves_the_engine_running() {
    struct Brittle;
    impl Module for Brittle {}
    impl Drop for Brittle {
        fn drop(&mut self) {
            panic!("boom");
        }
    }
    let engine = Engine::new();
    drop(engine.stream(Brittle, Options::new()));
    settle().await;
    let (a, b) = engine.pipe(Options::new());
    drop(a);
    assert_eq!(soon(b.recv()).await.unwrap(), None);
}

#[tokio::test(start_paused = true)]
async fn calling_a_stream_from_a_module_is_an_error_and_not_a_deadlock() {
    let (a, b) = Stream::pipe();
    let b = Arc::new(b);
    let itself = Arc::downgrade(&b);
    let module = on_write(move |q, msg| {
        let refused = itself.upgrade().unwrap().try_send(msg).unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::Misuse);
        q.put_next(refused.into_message());
    });
    a.push(module).await.unwrap();
    a.send("x").await.unwrap();
    assert_eq!(next(&b).await, "x");
}

/// Sends on a stream when it is woken or dropped, which works only outside the engine.
struct Caller(Stream, [u8; 8]);

impl Wake for Caller {
    fn wake(self: Arc<Self>) {
        _ = self.0.try_send("woken");
    }
}

impl AsMut<[u8]> for Caller {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.1
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        _ = self.0.try_send("dropped");
    }
}

#[tokio::test(start_paused = true)]
async fn a_waker_runs_after_the_engine_is_left() {
    let (a, b) = Stream::pipe();
    let waker = Waker::from(Arc::new(Caller(b.clone(), [0; 8])));
    let recv = std::pin::pin!(b.recv()).poll(&mut Context::from_waker(&waker));
    assert!(recv.is_pending());
    a.send("x").await.unwrap();
    assert_eq!(drain(&a), [b"woken"]);
}

// Q5
#[tokio::test(start_paused = true)]
async fn a_lent_buffer_is_released_after_the_engine_is_left() {
    let (a, b) = Stream::pipe();
    let lent = || Message::with_buffer(Caller(b.clone(), [0; 8]));
    a.engine()
        .stream(Null, Options::new())
        .send(lent())
        .await
        .unwrap();
    assert_eq!(drain(&a), [b"dropped"]);
    a.send(lent()).await.unwrap();
    a.send(Flush::WRITE).await.unwrap();
    assert_eq!(drain(&a), [b"dropped"]);
}

// Q5, G13
#[tokio::test(start_paused = true)]
async fn a_lent_buffer_that_panics_as_it_is_released_harms_no_stream() {
    struct Brittle;
    impl AsMut<[u8]> for Brittle {
        fn as_mut(&mut self) -> &mut [u8] {
            &mut []
        }
    }
    impl Drop for Brittle {
        fn drop(&mut self) {
            panic!("boom");
        }
    }
    let (a, b) = Stream::pipe();
    a.send(Message::with_buffer(Brittle)).await.unwrap();
    b.close().await.unwrap();
    assert_eq!(soon(a.recv()).await.unwrap(), None);
}
