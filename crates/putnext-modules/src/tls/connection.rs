//! rustls's unbuffered state machine, with the same face for a client and a server.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use putnext_core::{Error, Message, Result};
use rustls::CommonState;
use rustls::client::UnbufferedClientConnection;
use rustls::server::{Acceptor, UnbufferedServerConnection};
use rustls::unbuffered::{
    ConnectionState, EncodeError, EncodeTlsData, EncryptError, UnbufferedStatus, WriteTraffic,
};

use super::explain;

/// A handshake message has at most 64 KiB. This leaves room for the headers of small fragments.
const MAX_UNFINISHED: usize = 256 * 1024;

/// The input to discard, and whether to step again.
type Step = Result<(usize, bool), rustls::Error>;

/// About what rustls keeps for a connection: its state, keys and transcript.
const STATE_MEMORY: usize = 5 * 1024;

pub(super) struct Connection {
    end: Endpoint,
    /// Records that hold part of a handshake message. rustls needs them again with each call.
    unfinished: Vec<u8>,
    /// Reads the name in a ClientHello, which the unbuffered server does not give out.
    hello: Option<Box<Acceptor>>,
    has_closed: bool,
    pub server_name: Option<String>,
    pub made: Made,
}

enum Endpoint {
    Client(Box<UnbufferedClientConnection>),
    Server(Box<UnbufferedServerConnection>),
}

/// What rustls has made, for the module to pass on.
#[derive(Default)]
pub(super) struct Made {
    pub plain: Option<Message>,
    /// The size of buffer to take for `plain`.
    pub plain_size: usize,
    pub records: Option<Message>,
    pub peer_closed: bool,
    /// The key has protected all the records that it may. rustls then queues a close_notify, which
    /// would tell the peer that it had everything, so nothing more is sent.
    is_spent: bool,
}

/// What to do once rustls has no more input to work on.
#[derive(Clone, Copy)]
pub(super) enum Then<'a> {
    Rest,
    Encrypt(&'a [u8]),
    CloseNotify,
}

impl Connection {
    pub(super) fn client(client: UnbufferedClientConnection, name: String) -> Self {
        Self::new(Endpoint::Client(Box::new(client)), None, Some(name))
    }

    pub(super) fn server(server: UnbufferedServerConnection) -> Self {
        Self::new(
            Endpoint::Server(Box::new(server)),
            Some(Box::default()),
            None,
        )
    }

    pub(super) fn state(&self) -> &CommonState {
        match &self.end {
            Endpoint::Client(client) => client,
            Endpoint::Server(server) => server,
        }
    }

    pub(super) fn memory(&self) -> usize {
        // What reads the name in a hello has a connection and a copy of the records of its own.
        let copies = 1 + usize::from(self.hello.is_some());
        copies * (STATE_MEMORY + self.unfinished.capacity())
    }

    /// Takes in one whole record, which is decrypted where it lies.
    pub(super) fn receive(&mut self, record: &mut [u8]) -> Result<()> {
        self.read_hello(record);
        if self.unfinished.is_empty() {
            let used = self.drive(record, Then::Rest)?;
            self.unfinished.extend_from_slice(&record[used..]);
            return Ok(());
        }
        if self.unfinished.len() + record.len() > MAX_UNFINISHED {
            let text = format!("a handshake message takes over {MAX_UNFINISHED} bytes of records");
            return Err(Error::protocol(text));
        }
        self.unfinished.extend_from_slice(record);
        self.run(Then::Rest)
    }

    pub(super) fn run(&mut self, then: Then) -> Result<()> {
        self.has_closed |= matches!(then, Then::CloseNotify);
        let mut unfinished = std::mem::take(&mut self.unfinished);
        let used = self.drive(&mut unfinished, then)?;
        if used < unfinished.len() {
            unfinished.drain(..used);
            self.unfinished = unfinished;
        }
        Ok(())
    }

    /// Steps until rustls needs input, and says how much of `input` it has finished with.
    fn drive(&mut self, input: &mut [u8], then: Then) -> Result<usize> {
        let mut used = 0;
        loop {
            let stepped = match self.has_closed {
                true => self.step_after_close(&mut input[used..], then)?,
                false => self.step(&mut input[used..], then),
            };
            match stepped {
                Ok((discard, true)) => used += discard,
                Ok((discard, false)) => return Ok(used + discard),
                Err(error) => {
                    // rustls gives out the alert that it has queued before it looks at input.
                    while self.state().wants_write() && self.step(&mut [], Then::Rest).is_ok() {}
                    let is_server = matches!(self.end, Endpoint::Server(_));
                    return Err(explain::failure(&error, is_server));
                }
            }
        }
    }

    /// rustls takes its own close_notify for a fatal alert, and with debug assertions it panics
    /// when bad input calls for another. Nothing more is asked of it after that.
    fn step_after_close(&mut self, input: &mut [u8], then: Then) -> Result<Step> {
        catch_unwind(AssertUnwindSafe(|| self.step(input, then))).map_err(|panic| {
            match panic.downcast_ref::<&str>() {
                Some(text) if text.contains("sent_fatal_alert") => {
                    Error::protocol("a record was damaged, forged or out of place")
                }
                _ => resume_unwind(panic),
            }
        })
    }

