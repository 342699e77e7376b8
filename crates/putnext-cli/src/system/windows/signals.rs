//! The console's events, which stand for signals.

use std::io;

use tokio::signal::windows::{CtrlBreak, CtrlC, CtrlClose, ctrl_break, ctrl_c, ctrl_close};

use crate::system::Caught;

/// Ctrl-C, Ctrl-Break, and the closing of the window, after which Windows allows five seconds.
pub(crate) struct Signals {
    interrupt: CtrlC,
    terminate: CtrlBreak,
    close: CtrlClose,
    has_caught: bool,
}

/// Nothing stands for SIGHUP, so there are none.
pub(crate) struct Reloads;

impl Signals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            interrupt: ctrl_c()?,
            terminate: ctrl_break()?,
            close: ctrl_close()?,
            has_caught: false,
        })
    }

    pub(crate) fn reloads(&mut self) -> io::Result<Reloads> {
        Ok(Reloads)
    }

    pub(crate) fn has_caught(&self) -> bool {
        self.has_caught
    }

    pub(crate) async fn next(&mut self) -> Caught {
        let caught = tokio::select! {
            _ = self.interrupt.recv() => Caught::Request,
            _ = self.terminate.recv() => Caught::Request,
            _ = self.close.recv() => Caught::Hangup,
        };
        self.has_caught = true;
        caught
    }
}

impl Reloads {
    pub(crate) async fn next(&mut self) {
        std::future::pending().await
    }
}
