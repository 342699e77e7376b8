//! Making streams: devices (H3-H6) and converted descriptors.

use std::ffi::c_int;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

use libc::{EAGAIN, ENOENT, ENXIO, O_ACCMODE, O_NONBLOCK};
use putnext::driver::Io;
use putnext::{Options, Stage};
use putnext_core::host::Head;

use super::{Inside, World};
use crate::Result;
use crate::head::{Classic, Dialect};
use crate::stock::catalog::{Driver, catalog};
use crate::stock::{Port, PortIo, Stock, Terminal};
use crate::stream::{File, Number, Open, Stream, patience};
use crate::system::descriptor::Owned;
use crate::system::reason::explain;
use crate::system::sleep::Patience;
use crate::system::{alarm, real};

pub(crate) const DIRECTORY: &[u8] = b"/dev/streams/";

/// The driver that a path below [`DIRECTORY`] names, and the minor unless that is to be chosen.
pub(crate) fn locate(path: &[u8]) -> Result<(Driver, Option<u32>)> {
    let path = std::str::from_utf8(path).map_err(|_| ENOENT)?;
    let find = |name| catalog().driver(name);
    let (driver, minor) = match path.split_once('/') {
        Some(("clone", name)) => (find(name).ok_or(ENXIO)?, None),
        Some(("sad", "admin")) => (Driver::Stock(Stock::Sad { is_admin: true }), None),
        Some(("sad", "user")) => (Driver::Stock(Stock::Sad { is_admin: false }), None),
        Some((name, minor)) => (
            find(name).ok_or(ENOENT)?,
            Some(minor.parse().or(Err(ENOENT))?),
        ),
        None => match find(path).ok_or(ENOENT)? {
            Driver::Loaded(device) => (Driver::Loaded(device.clone()), device.fixed_minor()),
            stock => (stock, None),
        },
    };
    let always_clones = matches!(driver, Driver::Stock(Stock::Log));
    Ok((driver, minor.filter(|_| !always_clones)))
}

impl Inside {
    pub(crate) fn open(&mut self, path: &[u8], flags: c_int) -> Result<c_int> {
        let (driver, minor) = locate(path)?;
        let major = driver.major();
        if matches!(driver, Driver::Stock(Stock::Fifo)) {
            return self
                .open_fifo(minor, flags)
                .and_then(|fd| self.autopush_on_fifo(fd, (major, minor.unwrap_or(0))));
        }
        let fd = Owned::placeholder(flags)?;
        let minor = match driver {
            Driver::Stock(_) => minor.or_else(|| self.unused_minor(major)),
            Driver::Loaded(_) => minor,
        };
        let number = minor.map(|minor| (major, minor));
        self.wait(patience(flags), |world, waker| {
            let is_free = number.is_none_or(|it| !world.busy.contains(&it));
            world.poll_openers(waker, is_free)
        })?;
        self.busy.extend(number);
        let stream = match number.and_then(|number| self.devices.get(&number)?.upgrade()) {
            Some(stream) => self.reopen(stream, flags),
            None => self.first_open(driver, minor, flags),
        };
        self.busy.retain(|&busy| Some(busy) != number);
        self.wake_openers();
        let file = File::new(stream?, None, flags);
        if major == Stock::Log.major() {
            self.keep_mailbox();
            alarm::wake();
        }
        self.install(fd, Open::Stream(file))
    }

    /// Turns `fd` into a stream whose driver reads and writes what it was open on.
    pub(crate) fn convert(&mut self, fd: c_int) -> Result<c_int> {
        if self.open_on(fd).is_some() {
            return Ok(0);
        }
        let flags = real::control(fd, libc::F_GETFL, 0)?;
        let on_exec = real::control(fd, libc::F_GETFD, 0)? & libc::FD_CLOEXEC;
        let placeholder = Owned::placeholder(libc::O_CLOEXEC)?;
        let port = Port::new(fd, flags)?;
        // SAFETY: it takes no pointer.
        let driver: Stage = match unsafe { real::isatty(fd) } {
            1 => Terminal::new(port.clone()).into(),
            _ => Io::new(PortIo(port.clone())).named("fd").into(),
        };
        let head = self.engine.open(driver, Classic::options(Dialect::Exact));
        let mut stream = Stream::new(head.map_err(explain)?, None)?;
        stream.port = Some(port);
        // A call that this library does not replace must fail, and not go round the modules.
        // SAFETY: the program has given up what `fd` was open on.
        real::checked(unsafe { real::dup3(placeholder.fd(), fd, on_exec * libc::O_CLOEXEC) })?;
        self.assign(
            fd,
            Some(Open::Stream(File::new(stream.into(), None, flags))),
        )?;
        Ok(0)
    }

