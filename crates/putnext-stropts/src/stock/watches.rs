//! The descriptors that drivers wait for, which the library's thread polls.

use std::sync::{Arc, Mutex};
use std::task::Waker;

use libc::pollfd;

use super::Port;
use crate::lock;
use crate::system::alarm::wake;

/// Each is woken once, when the descriptor is ready for its events.
static WATCHES: Mutex<Vec<(Arc<Port>, pollfd, Waker)>> = Mutex::new(Vec::new());

pub(crate) fn watch(port: &Arc<Port>, fd: pollfd, waker: &Waker) {
    let mut watches = lock(&WATCHES);
    if !(watches.iter()).any(|watch| Arc::ptr_eq(&watch.0, port) && is_same(&watch.1, &fd)) {
        watches.push((port.clone(), fd, waker.clone()));
        wake();
    }
}

pub(crate) fn forget(port: &Arc<Port>) {
    lock(&WATCHES).retain(|watch| !Arc::ptr_eq(&watch.0, port));
    // The kernel keeps a descriptor open for as long as it is being polled.
    wake();
}

/// Adds those of this process to what the thread polls.
pub(crate) fn list(fds: &mut Vec<pollfd>) {
    let watches = lock(&WATCHES);
    let ours = watches.iter().filter(|watch| watch.0.is_ours());
    fds.extend(ours.map(|watch| watch.1));
}

/// Wakes those who wait for what the kernel has found to be ready.
pub(crate) fn wake_ready(mut polled: Vec<pollfd>) {
    polled.retain(|fd| fd.revents != 0);
    lock(&WATCHES).retain(|(_, watched, waker)| {
        let is_ready = polled.iter().any(|fd| is_same(fd, watched));
        if is_ready {
            waker.wake_by_ref();
        }
        !is_ready
    });
}

fn is_same(a: &pollfd, b: &pollfd) -> bool {
    (a.fd, a.events) == (b.fd, b.events)
}
