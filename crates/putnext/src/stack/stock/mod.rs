//! The stock entries, a file for each group. Help lists them in this order.

mod basic;
#[cfg(feature = "compression")]
mod compression;
#[cfg(feature = "exec")]
mod exec;
#[cfg(feature = "fs")]
mod files;
mod framers;
#[cfg(feature = "net")]
mod listening;
#[cfg(all(unix, any(feature = "net", feature = "tty")))]
mod permissions;
mod preambles;
#[cfg(all(unix, feature = "tty"))]
mod pty;
mod serial_protocols;
#[cfg(feature = "net")]
mod sockets;
#[cfg(feature = "tty")]
mod terminals;
#[cfg(feature = "tls")]
mod tls;
mod tools;
#[cfg(feature = "net")]
mod udp;
#[cfg(all(unix, feature = "net"))]
mod unix;
#[cfg(feature = "ws")]
mod ws;
#[cfg(feature = "yamux")]
mod yamux;

use super::{Entry, Registry};

pub(super) fn register(registry: &mut Registry) {
    #[cfg(feature = "fs")]
    files::register(registry);
    #[cfg(feature = "net")]
    sockets::register(registry);
    #[cfg(all(unix, feature = "net"))]
    unix::register(registry);
    #[cfg(feature = "net")]
    udp::register(registry);
    #[cfg(feature = "tty")]
    terminals::register(registry);
    #[cfg(all(unix, feature = "tty"))]
    pty::register(registry);
    #[cfg(feature = "exec")]
    exec::register(registry);
    basic::register(registry);
    #[cfg(feature = "compression")]
    compression::register(registry);
    #[cfg(feature = "tls")]
    tls::register(registry);
    #[cfg(feature = "ws")]
    ws::register(registry);
    preambles::register(registry);
    #[cfg(feature = "yamux")]
    yamux::register(registry);
    framers::register(registry);
    serial_protocols::register(registry);
    tools::register(registry);
    for name in ["tcp", "unix", "serial"] {
        registry.amend(name, Entry::with_retry);
    }
    let files = ["stdio", "stdin", "stdout", "file", "create", "append"];
    for name in files
        .into_iter()
        .chain(["tcp", "unix", "udp", "serial", "pty", "exec"])
    {
        registry.amend(name, Entry::with_clients);
    }
}
