use std::borrow::Cow;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

use putnext_core::{
    End, Error, ErrorKind, Flush, Kind, Message, Module, Queue, Result, SentIoctl, Side, TimerId,
};

use crate::GetCharacterTime;
use crate::shared::{EmptyWarning, check_output_was_read, screen_output};

/// Modbus RTU parts frames by 3.5 characters, but by no less than this at high speeds.
const LEAST_SILENCE: Duration = Duration::from_micros(1750);
/// A USB adapter holds input for up to 16 ms, so a shorter silence may be inside a frame.
const LEAST_HEARD: Duration = Duration::from_millis(20);

/// Frames parted by silence, as in Modbus RTU.
///
/// Input is timed as it arrives, so frames stay apart however late they are read, until they fill
/// the read queue. The end of input also ends a frame. Each message sent is followed by a silence
/// half as long again, counted from when the driver has written it.
///
/// ```
/// # use putnext_modules::Gap;
/// # use std::time::Duration;
/// let rtu = Gap::new(Duration::from_millis(4)).baud(9600).max(256);
/// ```
#[derive(Clone, Debug)]
pub struct Gap {
    /// The silence that ends a frame of input.
    time: Duration,
    /// The silence that the peer needs after a frame of output, which may be shorter.
    peers_time: Duration,
    byte_time: Duration,
    speed: Speed,
    max: Option<usize>,
    input: Reader,
    output: Writer,
}

/// Whether, and how, the times follow the line's speed.
#[derive(Clone, Debug)]
enum Speed {
    Ignored,
    Given,
    Unasked,
    /// The port has been asked, and the module's open waits for its answer.
    Asking(Arc<SentIoctl<GetCharacterTime>>),
    Known(Option<Arc<SentIoctl<GetCharacterTime>>>),
    Unknown,
}

#[derive(Clone, Debug, Default)]
struct Reader {
    /// The frame that is arriving. Whole frames wait on the queue.
    frame: Option<Frame>,
    /// How many bytes have arrived.
    offset: u64,
    timer: Option<TimerId>,
    /// The queue has been full, so the silence may be of our own making.
    stalled: bool,
    warned: bool,
    end: Option<End>,
}

#[derive(Clone, Debug)]
struct Frame {
    /// `None` once it has passed the limit.
    bytes: Option<Message>,
    last_arrival: Instant,
}

#[derive(Clone, Debug, Default)]
struct Writer {
    /// The silence that the next message must wait for.
    pause: Option<Duration>,
    /// The last message was still below when the silence was last checked.
    backed_up: bool,
    empty: EmptyWarning,
}

impl Gap {
    /// A silence of `time` ends a frame.
    pub fn new(time: Duration) -> Self {
        Self {
            time,
            peers_time: time,
            byte_time: Duration::ZERO,
            speed: Speed::Ignored,
            max: None,
            input: Reader::default(),
            output: Writer::default(),
        }
    }

    /// A silence of 3.5 characters ends a frame, as in Modbus RTU. On input it must last at least
    /// 20 ms, since USB adapters deliver in bursts.
    ///
    /// Unless it is given the [speed](Self::baud), it asks the port below, and follows changes.
    pub fn by_speed() -> Self {
        Self {
            speed: Speed::Unasked,
            ..Self::new(LEAST_HEARD)
        }
    }

    /// Gives the line's speed, so that the silence after a message sent also allows for the time
    /// that it spends in a serial port's buffer, at 11 bits a byte.
    #[must_use]
    pub fn baud(mut self, bits_per_second: u32) -> Self {
        if !matches!(self.speed, Speed::Ignored) {
            self.speed = Speed::Given;
        }
        self.set_byte_time(Duration::from_secs(11) / bits_per_second.max(1));
        self
    }

    /// Sets the largest frame, in either direction. A longer one is dropped and counted. The
    /// default, and the most that it can be, is the stream's limit on messages.
    #[must_use]
    pub fn max(mut self, bytes: usize) -> Self {
        self.max = Some(bytes);
        self
    }

