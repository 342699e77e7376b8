//! Talking in the clear as far as STARTTLS, and no further.

mod mail;
mod postgres;
mod smtp;

use super::talk::{Talk, or_abort};
use crate::modules::Tls;
use crate::{Error, ErrorKind, Result, Stream};

/// A protocol that starts in the clear and then changes to TLS.
///
/// Nothing that is read in the clear is passed on, and there is no falling back: after any failure
/// or cancellation the stream refuses output. Afterwards the stream looks like a new, plain session of the protocol.
///
/// ```no_run
/// use putnext::{modules::Tls, preamble::StartTls};
///
/// # async fn example(stream: putnext::Stream) -> putnext::Result<()> {
/// StartTls::Smtp.connect(&stream, Tls::client("mail.example.org")?).await?;
/// assert_eq!(stream.recv().await?.unwrap(), "220 localhost ESMTP\r\n");
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartTls {
    /// SMTP (RFC 3207).
    Smtp,
    /// IMAP (RFC 9051). A server that greets with PREAUTH allows no TLS, so that is a failure.
    Imap,
    /// POP3 (RFC 2595).
    Pop3,
    /// PostgreSQL.
    Postgres,
}

impl StartTls {
    /// Asks the server for TLS, and pushes `tls`, which is a client.
    ///
    /// For a mail protocol, the first input is then a fixed greeting, in place of the server's. For
    /// PostgreSQL, a request for encryption that is sent next is answered `N`.
    pub async fn connect(self, stream: &Stream, tls: Tls) -> Result<()> {
        let held = stream.exclusive().await?;
        let asking = async {
            let mut talk = Talk::new(&held, "the server");
            match self {
                Self::Smtp => smtp::ask(&mut talk).await,
                Self::Imap => mail::ask_imap(&mut talk).await,
                Self::Pop3 => mail::ask_pop3(&mut talk).await,
                Self::Postgres => postgres::ask(&mut talk).await,
            }
        };
        secure(&held, asking, tls).await?;
        match self {
            Self::Smtp => held.put_back(smtp::GREETING)?,
            Self::Imap => held.put_back(mail::IMAP_GREETING)?,
            Self::Pop3 => held.put_back(mail::POP3_GREETING)?,
            Self::Postgres => held.push(postgres::PlainStartup::default()).await?,
        }
        held.commit();
        Ok(())
    }

    /// Serves a client until it asks for TLS, refusing all else, and pushes `tls`, which is a server.
    /// It is for SMTP and PostgreSQL only.
    ///
    /// The client has had its SMTP greeting by then, so one that is sent next is left out. Input
    /// waits until it has been.
    pub async fn accept(self, stream: &Stream, tls: Tls) -> Result<()> {
        let held = stream.exclusive().await?;
        let asking = async {
            let mut talk = Talk::new(&held, "the client");
            match self {
                Self::Smtp => smtp::offer(&mut talk).await,
                Self::Postgres => postgres::offer(&mut talk).await,
                _ => Err(Error::new(
                    ErrorKind::Unsupported,
                    "that is for a client only",
                )),
            }
        };
        secure(&held, asking, tls).await?;
        if self == Self::Smtp {
            held.push(smtp::SecondGreeting::default()).await?;
        }
        held.commit();
        Ok(())
    }
}

/// Whatever came behind the last clear word has gone back by the push, and so to TLS, which refuses it.
async fn secure(stream: &Stream, asking: impl Future<Output = Result<()>>, tls: Tls) -> Result<()> {
    or_abort(stream, asking).await?;
    stream.push(tls).await
}

impl Talk<'_> {
    /// A line, with its end. It must start with one of `firsts`, which shows up another protocol at
    /// once.
    async fn line(&mut self, protocol: &str, firsts: impl Fn(&u8) -> bool) -> Result<Vec<u8>> {
        let is_wrong = |line: &[u8]| line.first().is_some_and(|first| !firsts(first));
        let line = self
            .until(|line| line.ends_with(b"\n") || is_wrong(line))
            .await?;
        match is_wrong(&line) {
            true => Err(self.is_not(protocol, &line)),
            false => Ok(line),
        }
    }
}

fn refused(what: &str, words: &[u8]) -> Error {
    let words = super::talk::quote(words);
    Error::protocol(format!("the server refused {what}: {words}"))
}

/// Whether `line` starts with `words`, in any letter case, as whole words.
fn says(line: &[u8], words: &str) -> bool {
    line.split_at_checked(words.len())
        .is_some_and(|(start, rest)| {
            start.eq_ignore_ascii_case(words.as_bytes())
                && rest.first().is_none_or(u8::is_ascii_whitespace)
        })
}