    fn step(&mut self, input: &mut [u8], then: Then) -> Step {
        match &mut self.end {
            Endpoint::Client(client) => self.made.take(client.process_tls_records(input), then),
            Endpoint::Server(server) => {
                let mut status = server.process_tls_records(input);
                if let Ok(ConnectionState::ReadEarlyData(early)) = &mut status.state {
                    while let Some(record) = early.next_record() {
                        self.made.add_plain(record?.payload);
                    }
                    return Ok((status.discard, true));
                }
                self.made.take(status, then)
            }
        }
    }

    fn read_hello(&mut self, mut record: &[u8]) {
        let Some(mut hello) = self.hello.take() else {
            return;
        };
        while !record.is_empty() && hello.read_tls(&mut record).is_ok_and(|len| len > 0) {
            match hello.accept() {
                Ok(None) => {}
                Ok(Some(accepted)) => {
                    self.server_name = accepted.client_hello().server_name().map(String::from);
                    return;
                }
                // The real connection is about to find the same fault.
                Err(_) => return,
            }
        }
        self.hello = Some(hello);
    }

    fn new(end: Endpoint, hello: Option<Box<Acceptor>>, server_name: Option<String>) -> Self {
        Self {
            end,
            unfinished: Vec::new(),
            hello,
            has_closed: false,
            server_name,
            made: Made::default(),
        }
    }
}

impl Made {
    /// Deals with one state.
    fn take<D>(&mut self, status: UnbufferedStatus<D>, then: Then) -> Step {
        let mut discard = status.discard;
        match (status.state?, then) {
            (ConnectionState::ReadTraffic(mut traffic), _) => {
                while let Some(record) = traffic.next_record() {
                    let record = record?;
                    discard += record.discard;
                    self.add_plain(record.payload);
                }
            }
            (ConnectionState::EncodeTlsData(data), _) => self.encode(data)?,
            (ConnectionState::TransmitTlsData(data), _) => data.done(),
            (ConnectionState::PeerClosed, _) => self.peer_closed = true,
            (ConnectionState::WriteTraffic(traffic), _) => {
                self.encrypt(traffic, then)?;
                return Ok((discard, false));
            }
            (_, Then::Rest) => return Ok((discard, false)),
            _ => return Err(rustls::Error::HandshakeNotComplete),
        }
        Ok((discard, true))
    }

    fn add_plain(&mut self, bytes: &[u8]) {
        let size = self.plain_size;
        let plain = self
            .plain
            .get_or_insert_with(|| Message::with_capacity(size));
        plain.extend_from_slice(bytes);
    }

    fn encode<D>(&mut self, mut data: EncodeTlsData<D>) -> Result<(), rustls::Error> {
        self.add_records(0, |space| match data.encode(space) {
            Ok(len) => Ok(Ok(len)),
            Err(EncodeError::InsufficientSize(short)) => Ok(Err(short.required_size)),
            Err(error) => Err(rustls::Error::General(error.to_string())),
        })
    }

    fn encrypt<D>(
        &mut self,
        mut traffic: WriteTraffic<D>,
        then: Then,
    ) -> Result<(), rustls::Error> {
        let size = match then {
            Then::Rest => return Ok(()),
            // Each full record gains at most 29 bytes. If that is wrong, rustls says so.
            Then::Encrypt(bytes) => bytes.len() + bytes.len() / 512 + 32,
            Then::CloseNotify => 32,
        };
        let mut is_spent = false;
        let outcome = self.add_records(size, |space| {
            let outcome = match then {
                Then::Encrypt(bytes) => traffic.encrypt(bytes, space),
                _ => traffic.queue_close_notify(space),
            };
            match outcome {
                Ok(len) => Ok(Ok(len)),
                Err(EncryptError::InsufficientSize(short)) => Ok(Err(short.required_size)),
                Err(EncryptError::EncryptExhausted) => {
                    is_spent = true;
                    Err(rustls::Error::EncryptError)
                }
            }
        });
        self.is_spent |= is_spent;
        outcome
    }

    /// Has `write` fill a buffer. It gives the length written, or else the size that it needs.
    fn add_records(
        &mut self,
        mut size: usize,
        mut write: impl FnMut(&mut [u8]) -> Result<Result<usize, usize>, rustls::Error>,
    ) -> Result<(), rustls::Error> {
        loop {
            let mut block = Message::with_headroom(0, size);
            match write(block.spare_mut())? {
                Ok(len) => block.commit(len),
                Err(needed) => {
                    size = needed;
                    continue;
                }
            }
            match &mut self.records {
                _ if self.is_spent => {}
                Some(records) => records.link(block),
                None => self.records = Some(block),
            }
            return Ok(());
        }
    }
}
