//! Streams, the open files that share them, and the links and relays that hold those.

mod links;
mod relay;

use std::ffi::c_int;
use std::sync::atomic::{AtomicI32, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use libc::{EBADF, O_ACCMODE, O_NONBLOCK, O_RDONLY, O_WRONLY};
pub(crate) use links::{AnyMux, LinkedFile, Multiplexors};
use putnext::Side;
use putnext_core::host::Head;
pub(crate) use relay::Relay;

use crate::head::{Classic, Subscribers};
use crate::pipe::{End, Wire};
use crate::stock::{PipePort, Port};
use crate::system::process;
use crate::system::sleep::Patience;
use crate::{Result, lock};

/// The flags that `F_SETFL` changes.
const STATUS: c_int = O_NONBLOCK | libc::O_APPEND;

/// The device, if any, of each file that has gone and has yet to be followed up on.
static DROPPED: Mutex<Vec<Option<Number>>> = Mutex::new(Vec::new());

/// A device's major and minor numbers.
pub(crate) type Number = (u32, u32);

/// Its atomics are only ever used under the library's lock.
pub(crate) struct Stream {
    pub head: Classic,
    pub number: Option<Number>,
    /// The end of a pipe that it is the head of.
    pub pipe: Option<Arc<PipePort>>,
    /// The descriptor that its driver reads and writes.
    pub port: Option<Arc<Port>>,
    pub subscribers: Subscribers,
    /// Ioctls that have gone down and not been answered.
    pub ioctls: AtomicU32,
    /// The process that last made a call on it.
    pub caller: AtomicI32,
}

/// One open of a stream. Descriptors, links and passed messages share it.
pub(crate) struct File {
    pub stream: Arc<Stream>,
    /// Its own hold on the stream's pipe.
    pub pipe: Option<Arc<PipePort>>,
    /// No other file has had it.
    pub id: u64,
    flags: AtomicI32,
}

/// What a descriptor stands for.
#[derive(Clone)]
pub(crate) enum Open {
    Stream(Arc<File>),
    Pipe(Arc<End>),
}

impl Open {
    pub(crate) fn end(&self) -> Option<&End> {
        match self {
            Self::Stream(file) => file.wire().map(|wire| wire.end),
            Self::Pipe(end) => Some(end),
        }
    }
}

pub(crate) fn take_dropped() -> Option<Option<Number>> {
    lock(&DROPPED).pop()
}

impl Stream {
    pub(crate) fn new(head: Head, number: Option<Number>) -> Result<Self> {
        let (head, subscribers) = (Classic::new(head)?, Subscribers::default());
        let listener = subscribers.clone();
        head.listen(move |notice| listener.notify(notice))?;
        Ok(Self {
            head,
            number,
            pipe: None,
            port: None,
            subscribers,
            ioctls: AtomicU32::new(0),
            caller: AtomicI32::new(process::id()),
        })
    }
}

impl File {
    pub(crate) fn new(stream: Arc<Stream>, pipe: Option<Arc<PipePort>>, flags: c_int) -> Arc<Self> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        Arc::new(Self {
            stream,
            pipe,
            id: LAST_ID.fetch_add(1, Relaxed),
            flags: AtomicI32::new(flags & (O_ACCMODE | STATUS)),
        })
    }

    pub(crate) fn wire(&self) -> Option<Wire<'_>> {
        self.pipe.as_deref().map(PipePort::wire)
    }

    pub(crate) fn head(&self) -> &Classic {
        &self.stream.head
    }

    /// The head, if the file is open for `side`.
    pub(crate) fn head_for(&self, side: Side) -> Result<&Classic> {
        let excluded = [O_WRONLY, O_RDONLY][side as usize];
        if self.flags() & O_ACCMODE == excluded {
            Err(EBADF)
        } else {
            Ok(self.head())
        }
    }

    pub(crate) fn flags(&self) -> c_int {
        self.flags.load(Relaxed)
    }

    pub(crate) fn set_flags(&self, flags: c_int) {
        let flags = self.flags() & O_ACCMODE | flags & STATUS;
        self.flags.store(flags, Relaxed);
    }

    pub(crate) fn patience(&self) -> Patience {
        patience(self.flags())
    }
}

pub(crate) fn patience(flags: c_int) -> Patience {
    match flags & O_NONBLOCK {
        0 => Patience::UntilSignal,
        _ => Patience::None,
    }
}

impl Drop for File {
    fn drop(&mut self) {
        lock(&DROPPED).push(self.stream.number);
    }
}
