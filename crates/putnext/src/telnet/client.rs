//! A client's part: ioctls from above become commands for the server.

use std::time::Duration;

use super::com_port::{self, Setting};
use super::options::{BINARY, COM_PORT, ECHO, Party, SUPPRESS_GO_AHEAD, Stance, WINDOW_SIZE};
use super::peer::Peer;
use super::wire::{self, BRK, IAC};
use crate::driver::{
    FollowLine, GetModemLines, LineSettings, ModemLines, SendBreak, SetWindowSize, answer,
};
use crate::{Error, ErrorKind, Kind, Message, Queue, Result, SentIoctl, Side, TimerId};

/// How long the server has to agree to RFC 2217, and to answer each command.
const ANSWER_TIME: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Client {
    /// The ioctl that is being carried out. Later output waits for it.
    call: Option<(Message, Phase, TimerId)>,
    /// The port's settings, as the server last gave them.
    line: LineSettings,
    modem: Option<ModemLines>,
    window: Option<SetWindowSize>,
    /// Commands that the server has yet to answer.
    unanswered: usize,
    /// What the server was last heard to say about RFC 2217 and the window's size.
    agreed: [Option<Stance>; 2],
    /// A pty on the other side of the relay has yet to hear the latest of this port.
    has_news: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Negotiating,
    Setting,
    Breaking,
}

