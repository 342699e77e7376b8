//! Modules written in C.

use std::path::Path;

use putnext::stack::Registry;
use putnext_c::Library;
pub(crate) use putnext_c::write_headers;

/// Adds a shared library's modules and drivers to `registry`. The error is for the user.
pub(crate) fn load(path: &Path, registry: &mut Registry) -> Result<(), String> {
    if cfg!(target_feature = "crt-static") {
        return Err("a static build cannot --load; one from `cargo install` can".into());
    }
    #[allow(unsafe_code)]
    // SAFETY: by naming the file, the user has chosen to run its code.
    let library = unsafe { Library::load(path) }.map_err(|error| error.to_string())?;
    library.register(registry);
    Ok(())
}
