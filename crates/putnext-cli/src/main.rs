//! The `putnext` command.

fn main() -> std::process::ExitCode {
    putnext_cli::run()
}

/// Before `main`, Rust puts a working /dev/null in the place of a closed standard stream, so that
/// lost output would count as delivered. This runs earlier, and puts one there that fails.
#[cfg(target_os = "linux")]
#[used]
// SAFETY: the section holds pointers to C functions, which may ignore their arguments. This one
// makes only system calls, and so needs nothing of Rust's runtime.
#[unsafe(link_section = ".init_array")]
static KEEP_CLOSED_STREAMS_FAILING: extern "C" fn() = {
    extern "C" fn plug() {
        use rustix::fs::{Mode, OFlags, open};
        use std::os::fd::AsRawFd;

        // An open takes the lowest free descriptor.
        for (stream, wrong_way) in [(0, OFlags::WRONLY), (1, OFlags::RDONLY)] {
            let null = open(c"/dev/null", wrong_way, Mode::empty());
            std::mem::forget(null.ok().filter(|fd| fd.as_raw_fd() == stream));
        }
    }
    plug
};
