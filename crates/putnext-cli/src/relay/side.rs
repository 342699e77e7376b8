//! The two sides of a relay, and what is known about each before it is opened.

use putnext::Clients;
use putnext::stack::{Stack, Traits};

use crate::system::{FileInfo, files};
pub(super) use crate::view::Side;

/// What the relay must know about a side.
pub(crate) struct Profile {
    pub driver: String,
    pub traits: Traits,
    pub listens: bool,
    pub has_modules: bool,
    /// The peer may refuse it after it has opened, and say so only in its input.
    pub may_be_refused: bool,
    /// The end of its input is WebSocket's Close, after which the peer waits for ours.
    pub lacks_half_close: bool,
    /// Its input is a regular file or a disk, which is whole only if it is read to its end.
    pub is_file: bool,
    /// The length of its input, if that is a file with something in it.
    pub file_size: Option<u64>,
}

impl Profile {
    pub(super) fn new(stack: &Stack) -> Self {
        let file = input_file(stack);
        let size = file.filter(|file| file.is_regular).map(|file| file.len);
        Self {
            driver: stack.driver_name().into(),
            traits: stack.traits(),
            listens: stack.is_listener(),
            has_modules: stack.module_names().next().is_some(),
            may_be_refused: (stack.module_names())
                .any(|name| matches!(name, "tls" | "ws" | "yamux")),
            lacks_half_close: (stack.module_names())
                .filter(|name| matches!(*name, "ws" | "yamux"))
                .last()
                == Some("ws"),
            is_file: file.is_some_and(|file| file.is_regular || file.is_disk),
            file_size: size.filter(|&size| size > 0),
        }
    }

    pub(super) fn writes_stdout(&self) -> bool {
        matches!(&*self.driver, "stdio" | "stdout")
    }

    pub(super) fn reads_stdin(&self) -> bool {
        matches!(&*self.driver, "stdio" | "stdin")
    }

    pub(crate) fn is_child(&self) -> bool {
        self.driver == "exec"
    }

    /// Its connections are clients of one stack, which says when each has had all that it will get.
    pub(super) fn serves_all_at_once(&self) -> bool {
        matches!(self.traits.clients, Some(Clients::All | Clients::Ask))
    }

    /// Its input ends only when its peer is taken to have gone.
    pub(super) fn has_datagram_peers(&self) -> bool {
        self.driver == "udp-listen"
    }

    /// Its input comes from a file, a pipe or a child.
    pub(super) fn is_local(&self) -> bool {
        self.reads_stdin() || self.is_child() || self.driver == "file"
    }

    /// Its input is made from its output, here, and so is data that the command has taken in.
    pub(super) fn is_filter(&self) -> bool {
        matches!(&*self.driver, "exec" | "echo") && self.traits.clients.is_none()
    }
}

/// Whether the direction that reads `side` has both a source and a sink.
pub(super) fn carries_data(profiles: &[Profile; 2], side: Side) -> bool {
    !profiles[side as usize].traits.no_source && !profiles[side.other() as usize].traits.no_sink
}

/// What a side reads, if that is a file or standard input.
fn input_file(stack: &Stack) -> Option<FileInfo> {
    match stack.driver_name() {
        "file" => files::at(&putnext::stack::to_path(stack.address())),
        "stdin" | "stdio" => files::of_stdin(),
        _ => None,
    }
}