    fn set_byte_time(&mut self, time: Duration) {
        self.byte_time = time;
        if !matches!(self.speed, Speed::Ignored) {
            self.peers_time = (time * 7 / 2).max(LEAST_SILENCE);
            self.time = self.peers_time.max(LEAST_HEARD);
        }
    }

    /// Takes the port's word on its speed, or hands `msg` back.
    fn hear_speed(&mut self, q: &mut Queue, msg: Message) -> Option<Message> {
        match &self.speed {
            Speed::Asking(sent) | Speed::Known(Some(sent)) if sent.is_answered_by(&msg) => {
                let time = sent.reply(msg);
                let is_known = time.is_ok() || matches!(self.speed, Speed::Known(_));
                self.speed = if is_known {
                    Speed::Known(None)
                } else {
                    Speed::Unknown
                };
                time.into_iter().for_each(|time| self.set_byte_time(time));
                return None;
            }
            // Somebody's ioctl may have changed it.
            Speed::Known(_) if msg.kind() == Kind::IOC_ACK => {
                self.speed = Speed::Known(Some(SentIoctl::send(q, GetCharacterTime).into()));
            }
            _ => {}
        }
        Some(msg)
    }

    fn limit(&self, q: &Queue) -> usize {
        self.max.unwrap_or(usize::MAX).min(q.max_message())
    }

    fn receive(&mut self, q: &mut Queue, msg: &Message) {
        let (now, limit) = (q.now(), self.limit(q));
        // Timers can be late.
        if !std::mem::take(&mut self.input.stalled) && self.silence_left(now).is_zero() {
            self.end_frame(q);
        }
        let frame = self.input.frame.get_or_insert_with(|| Frame {
            bytes: Some(Message::new()),
            last_arrival: now,
        });
        frame.last_arrival = now;
        if let Some(bytes) = frame.bytes.take_if(|bytes| bytes.len() + msg.len() > limit) {
            let start = self.input.offset - bytes.len() as u64;
            q.report_fault(oversized(limit).context(format_args!("at byte {start}")));
        }
        if let Some(bytes) = &mut frame.bytes {
            bytes.reserve(msg.len());
            msg.chunks()
                .for_each(|chunk| bytes.extend_from_slice(chunk));
        }
        let held = frame.bytes.as_ref().map(Message::usage).unwrap_or_default();
        q.set_held(held.bytes, held.memory);
        self.input.offset += msg.len() as u64;
        self.input
            .timer
            .get_or_insert_with(|| q.set_timer(self.time));
    }

    fn silence_left(&self, now: Instant) -> Duration {
        let frame = self.input.frame.as_ref();
        frame.map_or(Duration::ZERO, |frame| {
            self.time.saturating_sub(now - frame.last_arrival)
        })
    }

    fn end_frame(&mut self, q: &mut Queue) {
        q.set_held(0, 0);
        if let Some(bytes) = self.input.frame.take().and_then(|frame| frame.bytes) {
            q.enqueue(bytes);
            q.enable();
        }
    }

    fn check_silence(&mut self, q: &mut Queue) {
        let left = self.silence_left(q.now());
        self.input.timer = (!left.is_zero()).then(|| q.set_timer(left));
        self.input.stalled |= q.is_full(0) && self.input.frame.is_some();
        if left.is_zero() && !self.input.stalled {
            self.end_frame(q);
        }
    }

    fn send(&mut self, q: &mut Queue, mut msg: Message) {
        if !msg.is_data() {
            return q.put_next(msg);
        }
        let (len, limit) = (msg.len(), self.limit(q));
        self.output.empty.check(&msg);
        if let Some(warning) = self.output.empty.take() {
            q.warn(warning);
        }
        if len > limit {
            q.report_fault(oversized(limit));
        } else if len > 0 {
            msg.set_band(0);
            q.put_next(msg);
            let sending = self
                .byte_time
                .saturating_mul(len.try_into().unwrap_or(u32::MAX));
            let pause = sending
                .saturating_add(self.peers_time)
                .saturating_add(self.peers_time / 2);
            self.output.pause = Some(pause);
            q.set_timer(pause);
        }
    }

