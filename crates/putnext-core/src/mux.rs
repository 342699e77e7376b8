//! Multiplexors: one object with many streams above it and many below (H49-H54).
//!
//! A channel is a stream whose driver is the multiplexor. A link is a push of the multiplexor on
//! to the lower stream, and an unlink is a pop, so both are exact (G1, G2).

use std::any::Any;
use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

use crate::engine::Engine;
use crate::head::Head;
use crate::inbox::Post;
use crate::module::short_type_name;
use crate::ops::{Job, Operation};
use crate::state::{Owner, PairIx, Role, State, StreamIx};
use crate::{End, Error, Message, Module, Options, Queue, Result, Side, Snapshot, Stage, TimerId};

/// A driver for any number of upper streams, its *channels*, that sits on top of any number of
/// *linked* lower streams.
///
/// It has a pair of queues on each. It keeps their [ids](Queue::id) and reaches them with
/// [`Queue::at`]. Flow control and flushing do not cross it by themselves (H52): it tests for room
/// where a message is to go, and when that queue's service procedure runs, it enables those that
/// it held up. All else is as for a [`Module`].
#[doc(alias = "st_muxrinit", alias = "st_muxwinit")]
#[allow(unused_variables)]
pub trait Multiplexor: Any + Send {
    /// What a channel is opened with: a port number, say, or `()`.
    type Address: Send + 'static;

    /// What errors and statistics call this stage. The default is the type's name.
    fn name(&self) -> Cow<'static, str> {
        short_type_name::<Self>().into()
    }

    /// A channel is being opened. `q` is its read queue. This may wait, as [`Module::open`] does;
    /// [enabling](Queue::enable) `q` has it called again.
    fn open(&mut self, q: &mut Queue, address: &Self::Address) -> Poll<Result<()>>;

    /// A channel is being closed. `q` is its read queue.
    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// A stream is being linked below. `q` is its read queue. An error refuses the link.
    #[doc(alias = "I_LINK")]
    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>>;

    /// A stream is being unlinked, and its write queue has drained. What is on its read queue,
    /// `q`, goes back to its head. An error keeps the link, unless the multiplexor is going away.
    #[doc(alias = "I_UNLINK")]
    fn unlink(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// Takes a message coming down a channel. Pass those not understood to [`Queue::put_next`].
    fn upper_put(&mut self, q: &mut Queue, msg: Message);

    /// Takes a message coming up a linked stream.
    fn lower_put(&mut self, q: &mut Queue, msg: Message);

    /// The service procedure of both queues of a channel: see [`Queue::side`].
    fn upper_service(&mut self, q: &mut Queue) {}

    /// The service procedure of both queues on a linked stream: see [`Queue::side`].
    fn lower_service(&mut self, q: &mut Queue) {}

    /// A channel's output has ended. Pass `end` to [`Queue::end_next`] once that output is on its
    /// way, since the channel's close waits for it.
    fn upper_end(&mut self, q: &mut Queue, end: End) {
        q.end_next(end);
    }

    /// A linked stream's input has ended.
    fn lower_end(&mut self, q: &mut Queue, end: End) {}

    /// Takes what was [put](Queue::put) on a channel's read queue or a linked stream's write queue.
    #[doc(hidden)]
    fn own_put(&mut self, q: &mut Queue, msg: Message) {
        q.put_next(msg);
    }

    /// A timer set on `q` is due.
    fn timer(&mut self, q: &mut Queue, id: TimerId) {}
}

/// A handle to a [`Multiplexor`] in an [`Engine`].
///
/// The multiplexor lasts while it has a handle or a channel. Then its links are undone, and each
/// lower stream that nobody else holds is closed.
pub struct Mux<M>(Arc<Handle>, PhantomData<fn() -> M>);

struct Handle {
    engine: Engine,
    slot: PairIx,
}

impl<M: Multiplexor> Mux<M> {
    /// Puts `mux` in `engine`.
    pub fn new(engine: &Engine, mux: M) -> Result<Self> {
        let slot = engine.enter(|state| {
            let slot = state.new_pair(
                NO_STREAM,
                Role::Mux,
                Owner::Stage(Stage::from(Adapter(mux))),
            );
            state[slot].extra().mux = Some(MuxState::default());
            slot
        })?;
        Ok(Self(
            Arc::new(Handle {
                engine: engine.clone(),
                slot,
            }),
            PhantomData,
        ))
    }

    /// The engine that runs the multiplexor and its channels.
    pub fn engine(&self) -> &Engine {
        &self.0.engine
    }

