//! The handles through which a runtime calls streams. Each call takes the engine's lock, does its
//! work in the layers below, and runs what that has scheduled.

mod change;
mod input;
mod mux;
mod output;
mod splice;

use std::fmt;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};

pub use change::Operation;
pub use mux::Mux;
pub use splice::Forward;

use crate::change::Changes;
use crate::engine::Engine;
use crate::head::StreamHead;
use crate::stack::{Occupant, Phase, Post, Stack, Wait};
use crate::vocabulary::{
    Error, ErrorKind, Event, Message, Module, Observer, Options, Result, SendError, Snapshot,
    Stage, StreamIx,
};

/// A handle to one stream, whose calls never wait: they poll.
///
/// `putnext::Stream` is this with `async` calls and I/O traits, and documents what each call
/// promises. Clones share the stream. When the last is dropped, the stream closes in the
/// background. Called from inside a module, a method fails with
/// [`Misuse`](crate::ErrorKind::Misuse), or panics if it cannot fail.
#[derive(Clone)]
pub struct Head {
    shared: Arc<StreamHandle>,
    /// The [exclusive use](Self::poll_exclusive) that this handle was made for, or 0.
    exclusive: u32,
}

/// A [`Head`] that does not keep its stream open.
#[derive(Clone, Debug)]
pub struct WeakHead(Weak<StreamHandle>);

struct StreamHandle {
    engine: Engine,
    stream: StreamIx,
}

impl Engine {
    /// Opens a stream on `driver`. If the driver waits in `open`, so do calls on the stream;
    /// [`Head::poll_opened`] gives the outcome.
    pub fn open(&self, driver: Stage, options: Options) -> Result<Head> {
        let s = self.enter_and_run(|stack, changes| {
            let s = changes.new_stream(stack, Occupant::Stage(driver), options);
            changes.open(stack, s);
            s
        })?;
        Ok(self.head(s))
    }

    /// Opens two streams, each of which reads what the other writes (H45).
    pub fn pipe(&self, options: Options) -> Result<(Head, Head)> {
        let [a, b] = self.enter_and_run(|stack, changes| changes.open_pipe(stack, options))?;
        Ok((self.head(a), self.head(b)))
    }

    /// Opens a stream that reads what it writes (H45).
    pub fn fifo(&self, options: Options) -> Result<Head> {
        let [s] = self.enter_and_run(|stack, changes| changes.open_pipe(stack, options))?;
        Ok(self.head(s))
    }

    fn head(&self, stream: StreamIx) -> Head {
        Head {
            shared: Arc::new(StreamHandle {
                engine: self.clone(),
                stream,
            }),
            exclusive: 0,
        }
    }

    #[inline(always)]
    fn enter_and_run<R>(&self, call: impl FnOnce(&mut Stack, &mut Changes) -> R) -> Result<R> {
        self.enter(|stack, changes| {
            let result = call(stack, changes);
            changes.run(stack);
            result
        })
    }
}

impl Head {
    /// The engine that runs this stream.
    #[inline]
    pub fn engine(&self) -> &Engine {
        &self.shared.engine
    }

    /// Waits for the driver's `open`.
    pub fn poll_opened(&self, cx: &mut Context) -> Poll<Result<()>> {
        self.poll_for(Wait::Output, cx, |stack, changes, s| {
            match stack[s].phase() {
                Phase::Opening => Poll::Pending,
                _ => Poll::Ready(changes.open_result(s)),
            }
        })
    }

    /// The names of the modules, from the top.
    pub fn modules(&self) -> Vec<String> {
        self.inspect(|head| head.modules())
    }

    /// The stream's settings.
    pub fn options(&self) -> Options {
        self.inspect(|head| head.options().clone())
    }

    /// Every queue's figures.
    pub fn snapshot(&self) -> Snapshot {
        self.look(|stack, changes| changes.snapshot(stack, self.ix()))
    }

    /// Counts memory in which the stream's user keeps input, as if the head held it.
    pub fn set_held(&self, memory: usize) {
        _ = self.enter(|stack, _, s| stack.set_held(stack[s].head().read(), 0, memory));
    }

    /// Has `observer` called with each event, after the engine's lock is released. A stream keeps
    /// the first that it is given.
    pub fn observe(&self, observer: impl Fn(Event) + Send + Sync + 'static) -> Result<()> {
        let observer: Observer = Arc::new(observer);
        self.enter(|stack, _, s| stack[s].observe(&observer))
    }

    /// Calls `call` with the head module, which must be an `M`. What comes up meanwhile is deferred.
    pub fn with_module<M: Module, R>(
        &self,
        call: impl FnOnce(&mut M, &mut StreamHead) -> R,
    ) -> Result<R> {
        let text = "the stream has another head, or that has panicked";
        let called = self.enter(|stack, changes, s| {
            // The call cannot run scheduled work itself, and must not miss what that would bring.
            changes.run(stack);
            StreamHead::new(s, stack).call(call)
        });
        called?.ok_or_else(|| Error::new(ErrorKind::Unsupported, text))
    }

    /// A handle that does not keep the stream open.
    pub fn downgrade(&self) -> WeakHead {
        WeakHead(Arc::downgrade(&self.shared))
    }

    /// Whether dropping this handle would close the stream.
    pub fn is_last_handle(&self) -> bool {
        Arc::strong_count(&self.shared) == 1
    }

