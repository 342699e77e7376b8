//! A server's part: the client's commands become ioctls for the other side of the relay.

use std::time::Duration;

use super::com_port::{self, FROM_SERVER, Setting};
use super::options::{BINARY, COM_PORT, ECHO, Party, SUPPRESS_GO_AHEAD, Stance, WINDOW_SIZE};
use super::peer::Peer;
use crate::driver::{BREAK_TIME, GetModemLines, LineSettings, SendBreak, SetLine, SetWindowSize};
use crate::{ErrorKind, Message, Queue, SentIoctl, Side, TimerId};

/// No event tells of a change in the modem lines.
const MODEM_PERIOD: Duration = Duration::from_millis(100);
/// An ioctl's reply may never come, if the relay is taken apart meanwhile.
const IOCTL_TIME: Duration = Duration::from_secs(15);
/// The bit of a modem state that is set as a ring ends, and not as one begins.
const RING_ENDED: u8 = 4;

#[derive(Debug)]
pub(super) struct Server {
    /// What must be done before any more input is looked at.
    task: Option<Request>,
    /// The port's settings, as last heard.
    line: LineSettings,
    /// This client has begun a break.
    is_breaking: bool,
    has_warned: bool,
    modem: Modem,
}

#[derive(Debug)]
enum Request {
    Set(Setting, LineSettings),
    Setting(Setting, LineSettings, SentIoctl<SetLine>, TimerId),
    Resize(SetWindowSize),
    Break,
}

#[derive(Debug)]
struct Modem {
    watch: Watch,
    mask: u8,
    /// `None` until the client has been told.
    state: Option<u8>,
}

#[derive(Debug)]
enum Watch {
    NotBegun,
    Due,
    Asking(SentIoctl<GetModemLines>),
    Waiting(TimerId),
    /// There are no lines to watch.
    Over,
}

