//! One stream, with the test at both ends.

use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use super::wire::data_bytes;
use super::{Sim, Wire};
use crate::{
    End, Error, ErrorKind, Ioctl, Message, Options, Quota, Result, Snapshot, Stage, Stream,
};

/// A stream on a [`Wire`], in a [`Sim`]. Each call returns once all that it set off has been done.
///
/// | End | In | Out | To block it |
/// |---|---|---|---|
/// | Top | [`send`](Self::send) | [`recv_all`](Self::recv_all) | Do not read |
/// | Bottom | [`feed`](Self::feed) | [`output`](Self::output) | [`block`](Self::block) |
///
/// ```
/// use putnext::{modules::Lines, testing::Bench};
///
/// let bench = Bench::new(Lines::new());
/// bench.block();
/// bench.send("held");
/// assert!(bench.output().is_empty());
/// bench.unblock();
/// assert_eq!(bench.output(), ["held\n"]);
///
/// bench.feed("UPGRADE\nraw");
/// assert_eq!(bench.recv().unwrap(), "UPGRADE");
/// bench.pop().unwrap();
/// assert_eq!(bench.recv_bytes(), b"raw");
/// ```
///
/// The clock moves only in [`advance`](Self::advance), and while [`push`](Self::push),
/// [`pop`](Self::pop), [`ioctl`](Self::ioctl) or [`close`](Self::close) waits.
#[derive(Debug)]
pub struct Bench {
    stream: Stream,
    wire: Wire,
    sim: Sim,
    quota: Quota,
}

/// # Setting up
impl Bench {
    /// A bench with `module` pushed. For one whose `open` waits for the other end, start from
    /// [`with_options`](Self::with_options) and [`poll`](Sim::poll) the push, or feed the answer
    /// first.
    ///
    /// # Panics
    /// If the module fails to open.
    #[track_caller]
    pub fn new(module: impl Into<Stage>) -> Self {
        let bench = Self::with_options(Options::new());
        if let Err(error) = bench.push(module) {
            panic!("the module did not open: {error}");
        }
        bench
    }

    /// A bench with no module yet.
    pub fn with_options(options: Options) -> Self {
        Self::in_sim(&Sim::new(), options)
    }

    /// A bench with no module yet, which shares an engine and a clock with others.
    pub fn in_sim(sim: &Sim, options: Options) -> Self {
        let (wire, quota) = (Wire::new(), Quota::new(usize::MAX));
        let stream = sim
            .engine()
            .stream(wire.clone(), options.quota(quota.clone()));
        Self {
            stream,
            wire,
            sim: sim.clone(),
            quota,
        }
    }

    /// See [`Stream::push`].
    pub fn push(&self, module: impl Into<Stage>) -> Result<()> {
        self.sim.block_on(self.stream.push(module))
    }

    /// See [`Stream::pop`].
    pub fn pop(&self) -> Result<Stage> {
        self.sim.block_on(self.stream.pop())
    }

    /// See [`Stream::close`].
    pub fn close(&self) -> Result<()> {
        self.sim.block_on(self.stream.close())
    }
}

/// # The top
impl Bench {
    /// Sends a message down.
    ///
    /// # Panics
    /// If it is refused. To test for that, use [`Stream::try_send`].
    #[track_caller]
    pub fn send(&self, msg: impl Into<Message>) {
        if let Err(error) = self.stream.try_send(msg) {
            panic!("the message was refused: {error}\n{}", self.snapshot());
        }
        self.sim.run();
    }

    /// Ends output, without waiting for it to drain.
    pub fn shutdown(&self) {
        _ = self.sim.poll(pin!(self.stream.shutdown()));
    }

    /// Takes the next message that has come up, if there is one.
    ///
    /// # Panics
    /// If the next thing is an error. To test for that, use [`try_recv`](Self::try_recv).
    #[track_caller]
    pub fn recv(&self) -> Option<Message> {
        match self.try_recv() {
            Ok(msg) => msg,
            Err(error) if error.kind() == ErrorKind::WouldBlock => None,
            Err(error) => panic!("input failed: {error}"),
        }
    }

