//! `putnext ctl`, and the call that `top` shares with it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::time::Duration;

use super::{Change, Listing, Reply, Request};
use crate::args::Action;
use crate::report::format::{self, clock, size};
use crate::report::{self, Status};
use crate::system::control::connect;
use crate::{hints, view};

/// Longer than a push or pop can take.
const REPLY_TIME: Duration = Duration::from_secs(60);
const LONGEST_REPLY: u64 = 1 << 30;

pub(crate) fn run(path: &Path, action: Action) -> Status {
    let as_json = matches!(action, Action::List { json: true });
    let request = match action {
        Action::List { .. } => Request::List,
        Action::Push { at, module } => Request::Change(at, Change::Push(module)),
        Action::Replace { at, module } => Request::Change(at, Change::Replace(module)),
        Action::Pop { at, force: false } => Request::Change(at, Change::Pop),
        Action::Pop { at, force: true } => Request::Change(at, Change::ForcePop),
        Action::Finish { at } => Request::Change(at, Change::Finish),
        Action::Kill { id } => Request::Kill { id },
    };
    if let Err(mistake) = Request::parse(request.to_string().as_bytes()) {
        return hints::print(&[mistake]);
    }
    match call(path, &request, REPLY_TIME) {
        Ok(Reply::Done) => Status::Delivered,
        Ok(Reply::Forced(cost)) => {
            report::say(cost);
            Status::Delivered
        }
        Ok(Reply::Listing(listing)) if as_json => {
            let json = serde_json::to_string(&listing.connections);
            format::output(json.expect("these types have only string keys") + "\n")
        }
        Ok(Reply::Listing(listing)) => format::output(tables(&listing)),
        Ok(Reply::Usage(lines)) => hints::print(&lines),
        Ok(Reply::Failed(why)) | Err(why) => {
            report::say(why);
            Status::Failed
        }
    }
}

/// Asks the relay at `path`. The error is for the user.
pub(crate) fn call(path: &Path, request: &Request, time: Duration) -> Result<Reply, String> {
    let name = path.display();
    let mut socket = connect(path, time).map_err(|error| {
        format!("cannot reach {name}: {error}; is a relay running with --control {name}?")
    })?;
    let mut line = Vec::new();
    let mut exchange = || -> io::Result<usize> {
        socket.write_all(request.to_string().as_bytes())?;
        BufReader::new((&mut socket).take(LONGEST_REPLY)).read_until(b'\n', &mut line)
    };
    match exchange() {
        Ok(0) => Err(format!("{name} closed without answering")),
        Ok(_) => serde_json::from_slice(&line)
            .map_err(|_| format!("{name} is not the control socket of this version of putnext")),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            Err(format!("{name} did not answer within {time:?}"))
        }
        Err(error) => Err(format!("{name}: {error}")),
    }
}

fn tables(listing: &Listing) -> String {
    if listing.relays.is_empty() {
        return table(&listing.connections);
    }
    let mut text = String::new();
    for relay in &listing.relays {
        let (name, open) = (&relay.name, report::count(relay.open as u64, "connection"));
        text += if text.is_empty() { "" } else { "\n" };
        text += &(report::escape(&format!("{name}: {}, {open}", relay.state)) + "\n");
        let own = (listing.connections.iter()).filter(|it| it.relay.as_ref() == Some(name));
        if let own @ [_, ..] = &Vec::from_iter(own.cloned())[..] {
            text += &table(own);
        }
    }
    text
}

fn table(connections: &[view::Connection]) -> String {
    let row = |c: &view::Connection| {
        [
            c.id.to_string(),
            c.peer.clone().unwrap_or_else(|| "-".into()),
            c.left.stack.clone(),
            c.right.stack.clone(),
            size(c.left.received),
            size(c.right.received),
            size(c.queued()),
            clock(c.seconds),
        ]
    };
    let titles = [
        "id",
        "peer",
        "left",
        "right",
        "from left",
        "from right",
        "queued",
        "age",
    ];
    format::table(titles, 4, &connections.iter().map(row).collect::<Vec<_>>())
}
