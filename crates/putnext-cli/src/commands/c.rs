//! `headers`.

use std::path::Path;

use crate::report::{self, Status};
use crate::system::c;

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
