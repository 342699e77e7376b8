//! The two forms of the PROXY protocol's header.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use putnext_core::{Error, Result};

use crate::CrcKind;

const V1_START: &[u8] = b"PROXY ";
/// The longest line, with its CRLF.
const V1_MAX: usize = 107;
const V2_START: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const V2_LOCAL: u8 = 0x20;
const V2_PROXY: u8 = 0x21;
const TLV_CRC32C: u8 = 3;

/// What a load balancer says about a connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProxyHeader {
    version: ProxyVersion,
    addresses: Option<[SocketAddr; 2]>,
    /// The extra fields as they were on the wire. Their lengths have been checked.
    tlvs: Vec<u8>,
}

/// The form of a [`ProxyHeader`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProxyVersion {
    /// A line of text.
    V1,
    /// Binary.
    V2,
}

pub(super) enum Parsed {
    /// A header and its length.
    Whole(ProxyHeader, usize),
    Partial,
}

impl ProxyHeader {
    /// The header for a TCP connection. If only one address is IPv4, it is mapped to IPv6.
    pub fn new(version: ProxyVersion, client: SocketAddr, server: SocketAddr) -> Self {
        let both = [client, server].map(|address| match address.ip() {
            IpAddr::V4(ip) if client.is_ipv6() || server.is_ipv6() => {
                SocketAddr::new(ip.to_ipv6_mapped().into(), address.port())
            }
            ip => SocketAddr::new(ip, address.port()),
        });
        Self {
            addresses: Some(both),
            ..Self::unknown(version)
        }
    }

    /// A header with no addresses, as for a balancer's own health check.
    pub fn unknown(version: ProxyVersion) -> Self {
        Self {
            version,
            addresses: None,
            tlvs: Vec::new(),
        }
    }

    /// Which form it has.
    pub fn version(&self) -> ProxyVersion {
        self.version
    }

    /// Where the connection came from. `None` if the balancer did not say, or that was not an IP
    /// address: the connection's own peer then stands.
    pub fn client(&self) -> Option<SocketAddr> {
        self.addresses.map(|[client, _]| client)
    }

    /// The address that the client connected to.
    pub fn server(&self) -> Option<SocketAddr> {
        self.addresses.map(|[_, server]| server)
    }

    /// The value of the first of version 2's extra fields that has this type, such as 2 for the
    /// host name that the client asked for.
    pub fn tlv(&self, kind: u8) -> Option<&[u8]> {
        let mut rest = &self.tlvs[..];
        std::iter::from_fn(|| next_tlv(&mut rest)).find_map(|tlv| (tlv.0 == kind).then_some(tlv.1))
    }

    /// Fails as soon as `input` cannot be the start of a header.
    pub(super) fn parse(input: &[u8]) -> Result<Parsed> {
        let agrees = |start: &[u8]| input.iter().zip(start).all(|(a, b)| a == b);
        if agrees(V1_START) {
            parse_v1(input)
        } else if agrees(V2_START) {
            parse_v2(input)
        } else {
            let start = input[..input.len().min(16)].escape_ascii();
            Err(Error::protocol(format!(
                "the input starts with \"{start}\", not a PROXY header"
            )))
        }
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let (command, family, mut body) = match (self.version, self.addresses) {
            (ProxyVersion::V1, None) => return b"PROXY UNKNOWN\r\n".into(),
            (ProxyVersion::V1, Some([from, to])) => {
                let family = if from.is_ipv4() { 4 } else { 6 };
                let (ips, ports) = ([from.ip(), to.ip()], [from.port(), to.port()]);
                let [from, to] = ips.map(v1_text);
                return format!(
                    "PROXY TCP{family} {from} {to} {} {}\r\n",
                    ports[0], ports[1]
                )
                .into();
            }
            (ProxyVersion::V2, None) => (V2_LOCAL, 0, Vec::new()),
            (ProxyVersion::V2, Some(both)) => {
                let ips = both.map(|address| match address.ip() {
                    IpAddr::V4(ip) => ip.octets().to_vec(),
                    IpAddr::V6(ip) => ip.octets().to_vec(),
                });
                let ports = both.map(|address| address.port().to_be_bytes());
                let family = if both[0].is_ipv4() { 0x11 } else { 0x21 };
                (V2_PROXY, family, [ips.concat(), ports.concat()].concat())
            }
        };
        // A header that is passed on keeps its fields, but not a checksum of what it was.
        let mut rest = &self.tlvs[..];
        while let Some((kind, value)) = next_tlv(&mut rest) {
            if kind != TLV_CRC32C {
                body.extend([&[kind][..], &(value.len() as u16).to_be_bytes(), value].concat());
            }
        }
        [
            V2_START,
            &[command, family],
            &(body.len() as u16).to_be_bytes(),
            &body,
        ]
        .concat()
    }
}

impl fmt::Display for ProxyHeader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.addresses {
            Some([client, server]) => write!(f, "from {client} to {server}"),
            None => f.write_str("from an unknown address"),
        }
    }
}

/// Version 1 allows only hexadecimal in an IPv6 address, where Rust writes `::ffff:1.2.3.4`.
fn v1_text(ip: IpAddr) -> String {
    match ip {
        IpAddr::V6(ip) if ip.to_ipv4_mapped().is_some() => {
            format!("::ffff:{:x}:{:x}", ip.segments()[6], ip.segments()[7])
        }
        _ => ip.to_string(),
    }
}

