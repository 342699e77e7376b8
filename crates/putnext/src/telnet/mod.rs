//! Telnet, and the control of a serial port through it.

mod client;
mod com_port;
mod options;
mod peer;
mod server;
mod wire;

use std::borrow::Cow;
use std::task::Poll;

use self::client::Client;
use self::options::{BINARY, COM_PORT, Party, WINDOW_SIZE};
use self::peer::Peer;
use self::server::Server;
use self::wire::{Command, Parser};
use crate::{End, Error, ErrorKind, Flush, Kind, Message, Module, Queue, Result, Side, TimerId};

/// A module for either end of a telnet connection (RFC 854), which can also carry the control of
/// a serial port (RFC 2217).
///
/// ```no_run
/// # use putnext::{Stream, Telnet, driver::SetBaud};
/// # async fn flash() -> std::io::Result<()> {
/// let port = Stream::new(tokio::net::TcpStream::connect("127.0.0.1:2000").await?);
/// port.push(Telnet::client().rfc2217(true)).await?;
/// port.ioctl(SetBaud(115_200)).await?;
/// port.send("AT\r").await?;
/// # Ok(())
/// # }
/// ```
///
/// A client answers the ioctls that a [terminal](crate::driver::SetLine) does, by asking the server.
/// A server [sends them up](crate::SentIoctl::send_up), so [splice](crate::splice) it to the port
/// within one engine. Both do the same with a break and the window's size.
#[derive(Debug)]
pub struct Telnet {
    is_server: bool,
    /// `None` until it has been pushed.
    role: Option<Role>,
    peer: Peer,
    parser: Parser,
    read_end: Option<End>,
    write_end: Option<End>,
}

#[derive(Debug)]
enum Role {
    Server(Server),
    Client(Client),
}

impl Telnet {
    /// The end that was called. It offers to echo, so that a client sends each key as it is pressed.
    pub fn server() -> Self {
        Self {
            is_server: true,
            ..Self::client()
        }
    }

    /// The end that calls.
    pub fn client() -> Self {
        Self {
            is_server: false,
            role: None,
            peer: Peer::default(),
            parser: Parser::default(),
            read_end: None,
            write_end: None,
        }
    }

    /// Asks for binary mode both ways (RFC 856), and for the control of the port.
    #[must_use]
    pub fn rfc2217(mut self, on: bool) -> Self {
        self.peer.rfc2217 = on;
        self
    }

    /// Sends the ioctls that are due, and says whether more input may be looked at.
    fn may_read(&mut self, q: &mut Queue) -> bool {
        match &mut self.role {
            Some(Role::Server(server)) => server.send_ioctls(q, &self.peer),
            Some(Role::Client(client)) => client.send_ioctls(q),
            None => {}
        }
        let is_busy = matches!(&self.role, Some(Role::Server(server)) if server.is_busy());
        !is_busy && !self.peer.is_backed_up(q)
    }

    /// Passes on the data up to the next command, and then obeys that.
    fn decode(&mut self, q: &mut Queue, mut input: Message) -> Result<()> {
        let (mut data, is_binary) = (Message::new(), self.peer.is_binary(Party::Peer));
        input.make_contiguous();
        let (used, command) = self
            .parser
            .parse(input.first_block(), is_binary, &mut data)?;
        input.advance(used);
        if !input.is_empty() {
            q.put_back(input);
        }
        if !data.is_empty() {
            self.peer.options.note_progress();
            q.put_next(data);
        }
        command
            .into_iter()
            .for_each(|command| self.obey(q, command));
        Ok(())
    }

    fn obey(&mut self, q: &mut Queue, command: Command) {
        let peer = &mut self.peer;
        match (command, &mut self.role) {
            (Command::Negotiate(verb, option), role) => {
                if let Some(answer) = peer.options.hear(verb, option) {
                    peer.send(q, answer);
                }
                if let Some(Role::Client(client)) = role {
                    client.note_options(q, peer);
                }
            }
            (Command::Subnegotiate(parameters), role) => match (&parameters[..], role) {
                ([WINDOW_SIZE, size @ ..], Some(Role::Server(server))) => {
                    server.hear_window_size(size)
                }
                (&[COM_PORT, command, ref value @ ..], _) if peer.rfc2217 => {
                    self.obey_com_port(q, command, value);
                }
                _ => {}
            },
            (Command::Other(wire::BRK), Some(Role::Server(server))) => server.hear_break(),
            (Command::Other(_), _) => peer.options.note_progress(),
        }
    }

