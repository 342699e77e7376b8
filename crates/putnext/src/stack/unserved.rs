//! A connection that has not yet been handed to its user.

use crate::{Error, ErrorKind, Stream};

/// Dropping this cuts the stream short, so that its peer does not take it to have been served.
pub(super) struct Unserved(Option<Stream>);

impl Unserved {
    pub(super) fn new(stream: Stream) -> Self {
        Self(Some(stream))
    }

    pub(super) fn stream(&self) -> &Stream {
        self.0.as_ref().expect("only serve takes the stream")
    }

    pub(super) fn serve(mut self) -> Stream {
        self.0.take().expect("only serve takes the stream")
    }
}

impl Drop for Unserved {
    fn drop(&mut self) {
        if let Some(stream) = &self.0 {
            let text = "the connection was not served";
            _ = stream.abort(Error::new(ErrorKind::Interrupted, text));
        }
    }
}
