//! The calls that move messages, and how they wait.
//!
//! Each is a series of attempts, and sleeps in between with no hold on its stream. So it is a point
//! of cancellation, and a signal handler may jump out of it, as with the kernel's own calls.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, Waker};
use std::time::Duration;

use libc::{EAGAIN, EBADF, EINTR, EIO, POLLIN, POLLOUT, sigset_t};
use putnext::Side;

use crate::pipe::{End, Stall, Watches, Wire, table};
use crate::stream::File;
use crate::system::real;
use crate::system::sleep::{BRIEF, Bell, Patience, pause, sleep_on};
use crate::world::{World, enter, serve_quietly, serves};
use crate::{Errno, Result};

pub(crate) trait Call {
    /// The side that the descriptor must be open for. An ioctl needs neither.
    fn side(&self) -> Option<Side>;

    /// Tries it on an end of a pipe that has no stream head.
    fn on_pipe(&mut self, wire: Wire) -> Result<isize, Stall>;

    /// Its result on such an end that has no input, and will have no more.
    fn at_end(&mut self) -> Result<isize> {
        Ok(0)
    }

    fn on_stream(
        &mut self,
        world: &mut World,
        file: &File,
        waker: Option<&Waker>,
    ) -> Poll<Result<isize>>;

    /// Its result if it may not wait any longer.
    fn cut_short(&self, errno: Errno) -> Result<isize> {
        Err(errno)
    }
}

enum Step {
    Done(Result<isize>),
    NotAStream,
    /// Until the bell rings again. Signals are blocked, and this was the mask.
    Listen(u32, sigset_t),
    Watch(Watches, Option<Duration>),
}

#[derive(Default)]
struct Progress {
    sleeps: u32,
    polled: Option<Watches>,
    /// The file that the call began on, whatever becomes of its descriptor. Even a weak hold on it
    /// would leak if a handler jumped out.
    file: Option<u64>,
}

/// Makes the call, and gives its result in C's way. `None` if `fd` is not a stream.
pub(crate) fn run(fd: c_int, call: &mut dyn Call) -> Option<isize> {
    let (errno, mut progress) = (real::errno(), Progress::default());
    real::test_cancel();
    let result = loop {
        let step = catch_unwind(AssertUnwindSafe(|| attempt(fd, call, &mut progress)));
        let is_interrupted = match step.unwrap_or(Step::Done(Err(EIO))) {
            Step::Done(result) => break result,
            Step::NotAStream => {
                real::set_errno(errno);
                return None;
            }
            Step::Listen(rings, mask) => Bell::of_this_thread().sleep(rings, &mask),
            Step::Watch(watches, limit) => sleep_on(progress.polled.insert(watches), limit),
        };
        if is_interrupted {
            break call.cut_short(EINTR);
        }
        progress.sleeps = progress.sleeps.saturating_add(1);
    };
    real::set_errno(result.err().unwrap_or(errno));
    Some(result.unwrap_or(-1))
}

fn attempt(fd: c_int, call: &mut dyn Call, progress: &mut Progress) -> Step {
    if progress.file.is_none() {
        if let Some(end) = table::get(fd) {
            return attempt_on_pipe(&end, fd, call, progress);
        }
        if !serves(fd) {
            return Step::NotAStream;
        }
    }
    attempt_on_stream(fd, call, progress).unwrap_or_else(|errno| Step::Done(Err(errno)))
}

fn attempt_on_stream(fd: c_int, call: &mut dyn Call, progress: &mut Progress) -> Result<Step> {
    let mut inside = enter(true)?;
    let file = match progress.file {
        Some(id) => inside.file_by_id(id, fd).ok_or(EBADF)?,
        None => inside.file(fd, EBADF)?,
    };
    call.side().map(|side| file.head_for(side)).transpose()?;
    let bell = Bell::of_this_thread();
    let (rings, waits) = (bell.rings(), file.patience() != Patience::None);
    let is_read = call.side() != Some(Side::Write);
    let waker = waits.then(|| Waker::from(bell));
    Ok(match call.on_stream(&mut inside, &file, waker.as_ref()) {
        Poll::Ready(result) => Step::Done(result),
        Poll::Pending if is_read && file.stream.pipe.iter().any(|it| it.awaits_writer()) => {
            Step::Done(call.at_end())
        }
        Poll::Pending if !waits => Step::Done(call.cut_short(EAGAIN)),
        Poll::Pending => {
            progress.file = Some(file.id);
            drop(file);
            Step::Listen(rings, inside.leave_with_signals_blocked())
        }
    })
}

/// Each system call here shows in the cost of a message, so the rare cases are looked for last.
fn attempt_on_pipe(end: &End, fd: c_int, call: &mut dyn Call, progress: &mut Progress) -> Step {
    let wire = end.with(fd);
    let mut is_at_end = progress
        .polled
        .take()
        .is_some_and(|polled| wire.note(&polled));
    let allowed = call.side().map_or(Ok(()), |side| end.check_access(side));
    let allowed = allowed.map_err(Stall::from);
    let was_awaited = progress.sleeps > 0 && call.side() == Some(Side::Read) && !wire.seems_empty();
    let mut outcome = allowed.and_then(|()| call.on_pipe(wire));
    let lacks_input = |outcome| matches!(outcome, Err(Stall::Input | Stall::Priority));
    let waits = match outcome {
        Ok(_) | Err(Stall::Failed(_)) => false,
        Err(Stall::Likely) => true,
        _ => real::control(fd, libc::F_GETFL, 0).is_ok_and(|flags| flags & libc::O_NONBLOCK == 0),
    };
    // Input may have come just before the hangup, so it is looked for once more.
    if lacks_input(outcome) && !is_at_end && (!waits || end.is_fifo()) && wire.lacks_writer() {
        (is_at_end, outcome) = (true, call.on_pipe(wire));
    }
    if end.has_neighbour.load(Relaxed) {
        serve_quietly(|inside| {
            inside.stir(end);
            Ok(0)
        });
    }
    if outcome.is_err() && (!waits || progress.sleeps > 0) && wire.is_stale() {
        serve_quietly(|inside| Ok(c_int::from(inside.forget_if_stale(fd))));
        return Step::NotAStream;
    }
    match outcome {
        Ok(value) => {
            if was_awaited {
                end.expects_wait.store(true, Relaxed);
            }
            Step::Done(Ok(value))
        }
        Err(Stall::Failed(errno)) => Step::Done(Err(errno)),
        _ if is_at_end && lacks_input(outcome) => Step::Done(call.at_end()),
        _ if !waits => Step::Done(call.cut_short(EAGAIN)),
        Err(Stall::Input) => Step::Watch(wire.watches(POLLIN), None),
        Err(Stall::Likely) => Step::Watch(wire.watches(POLLIN), Some(BRIEF)),
        Err(Stall::Room) => Step::Watch(wire.watches(POLLOUT), None),
        Err(Stall::Priority) => Step::Watch(wire.watches(0), Some(pause(progress.sleeps))),
        Err(Stall::Later) => {
            let nothing = [crate::system::descriptor::watching(-1, 0); 3];
            Step::Watch(nothing, Some(pause(progress.sleeps)))
        }
    }
}
