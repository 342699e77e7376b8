//! What the targets share.

use std::pin::pin;
use std::task::Poll;

use putnext::testing::{Bench, Sim};
use putnext::{ErrorKind, Options, Stream};

/// No more than about this is read, however far the input expands.
const MOST_READ: usize = 1 << 20;

/// A fuzzer's input: two bytes of settings, two that say how to cut up the rest, and the rest.
pub(crate) struct Case<'a> {
    pub settings: [u8; 2],
    cuts: [u8; 2],
    pub data: &'a [u8],
}

/// All that can be read from a stream for now.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Reading {
    pub messages: Vec<Vec<u8>>,
    /// How input ended, if it did.
    pub end: Option<Result<(), ErrorKind>>,
}

impl<'a> Case<'a> {
    pub(crate) fn new(input: &'a [u8]) -> Self {
        let (&[a, b, c, d], data) = input.split_first_chunk().unwrap_or((&[0; 4], &[]));
        Self {
            settings: [a, b],
            cuts: [c, d],
            data,
        }
    }

    /// Whether the data is something to send and read back, rather than raw input. A run does one
    /// or the other, so that the fuzzer can spend its time where it finds most.
    pub(crate) fn is_payload(&self) -> bool {
        self.settings[0] >= 192
    }

    /// `bytes` in pieces: small ones, some of them empty, from a chosen place on. They are few,
    /// since a piece costs far more than a byte.
    pub(crate) fn cut<'b>(&self, mut bytes: &'b [u8]) -> Vec<&'b [u8]> {
        let [a, b] = self.cuts.map(usize::from);
        let small = [b % 4 + 1, b / 4 % 8, b / 32 * 13].into_iter().cycle();
        let sizes = [a * bytes.len() / 256].into_iter().chain(small.take(6));
        let piece = |size: usize| match bytes.len() {
            0 => None,
            len => bytes.split_off(..size.min(len)),
        };
        sizes.chain([usize::MAX]).map_while(piece).collect()
    }

    /// The data as one piece, and as many.
    pub(crate) fn whole_and_cut(&self) -> [Vec<&'a [u8]>; 2] {
        [vec![self.data], self.cut(self.data)]
    }
}

impl Reading {
    pub(crate) fn of(bench: &Bench) -> Self {
        Self::of_stream(bench.sim(), bench.stream())
    }

    pub(crate) fn of_stream(sim: &Sim, stream: &Stream) -> Self {
        let (mut reading, mut total) = (Self::default(), 0);
        while reading.end.is_none() && total < MOST_READ {
            match sim.poll(pin!(stream.recv())) {
                Poll::Ready(Ok(Some(msg))) => {
                    total += msg.len() + 1;
                    reading.messages.push(msg.into());
                }
                Poll::Ready(Ok(None)) => reading.end = Some(Ok(())),
                Poll::Ready(Err(error)) => reading.end = Some(Err(kind_of(&error))),
                Poll::Pending => break,
            }
        }
        reading
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.messages.concat()
    }
}

/// A bench with no module, at which `pieces` and then the end have arrived.
pub(crate) fn fed(pieces: &[&[u8]]) -> Bench {
    let bench = Bench::with_options(Options::new());
    pieces.iter().for_each(|&piece| bench.wire().feed(piece));
    bench.feed_end();
    bench
}

/// An error's kind, which must be one that input can rightly cause.
pub(crate) fn kind_of(error: &putnext::Error) -> ErrorKind {
    assert!(
        !matches!(error.kind(), ErrorKind::Panicked | ErrorKind::Misuse),
        "{error}"
    );
    error.kind()
}

/// Sends each piece, waiting for room.
pub(crate) fn send_all(sim: &Sim, stream: &Stream, pieces: &[&[u8]]) {
    for &piece in pieces {
        sim.block_on(stream.send(piece)).unwrap();
    }
}
