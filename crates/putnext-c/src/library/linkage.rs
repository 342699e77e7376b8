//! The structure through which a library and its host find each other.

use std::cell::{Cell, UnsafeCell};
use std::ffi::c_uint;
use std::fmt;

use crate::abi::{ABI, Enter, Hook, Hooks};
use crate::host::Host;
use crate::pair::view::NEIGHBOUR;
use crate::routines::{self, ROUTINES, Routines};

/// What the headers add to every module: the `struct putnext_linkage` named by `PUTNEXT_MODULE`.
/// See [`Library::linked`](crate::Library::linked).
#[repr(C)]
pub struct Linkage(UnsafeCell<[usize; size_of::<Fields>() / size_of::<usize>()]>);

/// What a [`Linkage`] holds. That hides these so that users can declare one without a warning.
#[repr(C)]
pub(crate) struct Fields {
    pub(crate) abi: c_uint,
    pub(crate) size: c_uint,
    pub(crate) init: Option<Hook>,
    pub(crate) fini: Option<Hook>,
    pub(crate) enter: Enter,
    pub(crate) host: Cell<Option<&'static Host>>,
    pub(crate) routines: UnsafeCell<Routines>,
}

// SAFETY: it is written only while the loader's lock is held, before the module runs.
unsafe impl Sync for Linkage {}
// SAFETY: as above.
unsafe impl Sync for Fields {}

impl Linkage {
    pub(crate) fn fields(&self) -> &Fields {
        // SAFETY: only the headers can make one, and they give it this layout.
        unsafe { &*self.0.get().cast() }
    }
}

impl fmt::Debug for Linkage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Linkage").finish_non_exhaustive()
    }
}

/// Fills in a linkage, unless that has been done.
pub(crate) fn bind(linkage: &'static Linkage, name: &str) -> Result<&'static Host, String> {
    let linkage = linkage.fields();
    if linkage.abi != ABI || linkage.size as usize != size_of::<Linkage>() {
        return Err("it was compiled with another version's headers: compile it again".into());
    }
    Ok(linkage.host.get().unwrap_or_else(|| {
        let hooks = Hooks {
            init: linkage.init,
            fini: linkage.fini,
            enter: linkage.enter,
        };
        _ = NEIGHBOUR.set((routines::neighbour_put, routines::neighbour_service));
        let host = Host::new(hooks, name.to_owned());
        // SAFETY: C calls no routine until it has a host.
        unsafe { linkage.routines.get().write(ROUTINES) };
        linkage.host.set(Some(host));
        host
    }))
}

/// Called by `qio.h` as a program starts, so that it can use queues without being a module.
///
/// It takes no lock, since the dynamic linker runs such constructors one at a time.
#[unsafe(no_mangle)]
extern "C" fn putnext_bind(linkage: &'static Linkage) {
    if let Err(reason) = bind(linkage, "qio") {
        eprintln!("putnext: this program cannot use qio.h: {reason}");
        std::process::abort();
    }
}
