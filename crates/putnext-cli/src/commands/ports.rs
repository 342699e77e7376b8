//! `putnext ports`.

use std::fs;
use std::path::Path;

use putnext::driver::Serial;

use crate::report::format;
use crate::report::{self, Status, explain};

/// Where udev keeps links that are named after each adapter, rather than the order of plugging in.
const LASTING_NAMES: &str = "/dev/serial/by-id";

pub(crate) fn list() -> Status {
    let mut ports = match Serial::ports() {
        Ok(ports) => ports,
        Err(error) => {
            report::say(format_args!(
                "cannot list the serial ports: {}",
                explain(&error)
            ));
            return Status::Failed;
        }
    };
    if ports.is_empty() {
        report::say("there are no serial ports");
        return Status::Delivered;
    }
    ports.sort();
    let links = fs::read_dir(LASTING_NAMES).into_iter().flatten().flatten();
    let links = Vec::from_iter(links.map(|entry| entry.path()));
    let row = |port: &Path| {
        let is_its = |link: &&std::path::PathBuf| link.canonicalize().is_ok_and(|to| to == port);
        let name = links
            .iter()
            .find(is_its)
            .map(|link| link.display().to_string());
        [port.display().to_string(), name.unwrap_or("-".into())]
    };
    let rows = Vec::from_iter(ports.iter().map(|port| row(port)));
    format::output(format::table(["port", "lasting name"], 2, &rows))
}
