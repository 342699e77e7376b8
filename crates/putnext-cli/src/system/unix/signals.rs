//! The signals that the command catches.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::system::Caught;

/// SIGINT, SIGTERM and SIGHUP.
pub(crate) struct Signals {
    requests: [Signal; 2],
    hangup: Option<Signal>,
    has_caught: bool,
}

pub(crate) struct Reloads(Signal);

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        // Caught, so that passing `ulimit -f` fails the write, with a message. tokio's handlers stay.
        drop(signal(SignalKind::from_raw(
            rustix::process::Signal::XFSZ.as_raw(),
        ))?);
        // Were it inherited as ignored, the system would throw away our children's exit statuses.
        drop(signal(SignalKind::child())?);
        let hangup = is_hangup_fatal().then(|| signal(SignalKind::hangup()));
        Ok(Self {
            requests: [
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
            ],
            hangup: hangup.transpose()?,
            has_caught: false,
        })
    }

    /// Makes SIGHUP a request to reload, rather than to stop.
    pub(crate) fn reloads(&mut self) -> io::Result<Reloads> {
        self.hangup = None;
        signal(SignalKind::hangup()).map(Reloads)
    }

    pub(crate) fn has_caught(&self) -> bool {
        self.has_caught
    }

    pub(crate) async fn next(&mut self) -> Caught {
        let [interrupt, terminate] = &mut self.requests;
        let caught = tokio::select! {
            _ = interrupt.recv() => Caught::Request,
            _ = terminate.recv() => Caught::Request,
            Some(()) = async { self.hangup.as_mut()?.recv().await } => {
                // A terminal and its shell may each send one.
                self.hangup = None;
                Caught::Hangup
            }
        };
        self.has_caught = true;
        caught
    }
}

impl Reloads {
    /// Requests that come while nobody waits count as one.
    pub(crate) async fn next(&mut self) {
        if self.0.recv().await.is_none() {
            std::future::pending().await
        }
    }
}

/// Whether SIGHUP is not ignored, as it is under `nohup`.
#[allow(unsafe_code)]
fn is_hangup_fatal() -> bool {
    // SAFETY: zeros are a valid action. Given no new one, the call only fills in the old.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction != libc::SIG_IGN
    }
}
