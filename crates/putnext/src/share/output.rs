//! From the clients to the shared stream.

use super::input::has_room;
use super::{Clients, LineUse, Share, enable};
use crate::modules::AwaitReply;
use crate::mux::{LOOK_AGAIN, unwritten_below};
use crate::{End, Error, ErrorKind, IoctlCall, Kind, Message, Queue, RawIoctl, Side};

/// The most ioctls whose senders are remembered. One that is never answered is forgotten in the end.
const IOCTLS: usize = 4096;

impl Share {
    /// A channel's put procedure.
    pub(super) fn take_output(&mut self, q: &mut Queue, msg: Message) {
        let is_for_the_line = msg.kind().carries_data() || msg.kind() == Kind::IOCTL;
        let Some(channel) = self.channels.get_mut(&q.tag()).filter(|_| is_for_the_line) else {
            // So a flush empties this client's own queues, and nobody else's.
            return q.put_next(msg);
        };
        let call = match self.clients {
            Clients::Ask => IoctlCall::<AwaitReply>::try_from(msg),
            _ => Err(msg),
        };
        match call {
            Ok(call) => {
                channel.awaiting = Some(call);
                q.other().enable();
            }
            Err(msg) => {
                q.enqueue(msg);
                self.line_up(q);
            }
        }
    }

    /// Gives a channel a turn, if it has output and is not waiting for one already.
    pub(super) fn line_up(&mut self, q: &mut Queue) {
        if let Some(error) = self
            .write_error
            .as_ref()
            .filter(|_| q.write_error().is_none())
        {
            return q.fail_write(error.clone());
        }
        if let Some(channel) = self.channels.get_mut(&q.tag())
            && !q.is_empty()
            && !std::mem::replace(&mut channel.has_output, true)
        {
            self.senders.push_back(q.tag());
            self.enable_lower(q);
        }
    }

    /// Writes a message from each sender in turn. `q` is the shared stream's write queue.
    pub(super) fn gather(&mut self, q: &mut Queue) {
        while q.write_error().is_none()
            && matches!(self.line, LineUse::Free)
            && !self.senders.is_empty()
            && q.can_put_next()
            && let Some(tag) = self.senders.pop_front()
        {
            if let Some(msg) = self.take_turn(q, tag) {
                self.send(q, tag, msg);
            }
        }
        if let Some(error) = q.write_error().filter(|_| self.write_error.is_none()) {
            self.write_error = Some(error.clone());
            for channel in self.channels.values() {
                enable(q, Some(channel.queue.on(Side::Write)));
            }
            self.tell_watcher();
        }
    }

    fn take_turn(&mut self, q: &mut Queue, tag: usize) -> Option<Message> {
        let channel = self.channels.get_mut(&tag)?;
        let mut up = q.at(channel.queue)?;
        channel.has_output = false;
        let is_gone = |end: End| end.error().is_some_and(|why| why.kind() == ErrorKind::Io);
        if self.clients == Clients::Ask && up.other().arrived_end().is_some_and(is_gone) {
            let text = "its caller has gone, so the requests that were waiting are not sent";
            self.cut_off(q, tag, Error::new(ErrorKind::Closed, text));
            return None;
        }
        // A client that is not reading its replies loses its turn, unless its input is over.
        let is_deaf = !has_room(&mut up, 0) && !up.snapshot().ended && !up.is_closing();
        if self.clients == Clients::Ask && is_deaf {
            return None;
        }
        let mut output = up.on(Side::Write);
        let msg = output.get();
        self.line_up(&mut output);
        msg
    }

    fn send(&mut self, q: &mut Queue, tag: usize, msg: Message) {
        let channel = self.channels.get_mut(&tag);
        match (RawIoctl::try_from(msg), channel) {
            (Ok(request), channel) => {
                if self.ioctls.len() == IOCTLS {
                    self.ioctls.pop_first();
                }
                enable(q, channel.map(|channel| channel.queue));
                self.ioctls.insert(request.id(), tag);
                q.put_next(request.into());
            }
            (Err(request), Some(channel)) if self.clients == Clients::Ask => {
                // Not when it is linked, since a stream that reopens its device may not know yet.
                if !std::mem::replace(&mut self.has_been_asked, true) && !q.is_framed() {
                    let text =
                        "with no framer, a reply is whatever one read brings: add gap or lines";
                    q.warn(Error::new(ErrorKind::Unsupported, text));
                }
                channel.timed_out = false;
                self.line = LineUse::Asked(tag, q.other().set_timer(self.reply_time));
                q.put_next(request);
            }
            (Err(msg), _) => q.put_next(msg),
        }
    }

    /// A channel's write service procedure. A client that has the stream to itself ends only once
    /// its output has been written, as it would if the stream were its own.
    pub(super) fn finish_output(&mut self, q: &mut Queue) {
        self.line_up(q);
        let Some(channel) = self
            .channels
            .get_mut(&q.tag())
            .filter(|it| it.end.is_some())
        else {
            return;
        };
        let unwritten = match (self.clients, self.lower) {
            (Clients::All | Clients::Ask, _) | (_, None) => 0,
            (_, Some(_)) if self.write_error.is_some() => 0,
            (_, Some(lower)) => unwritten_below(q, lower),
        };
        q.set_held(unwritten, 0);
        match channel.end.take_if(|_| unwritten == 0) {
            Some(end) => q.end_next(end),
            None => _ = q.set_timer(LOOK_AGAIN),
        }
    }
}
