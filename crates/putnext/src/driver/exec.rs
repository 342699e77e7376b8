//! A child process as a device.

mod reaper;

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::process::{Command, ExitStatus};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Sleep;

use self::reaper::Reaper;
use super::device::Device;
use super::port::Port;
use super::system::child::{self as system, ChildPty, ChildStdin, ChildStdout, Signal};
use super::{SetWindowSize, answer};
use crate::{End, Error, Message, Queue, Result, Side, Stage};

/// A child that has closed one of its pipes is usually about to exit, and its status says more.
const EXIT_TIME: Duration = Duration::from_millis(500);
/// How long a closing stream reads, and throws away, what a child writes.
const DISCARD_TIME: Duration = Duration::from_secs(15);
/// What a pipe holds, as a rule.
const PIPE_SIZE: usize = 64 * 1024;

/// Opens drivers on the standard input and output of child processes.
///
/// ```
/// # use putnext::{Stream, driver::Exec};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> putnext::Result<()> {
/// let stream = Stream::with_driver(Exec::spawn(std::process::Command::new("sort"))?);
/// stream.send("b\na\n").await?;
/// stream.shutdown().await?;
/// assert_eq!(stream.recv().await?.unwrap(), "a\nb\n");
/// stream.close().await
/// # }
/// ```
///
/// If the child fails, input ends in that error, after all that it wrote, and so does `close`.
/// Closing waits for it to exit; one that outlasts the [close time](crate::Options::close_time)
/// gets SIGTERM, and then SIGKILL. One that was sent nothing, and whose output was
/// [stopped](crate::Stream::stop_input), gets SIGTERM at once, and may die of it. If it leads
/// a process group, the signals go to all of that. Windows has no such signals, so there the child,
/// and all that it has started, are ended at once.
#[derive(Debug)]
#[non_exhaustive]
pub struct Exec;

impl Exec {
    /// Starts `command`, with pipes in place of its standard input and output.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn spawn(command: Command) -> Result<Stage> {
        Self::start_on_pipes(command, false)
    }

    /// [`spawn`](Self::spawn), with the child's standard error on the same pipe as its output.
    pub fn spawn_with_stderr(command: Command) -> Result<Stage> {
        Self::start_on_pipes(command, true)
    }

    /// Starts `command` in a session of its own, with a new pseudo-terminal as its controlling
    /// terminal and all three standard streams. It must not have been given a process group.
    ///
    /// The terminal echoes and edits lines until the child says otherwise. Its size is at first that
    /// of our standard input, or 80 by 24, and follows [`SetWindowSize`]. The end of output is typed
    /// as Ctrl-D, and closing the stream hangs up. On Windows it fails.
    pub fn spawn_on_pty(mut command: Command) -> Result<Stage> {
        let pty = ChildPty::attach(&mut command)?;
        Self::start(command, pty.ends()?, Some(pty))
    }

    fn start_on_pipes(mut command: Command, has_stderr: bool) -> Result<Stage> {
        let ((input, to_child), (from_child, output)) = (io::pipe()?, io::pipe()?);
        if has_stderr {
            command.stderr(output.try_clone()?);
        }
        command.stdin(input).stdout(output);
        let ends = (system::writer(to_child)?, system::reader(from_child)?);
        Self::start(command, ends, None)
    }

    fn start(
        command: Command,
        (stdin, stdout): (ChildStdin, ChildStdout),
        pty: Option<ChildPty>,
    ) -> Result<Stage> {
        let program = command.get_program().to_string_lossy().into_owned();
        let child = tokio::process::Command::from(command)
            .kill_on_drop(true)
            .spawn()
            .map_err(|error| Error::from(error).context(format_args!("cannot run {program}")))?;
        let (terminate, requests) = mpsc::channel(1);
        let [(to_reader, for_reader), (to_writer, for_writer)] =
            [(); 2].map(|()| oneshot::channel());
        let device = Child {
            program,
            stdin: Some(stdin),
            stdout: Some(stdout),
            pty,
            sent: false,
            stopped: false,
            has_hung_up: false,
            spare: 0,
            exits: [for_reader, for_writer],
            terminate,
            exit: None,
            runtime: Handle::current(),
            graces: [None, None],
            closing_since: None,
        };
        let mut reaper = Reaper::new(child, requests);
        tokio::spawn(async move {
            let exit = reaper.reap().await.map_err(Error::from);
            _ = (to_reader.send(exit.clone()), to_writer.send(exit));
            reaper.clear_up().await;
        });
        Ok(Port::new("exec", device).into())
    }
}

struct Child {
    program: String,
    stdin: Option<ChildStdin>,
    stdout: Option<ChildStdout>,
    pty: Option<ChildPty>,
    sent: bool,
    stopped: bool,
    /// We have closed its terminal.
    has_hung_up: bool,
    /// The room that was left in the pipe when the child closed it.
    spare: usize,
    /// One for each side, since a receiver wakes only the last to poll it.
    exits: [oneshot::Receiver<Result<ExitStatus>>; 2],
    /// Has the reaper send SIGTERM. Dropping this has it end the child.
    terminate: mpsc::Sender<()>,
    exit: Option<Result<ExitStatus>>,
    runtime: Handle,
    /// For reading and for writing, the wait for the child to exit once it has closed that pipe.
    graces: [Option<Pin<Box<Sleep>>>; 2],
    closing_since: Option<Instant>,
}

impl Child {
    fn poll_exit(&mut self, cx: &mut Context, side: Side) -> Poll<Result<()>> {
        let exit = match &self.exit {
            Some(exit) => exit,
            None => {
                let exit = ready!(Pin::new(&mut self.exits[side as usize]).poll(cx));
                let gone = |_| Err(io::Error::other("the runtime has stopped").into());
                self.exit.insert(exit.unwrap_or_else(gone))
            }
        };
        let status = exit.clone()?;
        if status.success() {
            return Poll::Ready(Ok(()));
        }
        let text = format!("{} {}", self.program, system::failure(status));
        Poll::Ready(Err(io::Error::other(text).into()))
    }