    fn obey_com_port(&mut self, q: &mut Queue, command: u8, value: &[u8]) {
        let base = if self.is_server {
            0
        } else {
            com_port::FROM_SERVER
        };
        match (command.wrapping_sub(base), &mut self.role) {
            (command @ (com_port::SUSPEND | com_port::RESUME), _) => {
                self.peer.is_suspended = command == com_port::SUSPEND;
                q.other().enable();
            }
            (command @ ..=com_port::PURGE, Some(Role::Server(server))) => {
                server.hear_com_port(q, &mut self.peer, command, value);
            }
            (command, Some(Role::Client(client))) => client.hear_com_port(q, command, value),
            _ => {}
        }
    }

    fn encode(&mut self, q: &mut Queue, msg: &Message) {
        let (mut wire, is_binary) = (
            Message::with_capacity(msg.len()),
            self.peer.is_binary(Party::We),
        );
        for (_, data) in msg.blocks().filter(|(kind, _)| *kind == Kind::DATA) {
            wire::escape(data, is_binary, &mut wire);
        }
        q.put_next(wire);
    }

    fn is_calling(&self) -> bool {
        matches!(&self.role, Some(Role::Client(client)) if client.is_busy())
    }
}

impl Module for Telnet {
    fn name(&self) -> Cow<'static, str> {
        "telnet".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        *self = Self {
            is_server: self.is_server,
            ..Self::client().rfc2217(self.peer.rfc2217)
        };
        q.ignore_boundaries();
        self.peer.options.allow(Party::We, BINARY);
        self.peer.options.allow(Party::Peer, BINARY);
        self.role = Some(match self.is_server {
            true => Role::Server(Server::open(q, &mut self.peer)),
            false => Role::Client(Client::open(q, &mut self.peer)),
        });
        Poll::Ready(Ok(()))
    }

    fn check_pop(&mut self, q: &mut Queue) -> Result<()> {
        let reason = match () {
            () if q.output_is_unread() => "data that it decoded has not been read",
            () if self.parser.is_inside_command() => "part of a command has been consumed",
            () => return Ok(()),
        };
        let text = format!("cannot be popped exactly: {reason}");
        Err(Error::new(ErrorKind::Inexact, text))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.is_high_priority() {
            // Input is spared by a flush, since the bytes after a cut could not be decoded.
            q.put_next(msg);
        } else if !q.is_closing() {
            q.enqueue(msg.with_band(0));
            q.enable();
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        while self.may_read(q)
            && let Some(msg) = q.get_sendable()
        {
            if !msg.is_data() {
                q.put_next(msg);
            } else if let Err(error) = self.decode(q, msg) {
                return q.fail(error);
            }
        }
        let may_end = |_: &mut End| match &mut self.role {
            Some(Role::Server(server)) => server.leave(q),
            _ => true,
        };
        match self.read_end.take_if(may_end) {
            Some(end) if end.error().is_none() && self.parser.is_inside_command() => {
                let cut = Error::new(ErrorKind::Truncated, "input ended inside a command");
                q.end_next(End::failed(cut));
            }
            Some(end) => q.end_next(end),
            None => {}
        }
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        // A peer that had asked for a pause can no longer ask us to resume.
        self.peer.is_suspended = false;
        self.read_end = Some(end);
        q.enable();
        q.other().enable();
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let msg = match &mut self.role {
            Some(Role::Server(server)) => server.take_reply(q, &mut self.peer, msg),
            _ => Some(msg),
        };
        let Some(msg) = msg else { return };
        if let Some(flush) = Flush::of(&msg) {
            // Below here it could cut a command short (G14).
            if flush.covers(Side::Write) {
                q.flush_data(flush.band());
            }
            if let Some(rest) = flush.only(Side::Read) {
                q.reply(rest.to_message(msg.flags()));
            }
        } else if msg.is_high_priority() && !msg.kind().carries_data() {
            q.put_next(msg);
        } else {
            q.enqueue(msg);
            q.enable();
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while !self.is_calling()
            && !self.peer.is_suspended
            && q.can_put_next()
            && let Some(msg) = q.get()
        {
            match &mut self.role {
                _ if msg.kind().carries_data() && msg.data_len() > 0 => self.encode(q, &msg),
                Some(Role::Client(client)) => client.carry_out(q, &mut self.peer, msg),
                _ => q.put_next(msg),
            }
        }
        if !self.is_calling()
            && let Some(end) = self.write_end.take()
        {
            self.peer.has_ended = true;
            q.end_next(end);
        }
        // Input may have been waiting for room for its answers.
        if !q.other().is_empty() {
            q.other().enable();
        }
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.write_end = Some(end);
        self.write_service(q);
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId) {
        match &mut self.role {
            Some(Role::Server(server)) => server.timer(q, &mut self.peer, id),
            Some(Role::Client(client)) => client.timer(q, &mut self.peer),
            None => {}
        }
    }
}
