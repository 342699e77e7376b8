//! The handle through which a program opens channels and links streams.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::Head;
use crate::change::{Change, Pop, Push};
use crate::engine::Engine;
use crate::stack::{Post, Wait};
use crate::vocabulary::{
    Adapter, Error, ErrorKind, Multiplexor, Options, PairIx, Result, downcast_stage,
    short_type_name,
};

/// A handle to a [`Multiplexor`] in an [`Engine`].
///
/// The multiplexor lasts while it has a handle or a channel. Then its links are undone, and each
/// lower stream that nobody else holds is closed.
pub struct Mux<M>(Arc<MuxHandle>, PhantomData<fn() -> M>);

struct MuxHandle {
    engine: Engine,
    pair: PairIx,
}

impl<M: Multiplexor> Mux<M> {
    /// Puts `mux` in `engine`.
    pub fn new(engine: &Engine, mux: M) -> Result<Self> {
        let pair =
            engine.enter_and_run(|stack, changes| changes.add_mux(stack, Adapter(mux).into()))?;
        Ok(Self(
            Arc::new(MuxHandle {
                engine: engine.clone(),
                pair,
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
        let (engine, mux) = (self.engine(), self.0.pair);
        let s = engine.enter_and_run(|stack, changes| {
            changes.open_channel(stack, mux, Box::new(address), options)
        })?;
        Ok(engine.head(s))
    }

    /// Links `lower` below the multiplexor. If a channel is given as `owner`, closing it undoes
    /// the link (H54); otherwise the link is persistent.
    pub async fn link(&self, lower: &Head, owner: Option<&Head>) -> Result<()> {
        owner
            .into_iter()
            .chain([lower])
            .try_for_each(|head| self.check_engine(head))?;
        lower
            .begin(
                Change::Push(Push::Link(self.0.pair, owner.map(Head::ix))),
                |_| Ok(()),
            )
            .await
    }

    /// Undoes a link, and gives `lower` back to its user.
    pub async fn unlink(&self, lower: &Head) -> Result<()> {
        self.check_engine(lower)?;
        lower
            .begin(Change::Pop(Pop::new(Some(self.0.pair), false)), |_| Ok(()))
            .await
    }

    /// Calls `f` with the multiplexor, under the engine's lock.
    pub fn with<R>(&self, f: impl FnOnce(&mut M) -> R) -> Result<R> {
        let result = self.engine().enter_and_run(|stack, _| {
            stack.call(self.0.pair.read(), |module, _| {
                downcast_stage(module).map(f)
            })
        })?;
        (result.flatten())
            .ok_or_else(|| Error::new(ErrorKind::Panicked, "the multiplexor has panicked"))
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
    pub fn poll_unlinked(&self, cx: &mut Context) -> Poll<Result<()>> {
        self.poll_for(Wait::Output, cx, |stack, _, s| match stack[s].is_linked() {
            true => Poll::Pending,
            false => Poll::Ready(Ok(())),
        })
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

impl Drop for MuxHandle {
    fn drop(&mut self) {
        self.engine.post(Post::ReleaseMux(self.pair));
    }
}
