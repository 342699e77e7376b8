//! The application's handle to a multiplexor.

mod below;

pub(crate) use below::{FaultReader, LOOK_AGAIN, News, unread_below, unwritten_below};
use putnext_core::host;

use crate::{Engine, Multiplexor, Options, Result, Stream};

/// A running [`Multiplexor`]: open channels above it, and link streams below it.
///
/// It lasts while it has a handle or a channel. Then its links are undone, and each lower stream
/// that nobody else holds is closed. Clones are handles to the same multiplexor.
pub struct Mux<M>(host::Mux<M>);

impl<M: Multiplexor> Mux<M> {
    /// Puts `mux` in `engine`, which must be that of every stream to be linked below it.
    ///
    /// # Panics
    /// Inside a module.
    pub fn new(engine: &Engine, mux: M) -> Self {
        Self(host::Mux::new(&engine.0, mux).unwrap_or_else(|error| panic!("{error}")))
    }

    /// The engine that runs the multiplexor and its channels.
    pub fn engine(&self) -> Engine {
        Engine(self.0.engine().clone())
    }

    /// Opens a channel. Cancelling this closes it.
    pub async fn open(&self, address: M::Address) -> Result<Stream> {
        self.open_with(address, Options::new()).await
    }

    /// Opens a channel with its own options.
    pub async fn open_with(&self, address: M::Address, options: Options) -> Result<Stream> {
        let channel = Stream::from_head(self.0.open(address, options)?);
        channel.opened().await?;
        Ok(channel)
    }

    /// Links `lower` below the multiplexor, which gets all of its unread input (G1).
    ///
    /// Until it is unlinked, calls on `lower` fail with [`Linked`](crate::ErrorKind::Linked), and
    /// it stays open even if its handles are closed or dropped (H52). Cancelling this is as for
    /// [`Stream::push`].
    #[doc(alias = "I_PLINK")]
    pub async fn link(&self, lower: &Stream) -> Result<()> {
        self.0.link(&lower.head, None).await
    }

    /// Links `lower` for as long as `channel`, one of this multiplexor's, stays open (H54).
    #[doc(alias = "I_LINK")]
    pub async fn link_for(&self, lower: &Stream, channel: &Stream) -> Result<()> {
        self.0.link(&lower.head, Some(&channel.head)).await
    }

    /// Undoes a link. Input that the multiplexor has not consumed can then be read from `lower`
    /// (G2). Cancelling this is as for [`Stream::pop`].
    #[doc(alias = "I_UNLINK", alias = "I_PUNLINK")]
    pub async fn unlink(&self, lower: &Stream) -> Result<()> {
        self.0.unlink(&lower.head).await
    }

    /// Calls `f` with the multiplexor. The engine is locked meanwhile, so keep it short.
    pub fn with<R>(&self, f: impl FnOnce(&mut M) -> R) -> Result<R> {
        self.0.with(f)
    }
}

impl<M> Clone for Mux<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> std::fmt::Debug for Mux<M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
