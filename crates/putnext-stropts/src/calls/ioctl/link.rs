//! `I_LINK` and its kin (H49-H54).

use std::ffi::c_int;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use libc::EINVAL;

use crate::Result;
use crate::head::Access;
use crate::stream::{AnyMux, File, LinkedFile};
use crate::system::sleep::Patience;
use crate::world::Inside;

const MUXID_ALL: c_int = -1;

impl Inside {
    pub(super) fn link(&mut self, upper: &File, fd: c_int, persists: bool) -> Result<c_int> {
        let id = self
            .multiplexors
            .last_id
            .checked_add(1)
            .ok_or(libc::EAGAIN)?;
        self.file(fd, EINVAL)
            .map(drop)
            .or_else(|errno| self.pipes.get(&fd).map(drop).ok_or(errno))?;
        let mux = self.multiplexors.of(&upper.stream, Some(id))?;
        let lower = self.file_with_head(fd, EINVAL)?;
        let is_busy = lower.stream.ioctls.load(Relaxed) > 0 || lower.head().is_changing();
        if is_busy || lower.head().check(Access::LiveIoctl).is_err() {
            return Err(EINVAL);
        }
        self.multiplexors.last_id = id;
        let (head, owner) = (
            lower.head().head(),
            (!persists).then(|| upper.head().head()),
        );
        match mux {
            AnyMux::Stock(mux) => self.complete(Patience::Endless, mux.link(head, owner)),
            AnyMux::Loaded(mux) => self.complete(Patience::Endless, mux.link(head, owner)),
        }?;
        self.links.push(LinkedFile {
            id,
            major: upper.stream.number.map_or(0, |number| number.0),
            owner: (!persists).then(|| Arc::downgrade(&upper.stream)),
            lower,
        });
        Ok(id)
    }

    pub(super) fn unlink(&mut self, upper: &File, id: c_int, persists: bool) -> Result<c_int> {
        let (major, _) = upper.stream.number.ok_or(EINVAL)?;
        let owner = (!persists).then_some(Arc::as_ptr(&upper.stream));
        let is_named = |link: &&LinkedFile| {
            (link.major, link.owner.as_ref().map(Weak::as_ptr)) == (major, owner)
                && (id == MUXID_ALL || id == link.id)
        };
        let named = self.links.iter().filter(is_named);
        let named: Vec<_> = named.map(|link| (link.id, link.lower.clone())).collect();
        if named.is_empty() && id != MUXID_ALL {
            return Err(EINVAL);
        }
        for (id, lower) in named {
            let head = lower.head().head();
            match self.multiplexors.of(&upper.stream, None)? {
                AnyMux::Stock(mux) => self.complete(Patience::Endless, mux.unlink(head)),
                AnyMux::Loaded(mux) => self.complete(Patience::Endless, mux.unlink(head)),
            }?;
            self.links.retain(|link| link.id != id);
            lower.head().clear_input()?;
            self.release(lower);
        }
        Ok(0)
    }
}
