//! `--load` and `headers`.

use std::path::{Path, PathBuf};

use putnext::stack::Registry;

use crate::report::{self, Status};
use crate::system::c;

pub(crate) fn load(paths: &[PathBuf], registry: &mut Registry) -> Result<(), Status> {
    for path in paths {
        c::load(path, registry).map_err(|error| {
            report::say(error);
            Status::Usage
        })?;
    }
    Ok(())
}

pub(crate) fn headers(folder: &Path) -> Status {
    let Err(error) = c::write_headers(folder) else {
        return Status::Delivered;
    };
    let folder = folder.display();
    report::say(format_args!(
        "cannot write the headers to {folder}: {error}"
    ));
    Status::Failed
}
