//! One channel's data and credit.

use putnext_core::{End, Error, Message, MessageList, Queue, QueueId, Side};

/// The credit that both directions of a channel start with.
pub(super) const FIRST_WINDOW: u32 = 256 * 1024;
/// Less than this is copied together rather than kept in a block of its own.
const SMALL: usize = 2048;
const PACKED: usize = 16 * 1024;

#[derive(Debug)]
pub(super) struct Channel {
    /// Its read queue, once it has been opened or accepted.
    pub queue: Option<QueueId>,
    /// The peer knows of it.
    pub is_announced: bool,
    pub is_acknowledged: bool,

    /// Input for which the stream above has no room. Credit is withheld for it (G5).
    unread: MessageList,
    pub unread_bytes: usize,
    pub unread_memory: usize,
    /// How much more the peer may send.
    pub window: u32,
    /// Credit that the peer is due, and has not been sent.
    pub owed: u32,
    /// How input ends, once that is known.
    pub read_end: Option<End>,
    /// Data came after input had been stopped, and the peer must not take it for delivered.
    pub has_dropped_data: bool,

    /// The rest of the message being sent, kept where no band or flush can cut into it (G14).
    sending: Option<Message>,
    /// How much more may be sent.
    pub credit: u64,
    /// An end that waits behind `sending`.
    pub write_end: Option<End>,
    /// FIN or RST has been sent, or output has failed.
    pub is_write_done: bool,
    /// Why output failed, for a channel that has yet to be accepted or to send.
    pub write_error: Option<Error>,
    /// The application has given it data, other than a farewell.
    pub has_output: bool,
    /// All the bytes that it has been given.
    pub given: usize,
    /// It is waiting for its turn to send.
    pub is_listed: bool,
}

impl Channel {
    pub(super) fn new(window: u32) -> Self {
        Self {
            queue: None,
            is_announced: false,
            is_acknowledged: false,
            unread: MessageList::new(),
            unread_bytes: 0,
            unread_memory: 0,
            window: FIRST_WINDOW,
            owed: window - FIRST_WINDOW,
            read_end: None,
            has_dropped_data: false,
            sending: None,
            credit: FIRST_WINDOW.into(),
            write_end: None,
            is_write_done: false,
            write_error: None,
            has_output: false,
            given: 0,
            is_listed: false,
        }
    }

    /// Makes `q` its read queue.
    pub(super) fn attach(&mut self, q: &mut Queue, id: u32) {
        q.set_tag(id as usize);
        self.queue = Some(q.id());
    }

    /// Whether no frame about it matters any longer.
    pub(super) fn is_over(&self) -> bool {
        self.read_end.is_some() && self.is_write_done
    }

    /// The bytes and memory of input that no stream of its own accounts for.
    pub(super) fn unaccepted(&self) -> (usize, usize) {
        match self.queue {
            Some(_) => (0, 0),
            None => (self.unread_bytes, self.unread_memory),
        }
    }