fn parse_v1(input: &[u8]) -> Result<Parsed> {
    let Some(end) = memchr::memchr(b'\n', &input[..input.len().min(V1_MAX)]) else {
        return match input.len() {
            ..V1_MAX => Ok(Parsed::Partial),
            _ => Err(Error::protocol(format!(
                "the header is longer than {V1_MAX} bytes"
            ))),
        };
    };
    let wrong = |what| Error::protocol(format!("{what} in \"{}\"", input[..=end].escape_ascii()));
    let line = input[V1_START.len()..end].strip_suffix(b"\r");
    let line = String::from_utf8_lossy(line.ok_or_else(|| wrong("no CR before the LF"))?);
    let addresses = match line.split(' ').collect::<Vec<_>>()[..] {
        ["UNKNOWN", ..] => None,
        [
            family @ ("TCP4" | "TCP6"),
            client,
            server,
            client_port,
            server_port,
        ] => {
            let address = |ip: &str, port: &str| {
                let ip = ip
                    .parse()
                    .ok()
                    .filter(|ip: &IpAddr| ip.is_ipv4() == (family == "TCP4"));
                // No sign, and no leading zero that someone could take for octal.
                let port = port
                    .parse()
                    .ok()
                    .filter(|number: &u16| number.to_string() == port);
                let ip = ip.ok_or_else(|| wrong("a bad address"))?;
                Ok::<_, Error>(SocketAddr::new(
                    ip,
                    port.ok_or_else(|| wrong("a bad port"))?,
                ))
            };
            Some([address(client, client_port)?, address(server, server_port)?])
        }
        ["TCP4" | "TCP6", ..] => return Err(wrong("the wrong number of fields")),
        _ => return Err(wrong("an unknown protocol")),
    };
    let header = ProxyHeader {
        addresses,
        ..ProxyHeader::unknown(ProxyVersion::V1)
    };
    Ok(Parsed::Whole(header, end + 1))
}

fn parse_v2(input: &[u8]) -> Result<Parsed> {
    let Some(&[.., command, family, high, low]) = input.first_chunk::<16>() else {
        return Ok(Parsed::Partial);
    };
    let unknown = |what, byte: u8| Error::protocol(format!("the {what} {byte:#04x} is unknown"));
    let address_len = match (command, family >> 4, family & 15) {
        (V2_LOCAL, ..) | (V2_PROXY, 0, ..=2) | (V2_PROXY, ..=3, 0) => None,
        (V2_PROXY, 1, ..=2) => Some(12),
        (V2_PROXY, 2, ..=2) => Some(36),
        (V2_PROXY, 3, ..=2) => Some(216),
        (V2_PROXY, ..) => return Err(unknown("address family", family)),
        _ => return Err(unknown("version and command", command)),
    };
    let Some(whole) = input.get(..16 + usize::from(u16::from_be_bytes([high, low]))) else {
        return Ok(Parsed::Partial);
    };
    let mut header = ProxyHeader::unknown(ProxyVersion::V2);
    if let Some(address_len) = address_len {
        let too_short = || Error::protocol("the header is too short for its addresses");
        let (addresses, tlvs) = whole[16..]
            .split_at_checked(address_len)
            .ok_or_else(too_short)?;
        check_tlvs(whole, tlvs)?;
        header.tlvs = tlvs.into();
        header.addresses = match address_len {
            12 => Some(addresses_of::<4, Ipv4Addr>(addresses)),
            36 => Some(addresses_of::<16, Ipv6Addr>(addresses)),
            _ => None,
        };
    }
    Ok(Parsed::Whole(header, whole.len()))
}

/// Reads two addresses of `N` bytes, and then two ports.
fn addresses_of<const N: usize, Ip: From<[u8; N]> + Into<IpAddr>>(bytes: &[u8]) -> [SocketAddr; 2] {
    let (ips, ports) = (bytes.as_chunks::<N>().0, bytes[2 * N..].as_chunks().0);
    [0, 1].map(|at| SocketAddr::new(Ip::from(ips[at]).into(), u16::from_be_bytes(ports[at])))
}

/// Checks that the fields at the end of `whole` add up, and its checksum if it has one.
fn check_tlvs(whole: &[u8], mut tlvs: &[u8]) -> Result<()> {
    let mut checked = false;
    while let Some((kind, value)) = next_tlv(&mut tlvs) {
        // Only the first, or a header full of checksums would cost its length squared.
        if kind == TLV_CRC32C && !std::mem::replace(&mut checked, true) {
            let (mut blanked, end) = (whole.to_vec(), whole.len() - tlvs.len());
            blanked[end - value.len()..end].fill(0);
            if value != (CrcKind::CRC_32_ISCSI.checksum(&blanked) as u32).to_be_bytes() {
                return Err(Error::protocol("the header's checksum is wrong"));
            }
        }
    }
    match tlvs {
        [] => Ok(()),
        _ => Err(Error::protocol("a field runs past the end of the header")),
    }
}

fn next_tlv<'a>(bytes: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let (&[kind, high, low], rest) = bytes.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
    *bytes = rest;
    Some((kind, value))
}
