//! An open connection: its flow control, its pings and its pop. How it ends is in `closing`.

use std::time::Duration;

use putnext_core::{
    End, Error, ErrorKind, Flush, IoctlCall, Message, Queue, Result, Side, TimerId,
};

use super::close::{Failure, SetWebSocketClose};
use super::closing::Closing;
use super::decode::{Decoded, Decoder};
use super::encode::Encoder;
use super::frame::{Headers, PING, PONG};
use super::handshake::Agreed;
use super::lookout::{Lookout, Seen};
use super::options::Settings;
use super::{GetWebSocketInfo, WebSocketInfo};
use crate::carried::data_of;

/// The work in one call of the read service procedure, so that a flood of frames, or of input that
/// expands, cannot hog the engine. It is in bytes decoded, and each step counts as some more.
const BUDGET: usize = 1 << 20;
const STEP_COST: usize = 256;
const MISSED_PINGS: u8 = 3;

pub(super) struct Connection {
    pub info: WebSocketInfo,
    pub lookout: Lookout,
    pub decoder: Decoder,
    /// The raw input being decoded. The rest is on the read queue.
    pub input: Option<Message>,
    read_end: Option<End>,
    pub encoder: Encoder,
    /// The answer to the latest ping, if there was no room for it. The peer needs no other.
    pong: Option<Message>,
    pinger: Option<Pinger>,
    pub closing: Closing,
}

struct Pinger {
    period: Duration,
    timer: TimerId,
    /// The pings since the last sign of life.
    missed: u8,
}

impl Connection {
    pub(super) fn new(q: &mut Queue, settings: &Settings, agreed: Agreed) -> Self {
        let headers = Headers::new(!agreed.is_client, agreed.deflate.is_some());
        let deflater = agreed.deflate.and_then(|terms| terms.deflater());
        Self {
            info: WebSocketInfo {
                path: agreed.path,
                protocol: agreed.protocol,
                deflate: agreed.deflate.is_some(),
                close: None,
            },
            lookout: Lookout::new(headers.clone()),
            decoder: Decoder::new(headers, settings.max.unwrap_or(q.max_message())),
            input: None,
            read_end: None,
            encoder: Encoder::new(agreed.is_client, settings.text, deflater),
            pong: None,
            pinger: settings.ping.map(|period| Pinger {
                period,
                timer: q.set_timer(period),
                missed: 0,
            }),
            closing: Closing::new(settings),
        }
    }

    pub(super) fn timer(&mut self, q: &mut Queue, id: TimerId) {
        let Some(pinger) = self.pinger.as_mut().filter(|pinger| pinger.timer == id) else {
            return self.settle(q);
        };
        if self.closing.has_sent_close || self.closing.input_has_ended() {
            return;
        }
        if is_backed_up(q) {
            pinger.missed = 0;
        }
        if pinger.missed == MISSED_PINGS {
            let text = format!("the peer has not answered {MISSED_PINGS} pings in a row");
            return self.give_up(q, Error::new(ErrorKind::TimedOut, text));
        }
        pinger.missed += 1;
        pinger.timer = q.set_timer(pinger.period);
        let q = &mut q.on(Side::Write);
        if q.can_put_next() {
            let sent = self.encoder.send_frame(q, PING, Message::new());
            sent.unwrap_or_else(|error| q.fail_write(error));
        }
    }

    fn note_life(&mut self) {
        if let Some(pinger) = &mut self.pinger {
            pinger.missed = 0;
        }
    }
}

