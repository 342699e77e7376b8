//! What the engine calls: the lives of the session and its channels.

use std::borrow::Cow;
use std::io;
use std::task::{Poll, ready};

use putnext_core::{
    End, Error, ErrorKind, Flush, IoctlCall, Kind, Message, Multiplexor, Queue, Result, Side,
    TimerId,
};

use super::frame::{FIN, Header, NORMAL, SYN, Type};
use super::{Channel, FIRST_WINDOW, Yamux, YamuxAddress, YamuxGoAway};
use crate::LimitUnsent;
use crate::carried::data_of;
use crate::shared::check_not_cancelled;

const LARGEST: usize = 16 << 20;
const UNANSWERED_PINGS: u32 = 3;
/// Credit, answers to pings and a go-away, which a peer that has finished does not wait for. If it
/// leaves a channel unfinished, that channel fails.
const FAREWELL: usize = 256;
/// The tag of the control channel. Any other channel's is its id.
const CONTROL: usize = 0;

impl Multiplexor for Yamux {
    type Address = YamuxAddress;

    fn name(&self) -> Cow<'static, str> {
        "yamux".into()
    }

    fn open(&mut self, q: &mut Queue, address: &YamuxAddress) -> Poll<Result<()>> {
        Poll::Ready(match address {
            YamuxAddress::Connect => self.connect(q),
            YamuxAddress::Accept => self.accept(q),
            YamuxAddress::Control if self.control.is_some() => {
                Err(misuse("there is already a control channel"))
            }
            YamuxAddress::Control => {
                self.control = Some(q.id());
                if self.read_stop.is_some() || self.peer_opens_no_more {
                    q.end_next(End::clean());
                }
                Ok(())
            }
        })
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if q.tag() != CONTROL {
            self.forget(q, q.tag() as u32);
        } else if self.control.take_if(|id| *id == q.id()).is_some() {
            for id in std::mem::take(&mut self.arrivals) {
                self.forget(q, id);
            }
        }
        Poll::Ready(Ok(()))
    }

    fn link(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let refusal = if self.lower.is_some() {
            "a session runs on one stream: make a new one"
        } else if !(FIRST_WINDOW as usize..=LARGEST).contains(&self.window) {
            "the window is from 256 KiB to 16 MiB"
        } else if !(1..=LARGEST).contains(&self.max_frame) {
            "the largest frame is from 1 byte to 16 MiB"
        } else {
            self.lower = Some(q.id());
            self.keepalive_timer = self.keepalive.map(|period| q.set_timer(period));
            self.opening.began = Some(q.now());
            self.pace.start(&mut q.other());
            // What the kernel has buffered is ahead of every channel, and out of our hands.
            q.reply(LimitUnsent(self.unsent).into());
            q.add_farewell(FAREWELL);
            return Poll::Ready(Ok(()));
        };
        Poll::Ready(Err(misuse(refusal)))
    }

    fn unlink(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        if self.control.is_some() {
            check_not_cancelled(q)?;
            ready!(self.leave_exactly(q))?;
        } else {
            ready!(self.drain(q));
            if !self.got_go_away {
                self.go_away(q, 0, NORMAL);
            }
        }
        self.pace.restore(q);
        self.stop(q, End::clean());
        Poll::Ready(Ok(()))
    }

    fn upper_put(&mut self, q: &mut Queue, msg: Message) {
        match data_of(msg).map_err(IoctlCall::<YamuxGoAway>::try_from) {
            Ok(data) if data.is_empty() => {}
            Ok(_) if q.tag() == CONTROL => q.fail_write(misuse("this channel carries no data")),
            Ok(data) if self.is_needless_farewell(q, &data) => {}
            Ok(data) => {
                let (id, len) = (q.tag() as u32, data.len());
                q.enqueue(data);
                if let Some(channel) = self.channels.get_mut(&id) {
                    channel.given = channel.given.saturating_add(len);
                    channel.has_output |=
                        channel.given > q.farewell() || channel.write_error.is_some();
                    if let Some(error) = channel.write_error.clone() {
                        return q.fail_write(error);
                    }
                }
                self.list(q, id);
            }
            Err(Ok(call)) => {
                self.go_away(q, FIN, NORMAL);
                call.answer(q, Ok(()));
            }
            Err(Err(other)) => q.put_next(other),
        }
    }

    fn lower_put(&mut self, q: &mut Queue, msg: Message) {
        match data_of(msg) {
            Ok(data) => {
                q.enqueue(data.with_band(0));
                q.enable();
            }
            // Nobody reads the head, and a flush that it turned round would cut frames (G14).
            Err(other) if other.kind().carries_data() || other.kind() == Kind::EVENT => {}
            Err(other) if Flush::of(&other).is_some() => {}
            Err(other) => q.put_next(other),
        }
    }

    fn upper_service(&mut self, q: &mut Queue) {
        let id = q.tag() as u32;
        match (q.side(), self.channels.get_mut(&id)) {
            (_, None) => {}
            (Side::Write, _) => {
                q.ignore_boundaries();
                self.list(q, id);
            }
            (Side::Read, Some(channel)) => {
                channel.deliver(q);
                self.send_credit(q, id);
            }
        }
    }

    fn lower_service(&mut self, q: &mut Queue) {
        match q.side() {
            Side::Read => self.read(q),
            Side::Write => self.write(q),
        }
    }

    fn upper_end(&mut self, q: &mut Queue, end: End) {
        let id = q.tag() as u32;
        match self.channels.get_mut(&id) {
            Some(channel) if !channel.is_write_done => {
                channel.write_end = Some(end);
                self.list(q, id);
            }
            _ => q.end_next(end),
        }
    }

    fn upper_stop(&mut self, q: &mut Queue, end: End) {
        match self.channels.get_mut(&(q.tag() as u32)) {
            Some(channel) => {
                channel.read_end.get_or_insert(end);
                channel.deliver(q);
            }
            None => q.end_next(end),
        }
    }

    fn lower_end(&mut self, q: &mut Queue, end: End) {
        self.input_ends(q, end);
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        if self.keepalive_timer == Some(id) {
            return self.keep_alive(q);
        }
        if !self.opening.timer(id) {
            self.linger_timer(q, id);
        }
        self.announce(q);
    }
}

