//! Agreeing on options, without loops.
//!
//! As RFC 854 asks, a request is answered only if it would change something, and the answer to one
//! of ours is not answered. Nothing is asked for again after a refusal. A peer that breaks those
//! rules could still keep an exchange going, so after a while it gets no more answers.

use super::wire::{DO, DONT, IAC, WILL, WONT};

/// RFC 856.
pub(super) const BINARY: u8 = 0;
pub(super) const ECHO: u8 = 1;
pub(super) const SUPPRESS_GO_AHEAD: u8 = 3;
/// RFC 1073.
pub(super) const WINDOW_SIZE: u8 = 31;
/// RFC 2217.
pub(super) const COM_PORT: u8 = 44;

/// The most requests that are answered with nothing else between them: each option, each way.
const ANSWERS: u16 = 512;

/// Whose behaviour an option changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Party {
    We,
    Peer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stance {
    Off,
    Asked,
    On,
}

#[derive(Debug, Default)]
pub(super) struct Negotiation {
    /// The options that we are willing to have on.
    known: Vec<(Party, u8, Stance)>,
    answers: u16,
}

impl Negotiation {
    /// Agrees to an option, if the peer should ask.
    pub(super) fn allow(&mut self, party: Party, option: u8) -> &mut Stance {
        let place = self.place(party, option).unwrap_or_else(|| {
            self.known.push((party, option, Stance::Off));
            self.known.len() - 1
        });
        &mut self.known[place].2
    }

    /// Asks for an option, and gives what to send.
    pub(super) fn ask(&mut self, party: Party, option: u8) -> [u8; 3] {
        *self.allow(party, option) = Stance::Asked;
        command(party, option, true)
    }

    /// `None` for one that would be refused.
    pub(super) fn stance(&self, party: Party, option: u8) -> Option<Stance> {
        self.place(party, option).map(|place| self.known[place].2)
    }

    /// Takes the peer's WILL, WONT, DO or DONT, and gives the answer if one is due.
    pub(super) fn hear(&mut self, verb: u8, option: u8) -> Option<[u8; 3]> {
        let party = if matches!(verb, WILL | WONT) {
            Party::Peer
        } else {
            Party::We
        };
        let is_yes = matches!(verb, WILL | DO);
        let (old, new) = (
            self.stance(party, option),
            if is_yes { Stance::On } else { Stance::Off },
        );
        if old.unwrap_or(Stance::Off) == new {
            return None;
        }
        if old != Some(Stance::Asked) {
            self.answers = Some(self.answers + 1).filter(|&count| count <= ANSWERS)?;
        }
        if old.is_some() {
            *self.allow(party, option) = new;
        }
        (old != Some(Stance::Asked)).then(|| command(party, option, is_yes && old.is_some()))
    }

    /// The peer has sent something other than a negotiation, and so is not just looping.
    pub(super) fn note_progress(&mut self) {
        self.answers = 0;
    }

    fn place(&self, party: Party, option: u8) -> Option<usize> {
        (self.known.iter()).position(|known| (known.0, known.1) == (party, option))
    }
}

fn command(party: Party, option: u8, is_yes: bool) -> [u8; 3] {
    let verb = match (party, is_yes) {
        (Party::We, true) => WILL,
        (Party::We, false) => WONT,
        (Party::Peer, true) => DO,
        (Party::Peer, false) => DONT,
    };
    [IAC, verb, option]
}