    pub(crate) fn reopen(&mut self, stream: Arc<Stream>, flags: c_int) -> Result<Arc<Stream>> {
        if flags & O_NONBLOCK != 0 && stream.head.is_changing() {
            return Err(EAGAIN);
        }
        self.complete(Patience::UntilSignal, stream.head.head().reopen())?;
        Ok(stream)
    }

    fn first_open(
        &mut self,
        driver: Driver,
        minor: Option<u32>,
        flags: c_int,
    ) -> Result<Arc<Stream>> {
        let driver = match (driver, minor) {
            (Driver::Loaded(device), Some(minor)) => Driver::Loaded(device.minor(minor)),
            (Driver::Loaded(device), None) => Driver::Loaded(device.cloning()),
            (stock, _) => stock,
        };
        let head = self.open_driver(&driver, minor.unwrap_or(0), flags);
        let mut stream = Stream::new(head.map_err(explain)?, None)?;
        let opened = poll_fn(|cx| stream.head.head().poll_opened(cx));
        let built = self.complete(Patience::UntilSignal, opened).and_then(|()| {
            let chosen = match &driver {
                Driver::Loaded(device) => device.opened_minor(),
                Driver::Stock(_) => None,
            };
            let number = (driver.major(), chosen.or(minor).unwrap_or(0));
            self.autopush(&stream.head, number).map(|()| number)
        });
        let number = built.inspect_err(|_| self.dismantle(&stream, Patience::None))?;
        stream.number = Some(number);
        let stream = Arc::new(stream);
        self.devices.insert(number, Arc::downgrade(&stream));
        Ok(stream)
    }

    fn autopush(&mut self, head: &Classic, number: Number) -> Result<()> {
        for name in autopushed(number) {
            let module = catalog().module(&name)?;
            self.complete(Patience::UntilSignal, head.head().push(module))?;
        }
        Ok(())
    }

    fn autopush_on_fifo(&mut self, fd: c_int, number: Number) -> Result<c_int> {
        // One that has a head has been opened before.
        if !autopushed(number).is_empty() && !self.files.contains_key(&fd) {
            let pushed = self
                .file_with_head(fd, ENXIO)
                .and_then(|file| self.autopush(file.head(), number));
            pushed.inspect_err(|_| _ = self.close(fd))?;
        }
        Ok(fd)
    }
}

impl World {
    fn open_driver(&mut self, driver: &Driver, minor: u32, flags: c_int) -> putnext::Result<Head> {
        // The kernel's FREAD and FWRITE are one more than the access mode.
        const FNONBLOCK: c_int = 0x80;
        const FEXCL: c_int = 0x400;
        let flag = |given, kernel| if flags & given == 0 { 0 } else { kernel };
        let mode =
            ((flags & O_ACCMODE) + 1) | flag(O_NONBLOCK, FNONBLOCK) | flag(libc::O_EXCL, FEXCL);
        let engine = &self.engine;
        match driver {
            Driver::Stock(Stock::Mux) => self.multiplexors.stock(engine)?.open(minor, strict()),
            Driver::Stock(stock) => {
                let missing = || putnext_core::host::errno_error(ENXIO);
                engine.open(stock.driver(minor).ok_or_else(missing)?, strict())
            }
            Driver::Loaded(device) => match self.multiplexors.loaded(engine, device)? {
                Some(mux) => mux.open(device.clone().flags(mode), strict()),
                None => engine.open(device.clone().flags(mode).into(), strict()),
            },
        }
    }

    fn unused_minor(&self, major: u32) -> Option<u32> {
        (0..u32::MAX).find(|&minor| {
            let stream = self.devices.get(&(major, minor));
            stream.map_or(0, Weak::strong_count) == 0 && !self.busy.contains(&(major, minor))
        })
    }

    pub(crate) fn poll_openers(
        &mut self,
        waker: Option<&Waker>,
        is_ready: bool,
    ) -> Poll<Result<()>> {
        if is_ready {
            return Poll::Ready(Ok(()));
        }
        self.openers.extend(waker.cloned());
        Poll::Pending
    }
}

fn autopushed((major, minor): Number) -> Vec<String> {
    let names =
        (catalog().autopush.get(&major)).and_then(|it| Some(it.get(minor).ok()?.1.to_vec()));
    names.unwrap_or_default()
}

fn strict() -> Options {
    Classic::options(Dialect::Strict)
}
