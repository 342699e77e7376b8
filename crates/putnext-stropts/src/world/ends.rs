//! Giving ends of pipes to the program, and stream heads to those that need them.

use std::ffi::c_int;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use libc::{EPROTO, F_GETFL, O_ACCMODE, O_NONBLOCK};

use super::{Inside, World};
use crate::Result;
use crate::head::{Classic, Dialect, Setting};
use crate::pipe::{End, Held, Identity};
use crate::stock::{self, Pipe, PipePort};
use crate::stream::{File, Open, Relay, Stream};
use crate::system::descriptor::Owned;
use crate::system::real::{self, Raw};
use crate::system::reason::explain;
use crate::system::sleep::Patience;
use crate::system::{alarm, memory};

impl Inside {
    pub(crate) fn pipe(&mut self, to: usize) -> Result<c_int> {
        memory::check(to, size_of::<[c_int; 2]>(), true)?;
        let (reader, writer) = rustix::pipe::pipe().raw()?;
        let fds = [Owned::from(reader), Owned::from(writer)];
        let numbers = fds.each_ref().map(Owned::fd);
        memory::store_all(to, &numbers)?;
        match End::pair(numbers) {
            Ok(ends) => {
                for (fd, end) in fds.into_iter().zip(ends) {
                    self.install(fd, Open::Pipe(end))?;
                }
            }
            // A program that has room for a plain pipe gets one, as it would without this library.
            Err(_) => _ = fds.map(Owned::release),
        }
        Ok(0)
    }

    /// The stream that `fd` is open on, which for an end of a pipe is made if need be.
    pub(crate) fn file_with_head(&mut self, fd: c_int, otherwise: c_int) -> Result<Arc<File>> {
        if let Some(end) = self.pipes.get(&fd).cloned() {
            self.give_head(fd, &end)?;
        }
        self.file(fd, otherwise)
    }

    fn give_head(&mut self, fd: c_int, end: &Arc<End>) -> Result<()> {
        self.start_runner()?;
        let home = PipePort::for_stream(end, fd)?;
        let driver = Pipe::new(home.clone()).into();
        let head = self.engine.open(driver, Classic::options(Dialect::Strict));
        let mut stream = Stream::new(head.map_err(explain)?, None)?;
        self.complete(
            Patience::Endless,
            poll_fn(|cx| stream.head.head().poll_opened(cx)),
        )?;
        stream
            .head
            .set(Setting::Read, end.with(fd).read_bits() as c_int)?;
        stream.pipe = Some(home);
        let (stream, mut files) = (Arc::new(stream), Vec::<(Arc<End>, Arc<File>)>::new());
        for (fd, other) in self.pipes.clone() {
            if other.is_same(end) {
                let file = files
                    .iter()
                    .find(|it| Arc::ptr_eq(&it.0, &other))
                    .map(|it| it.1.clone());
                let file = file.map_or_else(|| file_of(&stream, &other, fd), Ok)?;
                files.push((other, file.clone()));
                self.assign(fd, Some(Open::Stream(file)))?;
            } else if other.identity == end.identity {
                other.has_neighbour.store(true, Relaxed);
            }
        }
        self.names.promote(end, &file_of(&stream, end, fd)?);
        Ok(())
    }
}

impl World {
    /// Lends a stream, and gives the end of a pipe that stands for it in another process.
    pub(crate) fn relay(&mut self, file: Arc<File>) -> Result<Held> {
        self.start_runner()?;
        let (relay, theirs) = Relay::new(file)?;
        self.relays.push(relay);
        alarm::wake();
        Ok(theirs)
    }

    /// The stream itself, if a relay of this process stands for it and has not begun.
    fn recall(&mut self, pipe: Identity) -> Option<Arc<File>> {
        let at = self.relays.iter().position(|it| it.is_unclaimed(pipe))?;
        alarm::wake();
        Some(self.relays.swap_remove(at).file)
    }

