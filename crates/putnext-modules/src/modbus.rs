use std::borrow::Cow;
use std::task::Poll;
use std::time::Duration;

use putnext_core::{
    Demand, End, Error, ErrorKind, Flush, Message, Module, Queue, Result, SentIoctl, Side, TimerId,
};

use crate::AwaitReply;
use crate::shared::{check_output_was_read, screen_output};

/// The transaction, the protocol and the length: all of the header that comes before the unit.
const HEADER: usize = 6;
/// A unit and a function code, and up to 252 bytes more.
const SIZES: std::ops::RangeInclusive<usize> = 2..=254;
/// Set in the function code of a reply that reports an exception.
const EXCEPTION: u8 = 0x80;
const TARGET_FAILED_TO_RESPOND: u8 = 0x0b;
const BROADCAST: u8 = 0;
/// The functions that only write, which is all that a broadcast may do.
const WRITES: [u8; 6] = [5, 6, 15, 16, 21, 22];

/// Takes off and puts back the header of Modbus TCP, but for the unit.
///
/// A message is then what Modbus RTU carries in front of its checksum, so a relay to a serial port
/// with [`Gap`](crate::Gap) and [`Crc`](crate::Crc) is a gateway.
///
/// ```
/// # use putnext_modules::Modbus;
/// # use std::time::Duration;
/// let facing_masters = Modbus::server().reply_time(Duration::from_millis(500));
/// ```
#[derive(Debug)]
pub struct Modbus {
    is_server: bool,
    /// Output has not ended.
    can_reply: bool,
    reply_time: Duration,
    /// The number of the last request, whichever end made it.
    transaction: u16,
    /// The request that a server has passed on, and that has not been answered.
    open: Option<Request>,
    /// The start of the next frame.
    partial: Vec<u8>,
    end: Option<End>,
}

#[derive(Debug)]
struct Request {
    unit: u8,
    function: u8,
    awaiting: Option<SentIoctl<AwaitReply>>,
    timer: Option<TimerId>,
}

impl Request {
    fn is_broadcast(&self) -> bool {
        self.unit == BROADCAST && WRITES.contains(&self.function)
    }
}

impl Modbus {
    /// Faces a master. It passes on one request at a time, and drops a reply from another unit or
    /// for another function. If no reply comes, it answers with exception 0x0B, unless the request
    /// was a write to unit 0, which is a broadcast.
    pub fn server() -> Self {
        Self {
            is_server: true,
            ..Self::client()
        }
    }

    /// Faces a server. It numbers each request, and drops a late reply to an earlier one.
    pub fn client() -> Self {
        Self {
            is_server: false,
            can_reply: true,
            reply_time: Duration::from_secs(1),
            transaction: 0,
            open: None,
            partial: Vec::new(),
            end: None,
        }
    }

    /// Sets how long a server waits for a reply, unless the other side of a relay keeps that time
    /// and answers [`AwaitReply`]. The default is 1 s.
    #[must_use]
    pub fn reply_time(mut self, time: Duration) -> Self {
        self.reply_time = time;
        self
    }

    /// How long the frame that is arriving will be, as far as is known.
    fn needed(&self) -> Result<usize> {
        let Some(&[_, _, p0, p1, high, low]) = self.partial.first_chunk() else {
            return Ok(HEADER);
        };
        let len = usize::from(u16::from_be_bytes([high, low]));
        if [p0, p1] != [0, 0] || !SIZES.contains(&len) {
            let header = &self.partial[..HEADER];
            let text = format!("this is not a header of Modbus TCP: {header:02x?}");
            return Err(Error::protocol(text));
        }
        Ok(HEADER + len)
    }

    fn read(&mut self, q: &mut Queue) -> Result<()> {
        while self.open.is_none()
            && !q.is_empty()
            && q.is_wanted()
            && let Some(mut msg) = q.get()
        {
            if !msg.is_data() {
                q.put_next(msg);
                continue;
            }
            let (had, needed) = (self.partial.len(), self.needed()?);
            self.partial.resize(needed.min(had + msg.len()), 0);
            msg.advance(msg.copy_to(0, &mut self.partial[had..]));
            if !msg.is_empty() {
                q.put_back(msg);
            }
            if self.partial.len() == self.needed()? {
                self.deliver(q);
            }
        }
        Ok(())
    }

