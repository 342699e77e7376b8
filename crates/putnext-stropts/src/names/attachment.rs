//! A stream that has taken a file's name, and how long it keeps that.

use std::ffi::c_int;
use std::sync::Arc;

use libc::EPERM;

use super::Names;
use crate::Result;
use crate::pipe::{End, Held, Identity, Wire};
use crate::stream::File;
use crate::system::alarm::Agenda;
use crate::system::descriptor::{Owned, watching};
use crate::system::real::{self, Raw};

pub(crate) struct Attachment {
    pub stream: Named,
    pub owner: libc::uid_t,
    /// It is absent where other processes cannot be served.
    pub listener: Option<Owned>,
    /// The two ends of a pipe, of which only the process that attached the name has the second. Its
    /// children leave the name to it until that closes, and then serve it themselves.
    lifeline: [Option<Owned>; 2],
}

pub(crate) enum Named {
    Stream(Arc<File>),
    Pipe(Held),
}

impl Attachment {
    pub(crate) fn new(stream: Named, owner: libc::uid_t, listener: Option<Owned>) -> Result<Self> {
        let (reader, writer) = rustix::pipe::pipe_with(rustix::pipe::PipeFlags::CLOEXEC).raw()?;
        let lifeline = [
            Some(Owned::from(reader).hide()?),
            Some(Owned::from(writer).hide()?),
        ];
        Ok(Self {
            stream,
            owner,
            listener,
            lifeline,
        })
    }

    /// Adds what would end the name, and gives its listener if that is ours to serve.
    pub(crate) fn watch(&mut self, agenda: &mut Agenda) -> Option<c_int> {
        agenda
            .fds
            .extend(self.wire().map(|wire| watching(wire.fd, 0)));
        let listener = self.listener.as_ref()?.fd();
        if let [Some(lifeline), None] = &self.lifeline {
            let mut watch = [watching(lifeline.fd(), 0)];
            if !real::look(&mut watch) {
                agenda.fds.extend([watch[0], watching(listener, 0)]);
                return None;
            }
        }
        Some(listener)
    }

    pub(crate) fn after_fork(&mut self) {
        self.lifeline[1] = None;
        // Any other stream is a private copy in a child, of no use to an opener.
        if matches!(&self.stream, Named::Stream(file) if !has_connld(file)) {
            self.listener = None;
        }
    }

    /// Refuses openers from now on, in every process that has the name.
    pub(crate) fn revoke(&self) {
        if let Some(listener) = &self.listener {
            _ = rustix::net::shutdown(listener, rustix::net::Shutdown::Both);
        }
    }

    /// The end, if this is a pipe, and so has a far end.
    fn wire(&self) -> Option<Wire<'_>> {
        let wire = match &self.stream {
            Named::Pipe(held) => Some(held.wire()),
            Named::Stream(file) => file.wire(),
        };
        wire.filter(|wire| !wire.end.is_fifo())
    }
}

pub(crate) fn has_connld(file: &File) -> bool {
    file.stream.pipe.is_some()
        && file
            .head()
            .head()
            .modules()
            .iter()
            .any(|name| name == "connld")
}

impl Names {
    /// An end of a pipe has been given a stream head, which its names now lead to.
    pub(crate) fn promote(&mut self, end: &End, file: &Arc<File>) {
        for attachment in self.attached.values_mut() {
            if matches!(&attachment.stream, Named::Pipe(held) if held.end.is_same(end)) {
                attachment.stream = Named::Stream(file.clone());
            }
        }
    }

    /// Forgets the names that another process has detached, and those whose far end has closed.
    pub(crate) fn drop_lapsed_names(&mut self) {
        self.attached.retain(|_, it| {
            let is_revoked =
                real::look(&mut [watching(it.listener.as_ref().map_or(-1, Owned::fd), 0)]);
            let is_hung_up = it
                .wire()
                .is_some_and(|wire| wire.lacks_reader() != Ok(false));
            if is_hung_up {
                it.revoke();
            }
            !is_revoked && !is_hung_up
        });
    }

    pub(crate) fn answer_detach(
        &mut self,
        name: Identity,
        user: libc::uid_t,
    ) -> Option<Result<Vec<Owned>>> {
        if user != 0 && user != self.attached.get(&name)?.owner {
            return Some(Err(EPERM));
        }
        self.attached.remove(&name)?.revoke();
        Some(Ok(Vec::new()))
    }
}
