use std::borrow::Cow;
use std::fmt::{self, Display};

use bytes::{Bytes, BytesMut};
use putnext_core::{Codec, Error, Framer, Input, Message, Result, Stage};
use tokio_util::codec::{Decoder, Encoder};

type Decoded<C> = Box<dyn FnMut(<C as Decoder>::Item) -> Message + Send>;
type Encode<C> = Box<dyn FnMut(&mut C, Message, &mut BytesMut) -> Result<()> + Send>;

/// Runs a [tokio-util codec](tokio_util::codec) as a module.
///
/// It decodes on demand, so it can be popped exactly between frames. While the codec has consumed
/// part of a frame, a pop fails (G4) and the end of input is an error. Any error of the codec's
/// ends its direction, as it does for `Framed`.
///
/// ```
/// # use putnext_core::Message;
/// # use putnext_modules::TokioCodec;
/// use tokio_util::codec::{LengthDelimitedCodec, LinesCodec};
///
/// let frames = TokioCodec::new(LengthDelimitedCodec::new());
///
/// // Items that are not bytes need converting.
/// let lines = TokioCodec::with(LinesCodec::new(), Message::from, |msg| {
///     Ok(String::try_from(msg)?)
/// });
/// ```
///
/// To keep your own item types, keep the `Framed` instead and put it on top of the stream, which is
/// also `AsyncRead` and `AsyncWrite`.
pub struct TokioCodec<C: Decoder> {
    codec: C,
    to_message: Decoded<C>,
    encode: Encode<C>,
    /// The codec's copy of the input that has been scanned.
    buffer: BytesMut,
    /// It has consumed input since its last item.
    inside_frame: bool,
    /// What it gave when asked again with no input left.
    ahead: Option<Result<Message>>,
}

impl<C: Decoder<Error: Display> + Send + 'static> TokioCodec<C> {
    /// For a codec whose items are bytes.
    pub fn new(codec: C) -> Self
    where
        C: Encoder<Bytes, Error: Display>,
        C::Item: Into<Message>,
    {
        Self::with(codec, Into::into, |msg| Ok(Bytes::from(msg)))
    }

    /// For any codec, given a way from its items to messages and back. A message can carry an item
    /// as it is: see [`Message::from_value`].
    pub fn with<T>(
        codec: C,
        to_message: impl FnMut(C::Item) -> Message + Send + 'static,
        mut to_item: impl FnMut(Message) -> Result<T> + Send + 'static,
    ) -> Self
    where
        C: Encoder<T, Error: Display>,
    {
        Self {
            codec,
            to_message: Box::new(to_message),
            encode: Box::new(move |codec, msg, out| {
                codec.encode(to_item(msg)?, out).map_err(foreign)
            }),
            buffer: BytesMut::new(),
            inside_frame: false,
            ahead: None,
        }
    }

    /// Sets the largest frame. This makes the module.
    pub fn max(self, bytes: usize) -> Framer<Self> {
        Framer::new(self).max(bytes)
    }

    /// Gives back the codec.
    pub fn into_inner(self) -> C {
        self.codec
    }

    fn run(&mut self, input: &mut Input, at_end: bool) -> Result<Option<Message>> {
        if let Some(ahead) = self.ahead.take() {
            self.look_ahead();
            return ahead.map(Some);
        }
        // The framer starts afresh when it is pushed again.
        if input.scanned() == 0 {
            self.buffer.clear();
        }
        self.buffer.extend_from_slice(&input[input.scanned()..]);
        let item = match at_end {
            true => self.codec.decode_eof(&mut self.buffer),
            false => self.codec.decode(&mut self.buffer),
        };
        let consumed = input.len().saturating_sub(self.buffer.len());
        input.skip(consumed);
        input.set_scanned(input.len());
        let Some(item) = item.map_err(foreign)? else {
            self.inside_frame |= consumed > 0;
            return Ok(None);
        };
        self.inside_frame = false;
        self.look_ahead();
        Ok(Some((self.to_message)(item)))
    }

    /// A codec may keep items of its own, for which the framer would otherwise not come back.
    fn look_ahead(&mut self) {
        if self.buffer.is_empty() {
            let item = self
                .codec
                .decode(&mut self.buffer)
                .map_err(foreign)
                .transpose();
            self.ahead = item.map(|item| item.map(&mut self.to_message));
            // An idle stream holds no buffer.
            self.buffer = BytesMut::new();
        }
    }
}

impl<C: Decoder<Error: Display> + Send + 'static> Codec for TokioCodec<C> {
    fn decode(&mut self, input: &mut Input) -> Result<Option<Message>> {
        self.run(input, false)
    }

    fn decode_last(&mut self, input: &mut Input) -> Result<Option<Message>> {
        // The usual codec only complains of the bytes left, which the framer does better.
        self.run(input, true).or_else(|error| {
            if input.is_empty() {
                Err(error)
            } else {
                Ok(None)
            }
        })
    }

    fn encode(&mut self, msg: Message) -> Result<Message> {
        let mut frame = BytesMut::new();
        (self.encode)(&mut self.codec, msg, &mut frame)?;
        Ok(frame.into())
    }

    fn max_encoded(&self, len: usize) -> usize {
        // Nothing says how much the format adds.
        len.saturating_mul(2).saturating_add(1024)
    }

    fn holds_input(&self) -> bool {
        self.inside_frame || self.ahead.is_some()
    }

    fn name(&self) -> Cow<'static, str> {
        let path = std::any::type_name::<C>()
            .split('<')
            .next()
            .unwrap_or_default();
        path.rsplit("::").next().unwrap_or(path).into()
    }
}

impl<C: Decoder<Error: Display> + Send + 'static> From<TokioCodec<C>> for Stage {
    fn from(codec: TokioCodec<C>) -> Self {
        Framer::new(codec).into()
    }
}

impl<C: Decoder + fmt::Debug> fmt::Debug for TokioCodec<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TokioCodec").field(&self.codec).finish()
    }
}

fn foreign(error: impl Display) -> Error {
    Error::protocol(error.to_string())
}
