//! Messages that reach the head (H26-H33).

use std::borrow::Cow;
use std::collections::VecDeque;
use std::task::Poll;

use super::StreamHead;
use crate::queue::Queue;
use crate::stack::{Owner, Stack};
use crate::vocabulary::{
    CallerMemory, End, Error, ErrorKind, Flags, Flush, HeadOptions, Kind, Message, Modes, Module,
    QueueId, QueueIx, RawIoctl, Result, Side, StreamIx, errno,
};

/// Signals that nobody takes are kept up to this many. Later ones are dropped.
const MAX_SIGNALS: usize = 64;

/// The module in the head's slot.
pub(crate) struct HeadModule {
    stream: StreamIx,
    /// Once there is any of this, every message is queued, so that reads can apply it.
    pub(super) unusual: Option<Box<Unusual>>,
    /// The end that a splice has given to output, and its source.
    pub(super) relayed_end: Option<Box<(QueueId, End)>>,
    /// What a waiting read of so many bytes has so far. On the queue it would hold back the rest.
    pub(super) gathered: Vec<u8>,
}

/// What a head needs once it departs from the defaults.
#[derive(Default)]
pub(super) struct Unusual {
    pub(super) modes: Modes,
    /// Signals that have been delivered and not yet taken.
    pub(super) signals: VecDeque<u8>,
    /// The stream that waits for room here, to pass another.
    pub(super) passer: Option<StreamIx>,
}

impl Module for HeadModule {
    fn name(&self) -> Cow<'static, str> {
        "head".into()
    }

    fn reopen(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        Poll::Ready(q.write_error().cloned().map_or(Ok(()), Err))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        let (stack, input) = q.parts();
        if !msg.is_data() {
            self.take_other(stack, msg);
        } else if stack.is_being_read(self.stream) && self.unusual.is_none() {
            stack.give_to_reader(msg);
        } else if msg.is_contiguous()
            && stack.remembers_room(input, msg.band())
            && let Some(output) = stack.count_crossing(input, &msg)
        {
            // The usual case of `splice_put`, for which no register has to be saved.
            stack.crossing(|stack| stack.put_next(output, msg));
        } else {
            take_data(stack, self.stream, input, msg);
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        let mut head = StreamHead::new(self.stream, q.parts().0);
        if let Some((to, end)) = head.pump() {
            // A stream may be spliced to itself, whose module is this one.
            let own = (to == self.stream).then_some(self);
            let source = head.source_id();
            StreamHead::new(to, head.stack).take_relayed_end(own, source, end);
        }
    }

    fn read_end(&mut self, q: &mut Queue, _: End) {
        self.read_service(q);
    }

    fn write_service(&mut self, q: &mut Queue) {
        q.parts().0.wake_writers(self.stream);
    }
}

impl HeadModule {
    pub(crate) fn new(stream: StreamIx) -> Self {
        Self {
            stream,
            unusual: None,
            relayed_end: None,
            gathered: Vec::new(),
        }
    }

    pub(super) fn unusual(&mut self) -> &mut Unusual {
        self.unusual.get_or_insert_default()
    }

    #[inline(never)]
    fn take_other(&mut self, stack: &mut Stack, msg: Message) {
        let mut head = StreamHead::new(self.stream, stack);
        let (s, owner) = (self.stream, head.stream().owner());
        head.stack.requeue_pulled(s);
        match (msg.kind(), owner) {
            (Kind::PROTO | Kind::PC_PROTO | Kind::PASS_FP | Kind::EVENT, Owner::Splice(_)) => {
                head.splice_put(head.input(), msg)
            }
            (Kind::PROTO | Kind::PC_PROTO | Kind::PASS_FP | Kind::EVENT, _) => {
                head.queue_input(msg)
            }
            (Kind::SIG, Owner::Splice(_)) => {}
            (Kind::SIG, _) => {
                // Having this is what makes reads look for signals.
                self.unusual();
                head.queue_input(msg);
            }
            (Kind::PC_SIG, _) => self.raise(&mut head, &msg),
            (Kind::FLUSH, _) => head.flush(
                &msg,
                &self.unusual.as_ref().map(|it| it.modes).unwrap_or_default(),
            ),
            (Kind::SET_OPTS, _) => {
                head.set_options(&HeadOptions::of(&msg), &mut self.unusual().modes)
            }
            (Kind::ERROR, _) => head.take_error(&msg),
            (Kind::HANGUP, _) => {
                head.stack
                    .refuse_writes(s, Error::new(ErrorKind::Closed, "the device has hung up"));
                // The hangup overtook input, which the end must not (G9).
                head.stack.end_input(s, End::clean());
            }
            _ => head.take_ioctl(msg),
        }
        self.front_changed(&mut head);
    }

