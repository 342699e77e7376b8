//! `poll` and `select` over streams and other descriptors together (H40-H43).

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Waker;
use std::time::{Duration, Instant};

use libc::{POLLERR, POLLHUP, POLLIN, POLLNVAL, POLLOUT, POLLPRI, pollfd, sigset_t};

use crate::Result;
use crate::head::poll as classic;
use crate::pipe::table;
use crate::system::descriptor::watching;
use crate::system::sleep::{Bell, LONG, pause};
use crate::system::{real, signals};
use crate::world::{World, enter, serves};

/// Linux's bit for each of the head's.
const EVENTS: [(i16, u16); 10] = [
    (POLLIN, classic::IN),
    (POLLPRI, classic::PRI),
    (POLLOUT, classic::OUT),
    (POLLERR, classic::ERR),
    (POLLHUP, classic::HUP),
    (POLLNVAL, classic::NVAL),
    (libc::POLLRDNORM, classic::RDNORM),
    (libc::POLLRDBAND, classic::RDBAND),
    (libc::POLLWRNORM, classic::OUT),
    (libc::POLLWRBAND, classic::WRBAND),
];
const UNASKED: i16 = POLLERR | POLLHUP | POLLNVAL;

/// For each of `select`'s sets, what it asks and what counts.
const SETS: [(i16, i16); 3] = [
    (POLLIN, POLLIN | POLLHUP | POLLERR),
    (POLLOUT, POLLOUT | POLLHUP | POLLERR),
    (POLLPRI, POLLPRI),
];

/// What to sleep on, after a look that found nothing.
struct Vigil {
    watches: Vec<pollfd>,
    /// Something cannot be watched, and must be looked at again soon.
    is_partial: bool,
    has_pipes: bool,
}

/// Fills in every `revents`, even if it then fails for a linked stream (H41).
///
/// It sleeps with no hold on any stream, and is a point of cancellation.
pub(crate) fn poll(
    fds: &mut [pollfd],
    deadline: Option<Instant>,
    mask: Option<&sigset_t>,
) -> Result<c_int> {
    real::test_cancel();
    let (usual, bell) = (signals::block_all(), Bell::of_this_thread());
    let mut looks = 0;
    let outcome = loop {
        let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        let is_last = left == Some(Duration::ZERO);
        let looked = catch_unwind(AssertUnwindSafe(|| look(fds, (!is_last).then_some(&bell))));
        let ready = fds.iter().filter(|fd| fd.revents != 0).count();
        let mut vigil = match looked.unwrap_or(Err(libc::EIO)) {
            Err(errno) => break Err(errno),
            // A signal that only `mask` lets in still ends a call that has no time to wait.
            Ok(_) if ready == 0 && is_last && mask.is_some() => {
                break real::sleep_for(&mut [], left, mask).map(|_| 0);
            }
            Ok(_) if ready > 0 || is_last => break Ok(ready as c_int),
            Ok(vigil) => vigil,
        };
        let limits = [
            left,
            vigil.is_partial.then(|| pause(looks)),
            vigil.has_pipes.then_some(LONG),
        ];
        let limit = limits.into_iter().flatten().min();
        if let Err(errno) = real::sleep_for(&mut vigil.watches, limit, mask.or(Some(&usual))) {
            break Err(errno);
        }
        bell.end_polling();
        looks = looks.saturating_add(1);
    };
    bell.end_polling();
    signals::set_mask(&usual);
    outcome
}

pub(crate) fn select(
    count: c_int,
    sets: &mut [Option<Vec<u8>>; 3],
    deadline: Option<Instant>,
    mask: Option<&sigset_t>,
) -> Result<c_int> {
    let asks = |fd| {
        let asked = sets
            .iter()
            .zip(SETS)
            .filter(|(set, _)| is_in(fd, set.as_deref()));
        asked.fold(0, |all, (_, (ask, _))| all | ask)
    };
    let mut fds: Vec<_> = (0..count).map(|fd| watching(fd, asks(fd))).collect();
    fds.retain(|fd| fd.events != 0);
    let counts =
        |fd: &pollfd, (ask, counts): (i16, i16)| fd.events & ask != 0 && fd.revents & counts != 0;
    while poll(&mut fds, deadline, mask)? > 0 {
        if fds.iter().any(|fd| fd.revents & POLLNVAL != 0) {
            return Err(libc::EBADF);
        }
        if fds
            .iter()
            .any(|fd| SETS.into_iter().any(|set| counts(fd, set)))
        {
            break;
        }
        // A hangup is no exception, so the wait goes on without that descriptor.
        fds.retain(|fd| fd.revents == 0);
    }
    let mut ready = 0;
    for (set, meaning) in sets.iter_mut().zip(SETS) {
        let Some(set) = set else {
            continue;
        };
        set.fill(0);
        for fd in fds.iter().filter(|fd| counts(fd, meaning)) {
            let (byte, bit) = place_of(fd.fd);
            set[byte] |= bit;
            ready += 1;
        }
    }
    Ok(ready)
}

