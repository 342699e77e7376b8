//! Engines that run on tokio.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};

use putnext_core::host::{self, Runner, Turn};
use tokio::time::{Instant, Sleep, sleep_until};

use crate::turns::{Place, let_others_run};
use crate::{Options, Stage, Stream, clock};

/// One lock and one scheduler, shared by streams that exchange messages directly.
///
/// [`Stream::new`] gives each stream an engine of its own, so that connections run in parallel.
/// Open streams in one engine to [`splice`](crate::splice) them at the least cost, to link them
/// below a [`Mux`](crate::Mux), or to give them [`Options`].
///
/// ```
/// # use putnext::{driver::Echo, Engine, Options};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let stream = Engine::new().stream(Echo, Options::new().max_message(1024));
/// assert!(stream.send(vec![0; 2000]).await.is_err());
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Engine(pub(crate) host::Engine);

impl Engine {
    /// Starts an engine, with one task on the current runtime. It follows tokio's clock, paused or
    /// not, and ends when it has no handle and no stream. If the runtime stops first, or turns out
    /// to have no timers, the streams fail.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn new() -> Self {
        let (engine, runner) = host::Engine::new(|| Instant::now().into_std());
        tokio::spawn(run(runner));
        Self(engine)
    }

    /// Opens a stream on a driver. If the driver waits in `open`, so do calls on the stream, and
    /// [`Stream::opened`] gives the outcome.
    ///
    /// # Panics
    /// Inside a module.
    pub fn stream(&self, driver: impl Into<Stage>, options: Options) -> Stream {
        Stream::from_head(
            self.0
                .open(driver.into(), options)
                .unwrap_or_else(|error| panic!("{error}")),
        )
    }

    /// Opens two streams, each of which reads what the other writes (H45).
    ///
    /// # Panics
    /// Inside a module.
    pub fn pipe(&self, options: Options) -> (Stream, Stream) {
        let (a, b) = self
            .0
            .pipe(options)
            .unwrap_or_else(|error| panic!("{error}"));
        (Stream::from_head(a), Stream::from_head(b))
    }

    /// Opens a stream that reads what it writes (H45).
    ///
    /// # Panics
    /// Inside a module.
    pub fn fifo(&self, options: Options) -> Stream {
        let head = self.0.fifo(options);
        Stream::from_head(head.unwrap_or_else(|error| panic!("{error}")))
    }
}

impl Default for Engine {
    fn default() -> Self {
        Self::new()
    }
}

/// An engine's task. If that is dropped early, as it is with its runtime, the streams fail.
struct Task {
    runner: Option<Runner>,
    /// Boxed, and only while there is a timer, to keep an idle connection small.
    alarm: Option<Pin<Box<Sleep>>>,
}

/// Why a turn has ended.
enum Pause {
    /// Its budget was spent.
    Behind,
    /// Its work was done, but more has come.
    Woken,
    Idle,
    Finished,
}

fn run(runner: Runner) -> impl Future<Output = ()> {
    let mut task = Task {
        runner: Some(runner),
        alarm: None,
    };
    async move {
        while poll_fn(|cx| task.poll_until_behind(cx)).await {
            Box::pin(task.catch_up()).await;
        }
    }
}

impl Task {
    /// Takes a turn whenever there is work. It says whether the engine goes on.
    fn poll_until_behind(&mut self, cx: &mut Context) -> Poll<bool> {
        match self.turn(cx) {
            Pause::Behind => return Poll::Ready(true),
            Pause::Finished => return Poll::Ready(false),
            Pause::Woken => cx.waker().wake_by_ref(),
            Pause::Idle => {}
        }
        Poll::Pending
    }

    /// Takes turns from the line of busy engines, until there is nothing left to do.
    async fn catch_up(&mut self) {
        self.wait_for(let_others_run()).await;
        let mut place = self.wait_for(Place::wait()).await;
        loop {
            match poll_fn(|cx| Poll::Ready(self.turn(cx))).await {
                Pause::Behind | Pause::Woken if place.is_used_up() => {
                    place = self.wait_for(place.wait_again()).await;
                }
                Pause::Behind | Pause::Woken => let_others_run().await,
                Pause::Idle | Pause::Finished => return self.wait_for(place.leave()).await,
            }
        }
    }

    /// Meanwhile, streams that a memory budget fails let go of their memory.
    async fn wait_for<T>(&mut self, waiting: impl Future<Output = T>) -> T {
        let mut waiting = pin!(waiting);
        poll_fn(|cx| {
            let outcome = waiting.as_mut().poll(cx);
            if let (Poll::Pending, Some(runner)) = (&outcome, &mut self.runner) {
                runner.take_posts(cx.waker());
            }
            outcome
        })
        .await
    }

    fn turn(&mut self, cx: &mut Context) -> Pause {
        let Some(runner) = &mut self.runner else {
            return Pause::Finished;
        };
        match runner.turn(cx.waker()) {
            Turn::Finished => {
                self.runner = None;
                return Pause::Finished;
            }
            Turn::Busy if runner.is_behind() => return Pause::Behind,
            Turn::Busy => return Pause::Woken,
            Turn::Idle(None) => self.alarm = None,
            Turn::Idle(Some(due)) => {
                if let Err(why) = self.set_alarm(Instant::from_std(due), cx) {
                    self.abandon(why);
                    return Pause::Finished;
                }
            }
        }
        Pause::Idle
    }

    fn set_alarm(&mut self, due: Instant, cx: &mut Context) -> io::Result<()> {
        let alarm = match &mut self.alarm {
            Some(alarm) => alarm,
            None => (self.alarm).insert(Box::pin(clock::timer(|| sleep_until(due))?)),
        };
        if alarm.deadline() != due {
            alarm.as_mut().reset(due);
        }
        if alarm.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Ok(())
    }

    fn abandon(&mut self, why: io::Error) {
        if let Some(mut runner) = self.runner.take() {
            runner.abandon(why.into());
        }
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        if self.runner.is_some() {
            self.abandon(io::Error::other("the stream's runtime has stopped"));
        }
    }
}
