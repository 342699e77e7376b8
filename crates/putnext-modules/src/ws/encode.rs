//! From messages to frames.

use std::cell::RefCell;

use putnext_core::{Error, Flags, Message, Queue, Result};

use super::deflate::Deflater;
use super::frame::{self, BINARY, COMPRESSED, Mask, TEXT};
use super::text::Utf8Check;

#[derive(Debug)]
pub(super) struct Encoder {
    is_client: bool,
    sends_text: bool,
    deflater: Option<Deflater>,
    /// The start of a character at which the last unmarked message ended. A stream of bytes, as from
    /// a serial port, is cut anywhere, but a text message must hold whole characters.
    carried: Utf8Check,
}

impl Encoder {
    pub(super) fn new(is_client: bool, sends_text: bool, deflater: Option<Deflater>) -> Self {
        Self {
            is_client,
            sends_text,
            deflater,
            carried: Utf8Check::default(),
        }
    }

    /// Sends a data message as one frame. Text that is not UTF-8 is dropped and counted.
    #[inline]
    pub(super) fn send(&mut self, q: &mut Queue, mut msg: Message) -> Result<()> {
        let is_marked = msg.flags().contains(Flags::TEXT);
        let mut kind = BINARY;
        if is_marked || (self.sends_text && !msg.flags().contains(Flags::BINARY)) {
            if !self.make_whole_text(q, &mut msg, is_marked) {
                return Ok(());
            }
            kind = TEXT;
        }
        if let Some(deflater) = self.deflater.as_mut().filter(|_| !msg.is_empty()) {
            (msg, kind) = (deflater.deflate(&msg)?, kind | COMPRESSED);
        }
        self.send_frame(q, kind, msg)
    }

    #[inline(always)]
    pub(super) fn send_frame(&self, q: &mut Queue, kind: u8, mut payload: Message) -> Result<()> {
        let mask = self.is_client.then(random).transpose()?.map(Mask);
        frame::wrap(&mut payload, kind, mask);
        q.put_next(payload.with_band(0).with_flags(Flags::empty()));
        Ok(())
    }

    /// Counts the start of a character whose rest will never come.
    pub(super) fn drop_carried(&mut self, q: &mut Queue) {
        if !std::mem::take(&mut self.carried).unfinished().is_empty() {
            q.report_fault(Error::damaged("text ended inside a character"));
        }
    }

    #[inline]
    pub(super) fn memory(&self) -> Option<usize> {
        self.deflater.as_ref().map(Deflater::memory)
    }

    /// Says whether there is now something to send.
    fn make_whole_text(&mut self, q: &mut Queue, msg: &mut Message, is_marked: bool) -> bool {
        let mut check = self.carried.clone();
        if !check.unfinished().is_empty() && !is_marked && check.accepts(msg) {
            msg.prepend(std::mem::take(&mut self.carried).unfinished());
        } else {
            self.drop_carried(q);
            check = Utf8Check::default();
            if !check.accepts(msg) || (is_marked && !check.unfinished().is_empty()) {
                let text = "a message is not UTF-8, so it cannot be sent as text";
                q.report_fault(Error::damaged(text));
                return false;
            }
        }
        let unfinished = check.unfinished().len();
        if unfinished > 0 {
            msg.truncate(msg.len() - unfinished);
            self.carried = check;
        }
        unfinished == 0 || !msg.is_empty()
    }
}

/// Bytes that nobody can predict, as keys and masks must be. One system call serves many frames.
pub(super) fn random<const N: usize>() -> Result<[u8; N]> {
    const SIZE: usize = 1024;
    thread_local! {
        static POOL: RefCell<([u8; SIZE], usize)> = const { RefCell::new(([0; SIZE], 0)) };
    }
    POOL.with_borrow_mut(|(pool, left)| {
        if *left < N {
            getrandom::fill(pool).map_err(|error| {
                std::io::Error::other(format!("the system gave no random bytes: {error}"))
            })?;
            *left = SIZE;
        }
        *left -= N;
        Ok(std::array::from_fn(|n| pool[*left + n]))
    })
}
