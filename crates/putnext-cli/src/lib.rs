//! The `putnext` command: it opens two stacks and relays between them.
//!
//! This crate is a program. Its library exists for its own binary and for fuzzing, and is not a
//! stable interface: use the `putnext` crate for that.
//!
//! Each layer names only those above it in this table.
//!
//! | Layer | Holds |
//! |---|---|
//! | `system` | What differs between operating systems |
//! | `report` | Exit statuses, standard error, and figures for people to read |
//! | `hints` | Showing a mistake in a stack, and what was probably meant |
//! | `view` | Connections as they are shown |
//! | `args` | The command line |
//! | `relay` | Two stacks, and the connections between them |
//! | `control`, `top` | The control socket, and its clients |
//! | `service` | The process round the relays |
//! | `commands` | The other subcommands |

#![deny(unsafe_code)]

mod args;
mod commands;
mod control;
mod hints;
mod relay;
mod report;
mod service;
mod system;
mod top;
mod view;

use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

use putnext::stack::Registry;

use crate::args::Command;
use crate::commands::{c, completions, help, ports};
pub use crate::control::check_control_request;
pub use crate::hints::explain;
use crate::report::Status;
use crate::service::setup::{self, Setup};
use crate::service::{supervise, tls};
use crate::system::process;

/// Runs the command with this process's arguments.
pub fn run() -> ExitCode {
    let mut registry = Registry::stock();
    process::start(&mut registry);
    report::lines::start();
    for driver in ["tcp", "tcp-listen"] {
        registry.set_default(driver, "strict", "true");
    }
    tls::set_up(&mut registry);
    let cli = match args::parse(help::command(&registry)) {
        Ok(cli) => cli,
        Err(status) => return status.into(),
    };
    if let Err(status) = setup::load(&cli.load, &mut registry) {
        return status.into();
    }
    let status = match cli.command {
        None => match Setup::of_arguments(&cli.relay, cli.process, cli.load, registry) {
            Ok((setup, plans)) => supervise::run(setup, plans),
            Err(status) => status,
        },
        Some(Command::Serve { path, check }) => match Setup::of_file(path, cli.load, registry) {
            Ok(_) if check => Status::Delivered,
            Ok((setup, plans)) => supervise::run(setup, plans),
            Err(status) => status,
        },
        Some(Command::Ctl { path, action }) => control::client::run(&path, action),
        Some(Command::Top { path }) => top::run(&path),
        Some(Command::Ports) => ports::list(),
        Some(Command::Headers { dir }) => c::headers(&dir),
        Some(Command::Help { name }) => help::help(name.as_deref(), &registry),
        Some(Command::Completions { shell }) => completions::print(shell, &registry),
        Some(Command::Man) => help::man(&registry),
    };
    status.into()
}

/// What the command's locks guard stays valid even if a holder has panicked.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
