//! Messages passing between Rust and C.

use std::mem::ManuallyDrop;
use std::ptr;

use putnext_core::{ErrorKind, Message};
use putnext_msg::raw::{self, Invalid};

use crate::abi::Mblk;
use crate::host::Host;
use crate::host::ledger::{self, Custody};
use crate::pair::frame;

impl Host {
    /// Hands C a message that it may edit in any way.
    pub(crate) fn give(&'static self, mut msg: Message) -> Mblk {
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
        if !self.may_give_up(mp, routine) {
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
        } else if !mp.is_null() && self.may_give_up(mp, "freemsg") {
            if let Err(fault @ (Invalid::Buffer | Invalid::Cycle | Invalid::Null)) = mp.validate() {
                self.fault(&format!("freemsg was given a bad message: {fault}"));
            }
            self.release(mp);
        }
    }

    /// `freeb`.
    pub(crate) fn free_block(&'static self, bp: Mblk) {
        if !bp.is_null() && self.may_give_up_block(bp, "freeb") {
            bp.unlink();
            self.free(bp);
        }
    }

    /// Reports a rule that the module has broken: by failing its stream, if it is in one.
    #[cold]
    pub(crate) fn fault(&self, text: &str) {
        if !frame::fail(ErrorKind::Misuse, text) {
            self.complain(text);
        }
    }

    /// Whether the module may give up this chain. If not, its stream fails.
    fn may_give_up(&'static self, mp: Mblk, routine: &str) -> bool {
        // The bound ends a chain that is a loop, which validation then reports.
        !self.is_checking()
            || (mp.blocks().take(ledger::len() + 1)).all(|bp| self.may_give_up_block(bp, routine))
    }

    fn may_give_up_block(&'static self, bp: Mblk, routine: &str) -> bool {
        let Some(objection) = ledger::objection(self, bp) else {
            return true;
        };
        let text = format!("{routine} was given a block that {objection}");
        self.complain(&text);
        frame::fail(ErrorKind::Misuse, &text);
        false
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
                let block = unsafe { raw::from_raw(mp.0) };
                if self.is_checking() {
                    ledger::bury(self, block, frame::quota().is_some());
                }
            }
            mp = rest;
        }
    }
}