    /// Gives the program a descriptor for a stream that it may have others for.
    pub(crate) fn install_file(&mut self, file: Arc<File>, flags: c_int) -> Result<c_int> {
        let fd = match file.wire() {
            Some(wire) => Owned::lowest_copy(wire.fd, flags)?,
            None => Owned::placeholder(flags)?,
        };
        self.install(fd, Open::Stream(file))
    }

    /// Gives the program the end whose descriptors another process has sent.
    pub(crate) fn install_parts(&mut self, parts: &[Owned], flags: c_int) -> Result<c_int> {
        let [own, memory, socket, other] = <&[_; 4]>::try_from(parts)
            .or(Err(EPROTO))?
            .each_ref()
            .map(Owned::fd);
        let end = End::adopt(own, [memory, socket, other], flags & O_ACCMODE)?;
        let fd = Owned::lowest_copy(own, flags)?;
        if flags & O_NONBLOCK != 0 {
            real::control(own, libc::F_SETFL, O_NONBLOCK)?;
        }
        if let Some(file) = self.recall(end.identity) {
            drop(fd);
            return self.install_file(file, flags);
        }
        end.claim();
        self.install_end(fd, end)
    }

    /// Gives the program a new open of an end, which shares all that any other open of it has.
    pub(super) fn install_end(&mut self, fd: Owned, end: Arc<End>) -> Result<c_int> {
        if let Some((_, other)) = self.ends().find(|it| it.1.is_same(&end)) {
            end.write_bits
                .store(other.write_bits.load(Relaxed), Relaxed);
        }
        let mut files = self.files.values();
        let same = files.find(|it| it.wire().is_some_and(|it| it.end.is_same(&end)));
        let file = same
            .map(|it| file_of(&it.stream, &end, fd.fd()))
            .transpose()?;
        self.install(fd, file.map_or(Open::Pipe(end), Open::Stream))
    }

    /// The end that `fd` stands for. If that is a FIFO's writer, one of its readers is preferred.
    pub(crate) fn reader_of(&self, fd: c_int) -> Option<(Arc<End>, c_int)> {
        let (own, can_read) = (self.pipes.get(&fd)?, |end: &End| {
            end.access != libc::O_WRONLY
        });
        let mut others = self
            .pipes
            .iter()
            .filter(|_| own.is_fifo() && !can_read(own));
        let reader = others.find(|(_, end)| end.is_same(own) && can_read(end));
        Some(reader.map_or((own.clone(), fd), |(fd, end)| (end.clone(), *fd)))
    }

    /// Each descriptor that is an end of a pipe, with a head or without.
    pub(crate) fn ends(&self) -> impl Iterator<Item = (c_int, &End)> {
        let heads = (self.files.iter()).filter_map(|(fd, file)| Some((*fd, file.wire()?.end)));
        heads.chain(self.pipes.iter().map(|(fd, end)| (*fd, &**end)))
    }

    /// Has the stream heads on `end`'s pipe catch up with it before the call returns, as they would
    /// if the pipe were wholly in the engine.
    pub(crate) fn stir(&mut self, end: &End) {
        let drivers = stock::drivers_of(end, false);
        drivers.iter().for_each(|it| it.post(stock::enable_both));
        if !drivers.is_empty() {
            self.catch_up();
        }
    }

    /// Lets the next program that is run find `end` if it inherits a descriptor for it, and not otherwise.
    pub(crate) fn settle_inheritance(&self, end: &End) {
        let survives = |fd| real::control(fd, libc::F_GETFD, 0) == Ok(0);
        end.set_inherited(
            self.ends()
                .any(|(fd, other)| std::ptr::eq(end, other) && survives(fd)),
        );
    }
}

fn file_of(stream: &Arc<Stream>, end: &Arc<End>, fd: c_int) -> Result<Arc<File>> {
    let flags = real::control(fd, F_GETFL, 0).unwrap_or(0) & !O_ACCMODE | end.access;
    let pipe = stream.pipe.as_ref().map(|home| home.for_file(end, fd));
    Ok(File::new(stream.clone(), pipe.transpose()?, flags))
}