/// Fills in every `revents` without waiting. With a bell, a change to a stream will ring that.
fn look(fds: &mut [pollfd], bell: Option<&std::sync::Arc<Bell>>) -> Result<Vigil> {
    fds.iter_mut().for_each(|fd| fd.revents = 0);
    let (mut watches, mut is_partial, mut is_linked) = (fds.to_vec(), false, false);
    if fds.iter().any(|fd| serves(fd.fd)) {
        let mut inside = enter(true)?;
        let event = bell.map_or(-1, |bell| bell.begin_polling());
        let waker = bell.cloned().map(Waker::from);
        for (fd, watch) in fds.iter_mut().zip(&mut watches) {
            if let Some(events) = inside.events(fd, waker.as_ref()) {
                (fd.revents, watch.fd) = (events, -1);
                is_linked |= events & POLLNVAL != 0;
            }
        }
        watches.push(watching(event, POLLIN));
        is_partial = event < 0;
    }
    let mut pipes = Vec::new();
    for (place, fd) in fds.iter().enumerate() {
        if let Some(end) = table::get(fd.fd) {
            watches[place].fd = -1;
            pipes.push((place, watches.len(), end.clone()));
            watches.extend(end.with(fd.fd).watches(fd.events));
        }
    }
    real::wait_for(&mut watches, Some(Duration::ZERO), None)?;
    for (fd, watch) in fds.iter_mut().zip(&watches) {
        fd.revents |= watch.revents;
    }
    for (place, at, end) in &pipes {
        let (fd, polled) = (&mut fds[*place], std::array::from_fn(|it| watches[at + it]));
        fd.revents = end.with(fd.fd).events(fd.events, &polled);
        // What is ready, but not with what was asked for, would end every sleep at once.
        for watch in watches[*at..][..3].iter_mut().filter(|it| it.revents != 0) {
            (watch.fd, is_partial) = (-1, true);
        }
    }
    let has_pipes = !pipes.is_empty();
    (!is_linked)
        .then_some(Vigil {
            watches,
            is_partial,
            has_pipes,
        })
        .ok_or(libc::EINVAL)
}

impl World {
    /// `None` unless the descriptor has a stream head.
    fn events(&mut self, fd: &pollfd, waker: Option<&Waker>) -> Option<i16> {
        self.files.get(&fd.fd)?;
        let file = self.file(fd.fd, 0).ok()?;
        let wanted = EVENTS.iter().filter(|it| it.0 & (fd.events | UNASKED) != 0);
        let asked = wanted.clone().fold(0, |all, it| all | it.1);
        let mut found = file.head().events(asked, waker);
        // The head hears of a hangup only after the input before it.
        let far_end = file.wire().map(|wire| wire.lacks_reader());
        if far_end == Some(Ok(true)) && found & classic::NVAL == 0 {
            found = found & !(classic::OUT | classic::WRBAND) | classic::HUP;
        }
        Some(
            wanted
                .filter(|it| it.1 & found != 0)
                .fold(0, |all, it| all | it.0),
        )
    }
}

/// `set` is the start of an `fd_set`.
pub(crate) fn is_in(fd: c_int, set: Option<&[u8]>) -> bool {
    let (byte, bit) = place_of(fd);
    set.and_then(|set| set.get(byte))
        .is_some_and(|byte| byte & bit != 0)
}

fn place_of(fd: c_int) -> (usize, u8) {
    // A set is made of 64-bit words.
    let byte_order = if cfg!(target_endian = "big") { 7 } else { 0 };
    ((fd as usize / 8) ^ byte_order, 1 << (fd % 8))
}
