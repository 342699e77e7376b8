//! qio(9) and allocb(9), for `qio.h`.

use std::ffi::{c_char, c_int, c_long, c_void};
use std::sync::LazyLock;
use std::{iter, ptr, slice};

use putnext_msg::raw::{self, Postponement};
use putnext_msg::{Message, MessageList, Quota};
use putnext_qio::{Error, Mode, Queue, block};

use super::messages::LARGEST;
use crate::abi::{Callback, text_of};
use crate::host::Host;

/// Room in front of a new block, for headers (P27).
const HEADROOM: usize = 64;

const WAIT: c_int = 0;
const TRY: c_int = 1;

/// Where a call that may raise an error leaves the reason: `ERRMAX` bytes.
pub(super) type Why<'a> = Option<&'a mut [u8; 128]>;

/// `Block`. It has fields that a message's header lacks, so it is a header of its own.
#[repr(C)]
pub(crate) struct CBlock {
    pub next: Blocks,
    pub list: *mut CBlock,
    pub rp: *mut u8,
    pub wp: *mut u8,
    pub lim: *mut u8,
    pub base: *mut u8,
    pub flag: u16,
    pub checksum: u16,
    buffer: Message,
}

/// A list of blocks, linked by `next`, that is changing hands.
#[derive(Default)]
#[repr(transparent)]
pub(crate) struct Blocks(Option<Box<CBlock>>);

impl Blocks {
    fn new(message: Option<Message>) -> Self {
        let mut next = message;
        let buffers = iter::from_fn(|| {
            let mut buffer = next.take()?;
            next = buffer.unlink();
            raw::make_writable(&mut buffer);
            Some(buffer)
        });
        let buffers: Vec<_> = buffers.collect();
        buffers.into_iter().rfold(Self(None), |next, buffer| {
            // SAFETY: we own the block, and so its buffer.
            let (header, data) = unsafe {
                let header = &*raw::as_ptr(&buffer);
                (header, &*header.b_datap)
            };
            Self(Some(Box::new(CBlock {
                next,
                list: ptr::null_mut(),
                rp: header.b_rptr,
                wp: header.b_wptr,
                lim: data.db_lim,
                base: data.db_base,
                flag: 0,
                checksum: 0,
                buffer,
            })))
        })
    }

    /// Each block as a message. There are none if any has its pointers out of range.
    fn into_list(mut self, host: &Host) -> Option<MessageList> {
        let (mut list, mut is_sound) = (MessageList::new(), true);
        while let Some(block) = self.0 {
            let header = raw::as_ptr(&block.buffer);
            // SAFETY: we own the block, and move its window only within its buffer.
            unsafe {
                let data = &*(*header).b_datap;
                is_sound &= [data.db_base, block.rp, block.wp, data.db_lim].is_sorted();
                if is_sound {
                    ((*header).b_rptr, (*header).b_wptr) = (block.rp, block.wp);
                }
            }
            list.push_back(block.buffer);
            self = block.next;
        }
        if !is_sound {
            host.fault("a Block's rp or wp is outside its buffer, or they have crossed");
        }
        is_sound.then_some(list)
    }

    fn into_message(self, host: &Host) -> Option<Message> {
        let blocks = self.into_list(host)?.into_iter().rev();
        blocks.reduce(|rest, mut block| {
            block.link(rest);
            block
        })
    }
}

pub(super) fn block_alloc(size: usize, is_rationed: c_int) -> Blocks {
    /// What `iallocb` may have out at once.
    static RATION: LazyLock<Quota> = LazyLock::new(|| Quota::new(16 << 20));
    Blocks::new(match is_rationed {
        _ if size > LARGEST => None,
        0 => Some(Message::with_headroom(HEADROOM, size)),
        _ => RATION.allocate_with_headroom(HEADROOM, size),
    })
}

/// Frees the first block alone.
pub(super) fn block_free(block: Blocks) {
    if let Some(block) = block.0 {
        std::mem::forget(block.next);
    }
}

/// `padblock`, `pullupblock`, `trimblock`, `adjustblock` or `packblock` (P28-P32).
pub(super) fn block_edit(
    host: &'static Host,
    mut list: Blocks,
    how: c_int,
    x: c_long,
    y: c_long,
) -> Blocks {
    let size = x.unsigned_abs() as usize;
    // The usual case keeps the block itself, and so its flags.
    if let Some(first) = &mut list.0 {
        if how == 0 && x >= 0 && first.rp.addr().saturating_sub(first.base.addr()) >= size {
            first.rp = first.rp.wrapping_sub(size);
            return list;
        }
        if how == 1 && first.wp.addr().saturating_sub(first.rp.addr()) >= size {
            return list;
        }
    }
    Blocks::new(list.into_message(host).and_then(|mut msg| {
        match how {
            _ if size > LARGEST => return None,
            // C fills in the header through `rp`, and expects no extra block.
            0 if x >= 0 => {
                let mut padded = Message::with_headroom(HEADROOM, size + msg.first_block().len());
                block::resize(&mut padded, size);
                padded.extend_from_slice(msg.first_block());
                msg.unlink().into_iter().for_each(|rest| padded.link(rest));
                msg = padded;
            }
            0 => block::pad_back(&mut msg, size),
            _ if x < 0 => return None,
            1 => return block::pull_up(msg, size),
            2 => return block::trim(msg, size, usize::try_from(y).ok()?),
            3 => block::resize(&mut msg, size),
            _ => return Some(block::pack(msg)),
        }
        Some(msg)
    }))
}

