//! A socket of the driver's own, aimed at one host or group.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};

use rustix::io::Errno;
use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use super::MAX_DATAGRAM;
use super::driver::{Losses, Route};
use crate::driver::system::may_be_notice;
use crate::{End, Message, Queue};

pub(super) struct Remote {
    /// The host's addresses, with the one in use first. Only that is kept once it has answered.
    targets: VecDeque<Target>,
}

pub(super) struct Target {
    pub socket: UdpSocket,
    pub address: SocketAddr,
    /// The address is for broadcast or multicast, and the socket is not connected.
    pub is_group: bool,
}

impl Remote {
    pub(super) fn new(targets: Vec<Target>) -> Self {
        Self {
            targets: targets.into(),
        }
    }

    fn note(&mut self, error: &io::Error) {
        if may_be_notice(error) && Errno::from_io_error(error) != Some(Errno::MSGSIZE) {
            self.targets.rotate_left(1);
        }
    }
}

impl Route for Remote {
    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.targets[0].socket.local_addr()
    }

    fn peer_addr(&self) -> SocketAddr {
        self.targets[0].address
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        for others in (0..self.targets.len()).rev() {
            let target = &self.targets[0];
            let socket = SockRef::from(&target.socket);
            let sent = match target.is_group {
                true => socket.send_to(bytes, &target.address.into()),
                false => socket.send(bytes),
            };
            // This machine refuses a datagram before the call returns, so it can go to the next
            // address. That is how `localhost` reaches a server that has only one of the two.
            let is_refused = sent.is_ok()
                && others > 0
                && target.address.ip().is_loopback()
                && socket.take_error()?.is_some();
            if !is_refused {
                return sent.map(drop).inspect_err(|error| self.note(error));
            }
            self.targets.rotate_left(1);
        }
        Ok(())
    }

    fn hears_news_on_send(&self) -> bool {
        true
    }

    fn read(&mut self, q: &mut Queue, losses: &mut Losses) {
        if !q.can_put_next() {
            return;
        }
        let mut msg = Message::with_capacity(MAX_DATAGRAM);
        let waker = q.waker();
        for index in 0..self.targets.len() {
            let mut buf = ReadBuf::new(msg.spare_mut());
            match (self.targets[index].socket).poll_recv(&mut Context::from_waker(&waker), &mut buf)
            {
                Poll::Pending => continue,
                Poll::Ready(Ok(())) => {
                    let len = buf.filled().len();
                    msg.commit(len);
                    msg.compact();
                    self.targets.swap(0, index);
                    self.targets.truncate(1);
                    q.put_next(msg);
                }
                Poll::Ready(Err(error)) if may_be_notice(&error) => losses.did_not_arrive(q, error),
                Poll::Ready(Err(error)) => return q.end_next(End::failed(error)),
            }
            return q.enable();
        }
    }

    fn stop(&mut self, q: &mut Queue, losses: &mut Losses) {
        for target in &self.targets {
            if let Ok(Some(error)) = target.socket.take_error() {
                losses.did_not_arrive(q, error);
            }
        }
    }
}
