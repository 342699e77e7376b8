//! The thread that runs the engine's timers, watches the descriptors below streams, and answers
//! other processes.

use std::ffi::c_int;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use putnext_core::host::Turn;

use super::{Inside, World};
use crate::Result;
use crate::stock::watches;
use crate::system::alarm::{self, Agenda, wake};
use crate::system::descriptor::{self, Owned, watching};
use crate::system::real;
use crate::system::sleep::Patience;

pub(crate) struct Thread {
    handle: JoinHandle<()>,
    _event: Owned,
    /// How many times it has woken.
    turns: u64,
}

impl World {
    /// Starts the thread, if it is not running. It inherits the caller's blocked signals.
    pub(crate) fn start_runner(&mut self) -> Result<()> {
        if self.thread.is_none() {
            let event = Owned::event()?;
            let fd = event.fd();
            let builder = thread::Builder::new().name("putnext".into());
            let handle = builder.spawn(move || run(fd)).map_err(|_| libc::EAGAIN)?;
            alarm::set_event(fd);
            self.thread = Some(Thread {
                handle,
                _event: event,
                turns: 0,
            });
        }
        Ok(())
    }

    /// Does on this thread what has been posted to the engine.
    pub(crate) fn catch_up(&mut self) {
        const TURNS: usize = 16;
        let alarm = alarm::waker();
        _ = (0..TURNS).all(|_| matches!(self.runner.turn(&alarm), Turn::Busy));
        wake();
    }

    /// A child has no such thread, until its next call starts one.
    pub(crate) fn forget_runner(&mut self) {
        alarm::set_event(-1);
        if let Some(thread) = self.thread.take() {
            std::mem::forget(thread.handle);
        }
    }
}

impl Inside {
    /// Waits until the thread has left its poll, which keeps open the descriptors that it has.
    pub(crate) fn await_runner(&mut self) {
        let turns = |world: &World| world.thread.as_ref().map(|thread| thread.turns);
        let before = turns(self);
        wake();
        _ = self.wait(Patience::Endless, |world, waker| {
            world.poll_openers(waker, before.is_none() || turns(world) != before)
        });
    }

    pub(crate) fn stop_runner(&mut self) {
        if let Some(thread) = self.thread.take() {
            descriptor::ring(alarm::set_event(-1));
            self.wake_openers();
            _ = self.outside(|_| thread.handle.join());
        }
    }
}

fn run(event: c_int) {
    let (alarm, mut inside) = (alarm::waker(), Inside::enter());
    while alarm::event() == event {
        descriptor::silence(event);
        inside
            .thread
            .iter_mut()
            .for_each(|thread| thread.turns += 1);
        inside.wake_openers();
        let mut agenda = Agenda {
            fds: vec![watching(event, libc::POLLIN)],
            limit: None,
        };
        inside.attend_names(&mut agenda);
        (inside.relays).retain_mut(|relay| relay.attend(&mut agenda, &alarm).is_ok());
        match inside.runner.turn(&alarm) {
            Turn::Busy => agenda.again_in(Duration::ZERO),
            Turn::Idle(Some(due)) => agenda.again_in(due.saturating_duration_since(Instant::now())),
            Turn::Idle(None) | Turn::Finished => {}
        }
        let Agenda { mut fds, limit } = agenda;
        watches::list(&mut fds);
        inside.outside(|_| {
            _ = real::wait_for(&mut fds, limit, None);
            // The lock is not fair, and a busy engine must not keep callers out.
            if limit == Some(Duration::ZERO) {
                thread::yield_now();
            }
        });
        watches::wake_ready(fds);
    }
}
