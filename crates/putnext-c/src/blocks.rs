//! Messages passing between Rust and C.

use std::mem::{self, ManuallyDrop};
use std::ptr;

use putnext_core::{Kind, Message};
use putnext_msg::raw::{self, Block, Invalid};

use crate::host::Host;
use crate::ledger::{self, Custody};

/// An `mblk_t *`: null, or a chain that is live, though its pointers may be out of range.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Mblk(*mut Block);

impl Mblk {
    /// For C to look at, while its owner keeps it.
    #[inline]
    pub(crate) fn peek(msg: Option<&Message>) -> Self {
        Self(msg.map_or(ptr::null_mut(), raw::as_ptr))
    }

    #[inline]
    pub(crate) fn is_null(self) -> bool {
        self.0.is_null()
    }

    pub(crate) fn address(self) -> usize {
        self.0.addr()
    }

    /// Each block, as the chain that starts with it. A block is not read until the next is wanted.
    pub(crate) fn blocks(self) -> impl Iterator<Item = Self> {
        let mut last = None::<Self>;
        std::iter::from_fn(move || {
            // SAFETY: the block is live, and not null since it was given out.
            let next = last.map_or(self, |last| Self(unsafe { (*last.0).b_cont }));
            last = Some(next);
            last.filter(|next| !next.is_null())
        })
    }

    #[inline(always)]
    pub(crate) fn is_plain(self) -> bool {
        // SAFETY: the block is live.
        !self.is_null() && unsafe { raw::is_plain(self.0) }
    }

    /// Whether it is a message, and not of high priority.
    #[inline(always)]
    pub(crate) fn is_ordinary(self) -> bool {
        // SAFETY: the block and its buffer are null or live.
        let data = unsafe { self.0.as_ref().and_then(|block| block.b_datap.as_ref()) };
        data.is_some_and(|data| !Kind::new(data.db_type).is_high_priority())
    }

    pub(crate) fn validate(self) -> Result<(), Invalid> {
        // SAFETY: the chain is null or live.
        unsafe { raw::validate(self.0) }
    }

    /// Cuts off and returns all but the first block.
    fn unlink(self) -> Self {
        // SAFETY: the block is live, and its owner is giving it up.
        Self(unsafe { mem::take(&mut (*self.0).b_cont) })
    }
}

impl Host {
    /// Hands C a message that it may edit in any way.
    #[inline(always)]
    pub(crate) fn give(&'static self, msg: Message) -> Mblk {
        if raw::is_private(&msg) && msg.is_data() && !self.is_checking() {
            return Mblk(raw::into_raw(msg));
        }
        self.give_slowly(msg)
    }

    #[inline(never)]
    fn give_slowly(&'static self, mut msg: Message) -> Mblk {
        raw::make_writable(&mut msg);
        self.give_as_it_is(msg)
    }

    /// Hands C a message that it has made or seen, and may have pointers into.
    #[inline]
    pub(crate) fn give_as_it_is(&'static self, msg: Message) -> Mblk {
        let mp = Mblk(raw::into_raw(msg));
        ledger::record(self, mp, Some(Custody::Held));
        mp
    }

    /// Takes a message from C for good. If it is not sound, the stream fails.
    #[inline(always)]
    pub(crate) fn take(&'static self, mp: Mblk, routine: &str) -> Option<Message> {
        self.take_if_plain(mp).or_else(|| {
            let mut msg = self.take_as_it_is(mp, routine, None)?;
            raw::make_writable(&mut msg);
            Some(msg)
        })
    }

    /// Takes a message from C only if nothing need be checked, copied or recorded.
    #[inline(always)]
    pub(crate) fn take_if_plain(&self, mp: Mblk) -> Option<Message> {
        // SAFETY: it is valid, and C has given it up.
        (!self.is_checking() && mp.is_plain()).then(|| unsafe { raw::from_raw(mp.0) })
    }

    /// [`take`](Self::take), leaving each block where it is, even if shared.
    #[inline(never)]
    pub(crate) fn take_as_it_is(
        &'static self,
        mp: Mblk,
        routine: &str,
        custody: Option<Custody>,
    ) -> Option<Message> {
        if !ledger::check(self, mp, routine) {
            return None;
        }
        if let Err(fault) = mp.validate() {
            self.fault(&format!("{routine} was given a bad message: {fault}"));
            self.release(mp);
            return None;
        }
        ledger::record(self, mp, custody);
        // SAFETY: it is valid, and C has given it up.
        Some(unsafe { raw::from_raw(mp.0) })
    }

    /// Lets `edit` work on a message that stays C's, and may be on one of its lists. The edit must
    /// keep the first block's address.
    pub(crate) fn edit<R>(
        &'static self,
        mp: Mblk,
        routine: &str,
        edit: impl FnOnce(&mut Message) -> R,
    ) -> Option<R> {
        if mp.is_null() {
            return None;
        }
        if let Err(fault) = mp.validate() {
            self.fault(&format!("{routine} was given a bad message: {fault}"));
            return None;
        }
        let custody = ledger::record(self, mp, None);
        // SAFETY: it is valid, and this second handle to it is never dropped.
        let mut msg = ManuallyDrop::new(unsafe { ptr::read(raw::borrow(&mp.0)) });
        let result = edit(&mut msg);
        ledger::record(self, mp, custody);
        Some(result)
    }

    /// [`edit`](Self::edit), for a routine that reads the first block alone.
    pub(crate) fn with_block<R>(
        &'static self,
        bp: Mblk,
        routine: &str,
        read: impl FnOnce(&Message) -> R,
    ) -> Option<R> {
        if bp.is_null() {
            return None;
        }
        let rest = bp.unlink();
        let result = self.edit(bp, routine, |block| read(block));
        // SAFETY: the block is still live.
        unsafe { (*bp.0).b_cont = rest.0 };
        result
    }

    /// `freemsg`.
    #[inline]
    pub(crate) fn free(&'static self, mp: Mblk) {
        if let Some(msg) = self.take_if_plain(mp) {
            drop(msg);
        } else if !mp.is_null() && ledger::check(self, mp, "freemsg") {
            if let Err(fault @ (Invalid::Buffer | Invalid::Cycle | Invalid::Null)) = mp.validate() {
                self.fault(&format!("freemsg was given a bad message: {fault}"));
            }
            self.release(mp);
        }
    }

    /// `freeb`.
    pub(crate) fn free_block(&'static self, bp: Mblk) {
        if !bp.is_null() && ledger::check_block(self, bp, "freeb") {
            bp.unlink();
            self.free(bp);
        }
    }

    /// Frees those blocks of a chain that can safely be freed.
    fn release(&'static self, mut mp: Mblk) {
        if mp.validate() == Err(Invalid::Cycle) {
            return;
        }
        while !mp.is_null() {
            let rest = mp.unlink();
            if mp.validate() == Err(Invalid::Window) {
                // SAFETY: the block and its buffer are live, and C has given them up.
                unsafe {
                    let base = (*(*mp.0).b_datap).db_base;
                    ((*mp.0).b_rptr, (*mp.0).b_wptr) = (base, base);
                }
            }
            if mp.validate().is_ok() {
                // SAFETY: it is valid, and C has given it up.
                ledger::bury(self, unsafe { raw::from_raw(mp.0) });
            }
            mp = rest;
        }
    }
}
