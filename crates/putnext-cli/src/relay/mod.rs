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
//! | `connection`, `totals`, `ledger` | One connection's streams and what is said about it; figures for many |
//! | `shared` | What all connections share |
//! | `direction` | Moves data one way, and says how that ended |
//! | `listening`, `kept` | Listeners and connectors, which outlast a reload |
//! | `opening` | Opens a connection's streams |
//! | `ending` | The state machine that decides when a connection is over |
//! | `carry` | Runs one connection: gives that machine its events, and does what it says |
//! | `serve` | Accepts connections, and gives each a task |
//! | `roster`, `preparation`, `launcher` | The relays that are running; starting and replacing them |

mod carry;
mod connection;
mod direction;
mod ending;
mod files;
mod kept;
mod launcher;
mod ledger;
mod listening;
mod log;
mod opening;
mod pair;
mod plan;
mod preparation;
mod roster;
mod serve;
mod shared;
mod side;
mod stop;
mod totals;
mod turns;
mod watch;

pub(crate) use self::connection::Connection;
pub(crate) use self::files::Files;
pub(crate) use self::launcher::Launcher;
pub(crate) use self::log::log_connections;
pub(crate) use self::plan::{Context, Mistake, Plan};
pub(crate) use self::preparation::Unready;
pub(crate) use self::roster::Roster;
pub(crate) use self::shared::Relay;
