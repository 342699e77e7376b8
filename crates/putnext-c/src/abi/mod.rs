//! The structures that Rust shares with the headers. A test has C check each offset.

mod mblk;

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_uint, c_void};
use std::ptr;
use std::sync::atomic::{AtomicU32, AtomicUsize};

pub(crate) use mblk::Mblk;

pub(crate) const ABI: c_uint = 1;

pub(crate) type Put = unsafe extern "C" fn(*const CQueue, Mblk);
pub(crate) type Service = unsafe extern "C" fn(*const CQueue);
pub(crate) type Callback = unsafe extern "C" fn(*mut c_void);
pub(crate) type Hook = unsafe extern "C" fn() -> c_int;
/// Open or close, which only [`Enter`] calls.
pub(crate) type Procedure = unsafe extern "C" fn();
pub(crate) type Enter =
    unsafe extern "C" fn(*mut c_void, Procedure, *const CQueue, *mut u64, c_int, c_int) -> c_int;

/// What is left of a `struct putnext_linkage` once it has been bound.
#[derive(Clone, Copy)]
pub(crate) struct Hooks {
    pub init: Option<Hook>,
    pub fini: Option<Hook>,
    pub enter: Enter,
}

/// `queue_t`.
#[repr(C)]
#[derive(Default)]
pub(crate) struct CQueue {
    pub q_qinfo: Cell<*const QInit>,
    pub q_first: Cell<Mblk>,
    pub q_last: Cell<Mblk>,
    pub q_next: Cell<*const CQueue>,
    pub q_link: Cell<*const CQueue>,
    pub q_ptr: Cell<*mut c_void>,
    pub q_count: Cell<usize>,
    pub q_flag: Cell<c_uint>,
    pub q_minpsz: Cell<Limits>,
    pub q_other: Cell<*const CQueue>,
    pub q_lock: KMutex,
}

/// The four fields that end `module_info`, and that a queue copies from it.
#[repr(C)]
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Limits {
    pub min_packet: isize,
    pub max_packet: isize,
    pub high: usize,
    pub low: usize,
}

