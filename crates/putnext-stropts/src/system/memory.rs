//! The program's memory, in which a bad pointer is `EFAULT` and no crash.

use std::borrow::Cow;
use std::ffi::c_int;
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::LazyLock;

use libc::EFAULT;
use putnext::Message;
use putnext_core::host::CallerMemory;

use super::real;
use crate::Result;

/// A C type for which every pattern of bits is a value.
///
/// # Safety
///
/// That must be so.
pub(crate) unsafe trait Plain: Copy {}

macro_rules! plain {
    ($($ty:ty),*) => {$(
        // SAFETY: it is made of integers and raw pointers.
        unsafe impl $crate::system::memory::Plain for $ty {}
    )*};
}
pub(crate) use plain;

plain!(u8, c_int, usize, libc::iovec, libc::pollfd, libc::sigset_t);
plain!(libc::timespec, libc::timeval);

pub(crate) fn load<T: Plain>(address: usize) -> Result<T> {
    check(address, size_of::<T>(), false)?;
    // SAFETY: the memory can be read, and whatever it holds is a `T`.
    Ok(unsafe { ptr::with_exposed_provenance::<T>(address).read_unaligned() })
}

pub(crate) fn load_all<T: Plain>(address: usize, count: usize) -> Result<Vec<T>> {
    let bytes = view(address, count.checked_mul(size_of::<T>()).ok_or(EFAULT)?)?;
    let items = bytes.chunks_exact(size_of::<T>());
    // SAFETY: each chunk has the size of a `T`, and whatever it holds is one.
    let item = |bytes: &[u8]| unsafe { bytes.as_ptr().cast::<T>().read_unaligned() };
    Ok(items.map(item).collect())
}

/// The program's array, for use until the current call returns. It is copied only if misaligned.
pub(crate) fn view_all<'call, T: Plain>(address: usize, count: usize) -> Result<Cow<'call, [T]>> {
    let bytes = view(address, count.checked_mul(size_of::<T>()).ok_or(EFAULT)?)?;
    // SAFETY: whatever the memory holds is a `T`.
    match unsafe { bytes.align_to() } {
        ([], items, []) => Ok(items.into()),
        _ => load_all(address, count).map(Cow::from),
    }
}

pub(crate) fn store<T: Plain>(address: usize, value: T) -> Result<()> {
    store_all(address, &[value])
}

pub(crate) fn store_all<T: Plain>(address: usize, items: &[T]) -> Result<()> {
    let len = size_of_val(items);
    check(address, len, true)?;
    if len > 0 {
        let to = ptr::with_exposed_provenance_mut::<MaybeUninit<u8>>(address);
        // SAFETY: the memory can be written, and is the program's, so no reference of ours is to it.
        unsafe { to.copy_from(items.as_ptr().cast(), len) };
    }
    Ok(())
}

pub(crate) fn store_message(mut address: usize, msg: &Message) -> Result<()> {
    for chunk in msg.chunks() {
        store_all(address, chunk)?;
        address += chunk.len();
    }
    Ok(())
}

/// The program's bytes, for use until the current call returns.
pub(crate) fn view<'call>(address: usize, len: usize) -> Result<&'call [u8]> {
    check(address, len, false)?;
    if len == 0 {
        return Ok(&[]);
    }
    // SAFETY: the memory can be read, and the program leaves it alone during the call.
    Ok(unsafe { std::slice::from_raw_parts(ptr::with_exposed_provenance(address), len) })
}

/// A string of at most `limit` bytes. A longer one is `EINVAL`.
pub(crate) fn string(address: usize, limit: usize) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    for at in (address..=usize::MAX).take(limit + 1) {
        if at == address || at.is_multiple_of(page_size()) {
            check(at, 1, false)?;
        }
        // SAFETY: the page can be read.
        match unsafe { ptr::with_exposed_provenance::<u8>(at).read() } {
            0 => return Ok(text),
            byte => text.push(byte),
        }
    }
    Err(libc::EINVAL)
}

/// Refuses what cannot be the program's memory, as the kernel does before it waits or looks further.
pub(crate) fn check_range(address: usize, len: usize) -> Result<()> {
    let end = address
        .checked_add(len)
        .and_then(|end| isize::try_from(end).ok());
    end.map(drop).ok_or(EFAULT)
}

/// Has the kernel fault the pages in, which it refuses to do where an access would crash.
pub(crate) fn check(address: usize, len: usize, writes: bool) -> Result<()> {
    static CAN_POPULATE: LazyLock<bool> = LazyLock::new(|| {
        let known = 0u8;
        advise(ptr::from_ref(&known).addr(), 1, libc::MADV_POPULATE_READ)
    });
    let usable = match (address.checked_add(len), writes) {
        _ if len == 0 => true,
        (Some(end), _) if is_on_stack(address, end) => true,
        (None, _) => false,
        // Before Linux 5.14, all that can be told is whether the pages are mapped.
        _ if !*CAN_POPULATE => advise(address, len, libc::MADV_WILLNEED),
        (_, true) => advise(address, len, libc::MADV_POPULATE_WRITE),
        (_, false) => advise(address, len, libc::MADV_POPULATE_READ),
    };
    if usable { Ok(()) } else { Err(EFAULT) }
}

/// Whether a range lies in our callers' frames, where arguments mostly do. That saves a system call.
fn is_on_stack(start: usize, end: usize) -> bool {
    /// Any farther, and we may be on some other stack, with a gap in between.
    const DEPTH: usize = 1 << 20;
    unsafe extern "C" {
        safe static __libc_stack_end: usize;
    }
    let here = ptr::from_ref(&start).addr();
    // SAFETY: it takes no argument. glibc keeps a thread's record at the top of its stack.
    let tops = [__libc_stack_end, unsafe { libc::pthread_self() } as usize];
    tops.into_iter()
        .any(|top| here <= start && end <= top && top - here < DEPTH)
}

fn advise(address: usize, len: usize, advice: c_int) -> bool {
    let offset = address % page_size();
    let start = ptr::with_exposed_provenance_mut(address - offset);
    // SAFETY: none of the advice given here changes what memory holds.
    real::checked(unsafe { libc::madvise(start, len + offset, advice) }).is_ok()
}

fn page_size() -> usize {
    // SAFETY: it takes no pointer.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// What `M_COPYIN` and `M_COPYOUT` reach.
pub(crate) struct Program;

impl CallerMemory for Program {
    fn read(&self, address: usize, len: usize) -> Option<Message> {
        view(address, len).ok().map(Message::from)
    }

    fn write(&self, address: usize, bytes: &[u8]) -> bool {
        store_all(address, bytes).is_ok()
    }
}
