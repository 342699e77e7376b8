//! The task that opens and closes the streams below, which a module cannot do.

use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, sleep, timeout};

use super::switch::Switch;
use super::{Event, Order, Retry};
use crate::mux::{FaultReader, News};
use crate::{End, Engine, Error, ErrorKind, Mux, Result, Stream};

/// A stream that has lasted this long was a success, and pauses start again from the first.
const SUCCESS: Duration = Duration::from_secs(30);

pub(super) struct Keeper {
    retry: Retry,
    mux: Mux<Switch>,
    events: UnboundedReceiver<Event>,
    orders: UnboundedSender<Order>,
    /// What was last logged as the reason for the present gap.
    cause: Option<String>,
    lossy_gaps: u64,
}

impl Keeper {
    pub(super) fn new(
        retry: Retry,
        mux: Mux<Switch>,
        events: UnboundedReceiver<Event>,
        orders: UnboundedSender<Order>,
    ) -> Self {
        Self {
            retry,
            mux,
            events,
            orders,
            cause: None,
            lossy_gaps: 0,
        }
    }

    pub(super) async fn run<F>(mut self, mut open: impl FnMut(Engine) -> F)
    where
        F: Future<Output = Result<Stream>>,
    {
        let mut pauses = Pauses::of(&self.retry);
        let outcome = loop {
            let Some(opened) = self.unless_stopped(open(self.mux.engine())).await else {
                break Ok(());
            };
            let began = Instant::now();
            let cause = match opened {
                Ok(lower) => match self.serve(&lower).await {
                    ControlFlow::Break(outcome) => break outcome,
                    ControlFlow::Continue(cause) => cause,
                },
                Err(error) => error.to_string(),
            };
            let pause = pauses.next(began.elapsed());
            if self.cause.as_ref() != Some(&cause) {
                (self.retry.log)(&format!("{cause}; trying again in {pause:?}"));
                self.cause = Some(cause);
            }
            if self.unless_stopped(sleep(pause)).await.is_none() {
                break Ok(());
            }
        };
        let lost = match self.lossy_gaps {
            0 => Ok(()),
            1 => Err("output may have been lost in a gap".into()),
            gaps => Err(format!("output may have been lost in {gaps} gaps")),
        };
        let lost = lost.map_err(|text: String| std::io::Error::other(text).into());
        _ = self.orders.send(Order::Done(lost.and(outcome)));
    }

    /// Runs one stream to its close. It gives the cause of the gap, or how the last one closed.
    async fn serve(&mut self, lower: &Stream) -> ControlFlow<Result<()>, String> {
        if let Err(error) = self.mux.link(lower).await {
            _ = lower.abort(error.clone());
            return ControlFlow::Continue(error.to_string());
        }
        if self.cause.take().is_some() {
            (self.retry.log)("open again");
        }
        let mut faults = FaultReader::default();
        loop {
            let event = timeout(FaultReader::PERIOD, self.events.recv()).await;
            for news in faults.read(lower) {
                _ = self.orders.send(match news {
                    News::Faults(count, why) => Order::Faults(count, why),
                    News::Warning(warning) => Order::Warning(warning),
                });
            }
            match event {
                Err(_nothing_yet) => {}
                Ok(Some(Event::LastInput(end))) => _ = self.orders.send(Order::EndInput(end)),
                Ok(Some(Event::Gap(end, sent))) => {
                    return ControlFlow::Continue(self.begin_gap(lower, &end, sent).await);
                }
                Ok(Some(Event::Stop(end))) => {
                    return ControlFlow::Break(self.close(lower, end.error()).await);
                }
                Ok(None) => return ControlFlow::Break(Ok(())),
            }
        }
    }

    async fn begin_gap(&mut self, lower: &Stream, end: &End, sent: bool) -> String {
        let failure = end.error().filter(|why| why.kind() != ErrorKind::Closed);
        let mut cause = failure.map_or("the other end closed".into(), Error::to_string);
        let stages = lower.snapshot().stages;
        let part: usize = stages.iter().map(|stage| stage.read.held).sum();
        if part > 0 {
            cause += &format!("; {part} bytes of a frame are left out");
        }
        // A device that has failed cannot say what reached it.
        let is_gone = failure.is_some_and(|why| why.kind() == ErrorKind::Io);
        if is_gone {
            _ = lower.set_close_time(Duration::ZERO);
        }
        let closed = self.close(lower, failure).await;
        if sent && (is_gone || closed.is_err()) {
            self.lossy_gaps += 1;
            cause += "; output may have been lost";
        }
        cause
    }

    async fn close(&self, lower: &Stream, failure: Option<&Error>) -> Result<()> {
        self.mux.unlink(lower).await?;
        if let Some(failure) = failure {
            _ = lower.abort(failure.clone());
        }
        match lower.close().await {
            // Dropped frames have been counted on the stream above already.
            Err(fault) if fault.kind() == ErrorKind::DamagedFrame => Ok(()),
            closed => closed,
        }
    }

    /// For use during a gap, when other events are about a stream that has been closed.
    async fn unless_stopped<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|cx| {
            while let Poll::Ready(event) = self.events.poll_recv(cx) {
                if matches!(event, None | Some(Event::Stop(_))) {
                    return Poll::Ready(None);
                }
            }
            work.as_mut().poll(cx).map(Some)
        })
        .await
    }
}

/// The pauses between attempts, which double while those keep failing.
pub(crate) struct Pauses {
    first: Duration,
    longest: Duration,
    next: Duration,
}

impl Pauses {
    pub(crate) fn of(retry: &Retry) -> Self {
        Self {
            first: retry.pause,
            longest: retry.max_pause.max(retry.pause),
            next: retry.pause,
        }
    }

    /// The pause after an attempt that lasted this long.
    pub(crate) fn next(&mut self, lasted: Duration) -> Duration {
        let pause = if lasted >= SUCCESS {
            self.first
        } else {
            self.next
        };
        self.next = pause.saturating_mul(2).min(self.longest);
        pause
    }
}
