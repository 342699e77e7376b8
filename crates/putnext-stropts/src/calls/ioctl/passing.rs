//! `I_SENDFD`, `I_RECVFD` and `I_FDINSERT`.

use std::ffi::c_int;
use std::task::{Poll, Waker};

use libc::{EINVAL, ENXIO, O_RDWR};
use putnext::Side;

use super::TwoInts;
use super::pipe::at_once;
use crate::Result;
use crate::calls::blocking::Call;
use crate::calls::transfer::{Buffers, plain_priority};
use crate::head::Access;
use crate::pipe::{Parcel, Stall, Wire, quietly};
use crate::stream::{File, Open};
use crate::system::descriptor::Owned;
use crate::system::{memory, process};
use crate::world::{Inside, World, enter};

/// `I_RECVFD`, with the address of its `strrecvfd`.
pub(crate) struct Receive(pub usize);

impl Receive {
    fn accept(&self, world: &mut World, parcel: &Parcel) -> Result<isize> {
        memory::check(self.0, size_of::<[c_int; 3]>(), true)?;
        let fd = match &parcel.fds[..] {
            [only] => Owned::lowest_copy(only.fd(), 0)?.release(),
            parts => world.install_parts(parts, O_RDWR)?,
        };
        memory::store_all(
            self.0,
            &[fd, parcel.ids[0] as c_int, parcel.ids[1] as c_int],
        )
        .map(|()| 0)
    }
}

impl Call for Receive {
    fn side(&self) -> Option<Side> {
        None
    }

    fn on_pipe(&mut self, wire: Wire) -> Result<isize, Stall> {
        memory::check_range(self.0, 1)?;
        let mut inside = enter(false)?;
        let (end, fd) = inside.reader_of(wire.fd).ok_or(libc::EBADF)?;
        end.with(fd)
            .take_parcel(|parcel| self.accept(&mut inside, &parcel))
    }

    fn at_end(&mut self) -> Result<isize> {
        Err(ENXIO)
    }

    fn on_stream(
        &mut self,
        world: &mut World,
        file: &File,
        waker: Option<&Waker>,
    ) -> Poll<Result<isize>> {
        memory::check_range(self.0, 1)
            .or_else(|errno| file.head().check(Access::InputIoctl).and(Err(errno)))?;
        file.head()
            .poll_take_passed(waker, |parcel| self.accept(world, parcel))
    }
}

impl Inside {
    pub(super) fn send_descriptor(&mut self, wire: Wire, fd: c_int) -> Result<c_int> {
        let mut relayed = None;
        let fds = match self.open_on(fd) {
            None => vec![crate::system::real::control(fd, libc::F_GETFD, 0).map(|_| fd)?],
            Some(Open::Pipe(end)) => end.with(fd).descriptors().into(),
            Some(Open::Stream(file)) => match file.wire() {
                Some(end) if file.head().head().modules().is_empty() => end.descriptors().into(),
                _ => relayed
                    .insert(self.relay(file.clone())?)
                    .wire()
                    .descriptors()
                    .into(),
            },
        };
        let sent = quietly(|| wire.pass(&fds, process::ids()));
        self.stir(wire.end);
        sent.map(|()| 0).map_err(|stall| {
            if stall == Stall::Failed(libc::EPIPE) {
                ENXIO
            } else {
                at_once(stall)
            }
        })
    }

    pub(super) fn insert_descriptor(&mut self, file: &File, arg: usize) -> Result<c_int> {
        let (buffers, rest) = Buffers::leading(arg)?;
        let flags = memory::load(rest)?;
        let TwoInts(fd, offset) = memory::load(rest + super::INT)?;
        let priority = plain_priority(flags)?;
        let place = usize::try_from(offset).ok().map(|at| at..at + super::INT);
        let fits = |end| buffers.lengths()[0].is_some_and(|len| end <= len);
        let place = place.filter(|place| offset % 4 == 0 && fits(place.end));
        let (place, other) = (place.ok_or(EINVAL)?, self.open_on(fd).ok_or(EINVAL)?);
        if let Open::Stream(other) = &other {
            other.head().check(Access::LiveIoctl)?;
        }
        let minor = self.number_of(&other).map_or(0, |number| number.1);
        let [control, data] = buffers.contents(file)?;
        let mut control = control.unwrap_or_default().to_vec();
        control[place].copy_from_slice(&minor.to_ne_bytes());
        let parts = [Some(&control[..]), data];
        self.wait(file.patience(), |_, waker| {
            file.head().poll_put(waker, priority, parts)
        })
        .map(|()| 0)
    }
}
