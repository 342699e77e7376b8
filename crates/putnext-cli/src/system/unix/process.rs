//! This process, its limits and its children.

use putnext::stack::Registry;
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, WaitId, WaitIdOptions, getrlimit, setrlimit, waitid};

/// Takes over what the process was started with. It must come before anything is opened.
pub(crate) fn start(registry: &mut Registry) {
    super::standard::keep_closed_streams_failing();
    registry.set_descriptor_source(super::manager::take_descriptor);
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    use_built_in_lookups();
}

/// For any other source of names, a static glibc would load the machine's own libraries, and crash
/// unless they were of its version.
#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
#[allow(unsafe_code)]
fn use_built_in_lookups() {
    use std::ffi::{c_char, c_int};

    unsafe extern "C" {
        /// From `<nss.h>`.
        fn __nss_configure_lookup(database: *const c_char, sources: *const c_char) -> c_int;
    }
    let local = [c"passwd", c"group", c"initgroups"].map(|database| (database, c"files"));
    for (database, sources) in local.into_iter().chain([(c"hosts", c"files dns")]) {
        // SAFETY: both are C strings, and no other thread has started.
        unsafe { __nss_configure_lookup(database.as_ptr(), sources.as_ptr()) };
    }
}

/// Whether any child has yet to be reaped.
pub(crate) fn has_children() -> bool {
    let only_look = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
    waitid(WaitId::All, only_look).is_ok()
}

/// Allows as many open descriptors as the system will.
pub(crate) fn raise_descriptor_limit() {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let set = |current| setrlimit(Resource::Nofile, Rlimit { current, maximum });
    // macOS has no hard limit as a rule, and yet refuses a soft one above its OPEN_MAX.
    _ = set(maximum).or_else(|_| set(current.max(Some(10_240))));
}

pub(crate) fn is_out_of_descriptors(errno: i32) -> bool {
    errno == Errno::MFILE.raw_os_error()
}
