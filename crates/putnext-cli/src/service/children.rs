//! Ending children that a failed relay would leave behind.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::relay::Roster;
use crate::system::process;
use crate::view::Side;

/// A little more than the `exec` driver leaves between SIGTERM and SIGKILL.
const PATIENCE: Duration = Duration::from_millis(1200);

/// Has each child asked to quit, and waits until all have. Exiting would kill them unwarned.
pub(crate) async fn end(roster: &Roster) {
    let mut relays = roster.all();
    relays.retain(|relay| relay.profiles().any(|side| side.is_child()));
    if relays.is_empty() {
        return;
    }
    for connection in relays.iter().flat_map(|relay| relay.open()) {
        let has_child = |side: &Side| connection.pair.profile(*side).is_child();
        for side in Side::BOTH.into_iter().filter(has_child) {
            let stream = connection.stream(side).clone();
            tokio::spawn(async move { stream.force_close().await });
        }
    }
    let all_gone = async {
        while process::has_children() {
            sleep(Duration::from_millis(5)).await;
        }
    };
    _ = timeout(PATIENCE, all_gone).await;
}
