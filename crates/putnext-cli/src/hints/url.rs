//! URLs in our spelling, for those who paste one.

/// The stack that reaches a WebSocket URL, a web server's port, or one of the URLs that pyserial takes.
pub(crate) fn translate(text: &str) -> Option<String> {
    let (scheme, rest) = text.split_once("://")?;
    let scheme = scheme.to_ascii_lowercase();
    let (usual_port, tls) = match &*scheme {
        "ws" | "http" => (80, ""),
        "wss" | "https" => (443, "+tls"),
        "tcp" | "socket" => return Some(format!("tcp:{rest}")),
        "rfc2217" => return Some(format!("tcp:{rest}+telnet,rfc2217")),
        _ => return None,
    };
    let rest = rest.split('#').next()?;
    let (host, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let port = match host.ends_with(']') || !host.contains(':') {
        true => format!(":{usual_port}"),
        false => String::new(),
    };
    let path = match path.strip_prefix('/').unwrap_or(path) {
        "" => String::new(),
        plain if !plain.contains([',', '+', '\'', '\\']) => format!(",path=/{plain}"),
        // These would end the option, or be taken out of it.
        odd => format!(",path='/{}'", odd.replace('\'', "%27")),
    };
    let ws = match &*scheme {
        "ws" | "wss" => format!("+ws{path}"),
        // No module speaks HTTP, so none could ask for the path.
        _ => path.is_empty().then(String::new)?,
    };
    (!host.contains('@')).then(|| format!("tcp:{host}{port}{tls}{ws}"))
}
