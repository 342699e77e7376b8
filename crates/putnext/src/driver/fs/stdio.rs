use std::io::{self, IoSlice, Write};
use std::task::{Context, Poll};

use tokio::io::Interest;

use super::file::Halves;
use crate::driver::device::Device;
use crate::driver::port::Port;
use crate::driver::system::file::OneWay;
use crate::driver::system::standard as system;
use crate::{End, Queue, Result, Stage, TimerId};

/// Opens drivers on this process's standard streams.
///
/// ```no_run
/// # use putnext::{Stream, driver::Stdio};
/// # async fn greet() -> putnext::Result<()> {
/// let stream = Stream::with_driver(Stdio::output()?);
/// stream.send("hello\n").await?;
/// stream.close().await
/// # }
/// ```
///
/// They are never made non-blocking, since other processes share them. One that can only block,
/// such as a terminal, gets a thread that does not delay exit. Input that [`std::io::stdin`] has
/// already buffered is not seen.
///
/// Each function panics outside a tokio runtime.
#[derive(Debug)]
#[non_exhaustive]
pub struct Stdio;

impl Stdio {
    /// Reads standard input and writes standard output.
    ///
    /// If output is shut down while input is still open, the process's standard output is really
    /// closed, so that its reader sees that. Later writes to it are lost. A socket is shut down,
    /// for every process that shares it, only if it is standard input too and that has not ended.
    pub fn both() -> Result<Stage> {
        Ok(standard("stdio", Some(input()?), Some(output()?)))
    }

    /// Reads standard input. Writing to the stream fails.
    #[doc(alias = "stdin")]
    pub fn input() -> Result<Stage> {
        Ok(standard("stdin", Some(input()?), None))
    }

    /// Writes standard output. The stream has no input.
    #[doc(alias = "stdout")]
    pub fn output() -> Result<Stage> {
        Ok(standard("stdout", None, Some(output()?)))
    }
}

fn input() -> io::Result<OneWay> {
    OneWay::new(system::input()?, Interest::READABLE)
}

fn output() -> io::Result<OneWay> {
    io::stdout().flush()?;
    OneWay::new(system::output()?, Interest::WRITABLE)
}

fn standard(name: &'static str, input: Option<OneWay>, output: Option<OneWay>) -> Stage {
    Port::new(name, Standard(Halves::new(input, output))).into()
}

struct Standard(Halves);

impl Device for Standard {
    fn is_read_only(&self) -> bool {
        self.0.is_read_only()
    }

    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        self.0.poll_read(cx, buf)
    }

    fn has_rest(&mut self) -> bool {
        self.0.has_rest()
    }

    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        self.0.poll_write(cx, parts)
    }

    fn wrote(&mut self, q: &mut Queue, is_blocked: bool) -> Result<()> {
        self.0.wrote(q, is_blocked)
    }

    fn timer(&mut self, q: &mut Queue, id: TimerId, is_blocked: bool) {
        self.0.timer(q, id, is_blocked);
    }

    /// A terminal is not drained: that would stop a background job, and its shell keeps it open.
    fn poll_end(&mut self, q: &mut Queue, _: &mut Context, _: &End) -> Poll<io::Result<()>> {
        let is_half_close = self.0.input.is_some() && !q.is_closing();
        if self.0.output.take().is_some() && is_half_close {
            system::close_output()?;
        }
        Poll::Ready(Ok(()))
    }
}