    pub(super) fn upper<'a>(&self, q: &'a mut Queue, side: Side) -> Option<Queue<'a>> {
        q.at(self.queue?.on(side))
    }

    /// Gives the credit that is owed, which the peer may use from now on.
    pub(super) fn grant(&mut self) -> u32 {
        self.window += self.owed;
        std::mem::take(&mut self.owed)
    }

    /// Takes data from the peer. Large pieces are kept as they are until they pin `budget` bytes.
    pub(super) fn receive(&mut self, q: &mut Queue, data: Message, budget: usize) {
        let usage = data.usage();
        if self.unread.is_empty()
            && let Some(mut upper) = self.upper(q, Side::Read)
            && upper.can_put_next()
        {
            self.owed += usage.bytes as u32;
            return upper.put_next(data);
        }
        self.unread_bytes += usage.bytes;
        if usage.bytes >= SMALL && self.unread_memory + usage.memory <= budget {
            self.unread_memory += usage.memory;
            self.unread.push_back(data);
        } else {
            data.chunks().for_each(|chunk| self.pack(chunk));
        }
        self.deliver(q);
    }

    /// Passes up what there is room for, and then the end.
    pub(super) fn deliver(&mut self, q: &mut Queue) {
        let Some(mut upper) = self.upper(q, Side::Read) else {
            return;
        };
        while !self.unread.is_empty()
            && upper.can_put_next()
            && let Some(data) = self.unread.pop_front()
        {
            let usage = data.usage();
            self.unread_bytes -= usage.bytes;
            self.unread_memory -= usage.memory;
            self.owed += usage.bytes as u32;
            upper.put_next(data);
        }
        upper.set_held(self.unread_bytes, self.unread_memory);
        if let Some(end) = self.read_end.as_ref().filter(|_| self.unread.is_empty()) {
            upper.end_next(end.clone());
        }
    }

    /// Whether a turn would send anything. `upper` is its write queue.
    pub(super) fn can_send(&self, upper: &Queue) -> bool {
        match self.sending.is_some() || !upper.is_empty() {
            _ if self.is_write_done || !self.is_announced => false,
            true => self.credit > 0,
            false => self.write_end.is_some(),
        }
    }

    /// Whether data, or the end of it, is waiting to be sent.
    pub(super) fn has_unsent(&self, q: &mut Queue) -> bool {
        let upper = self.upper(q, Side::Write).filter(|_| !self.is_write_done);
        upper.is_some_and(|upper| {
            self.sending.is_some()
                || self.write_end.is_some()
                || !upper.is_empty()
                || upper.is_closing()
        })
    }

    /// Takes the data for one frame, of at most `limit` bytes, from the write queue `upper`.
    pub(super) fn take(&mut self, upper: &mut Queue, limit: usize) -> Option<Message> {
        let mut left = self.credit.min(limit as u64) as usize;
        let mut data: Option<Message> = None;
        while left > 0
            && let Some(mut msg) = self.sending.take().or_else(|| upper.get())
        {
            if msg.len() > left {
                let front = msg.split_to(left);
                self.sending = Some(std::mem::replace(&mut msg, front));
            }
            left -= msg.len();
            self.credit -= msg.len() as u64;
            match &mut data {
                None => data = Some(msg.with_band(0)),
                Some(data) if msg.len() >= SMALL => data.link(msg),
                Some(data) => msg.chunks().for_each(|chunk| data.extend_from_slice(chunk)),
            }
        }
        let rest = self.sending.as_ref().map(Message::usage);
        let (bytes, memory) = rest.map_or((0, 0), |rest| (rest.bytes, rest.memory));
        upper.set_held(bytes, memory);
        data
    }

    /// Fails output, unless all of it has been sent.
    pub(super) fn fail_write(&mut self, q: &mut Queue, error: &Error) {
        if std::mem::replace(&mut self.is_write_done, true) {
            return;
        }
        self.sending = None;
        self.write_error = Some(error.clone());
        match self.upper(q, Side::Write) {
            Some(mut upper) if self.has_only_received() => {
                // At most a farewell is waiting.
                upper.flush_data(None);
                upper.set_held(0, 0);
                (self.write_end.take().into_iter()).for_each(|end| upper.end_next(end));
            }
            Some(mut upper) => upper.fail_write(error.clone()),
            None => {}
        }
    }

    /// Whether it has sent nothing and its input is sound, so that a peer that leaves costs it
    /// nothing unless it tries to send.
    pub(super) fn has_only_received(&self) -> bool {
        !self.has_output && (self.read_end.as_ref()).is_none_or(|end| end.error().is_none())
    }

    /// Fails each direction that has not ended. Input that has arrived is still read (G9).
    pub(super) fn fail(&mut self, q: &mut Queue, error: &Error) {
        self.read_end
            .get_or_insert_with(|| End::failed(error.clone()));
        self.fail_write(q, error);
        self.deliver(q);
    }

    fn pack(&mut self, mut bytes: &[u8]) {
        if let Some(mut last) = self.unread.back_mut() {
            let (part, rest) = bytes.split_at(bytes.len().min(last.tailroom()));
            if !part.is_empty() {
                last.extend_from_slice(part);
            }
            bytes = rest;
        }
        if !bytes.is_empty() {
            let mut block = Message::with_capacity(bytes.len().max(self.unread_bytes.min(PACKED)));
            block.extend_from_slice(bytes);
            self.unread_memory += block.usage().memory;
            self.unread.push_back(block);
        }
    }
}
