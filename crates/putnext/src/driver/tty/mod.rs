//! Serial ports and pseudo-terminals.

mod line;
mod pty;
mod requests;
mod serial;
mod terminal;

pub use pty::Pty;
pub use requests::{GetBaud, GetModemLines, ModemLines, SendBreak, SetBaud, SetDtr, SetRts};
pub use serial::{FlowControl, Parity, Serial};
pub use terminal::Terminal;
