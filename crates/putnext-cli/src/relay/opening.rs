//! Opening the two streams of a connection.

use std::sync::Arc;
use std::time::Duration;

use putnext::stack::{Connector, Incoming};
use putnext::{Engine, Error, ErrorKind, Stream};
use tokio::time::timeout;

use super::kept::Kept;
use super::side::Side;

/// An error, and the side that it came from.
pub(super) type Failure = (Side, Error);

/// The sides that connect. The others listen.
pub(super) type Connectors = [Option<Arc<Kept>>; 2];

/// A connection that has been accepted on each side that listens.
pub(super) type Callers = [Option<Incoming>; 2];

/// Opens `first`, waits for `between` to say which pair it is to be part of, and opens the other side,
/// in one engine wherever multiplexors allow. Each side has `limit` in which to open.
pub(super) async fn open(
    connectors: &[Connectors],
    mut callers: Callers,
    first: Side,
    limit: Option<Duration>,
    between: impl AsyncFnOnce(&Stream) -> usize,
) -> Result<[Stream; 2], Failure> {
    let of_caller = callers.iter().flatten().find_map(Incoming::engine);
    let of_connector = connectors
        .iter()
        .flatten()
        .flatten()
        .find_map(|kept| kept.get().engine());
    let engine = of_caller.or(of_connector.cloned()).unwrap_or_default();
    let is_caller = callers[first as usize].is_some();
    let mut source = |side: Side, pair: usize| {
        let connector = connectors[pair][side as usize].as_deref().map(Kept::get);
        (side, callers[side as usize].take(), connector)
    };
    let a = open_side(source(first, 0), &engine, None, limit).await?;
    let mut alone = Alone(Some(a.clone()));
    let b = source(first.other(), between(&a).await);
    let b = open_side(b, &engine, is_caller.then_some(&a), limit).await;
    alone.0 = None;
    match b {
        Ok(b) if first == Side::Left => Ok([a, b]),
        Ok(b) => Ok([b, a]),
        Err(failure) => {
            _ = a.abort(failure.1.clone());
            _ = a.force_close().await;
            Err(failure)
        }
    }
}

/// One side, while the other opens. If that fails or is given up, this one's peer must not get a
/// clean and empty answer.
struct Alone(Option<Stream>);

impl Drop for Alone {
    fn drop(&mut self) {
        let given_up = || Error::new(ErrorKind::Interrupted, "the other side did not open");
        _ = self.0.as_ref().map(|stream| stream.abort(given_up()));
    }
}

/// `on_behalf_of` is the other side, if that is a caller's and is open.
async fn open_side(
    (side, caller, connector): (Side, Option<Incoming>, Option<&Connector>),
    engine: &Engine,
    on_behalf_of: Option<&Stream>,
    limit: Option<Duration>,
) -> Result<Stream, Failure> {
    let opening = async {
        match (caller, connector) {
            (Some(caller), _) => caller.open(engine).await,
            (None, Some(connector)) => match on_behalf_of {
                Some(other) => connector.open_for(engine, other).await,
                None => connector.open(engine).await,
            },
            (None, None) => Err(Error::new(ErrorKind::NotFound, "nobody has called")),
        }
    };
    let limit = limit.unwrap_or(Duration::MAX);
    let opened = timeout(limit, opening).await.unwrap_or_else(|_| {
        let text = format!("still opening after {limit:?}, which is the --idle time");
        Err(Error::new(ErrorKind::TimedOut, text))
    });
    opened.map_err(|error| (side, error))
}
