//! Starting the command, and playing its peers.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub(crate) use rustix::event::PollFlags;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// Only a hang takes this long, however busy the machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);
pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_putnext");

/// The command at work. Dropping this kills it.
pub(crate) struct Running {
    pub child: Child,
    lines: Receiver<String>,
    stderr: String,
}

#[derive(Debug)]
pub(crate) struct Exit {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

/// A temporary folder.
pub(crate) struct Folder(TempDir);

pub(crate) fn command(args: &[&str]) -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(args);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

pub(crate) fn start(args: &[&str]) -> Running {
    Running::new(&mut command(args))
}

/// Starts a listener, and gives its address.
pub(crate) fn listen(args: &[&str]) -> (Running, String) {
    let mut running = start(args);
    let address = running.address();
    (running, address)
}

/// Runs the command to its end on `input`.
pub(crate) fn run(args: &[&str], input: &[u8]) -> Exit {
    let mut running = start(args);
    let (mut stdin, input) = (running.stdin(), input.to_vec());
    thread::spawn(move || stdin.write_all(&input));
    running.wait()
}

impl Running {
    pub(crate) fn new(command: &mut Command) -> Self {
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let (sender, lines) = mpsc::channel();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        thread::spawn(move || {
            stderr
                .lines()
                .map_while(Result::ok)
                .try_for_each(|l| sender.send(l))
        });
        Self {
            child,
            lines,
            stderr: String::new(),
        }
    }

    pub(crate) fn stdin(&mut self) -> ChildStdin {
        self.child.stdin.take().unwrap()
    }

    pub(crate) fn stdout(&mut self) -> ChildStdout {
        self.child.stdout.take().unwrap()
    }

    pub(crate) fn address(&mut self) -> String {
        let line = self.line_with("listening on ");
        line.split_once("listening on ").unwrap().1.into()
    }

    /// Whether `text` was in a line of standard error that has already been waited for or passed.
    pub(crate) fn has_said(&self, text: &str) -> bool {
        self.stderr.contains(text)
    }

    /// Waits for the next line of standard error that contains `text`.
    #[track_caller]
    pub(crate) fn line_with(&mut self, text: &str) -> String {
        loop {
            match self.next_line() {
                Some(line) if line.contains(text) => return line,
                Some(_) => {}
                None => panic!("it never said {text:?}, but:\n{}", self.stderr),
            }
        }
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn terminate(self) -> Exit {
        self.signal(Signal::TERM);
        self.wait()
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// The most memory that it has had resident, in MiB.
    #[cfg(target_os = "linux")]
    pub(crate) fn peak_mib(&self) -> f64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let mib = |field: &str| {
            let line = status.lines().find_map(|line| line.strip_prefix(field));
            let kib = line.unwrap().trim().trim_end_matches(" kB");
            kib.parse::<f64>().unwrap() / 1024.0
        };
        // Unoptimised code is several times the size of the real thing, so 8 MiB stands for it.
        match cfg!(debug_assertions) {
            true => mib("VmHWM:") - mib("RssFile:") + 8.0,
            false => mib("VmHWM:"),
        }
    }

    /// Waits for its exit. Standard input stays open meanwhile.
    #[track_caller]
    pub(crate) fn wait(mut self) -> Exit {
        let (_stdin, stdout) = (self.child.stdin.take(), self.child.stdout.take());
        let reader = thread::spawn(|| stdout.map(read_all).unwrap_or_default());
        while self.next_line().is_some() {}
        Exit {
            status: self.child.wait().unwrap().code(),
            stdout: reader.join().unwrap(),
            stderr: std::mem::take(&mut self.stderr),
        }
    }

    #[track_caller]
    fn next_line(&mut self) -> Option<String> {
        match self.lines.recv_timeout(PATIENCE) {
            Ok(line) => {
                self.stderr += &format!("{line}\n");
                Some(line)
            }
            Err(RecvTimeoutError::Disconnected) => None,
            Err(RecvTimeoutError::Timeout) => panic!("it hangs, having said:\n{}", self.stderr),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

impl Exit {
    /// Checks the status, and that standard error has each of `words`.
    #[track_caller]
    pub(crate) fn expect(self, status: i32, words: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "it said:\n{}", self.stderr);
        for word in words {
            assert!(
                self.stderr.contains(word),
                "no {word:?} in:\n{}",
                self.stderr
            );
        }
        self
    }

    /// Checks for status 0 with no complaint, and gives the output.
    #[track_caller]
    pub(crate) fn output(self) -> Vec<u8> {
        assert!(!self.stderr.contains("putnext:"), "{}", self.stderr);
        self.expect(0, &[]).stdout
    }

    #[track_caller]
    pub(crate) fn text(self) -> String {
        String::from_utf8(self.output()).unwrap()
    }
}

impl Folder {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }

    pub(crate) fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }
}

/// Serves one connection on a thread, and gives the stack that reaches it.
pub(crate) fn server<T: Send + 'static>(
    serve: impl FnOnce(TcpStream) -> T + Send + 'static,
) -> (String, JoinHandle<T>) {
    let (stack, listener) = bind();
    (stack, thread::spawn(move || serve(accept(&listener))))
}

pub(crate) fn bind() -> (String, TcpListener) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    (format!("tcp:{}", listener.local_addr().unwrap()), listener)
}

