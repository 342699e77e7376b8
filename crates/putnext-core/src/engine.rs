//! The lock round an engine's state, and the task that works while nobody else is inside.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Waker;
use std::time::Instant;
use std::{fmt, mem};

use crate::change::Changes;
use crate::queue::Queue;
use crate::stack::{Holding, Inbox, Post, Stack, wake_later};
use crate::vocabulary::sync::{Mutex, Postponement, lock};
use crate::vocabulary::{End, Error, Result};

/// One lock, one scheduler, one set of timers, and the streams that share them.
///
/// Streams that exchange messages directly must be in one engine. Streams in different engines
/// run in parallel. Clones are handles to the same engine.
pub struct Engine(Arc<Shared>);

/// Runs whatever an [`Engine`] has to do while no call is inside it: timers, work that wakers
/// asked for, and work that a caller left because its budget was spent.
pub struct Runner(Arc<Shared>, bool);

/// What a [`Runner`] needs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// Another turn, once other tasks have had theirs.
    Busy,
    /// Another turn when it is woken, or at this time.
    Idle(Option<Instant>),
    /// Nothing: every handle is gone and every stream is closed.
    Finished,
}

struct Shared {
    state: Mutex<State>,
    inbox: Arc<Inbox>,
    /// How many [`Engine`]s there are. The runner is not counted.
    handles: AtomicUsize,
}

struct State {
    stack: Stack,
    changes: Changes,
    /// Traded with the inbox's list, so that collecting posts allocates nothing.
    spare_posts: Vec<Post>,
    /// The runner has been woken, or has been told to come back.
    is_runner_due: bool,
    /// No handle to the engine is left.
    is_released: bool,
}

impl Engine {
    /// A new engine that reads the time from `clock`.
    pub fn new(clock: impl Fn() -> Instant + Send + 'static) -> (Self, Runner) {
        let inbox = Arc::new(Inbox::default());
        let state = Mutex::new(State {
            stack: Stack::new(Box::new(clock), inbox.clone()),
            changes: Changes::default(),
            spare_posts: Vec::new(),
            is_runner_due: true,
            is_released: false,
        });
        let shared = Arc::new(Shared {
            state,
            inbox,
            handles: AtomicUsize::new(1),
        });
        (Self(shared.clone()), Runner(shared, false))
    }

    /// Runs `call` under the lock. What it schedules and does not run is left to the runner.
    #[inline(always)]
    pub(crate) fn enter<R>(&self, call: impl FnOnce(&mut Stack, &mut Changes) -> R) -> Result<R> {
        self.0.enter(None, |state| {
            let result = call(&mut state.stack, &mut state.changes);
            if (state.stack.has_work() || state.stack.has_early_timer())
                && !mem::replace(&mut state.is_runner_due, true)
            {
                state
                    .stack
                    .inbox()
                    .take_runner()
                    .into_iter()
                    .for_each(wake_later);
            }
            result
        })
    }

    pub(crate) fn post(&self, post: Post) {
        self.0.inbox.post(post);
    }
}

impl Runner {
    /// Does a bounded amount of work. `waker` is woken when there is more.
    pub fn turn(&mut self, waker: &Waker) -> Turn {
        let turn = self.0.enter(
            Some(waker),
            |State {
                 stack,
                 changes,
                 is_runner_due,
                 is_released,
                 ..
             }| {
                stack.fire_timers();
                changes.run(stack);
                self.1 = stack.has_work();
                *is_runner_due = self.1 || stack.inbox().has_mail();
                match *is_released && !stack.has_streams() {
                    _ if *is_runner_due => Turn::Busy,
                    true => Turn::Finished,
                    false => Turn::Idle(stack.set_alarm()),
                }
            },
        );
        turn.unwrap_or(Turn::Busy)
    }

    /// Whether the last turn stopped because its budget was spent. One may also be busy merely
    /// because a wake-up came meanwhile.
    pub fn is_behind(&self) -> bool {
        self.1
    }

    /// Takes in what has been posted, such as a memory budget's word to let go, and serves no
    /// queue. It is for a runner that is waiting for its next turn.
    pub fn take_posts(&mut self, waker: &Waker) {
        _ = self.0.enter(Some(waker), |_| {});
    }

    /// Says that there will be no more turns. Every stream, present or future, then fails with
    /// `why` instead of waiting for one. Nothing is sent to any device.
    pub fn abandon(&mut self, why: Error) {
        _ = self.0.enter(None, |state| {
            state.changes.lose_runner(&mut state.stack, why)
        });
    }

    /// Panics unless the engine's invariants hold, and shows `each` every side of a stream that
    /// holds anything. It does none of the work that is due.
    pub fn check(&self, each: &mut dyn FnMut(Holding)) {
        lock(&self.0.state).stack.check(each);
    }
}

impl Shared {
    /// The one way in. A thread that held two engines, or one twice, could deadlock, and so could
    /// other people's code if it ran under the lock. The postponement refuses the first, and keeps
    /// wakers and destructors until the lock is released (Q5, G13).
    #[inline(always)]
    fn enter<R>(&self, runner: Option<&Waker>, call: impl FnOnce(&mut State) -> R) -> Result<R> {
        #[cold]
        fn nested() -> Error {
            Error::misuse("a stream was called from inside a module: use its Queue, or a task")
        }
        let _postponement = Postponement::begin().ok_or_else(nested)?;
        let mut state = lock(&self.state);
        state.stack.renew_budget();
        if runner.is_some() || self.inbox.has_mail() {
            state.take_posts(runner);
        }
        Ok(call(&mut state))
    }
}

impl State {
    #[inline(never)]
    fn take_posts(&mut self, runner: Option<&Waker>) {
        let Self {
            stack,
            changes,
            spare_posts: posts,
            ..
        } = self;
        stack.collect(posts, runner);
        for post in posts.drain(..) {
            match post {
                Post::Enable(id) => stack.find(id).into_iter().for_each(|q| stack.take_wake(q)),
                Post::Progress(id) => stack
                    .find(id)
                    .into_iter()
                    .for_each(|q| stack.note_progress(q)),
                Post::Admit(id) => stack.take_turn(id, |stack, s| changes.step_first(stack, s)),
                Post::Visit(id, visit) => {
                    _ = stack.find(id).map(|q| visit(&mut Queue::new(stack, q)))
                }
                Post::Abandon(s, id) => changes.abandon(stack, s, id),
                Post::EndExclusive(s, id, commit) => changes.end_exclusive(stack, s, id, commit),
                Post::Budget(head) => {
                    _ = (stack.find(head)).map(|q| stack.review_budget(stack[q].stream()))
                }
                Post::Unsplice(s) => stack.unsplice(s),
                Post::Shutdown(s) if stack[s].is_linked() => {}
                Post::Shutdown(s) => stack.end_output(s, End::clean()),
                Post::Close(head) => {
                    _ = (stack.find(head)).map(|q| changes.begin_close(stack, stack[q].stream()))
                }
                Post::ReleaseStream(s) => changes.release_stream(stack, s),
                Post::ReleaseMux(mux) => changes.release_mux(stack, mux),
                Post::ReleaseEngine => self.is_released = true,
            }
        }
    }
}

impl Clone for Engine {
    fn clone(&self) -> Self {
        self.0.handles.fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        if self.0.handles.fetch_sub(1, Ordering::AcqRel) == 1 {
            self.post(Post::ReleaseEngine);
        }
    }
}

impl PartialEq for Engine {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Engine {}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Engine")
            .field(&Arc::as_ptr(&self.0))
            .finish()
    }
}

impl fmt::Debug for Runner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runner").finish_non_exhaustive()
    }
}