impl Server {
    pub(super) fn open(q: &mut Queue, peer: &mut Peer) -> Self {
        // Whatever is behind us does its own echoing, and wants each key as it is pressed.
        peer.ask(q, Party::We, ECHO);
        peer.ask(q, Party::We, SUPPRESS_GO_AHEAD);
        peer.ask(q, Party::Peer, WINDOW_SIZE);
        peer.options.allow(Party::Peer, SUPPRESS_GO_AHEAD);
        if peer.rfc2217 {
            peer.ask(q, Party::We, BINARY);
            peer.ask(q, Party::Peer, BINARY);
            peer.ask(q, Party::Peer, COM_PORT);
            peer.options.allow(Party::We, COM_PORT);
        }
        Self {
            task: None,
            line: LineSettings::USUAL,
            is_breaking: false,
            has_warned: false,
            modem: Modem {
                watch: Watch::NotBegun,
                mask: u8::MAX,
                state: None,
            },
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.task.is_some()
    }

    /// Sends the ioctls that are due, each behind the input that came before it.
    pub(super) fn send_ioctls(&mut self, q: &mut Queue, peer: &Peer) {
        if peer.options.stance(Party::Peer, COM_PORT) == Some(Stance::On) {
            self.watch_modem();
        }
        if matches!(self.modem.watch, Watch::Due) && q.is_wanted() {
            self.modem.watch = Watch::Asking(SentIoctl::send_up(q, GetModemLines));
        }
        let is_due = |task: &mut Request| !matches!(task, Request::Setting(..)) && q.is_wanted();
        match self.task.take_if(is_due) {
            Some(Request::Set(setting, change)) => {
                let sent = SentIoctl::send_up(q, SetLine(change));
                self.task = Some(Request::Setting(
                    setting,
                    change,
                    sent,
                    q.set_timer(IOCTL_TIME),
                ));
            }
            Some(Request::Resize(size)) => _ = SentIoctl::send_up(q, size),
            Some(Request::Break) => _ = SentIoctl::send_up(q, SendBreak(BREAK_TIME)),
            _ => {}
        }
    }

    fn watch_modem(&mut self) {
        if matches!(self.modem.watch, Watch::NotBegun) {
            self.modem.watch = Watch::Due;
        }
    }

    pub(super) fn hear_break(&mut self) {
        self.task = Some(Request::Break);
    }

    pub(super) fn hear_window_size(&mut self, size: &[u8]) {
        if let &[w0, w1, h0, h1] = size {
            let (columns, rows) = (u16::from_be_bytes([w0, w1]), u16::from_be_bytes([h0, h1]));
            self.task = Some(Request::Resize(SetWindowSize { rows, columns }));
        }
    }

    pub(super) fn hear_com_port(
        &mut self,
        q: &mut Queue,
        peer: &mut Peer,
        command: u8,
        value: &[u8],
    ) {
        // If our request reaches pyserial before it has sent its own, it agrees without saying so.
        self.watch_modem();
        let mut reply = |q: &mut Queue, value: &[u8]| {
            peer.send_com_port(q, &[&[command + FROM_SERVER], value].concat());
        };
        match (command, value) {
            (com_port::SIGNATURE, []) => reply(q, b"putnext"),
            (com_port::MODEM_STATE, _) => reply(q, &[self.modem.state.unwrap_or(0)]),
            (com_port::LINE_STATE_MASK, &[mask]) => reply(q, &[mask]),
            (com_port::MODEM_STATE_MASK, &[mask]) => {
                self.modem.mask = mask;
                reply(q, &[mask]);
            }
            // Only this client's own queue: the port may be shared.
            (com_port::PURGE, &[buffers @ 1..=3]) => {
                if buffers & 1 == 1 {
                    q.on(Side::Write).flush_data(None);
                }
                reply(q, &[buffers]);
            }
            _ => {
                self.task = Setting::parse(command, value).map(|(what, to)| Request::Set(what, to))
            }
        }
    }

    /// Ends a break that the client has left on, and says whether the end of input may follow.
    pub(super) fn leave(&mut self, q: &mut Queue) -> bool {
        if std::mem::take(&mut self.is_breaking) {
            SentIoctl::send_up(q, SetLine(LineSettings::with_break(false)));
        }
        self.modem.watch = Watch::Over;
        !self.is_busy()
    }

    /// Takes the reply to one of our ioctls, or hands `msg` back.
    pub(super) fn take_reply(
        &mut self,
        q: &mut Queue,
        peer: &mut Peer,
        msg: Message,
    ) -> Option<Message> {
        match (&self.task, &self.modem.watch) {
            (Some(Request::Setting(setting, change, sent, timer)), _)
                if sent.is_answered_by(&msg) =>
            {
                let (setting, change) = (*setting, *change);
                q.cancel_timer(*timer);
                self.is_breaking = change.breaking.unwrap_or(self.is_breaking);
                match sent.reply(msg) {
                    Ok(line) => self.line.merge(line),
                    // Clients give up if they are refused, though their data would get through.
                    Err(error) if error.kind() == ErrorKind::Unsupported => {
                        self.line.merge(change);
                        if !std::mem::replace(&mut self.has_warned, true) {
                            q.warn(error.context("line settings have no effect"));
                        }
                    }
                    Err(error) if setting.is_in(&change) => {
                        q.warn(error);
                        self.task = Some(Request::Set(setting, LineSettings::default()));
                        q.other().enable();
                        return None;
                    }
                    Err(_) => {}
                }
                self.report(q, peer, setting);
            }
            (_, Watch::Asking(sent)) if sent.is_answered_by(&msg) => {
                let lines = sent.reply(msg);
                self.modem.watch = match &lines {
                    Err(error) if error.kind() == ErrorKind::Unsupported => Watch::Over,
                    _ => Watch::Waiting(q.set_timer(MODEM_PERIOD)),
                };
                self.notify(q, peer, com_port::modem_state(lines.unwrap_or_default()));
            }
            _ => return Some(msg),
        }
        None
    }

    pub(super) fn timer(&mut self, q: &mut Queue, peer: &mut Peer, id: TimerId) {
        match (&self.task, &self.modem.watch) {
            (_, Watch::Waiting(timer)) if *timer == id => self.modem.watch = Watch::Due,
            (&Some(Request::Setting(setting, _, _, timer)), _) if timer == id => {
                self.report(q, peer, setting)
            }
            _ => {}
        }
        q.on(Side::Read).enable();
    }

    fn report(&mut self, q: &mut Queue, peer: &mut Peer, setting: Setting) {
        let mut reply = setting.command(&self.line);
        reply[0] += FROM_SERVER;
        peer.send_com_port(q, &reply);
        self.task = None;
        q.on(Side::Read).enable();
    }

    fn notify(&mut self, q: &mut Queue, peer: &mut Peer, state: u8) {
        // A client that reads nothing is told once it does.
        if peer.is_backed_up(q) {
            return;
        }
        let old = self.modem.state.replace(state);
        let changed = old.map_or(0, |old| old ^ state);
        let deltas = (changed >> 4) & !((state >> 4) & RING_ENDED);
        if old.is_none() || (changed | deltas) & self.modem.mask != 0 {
            let notice = (state | deltas) & self.modem.mask;
            peer.send_com_port(q, &[com_port::MODEM_STATE + FROM_SERVER, notice]);
        }
    }
}
