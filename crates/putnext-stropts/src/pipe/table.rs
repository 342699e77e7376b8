//! The end that each descriptor stands for, which is looked up with no lock.

use std::ffi::c_int;
use std::ptr;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Arc, Mutex};

use super::End;
use crate::lock;
use crate::system::descriptor::LIMIT;

static ENDS: [AtomicPtr<End>; LIMIT] = [const { AtomicPtr::new(ptr::null_mut()) }; LIMIT];
/// Threads that have loaded an entry, and may not yet have their own hold on it.
static LOOKERS: AtomicUsize = AtomicUsize::new(0);
/// Entries that were replaced while there were any.
static RETIRED: Mutex<Vec<Arc<End>>> = Mutex::new(Vec::new());

pub(crate) fn get(fd: c_int) -> Option<Arc<End>> {
    let entry = ENDS.get(fd as usize)?;
    LOOKERS.fetch_add(1, SeqCst);
    let end = entry.load(SeqCst);
    // SAFETY: the table's own hold is not dropped while a looker may have loaded the pointer.
    let end = (!end.is_null()).then(|| unsafe {
        Arc::increment_strong_count(end);
        Arc::from_raw(end)
    });
    LOOKERS.fetch_sub(1, SeqCst);
    end
}

/// The caller holds the library's lock.
pub(crate) fn set(fd: c_int, end: Option<Arc<End>>) {
    let Some(entry) = ENDS.get(fd as usize) else {
        return;
    };
    let old = entry.swap(end.map_or(ptr::null(), Arc::into_raw).cast_mut(), SeqCst);
    let mut retired = lock(&RETIRED);
    // SAFETY: it came from `into_raw`, and the table no longer has it.
    retired.extend((!old.is_null()).then(|| unsafe { Arc::from_raw(old) }));
    if LOOKERS.load(SeqCst) == 0 {
        retired.clear();
    }
}

/// A child of `fork` has none of the threads that were looking.
pub(crate) fn after_fork() {
    LOOKERS.store(0, SeqCst);
}
