//! The customary test drivers and modules, the drivers for descriptors and pipes, and their names.

pub(crate) mod catalog;
mod echo;
mod looped;
mod modules;
mod pipe;
mod pipe_port;
mod port;
mod sad;
mod switch;
mod terminal;
pub(crate) mod watches;

pub(crate) use modules::module;
pub(crate) use pipe::{Pipe, drivers_of, enable_both, flush_upward, has_driver, priority_of};
pub(crate) use pipe_port::PipePort;
pub(crate) use port::{Port, PortIo};
use putnext::log::Log;
use putnext::{Kind, Message, Queue, QueueId, Side, Stage};
use putnext_core::RawIoctl;
pub(crate) use switch::Switch;
pub(crate) use terminal::Terminal;

use crate::Result;

const MAX_PACKET: usize = 4096;
const MARKS: (usize, usize) = (4096, 1024);
/// Clear of the numbers that loaded drivers are given.
const FIRST_MAJOR: u32 = 4000;

#[derive(Clone, Copy)]
pub(crate) enum Stock {
    Echo,
    Nuls,
    Loop,
    Mux,
    Fifo,
    Log,
    Sad { is_admin: bool },
}

impl Stock {
    pub(crate) const ALL: [Self; 7] = [
        Self::Echo,
        Self::Nuls,
        Self::Loop,
        Self::Mux,
        Self::Fifo,
        Self::Log,
        Self::Sad { is_admin: true },
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|stock| stock.name() == name)
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Echo => "echo",
            Self::Nuls => "nuls",
            Self::Loop => "loop",
            Self::Mux => "mux",
            Self::Fifo => "fifo",
            Self::Log => "log",
            Self::Sad { .. } => "sad",
        }
    }

    pub(crate) fn major(self) -> u32 {
        let before = Self::ALL.iter().take_while(|it| it.name() != self.name());
        FIRST_MAJOR + before.count() as u32
    }

    /// `None` for those that are opened in their own way.
    pub(crate) fn driver(self, minor: u32) -> Option<Stage> {
        Some(match self {
            Self::Echo => echo::Echo.into(),
            Self::Nuls => echo::Nuls.into(),
            Self::Loop => looped::Loop::new(minor).into(),
            Self::Log => Log::new().into(),
            Self::Sad { is_admin } => sad::Sad::new(is_admin).into(),
            Self::Mux | Self::Fifo => return None,
        })
    }
}

fn set_limits(q: &mut Queue) {
    let mut q = q.on(Side::Write);
    q.set_packet_sizes(0, Some(MAX_PACKET));
    q.set_water_marks(0, MARKS.0, MARKS.1);
}

/// Moves what `q` holds onward from the queue `to`, for as long as there is room beyond that.
fn relay(q: &mut Queue, to: QueueId) {
    while let Some(msg) = q.get() {
        let Some(mut to) = q.at(to) else {
            continue;
        };
        if !msg.is_high_priority() && !to.can_put_next_in(msg.band()) {
            return q.put_back(msg);
        }
        to.put_next(msg);
    }
}

/// The ioctl in `msg`, if that is a request with one of these commands or the response to a copy.
fn claim(msg: Message, commands: &[i32]) -> Result<RawIoctl, Message> {
    if !matches!(msg.kind(), Kind::IOCTL | Kind::IOC_DATA) {
        return Err(msg);
    }
    match RawIoctl::try_from(msg)? {
        call if commands.contains(&call.command()) => Ok(call),
        call => Err(call.into()),
    }
}

/// The `int` that a request carries, as its argument or its payload.
fn number_in(call: &RawIoctl) -> Result<i32> {
    match call.argument() {
        Some(argument) => Ok(argument as i32),
        None => Ok(int_at(&call.payload(4)?, 0)),
    }
}

fn int_at(bytes: &[u8], at: usize) -> i32 {
    i32::from_ne_bytes(std::array::from_fn(|index| bytes[at + index]))
}

fn answer(call: RawIoctl, q: &mut Queue, outcome: Result<()>) {
    match outcome {
        Ok(()) => call.ack(0, None).reply(q),
        Err(errno) => call.nak(errno).reply(q),
    }
}

fn notice(kind: Kind, bytes: &[u8]) -> Message {
    Message::from(bytes).with_kind(kind)
}
