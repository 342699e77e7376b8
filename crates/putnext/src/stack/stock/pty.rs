//! `pty`.

use std::path::PathBuf;

use super::permissions;
use crate::driver::Pty;
use crate::stack::{Driver, Entry, Opt, Registry};

pub(super) fn register(registry: &mut Registry) {
    registry.add(pty());
}

fn pty() -> Entry {
    let entry = Entry::driver("pty", "A new pseudo-terminal, in raw mode", |args| {
        let pty = Pty::new().permissions(permissions::read(args)?);
        let pty = args
            .get::<PathBuf>("link")?
            .into_iter()
            .fold(pty, Pty::link);
        let driver = Driver::prepared(move || {
            let pty = pty.open()?;
            let notice = format!("pty is {}", pty.path().display());
            Ok(Driver::new(move || pty.driver()).notice(notice))
        });
        Ok(driver.endless(true).takes_turns(true))
    })
    .details("Programs may come and go at the other end. Output waits for one to read it.")
    .option(Opt::path("link", "Names it by a symbolic link, until exit"))
    .example("pty,link=/tmp/modem");
    permissions::options()
        .into_iter()
        .fold(entry, Entry::option)
}