/// # Input
impl Connection {
    #[inline]
    pub(super) fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if let Some(flush) = Flush::of(&msg) {
            // Raw input is spared, since the bytes after a cut could not be decoded.
            if flush.covers(Side::Write) {
                q.other().flush_data(flush.band());
            }
            return q.put_next(msg);
        }
        let is_idle = self.input.is_none() && q.is_empty();
        let msg = match data_of(msg) {
            Ok(data) => data,
            Err(other) if other.is_high_priority() || is_idle => return q.put_next(other),
            Err(other) => return q.enqueue(other.with_band(0)),
        };
        self.note_life();
        let (encoder, waiting) = (&self.encoder, &mut self.pong);
        let may_answer = !self.closing.has_sent_close && !self.closing.input_has_ended();
        let seen = self.lookout.scan(&msg, |payload| {
            *waiting = may_answer.then(|| payload.into());
            send_pong(&mut q.other(), encoder, waiting);
        });
        match seen {
            // Kept, they would fill the queue of a stream that nobody reads.
            Seen::Nothing => return,
            Seen::Control if self.lookout.saw_close => self.settle(q),
            Seen::Control => {}
            Seen::Data if self.lookout.saw_close => self.settle(q),
            Seen::Data => self.closing.note_input(q),
        }
        q.enqueue(msg.with_band(0));
        q.enable();
    }

    pub(super) fn read_end(&mut self, q: &mut Queue, end: End) {
        self.read_end = Some(end);
        self.read(q);
    }

    /// Decodes for as long as messages are wanted.
    pub(super) fn read(&mut self, q: &mut Queue) {
        if !self.closing.input_has_ended()
            && let Err(failure) = self.decode(q)
        {
            self.input_failed(q, failure);
        }
        if self.input.is_none()
            && q.is_empty()
            && !self.closing.input_has_ended()
            && let Some(end) = self.read_end.take()
        {
            self.input_cut(q, end);
        }
        // What follows a good Close is kept for a pop.
        if self.closing.input_has_ended() && (q.is_closing() || self.closing.failure().is_some()) {
            self.input = None;
            q.flush_data(None);
        }
        let (bytes, memory) = self.decoder.held();
        let raw = self.input.as_ref().map(Message::usage);
        let raw = raw.map_or((0, 0), |raw| (raw.bytes, raw.memory));
        q.set_held(bytes + raw.0, memory + raw.1);
    }

    #[inline]
    fn decode(&mut self, q: &mut Queue) -> Result<(), Failure> {
        let mut work = 0;
        while work < BUDGET {
            let input = match &mut self.input {
                Some(input) => input,
                None => match q.get() {
                    Some(msg) if msg.is_data() => self.input.insert(msg),
                    Some(other) => {
                        q.put_next(other);
                        continue;
                    }
                    None => return Ok(()),
                },
            };
            // A whole control frame with no message before it needs no reader. Nor does anything
            // once the stream is closing, when only the peer's Close matters.
            let is_free = self.decoder.offset < self.lookout.controls_end
                && self.decoder.is_at_control(input);
            if !is_free && !q.is_closing() && !q.is_wanted() {
                return Ok(());
            }
            if let Some(msg) = self.decoder.take_whole(input) {
                work += STEP_COST + msg.len();
                if input.is_empty() {
                    self.input = None;
                }
                q.put_next(msg);
                continue;
            }
            let before = self.decoder.held().0;
            let decoded = self.decoder.step(input)?;
            if input.is_empty() {
                self.input = None;
            }
            let after = match decoded {
                None => self.decoder.held().0,
                Some(Decoded::Message(msg)) => {
                    let len = msg.len();
                    q.put_next(msg);
                    len
                }
                Some(Decoded::Close(close)) => {
                    self.peer_closed(q, close);
                    return Ok(());
                }
            };
            work += STEP_COST + (after - before);
            q.count_work((after - before) / 4096);
        }
        q.enable();
        Ok(())
    }

    pub(super) fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        let reason = if q.output_is_unread() {
            "a decoded message has not been read"
        } else if self.closing.failure().is_some() {
            "its input has failed"
        } else if self.closing.input_has_ended() {
            return Ok(());
        } else if self.closing.has_sent_close {
            "the peer's Close has not come; read to the end"
        } else if !self.decoder.is_between_messages() {
            "part of a message has been consumed"
        } else {
            return Ok(());
        };
        let text = format!("cannot be popped exactly: {reason}");
        Err(Error::new(ErrorKind::Inexact, text))
    }

    /// The module is being popped. It answers a Close, but otherwise sends none.
    pub(super) fn leave(&mut self, q: &mut Queue) -> Result<()> {
        if self.info.close.is_some() {
            self.finish(&mut q.on(Side::Write))?;
        }
        self.encoder.drop_carried(&mut q.on(Side::Write));
        self.input
            .take()
            .into_iter()
            .for_each(|raw| q.put_back(raw));
        q.set_held(0, 0);
        Ok(())
    }
}

/// # Output
impl Connection {
    #[inline]
    pub(super) fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let msg = match msg.is_data() {
            true => msg,
            false => match self.take_request(q, msg) {
                Some(msg) if msg.is_high_priority() => return self.send(q, msg),
                Some(msg) => msg,
                None => return,
            },
        };
        if q.is_empty() && q.can_put_next() {
            self.send(q, msg);
        } else {
            q.enqueue(msg);
        }
    }

    pub(super) fn write(&mut self, q: &mut Queue) {
        send_pong(q, &self.encoder, &mut self.pong);
        while (q.is_empty() || q.can_put_next())
            && let Some(msg) = q.get()
        {
            // A slow peer's pings wait behind data, but it is taking that.
            self.note_life();
            self.send(q, msg);
        }
    }

    #[inline]
    pub(super) fn send(&mut self, q: &mut Queue, msg: Message) {
        if !msg.is_data() {
            return match msg.kind().carries_data() && msg.data_len() > 0 {
                true => q.report_fault(Error::damaged("data with a control part cannot be framed")),
                false => q.put_next(msg),
            };
        }
        let len = msg.len();
        if self.closing.is_needless_farewell(q, len) {
            return;
        }
        let sent = self.closing.note_output(q);
        match sent.and_then(|()| self.encoder.send(q, msg)) {
            Ok(()) => (self.encoder.memory().into_iter()).for_each(|held| q.set_held(0, held)),
            Err(error) => {
                // Held bytes are counted as not delivered.
                q.set_held(len, 0);
                q.fail_write(error);
            }
        }
    }

    /// Nothing may follow our Close.
    pub(super) fn forget_pong(&mut self) {
        self.pong = None;
    }

    /// Deals with a flush or one of this module's ioctls, and hands anything else back.
    fn take_request(&mut self, q: &mut Queue, msg: Message) -> Option<Message> {
        if let Some(flush) = Flush::of(&msg) {
            if flush.covers(Side::Write) {
                q.flush_data(flush.band());
            }
            if let Some(rest) = flush.only(Side::Read) {
                q.reply(rest.to_message(msg.flags()));
            }
            return None;
        }
        match IoctlCall::<GetWebSocketInfo>::try_from(msg) {
            Ok(call) => call.answer(q, Ok(self.info.clone())),
            Err(msg) => match IoctlCall::<SetWebSocketClose>::try_from(msg) {
                Ok(call) => {
                    let close = call.checked();
                    call.answer(q, close.map(|close| self.closing.ours = Some(close)));
                }
                Err(msg) => return Some(msg),
            },
        }
        None
    }
}

fn send_pong(q: &mut Queue, encoder: &Encoder, waiting: &mut Option<Message>) {
    if let Some(pong) = waiting.take_if(|_| q.can_put_next()) {
        let sent = encoder.send_frame(q, PONG, pong);
        sent.unwrap_or_else(|error| q.fail_write(error));
    }
}

/// Whether our own reader is holding the peer back, so that its silence means nothing.
pub(super) fn is_backed_up(q: &mut Queue) -> bool {
    !q.on(Side::Read).can_put_in(0)
}
