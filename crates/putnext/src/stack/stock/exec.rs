//! `exec`.

use std::process::Command;

use crate::driver::Exec;
use crate::driver::system::child as system;
use crate::stack::identity::Identity;
use crate::stack::{Driver, Entry, Opt, Registry, to_path};

pub(super) fn register(registry: &mut Registry) {
    let exec = Entry::driver("exec", "A child's standard input and output", |args| {
        let unclosed = || args.address_error("the command ends inside a quote or an escape");
        let words = system::words(args.command_line()).ok_or_else(unclosed)?;
        if words.is_empty() {
            return Err(args.address_error("the command has no words"));
        }
        let (has_pty, has_stderr) = (args.flag("pty"), args.flag("stderr"));
        Ok(Driver::for_identity(move |caller| {
            let mut command = Command::new(to_path(&words[0]));
            command.args(words[1..].iter().map(|word| to_path(word)));
            if let Some(caller) = caller {
                describe(caller, &mut command);
            }
            if has_pty {
                return Exec::spawn_on_pty(command);
            }
            system::give_group(&mut command);
            match has_stderr {
                true => Exec::spawn_with_stderr(command),
                false => Exec::spawn(command),
            }
        }))
    });
    registry.add(
        exec.address("COMMAND")
            .details(
                "Words are split as a shell would, but no shell runs, so pipes, variables and \
                 wildcards are plain text. If the child fails, so does the connection. It finds \
                 a caller in PUTNEXT_PEER and PUTNEXT_PEER_NAME.",
            )
            .option(Opt::flag(
                "pty",
                "Give it a controlling terminal, for all three standard streams",
            ))
            .option(Opt::flag("stderr", "Relay its standard error too"))
            .example("exec:sort -u")
            .example("exec:bash,pty")
            .example("exec:'cut -d, -f1'"),
    );
}

/// What is not known is unset, so that no child takes an inherited value for its caller's.
fn describe(caller: Identity, command: &mut Command) {
    let address = caller.address.map(|address| address.to_string());
    for (key, value) in [
        ("PUTNEXT_PEER", address),
        ("PUTNEXT_PEER_NAME", caller.name),
    ] {
        match value {
            Some(value) => command.env(key, value),
            None => command.env_remove(key),
        };
    }
}
