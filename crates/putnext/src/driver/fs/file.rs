use std::fs::OpenOptions;
use std::io::{self, IoSlice};
use std::path::Path;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::Interest;

use crate::driver::device::Device;
use crate::driver::port::Port;
use crate::driver::system::file::{self as system, OneWay};
use crate::driver::system::worker::off_thread;
use crate::{End, Error, Queue, Result, Stage, TimerId};

const RETRY_TIME: Duration = Duration::from_millis(250);

/// Opens drivers that read or write a file, named pipe or device.
///
/// ```no_run
/// # use putnext::{Stream, driver::File, modules::Lines};
/// # async fn read() -> putnext::Result<()> {
/// let stream = Stream::with_driver(File::open("words.txt").await?);
/// stream.push(Lines::new()).await?;
/// while let Some(word) = stream.recv().await? {
///     println!("{word:?}");
/// }
/// # Ok(())
/// # }
/// ```
///
/// A regular file is read and written directly, with no thread in between. Opening a named pipe
/// waits for its other end; if that is cancelled, the pipe is closed as soon as it opens.
#[derive(Debug)]
#[non_exhaustive]
pub struct File;

impl File {
    /// Reads a file. Writing to the stream fails.
    pub async fn open(path: impl AsRef<Path>) -> Result<Stage> {
        open("file", path.as_ref(), false, |how| how).await
    }

    /// Empties or creates a file, and writes it. The stream has no input.
    pub async fn create(path: impl AsRef<Path>) -> Result<Stage> {
        let path = path.as_ref();
        open("create", path, true, |how| how.create(true).truncate(true)).await
    }

    /// Adds to the end of a file, creating it if need be. The stream has no input.
    pub async fn append(path: impl AsRef<Path>) -> Result<Stage> {
        let path = path.as_ref();
        open("append", path, true, |how| how.create(true).append(true)).await
    }

    /// Drives a file that is already open, in the directions that it was opened for. Input is
    /// read ahead, so a regular file is best opened for one of them only.
    pub fn driver(file: std::fs::File) -> Result<Stage> {
        let (reads, writes) = system::access(&file)?;
        let half = |is_wanted: bool, interest| {
            let half = is_wanted.then(|| OneWay::new(file.try_clone()?, interest));
            half.transpose()
        };
        let input = half(reads, Interest::READABLE)?;
        let output = half(writes, Interest::WRITABLE)?;
        Ok(Port::new("file", Halves::new(input, output)).into())
    }
}

async fn open(
    name: &'static str,
    path: &Path,
    writes: bool,
    choose: fn(&mut OpenOptions) -> &mut OpenOptions,
) -> Result<Stage> {
    let owned = path.to_owned();
    let open = move || choose(system::options().read(!writes).write(writes)).open(owned);
    let fd = match system::may_wait(path) {
        true => off_thread(open).await,
        false => open(),
    };
    let halves = fd.and_then(|fd| {
        Ok(match writes {
            true => Halves::new(None, Some(OneWay::new(fd, Interest::WRITABLE)?)),
            false => Halves::new(Some(OneWay::new(fd, Interest::READABLE)?), None),
        })
    });
    let explain =
        |error| Error::from(error).context(format_args!("cannot open {}", path.display()));
    Ok(Port::new(name, halves.map_err(explain)?).into())
}

/// A source, a sink, or one of each.
pub(in crate::driver) struct Halves {
    pub(super) input: Option<OneWay>,
    pub(super) output: Option<OneWay>,
    /// A timer is set, to try a socket again and so see a slow reader's progress.
    will_retry: bool,
}

impl Halves {
    pub(super) fn new(input: Option<OneWay>, output: Option<OneWay>) -> Self {
        Self {
            input,
            output,
            will_retry: false,
        }
    }
}

impl Device for Halves {
    fn is_read_only(&self) -> bool {
        self.output.is_none()
    }

    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        let Some(input) = &mut self.input else {
            return Poll::Ready(Ok(0));
        };
        let len = ready!(input.poll_read(cx, buf))?;
        if len == 0 {
            self.input = None;
        }
        Poll::Ready(Ok(len))
    }

    /// Only the end is left, which shows that the file was whole.
    fn has_rest(&mut self) -> bool {
        self.input.as_ref().is_some_and(OneWay::is_exhausted)
    }

    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let refusal = || io::Error::new(io::ErrorKind::Unsupported, "this can only be read");
        let output = self.output.as_mut().ok_or_else(refusal)?;
        output.poll_write(cx, parts)
    }

    fn wrote(&mut self, q: &mut Queue, is_blocked: bool) -> Result<()> {
        if is_blocked && !self.will_retry && self.output.as_ref().is_some_and(OneWay::is_socket) {
            q.set_timer(RETRY_TIME);
            self.will_retry = true;
        }
        Ok(())
    }

    fn timer(&mut self, _: &mut Queue, _: TimerId, _: bool) {
        self.will_retry = false;
    }

    fn poll_end(&mut self, _: &mut Queue, cx: &mut Context, _: &End) -> Poll<io::Result<()>> {
        if let Some(output) = &mut self.output {
            ready!(output.poll_drain(cx))?;
        }
        self.output = None;
        Poll::Ready(Ok(()))
    }
}
