//! A relay: two stacks, and the connections between them.
//!
//! Each file imports only from those above it in this list.
//!
//! | File | Job |
//! |---|---|
//! | `files`, `side` | The files that the stacks use, and what is known about each stack |
//! | `plan` | Checks the stacks, alone and as a pair |
//! | `stop`, `log`, `watch` | The request to stop, the status, and noticing that nothing moves |
//! | `turns`, `pair` | Keep callers waiting for a side that serves one; the two sides that a connection joins |
//! | `connection`, `totals` | One connection's streams and what is said about it; figures for many |
//! | `opening` | Opens a connection's streams |
//! | `shared` | What all connections share |
//! | `direction` | Moves data one way, and says how that ended |
//! | `ending` | The state machine that decides when a connection is over |
//! | `carry` | Runs one connection: gives that machine its events, and does what it says |
//! | `serve` | Accepts connections, and gives each a task |

mod carry;
mod connection;
mod direction;
mod ending;
mod files;
mod log;
mod opening;
mod pair;
mod plan;
mod serve;
mod shared;
mod side;
mod stop;
mod totals;
mod turns;
mod watch;

pub(crate) use self::connection::Connection;
pub(crate) use self::plan::Plan;
pub(crate) use self::serve::serve;
pub(crate) use self::shared::Relay;
