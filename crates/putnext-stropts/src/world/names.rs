//! Meeting other processes: answering their requests, and joining their FIFOs.

use std::ffi::{CStr, c_int};
use std::sync::Arc;

use libc::{AT_FDCWD, EAGAIN, EBUSY, EPROTO, O_ACCMODE, O_CLOEXEC, O_NONBLOCK};

use super::{Inside, World};
use crate::Result;
use crate::names::rendezvous::{self, Request};
use crate::names::{Caller, Fifo, folder};
use crate::pipe::End;
use crate::stock::Stock;
use crate::stream::{Number, Open};
use crate::system::alarm::{self, Agenda};
use crate::system::descriptor::Owned;
use crate::system::{process, real, socket};

impl World {
    /// Answers other processes, without waiting for any.
    pub(super) fn attend_names(&mut self, agenda: &mut Agenda) {
        self.keep_mailbox();
        for caller in self.names.listen(agenda) {
            if self.answer(&caller) == Err(EAGAIN) {
                self.names.wait_for(caller, agenda);
            }
        }
    }

    /// The device that a descriptor of ours is open on, if it is one.
    pub(crate) fn number_of(&self, open: &Open) -> Option<Number> {
        match (open, open.end()) {
            (_, Some(end)) if end.is_fifo() => {
                let fifo = self.names.fifos.get(&end.identity);
                Some((Stock::Fifo.major(), fifo.map_or(0, |it| it.minor)))
            }
            (Open::Stream(file), _) => file.stream.number,
            (Open::Pipe(_), _) => None,
        }
    }

    /// Gives the process a mailbox while it has a log stream.
    pub(super) fn keep_mailbox(&mut self) {
        let log = Stock::Log.major();
        let mut logs = self.devices.range((log, 0)..=(log, u32::MAX));
        self.names.set_mailbox(logs.next().is_some());
    }

    /// `EAGAIN` if the request has not come. A caller who gets no answer starts again.
    fn answer(&mut self, caller: &Caller) -> Result<()> {
        let (socket, name) = (caller.socket.fd(), caller.name);
        let (request, proof) = rendezvous::hear(socket)?;
        let ids = socket::peer_ids(socket)?;
        let outcome = match request {
            Request::Open => self.answer_open(name, proof.as_ref(), ids),
            Request::Detach => self.names.answer_detach(name, ids[0]),
            Request::Join => self.names.answer_join(name, ids[0]),
        };
        _ = rendezvous::reply(socket, &outcome.ok_or(libc::ENOENT)?);
        Ok(())
    }
}

impl Inside {
    /// With no minor, it is a FIFO that nobody else can open.
    pub(crate) fn open_fifo(&mut self, minor: Option<u32>, flags: c_int) -> Result<c_int> {
        let name = minor.map_or_else(
            || format!("clone.{}", process::id()),
            |minor| format!("fifo.{minor}"),
        );
        let path = folder::fifo(&name)?;
        let status = real::status_at(AT_FDCWD, path.as_ptr(), 0)?;
        let name = (status.st_dev, status.st_ino);
        let (fd, parts) = if let Some(minor) = minor {
            // Joining comes first, or a writer could come and go before its reader had joined.
            let parts = self.join(minor, &status)?;
            (self.interruptibly(|| open(&path, flags))?, parts)
        } else {
            let fd = open(&path, flags | O_NONBLOCK);
            _ = rustix::fs::unlink(&path);
            let fd = fd?;
            real::control(fd.fd(), libc::F_SETFL, flags & O_NONBLOCK)?;
            (fd, Arc::new(End::fifo_parts(name)?))
        };
        let end = End::adopt(fd.fd(), parts.each_ref().map(Owned::fd), flags & O_ACCMODE)?;
        if let Some(fifo) = self.names.fifos.get_mut(&name) {
            fifo.opens.push(Arc::downgrade(&end));
        }
        self.install_end(fd, end)
    }

    fn join(&mut self, minor: u32, status: &libc::stat) -> Result<Arc<[Owned; 3]>> {
        let name = (status.st_dev, status.st_ino);
        // Whoever has the name may close it, or take it, between the two steps.
        for _ in 0..8 {
            if let Some(fifo) = self.names.fifos.get(&name) {
                return Ok(fifo.parts.clone());
            }
            let asked =
                self.interruptibly(|| rendezvous::ask(status, Request::Join, true, &|| Ok(None)));
            let [memory, first, second, listener] = match asked {
                Some(fds) => fds?.try_into().or(Err(EPROTO))?,
                None => match self.outside(|_| rendezvous::listen(name)) {
                    Err(EBUSY) => continue,
                    listener => {
                        let [memory, first, second] = End::fifo_parts(name)?;
                        [memory, first, second, listener?]
                    }
                },
            };
            let fifo = Fifo::new(minor, listener, [memory, first, second]);
            self.names.fifos.entry(name).or_insert(fifo);
            alarm::wake();
        }
        Err(EBUSY)
    }
}

fn open(path: &CStr, flags: c_int) -> Result<Owned> {
    let flags = flags & (O_ACCMODE | O_NONBLOCK | O_CLOEXEC);
    // SAFETY: the path ends in a NUL.
    Owned::new(unsafe { real::openat(AT_FDCWD, path.as_ptr(), flags, 0) })
}