    /// A message that was held up below gets a whole pause after it has gone.
    fn check_pause(&mut self, q: &mut Queue) {
        let was_backed_up = std::mem::replace(&mut self.output.backed_up, is_backed_up(q));
        match self.output.pause {
            Some(pause) if was_backed_up || self.output.backed_up => {
                q.set_timer(pause.max(Duration::from_millis(1)));
            }
            _ => {
                self.output.pause = None;
                q.enable();
            }
        }
    }
}

impl Module for Gap {
    fn name(&self) -> Cow<'static, str> {
        "gap".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        match self.speed {
            Speed::Asking(_) => return Poll::Pending,
            Speed::Known(_) => return Poll::Ready(Ok(())),
            Speed::Unknown => {
                let text = "nothing below says what the line's speed is: give `time` or `baud`";
                return Poll::Ready(Err(Error::new(ErrorKind::Unsupported, text)));
            }
            Speed::Ignored | Speed::Given | Speed::Unasked => {}
        }
        (self.input, self.output) = Default::default();
        q.set_framed();
        if matches!(self.speed, Speed::Unasked) {
            self.speed = Speed::Asking(SentIoctl::send(q, GetCharacterTime).into());
            return Poll::Pending;
        }
        Poll::Ready(Ok(()))
    }

    fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        check_output_was_read(q)?;
        if let Some(Frame { bytes: None, .. }) = self.input.frame {
            let text = "cannot be popped exactly: part of a frame has been consumed";
            return Err(Error::new(ErrorKind::Inexact, text));
        }
        Ok(())
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if matches!(self.speed, Speed::Known(_)) {
            self.speed = Speed::Unasked;
        }
        self.end_frame(q);
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        let Some(msg) = self.hear_speed(q, msg) else {
            return;
        };
        if let Some(flush) = Flush::of(&msg) {
            // Only whole frames go: the rest of a cut one would pass for another.
            if flush.covers(Side::Read) {
                q.flush_data(flush.band());
            }
            q.put_next(msg);
        } else if msg.is_high_priority() || (!msg.is_data() && q.is_empty()) {
            q.put_next(msg);
        } else if !msg.is_data() {
            q.enqueue(msg);
        } else if !msg.is_empty() {
            self.receive(q, &msg);
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        while !q.is_empty() && q.is_wanted() {
            q.get().into_iter().for_each(|frame| q.put_next(frame));
        }
        if q.is_full(0) && q.len() > 1 && !std::mem::replace(&mut self.input.warned, true) {
            let text = "frames are not read as fast as they arrive, so some may run together";
            q.warn(Error::new(ErrorKind::Limit, text));
        }
        if !q.is_empty() {
            return;
        }
        if let Some(end) = self.input.end.take() {
            q.end_next(end);
        } else if std::mem::take(&mut self.input.stalled)
            && let Some(frame) = &mut self.input.frame
        {
            frame.last_arrival = q.now();
            self.input
                .timer
                .get_or_insert_with(|| q.set_timer(self.time));
        }
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        if end.error().is_some() && !self.silence_left(q.now()).is_zero() {
            self.input.frame = None;
        }
        self.end_frame(q);
        self.input.end = Some(end);
        q.enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if !msg.is_data() && Flush::of(&msg).is_none() && q.is_empty() {
            q.put_next(msg);
        } else if let Some(msg) = screen_output(q, msg) {
            q.enqueue(msg);
            q.enable();
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while self.output.pause.is_none()
            && q.can_put_next()
            && let Some(msg) = q.get()
        {
            self.send(q, msg);
        }
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        match q.side() {
            Side::Read => self.check_silence(q),
            Side::Write => self.check_pause(q),
        }
    }
}

fn oversized(limit: usize) -> Error {
    Error::damaged(format!("a frame is over the limit of {limit} bytes"))
}

/// Whether any stage below has output that it has not written.
fn is_backed_up(q: &mut Queue) -> bool {
    let mut next = q.next_id();
    // Beyond a pipe's foot is the other end's input, which has been written.
    while let Some(below) = next.and_then(|id| q.at_any(id))
        && below.side() == Side::Write
    {
        if !below.is_empty() || below.snapshot().held > 0 {
            return true;
        }
        next = below.next_id();
    }
    false
}
