//! A stream's two directions as separate values.

use super::Stream;
use crate::{Message, Result, SendError};

/// The input of a [`Stream`], from [`Stream::into_split`].
#[derive(Debug)]
pub struct ReadHalf(Stream);

/// The output of a [`Stream`], from [`Stream::into_split`]. Dropping it ends output, behind all that
/// was sent.
#[derive(Debug)]
pub struct WriteHalf(Option<Stream>);

impl Stream {
    /// Splits the stream into halves that can go to different tasks. Either can still reach the
    /// whole stream, to push or pop, through `as_ref`.
    pub fn into_split(self) -> (ReadHalf, WriteHalf) {
        (ReadHalf(self.clone()), WriteHalf(Some(self)))
    }
}

impl ReadHalf {
    /// See [`Stream::recv`].
    pub async fn recv(&self) -> Result<Option<Message>> {
        self.0.recv().await
    }

    pub(super) fn stream(&mut self) -> &mut Stream {
        &mut self.0
    }
}

impl WriteHalf {
    /// See [`Stream::send`].
    pub async fn send(&self, msg: impl Into<Message>) -> Result<(), SendError> {
        self.as_ref().send(msg).await
    }

    /// See [`Stream::shutdown`].
    pub async fn shutdown(&self) -> Result<()> {
        self.as_ref().shutdown().await
    }

    /// Gives back the whole stream, without ending output.
    #[doc(alias = "reunite", alias = "unsplit")]
    pub fn into_stream(mut self) -> Stream {
        self.0.take().expect(HELD)
    }

    pub(super) fn stream(&mut self) -> &Stream {
        self.0.as_ref().expect(HELD)
    }
}

const HELD: &str = "only into_stream, which consumes the half, takes the stream";

impl AsRef<Stream> for ReadHalf {
    fn as_ref(&self) -> &Stream {
        &self.0
    }
}

impl AsRef<Stream> for WriteHalf {
    fn as_ref(&self) -> &Stream {
        self.0.as_ref().expect(HELD)
    }
}

impl Drop for WriteHalf {
    fn drop(&mut self) {
        if let Some(stream) = &self.0 {
            stream.head.shutdown_in_background();
        }
    }
}
