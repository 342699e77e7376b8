//! Streams of the user's own item types.
//!
//! The codec runs in the calling task, outside the engine, on bytes that it takes a block at a
//! time. So an item costs no lock and no message, and need not be `Send`.

mod codec;
mod reader;
mod writer;

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

pub use codec::{Decode, Encode};
use futures_sink::Sink;
use reader::Reader;
use writer::Writer;

use crate::{Error, Result, Stream};

/// A [`Stream`] that sends and receives a codec's items, from [`Stream::typed`].
///
/// It is also a `futures` stream and sink. Items that are fed to the sink are written together,
/// in one
/// message, once they make 16 KiB or it is flushed. Until then the stream does not have them, so
/// flush before you send or close through `as_ref` or a clone.
#[derive(Debug)]
pub struct Typed<C> {
    codec: C,
    reader: Reader,
    writer: Writer,
}

/// The input of a [`Typed`] stream, from [`Typed::into_split`].
#[derive(Debug)]
pub struct TypedReadHalf<C> {
    codec: C,
    reader: Reader,
    pair: u64,
}

/// The output of a [`Typed`] stream, from [`Typed::into_split`]. Dropping it ends output, behind
/// all that was sent.
#[derive(Debug)]
pub struct TypedWriteHalf<C> {
    codec: C,
    writer: Writer,
    pair: u64,
}

/// # Items of your own types
impl Stream {
    /// Puts a codec on top of the stream's bytes: one that implements [`Decode`] and [`Encode`]
    /// or, with the feature `tokio-util`, any of that crate's.
    ///
    /// ```
    /// # #[cfg(feature = "tokio-util")]
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let (stream, peer) = putnext::Stream::pipe();
    /// # peer.send("OK\nraw").await?;
    /// let mut lines = stream.typed(tokio_util::codec::LinesCodec::new());
    /// lines.send("BINARY").await?;
    /// let reply: Option<String> = lines.recv().await?;
    ///
    /// let stream = lines.into_inner()?;
    /// assert_eq!(stream.recv().await?.unwrap(), "raw");
    /// # Ok(())
    /// # }
    /// # #[cfg(not(feature = "tokio-util"))] fn main() {}
    /// ```
    ///
    /// An item of another type does not compile:
    ///
    /// ```compile_fail,E0277
    /// # async fn example(stream: putnext::Stream) {
    /// stream.typed(tokio_util::codec::LinesCodec::new()).send(7).await;
    /// # }
    /// ```
    ///
    /// An unfinished item may take as many bytes as [a message](crate::Options::max_message). Clones of the
    /// stream may still send, between items. They should not read or change the stack, since the
    /// codec may have bytes that they would miss: use [`Typed::as_stream`].
    pub fn typed<C>(self, codec: C) -> Typed<C> {
        let max = self.head.options().limits().0;
        Typed {
            codec,
            reader: Reader::new(self.clone(), max),
            writer: Writer::new(self, max),
        }
    }
}

impl<C> Typed<C> {
    /// The stream as it stands just after the last item, for a push or a read of raw bytes. The
    /// next item is decoded from whatever that leaves.
    ///
    /// It fails with [`Inexact`](crate::ErrorKind::Inexact), and changes nothing, while the codec
    /// has been shown part of an item, as after a cancelled `recv`. To send, `as_ref` will do.
    pub fn as_stream(&mut self) -> Result<&Stream> {
        self.reader.lend()?;
        self.writer.hand_over()?;
        Ok(&self.reader.stream)
    }

    /// Gives back the stream, whose next byte is the first after the last item.
    ///
    /// It fails with [`Inexact`](crate::ErrorKind::Inexact) if the codec has consumed part of an
    /// item, and this handle is then gone. [`as_stream`](Self::as_stream) asks without that risk.
    pub fn into_inner(mut self) -> Result<Stream> {
        self.reader.give_back()?;
        self.writer.hand_over()?;
        Ok(self.reader.stream.clone())
    }

    /// Splits it into halves that can go to different tasks, each with a copy of the codec. If
    /// they must share one, use `futures`' `split`.
    pub fn into_split(mut self) -> (TypedReadHalf<C>, TypedWriteHalf<C>)
    where
        C: Clone,
    {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let pair = NEXT.fetch_add(1, Ordering::Relaxed);
        self.writer.is_half = true;
        let writer = TypedWriteHalf {
            codec: self.codec.clone(),
            writer: self.writer,
            pair,
        };
        let (codec, reader) = (self.codec, self.reader);
        (
            TypedReadHalf {
                codec,
                reader,
                pair,
            },
            writer,
        )
    }