    /// Whether the stream has begun to close.
    pub fn is_closing(&self) -> bool {
        self.inspect(|head| head.stream().is_closing())
    }

    #[inline(always)]
    fn ix(&self) -> StreamIx {
        self.shared.stream
    }

    #[inline(always)]
    fn enter<R>(&self, call: impl FnOnce(&mut Stack, &mut Changes, StreamIx) -> R) -> Result<R> {
        self.engine()
            .enter_and_run(|stack, changes| call(stack, changes, self.ix()))
    }

    #[inline(always)]
    fn with_head<R>(&self, call: impl FnOnce(&mut StreamHead) -> R) -> Result<R> {
        self.enter(|stack, _, s| call(&mut StreamHead::new(s, stack)))
    }

    fn inspect<R>(&self, call: impl FnOnce(&mut StreamHead) -> R) -> R {
        self.look(|stack, _| call(&mut StreamHead::new(self.ix(), stack)))
    }

    /// For calls that only ask. They leave scheduled work to the runner, so that looking at many
    /// busy streams is quick. Inside a module, the panic fails that stream.
    fn look<R>(&self, call: impl FnOnce(&mut Stack, &mut Changes) -> R) -> R {
        let answer = self.engine().enter(call);
        answer.unwrap_or_else(|error| panic!("{error}"))
    }

    /// Makes a call that may have to wait, once no other handle has the stream to itself. If it
    /// still cannot go on after the scheduled work is done, `wait` says what should wake `waker`.
    #[inline(always)]
    fn poll<T>(
        &self,
        waker: Option<&Waker>,
        attempt: impl FnMut(&mut StreamHead) -> Poll<Result<T>>,
        wait: impl FnOnce(&mut Stack, StreamIx, &Waker),
    ) -> Poll<Result<T>> {
        self.enter(|stack, changes, _| self.poll_locked(stack, changes, waker, attempt, wait))?
    }

    #[inline(always)]
    fn poll_locked<T>(
        &self,
        stack: &mut Stack,
        changes: &mut Changes,
        waker: Option<&Waker>,
        mut attempt: impl FnMut(&mut StreamHead) -> Poll<Result<T>>,
        wait: impl FnOnce(&mut Stack, StreamIx, &Waker),
    ) -> Poll<Result<T>> {
        if self.must_wait(stack, waker) {
            return Poll::Pending;
        }
        let s = self.ix();
        let outcome = retry(stack, changes, |stack, _| {
            attempt(&mut StreamHead::new(s, stack))
        });
        if let (Poll::Pending, Some(waker)) = (&outcome, waker) {
            wait(stack, s, waker);
        }
        outcome
    }

    /// As [`poll`](Self::poll), for a call that goes on even while another handle has the stream to itself.
    fn poll_for<T>(
        &self,
        wait: Wait,
        cx: &mut Context,
        mut attempt: impl FnMut(&mut Stack, &mut Changes, StreamIx) -> Poll<Result<T>>,
    ) -> Poll<Result<T>> {
        self.enter(|stack, changes, s| {
            let outcome = retry(stack, changes, |stack, changes| attempt(stack, changes, s));
            if outcome.is_pending() {
                stack.wait_for(s, wait, cx.waker());
            }
            outcome
        })?
    }

    /// Whether another handle has the stream to itself. If so, `waker` is woken when that ends.
    #[inline(always)]
    fn must_wait(&self, stack: &mut Stack, waker: Option<&Waker>) -> bool {
        let exclusive = stack[self.ix()].exclusive();
        let must_wait = exclusive != 0 && exclusive != self.exclusive;
        if must_wait && let Some(waker) = waker {
            stack.wait_for(self.ix(), Wait::Output, waker);
        }
        must_wait
    }
}

/// Makes an attempt and, if scheduled work could change its outcome, does that and makes another.
#[inline(always)]
fn retry<T>(
    stack: &mut Stack,
    changes: &mut Changes,
    mut attempt: impl FnMut(&mut Stack, &mut Changes) -> Poll<T>,
) -> Poll<T> {
    let mut is_last = false;
    loop {
        let outcome = attempt(stack, changes);
        if outcome.is_ready() || is_last || !stack.has_work() {
            return outcome;
        }
        changes.run(stack);
        stack.renew_budget();
        is_last = true;
    }
}

/// Runs a call that may take the message from its slot, and hands the message back if that fails.
#[inline(always)]
fn hand_back(
    msg: Message,
    call: impl FnOnce(&mut Option<Message>) -> Result<()>,
) -> Result<(), SendError> {
    let mut slot = Some(msg);
    match (call(&mut slot), slot) {
        (Err(error), Some(msg)) => Err(SendError::new(msg, error)),
        _ => Ok(()),
    }
}

/// The outcome of a call that does not wait.
#[inline(always)]
fn at_once<T>(outcome: Poll<Result<T>>) -> Result<T> {
    match outcome {
        Poll::Ready(result) => result,
        Poll::Pending => Err(Error::would_block()),
    }
}

impl WeakHead {
    /// The head, if it still has another handle.
    pub fn upgrade(&self) -> Option<Head> {
        self.0.upgrade().map(|shared| Head {
            shared,
            exclusive: 0,
        })
    }
}

impl Drop for StreamHandle {
    fn drop(&mut self) {
        self.engine.post(Post::ReleaseStream(self.stream));
    }
}

impl fmt::Debug for Head {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Head")
            .field("engine", self.engine())
            .field("stream", &self.ix().place())
            .finish()
    }
}
