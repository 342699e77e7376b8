//! Pipes: two streams joined at their feet (H45-H48).

use std::any::Any;
use std::borrow::Cow;

use super::{PairIx, QueueFlags, State, StreamIx};
use crate::{End, Error, ErrorKind, Flush, Message, Module, Options, Queue};

/// The driver of one end. Its write queue leads to the other end's read queue, so flow control,
/// overrun and the end of data all cross without its help.
struct Foot;

impl Module for Foot {
    fn name(&self) -> Cow<'static, str> {
        "pipe".into()
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match Flush::of(&msg) {
            Some(flush) if !q.state.has_pipemod(q.ix.pair()) => {
                q.put_next(flush.swapped().to_message(msg.flags()));
            }
            _ => q.put_next(msg),
        }
    }
}

impl State {
    pub(crate) fn open_pipe(&mut self, options: Options) -> (StreamIx, StreamIx) {
        let a = self.open_stream(Foot.into(), options.clone());
        let b = self.open_stream(Foot.into(), options);
        let [foot_a, foot_b] = [a, b].map(|s| self.top(s).expect("the stream was just opened"));
        self.connect(foot_a.write(), foot_b.read());
        self.connect(foot_b.write(), foot_a.read());
        self.rejoin([foot_a.read(), foot_b.read()]);
        self.make_classic_pipe(foot_a);
        self.make_classic_pipe(foot_b);
        (a, b)
    }

    pub(crate) fn open_fifo(&mut self, options: Options) -> StreamIx {
        let s = self.open_stream(Foot.into(), options);
        let foot = self.top(s).expect("the stream was just opened");
        self.connect(foot.write(), foot.read());
        self.rejoin([foot.read(); 2]);
        self.make_classic_pipe(foot);
        s
    }

    /// The stream that reads what `s` writes, while `s` is one end of a whole pipe.
    pub(crate) fn far_end(&self, s: StreamIx) -> Option<StreamIx> {
        let foot = self.pairs_of(s).last()?;
        self[foot.write()].next.map(|q| self.stream_of(q))
    }

    pub(crate) fn is_pipe_foot(&self, p: PairIx) -> bool {
        let module = self[p].module.as_deref();
        module.is_some_and(|module| (module as &dyn Any).is::<Foot>())
    }

    /// Whether a module swaps a flush's sides, so that the meeting point must not (H47).
    fn has_pipemod(&self, foot: PairIx) -> bool {
        let s = self[foot].stream;
        let ends = [s].into_iter().chain(self.far_end(s));
        ends.flat_map(|s| self.pairs_of(s))
            .any(|p| self[p].name == "pipemod")
    }

    /// Hangs up on the other end, if the driver `foot`, which is closing, is half of a pipe.
    pub(crate) fn cut_pipe(&mut self, foot: PairIx) {
        let Some(far) = self[foot.write()].next.map(|q| q.pair()) else {
            return;
        };
        if !self[foot.write()].flags.contains(QueueFlags::END_PASSED) {
            let text = "the other end closed before it had sent everything";
            self.end_at(
                far.read(),
                End::failed(Error::new(ErrorKind::Truncated, text)),
            );
        }
        for p in [foot, far] {
            self[p.write()].next = None;
            self.touch(p.write());
            self[p.read()].prev = None;
        }
        self.fail_write(
            far.write(),
            Error::new(ErrorKind::Closed, "the other end has closed"),
        );
    }
}
