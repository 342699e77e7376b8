//! Go-back-N: numbered messages, acknowledged, and sent again until they are.

use std::collections::VecDeque;
use std::task::Poll;
use std::time::Duration;

use putnext::{End, Error, ErrorKind, Message, Module, Queue, Result, Side, TimerId};

/// Every frame starts with one of these and a sequence number.
const DATA: u8 = 0;
/// Its number is that of the message expected next.
const ACK: u8 = 1;

const WINDOW: usize = 8;
const RETRY_TIME: Duration = Duration::from_millis(200);
const MOST_RETRIES: u32 = 25;

/// Delivers each message once and in order, over a link that may lose whole frames.
///
/// Once its output has ended it can acknowledge nothing more, so the side that finishes sending
/// last should be the first to close.
#[derive(Default)]
pub(crate) struct Reliable {
    /// Frames sent and not acknowledged, oldest first.
    window: VecDeque<Message>,
    next_to_send: u8,
    next_expected: u8,
    timer: Option<TimerId>,
    /// Retries since the peer was last heard.
    retries: u32,
    /// The end of output, which waits for the window to empty.
    end: Option<End>,
}

impl Reliable {
    /// `q` is the write queue, here and below.
    fn acknowledged(&mut self, q: &mut Queue, expected: u8) {
        self.retries = 0;
        let outstanding = usize::from(self.next_to_send.wrapping_sub(expected));
        if outstanding < self.window.len() {
            self.window.drain(..self.window.len() - outstanding);
            self.timer.take().map(|timer| q.cancel_timer(timer));
            q.enable();
        }
    }

    fn acknowledge(&self, q: &mut Queue) {
        // Acknowledgements must not pile up, and the next one says all that this would have.
        if q.can_put_next() {
            q.put_next(Message::from([ACK, self.next_expected]));
        }
    }
}

impl Module for Reliable {
    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.set_framed();
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        q.flush_for(&msg);
        if msg.is_data() {
            q.enqueue(msg);
        } else {
            q.put_next(msg);
        }
    }

    /// While the window is full, messages stay on the queue, and when that fills the sender waits.
    fn write_service(&mut self, q: &mut Queue) {
        while self.window.len() < WINDOW
            && q.can_put_next()
            && let Some(mut frame) = q.get()
        {
            frame.prepend(&[DATA, self.next_to_send]);
            // Priority has had its say on our queue. Below, it would only shuffle the numbers.
            frame.set_band(0);
            self.next_to_send = self.next_to_send.wrapping_add(1);
            self.window.push_back(frame.clone());
            q.put_next(frame);
        }
        // Now `drain` and `close` wait for the acknowledgements, and count what never got one.
        let bytes = self.window.iter().map(Message::len).sum();
        q.set_held(
            bytes,
            self.window.iter().map(|frame| frame.usage().memory).sum(),
        );
        if !self.window.is_empty() {
            self.timer.get_or_insert_with(|| q.set_timer(RETRY_TIME));
        } else if let Some(end) = self.end.take() {
            q.end_next(end);
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        q.enable();
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        if q.can_put_next() {
            if self.retries == MOST_RETRIES {
                return q.fail_write(Error::new(ErrorKind::TimedOut, "the peer does not answer"));
            }
            self.retries += 1;
            self.window
                .iter()
                .for_each(|frame| q.put_next(frame.clone()));
        }
        self.timer = Some(q.set_timer(RETRY_TIME));
    }

    fn read_put(&mut self, q: &mut Queue, mut msg: Message) {
        if !msg.is_data() {
            q.flush_for(&msg);
            return q.put_next(msg);
        }
        match *msg.make_contiguous() {
            [ACK, expected] => self.acknowledged(&mut q.on(Side::Write), expected),
            [DATA, number, ..] => {
                // What there is no room for will be sent again, so input never has to stop.
                if number == self.next_expected && q.can_put_next() {
                    self.next_expected = number.wrapping_add(1);
                    msg.advance(2);
                    q.put_next(msg);
                }
                self.acknowledge(&mut q.on(Side::Write));
            }
            _ => q.report_fault(Error::damaged("a frame has no header")),
        }
    }

    /// Having this makes flow control stop here, at a queue that is always empty, so that
    /// acknowledgements arrive even while the application does not read.
    fn read_service(&mut self, _: &mut Queue) {}

    fn check_pop(&mut self, _: &mut Queue) -> Result<()> {
        let text = "cannot be popped exactly: repeated frames may still be on their way";
        Err(Error::new(ErrorKind::Inexact, text))
    }
}
