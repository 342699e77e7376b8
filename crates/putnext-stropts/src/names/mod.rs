//! How processes find each other's streams: attached names, FIFOs and loggers.
//!
//! There is no daemon. A process that has a named stream listens on an abstract Unix socket whose
//! address is the file's device and inode, and its thread hands out descriptors to those who ask.

mod attachment;
mod fifo;
pub(crate) mod folder;
mod log;
pub(crate) mod rendezvous;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

pub(crate) use attachment::{Attachment, Named, has_connld};
pub(crate) use fifo::Fifo;
use libc::{EAGAIN, POLLIN};
pub(crate) use log::forward_records;

use crate::Result;
use crate::pipe::Identity;
use crate::system::alarm::Agenda;
use crate::system::descriptor::{Owned, watching};
use crate::system::real::{self, Raw};
use crate::system::socket;

/// Connections that have yet to say what they want. Past this many, the oldest is dropped.
const MAX_CALLERS: usize = 128;
/// How long to leave a listener that cannot be served for want of descriptors.
const RETRY: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Names {
    pub attached: BTreeMap<Identity, Attachment>,
    pub fifos: BTreeMap<Identity, Fifo>,
    callers: VecDeque<Caller>,
    mailbox: Option<log::Mailbox>,
}

pub(crate) struct Caller {
    pub socket: Owned,
    pub name: Identity,
    deadline: Instant,
}

impl Names {
    /// Keeps in a child of `fork` what it can serve, and says whether there is any.
    pub(crate) fn after_fork(&mut self) -> bool {
        self.callers.clear();
        self.mailbox = None;
        self.attached.values_mut().for_each(Attachment::after_fork);
        self.attached.values().any(|it| it.listener.is_some()) || !self.fifos.is_empty()
    }

    /// Reads the mailbox and accepts connections, without waiting. Gives all the callers.
    pub(crate) fn listen(&mut self, agenda: &mut Agenda) -> VecDeque<Caller> {
        self.drop_lapsed_names();
        self.drop_closed_fifos();
        self.read_mailbox(agenda);
        let attached = self.attached.iter_mut();
        let attached = attached.filter_map(|(name, it)| Some((*name, it.watch(agenda)?)));
        let fifos = (self.fifos.iter()).map(|(name, it)| (*name, it.listener.fd()));
        for (name, listener) in attached.chain(fifos).collect::<Vec<_>>() {
            match self.accept(name, listener) {
                Ok(()) => agenda.again_in(Duration::ZERO),
                Err(EAGAIN) => agenda.fds.push(watching(listener, POLLIN)),
                Err(_) => agenda.again_in(RETRY),
            }
        }
        std::mem::take(&mut self.callers)
    }

    /// Keeps a caller whose request has not come, unless its time is up.
    pub(crate) fn wait_for(&mut self, caller: Caller, agenda: &mut Agenda) {
        let left = caller.deadline.saturating_duration_since(Instant::now());
        if !left.is_zero() {
            agenda.fds.push(watching(caller.socket.fd(), POLLIN));
            agenda.again_in(left);
            self.callers.push_back(caller);
        }
    }

    fn accept(&mut self, name: Identity, listener: i32) -> Result<()> {
        let socket = rustix::net::accept_with(real::borrow(listener), socket::FLAGS).raw()?;
        let (socket, deadline) = (
            Owned::from(socket).hide()?,
            Instant::now() + rendezvous::PATIENCE,
        );
        if self.callers.len() == MAX_CALLERS {
            self.callers.pop_front();
        }
        self.callers.push_back(Caller {
            socket,
            name,
            deadline,
        });
        Ok(())
    }
}
