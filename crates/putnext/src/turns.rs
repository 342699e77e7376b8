//! Sharing a runtime's threads between engines that have more to do than one turn's work.
//!
//! tokio runs ready tasks in order, so with a thousand busy engines among them, a small request
//! would wait for a thousand turns. Busy engines therefore wait in a line of their own, from which
//! one runs on each thread, and whatever else is ready goes before the next.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::Poll;
use std::time::{Duration, Instant};

use tokio::runtime::{Handle, Id};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// How long an engine keeps its place. This is real time, even if tokio's clock is paused.
const SLICE: Duration = Duration::from_micros(250);

/// The right of a busy engine to run.
pub(crate) struct Place {
    permit: OwnedSemaphorePermit,
    since: Instant,
}

impl Place {
    /// Joins the end of the current runtime's line.
    pub(crate) async fn wait() -> Self {
        Self::wait_in(line()).await
    }

    pub(crate) fn is_used_up(&self) -> bool {
        self.since.elapsed() >= SLICE
    }

    /// Goes to the end of the line.
    pub(crate) async fn wait_again(self) -> Self {
        let line = self.permit.semaphore().clone();
        self.leave().await;
        Self::wait_in(line).await
    }

    /// Lets the next engine in, once the runtime has looked for I/O and run what that woke.
    pub(crate) async fn leave(self) {
        // Each that has a place or waits for one has a reference to the line.
        if self.is_used_up() || Arc::strong_count(self.permit.semaphore()) > 2 {
            tokio::task::yield_now().await;
        }
    }

    async fn wait_in(line: Arc<Semaphore>) -> Self {
        Self {
            permit: line.acquire_owned().await.expect("a line is never closed"),
            since: Instant::now(),
        }
    }
}

/// Goes behind the tasks that are ready. Unlike `yield_now`, it costs no system call.
pub(crate) async fn let_others_run() {
    let mut has_waited = false;
    poll_fn(|cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Each runtime has its own, since one that nobody is driving would hold up the rest.
fn line() -> Arc<Semaphore> {
    static LINES: Mutex<Vec<(Id, Weak<Semaphore>)>> = Mutex::new(Vec::new());
    let runtime = Handle::current();
    let mut lines = LINES.lock().unwrap_or_else(PoisonError::into_inner);
    let mut own = lines.iter().filter(|(id, _)| *id == runtime.id());
    own.find_map(|(_, line)| line.upgrade()).unwrap_or_else(|| {
        let line = Arc::new(Semaphore::new(runtime.metrics().num_workers()));
        lines.retain(|(_, line)| line.strong_count() > 0);
        lines.push((runtime.id(), Arc::downgrade(&line)));
        line
    })
}
