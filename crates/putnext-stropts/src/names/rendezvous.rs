//! What is said on a name's socket: one request, and one reply of an errno and descriptors.
//!
//! Anyone can listen on or connect to an abstract address. So a caller believes only root and the
//! file's owner, and proves its own right to the name by sending a descriptor of the file.

use std::ffi::c_int;
use std::io::Write;
use std::time::{Duration, Instant};

use libc::{EADDRINUSE, EAGAIN, EBUSY, EINTR, EPROTO, POLLIN};
use rustix::net::SocketAddrUnix;

use crate::Result;
use crate::pipe::Identity;
use crate::system::descriptor::{Owned, watching};
use crate::system::real::Raw;
use crate::system::sleep::{pause, sleep_on};
use crate::system::socket;

/// How long either side waits for the other.
pub(crate) const PATIENCE: Duration = Duration::from_secs(15);
/// The kernel lowers this to its own limit.
const BACKLOG: c_int = 4096;

#[derive(Clone, Copy)]
pub(crate) enum Request {
    Open,
    Detach,
    /// Asks for the memory and sockets of a FIFO.
    Join,
}

/// `EBUSY` if the name is taken.
pub(crate) fn listen(name: Identity) -> Result<Owned> {
    let (listener, start) = (socket::new()?, Instant::now());
    loop {
        match rustix::net::bind(&listener, &address(name)?).raw() {
            // A name that was just detached stays bound until all its processes have noticed.
            Err(EADDRINUSE) if connect(name).is_none() && start.elapsed() < PATIENCE => {
                std::thread::sleep(pause(5));
            }
            Err(EADDRINUSE) => return Err(EBUSY),
            bound => break bound?,
        }
    }
    rustix::net::listen(&listener, BACKLOG).raw()?;
    listener.hide()
}

/// Asks whoever has the name, and gives `None` if nobody does. Finding that out allocates nothing,
/// since it is part of every `open`. `proof` is not called until then.
pub(crate) fn ask(
    status: &libc::stat,
    request: Request,
    waits_for_room: bool,
    proof: &dyn Fn() -> Result<Option<Owned>>,
) -> Option<Result<Vec<Owned>>> {
    let (start, mut looks) = (Instant::now(), 0);
    loop {
        let socket = connect((status.st_dev, status.st_ino))?;
        let [server, _] = socket::peer_ids(socket.fd()).ok()?;
        if server != 0 && server != status.st_uid {
            return None;
        }
        match proof().and_then(|proof| exchange(&socket, request, proof, start)) {
            Ok(Some(fds)) => return Some(Ok(fds)),
            Err(errno) if errno != EAGAIN || !waits_for_room => return Some(Err(errno)),
            _ if start.elapsed() > PATIENCE => return Some(Err(libc::ETIME)),
            _ if sleep_on(&mut [watching(-1, 0); 3], Some(pause(looks))) => {
                return Some(Err(EINTR));
            }
            _ => looks += 1,
        }
    }
}

pub(crate) fn hear(socket: c_int) -> Result<(Request, Option<Owned>)> {
    let mut code = [u8::MAX];
    let mut received = socket::peek(socket, &mut code)?;
    socket::discard(socket, 1);
    let request = [Request::Open, Request::Detach, Request::Join].get(usize::from(code[0]));
    Ok((*request.ok_or(EPROTO)?, received.fds.pop()))
}

pub(crate) fn reply(socket: c_int, outcome: &Result<Vec<Owned>>) -> Result<()> {
    let fds: Vec<_> = outcome.iter().flatten().map(Owned::fd).collect();
    socket::send(
        socket,
        &outcome.as_ref().err().unwrap_or(&0).to_ne_bytes(),
        &fds,
    )
}

/// `None` if the other side went away without answering.
fn exchange(
    socket: &Owned,
    request: Request,
    proof: Option<Owned>,
    start: Instant,
) -> Result<Option<Vec<Owned>>> {
    if socket::send(
        socket.fd(),
        &[request as u8],
        proof.as_ref().map(Owned::fd).as_slice(),
    )
    .is_err()
    {
        return Ok(None);
    }
    drop(proof);
    loop {
        let (mut errno, mut watches) =
            ([0; 4], [socket.fd(), -1, -1].map(|fd| watching(fd, POLLIN)));
        match (
            socket::peek(socket.fd(), &mut errno),
            c_int::from_ne_bytes(errno),
        ) {
            (Ok(reply), 0) => return Ok((reply.len > 0).then_some(reply.fds)),
            (Ok(_), errno @ 1..=libc::EHWPOISON) => return Err(errno),
            (Ok(_), _) => return Err(EPROTO),
            (Err(EAGAIN), _) if start.elapsed() > PATIENCE => return Err(libc::ETIME),
            (Err(EAGAIN), _) if sleep_on(&mut watches, None) => return Err(EINTR),
            (Err(EAGAIN), _) => {}
            (Err(errno), _) => return Err(errno),
        }
    }
}

fn connect(name: Identity) -> Option<Owned> {
    let socket = socket::new().ok()?;
    rustix::net::connect(&socket, &address(name).ok()?).ok()?;
    Some(socket)
}

fn address((device, inode): Identity) -> Result<SocketAddrUnix> {
    let mut text = std::io::Cursor::new([0; 64]);
    _ = write!(text, "putnext/{device:x}/{inode:x}");
    SocketAddrUnix::new_abstract_name(&text.get_ref()[..text.position() as usize]).raw()
}
