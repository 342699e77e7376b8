//! One direction of a connection, and the ways in which it can end.

use putnext::driver::Null;
use putnext::{Error, ErrorKind, Options, Result, Stream};

/// How a direction ended.
#[derive(Debug)]
pub(super) enum Ended {
    /// Its input ended, and all of it was written.
    Cleanly,
    /// Its input was stopped, and all that had been read was written.
    Stopped,
    /// The other side went away, with nothing left to send to it.
    SinkClosed,
    ReadFailed(Error),
    WriteFailed(Error),
}

impl Ended {
    /// Works out which end a splice's error came from.
    pub(super) fn of(outcome: Result<u64>, from: &Stream) -> Self {
        let Err(error) = outcome else {
            return Self::Cleanly;
        };
        match from.try_recv() {
            Err(input) if input.kind() != ErrorKind::WouldBlock => Self::ReadFailed(input),
            Ok(Some(unsent)) => {
                _ = from.put_back(unsent);
                Self::WriteFailed(error)
            }
            _ if error.kind() == ErrorKind::Closed => Self::SinkClosed,
            _ => Self::WriteFailed(error),
        }
    }
}

/// Reads input that has nowhere to go, so that its sender is not held up.
pub(super) async fn discard(from: &Stream) -> Result<u64> {
    from.forward_to(&from.engine().stream(Null, Options::new()))
        .await
}

/// Delivers the rest of an input that is being [stopped](Stream::stop_input), and ends the output
/// cleanly. A splice would pass the stop on as a failure.
pub(super) async fn drain(from: &Stream, to: &Stream) -> Ended {
    let ended = loop {
        match from.recv().await {
            Ok(Some(msg)) => {
                if let Err(refused) = to.send(msg).await {
                    return Ended::WriteFailed(refused.into());
                }
            }
            Ok(None) => break Ended::Cleanly,
            Err(error) if error.kind() == ErrorKind::Interrupted => break Ended::Stopped,
            Err(error) => {
                _ = to.abort(error.clone());
                break Ended::ReadFailed(error);
            }
        }
    };
    match (to.shutdown().await, ended) {
        (Err(error), Ended::Cleanly | Ended::Stopped) => Ended::WriteFailed(error),
        (_, ended) => ended,
    }
}
