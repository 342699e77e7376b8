//! Turning a head's notices into real signals (H31, H44).

use std::ffi::c_int;
use std::sync::{Arc, Mutex};

use libc::{EINVAL, pid_t};

use super::{Notice, signal};
use crate::system::process;
use crate::system::signals::schedule;
use crate::{Result, lock};

const ALL_EVENTS: u16 = 0x3ff;

/// Who has asked for a stream's events, with `I_SETSIG`.
#[derive(Clone, Default)]
pub(crate) struct Subscribers(Arc<Mutex<Vec<Subscriber>>>);

struct Subscriber {
    pid: pid_t,
    events: u16,
    /// The process whose copy of the stream this was asked of. A child's copy signals nobody.
    home: pid_t,
}

impl Subscribers {
    pub(crate) fn set(&self, pid: pid_t, events: c_int) -> Result<()> {
        let events = u16::try_from(events).map_err(|_| EINVAL)?;
        let urgent_alone = events & (signal::BANDURG | signal::RDBAND) == signal::BANDURG;
        if events & !ALL_EVENTS != 0 || urgent_alone || (events == 0 && self.get(pid).is_err()) {
            return Err(EINVAL);
        }
        let (mut all, home) = (lock(&self.0), process::id());
        all.retain(|it| it.pid != pid && it.home == home);
        all.extend((events != 0).then_some(Subscriber { pid, events, home }));
        Ok(())
    }

    pub(crate) fn get(&self, pid: pid_t) -> Result<c_int> {
        let all = lock(&self.0);
        let found = all
            .iter()
            .find(|it| it.pid == pid && it.home == process::id());
        found.map(|it| it.events.into()).ok_or(EINVAL)
    }

    pub(crate) fn notify(&self, notice: Notice) {
        let events = match notice {
            Notice::Events(events) => events,
            Notice::Signal(number) if c_int::from(number) == libc::SIGPOLL => signal::MSG,
            // No stream is a controlling terminal, so this process stands for its group.
            Notice::Signal(number) => return schedule(Some(process::id()), number.into()),
            Notice::BrokenPipe => return schedule(None, libc::SIGPIPE),
        };
        for it in lock(&self.0).iter().filter(|it| it.home == process::id()) {
            let mut heard = events & it.events;
            if heard & signal::RDBAND != 0 && it.events & signal::BANDURG != 0 {
                heard &= !signal::RDBAND;
                schedule(Some(it.pid), libc::SIGURG);
            }
            if heard != 0 {
                schedule(Some(it.pid), libc::SIGPOLL);
            }
        }
    }
}
