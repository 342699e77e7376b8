//! The user's terminal: its size, its end, and restoring a raw keyboard when the process ends with
//! no chance to close its streams.

// A signal handler cannot be installed any other way.
#![allow(unsafe_code)]

use std::io::{self, IsTerminal};
use std::sync::OnceLock;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::stdio::stdin;
use rustix::termios::{self, OptionalActions, Termios};

static BEFORE: OnceLock<Termios> = OnceLock::new();

/// Those that end a process unless they are caught, but for the ones that stop a relay in good order.
const FATAL: [libc::c_int; 13] = [
    libc::SIGQUIT,
    libc::SIGILL,
    libc::SIGTRAP,
    libc::SIGABRT,
    libc::SIGBUS,
    libc::SIGFPE,
    libc::SIGUSR1,
    libc::SIGSEGV,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGXCPU,
    libc::SIGVTALRM,
    libc::SIGSYS,
];

/// Restores the terminal on standard input when it is dropped, or a signal kills the process.
pub(crate) struct Guard(());

impl Guard {
    pub(crate) fn new() -> Option<Self> {
        BEFORE.set(termios::tcgetattr(stdin()).ok()?).ok()?;
        #[cfg(target_os = "linux")]
        let others = [libc::SIGPROF, libc::SIGIO, libc::SIGPWR]
            .into_iter()
            .chain(libc::SIGRTMIN()..=libc::SIGRTMAX());
        #[cfg(not(target_os = "linux"))]
        let others = [libc::SIGPROF];
        for signal in FATAL.into_iter().chain(others) {
            // SAFETY: the handler does only what is allowed in one. A signal that was being ignored
            // is left so.
            unsafe {
                if libc::signal(signal, restore_and_die as *const () as usize) == libc::SIG_IGN {
                    libc::signal(signal, libc::SIG_IGN);
                }
            }
        }
        Some(Self(()))
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        restore();
    }
}

/// Whether a line that is printed on standard error may need a CR to start at the margin.
pub(crate) fn may_be_raw() -> bool {
    BEFORE.get().is_some() && termios::isatty(rustix::stdio::stderr())
}

/// The width of the window that shows standard error.
pub(crate) fn columns() -> Option<usize> {
    let window = termios::tcgetwinsize(io::stderr()).ok()?;
    Some(window.ws_col.into()).filter(|&columns| columns > 0)
}

/// Ends the process when its terminal closes. SIGHUP may be ignored, and crossterm would then try
/// for ever to read a key, without returning.
pub(crate) fn exit_on_hangup() -> io::Result<()> {
    let watch = || {
        let (keys, screen) = (io::stdin(), io::stdout());
        let mut terminals = vec![PollFd::new(&screen, PollFlags::empty())];
        terminals.extend(
            keys.is_terminal()
                .then(|| PollFd::new(&keys, PollFlags::empty())),
        );
        let waited = rustix::io::retry_on_intr(|| poll(&mut terminals, None));
        // macOS says at once that it cannot poll some devices.
        let has_gone = |it: &PollFd| it.revents().intersects(PollFlags::HUP | PollFlags::ERR);
        if waited.is_ok() && terminals.iter().any(has_gone) {
            // Keys and screen may be two terminals, of which one is left.
            _ = ratatui::try_restore();
            std::process::exit(1);
        }
    };
    std::thread::Builder::new().spawn(watch).map(drop)
}

fn restore() {
    if let Some(before) = BEFORE.get() {
        _ = termios::tcsetattr(stdin(), OptionalActions::Now, before);
    }
}

extern "C" fn restore_and_die(signal: libc::c_int) {
    restore();
    // SAFETY: both calls are allowed in a handler. The signal is delivered again once this returns.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
    }
}