    /// Opens a channel. [`Head::poll_opened`] gives the outcome.
    pub fn open(&self, address: M::Address, options: Options) -> Result<Head> {
        let s = self.engine().enter(|state| {
            let (s, foot) = state.new_stream(Owner::Mux(self.0.slot), options);
            state.mux(self.0.slot).channels += 1;
            state[foot].extra().address = Some(Box::new(address));
            state.start_in_background(s, Job::open_driver(foot));
            s
        })?;
        Ok(Head::new(self.engine().clone(), s))
    }

    /// Links `lower` below the multiplexor. If a channel is given as `owner`, closing it undoes
    /// the link (H54); otherwise the link is persistent.
    pub async fn link(&self, lower: &Head, owner: Option<&Head>) -> Result<()> {
        owner
            .into_iter()
            .chain([lower])
            .try_for_each(|head| self.check_engine(head))?;
        Operation::new(lower, Job::link(self.0.slot, owner.map(Head::ix)), |_| {
            Ok(())
        })
        .await
    }

    /// Undoes a link, and gives `lower` back to its user.
    pub async fn unlink(&self, lower: &Head) -> Result<()> {
        self.check_engine(lower)?;
        Operation::new(lower, Job::unlink(self.0.slot, false), |_| Ok(())).await
    }

    /// Calls `f` with the multiplexor, under the engine's lock.
    pub fn with<R>(&self, f: impl FnOnce(&mut M) -> R) -> Result<R> {
        let result = self.engine().enter(|state| {
            state.call(self.0.slot.read(), |module, _| {
                (module as &mut dyn Any)
                    .downcast_mut()
                    .map(|Adapter(mux)| f(mux))
            })
        })?;
        result
            .flatten()
            .ok_or_else(|| Error::new(crate::ErrorKind::Panicked, "the multiplexor has panicked"))
    }

    fn check_engine(&self, head: &Head) -> Result<()> {
        let text = "the stream is in another engine: open it with the multiplexor's engine, or make the multiplexor with the stream's";
        if head.engine() == self.engine() {
            Ok(())
        } else {
            Err(Error::misuse(text))
        }
    }
}

impl Head {
    /// Is ready once the stream is not linked below a multiplexor.
    #[doc(hidden)]
    pub fn poll_unlinked(&self, cx: &mut Context) -> Poll<Result<()>> {
        self.enter(|state, s| {
            if !state[s].linked {
                return Poll::Ready(Ok(()));
            }
            state.await_room(s, cx.waker());
            Poll::Pending
        })?
    }
}

impl<M> Clone for Mux<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<M> fmt::Debug for Mux<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mux").field(&short_type_name::<M>()).finish()
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.engine.post(Post::ReleaseMux(self.slot));
    }
}

const NO_STREAM: StreamIx = StreamIx(u32::MAX);

#[derive(Default)]
pub(crate) struct MuxState {
    channels: usize,
    /// Each linked stream, and the channel that owns the link.
    links: BTreeMap<u32, Option<u32>>,
    /// The same by owner, without those for which an unlink that cannot fail is under way.
    standing: BTreeSet<(Option<u32>, u32)>,
    released: bool,
}

impl State {
    pub(crate) fn begin_link(
        &mut self,
        lower: StreamIx,
        slot: PairIx,
        owner: Option<StreamIx>,
    ) -> Result<PairIx> {
        self.check_writable(lower)?;
        if owner
            .is_some_and(|owner| self[owner].is_closing() || self.driver_of(owner) != Some(slot))
        {
            return Err(Error::misuse(
                "a link's owner must be an open channel of that multiplexor",
            ));
        }
        if self
            .driver_of(lower)
            .is_some_and(|driver| self.reaches(driver, slot))
        {
            return Err(Error::misuse(
                "the link would put the multiplexor below itself",
            ));
        }
        let (mux, owner) = (self.mux(slot), owner.map(|owner| owner.0));
        mux.links.insert(lower.0, owner);
        mux.standing.insert((owner, lower.0));
        self[lower].linked = true;
        if self[lower].options.0.count_traffic {
            static LINKS: AtomicU64 = AtomicU64::new(1);
            self[lower].extra().link = Some(LINKS.fetch_add(1, Ordering::Relaxed));
        }
        self.unsplice(lower);
        Ok(self.new_pair(lower, Role::Lower, Owner::Mux(slot)))
    }

    /// Takes a multiplexor's pair off the top of a lower stream.
    pub(crate) fn end_link(&mut self, p: PairIx) {
        let (lower, slot) = (self[p].stream, self[p].holder);
        self[lower].linked = false;
        self.detach(p);
        self.wake_writers(lower);
        let mux = self.mux(slot);
        if let Some(owner) = mux.links.remove(&lower.0) {
            mux.standing.remove(&(owner, lower.0));
        }
        if self[lower].close_when_unlinked {
            self.inbox
                .post(Post::Close(self.id(self[lower].head.read())));
        }
        self.tend_mux(slot, None);
    }

