//! The user's own terminal, as a console for whatever is on the other side of a relay.

use std::borrow::Cow;
use std::io::{IsTerminal, Write};
use std::task::{Context, Poll};
use std::time::Duration;

use crate::driver::system::console::{self as system, Raw, Resizes};
use crate::driver::{BREAK_TIME, LineSettings, SendBreak, SetLine};
use crate::{
    End, Error, ErrorKind, Kind, Message, Module, Queue, Result, SentIoctl, Side, TimerId,
};

const HEX_COLUMNS: usize = 16;
/// An ioctl's reply is lost if the device goes meanwhile, and typing must go on.
const PATIENCE: Duration = Duration::from_secs(1);

/// A module for a stream on standard input and output, which makes the keyboard raw until it leaves.
///
/// Every key is then data, Ctrl-C too, but for the escape key and the one after it. The console
/// starts by showing how to quit.
///
/// | Key | Does |
/// |---|---|
/// | `q` | Ends input, and calls the [`on_quit`](Self::on_quit) function |
/// | `b` | Sends a break |
/// | `d`, `r` | Toggles DTR, RTS |
/// | `x` | Shows output in hexadecimal, or as it is again |
/// | `?` | Lists these |
/// | The escape key | Sends that key |
///
/// Those that concern the line, and the window's size, are ioctls that it
/// [sends up](SentIoctl::send_up). So [splice](crate::splice) it to the device within one engine.
///
/// ```no_run
/// # use putnext::driver::{Serial, Stdio};
/// # use putnext::{Console, Options, Stream};
/// # async fn terminal() -> putnext::Result<()> {
/// let port = Stream::with_driver(Serial::new().baud(115_200).open("/dev/ttyUSB0")?.driver()?);
/// let user = port.engine().stream(Stdio::both()?, Options::new());
/// user.push(Console::new()?).await?;
/// tokio::select! {
///     typed = user.forward_to(&port) => typed?,
///     shown = port.forward_to(&user) => shown?,
/// };
/// user.close().await
/// # }
/// ```
pub struct Console {
    escape: Option<u8>,
    on_quit: Option<Box<dyn FnOnce() + Send>>,
    resizes: Resizes,
    raw: Option<Raw>,
    is_escaped: bool,
    is_resized: bool,
    has_quit: bool,
    /// In hexadecimal: how many bytes are on the screen's last line.
    hex_column: Option<usize>,
    call: Option<Call>,
    /// Later keys wait for the call, until this is due.
    patience: Option<TimerId>,
}

/// A key that acts on the line, and so keeps its place among the data.
#[derive(Clone, Copy)]
enum Action {
    Break,
    Toggle(ControlLine),
}

#[derive(Clone, Copy, Debug)]
enum ControlLine {
    Dtr,
    Rts,
}

enum Call {
    Breaking(SentIoctl<SendBreak>),
    Asking(ControlLine, SentIoctl<SetLine>),
    Setting(ControlLine, SentIoctl<SetLine>),
}

impl Console {
    /// A console whose escape key is Ctrl-]. It fails if standard input is not a terminal.
    ///
    /// # Panics
    /// Outside a tokio runtime.
    pub fn new() -> Result<Self> {
        if !system::has_keyboard() {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "standard input is not a terminal",
            ));
        }
        Ok(Self {
            escape: Some(0x1d),
            on_quit: None,
            resizes: Resizes::new()?,
            raw: None,
            is_escaped: false,
            is_resized: true,
            has_quit: false,
            hex_column: None,
            call: None,
            patience: None,
        })
    }

    /// Sets the byte that the escape key sends, or has no such key.
    #[must_use]
    pub fn escape(mut self, key: Option<u8>) -> Self {
        self.escape = key;
        self
    }

    /// Has `quit` called at once when the user quits, though what was typed may still be waiting.
    /// It runs inside the module, so it must not block or call a stream.
    #[must_use]
    pub fn on_quit(mut self, quit: impl FnOnce() + Send + 'static) -> Self {
        self.on_quit = Some(Box::new(quit));
        self
    }

    /// Keys are looked at as they arrive, so that the user can quit a relay that is stuck.
    fn take_keys(&mut self, q: &mut Queue, keys: &Message) {
        let mut typed = Vec::new();
        for &key in keys.chunks().flatten() {
            match (
                std::mem::take(&mut self.is_escaped),
                Some(key) == self.escape,
            ) {
                _ if self.has_quit => break,
                (false, true) => self.is_escaped = true,
                (false, false) | (true, true) => typed.push(key),
                (true, false) => {
                    keep(q, std::mem::take(&mut typed));
                    self.obey(q, key);
                }
            }
        }
        keep(q, typed);
        q.enable();
    }

    fn obey(&mut self, q: &mut Queue, key: u8) {
        // Ctrl is often still held down.
        let letter = if key < b' ' {
            key | 0x60
        } else {
            key.to_ascii_lowercase()
        };
        let action = match letter {
            b'b' => Action::Break,
            b'd' => Action::Toggle(ControlLine::Dtr),
            b'r' => Action::Toggle(ControlLine::Rts),
            b'q' => {
                self.has_quit = true;
                return self.on_quit.take().into_iter().for_each(|quit| quit());
            }
            b'x' => {
                self.hex_column = self.hex_column.xor(Some(0));
                return self.say(
                    q,
                    &format!("hexadecimal is {}", on_or_off(self.hex_column.is_some())),
                );
            }
            _ => {
                let escape = key_name(self.escape.unwrap_or_default());
                let keys =
                    "q quits, b sends a break, d and r toggle DTR and RTS, x toggles hexadecimal";
                return self.say(
                    q,
                    &format!("after {escape}: {keys}, {escape} sends {escape}"),
                );
            }
        };
        q.enqueue(Message::from_value(Kind::CTL, action));
    }

    fn take_reply(&mut self, q: &mut Queue, msg: Message) -> Option<Message> {
        let is_ours = |call: &mut Call| match call {
            Call::Breaking(sent) => sent.is_answered_by(&msg),
            Call::Asking(_, sent) | Call::Setting(_, sent) => sent.is_answered_by(&msg),
        };
        let outcome = match self.call.take_if(is_ours) {
            None => return Some(msg),
            Some(Call::Breaking(sent)) => sent.reply(msg).map(|()| Some("break sent".into())),
            Some(Call::Asking(which, sent)) => sent.reply(msg).map(|mut now| {
                let mut change = LineSettings::default();
                *which.of(&mut change) = Some(*which.of(&mut now) == Some(false));
                self.call = Some(Call::Setting(which, SentIoctl::send_up(q, SetLine(change))));
                None
            }),
            Some(Call::Setting(which, sent)) => sent.reply(msg).map(|mut now| {
                let state = on_or_off(*which.of(&mut now) == Some(true));
                Some(format!(
                    "{} is {state}",
                    format!("{which:?}").to_uppercase()
                ))
            }),
        };
        match outcome {
            Ok(said) => said.iter().for_each(|said| self.say(q, said)),
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                self.say(q, "the other side has no such control of a serial line");
            }
            Err(error) => self.say(q, &error.to_string().escape_debug().to_string()),
        }
        q.on(Side::Read).enable();
        None
    }

    /// Shows a line of our own, among the device's output.
    fn say(&mut self, q: &mut Queue, text: &str) {
        self.hex_column = self.hex_column.and(Some(0));
        q.on(Side::Write)
            .put_next(format!("\r\n[putnext: {text}]\r\n").into());
    }
}

