//! A stream whose device is another stream.
//!
//! No thread may hold two engines, so the driver trades batches with a task that calls the lower
//! stream. Output counts as written only once the lower stream has written it (G10).

use std::borrow::Cow;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker, ready};

use super::{Stream, cooperate};
use crate::{End, Engine, Error, ErrorKind, Message, MessageList, Module, Options, Queue, Result};

/// A batch is closed once its messages hold this much memory.
pub(super) const BATCH: usize = 64 * 1024;

pub(super) fn on(lower: Stream, options: Options) -> Stream {
    let (upper, link) = open(options);
    let mut pump = Pump {
        lower,
        link,
        backlog: 0,
        reading: true,
    };
    tokio::spawn(poll_fn(move |cx| pump.poll(cx)));
    upper
}

/// A stream, and the way for a task to be its device.
pub(super) fn open(options: Options) -> (Stream, SharedExchange) {
    let link = SharedExchange::default();
    (
        Engine::new().stream(NestedDriver(link.clone()), options),
        link,
    )
}

/// Never locked by the task while it calls the lower stream.
#[derive(Clone, Default)]
pub(super) struct SharedExchange(Arc<Mutex<Exchange>>);

#[derive(Default)]
pub(super) struct Exchange {
    pub input: MessageList,
    pub input_end: Option<End>,
    pub output: MessageList,
    /// The bytes of the last batch that are not yet written, until it is done.
    pub unsent: Option<usize>,
    output_end: Option<End>,
    /// How output ended, for the driver to collect.
    outcome: Option<Result<()>>,
    driver_gone: bool,
    driver: Option<Waker>,
    task: Option<Waker>,
}

impl SharedExchange {
    pub(super) fn lock(&self) -> MutexGuard<'_, Exchange> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has the task woken when the driver next has news, and says whether it wants more input.
    /// `None` says that the driver has gone.
    pub(super) fn attend(&self, cx: &Context) -> Option<bool> {
        let mut exchange = self.lock();
        exchange.task = Some(cx.waker().clone());
        (!exchange.driver_gone).then_some(exchange.input.is_empty())
    }

    /// Says how output ended.
    pub(super) fn conclude(&self, outcome: Result<()>) {
        self.tell_driver(|exchange| {
            (exchange.output, exchange.output_end) = Default::default();
            exchange.outcome = Some(outcome);
        });
    }

    /// The end of output, once all before it has been written.
    pub(super) fn output_end(&self) -> Option<End> {
        let exchange = self.lock();
        (exchange.output_end.clone()).filter(|_| exchange.unsent.is_none())
    }

    pub(super) fn tell_driver(&self, change: impl FnOnce(&mut Exchange)) {
        let mut exchange = self.lock();
        change(&mut exchange);
        exchange.driver.iter().for_each(Waker::wake_by_ref);
    }
}

impl Exchange {
    fn wake_task(&mut self) {
        self.task.take().into_iter().for_each(Waker::wake);
    }
}

struct NestedDriver(SharedExchange);

impl Module for NestedDriver {
    fn name(&self) -> Cow<'static, str> {
        "stream".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.0.lock().driver = Some(q.waker());
        Poll::Ready(Ok(()))
    }

    fn read_service(&mut self, q: &mut Queue) {
        let mut exchange = self.0.lock();
        while let Some(band) = exchange.input.front().map(Message::band)
            && q.can_put_next_in(band)
        {
            exchange
                .input
                .pop_front()
                .into_iter()
                .for_each(|msg| q.put_next(msg));
            if exchange.input.is_empty() {
                exchange.wake_task();
            }
        }
        if exchange.input.is_empty()
            && let Some(end) = exchange.input_end.take()
        {
            q.end_next(end);
        }
        // The task wakes only this queue, whichever side it has news for.
        q.other().enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() {
            q.enqueue(msg);
        } else {
            q.put_next(msg);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        let mut exchange = self.0.lock();
        let mut memory = 0;
        if exchange.unsent.is_none() {
            while memory < BATCH
                && let Some(msg) = q.get()
            {
                memory += msg.usage().memory;
                *exchange.unsent.get_or_insert(0) += msg.len();
                exchange.output.push_back(msg);
                exchange.wake_task();
            }
        }
        // Empty messages must be waited for too.
        q.set_held(exchange.unsent.map_or(0, |bytes| bytes.max(1)), 0);
        match exchange.outcome.take() {
            Some(Ok(())) => q.end_next(End::clean()),
            Some(Err(error)) => q.fail_write(error),
            None => {}
        }
    }

    fn write_end(&mut self, _: &mut Queue, end: End) {
        let mut exchange = self.0.lock();
        exchange.output_end = Some(end);
        exchange.wake_task();
    }
}

impl Drop for NestedDriver {
    fn drop(&mut self) {
        let mut exchange = self.0.lock();
        exchange.driver_gone = true;
        exchange.wake_task();
    }
}

struct Pump {
    lower: Stream,
    link: SharedExchange,
    /// The lower stream's backlog when it was last seen, while a batch is being written.
    backlog: usize,
    reading: bool,
}

impl Pump {
    fn poll(&mut self, cx: &mut Context) -> Poll<()> {
        let Some(has_room) = self.link.attend(cx) else {
            return Poll::Ready(());
        };
        if has_room && self.reading {
            self.read(cx);
        }
        if let Poll::Ready(outcome) = self.poll_write(cx) {
            self.backlog = 0;
            self.link.conclude(outcome);
        }
        Poll::Pending
    }

    fn read(&mut self, cx: &mut Context) {
        let (mut batch, mut memory, mut end) = (MessageList::new(), 0, None);
        while memory < BATCH && end.is_none() {
            match cooperate(cx, |cx| self.lower.head.poll_recv(cx)) {
                Poll::Pending => break,
                Poll::Ready(Ok(Some(msg))) => {
                    memory += msg.usage().memory;
                    batch.push_back(msg);
                }
                Poll::Ready(Ok(None)) => end = Some(End::clean()),
                Poll::Ready(Err(fault)) if fault.kind() == ErrorKind::DamagedFrame => {}
                Poll::Ready(Err(error)) => end = Some(End::failed(error)),
            }
        }
        self.reading = end.is_none();
        if !batch.is_empty() || end.is_some() {
            self.link
                .tell_driver(|exchange| (exchange.input, exchange.input_end) = (batch, end));
        }
    }

    /// Ready once output has ended or failed.
    fn poll_write(&mut self, cx: &mut Context) -> Poll<Result<(), Error>> {
        let lower = &self.lower.head;
        if !self.link.lock().output.is_empty() {
            ready!(lower.poll_writable(cx, 0))?;
            let batch = std::mem::take(&mut self.link.lock().output);
            batch.into_iter().try_for_each(|msg| lower.feed(msg))?;
            self.backlog = usize::MAX;
        }
        while self.backlog > 0 {
            self.backlog = ready!(lower.poll_backlog_below(cx, self.backlog))?;
            self.link.tell_driver(|exchange| {
                let unsent = exchange.unsent.filter(|_| self.backlog > 0);
                exchange.unsent = unsent.map(|bytes| bytes.min(self.backlog));
            });
        }
        let Some(end) = self.link.output_end() else {
            return Poll::Pending;
        };
        if let Some(error) = end.error() {
            lower.abort(error.clone())?;
        }
        lower.poll_shutdown(cx)
    }
}