impl Yamux {
    fn keep_alive(&mut self, q: &mut Queue) {
        let is_running = self.read_stop.is_none() && !self.has_peer_finished();
        let Some(period) = self.keepalive.filter(|_| is_running) else {
            return;
        };
        self.silence += 1;
        // The first period may have had input up to its last moment.
        if self.silence > 1 + UNANSWERED_PINGS {
            let text =
                format!("the peer has not answered {UNANSWERED_PINGS} pings, {period:?} apart");
            return self.stop(q, End::failed(Error::new(ErrorKind::TimedOut, text)));
        }
        if self.silence > 1 {
            self.send_urgent(q, Header::new(Type::Ping, SYN, 0, self.silence));
        }
        self.keepalive_timer = Some(q.set_timer(period));
    }

    pub(super) fn check_alive(&self) -> Result<()> {
        if let Some(error) = self.read_stop.as_ref().or(self.write_stop.as_ref()) {
            return Err(error.clone());
        }
        let text = if self.lower.is_none() {
            "no stream is linked"
        } else if self.got_go_away {
            "the peer is going away, and takes no new channel"
        } else if self.sent_go_away {
            "this end is going away"
        } else if self.next_id > u32::MAX.into() {
            "the session has used all its channel ids"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::Closed, text))
    }

    /// Whether `data` only takes leave of a peer that has had its say and gone (G10).
    fn is_needless_farewell(&self, q: &Queue, data: &Message) -> bool {
        let channel = || self.channels.get(&(q.tag() as u32));
        data.len() <= q.farewell()
            && channel().is_some_and(|c| c.write_error.is_some() && c.has_only_received())
    }

    /// Ends the session. Any channel that has not ended fails, even if `end` is clean.
    pub(super) fn stop(&mut self, q: &mut Queue, end: End) {
        if self.read_stop.is_some() {
            return;
        }
        let error = end.error().cloned().unwrap_or_else(ended);
        self.stop_writing(q, &error);
        for channel in self.channels.values_mut() {
            channel.fail(q, &error);
        }
        self.read_stop = Some(error);
        self.end_control(q, end);
    }

    pub(super) fn end_control(&mut self, q: &mut Queue, end: End) {
        if let Some(mut control) = self.control.and_then(|id| q.at(id)) {
            control.end_next(end);
        }
    }

    /// Exchanges go-aways with the peer, each as its last frame (G2, G4).
    fn leave_exactly(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let reason = if let Some(error) = self.read_stop.as_ref().filter(|_| !self.got_go_away) {
            return Poll::Ready(Err(error.clone()));
        } else if !self.channels.values().all(Channel::is_over) {
            "a channel has not ended in both directions"
        } else if self.sent_go_away && self.write_stop.is_none() {
            "frames may have followed its go-away"
        } else {
            self.go_away(q, FIN, NORMAL);
            self.stop_writing(q, &ended());
            return match self.has_peer_finished() || self.read_stop.is_some() {
                true => Poll::Ready(Ok(())),
                false => Poll::Pending,
            };
        };
        let text = format!("cannot be unlinked exactly: {reason}");
        Poll::Ready(Err(Error::new(ErrorKind::Inexact, text)))
    }

    /// Waits for what channels have yet to send, such as those that were dropped just now. What
    /// cannot be sent in time makes the close of the stream below fail (G10).
    fn drain(&mut self, q: &mut Queue) -> Poll<()> {
        if self.channels.values().any(|channel| channel.has_unsent(q)) {
            let Some(why) = q.interruption().cloned() else {
                return Poll::Pending;
            };
            let error = why.context("a channel's output did not drain");
            self.stop_writing(q, &error);
            q.fail_write(error);
        }
        Poll::Ready(())
    }

    fn connect(&mut self, q: &mut Queue) -> Result<()> {
        self.check_alive()?;
        if self.channels.len() >= self.max_channels {
            let text = format!(
                "the session has its limit of {} channels",
                self.max_channels
            );
            return Err(Error::new(ErrorKind::Limit, text));
        }
        let id = self.next_id as u32;
        self.next_id += 2;
        let mut channel = Channel::new(self.window as u32);
        channel.attach(q, id);
        self.channels.insert(id, channel);
        self.opening.add(id);
        self.announce(q);
        Ok(())
    }

    fn accept(&mut self, q: &mut Queue) -> Result<()> {
        let none = || Error::new(ErrorKind::WouldBlock, "no channel is waiting");
        let id = self.arrivals.pop_front().ok_or_else(none)?;
        self.count_unaccepted(q, self.channels[&id].unaccepted(), (0, 0));
        let channel = self.channels.get_mut(&id).expect("it was there just now");
        channel.attach(q, id);
        match channel.write_error.clone() {
            Some(_) if channel.has_only_received() => {}
            Some(error) => q.fail_write(error),
            None if channel.owed == 0 => {}
            None => {
                let rest_of_window = Header::new(Type::WindowUpdate, 0, id, channel.grant());
                self.send_urgent(q, rest_of_window);
            }
        }
        Ok(())
    }

    fn forget(&mut self, q: &mut Queue, id: u32) {
        let Some(channel) = self.channels.remove(&id) else {
            return;
        };
        if channel.queue.is_none() {
            self.count_unaccepted(q, channel.unaccepted(), (0, 0));
        }
        self.turns.retain(|&listed| listed != id);
        let is_cut = !channel.is_write_done || channel.has_dropped_data;
        if !is_cut && channel.read_end.is_none() && self.write_stop.is_none() {
            return self.linger(q, id, channel.window);
        }
        if is_cut && channel.is_announced {
            self.reset(q, id);
        }
        self.opening.give_up(id);
        self.announce(q);
    }
}

fn ended() -> Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, "the session has ended").into()
}

fn misuse(text: &'static str) -> Error {
    Error::new(ErrorKind::Misuse, text)
}
