//! How much memory the process may use.

/// `MEMORYSTATUSEX`.
#[derive(Default)]
#[repr(C)]
struct Status {
    len: u32,
    load: u32,
    installed: u64,
    others: [u64; 6],
}

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GlobalMemoryStatusEx(status: &mut Status) -> i32;
}

/// The machine's memory.
pub(crate) fn available() -> Option<u64> {
    let mut status = Status {
        len: size_of::<Status>() as u32,
        ..Status::default()
    };
    // SAFETY: it writes only `status`, which gives its own size.
    (unsafe { GlobalMemoryStatusEx(&mut status) } != 0).then_some(status.installed)
}

/// The heap gives large blocks back as it is.
pub(crate) fn keep_tight() {}
