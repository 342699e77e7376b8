use std::borrow::Cow;
use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::task::Poll;
use std::time::Instant;

use putnext_core::{End, Message, Module, Queue, Result, Side};

/// Shows each message and end that passes, on standard error: `>` is output and `<` is input.
///
/// ```text
/// trace 0.001520 > 7 bytes "EHLO me"
/// trace 0.020113 < end
/// ```
///
/// Bytes that are not printable ASCII are escaped, so a peer cannot control the terminal. The
/// stream waits while a line is written, so no line is lost.
///
/// ```
/// # use putnext_modules::Trace;
/// let wire = Trace::new().label("wire").hex(true).show(32);
/// ```
pub struct Trace {
    label: Cow<'static, str>,
    hex: bool,
    show: usize,
    out: Box<dyn Write + Send>,
    start: Option<Instant>,
}

impl Trace {
    /// Shows the first 256 bytes of each message, as text.
    pub fn new() -> Self {
        Self {
            label: "trace".into(),
            hex: false,
            show: 256,
            out: Box::new(io::stderr()),
            start: None,
        }
    }

    /// Sets the word that starts each line.
    #[must_use]
    pub fn label(mut self, label: impl Into<Cow<'static, str>>) -> Self {
        self.label = label.into();
        self
    }

    /// Shows bytes in hexadecimal, 16 to a line, beside their text.
    #[must_use]
    pub fn hex(self, on: bool) -> Self {
        Self { hex: on, ..self }
    }

    /// Sets how much of each message is shown.
    #[must_use]
    pub fn show(self, bytes: usize) -> Self {
        Self {
            show: bytes,
            ..self
        }
    }

    /// Writes to `out` in place of standard error, with one call for each message.
    #[must_use]
    pub fn output(mut self, out: impl Write + Send + 'static) -> Self {
        self.out = Box::new(out);
        self
    }

    fn forward(&mut self, q: &mut Queue, msg: Message) {
        let shown = Shown {
            msg: &msg,
            hex: self.hex,
            limit: self.show,
        };
        self.print(q, shown);
        q.put_next(msg);
    }

    fn end(&mut self, q: &mut Queue, end: End) {
        match end.error() {
            Some(error) => self.print(q, format_args!("end {:?}", error.to_string())),
            None => self.print(q, "end"),
        }
        q.end_next(end);
    }

    fn print(&mut self, q: &Queue, what: impl fmt::Display) {
        let seconds = self
            .start
            .map_or(0.0, |start| (q.now() - start).as_secs_f64());
        let arrow = if q.side() == Side::Read { '<' } else { '>' };
        let line = format!("{} {seconds:.6} {arrow} {what}\n", self.label);
        // The data matters more than the view of it.
        let _ = self.out.write_all(line.as_bytes());
    }
}

impl Default for Trace {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Trace").field(&self.label).finish()
    }
}

impl Module for Trace {
    fn name(&self) -> Cow<'static, str> {
        "trace".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.start = Some(q.now());
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        self.forward(q, msg);
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.forward(q, msg);
    }

    fn read_end(&mut self, q: &mut Queue, end: End) {
        self.end(q, end);
    }

    fn write_end(&mut self, q: &mut Queue, end: End) {
        self.end(q, end);
    }
}

struct Shown<'a> {
    msg: &'a Message,
    hex: bool,
    limit: usize,
}

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (msg, len) = (self.msg, self.msg.len());
        if msg.has_value() && !msg.kind().carries_data() {
            return write!(f, "{:?}", msg.kind());
        }
        if !msg.is_data() {
            write!(f, "{:?} ", msg.kind())?;
        }
        write!(f, "{len} byte{}", if len == 1 { "" } else { "s" })?;
        if msg.band() != 0 {
            write!(f, " in band {}", msg.band())?;
        }
        let mut bytes = vec![0; len.min(self.limit)];
        msg.copy_to(0, &mut bytes);
        if self.hex {
            for (index, row) in bytes.chunks(16).enumerate() {
                write!(f, "\n  {:04x} ", index * 16)?;
                row.iter().try_for_each(|byte| write!(f, " {byte:02x}"))?;
                write!(f, "{:1$}", "", 2 + 3 * (16 - row.len()))?;
                row.iter().try_for_each(|&byte| match byte {
                    b' '..=b'~' => f.write_char(byte.into()),
                    _ => f.write_char('.'),
                })?;
            }
        } else {
            write!(f, " \"{}\"", bytes.escape_ascii())?;
        }
        match len - bytes.len() {
            0 => Ok(()),
            more => write!(f, "{}and {more} more", if self.hex { "\n  " } else { " " }),
        }
    }
}
