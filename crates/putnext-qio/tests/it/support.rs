//! Helpers for the tests.
#![cfg_attr(not(feature = "std"), allow(dead_code))]

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};
use std::{iter, thread};

use putnext_qio::{Builder, Error, Message, MessageList, Queue};

/// Longer than anything should take, so that a lost wake-up fails rather than hangs.
pub(crate) const FOR_EVER: Duration = Duration::from_secs(60);

/// Counts events: kicks, or the wake-ups of a task that the test polls by hand.
#[derive(Default)]
pub(crate) struct Counter(AtomicUsize);

impl Counter {
    pub(crate) fn new() -> Arc<Self> {
        Arc::default()
    }

    /// The events since the last call.
    pub(crate) fn take(&self) -> usize {
        self.0.swap(0, SeqCst)
    }

    pub(crate) fn with<R>(self: &Arc<Self>, poll: impl FnOnce(&mut Context<'_>) -> R) -> R {
        poll(&mut Context::from_waker(&Waker::from(self.clone())))
    }

    pub(crate) fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        self.with(|cx| Pin::new(future).poll(cx))
    }
}

impl Wake for Counter {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

pub(crate) fn with_kick(builder: Builder) -> (Queue, Arc<Counter>) {
    let kicks = Counter::new();
    let counter = kicks.clone();
    (builder.kick(move |_| counter.clone().wake()).build(), kicks)
}

pub(crate) fn list(texts: &[&str]) -> MessageList {
    texts.iter().copied().map(Message::from).collect()
}

/// Empties the queue, and returns the length of each block.
pub(crate) fn drain(queue: &Queue) -> Vec<usize> {
    iter::from_fn(|| queue.try_read_message().ok())
        .map(|block| block.len())
        .collect()
}

pub(crate) fn hung_up(reason: &'static str) -> Error {
    Error::HungUp(reason.into())
}

pub(crate) fn until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < FOR_EVER, "it never happened");
        thread::yield_now();
    }
}

pub(crate) fn join<T>(thread: thread::JoinHandle<T>) -> T {
    until(|| thread.is_finished());
    thread.join().unwrap()
}

/// A thread whose write of `len` bytes has queued its first block.
#[cfg(feature = "std")]
pub(crate) fn writing(
    queue: &Queue,
    len: usize,
) -> thread::JoinHandle<Result<usize, putnext_qio::WriteError>> {
    let (before, handle) = (queue.stats().blocks, queue.clone());
    let thread = thread::spawn(move || handle.write(&vec![0; len]));
    until(|| queue.stats().blocks > before);
    thread
}