impl Client {
    pub(super) fn open(q: &mut Queue, peer: &mut Peer) -> Self {
        peer.options.allow(Party::Peer, ECHO);
        peer.options.allow(Party::Peer, SUPPRESS_GO_AHEAD);
        peer.options.allow(Party::We, SUPPRESS_GO_AHEAD);
        if peer.rfc2217 {
            peer.ask(q, Party::We, BINARY);
            peer.ask(q, Party::Peer, BINARY);
            peer.ask(q, Party::We, COM_PORT);
            peer.options.allow(Party::Peer, COM_PORT);
        }
        Self {
            has_news: peer.rfc2217,
            ..Self::default()
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.call.is_some()
    }

    pub(super) fn send_ioctls(&mut self, q: &mut Queue) {
        if self.has_news && q.is_wanted() {
            self.has_news = false;
            SentIoctl::send_up(q, FollowLine(self.line.baud));
        }
    }

    /// Acts on a change in the options.
    pub(super) fn note_options(&mut self, q: &mut Queue, peer: &mut Peer) {
        let agreed = [COM_PORT, WINDOW_SIZE].map(|option| peer.options.stance(Party::We, option));
        let old = std::mem::replace(&mut self.agreed, agreed);
        if agreed[1] != old[1] {
            self.send_window_size(q, peer);
        }
        match agreed[0].filter(|_| agreed[0] != old[0]) {
            Some(Stance::On) => self.send_setting(q, peer, Setting::Baud, &LineSettings::default()),
            Some(Stance::Off) => q.warn(no_com_port()),
            _ => return,
        }
        if let Some((msg, _, timer)) = self.call.take_if(|call| call.1 == Phase::Negotiating) {
            q.cancel_timer(timer);
            self.carry_out(&mut q.on(Side::Write), peer, msg);
            q.on(Side::Write).enable();
        }
    }

    pub(super) fn hear_com_port(&mut self, q: &mut Queue, command: u8, value: &[u8]) {
        if let (com_port::MODEM_STATE, &[state, ..]) = (command, value) {
            self.modem = Some(com_port::modem_lines(state));
        } else if let Some((_, line)) = Setting::parse(command, value) {
            self.has_news |= self.line.baud.is_none() && line.baud.is_some();
            self.line.merge(line);
            self.unanswered = self.unanswered.saturating_sub(1);
        }
        let is_done = |call: &mut (_, Phase, _)| call.1 == Phase::Setting && self.unanswered == 0;
        if let Some((msg, _, timer)) = self.call.take_if(is_done) {
            q.cancel_timer(timer);
            let outcome = self.check(LineSettings::asked_by(&msg).unwrap_or_default());
            LineSettings::answer(q, msg, outcome);
            q.on(Side::Write).enable();
        }
    }

    /// Takes a message that is not data, in its turn. `q` is the write queue.
    pub(super) fn carry_out(&mut self, q: &mut Queue, peer: &mut Peer, msg: Message) {
        let change = LineSettings::asked_by(&msg);
        let break_time = msg.value().map(|&SendBreak(time)| time);
        let stance = peer.options.stance(Party::We, COM_PORT);
        let (phase, time) = match (change, break_time, stance) {
            _ if msg.kind() != Kind::IOCTL => return q.put_next(msg),
            (None, None, _) => return self.answer_at_once(q, peer, msg),
            (_, _, Some(Stance::Asked)) => (Phase::Negotiating, ANSWER_TIME),
            (Some(change), _, Some(Stance::On)) => {
                let is_query = change == LineSettings::default();
                let is_wanted =
                    |it: &Setting| it.is_in(&change) || (is_query && *it != Setting::Break);
                for setting in Setting::ALL.into_iter().filter(is_wanted) {
                    self.send_setting(q, peer, setting, &change);
                }
                (Phase::Setting, ANSWER_TIME)
            }
            (_, Some(time), Some(Stance::On)) => {
                self.send_setting(q, peer, Setting::Break, &LineSettings::with_break(true));
                (Phase::Breaking, time)
            }
            (_, Some(_), _) => {
                peer.send(q, [IAC, BRK]);
                answer::<SendBreak>(q, msg, || Ok(()));
                return;
            }
            (_, _, Some(Stance::Off)) => return LineSettings::answer(q, msg, Err(no_com_port())),
            (_, _, None) => return q.put_next(msg),
        };
        self.call = Some((msg, phase, q.set_timer(time)));
    }

    pub(super) fn timer(&mut self, q: &mut Queue, peer: &mut Peer) {
        let late = || {
            Error::new(
                ErrorKind::TimedOut,
                "the server does not answer as RFC 2217 asks",
            )
        };
        match self.call.take() {
            Some((msg, Phase::Breaking, _)) => {
                self.send_setting(q, peer, Setting::Break, &LineSettings::with_break(false));
                answer::<SendBreak>(q, msg, || Ok(()));
            }
            // Later ioctls need not each wait for a server that is no telnet at all.
            Some((msg, Phase::Negotiating, _)) => {
                *peer.options.allow(Party::We, COM_PORT) = Stance::Off;
                self.note_options(q, peer);
                self.carry_out(q, peer, msg);
            }
            Some((msg, Phase::Setting, _)) => {
                self.unanswered = 0;
                LineSettings::answer(q, msg, Err(late()));
            }
            None => {}
        }
        q.enable();
    }

    fn answer_at_once(&mut self, q: &mut Queue, peer: &mut Peer, msg: Message) {
        if let Some(&size) = msg.value::<SetWindowSize>() {
            self.window = Some(size);
            match peer.options.stance(Party::We, WINDOW_SIZE) {
                None => peer.ask(q, Party::We, WINDOW_SIZE),
                Some(_) => self.send_window_size(q, peer),
            }
            answer::<SetWindowSize>(q, msg, || Ok(()));
        } else if !peer.rfc2217 {
            q.put_next(msg);
        } else if let Some(other) =
            answer::<GetModemLines>(q, msg, || Ok(self.modem.unwrap_or_default()))
        {
            q.put_next(other);
        }
    }

    fn send_window_size(&self, q: &mut Queue, peer: &mut Peer) {
        if let Some(SetWindowSize { rows, columns }) = self.window
            && peer.options.stance(Party::We, WINDOW_SIZE) == Some(Stance::On)
        {
            let size = [columns.to_be_bytes(), rows.to_be_bytes()];
            peer.send(q, wire::subnegotiation(WINDOW_SIZE, size.as_flattened()));
        }
    }

    fn send_setting(&mut self, q: &mut Queue, peer: &mut Peer, what: Setting, to: &LineSettings) {
        self.unanswered += 1;
        peer.send_com_port(q, &what.command(to));
    }

    /// A server refuses a setting by answering with the one that stays in force. Some answer any
    /// command for a control line with the same value, so those are taken on trust.
    fn check(&mut self, change: LineSettings) -> Result<LineSettings> {
        let is_near = |(asked, got): (u32, u32)| asked.abs_diff(got) <= asked / 32;
        let is_kept =
            |it: &Setting| !it.is_in(&change) || it.command(&change) == it.command(&self.line);
        let format = [
            Setting::Bits,
            Setting::Parity,
            Setting::StopBits,
            Setting::Flow,
        ];
        if !change.baud.zip(self.line.baud).is_none_or(is_near) || !format.iter().all(is_kept) {
            let text = format!("the server refused a setting, and stays at {}", self.line);
            return Err(std::io::Error::new(std::io::ErrorKind::InvalidInput, text).into());
        }
        self.line.merge(LineSettings {
            baud: None,
            ..change
        });
        Ok(self.line)
    }
}

fn no_com_port() -> Error {
    let text = "the server does not do RFC 2217, so its port cannot be set from here";
    Error::new(ErrorKind::Unsupported, text)
}
