//! One direction of a connection, and the ways in which it can end.

use std::future::pending;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use putnext::driver::Null;
use putnext::{Error, ErrorKind, Options, Result, Stream};

pub(super) type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// How a direction ended.
#[derive(Clone, Debug)]
pub(super) enum Ended {
    /// Its input ended, and all of it was written.
    Cleanly,
    /// Its input was stopped, and all that had been read was written.
    Stopped,
    /// The other side hung up, with nothing left to send to it.
    SinkClosed,
    /// The other side's peer ended its output, and has since been found to be gone.
    PeerLeft(Error),
    ReadFailed(Error),
    WriteFailed(Error),
}

/// Whatever is moving one stream's input.
#[derive(Default)]
pub(super) struct Direction<'a> {
    work: Option<Boxed<'a, Ended>>,
    /// The source of a splice, until its input has been seen to end.
    spliced: Option<&'a Stream>,
}

impl<'a> Direction<'a> {
    pub(super) fn new(work: impl Future<Output = Ended> + Send + 'a) -> Self {
        Self {
            work: Some(Box::pin(work)),
            spliced: None,
        }
    }

    /// Sends all of `from`'s input to `to`, with its end.
    pub(super) fn splice(from: &'a Stream, to: &'a Stream) -> Self {
        Self {
            spliced: Some(from),
            ..Self::new(async move { Ended::of(from.forward_to(to).await, from) })
        }
    }

    /// Sends the datagrams that one peer has sent so far, and ends. Its next makes a new connection.
    pub(super) fn burst(from: &'a Stream, to: &'a Stream) -> Self {
        Self::new(async move {
            loop {
                match from.recv().await {
                    Ok(Some(msg)) => {
                        if let Err(refused) = to.send(msg).await {
                            return Ended::WriteFailed(refused.into());
                        }
                    }
                    Ok(None) => return Ended::Cleanly,
                    Err(error) => return Ended::ReadFailed(error),
                }
                let stages = from.snapshot().stages;
                if stages
                    .iter()
                    .all(|stage| stage.read.messages + stage.read.held == 0)
                {
                    // What arrives from here on is either delivered now, or left with the listener.
                    _ = from.stop_input();
                    return match drain(from, to, false).await {
                        Ended::Stopped => Ended::Cleanly,
                        ended => ended,
                    };
                }
            }
        })
    }

    /// Reads input that has nowhere to go, so that its sender is not held up.
    pub(super) fn discard(from: &'a Stream) -> Self {
        Self::new(async move { Ended::of(discard(from).await, from) })
    }

    /// The same, for a direction whose end has already been told.
    pub(super) fn discard_rest(from: &'a Stream) -> Self {
        Self::new(async move {
            _ = discard(from).await;
            pending().await
        })
    }

    /// For a direction whose sink has gone, which is a loss only if more input comes.
    pub(super) fn await_input(from: &'a Stream, refusal: Error) -> Self {
        Self::new(async move {
            match from.peek().await {
                Ok(Some(_)) => Ended::WriteFailed(refusal),
                Ok(None) => Ended::Cleanly,
                Err(error) => Ended::ReadFailed(error),
            }
        })
    }

    /// Is ready once.
    pub(super) fn poll(&mut self, cx: &mut Context) -> Poll<Ended> {
        let ended = self.work.as_mut().map(|work| work.as_mut().poll(cx));
        let ended = ended.unwrap_or(Poll::Pending);
        if ended.is_ready() {
            *self = Self::default();
        }
        ended
    }

    /// Gives, once, the error that has ended a splice's input. The splice itself says so only
    /// when the other side has passed that on, by which time its effects may have come back.
    pub(super) fn input_failure(&mut self) -> Option<Error> {
        let end = self.spliced?.input_end()?;
        self.spliced = None;
        end.error().cloned()
    }
}

impl Ended {
    /// Works out which end a splice's error came from.
    fn of(outcome: Result<u64>, from: &Stream) -> Self {
        let Err(error) = outcome else {
            return Self::Cleanly;
        };
        let errno = (error.errno()).map(|errno| io::Error::from_raw_os_error(errno).kind());
        match (from.try_recv(), error.kind(), errno) {
            (Err(input), ..) if input.kind() != ErrorKind::WouldBlock => Self::ReadFailed(input),
            (Ok(Some(unsent)), ..) => {
                _ = from.put_back(unsent);
                Self::WriteFailed(error)
            }
            (Ok(None), ErrorKind::Closed, _) | (_, ErrorKind::Closed, None) => Self::SinkClosed,
            (_, ErrorKind::Closed, Some(io::ErrorKind::BrokenPipe)) => Self::PeerLeft(error),
            _ => Self::WriteFailed(error),
        }
    }
}

async fn discard(from: &Stream) -> Result<u64> {
    from.forward_to(&from.engine().stream(Null, Options::new()))
        .await
}

/// Delivers the rest of an input that is being [stopped](Stream::stop_input), and ends the output
/// cleanly, where a splice would pass the stop on as a failure. A file has an end of its own,
/// though, and to stop short of that is a cut.
pub(super) async fn drain(from: &Stream, to: &Stream, is_file: bool) -> Ended {
    let ended = loop {
        let error = match from.recv().await {
            Ok(Some(msg)) => match to.send(msg).await {
                Ok(()) => continue,
                Err(refused) => return Ended::WriteFailed(refused.into()),
            },
            Ok(None) => break Ended::Cleanly,
            Err(error) if error.kind() != ErrorKind::Interrupted => error,
            Err(_) if !is_file => break Ended::Stopped,
            Err(stop) => Error::new(
                stop.kind(),
                "stopped by a signal before the end of the file",
            ),
        };
        _ = to.abort(error.clone());
        return Ended::ReadFailed(error);
    };
    to.shutdown()
        .await
        .map_or_else(Ended::WriteFailed, |()| ended)
}
