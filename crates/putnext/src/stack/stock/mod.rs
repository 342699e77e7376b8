//! The stock entries, a file for each group. Help lists them in this order.

mod basic;
#[cfg(all(unix, feature = "fs"))]
mod files;
#[cfg(all(unix, feature = "net"))]
mod sockets;

use super::Registry;

pub(super) fn register(registry: &mut Registry) {
    #[cfg(all(unix, feature = "fs"))]
    files::register(registry);
    #[cfg(all(unix, feature = "net"))]
    sockets::register(registry);
    basic::register(registry);
}
