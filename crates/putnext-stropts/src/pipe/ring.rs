//! The memory that a pipe's processes share: for each direction, a ring with a record of each message.
//!
//! Any of them may write anything to it at any time. So each record is copied out before it is
//! checked, and no place is used until it has been brought within the ring.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use libc::EPROTO;
use putnext::Priority;
use rustix::fs::{MemfdFlags, SealFlags};

use crate::Result;
use crate::system::descriptor::Owned;
use crate::system::real::{self, Raw};

/// Marks the memory as a pipe's. Its last character is the version of the layout.
const MAGIC: u64 = u64::from_le_bytes(*b"putnext1");
const HEADER: usize = 4096;
/// Room for the largest message, or for 16,384 plain ones.
const RING: u32 = 512 * 1024;
const SIZE: usize = HEADER + 2 * RING as usize;
pub(super) const RECORD: u32 = size_of::<Record>() as u32;
/// Without these, a peer could cut the memory short, and touching it would be a crash.
const SEALS: SealFlags = SealFlags::SHRINK
    .union(SealFlags::GROW)
    .union(SealFlags::SEAL);

pub(super) struct Memory(NonNull<Header>);

// SAFETY: it is reached only through atomics and raw copies.
unsafe impl Send for Memory {}
// SAFETY: as above.
unsafe impl Sync for Memory {}

#[repr(C)]
pub(super) struct Header {
    magic: AtomicU64,
    /// The device and inode of the kernel's pipe that programs have.
    pub identity: [AtomicU64; 2],
    /// The inodes of the other pipe, which a FIFO lacks, and of the two sockets.
    pub inodes: [AtomicU64; 3],
    /// Another process has taken the end that a relay offered.
    pub is_claimed: AtomicU32,
    pub states: [State; 2],
}

/// What is known of one direction.
#[repr(C, align(128))]
pub(super) struct State {
    pub lock: AtomicU32,
    /// The head and the tail, in one word so that they can change together.
    cursors: AtomicU64,
    /// The sum of the records' bytes in the kernel's pipe.
    in_kernel: AtomicU32,
    /// The lock is held, or its holder died.
    is_changing: AtomicU32,
    /// The record beyond the tail is of a message that is being written.
    pub is_staged: AtomicU32,
    /// Some record may be other than plain data.
    pub has_specials: AtomicU32,
    /// What was last sent on the socket, unless that is empty.
    pub last_sent: AtomicU32,
    pub last_serial: AtomicU32,
    /// The reader's `I_SRDOPT`.
    pub read_bits: AtomicU32,
}

/// One message, or what is left of it. Its control part follows it, and then any data that is inline.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Record {
    /// The whole record's.
    pub size: u32,
    /// Its bytes in the kernel's pipe.
    pub in_kernel: u32,
    pub control_at: u32,
    pub control_len: u32,
    /// Where inline data is; how much of a split write has been read; or a parcel's serial number.
    pub data_at: u32,
    pub inline_len: u32,
    /// Higher ones are read first.
    pub rank: u16,
    /// The message's own flags.
    pub flags: u16,
    pub bits: u32,
}

/// A record has each of these two flags while that part of its message is unread.
pub(super) const CONTROL: u32 = 1;
pub(super) const DATA: u32 = 2;
/// It is passed descriptors, which are in the socket.
pub(super) const PARCEL: u32 = 4;
/// Its data is in the ring, so that it can overtake. What is in the kernel's pipe is a copy, for a
/// reader that has no ring.
pub(super) const INLINE: u32 = 8;
/// It stands for messages of `PIPE_BUF` bytes, of which the last may be shorter.
pub(super) const SPLIT: u32 = 16;
/// A read has begun on its control part, so the rest of that counts as data (H11).
pub(super) const BEGUN: u32 = 32;

/// The rest of a high-priority message, once its control part is gone, leads band 0 (H24).
pub(super) const REMAINDER: u16 = 1;
const HIGH: u16 = 512;

pub(super) fn rank_of(priority: Priority) -> u16 {
    match priority {
        Priority::Band(band) => 2 * u16::from(band),
        Priority::High => HIGH,
    }
}

impl State {
    pub(super) fn is_idle(&self) -> bool {
        self.cursors.load(Relaxed) == 0 && self.lock.load(Relaxed) == 0
    }
}

impl Record {
    pub(super) fn plain(len: u32, bits: u32) -> Self {
        Self {
            size: RECORD,
            in_kernel: len,
            bits: DATA | bits,
            ..Self::default()
        }
    }

    pub(super) fn has(&self, bits: u32) -> bool {
        self.bits & bits != 0
    }

    /// One that has been read stays until those before it have been.
    pub(super) fn is_live(&self) -> bool {
        self.has(CONTROL | DATA | PARCEL)
    }

