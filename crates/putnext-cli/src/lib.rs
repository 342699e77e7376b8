//! The `putnext` command: it opens two stacks and relays between them.
//!
//! This crate is a program. Its library exists for its own binary and for fuzzing, and is not a
//! stable interface: use the `putnext` crate for that.

#![forbid(unsafe_code)]

mod args;
mod relay;
mod report;
mod socat;
mod usage;

use std::process::ExitCode;

use putnext::stack::Registry;

/// Runs the command with this process's arguments.
pub fn run() -> ExitCode {
    let cli = args::parse();
    let status = relay::run(&cli.relay, &Registry::stock());
    report::finish();
    status.into()
}