    /// Fails if the child does so soon. One that lives on may be waiting for its other pipe.
    fn poll_early_exit(&mut self, cx: &mut Context, side: Side) -> Poll<io::Result<()>> {
        if let Poll::Ready(outcome) = self.poll_exit(cx, side) {
            return Poll::Ready(Ok(outcome?));
        }
        let _inside = self.runtime.enter();
        let grace = self.graces[side as usize]
            .get_or_insert_with(|| Box::pin(tokio::time::sleep(EXIT_TIME)));
        grace.as_mut().poll(cx).map(Ok)
    }
}

impl Device for Child {
    fn poll_read(&mut self, cx: &mut Context, buf: &mut [u8]) -> Poll<io::Result<usize>> {
        if let Some(stdout) = &mut self.stdout {
            let mut buf = ReadBuf::new(buf);
            match ready!(Pin::new(stdout).poll_read(cx, &mut buf)) {
                Err(error) if self.pty.as_ref().is_some_and(|pty| pty.is_end(&error)) => {}
                outcome => outcome?,
            }
            if !buf.filled().is_empty() {
                return Poll::Ready(Ok(buf.filled().len()));
            }
            self.stdout = None;
        }
        match self.stdin {
            Some(_) => ready!(self.poll_early_exit(cx, Side::Read))?,
            None => ready!(self.poll_exit(cx, Side::Read))?,
        }
        Poll::Ready(Ok(0))
    }

    fn input_stopped(&mut self) {
        self.stopped = true;
    }

    fn poll_write(&mut self, cx: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        self.sent = true;
        if let Some(stdin) = &mut self.stdin {
            match ready!(Pin::new(&mut *stdin).poll_write_vectored(cx, parts)) {
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                    let unread = system::unread(stdin);
                    (self.stdin, self.spare) = (None, PIPE_SIZE.saturating_sub(unread));
                }
                outcome => {
                    if let (Some(pty), Ok(len)) = (&mut self.pty, &outcome) {
                        pty.note_typed(parts, *len);
                    }
                    return Poll::Ready(outcome);
                }
            }
        }
        ready!(self.poll_early_exit(cx, Side::Write))?;
        // The pipe would have taken this a moment earlier, and the outcome must not hang on that.
        let len = parts.iter().map(|part| part.len()).sum();
        if let Some(spare) = self.spare.checked_sub(len) {
            self.spare = spare;
            return Poll::Ready(Ok(len));
        }
        let text = format!("{} stopped reading its input", self.program);
        Poll::Ready(Err(io::Error::other(text)))
    }

    fn poll_end(&mut self, q: &mut Queue, cx: &mut Context, end: &End) -> Poll<io::Result<()>> {
        if let (Some(pty), Some(stdin)) = (&self.pty, &mut self.stdin)
            && end.error().is_none()
            && !q.is_closing()
        {
            _ = ready!(Pin::new(stdin).poll_write(cx, &pty.end_of_file()));
        }
        self.stdin = None;
        Poll::Ready(Ok(()))
    }

    fn control(&mut self, q: &mut Queue, msg: Message) {
        let unknown = match self.pty.as_ref().zip(msg.value().copied()) {
            Some((pty, size)) => answer::<SetWindowSize>(q, msg, || Ok(pty.resize(size)?)),
            None => Some(msg),
        };
        unknown.into_iter().for_each(|msg| q.put_next(msg));
    }

    fn poll_close(&mut self, q: &mut Queue, cx: &mut Context) -> Poll<Result<()>> {
        self.stdin = None;
        if self.pty.take().is_some() {
            (self.stdout, self.has_hung_up) = (None, true);
        }
        // It has no work of ours to finish, and may never write again to find the pipe broken.
        let is_unwanted = self.stopped && !self.sent;
        if is_unwanted && self.closing_since.is_none() {
            _ = self.terminate.try_send(());
        }
        let since = *self.closing_since.get_or_insert(q.now());
        // A child that is still working through its input must not meet a broken pipe.
        let may_break = !self.sent && (system::HAS_SIGPIPE || !is_unwanted);
        if may_break || q.now() - since > DISCARD_TIME {
            self.stdout = None;
        }
        let Poll::Ready(outcome) = self.poll_exit(cx, q.side()) else {
            // Nor must it be held up by output that the stream no longer reads.
            if let Some(stdout) = self.stdout.as_mut().filter(|_| self.stopped) {
                let mut unwanted = Message::with_capacity(PIPE_SIZE);
                let mut buf = ReadBuf::new(unwanted.spare_mut());
                let read = Pin::new(stdout).poll_read(cx, &mut buf);
                if read.is_ready() && !buf.filled().is_empty() {
                    cx.waker().wake_by_ref();
                }
            }
            let context = format!("{} did not exit", self.program);
            let stop = q.interruption().map(|why| why.clone().context(context));
            return stop.map_or(Poll::Pending, |why| Poll::Ready(Err(why)));
        };
        // What it started may still hold its output open.
        if self.stopped && self.stdout.is_some() {
            _ = self.terminate.try_send(());
        }
        let died_of =
            |signal| matches!(self.exit, Some(Ok(status)) if system::died_of(status, signal));
        match (self.has_hung_up && died_of(Signal::HUP))
            || (!self.sent && died_of(Signal::PIPE))
            || (is_unwanted && died_of(Signal::TERM))
        {
            true => Poll::Ready(Ok(())),
            false => Poll::Ready(outcome),
        }
    }
}