    pub(crate) fn end_channel(&mut self, slot: PairIx, channel: StreamIx) {
        self.mux(slot).channels -= 1;
        self.tend_mux(slot, Some(channel));
    }

    pub(crate) fn release_mux(&mut self, slot: PairIx) {
        self.mux(slot).released = true;
        self.tend_mux(slot, None);
    }

    /// Undoes the links that nothing keeps any longer, and frees a multiplexor that has none.
    fn tend_mux(&mut self, slot: PairIx, closed: Option<StreamIx>) {
        let mux = self.mux(slot);
        let unused = mux.released && mux.channels == 0;
        if unused && mux.links.is_empty() {
            let module = self.free_pair(slot);
            return self.discard(module);
        }
        let doomed: Vec<_> = match closed.map(|channel| Some(channel.0)) {
            _ if unused => mux.standing.iter().copied().collect(),
            Some(owner) => {
                Vec::from_iter(mux.standing.range((owner, 0)..=(owner, u32::MAX)).copied())
            }
            None => return,
        };
        for link in doomed {
            self.mux(slot).standing.remove(&link);
            self.queue_in_background(StreamIx(link.1), Job::unlink(slot, true));
        }
    }

    /// The channel whose close undoes the link of the lower pair `p`.
    pub(crate) fn link_owner(&mut self, p: PairIx) -> Option<StreamIx> {
        let lower = self[p].stream;
        self.mux(self[p].holder).links.get(&lower.0)?.map(StreamIx)
    }

    /// The counted streams below the multiplexor of which `foot` is a channel, if it is one.
    pub(crate) fn snapshots_below(&self, foot: PairIx) -> Vec<Snapshot> {
        let extra = self[self[foot].holder].extra.iter();
        let muxes = extra.flat_map(|extra| &extra.mux);
        let links = muxes.filter(|_| self[foot].role != Role::Lower);
        links
            .flat_map(|mux| mux.links.keys().map(|&lower| StreamIx(lower)))
            .filter(|&lower| self[lower].options.0.count_traffic)
            .map(|lower| self.snapshot(lower))
            .collect()
    }

    fn mux(&mut self, slot: PairIx) -> &mut MuxState {
        self[slot].extra().mux.get_or_insert_default()
    }

    fn driver_of(&self, s: StreamIx) -> Option<PairIx> {
        self.pairs_of(s).last().map(|foot| self[foot].holder)
    }

    /// Cycles are judged by driver, not by stream (H50).
    fn reaches(&self, from: PairIx, to: PairIx) -> bool {
        let (mut seen, mut next) = (vec![from], 0);
        while let Some(&at) = seen.get(next) {
            let links = self[at]
                .extra
                .iter()
                .flat_map(|extra| &extra.mux)
                .flat_map(|mux| mux.links.keys());
            for driver in links.filter_map(|&lower| self.driver_of(StreamIx(lower))) {
                if self[driver].role == Role::Mux && !seen.contains(&driver) {
                    seen.push(driver);
                }
            }
            next += 1;
        }
        seen.contains(&to)
    }
}

/// Lets the engine call a multiplexor like any other module.
struct Adapter<M>(M);

fn is_lower(q: &Queue) -> bool {
    q.state[q.ix.pair()].role == Role::Lower
}

impl<M: Multiplexor> Module for Adapter<M> {
    fn name(&self) -> Cow<'static, str> {
        self.0.name()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let p = q.ix.pair();
        let Some(address) = q.state[p].extra().address.take() else {
            return self.0.link(q);
        };
        let outcome = self.0.open(
            q,
            address.downcast_ref().expect("Mux::open stored this type"),
        );
        if outcome.is_pending() {
            q.state[p].extra().address = Some(address);
        }
        outcome
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if is_lower(q) {
            self.0.unlink(q)
        } else {
            self.0.close(q)
        }
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if is_lower(q) {
            self.0.lower_put(q, msg)
        } else {
            self.0.own_put(q, msg)
        }
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if is_lower(q) {
            self.0.own_put(q, msg)
        } else {
            self.0.upper_put(q, msg)
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        if is_lower(q) {
            self.0.lower_service(q)
        } else {
            self.0.upper_service(q)
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        self.read_service(q);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        match (is_lower(q), q.side()) {
            (true, Side::Read) => self.0.lower_end(q, end),
            (false, Side::Write) => self.0.upper_end(q, end),
            _ => q.end_next(end),
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.read_end(q, end);
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        self.0.timer(q, id);
    }
}
