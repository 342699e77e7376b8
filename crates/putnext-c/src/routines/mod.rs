//! The table of routines that each library is given: `struct putnext_routines` in `putnext/host.h`.

mod messages;
mod qio;
mod queues;
mod sync;

use std::any::Any;
use std::ffi::{c_char, c_int, c_long, c_uint, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};

use putnext_core::ErrorKind;
#[cfg(test)]
pub(crate) use qio::CBlock;
use qio::{Blocks, Why};
pub(crate) use sync::{Sleeper, sleepers};

use crate::abi::{CQueue, Callback, DevInfo, FreeRtn, KMutex, KRwLock, Mblk, ModLinkage, Put};
use crate::host::{self, Host, console};
use crate::pair::{View, ViewPair, frame};
use crate::stage::timers;
use crate::threads;

type H = &'static Host;
type Qio = putnext_qio::Queue;

/// Declares the table, and for each routine a way in that lets no panic out.
macro_rules! routines {
    ($($from:ident::$name:ident($($arg:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        #[repr(C)]
        pub(crate) struct Routines {
            $($name: Option<extern "C" fn($($type),*) $(-> $result)?>,)*
        }

        pub(crate) const ROUTINES: Routines = Routines { $($name: Some($name),)* };

        #[cfg(test)]
        pub(crate) const SIGNATURES: &[(&str, &[usize], usize)] = &[
            $((stringify!($name), &[$(size_of::<$type>()),*], 0 $(+ size_of::<$result>())?),)*
        ];

        $(pub(crate) extern "C" fn $name($($arg: $type),*) $(-> $result)? {
            guarded(stringify!($name), || $from::$name($($arg),*))
        })*
    };
}

routines! {
    messages::allocb(host: H, size: usize) -> Mblk;
    messages::esballoc(host: H, base: *mut u8, size: usize, release: Option<&FreeRtn>, direct: c_int) -> Mblk;
    messages::testb(size: usize) -> c_int;
    messages::freeb(host: H, bp: Mblk);
    messages::freemsg(host: H, mp: Mblk);
    messages::dupb(host: H, bp: Mblk) -> Mblk;
    messages::copyb(host: H, bp: Mblk) -> Mblk;
    messages::pullupmsg(host: H, mp: Mblk, len: c_long) -> c_int;
    messages::msgpullup(host: H, mp: Mblk, len: c_long) -> Mblk;
    messages::adjmsg(host: H, mp: Mblk, len: c_long) -> c_int;
    messages::ioctl_id() -> c_uint;

    queues::put(host: H, q: &View, mp: Mblk);
    queues::putnext(host: H, q: &View, mp: Mblk);
    queues::putq(host: H, q: &View, mp: Mblk) -> c_int;
    queues::putbq(host: H, q: &View, mp: Mblk) -> c_int;
    queues::insq(host: H, q: &View, before: Mblk, mp: Mblk) -> c_int;
    queues::getq(host: H, q: &View) -> Mblk;
    queues::rmvq(host: H, q: &View, mp: Mblk);
    queues::flush(host: H, q: &View, band: c_int, all: c_int);
    queues::bcanput(q: &View, band: u8) -> c_int;
    queues::bcanputnext(q: &View, band: u8) -> c_int;
    queues::qenable(q: &View);
    queues::auto_enable(q: &View, on: c_int);
    queues::backq(host: H, q: &View) -> *const View;
    queues::qsize(host: H, q: &View) -> c_int;
    queues::strqget(host: H, q: &View, what: c_int, band: u8, value: *mut c_void) -> c_int;
    queues::strqset(q: &View, what: c_int, band: u8, value: c_long) -> c_int;
    queues::qprocs(q: &View, on: c_int);
    queues::freeze(host: H, on: c_int);
    queues::qwriter(host: H, q: &View, mp: Mblk, writer: Put, perimeter: c_int);

    timers::timeout(host: H, q: Option<&View>, callback: Callback, arg: *mut c_void, ticks: c_long) -> usize;
    timers::bufcall(host: H, q: Option<&View>, callback: Callback, arg: *mut c_void, size: usize) -> usize;
    timers::cancel(id: usize) -> c_long;
    sync::wait(host: H, cv: usize, lock: Option<&KMutex>, ticks: c_long, takes_signal: c_int, escape: &mut usize) -> c_int;
    sync::wake(cv: usize);
    sync::nanoseconds(of_day: c_int) -> c_long;
    sync::mutex_enter(lock: &KMutex, waits: c_int) -> c_int;
    sync::mutex_exit(lock: *const KMutex);
    threads::thread() -> usize;
    sync::rw_enter(lock: &KRwLock, reads: c_int, waits: c_int) -> c_int;
    sync::rw_exit(lock: &KRwLock);

    console::print(host: H, level: c_int, text: *const c_char);
    console::strlog(mid: c_int, sid: c_int, level: c_int, flags: c_int, text: *const c_char);
    host::mod_install(host: H, linkage: &'static ModLinkage) -> c_int;
    host::mod_remove(host: H) -> c_int;
    host::minor_node(host: H, info: &DevInfo, name: *const c_char, minor: c_uint, clones: c_int) -> c_int;

    qio::block_alloc(size: usize, is_rationed: c_int) -> Blocks;
    qio::block_free(block: Blocks);
    qio::block_edit(host: H, list: Blocks, how: c_int, x: c_long, y: c_long) -> Blocks;
    qio::qio_open(limit: c_int, messages: c_int, kick: Option<Callback>, arg: *mut c_void) -> Option<Box<Qio>>;
    qio::qio_free(q: Option<Box<Qio>>);
    qio::qio_hangup(q: &Qio, reason: *const c_char);
    qio::qio_control(q: Option<&Qio>, what: c_int, n: c_long) -> c_long;
    qio::qio_write(q: &Qio, how: c_int, bytes: *const u8, len: usize, why: Why<'_>) -> c_long;
    qio::qio_pass(host: H, q: &Qio, how: c_int, list: Blocks, why: Why<'_>) -> c_long;
    qio::qio_read(q: &Qio, how: c_int, buffer: *mut u8, len: usize, why: Why<'_>) -> c_long;
    qio::qio_take(q: &Qio, how: c_int, len: usize, offset: usize, why: Why<'_>) -> Blocks;
}

/// The `qi_putp` of a stage that is not C, for old code that calls it directly.
///
/// # Safety
///
/// `q` is a queue that C was given.
pub(crate) unsafe extern "C" fn neighbour_put(q: *const CQueue, mp: Mblk) {
    let caller = frame::with_engine(|q, _| ViewPair::find(q)?.unit.get());
    if let Ok(Some(unit)) = caller {
        // SAFETY: every queue that C has is a view.
        put(unit.host, unsafe { &*q.cast() }, mp);
    }
}

/// The `qi_srvp` of the same.
///
/// # Safety
///
/// As for [`neighbour_put`].
pub(crate) unsafe extern "C" fn neighbour_service(q: *const CQueue) {
    // SAFETY: every queue that C has is a view.
    qenable(unsafe { &*q.cast() });
}

/// Turns a panic into a failure of the caller's stream.
#[inline(always)]
fn guarded<R: Default>(routine: &str, work: impl FnOnce() -> R) -> R {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        panicked(routine, payload);
        R::default()
    })
}

#[cold]
fn panicked(routine: &str, payload: Box<dyn Any + Send>) {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let text = text.or(payload.downcast_ref::<&str>().copied());
    let text = format!("{routine} panicked: {}", text.unwrap_or("no message"));
    _ = catch_unwind(|| frame::fail(ErrorKind::Panicked, &text));
}
