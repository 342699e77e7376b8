//! A message as C holds it.

use std::{mem, ptr};

use putnext_core::{Kind, Message};
use putnext_msg::raw::{self, Block, Invalid};

/// An `mblk_t *`: null, or a chain that is live, though its pointers may be out of range.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Mblk(pub *mut Block);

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

    /// Whether it [is plain](Self::is_plain), and an `M_DATA`.
    #[inline(always)]
    pub(crate) fn is_plain_data(self) -> bool {
        // SAFETY: a plain block and its buffer are live.
        self.is_plain() && Kind::new(unsafe { (*(*self.0).b_datap).db_type }) == Kind::DATA
    }

    /// Lengthens a reply or copy request to its whole structure. Solaris reads that whatever the
    /// block's length, so modules recast an ioctl in place and leave `b_wptr` alone.
    pub(crate) fn cover_ioctl(self) {
        // SAFETY: the block and its buffer are null or live, and their owner is giving them up.
        let block = unsafe { self.0.as_mut() };
        // SAFETY: as above.
        let data = block.as_ref().and_then(|it| unsafe { it.b_datap.as_ref() });
        let Some((block, data)) = block.zip(data) else {
            return;
        };
        let size = match Kind::new(data.db_type) {
            Kind::COPY_IN | Kind::COPY_OUT => super::LARGEST_IOCTL,
            Kind::IOC_ACK | Kind::IOC_NAK => size_of::<super::IocBlk>(),
            _ => return,
        };
        let end = block.b_rptr.wrapping_add(size);
        if [block.b_rptr, block.b_wptr, end, data.db_lim].is_sorted() {
            block.b_wptr = end;
        }
    }

    pub(crate) fn validate(self) -> Result<(), Invalid> {
        // SAFETY: the chain is null or live.
        unsafe { raw::validate(self.0) }
    }

    /// The bytes of data in its first few blocks, if the chain is sound.
    pub(crate) fn data_len(self, blocks: usize) -> usize {
        if self.validate().is_err() {
            return 0;
        }
        // SAFETY: each block and its buffer are live, with their pointers in order.
        let len = |bp: Self| unsafe {
            let is_data = Kind::new((*(*bp.0).b_datap).db_type) == Kind::DATA;
            usize::from(is_data) * ((*bp.0).b_wptr.addr() - (*bp.0).b_rptr.addr())
        };
        self.blocks().take(blocks).map(len).sum()
    }

    /// Cuts off and returns all but the first block.
    pub(crate) fn unlink(self) -> Self {
        // SAFETY: the block is live, and its owner is giving it up.
        Self(unsafe { mem::take(&mut (*self.0).b_cont) })
    }
}
