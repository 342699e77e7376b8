//! The `putnext` command: it opens two stacks and relays between them.
//!
//! This crate is a program. Its library exists for its own binary and for fuzzing, and is not a
//! stable interface: use the `putnext` crate for that.

#![deny(unsafe_code)]

mod args;
mod c;
mod completions;
mod control;
mod files;
mod format;
mod help;
mod relay;
mod report;
mod socat;
mod standard;
mod top;
mod usage;
mod view;

use std::process::ExitCode;

use putnext::stack::Registry;

use crate::args::Command;
pub use crate::control::check_control_request;
pub use crate::usage::explain;

/// Runs the command with this process's arguments.
pub fn run() -> ExitCode {
    standard::keep_closed_streams_failing();
    let mut registry = Registry::stock();
    let cli = match args::parse(help::command(&registry)) {
        Ok(cli) => cli,
        Err(status) => return status.into(),
    };
    if let Err(status) = c::load(&cli.load, &mut registry) {
        return status.into();
    }
    let status = match cli.command {
        None => relay::run(&cli.relay, &cli.load, &registry),
        Some(Command::Ctl { path, action }) => control::client::run(&path, action),
        Some(Command::Top { path }) => top::run(&path),
        Some(Command::Headers { dir }) => c::headers(&dir),
        Some(Command::Help { name }) => help::help(name.as_deref(), &registry),
        Some(Command::Completions { shell }) => completions::print(shell, &registry),
        Some(Command::Man) => help::man(&registry),
    };
    report::finish();
    status.into()
}
