//! socat's addresses in our spelling, for those who type them out of habit.

/// Options that say what we do anyway.
const IMPLIED: &[&str] = &[
    "fork",
    "reuseaddr",
    "so-reuseaddr",
    "nodelay",
    "tcp-nodelay",
    "nonblock",
    "unlink-early",
    "unlink-close",
    "rdonly",
];

/// Options that only make sense on a terminal, and that ours have anyway.
const RAW: &[&str] = &[
    "raw",
    "rawer",
    "cfmakeraw",
    "echo=0",
    "icanon=0",
    "clocal",
    "clocal=1",
];

/// A serial port's options, and ours.
const LINE: &[(&str, &str)] = &[
    ("cs5", ",bits=5"),
    ("cs6", ",bits=6"),
    ("cs7", ",bits=7"),
    ("cs8", ""),
    ("parenb", ",parity=even"),
    ("parenb=0", ""),
    ("parodd", ""),
    ("parodd=0", ""),
    ("cstopb", ",stop=2"),
    ("cstopb=0", ""),
    ("crtscts", ",flow=rtscts"),
    ("crtscts=0", ""),
];

/// Where serial ports are, as a rule.
const PORTS: &[&str] = &[
    "/dev/tty",
    "/dev/cu.",
    "/dev/pts/",
    "/dev/serial",
    "/dev/rfcomm",
];

/// What takes the place of one of socat's flags.
pub(crate) fn advice_for_flag(flag: &str) -> Option<&'static str> {
    Some(match flag {
        "-u" | "-U" => {
            "for socat's one-way transfer, use stdin, stdout, file: or create: as a side"
        }
        "-v" | "-x" => "to see the data as socat shows it, add +trace or +trace,hex to a side",
        "-d" => "in the place of socat's -d, try --stats, or add +trace to a side",
        "-t" => "unlike socat, this waits for a late reply; see --linger and --idle",
        "-T" => "socat's -T is --idle here",
        _ => return None,
    })
}

