//! One copy of a stack, shared by all of a connector's connections.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use tokio::sync::{Mutex, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::{BoxFuture, Connector, Log, Traits};
use crate::mux::{FaultReader, News};
use crate::share::State;
use crate::{Clients, Engine, ErrorKind, Mux, Options, Result, Share, Stream};

/// A driver's `clients` option, and those that go with it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub clients: Clients,
    pub backlog: Option<usize>,
    pub reply_time: Option<Duration>,
}

pub(super) struct Sharing {
    pub lower: Connector,
    pub engine: Engine,
    terms: Terms,
    tender: Tender,
    current: Mutex<Current>,
}

#[derive(Default)]
struct Current {
    mux: Option<Mux<Share>>,
    /// A task for each copy, which gives the outcome of closing it. If these are dropped, each copy
    /// lasts for as long as it has clients.
    tending: JoinSet<Result<()>>,
}

/// Reports on an open copy, and closes it.
#[derive(Clone)]
struct Tender {
    /// The traits of the stack that is shared.
    traits: Traits,
    log: Log,
    /// The connector is being closed.
    closing: Arc<watch::Sender<bool>>,
    /// A stack that cannot be opened again is of no more use.
    over: Arc<watch::Sender<bool>>,
}

impl Sharing {
    pub(super) fn new(lower: Connector, terms: Terms, traits: Traits, log: Log) -> Self {
        Self {
            engine: lower.engine().cloned().unwrap_or_default(),
            lower,
            terms,
            tender: Tender {
                traits,
                log,
                closing: Arc::default(),
                over: Arc::default(),
            },
            current: Mutex::default(),
        }
    }

    pub(super) async fn start(&self) -> Result<()> {
        let mut current = self.current.lock().await;
        if current.mux.is_none() {
            let (mux, lower) = self.open_copy().await?;
            self.link(&mut current, mux, lower).await?;
        }
        Ok(())
    }

    /// Opens a channel, and before that the stack, if it is not open or has ended.
    pub(super) fn open(&self, options: Options) -> BoxFuture<'_, Result<Stream>> {
        Box::pin(async move {
            // A turn may be a long time in coming.
            let options = options.open_time(Duration::MAX);
            let mut current = self.current.lock().await;
            let is_usable = |mux: &Mux<Share>| {
                let state = mux.with(|share| share.state(None));
                state.is_ok_and(|state| {
                    !self.tender.is_spent(&state) || self.tender.traits.single_use
                })
            };
            if let Some(mux) = current.mux.clone().filter(is_usable) {
                drop(current);
                return mux.open_with((), options).await;
            }
            let (mux, lower) = self.open_copy().await?;
            // In this order, the client for which it was opened misses nothing.
            let first = mux.open_with((), options).await?;
            self.link(&mut current, mux, lower).await?;
            Ok(first)
        })
    }

    pub(super) async fn over(&self) {
        _ = self.tender.over.subscribe().wait_for(|&is| is).await;
    }

    pub(super) async fn close(&self) -> Result<()> {
        let mut current = self.current.lock().await;
        self.tender.closing.send_replace(true);
        let Current { tending, .. } = std::mem::take(&mut *current);
        let outcome = tending.join_all().await.into_iter().collect();
        self.tender.closing.send_replace(false);
        outcome
    }

    async fn open_copy(&self) -> Result<(Mux<Share>, Stream)> {
        let lower = self.lower.open(&self.engine).await?;
        let share = Share::new(self.terms.clients);
        let share = self
            .terms
            .backlog
            .into_iter()
            .fold(share, Share::max_backlog);
        let share = self
            .terms
            .reply_time
            .into_iter()
            .fold(share, Share::reply_time);
        Ok((Mux::new(&self.engine, share), lower))
    }

    async fn link(&self, current: &mut Current, mux: Mux<Share>, lower: Stream) -> Result<()> {
        mux.link(&lower).await?;
        // Their failures have been logged, and their clients told.
        while current.tending.try_join_next().is_some() {}
        current
            .tending
            .spawn(self.tender.clone().tend(mux.clone(), lower));
        current.mux = Some(mux);
        Ok(())
    }
}

impl Tender {
    /// Whether a new client should get a new copy. Where there can be none, one direction will do.
    fn is_spent(&self, state: &State) -> bool {
        let input_matters =
            !self.traits.no_source && (!self.traits.single_use || self.traits.no_sink);
        state.write_error.is_some() || (state.end.is_some() && input_matters)
    }

    async fn tend(self, mux: Mux<Share>, lower: Stream) -> Result<()> {
        let (mut faults, mut closing) = (FaultReader::default(), self.closing.subscribe());
        let mut heard = State::default();
        loop {
            let change = async {
                let mut closed = std::pin::pin!(closing.wait_for(|&is| is));
                poll_fn(|cx| match mux.with(|share| share.state(Some(cx.waker()))) {
                    Ok(now) if now.is_like(&heard) => closed.as_mut().poll(cx).map(drop),
                    _ => Poll::Ready(()),
                })
                .await;
            };
            _ = timeout(FaultReader::PERIOD, change).await;
            let now = mux.with(|share| share.state(None))?;
            self.report(&mut faults, &lower);
            self.report_ends(&heard, &now);
            heard = now;
            if self.is_spent(&heard) && self.traits.single_use {
                self.over.send_replace(true);
            }
            // A device that has failed is let go of at once, so that its name can come back.
            let failure = heard.end.as_ref().and_then(|end| end.error());
            let has_gone = failure.is_some_and(|why| why.kind() == ErrorKind::Io);
            let is_done = self.is_spent(&heard) && (heard.clients == 0 || has_gone);
            if is_done || *closing.borrow() {
                break;
            }
        }
        mux.unlink(&lower).await?;
        let is_replaced = self.is_spent(&heard) && !self.traits.single_use;
        let failure = heard.end.and_then(|end| end.error().cloned());
        // As when a relay is stopped, a child that has no work of ours is ended.
        _ = lower.stop_input();
        let closed = lower.close().await;
        self.report(&mut faults, &lower);
        match closed {
            Err(fault) if fault.kind() == ErrorKind::DamagedFrame => Ok(()),
            // Like one connection's failure under a listener, this is not the whole relay's.
            Err(error) if is_replaced => {
                if failure.is_none() && heard.write_error.is_none() {
                    (self.log)(&error.to_string());
                }
                Ok(())
            }
            closed => closed.and(
                failure
                    .filter(|_| self.traits.single_use)
                    .map_or(Ok(()), Err),
            ),
        }
    }

    fn report(&self, faults: &mut FaultReader, lower: &Stream) {
        for news in faults.read(lower) {
            (self.log)(&match news {
                News::Faults(1, why) => format!("dropped a frame: {why}"),
                News::Faults(count, _) => format!("dropped {count} more frames"),
                News::Warning(warning) => format!("warning: {warning}"),
            });
        }
    }

    fn report_ends(&self, heard: &State, now: &State) {
        if let Some(end) = now
            .end
            .as_ref()
            .filter(|_| heard.end.is_none() && !self.traits.no_source)
        {
            (self.log)(
                &end.error()
                    .map_or("its input has ended".into(), ToString::to_string),
            );
        }
        if let Some(error) = now
            .write_error
            .as_ref()
            .filter(|_| heard.write_error.is_none())
        {
            (self.log)(&error.to_string());
        }
    }
}
