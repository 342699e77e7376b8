//! Connections that have no task.
//!
//! Data crosses a splice by itself, so a plain connection needs a task only to open and to end.
//! In between it is its own waker, and starts that task when it is first woken. That is a sixth
//! of an idle connection's memory.

use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use putnext_core::host::Forward;

use super::serve::Place;
use super::{Connection, Relay, Side, lock};

/// Both directions under way, named by the side that each reads.
pub(super) type Splices = [Forward; 2];

pub(super) enum Parking {
    Parked(Place, Splices),
    /// It has a task. Once woken, it keeps that.
    Running {
        woken: bool,
    },
}

/// Starts both directions, if there is nothing to watch but their ends and a signal.
pub(super) fn splice(relay: &Relay, connection: &Connection) -> Option<Splices> {
    if !relay.serves_many || relay.idle.is_some() || relay.directions().count() < 2 {
        return None;
    }
    let [left, right] = Side::BOTH.map(|side| connection.stream(side).as_head());
    Some([left.forward(right).ok()?, right.forward(left).ok()?])
}

/// Leaves the connection to itself, unless it already needs attention.
pub(super) fn park(
    connection: &Arc<Connection>,
    place: Place,
    mut splices: Splices,
) -> Result<(), (Place, Splices)> {
    let waker = Waker::from(connection.clone());
    let cx = &mut Context::from_waker(&waker);
    // A splice that has ended says so again at each poll.
    let has_ended = |splice: &mut Forward| Pin::new(splice).poll(cx).is_ready();
    // A later request to stop wakes every open connection.
    if splices.iter_mut().any(has_ended) || place.relay().stop.is_requested() {
        return Err((place, splices));
    }
    let mut parking = lock(&connection.parking);
    if let Parking::Running { woken: true } = *parking {
        return Err((place, splices));
    }
    *parking = Parking::Parked(place, splices);
    Ok(())
}

impl Wake for Connection {
    fn wake(self: Arc<Self>) {
        let before = mem::replace(&mut *lock(&self.parking), Parking::Running { woken: true });
        if let Parking::Parked(place, splices) = before {
            let runtime = place.relay().runtime.clone();
            runtime.spawn(place.finish(self, Some(splices)));
        }
    }
}

impl Relay {
    /// Asks every connection to deliver what it has read, and end.
    pub(super) fn request_stop(&self) {
        self.stop.request();
        let open: Vec<_> = self.open().values().cloned().collect();
        open.into_iter().for_each(Wake::wake);
    }
}
