use std::borrow::Cow;
use std::io;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use putnext_qio::{Mode, Reader, Reason, Writer};

use crate::{End, Error, ErrorKind, Message, Module, Queue, Result, TimerId};

/// How often a device that has output waiting is looked at, to tell `close` of its progress.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// The driver whose device is a plain thread, at the other end of two [`qio`](crate::qio) queues.
///
/// ```
/// use std::io::{BufRead, Write};
/// use putnext::{Stream, driver::Qio, modules::Lines, qio};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let (input, mut to_stream) = qio::pipe(4096);
/// let (from_stream, output) = qio::pipe(4096);
/// std::thread::spawn(move || {
///     for line in from_stream.lines() {
///         writeln!(to_stream, "{}", line?.to_uppercase())?;
///     }
///     std::io::Result::Ok(())
/// });
///
/// let stream = Stream::with_driver(Qio::new(input, output));
/// stream.push(Lines::new()).await?;
/// stream.send("hello").await?;
/// assert_eq!(stream.recv().await?.unwrap(), "HELLO");
/// stream.close().await
/// # }
/// ```
///
/// Each message is one block, and crosses without a copy. Output counts as written once the device
/// has read it. A hang-up is the end of that direction: a clean one if it gives no reason.
#[derive(Debug)]
pub struct Qio {
    input: Reader,
    output: Writer,
    /// Taken from the stream, and not yet accepted by `output`.
    next: Option<Message>,
    /// The memory of the blocks written since `output` was last seen empty.
    memory: usize,
    end: Option<End>,
    timer: Option<TimerId>,
}

impl Qio {
    /// A driver that sends up what it reads from `input`, and writes to `output`.
    pub fn new(input: Reader, output: Writer) -> Self {
        Self {
            input,
            output,
            next: None,
            memory: 0,
            end: None,
            timer: None,
        }
    }

    /// Ready once the device has read everything.
    fn poll_output(
        &mut self,
        q: &mut Queue,
        cx: &mut Context,
    ) -> Poll<Result<(), putnext_qio::Error>> {
        loop {
            // A queue's limit is in bytes, which empty or pinning messages would get round (G5).
            let most = self.output.queue().limit().saturating_mul(4);
            if self.memory > most.saturating_add(64 * 1024) {
                ready!(self.output.poll_drained(cx))?;
                self.memory = 0;
            }
            if self.next.is_none() && !q.is_empty() {
                // Messages stay on the queue, in order of priority, until there is room.
                ready!(self.output.poll_ready(cx))?;
            }
            self.next = self.next.take().or_else(|| q.get());
            let Some(memory) = self.next.as_ref().map(|msg| msg.usage().memory) else {
                ready!(self.output.poll_drained(cx))?;
                self.memory = 0;
                return Poll::Ready(Ok(()));
            };
            ready!(self.output.poll_write_message(cx, &mut self.next))?;
            self.memory += memory;
        }
    }
}

impl Module for Qio {
    fn name(&self) -> Cow<'static, str> {
        "qio".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if self.output.queue().mode() == Mode::Message {
            q.set_framed();
        }
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        for queue in [self.input.queue(), self.output.queue()] {
            if queue.hangup_reason().is_none() {
                queue.hang_up_with("the stream has closed");
            }
        }
        Poll::Ready(Ok(()))
    }

    fn read_service(&mut self, q: &mut Queue) {
        let waker = q.waker();
        // A bounded run, since a device can write as fast as this reads.
        for _ in 0..64 {
            if !q.can_put_next() {
                return;
            }
            match self
                .input
                .poll_read_message(&mut Context::from_waker(&waker))
            {
                Poll::Pending => return,
                Poll::Ready(Some(msg)) => q.put_next(msg),
                Poll::Ready(None) => {
                    let reason = self.input.queue().hangup_reason();
                    let reason = reason.filter(|reason| *reason != Reason::default());
                    let failure = reason.map(|reason| io::Error::other(reason.to_string()));
                    return q.end_next(failure.map_or_else(End::clean, End::failed));
                }
            }
        }
        q.enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() {
            q.enqueue(msg);
        } else {
            q.put_next(msg);
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        let waker = q.waker();
        let outcome = self.poll_output(q, &mut Context::from_waker(&waker));
        let unread = self.output.queue().len() + self.next.as_ref().map_or(0, Message::len);
        // Empty blocks must be waited for too.
        q.set_held(unread.max(outcome.is_pending().into()), 0);
        match outcome {
            Poll::Pending if self.timer.is_some() => {}
            Poll::Pending => self.timer = Some(q.set_timer(PROGRESS_INTERVAL)),
            Poll::Ready(Err(error)) => {
                q.fail_write(Error::new(ErrorKind::Closed, error.to_string()));
            }
            Poll::Ready(Ok(())) => {
                if let Some(end) = self.end.take() {
                    let reason = end.error().map(|error| error.to_string().into());
                    self.output
                        .queue()
                        .hang_up_with(reason.unwrap_or_else(Reason::default));
                    q.end_next(end);
                }
            }
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        q.enable();
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        self.timer = None;
        q.enable();
    }
}
