//! The application's handle to a yamux session.

use putnext_core::host::Mux;

use crate::modules::{Yamux, YamuxAddress, YamuxGoAway};
use crate::{Options, Result, Snapshot, Stream};

/// [`Yamux`] at work on a stream. Each channel is a [`Stream`] with modules of its own, and one
/// whose reader is stuck never holds up another.
///
/// Clones are handles to the same session. When the last is dropped, the peer's new channels are
/// refused, and the session ends with the last of those that are open.
///
/// ```
/// use putnext::{Stream, YamuxSession, modules::Yamux};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// # let (near, far) = Stream::pipe();
/// let client = YamuxSession::start(&near, Yamux::client()).await?;
/// let server = YamuxSession::start(&far, Yamux::server()).await?;
///
/// let request = client.open().await?;
/// request.send("hello").await?;
/// let served = server.accept().await?.unwrap();
/// assert_eq!(served.recv().await?.unwrap(), "hello");
///
/// request.close().await?;
/// client.close().await?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct YamuxSession {
    mux: Mux<Yamux>,
    control: Stream,
    lower: Stream,
}

impl YamuxSession {
    /// Links `lower` below `yamux`, which gets all of its unread input (G1). Calls on `lower`
    /// then fail, so ask it any ioctls first. Cancelling this is as for [`Stream::push`].
    pub async fn start(lower: &Stream, yamux: Yamux) -> Result<Self> {
        // The input of channels that have not been accepted is counted on the control stream.
        let budget = lower.head.options().budget().into_iter();
        let options = budget.fold(yamux.control_options(), Options::memory_budget);
        let mux = Mux::new(lower.head.engine(), yamux)?;
        let control = Stream::from_head(mux.open(YamuxAddress::Control, options)?);
        control.opened().await?;
        mux.link(&lower.head, None).await?;
        Ok(Self {
            mux,
            control,
            lower: lower.clone(),
        })
    }

    /// Opens a channel. This does not wait for the peer, so a refusal comes as an error on the
    /// channel. Nor does it wait while 256 earlier opens are unanswered, but the channel's output
    /// then does. Cancelling this closes it.
    pub async fn open(&self) -> Result<Stream> {
        self.open_with(Options::new()).await
    }

    /// Opens a channel with its own options.
    pub async fn open_with(&self, options: Options) -> Result<Stream> {
        let channel = Stream::from_head(self.mux.open(YamuxAddress::Connect, options)?);
        channel.opened().await?;
        Ok(channel)
    }

    /// Waits for the peer to open a channel. `None` says that it will open no more. Cancelling
    /// this loses none.
    pub async fn accept(&self) -> Result<Option<Stream>> {
        self.accept_with(Options::new()).await
    }

    /// Accepts a channel, and gives it its own options.
    pub async fn accept_with(&self, options: Options) -> Result<Option<Stream>> {
        if self.control.recv().await?.is_none() {
            return Ok(None);
        }
        let head = self.mux.open(YamuxAddress::Accept, options)?;
        Ok(Some(Stream::from_head(head)))
    }

    /// Shows what is held for the channels that have yet to be accepted.
    pub fn snapshot(&self) -> Snapshot {
        self.control.snapshot()
    }

    /// Whether channels can still be opened.
    pub fn is_alive(&self) -> bool {
        self.mux.with(|yamux| yamux.is_alive()).unwrap_or(false)
    }

    /// Tells the peer to open no more channels. Those that are open go on, though some other
    /// implementations drop them. If this is cancelled, the peer may still have been told.
    pub async fn go_away(&self) -> Result<()> {
        self.control.ioctl(YamuxGoAway).await
    }

    /// Ends the session and gives the stream below back to its user, once the peer has done the
    /// same. The next byte read is the first after the peer's go-away (G2).
    ///
    /// It fails, and changes nothing, unless every channel has been closed or has ended both
    /// ways. Once it is waiting for the peer, a timeout or cancellation leaves the session good
    /// only for another try or for [`close`](Self::close).
    pub async fn unlink(&self) -> Result<()> {
        self.mux.unlink(&self.lower.head).await
    }

    /// Ends the session and closes the stream below. Channels have the stream's
    /// [`pop_time`](Options::pop_time) to send what they hold, and then those still open fail.
    ///
    /// A channel's own close says only that its data has reached the stream below. This says that
    /// it has been written (G10). If it is cancelled, dropping the session finishes the job.
    pub async fn close(&self) -> Result<()> {
        self.control.close().await?;
        match self.unlink().await {
            Err(error) if error.kind() != crate::ErrorKind::NotFound => {
                self.lower.close().await.and(Err(error))
            }
            _ => self.lower.close().await,
        }
    }

    /// Whether the next channel would be better off in another session.
    #[cfg(feature = "stack")]
    pub(crate) fn is_full(&self) -> bool {
        self.mux.with(|yamux| yamux.is_full()).unwrap_or(false)
    }
}
