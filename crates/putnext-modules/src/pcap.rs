use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, mem};

use putnext_core::{Error, Message, Module, Queue, Result, Side};

/// The longest packet that Wireshark reads.
const SNAP: usize = 262_144;
const LINKTYPE_USER0: u16 = 147;

const SECTION_HEADER: u32 = 0x0a0d_0d0a;
const INTERFACE_DESCRIPTION: u32 = 1;
const ENHANCED_PACKET: u32 = 6;
const EPB_FLAGS: u16 = 2;

/// Writes each data message that passes to a pcapng capture, for Wireshark, with its time and
/// direction. Only the first 256 KiB of a message is kept.
///
/// Clones share the capture, in which each stream appears as an interface. The stream waits while
/// a packet is written, so the capture is always up to date. If a write fails, data flows on, with
/// a warning, and closing the stream gives the error.
///
/// ```no_run
/// # use putnext_modules::Pcap;
/// const PPP: u16 = 9;
/// let capture = Pcap::create("link.pcapng")?.link(PPP);
/// # Ok::<(), putnext_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Pcap {
    capture: Arc<Mutex<Capture>>,
    link: u16,
    interface: u32,
    /// One moment on the engine's clock, and the same since 1970.
    epoch: Option<(Instant, Duration)>,
    failure: Option<Error>,
}

struct Capture {
    /// After a failed write, nothing more could be read.
    out: Result<Box<dyn Write + Send>>,
    interfaces: u32,
}

impl Pcap {
    /// Creates or truncates a file. A new one is for its owner only, since it may hold secrets.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut options = File::options();
        options.write(true).create(true).truncate(true);
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let created = options.open(path).map_err(Error::from).and_then(Self::new);
        created.map_err(|error| {
            error
                .context(format_args!("cannot create {path:?}"))
                .in_stage("pcap")
        })
    }

    /// Starts a capture in `out`.
    pub fn new(out: impl Write + Send + 'static) -> Result<Self> {
        let mut capture = Capture {
            out: Ok(Box::new(out)),
            interfaces: 0,
        };
        let (magic, version, unknown_length) = (0x1a2b_3c4d, 1, u32::MAX);
        capture.write(
            SECTION_HEADER,
            &[magic, version, unknown_length, unknown_length],
            &[],
            &[],
        )?;
        Ok(Self {
            capture: Arc::new(Mutex::new(capture)),
            link: LINKTYPE_USER0,
            interface: 0,
            epoch: None,
            failure: None,
        })
    }

    /// Sets the link type, which tells Wireshark how to dissect the messages: 1 for Ethernet, 9
    /// for PPP, 101 for IP. The default is 147, the first for private use.
    #[must_use]
    pub fn link(self, link: u16) -> Self {
        Self { link, ..self }
    }

    fn forward(&mut self, q: &mut Queue, msg: Message) {
        if msg.is_data()
            && self.failure.is_none()
            && let Err(error) = self.record(q, &msg)
        {
            let error = error.context("the capture is incomplete");
            q.warn(error.clone());
            self.failure = Some(error);
        }
        q.put_next(msg);
    }

    fn record(&self, q: &Queue, msg: &Message) -> Result<()> {
        let time = self.epoch.map(|(then, time)| time + (q.now() - then));
        let micros = time.unwrap_or_default().as_micros() as u64;
        let mut bytes = vec![0; msg.len().min(SNAP)];
        msg.copy_to(0, &mut bytes);
        let len = msg.len().try_into().unwrap_or(u32::MAX);
        let fields = [
            self.interface,
            (micros >> 32) as u32,
            micros as u32,
            bytes.len() as u32,
            len,
        ];
        let direction = if q.side() == Side::Read { 1 } else { 2 };
        let options = [4 << 16 | u32::from(EPB_FLAGS), direction, 0];
        self.lock()
            .write(ENHANCED_PACKET, &fields, &bytes, &options)
    }

    fn lock(&self) -> MutexGuard<'_, Capture> {
        self.capture.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Capture {
    /// Writes one little-endian block, whole.
    fn write(&mut self, kind: u32, fields: &[u32], data: &[u8], options: &[u32]) -> Result<()> {
        let out = self.out.as_mut().map_err(|error| error.clone())?;
        let padded = data.len().next_multiple_of(4);
        let len = 12 + mem::size_of_val(fields) + padded + mem::size_of_val(options);
        let mut block = Vec::with_capacity(len);
        block.extend(
            [kind, len as u32]
                .iter()
                .chain(fields)
                .flat_map(|word| word.to_le_bytes()),
        );
        block.extend_from_slice(data);
        block.resize(block.len().next_multiple_of(4), 0);
        block.extend(
            options
                .iter()
                .chain(&[len as u32])
                .flat_map(|word| word.to_le_bytes()),
        );
        let written: io::Result<()> = out.write_all(&block).and_then(|()| out.flush());
        written
            .map_err(Error::from)
            .inspect_err(|error| self.out = Err(error.clone()))
    }
}

impl fmt::Debug for Pcap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pcap")
            .field("link", &self.link)
            .finish_non_exhaustive()
    }
}

impl Module for Pcap {
    fn name(&self) -> Cow<'static, str> {
        "pcap".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut capture = self.lock();
        capture.write(
            INTERFACE_DESCRIPTION,
            &[self.link.into(), SNAP as u32],
            &[],
            &[],
        )?;
        let interface = capture.interfaces;
        capture.interfaces += 1;
        drop(capture);
        (self.interface, self.epoch) = (interface, Some((q.now(), time)));
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        // An error would call off a pop, which has had the warning.
        let failure = self.failure.take().filter(|_| q.is_closing());
        Poll::Ready(failure.map_or(Ok(()), Err))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.forward(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.forward(q, msg);
    }
}