impl Module for Console {
    fn name(&self) -> Cow<'static, str> {
        "raw".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        self.raw = Some(Raw::new()?);
        // Ctrl-C no longer quits, so say what does, unless the output is being saved.
        if let Some(key) = self.escape.map(key_name)
            && std::io::stdout().is_terminal()
        {
            let text = format!("to quit, press {key} and then q; for help, {key} and then ?");
            self.say(q, &text);
        }
        Poll::Ready(Ok(()))
    }

    fn close(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        let actions = Vec::from_iter(q.iter().filter(|msg| !msg.is_data()).map(Message::id));
        actions.into_iter().for_each(|id| _ = q.remove(id));
        self.raw = None;
        Poll::Ready(Ok(()))
    }

    fn read_put(&mut self, q: &mut Queue, msg: Message) {
        match msg.is_data() {
            true => self.take_keys(q, &msg),
            false => q.put_next(msg),
        }
    }

    fn read_service(&mut self, q: &mut Queue) {
        let waker = q.waker();
        self.is_resized |= self.resizes.take(&mut Context::from_waker(&waker));
        if self.is_resized && q.is_wanted() {
            self.is_resized = false;
            system::window_size().map(|size| SentIoctl::send_up(q, size));
        }
        while (self.call.is_none() || self.patience.is_none() || self.has_quit)
            && !q.is_empty()
            && q.is_wanted()
            && let Some(mut msg) = q.get()
        {
            self.call = match msg.take_value() {
                Some(Action::Break) => {
                    Some(Call::Breaking(SentIoctl::send_up(q, SendBreak(BREAK_TIME))))
                }
                Some(Action::Toggle(which)) => {
                    let query = SetLine(LineSettings::default());
                    Some(Call::Asking(which, SentIoctl::send_up(q, query)))
                }
                None => {
                    q.put_next(msg);
                    continue;
                }
            };
            let old = self.patience.replace(q.set_timer(PATIENCE));
            old.map(|timer| q.cancel_timer(timer));
        }
        if self.has_quit && q.is_empty() {
            q.end_next(End::clean());
        }
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        let Some(msg) = self.take_reply(q, msg) else {
            return;
        };
        let Some(column) = self.hex_column.as_mut().filter(|_| msg.is_data()) else {
            return q.put_next(msg);
        };
        let mut text = Vec::new();
        for byte in msg.chunks().flatten() {
            *column = (*column + 1) % HEX_COLUMNS;
            _ = write!(
                text,
                "{byte:02x}{}",
                if *column == 0 { "\r\n" } else { " " }
            );
        }
        q.put_next(text.into());
    }

    fn timer(&mut self, q: &mut Queue, _: TimerId) {
        self.patience = None;
        q.enable();
    }
}

impl std::fmt::Debug for Console {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Console").finish_non_exhaustive()
    }
}

impl ControlLine {
    fn of(self, line: &mut LineSettings) -> &mut Option<bool> {
        match self {
            Self::Dtr => &mut line.dtr,
            Self::Rts => &mut line.rts,
        }
    }
}

fn keep(q: &mut Queue, typed: Vec<u8>) {
    if !typed.is_empty() {
        q.enqueue(typed.into());
    }
}

fn key_name(key: u8) -> String {
    match key {
        ..b' ' | 0x7f => format!("^{}", char::from(key ^ 0x40)),
        _ => key.escape_ascii().to_string(),
    }
}

fn on_or_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}