/// Whether the two of each pair are equal. This runs after every call into C, and left to itself
/// the compiler takes twice the instructions.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn are_same<const N: usize>(pairs: [[Limits; 2]; N]) -> bool {
    use std::arch::x86_64::*;
    // SAFETY: every x86-64 has these instructions, and the limits are four words of plain bits.
    unsafe {
        let mut all = _mm_set1_epi8(-1);
        for pair in pairs {
            let [a, b, c, d] = std::mem::transmute::<[Limits; 2], [__m128i; 4]>(pair);
            all = _mm_and_si128(
                all,
                _mm_and_si128(_mm_cmpeq_epi8(a, c), _mm_cmpeq_epi8(b, d)),
            );
        }
        _mm_movemask_epi8(all) == 0xffff
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
pub(crate) fn are_same<const N: usize>(pairs: [[Limits; 2]; N]) -> bool {
    pairs.iter().all(|[a, b]| a == b)
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub(crate) struct ModuleInfo {
    pub mi_idnum: u16,
    pub mi_idname: *const c_char,
    pub mi_minpsz: Limits,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub(crate) struct QInit {
    pub qi_putp: Option<Put>,
    pub qi_srvp: Option<Service>,
    pub qi_qopen: Option<Procedure>,
    pub qi_qclose: Option<Procedure>,
    pub qi_qadmin: usize,
    pub qi_minfo: *const ModuleInfo,
    pub qi_mstat: [usize; 4],
}

#[repr(C)]
pub(crate) struct StreamTab {
    pub st_rdinit: Option<&'static QInit>,
    pub st_wrinit: Option<&'static QInit>,
    pub st_muxrinit: Option<&'static QInit>,
    pub st_muxwinit: Option<&'static QInit>,
}

#[repr(C)]
pub(crate) struct FModSw {
    pub f_name: [u8; 9],
    pub f_str: Option<&'static StreamTab>,
    pub f_flag: c_int,
}

#[repr(C)]
pub(crate) struct ModLinkage {
    pub ml_rev: c_int,
    pub ml_linkage: [*const ModPart; 10],
}

/// `modlstrmod` or `modldrv`, as its `mod_ops` says. A `modlmisc` lacks the last field.
#[repr(C)]
pub(crate) struct ModPart {
    pub strmod_modops: Option<&'static c_int>,
    pub strmod_linkinfo: *const c_char,
    pub strmod_fmodsw: *const c_void,
}

pub(crate) type Attach = unsafe extern "C" fn(&DevInfo, c_int) -> c_int;

#[repr(C)]
pub(crate) struct DevOps {
    pub devo_rev: [usize; 4],
    pub devo_attach: Option<Attach>,
    pub devo_detach: Option<Attach>,
    pub devo_reset: usize,
    pub devo_cb_ops: Option<&'static CbOps>,
}

#[repr(C)]
pub(crate) struct CbOps {
    pub cb_open: [usize; 13],
    pub cb_str: Option<&'static StreamTab>,
    pub cb_flag: c_int,
}

#[repr(C)]
pub(crate) struct DevInfo {
    pub devi_name: *const c_char,
    pub devi_private: Cell<*mut c_void>,
    pub devi_major: c_uint,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct FreeRtn {
    pub free_func: Option<Callback>,
    pub free_arg: *mut c_void,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub(crate) struct IocBlk {
    pub ioc_cmd: c_int,
    pub ioc_cr: usize,
    pub ioc_id: c_uint,
    pub ioc_flag: c_uint,
    pub ioc_count: usize,
    pub ioc_rval: c_int,
    pub ioc_error: c_int,
}

impl IocBlk {
    /// The one at the front of a message.
    pub(crate) fn of(msg: &putnext_core::Message) -> Option<Self> {
        let bytes = msg.first_block().get(..size_of::<Self>())?;
        // SAFETY: there are enough bytes, and any are a valid value.
        Some(unsafe { bytes.as_ptr().cast::<Self>().read_unaligned() })
    }
}

#[repr(C)]
pub(crate) struct LinkBlk {
    pub l_qtop: *const CQueue,
    pub l_qbot: *const CQueue,
    pub l_index: c_int,
}

#[repr(C)]
#[derive(Default)]
pub(crate) struct KMutex {
    pub m_owner: AtomicUsize,
    pub m_depth: AtomicU32,
    /// It is some queue's `q_lock`.
    pub m_in_queue: c_uint,
}

#[repr(C)]
pub(crate) struct KRwLock {
    pub rw_writer: KMutex,
    pub rw_readers: AtomicUsize,
}

/// The size of `union ioctypes`.
pub(crate) const LARGEST_IOCTL: usize = 48;
pub(crate) const TRANSPARENT: usize = 0xffff_ffff;
pub(crate) const IOC_NATIVE: c_uint = 0x20_0000;
pub(crate) const MODOPEN: c_int = 1;
pub(crate) const CLONEOPEN: c_int = 2;
pub(crate) const HZ: u32 = 100;

pub(crate) const QENAB: c_uint = 0x01;
pub(crate) const QWANTR: c_uint = 0x02;
pub(crate) const QWANTW: c_uint = 0x04;
pub(crate) const QFULL: c_uint = 0x08;
pub(crate) const QREADR: c_uint = 0x10;
pub(crate) const QUSE: c_uint = 0x20;
pub(crate) const QNOENB: c_uint = 0x40;
pub(crate) const QBACK: c_uint = 0x100;

pub(crate) const I_LINK: c_int = 0x530c;
pub(crate) const I_UNLINK: c_int = 0x530d;
pub(crate) const I_PLINK: c_int = 0x5316;
pub(crate) const I_PUNLINK: c_int = 0x5317;

pub(crate) const D_MP: c_int = 0x20;
pub(crate) const D_MTOCEXCL: c_int = 0x800;
pub(crate) const D_MTPUTSHARED: c_int = 0x1000;
pub(crate) const D_MTPERMOD: c_int = 0x6000;
pub(crate) const D_MTOUTPERIM: c_int = 0x8000;
pub(crate) const _D_SINGLE_INSTANCE: c_int = 0x20_0000;

/// Stands for the credentials in an ioctl, which nothing looks inside.
pub(crate) fn credential() -> usize {
    static CREDENTIAL: [u64; 8] = [0; 8];
    ptr::from_ref(&CREDENTIAL).expose_provenance()
}

/// The text at `text`, which may be null.
pub(crate) fn text_of(text: *const c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: C passes only strings that end in a NUL.
    let text = unsafe { std::ffi::CStr::from_ptr(text) };
    text.to_string_lossy().into_owned()
}

/// An `errno` that C returned, with what was being done.
pub(crate) fn os_error(errno: i32, doing: impl std::fmt::Display) -> putnext_core::Error {
    putnext_core::Error::from(std::io::Error::from_raw_os_error(errno)).context(doing)
}
