//! The functions of `<stropts.h>` and `<putnext.h>`, which the C library does not have.

use std::ffi::{OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

use libc::{EINVAL, ENOSTR};
use putnext_c::{Library, Linkage};

use super::{export, refuse};
use crate::calls::blocking::{self, Call};
use crate::calls::transfer::{Buffers, Get, Put, banded_priority, plain_priority};
use crate::head::Access;
use crate::pipe::table;
use crate::stock::catalog::catalog;
use crate::system::reason::{self, explain};
use crate::system::{memory, real};
use crate::world::{serve, serves};

const TEXT_LIMIT: usize = 4096;

export! {
    fn isastream(fd: c_int) -> c_int {
        match serves(fd) || table::get(fd).is_some_and(|end| !end.with(fd).is_stale()) {
            true => 1,
            false => real::control(fd, libc::F_GETFD, 0).map_or(-1, |_| 0),
        }
    }

    fn getmsg(fd: c_int, control: usize, data: usize, flags: usize) -> c_int {
        on_stream(fd, &mut Get::new(&|| Ok((Buffers::load([control, data])?, None, flags))))
    }

    fn getpmsg(fd: c_int, control: usize, data: usize, band: usize, flags: usize) -> c_int {
        on_stream(fd, &mut Get::new(&|| Ok((Buffers::load([control, data])?, Some(band), flags))))
    }

    fn putmsg(fd: c_int, control: usize, data: usize, flags: c_int) -> c_int {
        on_stream(fd, &mut Put(&|| Ok((Buffers::load([control, data])?, plain_priority(flags)?))))
    }

    fn putpmsg(fd: c_int, control: usize, data: usize, band: c_int, flags: c_int) -> c_int {
        on_stream(fd, &mut Put(&|| Ok((Buffers::load([control, data])?, banded_priority(band, flags)?))))
    }

    fn fattach(fd: c_int, path: *const c_char) -> c_int {
        serve(|inside| inside.attach(fd, path))
    }

    fn fdetach(path: *const c_char) -> c_int {
        serve(|inside| inside.detach(path))
    }

    fn putnext_stream(fd: c_int) -> c_int {
        serve(|inside| {
            inside.forget_if_stale(fd);
            inside.convert(fd)
        })
    }

    fn putnext_push(fd: c_int, module: usize) -> c_int {
        serve(|inside| {
            let file = inside.file_with_head(fd, ENOSTR)?;
            file.head().check(Access::LiveIoctl)?;
            let text = String::from_utf8(memory::string(module, TEXT_LIMIT)?);
            inside.push(&file, &text.map_err(|_| EINVAL)?)
        })
    }

    fn putnext_load(path: usize) -> c_int {
        serve(|_| {
            let path = memory::string(path, TEXT_LIMIT)?;
            // SAFETY: the program vouches for the code that it loads.
            add(unsafe { Library::load(OsStr::from_bytes(&path)) })
        })
    }

    fn putnext_link(linkage: Option<&'static Linkage>) -> c_int {
        // SAFETY: the program vouches for the code that it is linked with.
        serve(|_| add(unsafe { Library::linked(linkage.ok_or(libc::EFAULT)?) }))
    }

    fn putnext_reason() -> *const c_char {
        // SAFETY: it takes no pointer.
        reason::text_for(real::errno()).unwrap_or_else(|| unsafe { libc::strerror(real::errno()) })
    }
}

fn on_stream(fd: c_int, call: &mut dyn Call) -> c_int {
    let not_a_stream = || refuse(real::control(fd, libc::F_GETFD, 0).err().unwrap_or(ENOSTR));
    blocking::run(fd, call).unwrap_or_else(not_a_stream) as c_int
}

fn add(library: putnext::Result<Library>) -> crate::Result<c_int> {
    catalog().add(library.map_err(explain)?);
    Ok(0)
}