pub(super) fn qio_open(
    limit: c_int,
    messages: c_int,
    kick: Option<Callback>,
    arg: *mut c_void,
) -> Option<Box<Queue>> {
    let mode = if messages == 0 {
        Mode::Stream
    } else {
        Mode::Message
    };
    let (mut builder, arg) = (Queue::builder(count(limit.into())), arg.expose_provenance());
    if let Some(kick) = kick {
        // SAFETY: C gave this function for this argument.
        let kick = move || unsafe { kick(ptr::with_exposed_provenance_mut(arg)) };
        // It may pass a message on, to a Rust stage whose wakers must wait as usual.
        builder = builder.kick(move |_| Postponement::waking_at_once(false, kick));
    }
    Some(Box::new(builder.mode(mode).build()))
}

pub(super) fn qio_free(q: Option<Box<Queue>>) {
    q.inspect(|q| directly(|| q.close()));
}

pub(super) fn qio_hangup(q: &Queue, reason: *const c_char) {
    directly(|| q.hang_up_with(text_of(reason)));
}

/// `what` is one of the enumeration in `qio.h` that begins with `PUTNEXT_CLOSE`.
pub(super) fn qio_control(q: Option<&Queue>, what: c_int, n: c_long) -> c_long {
    q.map_or(0, |q| directly(|| control(q, what, n)))
}

fn control(q: &Queue, what: c_int, n: c_long) -> c_long {
    match what {
        0 => q.close(),
        1 => q.reopen(),
        2 => q.clear(),
        3 => return q.discard(count(n)) as c_long,
        4 => return q.len() as c_long,
        5 => return q.window() as c_long,
        6 => return q.can_read().into(),
        7 => return q.is_full().into(),
        8 => q.set_limit(count(n)),
        9 => q.set_noblock(n != 0),
        _ => return q.hangup_reason().is_some().into(),
    }
    0
}

pub(super) fn qio_write(q: &Queue, how: c_int, bytes: *const u8, len: usize, why: Why) -> c_long {
    let bytes = match len {
        0 => &[],
        // SAFETY: C passes that many bytes.
        _ => unsafe { slice::from_raw_parts(bytes, len) },
    };
    let written = directly(|| match how {
        WAIT => q.write(bytes).map_err(Error::from),
        TRY => q.try_write(bytes),
        _ => q.force_write(bytes),
    });
    counted(written, why)
}

pub(super) fn qio_pass(
    host: &'static Host,
    q: &Queue,
    how: c_int,
    list: Blocks,
    why: Why,
) -> c_long {
    let written = directly(|| match how {
        WAIT => (list.into_message(host)).map(|msg| Ok(q.write_message(msg)?)),
        TRY => (list.into_list(host)).map(|list| Ok(q.try_write_list(list)?)),
        _ => (list.into_list(host)).map(|list| Ok(q.force_write_list(list)?)),
    });
    written.map_or(-1, |written| counted(written, why))
}

pub(super) fn qio_read(q: &Queue, how: c_int, buffer: *mut u8, len: usize, why: Why) -> c_long {
    let buffer = match len {
        0 => &mut [],
        // SAFETY: C passes that much room, which is only written to.
        _ => unsafe { slice::from_raw_parts_mut(buffer, len) },
    };
    let read = directly(|| match how {
        WAIT => q.read(buffer).map(Option::unwrap_or_default),
        _ => q.try_read(buffer),
    });
    counted(read, why)
}

/// `qbread`, `qget` or `qcopy`.
pub(super) fn qio_take(q: &Queue, how: c_int, len: usize, offset: usize, why: Why) -> Blocks {
    let mut block = directly(|| match how {
        WAIT => explained(q.read_part(len), why).flatten(),
        TRY => q.try_read_message().ok(),
        _ => Some(q.copy(offset, len)),
    });
    block.as_mut().map(Message::make_contiguous);
    Blocks::new(block)
}

/// C's kicks and wake-ups happen within the call, even inside an engine (P21). Only C's own threads
/// wait on its queues.
fn directly<R>(call: impl FnOnce() -> R) -> R {
    Postponement::waking_at_once(true, call)
}

fn count(n: c_long) -> usize {
    n.try_into().unwrap_or(0)
}

fn counted(outcome: Result<usize, Error>, why: Why) -> c_long {
    explained(outcome, why).map_or(-1, |count| count as c_long)
}

fn explained<T>(outcome: Result<T, Error>, why: Why) -> Option<T> {
    if let (Err(error), Some(why)) = (&outcome, why) {
        let text = error.to_string();
        let len = text.len().min(why.len() - 1);
        why[..len].copy_from_slice(&text.as_bytes()[..len]);
        why[len] = 0;
    }
    outcome.ok()
}