    /// See [`Stream::try_recv`].
    pub fn try_recv(&self) -> Result<Option<Message>> {
        match self.sim.poll(pin!(self.stream.recv())) {
            Poll::Ready(result) => result,
            Poll::Pending => Err(Error::new(ErrorKind::WouldBlock, "nothing has come up")),
        }
    }

    /// Calls [`recv`](Self::recv) until it has no more.
    #[track_caller]
    pub fn recv_all(&self) -> Vec<Message> {
        let mut all = Vec::new();
        while let Some(msg) = self.recv() {
            all.push(msg);
        }
        all
    }

    /// The data of [`recv_all`](Self::recv_all), joined.
    #[track_caller]
    pub fn recv_bytes(&self) -> Vec<u8> {
        data_bytes(self.recv_all())
    }

    /// See [`Stream::ioctl`].
    pub fn ioctl<R: Ioctl>(&self, request: R) -> Result<R::Reply> {
        self.sim.block_on(self.stream.ioctl(request))
    }
}

/// # The bottom
impl Bench {
    /// See [`Wire::feed`].
    pub fn feed(&self, msg: impl Into<Message>) {
        self.wire.feed(msg);
        self.sim.run();
    }

    /// Ends input cleanly. To fail it, use [`Wire::end`].
    pub fn feed_end(&self) {
        self.wire.end(End::clean());
        self.sim.run();
    }

    /// See [`Wire::output`].
    pub fn output(&self) -> Vec<Message> {
        self.sim.run();
        self.wire.output()
    }

    /// See [`Wire::output_bytes`].
    pub fn output_bytes(&self) -> Vec<u8> {
        data_bytes(self.output())
    }

    /// See [`Wire::block`].
    pub fn block(&self) {
        self.wire.block();
    }

    /// See [`Wire::unblock`].
    pub fn unblock(&self) {
        self.wire.unblock();
        self.sim.run();
    }
}

/// # Time, memory and the parts
impl Bench {
    /// See [`Sim::advance`].
    pub fn advance(&self, time: Duration) {
        self.sim.advance(time);
    }

    /// Makes [`Queue::allocate`](crate::Queue::allocate) fail, or succeed again.
    pub fn fail_allocation(&self, fail: bool) {
        self.quota.set_limit(if fail { 0 } else { usize::MAX });
        self.sim.run();
    }

    /// See [`Stream::snapshot`].
    pub fn snapshot(&self) -> Snapshot {
        self.stream.snapshot()
    }

    /// The stream.
    pub fn stream(&self) -> &Stream {
        &self.stream
    }

    /// Its driver.
    pub fn wire(&self) -> &Wire {
        &self.wire
    }

    /// Its engine and clock.
    pub fn sim(&self) -> &Sim {
        &self.sim
    }
}

/// Feeds `input` to a new module whole, cut in two at every place, and a byte at a time, and calls
/// `test` after each. If that panics, the cut is printed.
///
/// ```
/// use putnext::{modules::Lines, testing::every_split};
///
/// every_split(Lines::new, b"one\r\ntwo\n", |bench| {
///     assert_eq!(bench.recv_all(), ["one", "two"]);
/// });
/// ```
pub fn every_split<M: Into<Stage>>(
    mut make: impl FnMut() -> M,
    input: &[u8],
    mut test: impl FnMut(&Bench),
) {
    struct Trial<'a>(Vec<&'a [u8]>);

    impl Drop for Trial<'_> {
        fn drop(&mut self) {
            if std::thread::panicking() {
                let sizes: Vec<_> = self.0.iter().map(|piece| piece.len()).collect();
                eprintln!("the input was fed in pieces of {sizes:?} bytes");
            }
        }
    }

    let halves = (1..input.len()).map(|at| vec![&input[..at], &input[at..]]);
    let ways = [vec![input]].into_iter().chain(halves);
    for trial in ways.chain([input.chunks(1).collect()]).map(Trial) {
        let bench = Bench::new(make());
        trial.0.iter().for_each(|&piece| bench.feed(piece));
        test(&bench);
    }
}
