//! A thread for calls that block. It is never joined, so it cannot delay exit.

use std::io;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::task::{Context, Poll, Waker};

type Job<T> = Box<dyn FnOnce() -> io::Result<T> + Send>;

/// Runs one job at a time. Its thread starts with the first, and ends once this is dropped.
pub(crate) struct Worker<T> {
    jobs: Option<mpsc::Sender<Job<T>>>,
    slot: Arc<Mutex<Slot<T>>>,
}

enum Slot<T> {
    Idle,
    Running(Waker),
    Done(io::Result<T>),
}

impl<T: Send + 'static> Worker<T> {
    pub(crate) fn new() -> Self {
        Self {
            jobs: None,
            slot: Arc::new(Mutex::new(Slot::Idle)),
        }
    }

    /// Gives the result of the job under way. If there is none, it starts the one from `make`.
    pub(crate) fn poll<F>(
        &mut self,
        cx: &mut Context,
        make: impl FnOnce() -> F,
    ) -> Poll<io::Result<T>>
    where
        F: FnOnce() -> io::Result<T> + Send + 'static,
    {
        let jobs = match &self.jobs {
            Some(jobs) => jobs,
            None => self.jobs.insert(spawn(self.slot.clone())?),
        };
        let mut slot = self.slot.lock().unwrap_or_else(PoisonError::into_inner);
        match std::mem::replace(&mut *slot, Slot::Running(cx.waker().clone())) {
            Slot::Idle => _ = jobs.send(Box::new(make())),
            Slot::Running(_) => {}
            Slot::Done(result) => {
                *slot = Slot::Idle;
                return Poll::Ready(result);
            }
        }
        Poll::Pending
    }
}

/// Runs `job` on a thread of its own. If this is cancelled, the result is dropped when it comes.
#[cfg(feature = "fs")]
pub(crate) async fn off_thread<T: Send + 'static>(
    job: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let (mut worker, mut job) = (Worker::new(), Some(job));
    std::future::poll_fn(|cx| worker.poll(cx, || job.take().expect("a job is made only once")))
        .await
}

fn spawn<T: Send + 'static>(slot: Arc<Mutex<Slot<T>>>) -> io::Result<mpsc::Sender<Job<T>>> {
    let (sender, jobs) = mpsc::channel::<Job<T>>();
    let work = move || {
        for job in jobs {
            let done = Slot::Done(job());
            let mut slot = slot.lock().unwrap_or_else(PoisonError::into_inner);
            if let Slot::Running(waker) = std::mem::replace(&mut *slot, done) {
                drop(slot);
                waker.wake();
            }
        }
    };
    let thread = std::thread::Builder::new().name("putnext-io".into());
    thread.spawn(work).map(|_| sender)
}
