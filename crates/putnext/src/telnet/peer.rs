//! What a server and a client both know of their peer, and how they speak to it.

use super::options::{COM_PORT, Negotiation, Party, Stance};
use super::wire;
use crate::{Message, Queue, Side};

/// Input pauses once this many bytes of commands have been sent with no room for them (G7).
const UNSENT: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Peer {
    pub rfc2217: bool,
    pub options: Negotiation,
    /// The peer has asked for a pause in data.
    pub is_suspended: bool,
    pub has_ended: bool,
    unsent: usize,
}

impl Peer {
    /// Sends a command ahead of queued data. `q` is either queue.
    pub(super) fn send(&mut self, q: &mut Queue, command: impl Into<Message>) {
        let (mut q, command) = (q.on(Side::Write), command.into());
        if !self.has_ended && !q.is_read_only() {
            self.unsent = if q.can_put_next() {
                0
            } else {
                self.unsent + command.len()
            };
            q.put_next(command);
        }
    }

    pub(super) fn ask(&mut self, q: &mut Queue, party: Party, option: u8) {
        let request = self.options.ask(party, option);
        self.send(q, request);
    }

    pub(super) fn send_com_port(&mut self, q: &mut Queue, command: &[u8]) {
        self.send(q, wire::subnegotiation(COM_PORT, command));
    }

    /// Whether the peer is asking more than it reads. The write side is enabled when that changes.
    pub(super) fn is_backed_up(&mut self, q: &mut Queue) -> bool {
        self.unsent > UNSENT && !self.has_ended && !q.on(Side::Write).can_put_next()
    }

    /// Binary mode counts from when it is asked for: a serial port's first bytes may be on their way
    /// before the peer has agreed.
    pub(super) fn is_binary(&self, sender: Party) -> bool {
        self.options.stance(sender, super::options::BINARY) != Some(Stance::Off)
    }
}
