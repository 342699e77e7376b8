//! What both kinds of UDP driver share: sending, and counting what did not arrive.

use std::borrow::Cow;
use std::io;
use std::net::SocketAddr;
use std::task::Poll;
use std::time::Duration;

use rustix::io::Errno;

use super::super::{GetLocalAddr, GetPeerAddr};
use crate::driver::system::may_be_notice;
use crate::{
    End, Error, ErrorKind, IoctlCall, Kind, Message, Module, Queue, Result, Side, TimerId,
};

/// An error that comes this many times in a row is the datagram's own.
const TRIES: usize = 4;

/// The way to a peer.
pub(super) trait Route: Send + 'static {
    fn local_addr(&self) -> io::Result<SocketAddr>;

    fn peer_addr(&self) -> SocketAddr;

    /// Tries once. An error may be news of an earlier datagram, in which case this one was not sent.
    fn send(&mut self, bytes: &[u8]) -> io::Result<()>;

    /// Whether such news is of a datagram to this peer, and is heard in no other way.
    fn hears_news_on_send(&self) -> bool;

    /// The read service procedure.
    fn read(&mut self, q: &mut Queue, losses: &mut Losses);

    /// Runs as the driver opens, and when a timer on its read queue is due.
    fn check_idle(&mut self, _: &mut Queue) {}

    /// Runs when no more input is wanted.
    fn stop(&mut self, _: &mut Queue, _: &mut Losses) {}

    /// Frees the datagrams that wait, and keeps no more. They would otherwise go to the peer's next
    /// connection.
    fn drop_input(&mut self) {}
}

pub(super) struct Datagrams<L> {
    route: L,
    losses: Losses,
}

/// How many datagrams were not delivered, and why the first was not.
#[derive(Default)]
pub(super) struct Losses(Option<(u64, Error)>);

impl Losses {
    pub(super) fn did_not_arrive(&mut self, q: &mut Queue, error: io::Error) {
        self.add(q, Error::from(error).context("a datagram did not arrive"));
    }

    fn add(&mut self, q: &mut Queue, why: Error) {
        q.on(Side::Write).report_fault(why.clone());
        self.0.get_or_insert((0, why)).0 += 1;
    }
}

impl<L: Route> Datagrams<L> {
    pub(super) fn new(route: L) -> Self {
        Self {
            route,
            losses: Losses::default(),
        }
    }

    fn send(&mut self, q: &mut Queue, msg: &Message) -> io::Result<()> {
        let joined;
        let bytes = if msg.is_data() && msg.is_contiguous() {
            msg.chunk()
        } else {
            let data = msg.blocks().filter(|(kind, _)| *kind == Kind::DATA);
            joined = data.map(|(_, bytes)| bytes).collect::<Vec<_>>().concat();
            &joined
        };
        let mut news = Vec::new();
        let outcome = loop {
            match self.route.send(bytes) {
                Err(error) if may_be_notice(&error) && news.len() + 1 < TRIES => news.push(error),
                outcome => break outcome,
            }
        };
        let own = outcome.as_ref().err().map(io::Error::raw_os_error);
        for error in news {
            if self.route.hears_news_on_send() && Some(error.raw_os_error()) != own {
                self.losses.did_not_arrive(q, error);
            }
        }
        outcome
    }
}

impl<L: Route> Module for Datagrams<L> {
    fn name(&self) -> Cow<'static, str> {
        "udp".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.set_framed();
        self.route.check_idle(q);
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.route.stop(q, &mut self.losses);
        Poll::Ready(match self.losses.0.take() {
            None => Ok(()),
            Some((1, why)) => Err(why),
            Some((count, why)) => Err(why.context(format_args!("{count} messages were lost"))),
        })
    }

    fn read_service(&mut self, q: &mut Queue) {
        self.route.read(q, &mut self.losses);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        self.route.stop(q, &mut self.losses);
        q.end_next(end);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        // This is all that a driver hears when a budget fails its stream and wants the memory back.
        if end.error().and_then(Error::stage) == Some("memory budget") {
            self.route.drop_input();
        }
        q.end_next(end);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        if msg.kind().carries_data() {
            // A control part alone would become an empty datagram.
            if msg.blocks().any(|(kind, _)| kind == Kind::DATA) {
                q.enqueue(msg);
            }
            return;
        }
        let msg = match IoctlCall::<GetLocalAddr>::try_from(msg) {
            Ok(call) => return call.answer(q, self.route.local_addr().map_err(Error::from)),
            Err(msg) => msg,
        };
        match IoctlCall::<GetPeerAddr>::try_from(msg) {
            Ok(call) => call.answer(q, Ok(self.route.peer_addr())),
            Err(msg) => q.put_next(msg),
        }
    }

    fn write_service(&mut self, q: &mut Queue) {
        while let Some(msg) = q.get() {
            let Err(error) = self.send(q, &msg) else {
                continue;
            };
            match Errno::from_io_error(&error) {
                Some(Errno::AGAIN | Errno::NOBUFS | Errno::INTR) => {
                    // Not through tokio, which would wake only one of a listener's peers.
                    q.put_back(msg);
                    q.set_timer(Duration::from_millis(1));
                    return;
                }
                Some(Errno::MSGSIZE) => {
                    let text = format!(
                        "a message of {} bytes does not fit a datagram: send shorter frames or, for plain \
                         bytes, give their source a `hiwat` of 8k",
                        msg.len()
                    );
                    self.losses.add(q, Error::new(ErrorKind::TooLarge, text));
                }
                _ if may_be_notice(&error) => self.losses.did_not_arrive(q, error),
                _ => {
                    q.put_back(msg);
                    return q.fail_write(error);
                }
            }
        }
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        match q.side() {
            Side::Read => self.route.check_idle(q),
            Side::Write => q.enable(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};

    use super::*;
    use crate::Stream;

    /// A socket on which a notice is waiting whenever a datagram has been sent.
    struct Unlucky(Errno, bool, Sender<Vec<u8>>);

    impl Route for Unlucky {
        fn local_addr(&self) -> io::Result<SocketAddr> {
            Ok(self.peer_addr())
        }

        fn peer_addr(&self) -> SocketAddr {
            ([127, 0, 0, 1], 9).into()
        }

        fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
            self.1 = !self.1;
            match self.1 {
                true => self.2.send(bytes.into()).map_err(io::Error::other),
                false => Err(self.0.into()),
            }
        }

        fn hears_news_on_send(&self) -> bool {
            true
        }

        fn read(&mut self, _: &mut Queue, _: &mut Losses) {}
    }

    #[tokio::test]
    async fn a_notice_costs_only_the_datagram_that_it_is_about() {
        for errno in crate::driver::system::datagram::NOTICES {
            let (sent, wire) = channel();
            let stream = Stream::with_driver(Datagrams::new(Unlucky(*errno, false, sent)));
            for msg in ["a", "b", "c"] {
                stream.send(msg).await.unwrap();
            }
            let error = stream.close().await.unwrap_err().to_string();
            assert!(error.contains("2 messages were lost"), "{error}");
            assert_eq!(Vec::from_iter(wire.try_iter()), [b"a", b"b", b"c"]);
        }
    }
}
