//! Writing at the head.

use std::any::Any;
use std::ops::Deref;
use std::task::{Poll, ready};

use super::StreamHead;
use crate::codec::RAW;
use crate::vocabulary::{Error, ErrorKind, Kind, Message, Modes, Result};

/// The most that one write of bytes puts in a message.
const WRITE_SIZE: usize = 64 * 1024;

/// What a head needs to know of a message in order to admit it.
#[derive(Clone, Copy)]
pub(crate) struct Offer {
    kind: Kind,
    band: u8,
    data: usize,
    control: usize,
}

impl Offer {
    #[inline(always)]
    pub(crate) fn of(msg: &Message) -> Self {
        let (kind, len) = (msg.kind(), msg.len());
        let data = if kind == Kind::DATA {
            len
        } else {
            msg.data_len()
        };
        Self {
            kind,
            band: msg.band(),
            data,
            control: len - data,
        }
    }

    pub(super) fn cut_to(self, data: usize) -> Self {
        Self { data, ..self }
    }
}

impl StreamHead<'_> {
    /// Decides whether a message may leave the head: now, later, or never. Every way of sending asks
    /// this, or its two halves at different times.
    #[inline(always)]
    pub(super) fn admit(&mut self, offer: Offer) -> Poll<Result<()>> {
        self.check_limits(offer)?;
        match offer.kind.is_high_priority() && !self.stream().is_paused() {
            true => Poll::Ready(self.check_writable()),
            false => self.poll_room(offer.band),
        }
    }

    /// A stream that refuses writes has no room, so a "yes" needs no other test.
    #[inline(always)]
    pub(crate) fn poll_room(&mut self, band: u8) -> Poll<Result<()>> {
        if self.has_room(band) {
            return Poll::Ready(Ok(()));
        }
        self.check_writable()?;
        Poll::Pending
    }

    /// Whether a message could be sent in this band. After a "no", the head's write service
    /// procedure runs when there may be room.
    #[inline(always)]
    pub fn has_room(&mut self, band: u8) -> bool {
        self.stack.can_put_next(self.output(), band)
    }

    /// The bands above 0 that a test for room in "some band" must try (H43).
    pub fn upper_bands(&self) -> std::ops::RangeInclusive<u8> {
        1..=self.stack.top_band_after(self.output()).max(1)
    }

    /// Sends the message in `slot`. Unless this succeeds, it stays there.
    #[inline(always)]
    pub(crate) fn send(&mut self, slot: &mut Option<Message>) -> Poll<Result<()>> {
        if let Some(msg) = slot {
            ready!(self.admit(Offer::of(msg)))?;
        }
        slot.take().into_iter().for_each(|msg| self.send_down(msg));
        Poll::Ready(Ok(()))
    }

    /// The same, but a framer on top passes the bytes on as they are.
    pub(crate) fn send_raw(&mut self, slot: &mut Option<Message>) -> Poll<Result<()>> {
        if self.top_framer()?.is_some() {
            slot.iter_mut()
                .for_each(|msg| msg.set_flags(msg.flags() | RAW));
        }
        let sent = self.send(slot);
        slot.iter_mut()
            .for_each(|msg| msg.set_flags(msg.flags().without(RAW)));
        sent
    }

    /// Sends the message in `slot`, for which there was room. If it `must_wait`, or the stack has
    /// begun to change, it is kept at the head meanwhile.
    pub(crate) fn feed(&mut self, slot: &mut Option<Message>, must_wait: bool) -> Result<()> {
        self.check_writable()?;
        slot.iter()
            .try_for_each(|msg| self.check_limits(Offer::of(msg)))?;
        match slot.take() {
            Some(msg) if must_wait || self.stream().is_paused() => {
                self.stack[self.s].count_sent(1, msg.weight());
                self.stack.defer(self.output(), msg);
            }
            Some(msg) => self.send_down(msg),
            None => {}
        }
        Ok(())
    }

    /// Sends a copy of the first bytes of `parts` as one message, and says how many.
    pub(crate) fn write(&mut self, parts: &[impl Deref<Target = [u8]>]) -> Poll<Result<usize>> {
        ready!(self.poll_room(0))?;
        let offered = parts
            .iter()
            .map(|part| part.len())
            .fold(0, usize::saturating_add);
        let size = match self.sizes() {
            (0, max) => offered.min(WRITE_SIZE).min(max),
            // With a least size, a write is never split (H15).
            (_, max) if offered > max => {
                return Poll::Ready(Err(too_large("a write", offered, max)));
            }
            _ => offered,
        };
        if size > 0 {
            let mut msg = Message::with_capacity(size);
            for part in parts {
                msg.extend_from_slice(&part[..part.len().min(size - msg.len())]);
            }
            self.check_limits(Offer::of(&msg))?;
            let modes = self.modes();
            if modes != Modes::default() {
                msg = modes.shape(msg.make_contiguous(), size == offered);
            }
            self.send_down(msg);
        }
        Poll::Ready(Ok(size))
    }

    /// Sends `msg`, with no test at all.
    #[inline(always)]
    pub fn send_down(&mut self, msg: Message) {
        self.stack[self.s].count_sent(1, msg.weight());
        self.stack.put_next(self.output(), msg);
    }

    /// Sends a message that is no part of the output, such as a flush.
    pub fn send_control(&mut self, msg: Message) {
        self.stack.put_next(self.output(), msg);
    }

    /// Puts a value on the queue of the pipe's other head, if that has room (I_SENDFD of H39).
    pub fn pass<T: Any + Send + Sync>(&mut self, value: impl FnOnce() -> T) -> Poll<Result<()>> {
        let Some(far) = self.stack.far_end(self.s) else {
            return Poll::Ready(Err(Error::new(
                ErrorKind::Unsupported,
                "only a pipe can pass a stream",
            )));
        };
        let (s, mut far) = (self.s, StreamHead::new(far, self.stack));
        if !far.stack.can_put(far.input(), 0) {
            // Room there enables the nearest service procedure, which need not be this head's.
            far.module()
                .into_iter()
                .for_each(|module| module.unusual().passer = Some(s));
            return Poll::Pending;
        }
        far.stack
            .put(far.input(), Message::from_value(Kind::PASS_FP, value()));
        Poll::Ready(Ok(()))
    }

    /// The least and the most data that one message may carry (H15).
    #[inline(always)]
    pub fn sizes(&self) -> (usize, usize) {
        self.stream().sizes()
    }

    /// The largest control part.
    pub fn max_control(&self) -> usize {
        self.stream().settings().max_control
    }

    /// Whether output has been shut down.
    pub fn has_ended_output(&self) -> bool {
        self.stack[self.output()].has_passed_end()
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        self.check_usable()?;
        match self.stream().write_error() {
            Some(error) => Err(error.clone()),
            None if self.has_ended_output() => {
                Err(Error::new(ErrorKind::Closed, "output has been shut down"))
            }
            None => Ok(()),
        }
    }

    #[inline(always)]
    fn check_limits(&self, offer: Offer) -> Result<()> {
        let (min, max) = self.sizes();
        match offer.kind == Kind::DATA && (min..=max).contains(&offer.data) {
            true => Ok(()),
            false => self.check_parts(offer.kind, offer.data, offer.control),
        }
    }

    #[inline(never)]
    fn check_parts(&self, kind: Kind, data: usize, control: usize) -> Result<()> {
        let (min, max) = self.sizes();
        if data > max {
            Err(too_large("a message", data, max))
        } else if control > self.max_control() {
            Err(too_large("a control part", control, self.max_control()))
        } else if data < min && (kind == Kind::DATA || data > 0) {
            Err(Error::misuse(format!(
                "a message of {data} bytes is under this stream's least of {min}"
            )))
        } else if kind == Kind::IOCTL {
            Err(Error::misuse(
                "an ioctl is sent with ioctl, which waits for its reply",
            ))
        } else {
            Ok(())
        }
    }

    /// The size to which a message that is too large may be cut. Only bytes can be, as by a write.
    pub(crate) fn cut_size(&self, offer: Offer) -> Option<usize> {
        let (min, max) = self.sizes();
        let is_too_large = offer.kind == Kind::DATA && min == 0 && (1..offer.data).contains(&max);
        (is_too_large && !self.stack.is_framed(self.stream().head())).then_some(max)
    }
}

fn too_large(part: &str, size: usize, limit: usize) -> Error {
    let text = format!("{part} of {size} bytes is over this stream's limit of {limit}");
    Error::new(ErrorKind::TooLarge, text)
}
