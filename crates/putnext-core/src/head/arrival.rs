//! Messages that reach the head (H26-H33).

use crate::state::{QueueIx, State, StreamIx};
use crate::{End, Error, ErrorKind, Flags, Flush, Kind, Message, Side, ioctl};

impl State {
    /// The head's read put procedure.
    #[inline]
    pub(crate) fn head_put(&mut self, q: QueueIx, msg: Message) {
        let s = self.stream_of(q);
        match msg.kind() {
            Kind::DATA | Kind::PROTO | Kind::PC_PROTO | Kind::PASS_FP | Kind::EVENT => {
                if self[s].splice_to.is_some() {
                    self.splice_put(s, msg);
                } else if !self[s].is_closing() {
                    self.enqueue(q, msg);
                    self.wake_readers(s);
                }
            }
            _ => self.head_control(s, msg),
        }
    }

    #[cold]
    fn head_control(&mut self, s: StreamIx, msg: Message) {
        let head = self[s].head;
        match msg.kind() {
            Kind::FLUSH => self.head_flush(s, &msg),
            Kind::IOCTL => self.put_next(head.write(), msg.with_kind(Kind::IOC_NAK)),
            Kind::IOC_ACK | Kind::IOC_NAK => {
                if let Some((id, reply @ None)) = &mut self[s].extra().ioctl
                    && *id == ioctl::id_of(&msg)
                {
                    *reply = Some(msg);
                    self.nudge_ops(s);
                }
            }
            Kind::HANGUP => {
                self.refuse_writes(s, Error::new(ErrorKind::Closed, "the device has hung up"));
                // The hangup overtook input, which the end must not (G9).
                self.end_input(s, End::clean());
            }
            _ => {}
        }
    }

    fn head_flush(&mut self, s: StreamIx, msg: &Message) {
        let head = self[s].head;
        let Some(flush) = Flush::of(msg) else {
            return;
        };
        if flush.covers(Side::Read) {
            self.flush(head.read(), |msg| {
                flush.band().is_none_or(|band| band == msg.band())
            });
        }
        if let Some(rest) = flush
            .only(Side::Write)
            .filter(|_| !msg.flags().contains(Flags::NO_LOOP))
        {
            self.put_next(head.write(), rest.to_message(msg.flags() | Flags::NO_LOOP));
        }
    }
}
