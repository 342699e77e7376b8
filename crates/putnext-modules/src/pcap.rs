use std::io::Write;
use std::path::Path;
use std::task::Poll;
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, mem};

use putnext_core::{Message, Module, Queue, Result, Side};

use crate::recording::files::{self, Old};
use crate::recording::{Recorder, Spool, Tap, delegate_to_tap};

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
/// Clones share the capture, in which each stream appears as an interface. A thread writes a
/// file, and streams are held back while that is 1 MiB behind. If a write fails, or the file takes
/// nothing for 5 s, data flows on, with a warning, and closing the stream gives the error.
///
/// ```no_run
/// # use putnext_modules::Pcap;
/// const PPP: u16 = 9;
/// let capture = Pcap::create("link.pcapng")?.link(PPP);
/// # Ok::<(), putnext_core::Error>(())
/// ```
pub struct Pcap {
    tap: Tap<Capture>,
}

/// One stream's part of a capture.
#[derive(Clone)]
struct Capture {
    link: u16,
    interface: Option<u32>,
    /// One moment on the engine's clock, and the same since 1970.
    epoch: Option<(Instant, Duration)>,
}

impl Pcap {
    /// Creates or truncates a file. A new one is for its owner only, since it may hold secrets.
    ///
    /// If this program is already capturing to the file, that capture is shared instead. On Unix it
    /// fails if another program is.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let spool = files::open(path, Old::Emptied, Capture::NAME, section_header());
        spool.map(Self::with).map_err(|error| {
            error
                .context(format_args!("cannot create {path:?}"))
                .in_stage("pcap")
        })
    }

    /// Starts a capture in `out`, which is written as each message passes, and so must not block.
    pub fn new(out: impl Write + Send + 'static) -> Result<Self> {
        let spool = Spool::direct(out);
        spool.write(section_header())?;
        Ok(Self::with(spool))
    }

    /// Sets the link type, which tells Wireshark how to dissect the messages: 1 for Ethernet, 9
    /// for PPP, 101 for IP. The default is 147, the first for private use.
    #[must_use]
    pub fn link(mut self, link: u16) -> Self {
        self.tap.recorder.link = link;
        self
    }

    fn with(spool: Spool) -> Self {
        let capture = Capture {
            link: LINKTYPE_USER0,
            interface: None,
            epoch: None,
        };
        spool.settle(spool.mark());
        Self {
            tap: Tap::new(capture, spool),
        }
    }
}

impl Capture {
    /// This stream's interface, which is described when it is first needed.
    fn interface(&mut self, spool: &Spool) -> Result<u32> {
        if let Some(interface) = self.interface {
            return Ok(interface);
        }
        // Interfaces are numbered by their order in the file, so the lock spans the write.
        let mut count = spool.sources();
        let fields = [self.link.into(), SNAP as u32];
        spool.write(block(INTERFACE_DESCRIPTION, &fields, &[], &[]))?;
        *count += 1;
        Ok(*self.interface.insert(*count - 1))
    }
}

impl Recorder for Capture {
    const NAME: &'static str = "pcap";
    const PRODUCT: &'static str = "capture";
    const MUST_BE_WHOLE: bool = true;

    fn message(&mut self, q: &Queue, spool: &Spool, msg: &Message) -> Result<()> {
        if !msg.is_data() {
            return Ok(());
        }
        let time = self.epoch.map(|(then, time)| time + (q.now() - then));
        let micros = time.unwrap_or_default().as_micros() as u64;
        let mut bytes = vec![0; msg.len().min(SNAP)];
        msg.copy_to(0, &mut bytes);
        let fields = [
            self.interface(spool)?,
            (micros >> 32) as u32,
            micros as u32,
            bytes.len() as u32,
            msg.len().try_into().unwrap_or(u32::MAX),
        ];
        let direction = if q.side() == Side::Read { 1 } else { 2 };
        let options = [4 << 16 | u32::from(EPB_FLAGS), direction, 0];
        spool.write(block(ENHANCED_PACKET, &fields, &bytes, &options))
    }
}

fn section_header() -> Vec<u8> {
    let (magic, version, unknown_length) = (0x1a2b_3c4d, 1, u32::MAX);
    let fields = [magic, version, unknown_length, unknown_length];
    block(SECTION_HEADER, &fields, &[], &[])
}

/// One little-endian block.
fn block(kind: u32, fields: &[u32], data: &[u8], options: &[u32]) -> Vec<u8> {
    let padded = data.len().next_multiple_of(4);
    let len = 12 + mem::size_of_val(fields) + padded + mem::size_of_val(options);
    let (head, tail) = ([kind, len as u32], [len as u32]);
    let mut block = Vec::with_capacity(len);
    block.extend(head.iter().chain(fields).flat_map(|w| w.to_le_bytes()));
    block.extend_from_slice(data);
    block.resize(block.len().next_multiple_of(4), 0);
    block.extend(options.iter().chain(&tail).flat_map(|w| w.to_le_bytes()));
    block
}

impl Clone for Pcap {
    fn clone(&self) -> Self {
        Self {
            tap: Tap::new(self.tap.recorder.clone(), self.tap.spool.clone()),
        }
    }
}

impl fmt::Debug for Pcap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pcap")
            .field("link", &self.tap.recorder.link)
            .finish_non_exhaustive()
    }
}

impl Module for Pcap {
    delegate_to_tap!();

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let capture = &mut self.tap.recorder;
        (capture.interface, capture.epoch) = (None, Some((q.now(), time)));
        let opened = self.tap.open(q);
        self.tap
            .record(q, |capture, _, spool| capture.interface(spool).map(drop));
        opened
    }
}