    fn deliver(&mut self, q: &mut Queue) {
        let transaction = u16::from_be_bytes([self.partial[0], self.partial[1]]);
        let (unit, function) = (self.partial[HEADER], self.partial[HEADER + 1]);
        let contents = Message::from(&self.partial[HEADER..]);
        self.partial.clear();
        if !self.is_server && transaction != self.transaction {
            return q.report_fault(Error::damaged(
                "a reply came after the next request had gone",
            ));
        }
        q.put_next(contents);
        if self.is_server && self.can_reply {
            self.transaction = transaction;
            self.open = Some(Request {
                unit,
                function,
                awaiting: Some(SentIoctl::send_up(q, AwaitReply)),
                timer: None,
            });
        }
    }

    fn send(&mut self, q: &mut Queue, mut msg: Message) {
        let mut start = [0; 2];
        msg.copy_to(0, &mut start);
        let answers = |open: &Request| {
            [open.unit, open.function | EXCEPTION] == [start[0], start[1] | EXCEPTION]
        };
        if !msg.is_data() || !SIZES.contains(&msg.len()) {
            let text = format!("a message of {} bytes is not one of Modbus", msg.len());
            return q.report_fault(Error::damaged(text));
        }
        if !self.is_server {
            self.transaction = self.transaction.wrapping_add(1);
        } else if self.open.as_ref().is_some_and(answers) {
            self.close_request(q);
        } else {
            return q.report_fault(Error::damaged("a reply matches no request that is waiting"));
        }
        let [high, low] = self.transaction.to_be_bytes();
        msg.prepend(&[high, low, 0, 0, 0, msg.len() as u8]);
        q.put_next(msg.with_band(0));
    }

    fn close_request(&mut self, q: &mut Queue) {
        if let Some(timer) = self.open.take().and_then(|open| open.timer) {
            q.cancel_timer(timer);
        }
        q.on(Side::Read).enable();
    }

    /// Queued, so that a master that reads nothing holds up its own requests.
    fn give_up(&mut self, q: &mut Queue) {
        match self.open {
            Some(ref open) if open.is_broadcast() => self.close_request(q),
            Some(Request { unit, function, .. }) => {
                let mut q = q.on(Side::Write);
                // A reply that is only waiting for room has come in time.
                if q.is_empty() {
                    q.enqueue([unit, function | EXCEPTION, TARGET_FAILED_TO_RESPOND].into());
                }
                q.enable();
            }
            None => {}
        }
    }

    fn stop_reading(&mut self, q: &mut Queue, end: End) {
        q.end_next(match end.error() {
            None if !self.partial.is_empty() => End::failed(Error::new(
                ErrorKind::Truncated,
                "input ended inside a frame",
            )),
            _ => end,
        });
    }
}

impl Module for Modbus {
    fn name(&self) -> Cow<'static, str> {
        "modbus".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        (self.open, self.end, self.can_reply) = (None, None, true);
        q.set_framed();
        q.set_demand(Demand::WhenWanted);
        Poll::Ready(Ok(()))
    }

    fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        check_output_was_read(q)
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if !self.partial.is_empty() {
            q.put_back(std::mem::take(&mut self.partial).into());
        }
        q.set_held(0, 0);
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.is_high_priority() {
            // Input is spared by a flush, since the bytes after a cut could not be decoded.
            q.put_next(msg);
        } else if !q.is_closing() {
            q.enqueue(msg.with_band(0));
            q.enable();
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        if let Err(error) = self.read(q) {
            return q.fail(error);
        }
        q.set_held(self.partial.len(), self.partial.capacity());
        // The end waits for the reply, so that a relay does not give up on that first.
        if let Some(end) = self
            .end
            .take_if(|end| self.open.is_none() || end.error().is_some())
        {
            self.stop_reading(q, end);
        }
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        self.end = Some(end);
        q.enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if let Some(open) = &mut self.open
            && let Some(sent) = open.awaiting.take_if(|sent| sent.is_answered_by(&msg))
        {
            match sent.reply(msg) {
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    if !open.is_broadcast() {
                        let text = format!("a request to unit {} got no reply in time", open.unit);
                        q.on(Side::Read).report_fault(Error::damaged(text));
                    }
                    self.give_up(q);
                }
                // What was taken for the reply may turn out not to be one.
                _ => open.timer = Some(q.set_timer(self.reply_time)),
            }
        } else if !msg.kind().carries_data() && Flush::of(&msg).is_none() && q.is_empty() {
            q.put_next(msg);
        } else if let Some(msg) = screen_output(q, msg) {
            q.enqueue(msg);
            q.enable();
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get_sendable() {
            match msg.is_data() || (msg.kind().carries_data() && msg.data_len() > 0) {
                true => self.send(q, msg),
                false => q.put_next(msg),
            }
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.can_reply = false;
        self.close_request(q);
        q.end_next(end);
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        self.give_up(q);
    }
}
