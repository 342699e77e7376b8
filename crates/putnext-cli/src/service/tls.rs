//! What the command decides about TLS, for the whole process.

use std::path::Path;
use std::sync::LazyLock;

use putnext::stack::Registry;

use crate::report;
use crate::system::files;

/// Has `tls` use aws-lc-rs, which has post-quantum key exchange and takes more kinds of key than
/// the library's default, and honour `SSLKEYLOGFILE`.
pub(crate) fn set_up(registry: &mut Registry) {
    // This fails only if a program that embeds the command has made its own choice.
    #[cfg(feature = "aws-lc")]
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    // The user hears of it once, and only if some stack uses TLS.
    static LOGS_KEYS: LazyLock<bool> = LazyLock::new(open_key_log);
    registry.adjust_tls(|options| options.key_log(*LOGS_KEYS));
}

/// rustls would say nothing, whether it could write the file or not.
fn open_key_log() -> bool {
    let Some(path) = std::env::var_os("SSLKEYLOGFILE").filter(|path| !path.is_empty()) else {
        return false;
    };
    let opened = files::private().append(true).create(true).open(&path);
    let path = Path::new(&path).display();
    match &opened {
        Ok(_) => report::warn(format_args!(
            "writing TLS keys to {path}, as SSLKEYLOGFILE asks; whoever reads it can read the traffic"
        )),
        Err(error) => report::warn(format_args!(
            "cannot write TLS keys to {path}, which SSLKEYLOGFILE names: {error}"
        )),
    }
    opened.is_ok()
}