    /// Delivers the signals that no message is ahead of any longer (H31).
    pub(super) fn front_changed(&mut self, head: &mut StreamHead) {
        if self.unusual.is_some() {
            while let Some(signal) = head.take_signal() {
                self.raise(head, &signal);
            }
            self.unusual()
                .passer
                .take()
                .into_iter()
                .for_each(|passer| head.stack.wake_writers(passer));
        }
    }

    fn raise(&mut self, head: &mut StreamHead, signal: &Message) {
        let signals = &mut self.unusual().signals;
        signals.extend(
            signal
                .chunk()
                .first()
                .filter(|_| signals.len() < MAX_SIGNALS),
        );
        head.stack.wake_readers(self.stream);
    }
}

#[inline(never)]
fn take_data(stack: &mut Stack, s: StreamIx, input: QueueIx, msg: Message) {
    let mut head = StreamHead::new(s, stack);
    match head.stream().owner() {
        Owner::Splice(_) => head.splice_put(input, msg),
        _ => head.queue_input(msg),
    }
}

impl StreamHead<'_> {
    /// Queues input for the application, unless the stream is closing.
    #[inline(never)]
    pub fn queue_input(&mut self, msg: Message) {
        if !self.stream().is_closing() {
            self.stack.queue_input(self.s, msg);
        }
    }

    /// Takes the front message, if it is a signal.
    pub fn take_signal(&mut self) -> Option<Message> {
        self.front().filter(|msg| msg.kind() == Kind::SIG)?;
        self.stack.dequeue(self.input())
    }

    /// Flushes input, and turns the rest of the request round (H29).
    pub fn flush(&mut self, msg: &Message, modes: &Modes) {
        let Some(flush) = Flush::of(msg) else {
            return;
        };
        if flush.covers(Side::Read) {
            self.stack.flush(self.input(), |msg| match flush.band() {
                Some(band) => band == msg.band(),
                None => !(modes.spares_high_priority && msg.kind() == Kind::PC_PROTO),
            });
            self.restart_splice();
        }
        if let Some(rest) = flush
            .only(Side::Write)
            .filter(|_| !msg.flags().contains(Flags::NO_LOOP))
        {
            self.send_control(rest.to_message(msg.flags() | Flags::NO_LOOP));
        }
    }

    /// Applies what a module has set, to `modes` and to the head's read queue (H32).
    pub fn set_options(&mut self, options: &HeadOptions, modes: &mut Modes) {
        let (q, band) = (self.input(), options.band());
        options.apply(modes);
        self.stack
            .set_packet_sizes(q, options.sizes_after(self.stack[q].packet_sizes()));
        let marks = options.marks_after(self.stack.marks(q, band));
        self.stack.set_marks(q, band, marks);
        self.stack.release_writer(q, band);
    }

    /// Takes any message of the ioctl family, and drops others (H33, H36, H37).
    pub fn take_ioctl(&mut self, msg: Message) {
        let is_copy = matches!(msg.kind(), Kind::COPY_IN | Kind::COPY_OUT);
        if msg.kind() == Kind::IOCTL {
            self.take_request(msg);
        } else if is_copy || matches!(msg.kind(), Kind::IOC_ACK | Kind::IOC_NAK) {
            match self.stack[self.s].offer_reply(msg) {
                None => self.stack.schedule_changes(self.s),
                Some(stray) if is_copy => _ = self.answer_copy(stray, None),
                Some(stray) => {
                    if let Some(take) = self.stream().reply_taker() {
                        let driver = self.stack.bottom(self.s).read();
                        take(&mut Queue::new(self.stack, driver), &stray);
                    }
                    self.return_reply(stray);
                }
            }
        }
    }

    /// Carries out a copy request on `memory` or, with none, refuses it.
    pub(crate) fn answer_copy(
        &mut self,
        request: Message,
        memory: Option<&dyn CallerMemory>,
    ) -> Result<i32, errno::Errno> {
        let request = RawIoctl::try_from(request).map_err(|_| errno::EINVAL)?;
        let response = request.respond(memory, self.stream().allowance());
        let outcome = response.outcome();
        self.send_control(response.into());
        outcome
    }

    /// Outside C an error flushes nothing, and is for good (H27, H28, G9).
    fn take_error(&mut self, msg: &Message) {
        const NO_ERROR: u8 = 255;
        let codes = match msg.to_vec()[..] {
            [read, write] => [read, write].map(|code| (code != NO_ERROR).then_some(code)),
            [] => return,
            [code, ..] => [Some(code); 2],
        };
        let [read, write] =
            codes.map(|code| Some(errno::error(code.filter(|&code| code != 0)?.into())));
        read.into_iter()
            .for_each(|error| self.stack.end_input(self.s, End::failed(error)));
        write
            .into_iter()
            .for_each(|error| self.stack.refuse_writes(self.s, error));
    }
}
