//! The process round the relays.
//!
//! | File | Job |
//! |---|---|
//! | `tls`, `children`, `progress` | The choices about TLS; ending children; `--progress` |
//! | `figures`, `metrics` | Prometheus's text format, and the server for it |
//! | `setup` | Checks what the command line or the file asks for |
//! | `supervise` | Starts the relays, reloads them, and stops them on a signal |

mod children;
mod figures;
mod metrics;
mod progress;
pub(crate) mod setup;
pub(crate) mod supervise;
pub(crate) mod tls;
