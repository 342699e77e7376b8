//! The control socket. A client sends a [`Request`] as one line of text, and gets a [`Reply`] as
//! one line of JSON.

mod change;
pub(crate) mod client;
mod request;
pub(crate) mod server;

use serde::{Deserialize, Serialize};

pub(crate) use self::request::{Change, Request};
use crate::view;

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply {
    Listing(Listing),
    Done,
    /// A forced pop was done, and this says what it lost.
    Forced(String),
    Failed(String),
    /// The request itself is wrong, and these lines say how.
    Usage(Vec<String>),
}

#[derive(Debug, Default, Deserialize, Serialize)]
pub(crate) struct Listing {
    /// How many connections are open, whether listed or not.
    pub open: usize,
    pub connections: Vec<view::Connection>,
    /// Only `serve` has named relays to list.
    #[serde(default)]
    pub relays: Vec<view::Relay>,
}

/// For fuzzing: reads `line` as the control socket would, module and all, and opens nothing.
///
/// # Panics
/// If a request that was accepted does not survive being written and read again.
pub fn check_control_request(line: &[u8], registry: &putnext::stack::Registry) -> bool {
    let Ok(request) = Request::parse(line) else {
        return false;
    };
    assert_eq!(
        Request::parse(request.to_string().as_bytes()),
        Ok(request.clone())
    );
    match request {
        Request::Change(_, Change::Push(module) | Change::Replace(module)) => {
            let checked = registry.check_module(&module, false);
            checked
                .map_err(|error| crate::hints::lines(&module, &error, error.hint()))
                .is_ok()
        }
        _ => true,
    }
}
