//! The argument of `--route`.

use putnext::preamble::Match;
use putnext::stack::parse_bytes;

/// `MATCH=STACK`. The stack has yet to be checked.
#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// MATCH, as it was written.
    pub name: String,
    pub rule: Match,
    pub stack: String,
}

impl PartialEq for Route {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, &self.stack) == (&other.name, &other.stack)
    }
}

impl Route {
    pub(crate) fn parse(text: &str) -> Result<Self, &'static str> {
        let form = "write MATCH=STACK, as in ssh=tcp:127.0.0.1:22";
        let (name, stack) = text.split_once('=').ok_or(form)?;
        let (kind, detail) = match name.split_once(':') {
            Some((kind, detail)) => (kind, Some(detail)),
            None => (name, None),
        };
        let rule = match (&*kind.to_ascii_lowercase(), detail) {
            ("ssh", None) => Match::Ssh,
            ("http", None) => Match::Http,
            ("tls", None) => Match::Tls,
            ("tls", Some(host)) => Match::TlsName(host_name(host)?),
            ("prefix", Some(text)) => Match::Prefix(prefix(text)?),
            _ => return Err("MATCH is ssh, http, tls, tls:NAME or prefix:TEXT"),
        };
        let (name, stack) = (name.into(), stack.into());
        Ok(Self { name, rule, stack })
    }
}

/// Refuses what could never match. A client sends neither an address nor a port.
fn host_name(text: &str) -> Result<String, &'static str> {
    use putnext::modules::rustls::pki_types::DnsName;
    match DnsName::try_from(text.strip_prefix("*.").unwrap_or(text)) {
        Ok(_) => Ok(text.trim_end_matches('.').into()),
        Err(_) => Err("NAME is a host name in ASCII, such as example.org or *.example.org"),
    }
}

fn prefix(text: &str) -> Result<Vec<u8>, &'static str> {
    match parse_bytes(text) {
        None => Err(r"the escapes in TEXT are \r, \n, \t, \\ and \xHH"),
        Some(bytes) if bytes.is_empty() => Err(r"TEXT is empty; to have = in it, write \x3d"),
        Some(bytes) if bytes.len() > 16 * 1024 => Err("no more than 16k is looked at"),
        Some(bytes) => Ok(bytes),
    }
}
