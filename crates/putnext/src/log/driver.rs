//! The log driver (H56, H57, H59).

use std::borrow::Cow;
use std::task::Poll;

use putnext_core::RawIoctl;

use super::hub::{self, Seat};
use super::record::{MAX_TEXT, text_of};
use super::{Flags, Record};
use crate::{Error, ErrorKind, Ioctl, IoctlCall, Kind, Message, Module, Queue, Result, Side};

const I_TRCLOG: i32 = 0x4c01;
const I_ERRLOG: i32 = 0x4c02;
const I_CONSLOG: i32 = 0x4c03;
/// The size of C's `trace_ids`.
const FILTER: usize = 6;
/// The module id of what users write.
const USER: i16 = 44;
/// syslog's facility for the same.
const USER_FACILITY: i32 = 1 << 3;

const ENXIO: i32 = 6;
const EBUSY: i32 = 16;
const EINVAL: i32 = 22;

/// The driver that reads the log, once it is sent a [`Subscribe`]. Up to 16 can be open.
///
/// Its input is [`Record`]s. A reader that falls a mebibyte behind loses records, which shows as a
/// gap in their sequence. What is written to it is logged: a `Record`, or plain text for the
/// console.
#[derive(Debug, Default)]
pub struct Log(Option<Seat>);

/// The request that chooses what a [`Log`] stream reads. Each stream makes it once.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subscribe {
    /// Records with [`Flags::ERROR`].
    #[doc(alias = "I_ERRLOG")]
    Errors,
    /// Records with [`Flags::TRACE`] that pass any of these filters.
    #[doc(alias = "I_TRCLOG")]
    Traces(Vec<TraceFilter>),
    /// Records with [`Flags::CONSOLE`], and those from while there was no such logger.
    #[doc(alias = "I_CONSLOG")]
    Console,
}

/// Which records a tracer wants. `None` matches anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(alias = "trace_ids")]
pub struct TraceFilter {
    /// [`Record::module`].
    pub module: Option<i16>,
    /// [`Record::sub`].
    pub sub: Option<i16>,
    /// The highest [`Record::level`].
    pub level: Option<i8>,
}

impl Log {
    /// A driver that reads nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    fn subscribe(&self, q: &mut Queue, subscription: Subscribe) -> Result<()> {
        let misuse = |text, errno| Err(Error::new(ErrorKind::Misuse, text).with_errno(errno));
        if subscription == Subscribe::Traces(Vec::new()) {
            return misuse("a tracer needs at least one filter", EINVAL);
        }
        if !(self.0.as_ref()).is_some_and(|seat| seat.subscribe(subscription)) {
            return misuse("this stream has subscribed already", EBUSY);
        }
        q.on(Side::Read).enable();
        Ok(())
    }

    fn raw_ioctl(&self, q: &mut Queue, call: RawIoctl) {
        let subscription = match (call.command(), call.payload(0)) {
            (I_ERRLOG, Ok(_)) => Subscribe::Errors,
            (I_CONSLOG, Ok(_)) => Subscribe::Console,
            (I_TRCLOG, Ok(ids)) => {
                Subscribe::Traces(ids.chunks_exact(FILTER).map(filter).collect())
            }
            _ => return q.put_next(call.into()),
        };
        match self.subscribe(q, subscription) {
            Ok(()) => call.ack(0, None).reply(q),
            Err(error) => call.nak(error.errno().unwrap_or(EINVAL)).reply(q),
        }
    }
}

impl Module for Log {
    fn name(&self) -> Cow<'static, str> {
        "log".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.other().set_packet_sizes(0, Some(MAX_TEXT));
        self.0 = Seat::take(q.waker());
        let full = || Error::new(ErrorKind::Limit, "16 log streams are open").with_errno(ENXIO);
        Poll::Ready(self.0.as_ref().map(drop).ok_or_else(full))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        match msg.kind() {
            Kind::DATA | Kind::PROTO => submit(&msg),
            Kind::IOCTL => match IoctlCall::<Subscribe>::try_from(msg) {
                Ok(call) => {
                    let outcome = self.subscribe(q, call.clone());
                    call.answer(q, outcome);
                }
                Err(msg) => match msg.try_into() {
                    Ok(call) => self.raw_ioctl(q, call),
                    Err(msg) => q.put_next(msg),
                },
            },
            _ => q.put_next(msg),
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        while q.can_put_next()
            && let Some(record) = self.0.as_ref().and_then(Seat::next)
        {
            q.put_next(record.into());
        }
    }

    fn close(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        self.0 = None;
        Poll::Ready(Ok(()))
    }
}

impl Ioctl for Subscribe {
    type Reply = ();
}

impl Subscribe {
    pub(super) fn class(&self) -> Flags {
        match self {
            Self::Errors => Flags::ERROR,
            Self::Traces(_) => Flags::TRACE,
            Self::Console => Flags::CONSOLE,
        }
    }

    pub(super) fn passes(&self, record: &Record) -> bool {
        let Self::Traces(filters) = self else {
            return true;
        };
        filters.iter().any(|filter| {
            filter.module.is_none_or(|module| module == record.module)
                && filter.sub.is_none_or(|sub| sub == record.sub)
                && filter.level.is_none_or(|level| level >= record.level)
        })
    }
}

fn filter(ids: &[u8]) -> TraceFilter {
    let id = |at: usize| Some(i16::from_ne_bytes([ids[at], ids[at + 1]])).filter(|&id| id >= 0);
    TraceFilter {
        module: id(0),
        sub: id(2),
        level: i8::try_from(ids[4]).ok(),
    }
}

/// Logs what a user wrote, unless it is malformed.
fn submit(msg: &Message) {
    let record = match Record::of(msg) {
        Some(given) => Record {
            priority: given.priority,
            ..Record::new(USER, 0, given.level, given.flags, given.text)
        },
        None if msg.is_data() => Record {
            priority: USER_FACILITY | Flags::CONSOLE.severity(),
            ..Record::new(USER, 0, 0, Flags::CONSOLE, text_of(msg))
        },
        None => return,
    };
    #[cfg(feature = "tracing")]
    super::trace(USER, 0, record.level, record.flags, &record.text);
    hub::publish(record);
}