    /// The codec. A change to it holds from the next item on.
    pub fn codec_mut(&mut self) -> &mut C {
        self.reader.reconsider();
        &mut self.codec
    }
}

impl<C> TypedReadHalf<C> {
    /// See [`Typed::codec_mut`].
    pub fn codec_mut(&mut self) -> &mut C {
        self.reader.reconsider();
        &mut self.codec
    }

    /// Joins the halves again, keeping this one's codec.
    ///
    /// # Panics
    /// If they are not of one split.
    #[doc(alias = "reunite")]
    pub fn unsplit(self, other: TypedWriteHalf<C>) -> Typed<C> {
        let (reader, mut writer) = (self.reader, other.writer);
        assert!(self.pair == other.pair, "the halves are not of one split");
        writer.is_half = false;
        Typed {
            codec: self.codec,
            reader,
            writer,
        }
    }
}

impl<C> TypedWriteHalf<C> {
    /// See [`Typed::codec_mut`].
    pub fn codec_mut(&mut self) -> &mut C {
        &mut self.codec
    }
}

macro_rules! reader {
    ($reader:ident) => {
        impl<C: Decode> $reader<C> {
            /// Receives the next item. `None` is the end of input, which inside an item is an
            /// error. Cancelling this loses nothing.
            #[inline]
            pub async fn recv(&mut self) -> Result<Option<C::Item>, C::Error> {
                poll_fn(|cx| self.reader.poll_recv(cx, &mut self.codec)).await
            }
        }

        /// An error that comes straight after another ends the items, unless it is a dropped frame.
        impl<C: Decode> futures_core::Stream for $reader<C> {
            type Item = Result<C::Item, C::Error>;

            #[inline]
            fn poll_next(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Option<Self::Item>> {
                let this = self.get_mut();
                this.reader.poll_next(cx, &mut this.codec)
            }
        }
    };
}

macro_rules! writer {
    ($writer:ident) => {
        impl<C> $writer<C> {
            /// Sends an item, waiting for room. If this is cancelled, none of it was sent. To keep
            /// an item that is refused, have the codec encode references.
            pub async fn send<T>(&mut self, item: T) -> Result<(), C::Error>
            where
                C: Encode<T>,
            {
                self.writer.send(&mut self.codec, item).await
            }

            /// See [`Stream::shutdown`].
            pub async fn shutdown(&mut self) -> Result<()> {
                self.writer.shutdown().await
            }
        }

        /// Closing the sink ends output only.
        impl<T, C: Encode<T>> Sink<T> for $writer<C> {
            type Error = C::Error;

            #[inline]
            fn poll_ready(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Result<(), C::Error>> {
                self.get_mut().writer.poll_ready(cx).map_err(theirs)
            }

            #[inline]
            fn start_send(self: Pin<&mut Self>, item: T) -> Result<(), C::Error> {
                let this = self.get_mut();
                this.writer.encode(&mut this.codec, item)
            }

            fn poll_flush(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Result<(), C::Error>> {
                self.get_mut().writer.poll_flush(cx).map_err(theirs)
            }

            fn poll_close(self: Pin<&mut Self>, cx: &mut Context) -> Poll<Result<(), C::Error>> {
                self.get_mut().writer.poll_shutdown(cx).map_err(theirs)
            }
        }
    };
}

macro_rules! each {
    ($($typed:ident: $part:ident),*) => {$(
        /// The codec is never pinned.
        impl<C> Unpin for $typed<C> {}

        /// For calls that neither read nor change the stack, such as ioctls.
        impl<C> AsRef<Stream> for $typed<C> {
            fn as_ref(&self) -> &Stream {
                &self.$part.stream
            }
        }
    )*};
}

reader!(Typed);
reader!(TypedReadHalf);
writer!(Typed);
writer!(TypedWriteHalf);
each!(Typed: reader, TypedReadHalf: reader, TypedWriteHalf: writer);

impl<C> Typed<C> {
    /// See [`Stream::close`].
    pub async fn close(&mut self) -> Result<()> {
        let handed_over = self.writer.hand_over();
        self.writer.stream.close().await.and(handed_over)
    }
}

/// One of the stream's errors, as a codec's.
#[cold]
pub(crate) fn theirs<E: From<io::Error>>(error: Error) -> E {
    io::Error::from(error).into()
}
