//! The subcommands that relay nothing and call no relay.

pub(crate) mod c;
pub(crate) mod completions;
pub(crate) mod help;
pub(crate) mod ports;