pub(crate) fn accept(listener: &TcpListener) -> TcpStream {
    assert!(is_ready(listener, PollFlags::IN, PATIENCE), "nobody called");
    impatient(listener.accept().unwrap().0)
}

pub(crate) fn connect(address: &str) -> TcpStream {
    impatient(TcpStream::connect(address).unwrap())
}

/// Sends a request and its end, and gives the whole reply.
pub(crate) fn ask(address: &str, request: &[u8]) -> Vec<u8> {
    let socket = connect(address);
    thread::scope(|scope| {
        scope.spawn(|| {
            (&socket).write_all(request).unwrap();
            socket.shutdown(Shutdown::Write).unwrap();
        });
        read_all(&socket)
    })
}

/// Checks that `text` comes back.
#[track_caller]
pub(crate) fn echoes(mut socket: &TcpStream, text: &[u8]) {
    socket.write_all(text).unwrap();
    assert_eq!(read_exactly(socket, text.len()), text);
}

pub(crate) fn reset(socket: TcpStream) {
    rustix::net::sockopt::set_socket_linger(&socket, Some(Duration::ZERO)).unwrap();
}

#[track_caller]
pub(crate) fn read_all(mut source: impl Read) -> Vec<u8> {
    let mut all = Vec::new();
    source.read_to_end(&mut all).unwrap();
    all
}

#[track_caller]
pub(crate) fn read_exactly(mut source: impl Read + AsFd, len: usize) -> Vec<u8> {
    let (mut bytes, mut filled) = (vec![0; len], 0);
    while filled < len {
        assert!(is_ready(&source, PollFlags::IN, PATIENCE), "nothing came");
        let more = source.read(&mut bytes[filled..]).unwrap();
        assert!(more > 0, "it ended after {:?}", &bytes[..filled]);
        filled += more;
    }
    bytes
}

/// Writes `pattern` over and over until `sink` has taken nothing for a second, or has taken `most`
/// bytes or failed. It gives the number written.
pub(crate) fn flood(mut sink: impl Write + AsFd, pattern: &[u8], most: usize) -> usize {
    let block = pattern.repeat((1usize << 16).div_ceil(pattern.len()));
    rustix::io::ioctl_fionbio(&sink, true).unwrap();
    let mut written = 0;
    while written < most && is_ready(&sink, PollFlags::OUT, Duration::from_secs(1)) {
        match sink.write(&block[written % block.len()..]) {
            Ok(more) => written += more,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => break,
        }
    }
    rustix::io::ioctl_fionbio(&sink, false).unwrap();
    written
}

/// A new pseudo-terminal of 80 by 24: its master, and the path of its slave.
pub(crate) fn terminal() -> (File, String) {
    use rustix::pty::{OpenptFlags as Flags, grantpt, openpt, ptsname, unlockpt};
    let master = openpt(Flags::RDWR | Flags::NOCTTY | Flags::CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let mut size = rustix::termios::tcgetwinsize(&master).unwrap();
    (size.ws_col, size.ws_row) = (80, 24);
    rustix::termios::tcsetwinsize(&master, size).unwrap();
    let path = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
    (master.into(), path)
}

pub(crate) fn open_terminal(path: &str) -> File {
    use rustix::fs::{Mode, OFlags, open};
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    open(path, flags, Mode::empty()).unwrap().into()
}

/// What a terminal's master is shown until nothing has its slave open.
pub(crate) fn read_screen(mut master: File) -> String {
    let mut shown = Vec::new();
    // Linux ends it with an error.
    _ = master.read_to_end(&mut shown);
    String::from_utf8(shown).unwrap()
}

pub(crate) fn is_ready(fd: impl AsFd, event: PollFlags, within: Duration) -> bool {
    let mut fds = [rustix::event::PollFd::new(&fd, event)];
    let poll = || rustix::event::poll(&mut fds, Some(&within.try_into().unwrap()));
    rustix::io::retry_on_intr(poll).unwrap() > 0
}

/// Waits for `probe` to give something.
#[track_caller]
pub(crate) fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(30));
    }
}

/// A table for the file of `serve`.
pub(crate) fn relay(name: &str, left: &str, right: &str) -> String {
    format!("[[relay]]\nname = {name:?}\nleft = {left:?}\nright = {right:?}\n")
}

/// Messages as `len` writes them.
pub(crate) fn frames<T: AsRef<[u8]>>(messages: impl IntoIterator<Item = T>) -> Vec<u8> {
    let frame = |msg: &[u8]| [&(msg.len() as u32).to_be_bytes(), msg].concat();
    messages
        .into_iter()
        .flat_map(|msg| frame(msg.as_ref()))
        .collect()
}

pub(crate) fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

fn impatient(socket: TcpStream) -> TcpStream {
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.set_write_timeout(Some(PATIENCE)).unwrap();
    socket
}
