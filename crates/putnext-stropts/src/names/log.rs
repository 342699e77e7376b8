//! The log, across one user's processes (H55-H59).
//!
//! A process that has a log stream open has a mailbox: a FIFO in the user's folder. Each record is
//! written to every other mailbox there, and is lost to one that is full.

use std::ffi::CString;

use libc::{O_CLOEXEC, O_NONBLOCK};
use putnext::log::Record;
use putnext::{Kind, Message};

use super::{Names, folder};
use crate::Result;
use crate::pipe::{Stall, quietly};
use crate::system::alarm::Agenda;
use crate::system::descriptor::{Owned, watching};
use crate::system::process;
use crate::system::real::{self, Raw};

const PREFIX: &str = "log.";
const CAPACITY: usize = 1024 * 1024;

pub(super) struct Mailbox {
    fd: Owned,
    path: CString,
    maker: libc::pid_t,
    /// The start of a record that the last read cut short.
    unread: Vec<u8>,
}

/// Has each record that this process makes sent to the others.
pub(crate) fn forward_records() {
    putnext::log::forward(|record| _ = post(record));
}

/// A record travels as the lengths of its two parts, and then the parts.
fn post(record: &Record) -> Result<()> {
    let (folder, own) = (folder::find(false)?, format!("{PREFIX}{}", process::id()));
    let (control, text) = Message::from(record.clone()).into_parts();
    let parts = [control, text].map(|part| part.unwrap_or_default().to_vec());
    let lengths = parts
        .each_ref()
        .map(|part| (part.len() as u16).to_ne_bytes());
    let bytes = [lengths.as_flattened(), &parts[0], &parts[1]].concat();
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in entries.filter(|it| {
        it.file_name()
            .to_str()
            .is_some_and(|it| it.starts_with(PREFIX) && it != own)
    }) {
        let path = folder::c_path(&entry.path())?;
        match open(&path, libc::O_WRONLY) {
            Ok(fd) => _ = quietly(|| rustix::io::write(&fd, &bytes).raw().map_err(Stall::from)),
            // Its process died. One that is just starting has no name like this until it is reading.
            Err(libc::ENXIO) => _ = rustix::fs::unlink(&path),
            Err(_) => {}
        }
    }
    Ok(())
}

impl Names {
    /// Without a mailbox, the process hears only itself.
    pub(crate) fn set_mailbox(&mut self, is_wanted: bool) {
        if !is_wanted {
            self.mailbox = None;
        } else if self.mailbox.is_none() {
            self.mailbox = Mailbox::new().ok();
        }
    }

    pub(super) fn read_mailbox(&mut self, agenda: &mut Agenda) {
        let Some(mailbox) = &mut self.mailbox else {
            return;
        };
        agenda.fds.push(watching(mailbox.fd.fd(), libc::POLLIN));
        let mut buffer = [0; 16384];
        let len = rustix::io::read(&mailbox.fd, &mut buffer).unwrap_or(0);
        mailbox.unread.extend(&buffer[..len]);
        while let Some((&[a, b, c, d], rest)) = mailbox.unread.split_first_chunk() {
            let [control, text] = [[a, b], [c, d]].map(|len| usize::from(u16::from_ne_bytes(len)));
            let Some((control, text)) = rest.get(..control + text).map(|it| it.split_at(control))
            else {
                break;
            };
            let msg = Message::from_parts(control, Some(text.into())).with_kind(Kind::PROTO);
            mailbox.unread.drain(..4 + msg.len());
            Record::of(&msg).into_iter().for_each(putnext::log::deliver);
        }
    }
}

impl Mailbox {
    fn new() -> Result<Self> {
        let maker = process::id();
        let draft = folder::fifo(&format!("new.{maker}"))?;
        let path = folder::c_path(&folder::find(true)?.join(format!("{PREFIX}{maker}")))?;
        let fd = open(&draft, libc::O_RDWR)?.hide()?;
        _ = rustix::pipe::fcntl_setpipe_size(&fd, CAPACITY);
        rustix::fs::rename(&draft, &path).raw()?;
        Ok(Self {
            fd,
            path,
            maker,
            unread: Vec::new(),
        })
    }
}

impl Drop for Mailbox {
    fn drop(&mut self) {
        if self.maker == process::id() {
            _ = rustix::fs::unlink(&self.path);
        }
    }
}

fn open(path: &CString, access: i32) -> Result<Owned> {
    // SAFETY: the path ends in a NUL.
    Owned::new(unsafe {
        real::openat(
            libc::AT_FDCWD,
            path.as_ptr(),
            access | O_NONBLOCK | O_CLOEXEC,
            0,
        )
    })
}
