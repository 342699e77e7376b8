//! `--load` and `headers`.

use std::path::{Path, PathBuf};

use putnext::stack::Registry;
use putnext_c::Library;

use crate::report::{self, Status};

pub(crate) fn load(paths: &[PathBuf], registry: &mut Registry) -> Result<(), Status> {
    for path in paths {
        #[allow(unsafe_code)]
        // SAFETY: by naming the file, the user has chosen to run its code.
        let library = unsafe { Library::load(path) }.map_err(|error| {
            report::say(error);
            Status::Usage
        })?;
        library.register(registry);
    }
    Ok(())
}

pub(crate) fn headers(folder: &Path) -> Status {
    let Err(error) = putnext_c::write_headers(folder) else {
        return Status::Delivered;
    };
    let folder = folder.display();
    report::say(format_args!(
        "cannot write the headers to {folder}: {error}"
    ));
    Status::Failed
}
