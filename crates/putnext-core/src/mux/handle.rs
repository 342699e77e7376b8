//! The handle through which a program opens channels and links streams.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::adapter::Adapter;
use super::{Multiplexor, MuxState};
use crate::engine::Engine;
use crate::head::Head;
use crate::inbox::Post;
use crate::module::short_type_name;
use crate::ops::{Job, Operation};
use crate::state::{Owner, PairIx, Role, StreamIx};
use crate::{Error, Options, Result, Stage};

const NO_STREAM: StreamIx = StreamIx(u32::MAX);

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