/// The stack that does what a socat address does, if every part of it has a counterpart.
pub(crate) fn translate(text: &str) -> Option<String> {
    let mut words = text.split(',');
    let (name, mut address) = match words.next()? {
        path if path.starts_with(['/', '.']) => ("open".into(), path.to_string()),
        first => {
            let (name, address) = first.split_once(':').unwrap_or((first, ""));
            (name.to_ascii_lowercase(), address.into())
        }
    };
    let (mut driver, mut modules) = driver(&name, &address)?;
    let (mut options, mut host) = (String::new(), "0.0.0.0");
    if name.contains('6') {
        host = "[::]";
    }
    let mut is_socat = driver != name;
    let lower = text.to_ascii_lowercase();
    let has = |option: &str| {
        let mut words = lower.split(',').skip(1);
        words.any(|word| word.strip_suffix("=1").unwrap_or(word) == option)
    };
    // Unless it is told otherwise, socat's server demands a certificate.
    let is_tls_server = driver == "tcp-listen" && !modules.is_empty();
    let mut authority = is_tls_server.then_some("AUTHORITY.pem");
    let mut proxy_port = "8080";
    for word in words {
        let lower = word.to_ascii_lowercase();
        let key = lower.split('=').next()?;
        let value = word.split_once('=').map_or("", |(_, value)| value);
        let baud = key.strip_prefix('b').filter(|n| n.parse::<u32>().is_ok());
        let switch = lower.strip_suffix("=1").unwrap_or(&lower);
        let line = LINE.iter().find(|(theirs, _)| *theirs == switch);
        let is_raw = RAW.contains(&&*lower);
        if driver == "file"
            && (is_raw || line.is_some() || baud.is_some() || key.ends_with("speed"))
        {
            driver = "serial";
        }
        match key {
            _ if IMPLIED.contains(&&*lower) => {}
            _ if is_raw && driver == "stdio" && !options.contains(",raw") => options += ",raw",
            _ if is_raw && driver != "exec" => {}
            "parenb" if has("parenb") && has("parodd") => options += ",parity=odd",
            _ if line.is_some() && driver == "serial" => options += line?.1,
            "setsid" | "ctty" | "sane" | "sigint" if driver == "exec" && has("pty") => {}
            "proxyport" if name.starts_with("proxy") => proxy_port = value,
            "verify" if value == "1" && modules.starts_with("+tls") => {}
            "verify" if value == "0" && is_tls_server => {}
            "cafile" if is_tls_server => authority = Some(value),
            "bind" if driver == "udp" => options += &format!(",bind={value}"),
            "bind" if driver.ends_with("p-listen") => host = value,
            "append" if matches!(driver, "file" | "create") => driver = "append",
            "creat" | "create" | "trunc" if driver == "file" => driver = "create",
            "creat" | "create" if matches!(driver, "create" | "append") => {}
            "crlf" | "crnl" => modules += "+lines,eol=crlf",
            "cert" | "key" if modules == "+tls" || modules.starts_with("+tls,") => {
                modules += &format!(",{key}={value}");
            }
            "verify" if value == "0" => modules += ",verify=false",
            "keepalive" | "so-keepalive" => options += ",keepalive=2h",
            "cafile" => modules += &format!(",ca={value}"),
            "commonname" | "snihost" => modules += &format!(",name={value}"),
            "ispeed" | "ospeed" if options.contains(",baud=") => {}
            "ispeed" | "ospeed" => options += &format!(",baud={value}"),
            _ if baud.is_some() => options += &format!(",baud={}", baud?),
            // Spelled as ours are, so they are no sign of socat.
            "link" | "mode" | "group" | "escape" | "pty" | "stderr" | "broadcast" => {
                options += &format!(",{key}{}", &word[key.len()..]);
                continue;
            }
            _ => return None,
        }
        is_socat = true;
    }
    if let Some(authority) = authority.filter(|_| !has("verify=0")) {
        modules += &format!(",ca={authority}");
    }
    if name.starts_with("abstract") {
        options += ",abstract";
    }
    if name.starts_with("proxy") {
        let (proxy, target) = address.split_once(':')?;
        (modules, address) = (
            format!("+connect,to={target}"),
            format!("{proxy}:{proxy_port}"),
        );
    }
    // socat listens on every address unless it is told otherwise.
    if driver.ends_with("p-listen") && !address.contains(':') {
        address = format!("{host}:{address}");
    }
    if name == "system" {
        address = format!("'sh -c \"{address}\"'");
    }
    let colon = if address.is_empty() { "" } else { ":" };
    is_socat.then(|| format!("{driver}{colon}{address}{options}{modules}"))
}

/// What to say about a socat address that has no exact counterpart.
pub(crate) fn advice(text: &str) -> Option<&'static str> {
    text.split(',').rev().find_map(|option| {
        Some(match &*option.split('=').next()?.to_ascii_lowercase() {
            "forever" | "interval" => "to keep trying, write retry, or retry=TIME for the first pause",
            "max-children" => "socat's max-children is --max-connections here",
            "fork" | "reuseaddr" => {
                "socat's fork and reuseaddr are always on here; `putnext help NAME` lists the options"
            }
            _ => return None,
        })
    })
}

fn driver(name: &str, address: &str) -> Option<(&'static str, String)> {
    let plain = name.replace(['4', '6'], "");
    let driver = match &*plain {
        "tcp" | "tcp-connect" | "proxy" | "proxy-connect" => "tcp",
        "tcp-l" | "tcp-listen" => "tcp-listen",
        "udp" | "udp-connect" | "udp-sendto" | "udp-send" => "udp",
        "udp-l" | "udp-listen" | "udp-recv" | "udp-recvfrom" => "udp-listen",
        "unix" | "unix-connect" | "unix-client" | "abstract-connect" | "abstract-client" => "unix",
        "unix-l" | "unix-listen" | "abstract-listen" => "unix-listen",
        "openssl" | "openssl-connect" | "ssl" => return Some(("tcp", "+tls".into())),
        "openssl-listen" | "ssl-l" => return Some(("tcp-listen", "+tls".into())),
        "open" | "gopen" | "file" if PORTS.iter().any(|port| address.starts_with(port)) => "serial",
        "open" | "gopen" | "file" => "file",
        "creat" | "create" => "create",
        "exec" | "system" => "exec",
        "pipe" if address.is_empty() => "echo",
        "pty" => "pty",
        "-" | "stdio" | "readline" => "stdio",
        _ => return None,
    };
    Some((driver, String::new()))
}