    /// Whether reading its bytes from the kernel is all that reading it takes.
    pub(super) fn is_plain(&self) -> bool {
        self.bits & !SPLIT == DATA && self.in_kernel > 0 && self.flags == 0
    }

    pub(super) fn priority(&self) -> Priority {
        u8::try_from(self.rank / 2).map_or(Priority::High, Priority::Band)
    }

    pub(super) fn has_control(&self) -> bool {
        self.bits & (CONTROL | BEGUN) == CONTROL
    }

    /// The bytes of its control part that count as data.
    pub(super) fn lead(&self) -> usize {
        usize::from(self.has(BEGUN)) * self.control_len as usize
    }

    /// The data of its first message.
    pub(super) fn data_len(&self) -> usize {
        let piece = super::PIPE_BUF as u32;
        (match self.bits & (DATA | INLINE | SPLIT) {
            bits if bits & DATA == 0 => 0,
            bits if bits & INLINE != 0 => self.inline_len,
            bits if bits & SPLIT != 0 => self.in_kernel.min(piece - self.data_at % piece),
            _ => self.in_kernel,
        }) as usize
    }

    fn is_sound(&self, room: u32) -> bool {
        let fits = |at: u32, len: u32| at.checked_add(len).is_some_and(|end| end <= self.size);
        (RECORD..=room).contains(&self.size)
            && self.size.is_multiple_of(RECORD)
            && self.rank <= HIGH
            && self.in_kernel <= i32::MAX as u32
            && (self.has(SPLIT) || self.in_kernel <= RING)
            && fits(self.control_at, self.control_len)
            && (!self.has(INLINE) || fits(self.data_at, self.inline_len))
    }
}

impl Memory {
    pub(super) fn create() -> Result<(Owned, Self)> {
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let fd = Owned::from(rustix::fs::memfd_create(c"putnext-pipe", flags).raw()?);
        rustix::fs::ftruncate(&fd, SIZE as u64).raw()?;
        rustix::fs::fcntl_add_seals(&fd, SEALS).raw()?;
        let memory = Self::map(fd.fd())?;
        memory.header().magic.store(MAGIC, Relaxed);
        Ok((fd, memory))
    }

    /// Maps the memory of a pipe that some process has made.
    pub(super) fn open(fd: i32) -> Result<Self> {
        let seals = rustix::fs::fcntl_get_seals(real::borrow(fd));
        let is_sealed = seals.is_ok_and(|seals| seals.contains(SEALS));
        if !is_sealed || real::status(fd)?.st_size != SIZE as i64 {
            return Err(EPROTO);
        }
        let memory = Self::map(fd)?;
        memory.is_sound().then_some(memory).ok_or(EPROTO)
    }

    pub(super) fn header(&self) -> &Header {
        // SAFETY: the mapping lasts as long as this, and any bits are a `Header`.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn is_sound(&self) -> bool {
        self.header().magic.load(Relaxed) == MAGIC
    }

    fn map(fd: i32) -> Result<Self> {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: a new mapping disturbs no other.
        let at = unsafe { libc::mmap(ptr::null_mut(), SIZE, access, libc::MAP_SHARED, fd, 0) };
        let at = NonNull::new(at).filter(|at| at.as_ptr() != libc::MAP_FAILED);
        at.map(|at| Self(at.cast())).ok_or_else(real::errno)
    }
}

impl Drop for Memory {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and whatever borrowed it is gone.
        unsafe { libc::munmap(self.0.as_ptr().cast(), SIZE) };
    }
}

/// One direction's records, for the holder of its lock. Places count bytes, and wrap.
pub(super) struct Ring<'a> {
    pub state: &'a State,
    bytes: *mut u8,
    /// Our own copies, so that a peer cannot keep a walk going.
    head: u32,
    tail: u32,
    is_broken: &'a AtomicBool,
}

impl<'a> Ring<'a> {
    /// Also says whether the last holder of the lock died with it.
    pub(super) fn new(
        memory: &'a Memory,
        direction: usize,
        is_broken: &'a AtomicBool,
    ) -> Result<(Self, bool)> {
        let state = &memory.header().states[direction];
        let start = HEADER + direction * RING as usize;
        let was_abandoned = state.is_changing.swap(1, Relaxed) != 0;
        let cursors = state.cursors.load(Relaxed);
        let ring = Self {
            state,
            bytes: memory.0.as_ptr().cast::<u8>().wrapping_add(start),
            head: cursors as u32,
            tail: (cursors >> 32) as u32,
            is_broken,
        };
        ring.ensure(ring.used() <= RING && (ring.head | ring.tail).is_multiple_of(RECORD))?;
        if was_abandoned {
            let add =
                |sum: u32, it: Result<(_, Record)>| it.map(|it| sum.wrapping_add(it.1.in_kernel));
            state
                .in_kernel
                .store(ring.records().try_fold(0, add)?, Relaxed);
        }
        Ok((ring, was_abandoned))
    }

