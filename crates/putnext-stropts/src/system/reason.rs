//! The words that go with a thread's latest error number.

use std::cell::RefCell;
use std::ffi::{CString, c_char};

use putnext_core::host::{Errno, errno_of};

thread_local! {
    static REASON: RefCell<Option<(Errno, CString)>> = const { RefCell::new(None) };
}

/// The number for `error`, whose text is kept for `putnext_reason`.
pub(crate) fn explain(error: putnext::Error) -> Errno {
    let (text, errno) = (CString::new(error.to_string()).ok(), errno_of(error));
    _ = REASON.try_with(|reason| reason.replace(text.map(|text| (errno, text))));
    errno
}

pub(crate) fn clear() {
    _ = REASON.try_with(RefCell::take);
}

/// The text that was kept, if it explains `errno`. Calls on pipes do not clear it.
pub(crate) fn text_for(errno: Errno) -> Option<*const c_char> {
    let text = REASON.try_with(|reason| match &*reason.borrow() {
        Some((explained, text)) if *explained == errno => Some(text.as_ptr()),
        _ => None,
    });
    text.ok()?
}