    /// Fails the stream for good unless something that only a bad peer could spoil holds.
    pub(super) fn ensure(&self, holds: bool) -> Result<()> {
        if !holds {
            self.is_broken.store(true, Relaxed);
        }
        holds.then_some(()).ok_or(EPROTO)
    }

    pub(super) fn in_kernel(&self) -> u32 {
        self.state.in_kernel.load(Relaxed)
    }

    pub(super) fn has_specials(&self) -> bool {
        self.state.has_specials.load(Relaxed) != 0
    }

    pub(super) fn room(&self) -> u32 {
        RING - self.used()
    }

    pub(super) fn tail(&self) -> u32 {
        self.tail
    }

    /// Each record and its place, from the oldest.
    pub(super) fn records(&self) -> impl Iterator<Item = Result<(u32, Record)>> {
        let mut next = self.head;
        std::iter::from_fn(move || {
            let (at, room) = (next, self.tail.wrapping_sub(next));
            let record = (room > 0).then(|| self.load(at, room))?;
            next = record.map_or(self.tail, |record| at.wrapping_add(record.size));
            Some(record.map(|record| (at, record)))
        })
    }

    pub(super) fn front(&self) -> Result<Option<(u32, Record)>> {
        self.records().next().transpose()
    }

    /// The record at `at`, which may take up to `room` bytes.
    pub(super) fn load(&self, at: u32, room: u32) -> Result<Record> {
        // SAFETY: a place is a multiple of a record's size, so the whole record is in the ring.
        let record = unsafe { self.slot(at).read_volatile() };
        self.ensure(record.is_sound(room)).map(|()| record)
    }

    pub(super) fn store(&mut self, at: u32, record: Record) {
        // SAFETY: as in `load`.
        unsafe { self.slot(at).write_volatile(record) };
    }

    /// Adds a record, for which there is room.
    pub(super) fn push(&mut self, record: Record) {
        if !record.is_plain() {
            self.state.has_specials.store(1, Relaxed);
        }
        self.store(self.tail, record);
        self.state.in_kernel.fetch_add(record.in_kernel, Relaxed);
        self.tail = self.tail.wrapping_add(record.size);
        self.publish();
    }

    /// Removes the front record, which is `record`.
    pub(super) fn pop(&mut self, mut record: Record) {
        let len = record.in_kernel;
        self.note_read(&mut record, len);
        self.head = self.head.wrapping_add(record.size);
        // Starting afresh keeps a quiet pipe to one page.
        if self.head == self.tail {
            (self.head, self.tail) = (0, 0);
        }
        self.publish();
    }

    /// Notes that `len` of a record's bytes have left the kernel's pipe.
    pub(super) fn note_read(&mut self, record: &mut Record, len: u32) {
        record.in_kernel -= len;
        if record.has(SPLIT) {
            record.data_at = record.data_at.wrapping_add(len);
        }
        self.state.in_kernel.fetch_sub(len, Relaxed);
    }

    pub(super) fn copy_in(&mut self, at: u32, from: &[u8]) {
        for (place, skip, len) in self.pieces(at, from.len()) {
            // SAFETY: the piece is within both.
            unsafe { place.copy_from(from[skip..].as_ptr(), len) };
        }
    }

    /// # Safety
    ///
    /// `to` has room for `len` bytes.
    pub(super) unsafe fn copy_out(&self, at: u32, to: *mut u8, len: usize) {
        for (place, skip, len) in self.pieces(at, len).into_iter().filter(|it| it.2 > 0) {
            // SAFETY: the piece is within the ring, and the caller vouches for the rest.
            unsafe { place.copy_to(to.add(skip), len) };
        }
    }

    /// The two stretches that hold `len` bytes from `at`, each with its offset and length.
    fn pieces(&self, at: u32, len: usize) -> [(*mut u8, usize, usize); 2] {
        let (start, len) = ((at % RING) as usize, len.min(RING as usize));
        let first = len.min(RING as usize - start);
        [
            (self.bytes.wrapping_add(start), 0, first),
            (self.bytes, first, len - first),
        ]
    }

    fn slot(&self, at: u32) -> *mut Record {
        self.bytes
            .wrapping_add((at % RING / RECORD * RECORD) as usize)
            .cast()
    }

    fn publish(&self) {
        let cursors = u64::from(self.tail) << 32 | u64::from(self.head);
        self.state.cursors.store(cursors, Release);
    }

    fn used(&self) -> u32 {
        self.tail.wrapping_sub(self.head)
    }
}

impl Drop for Ring<'_> {
    fn drop(&mut self) {
        self.state.is_changing.store(0, Release);
    }
}
