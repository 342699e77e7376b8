//! What is kept for a pair that C has claimed.

use std::ffi::c_int;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use putnext_core::{End, MessageId, QueueId, RawIoctl, TimerId};

use super::coroutine::Coroutine;
use crate::abi::{IocBlk, LinkBlk};
use crate::host::callouts;

/// The arguments of an open.
#[derive(Clone, Default)]
pub(crate) struct Opening {
    pub device: u64,
    pub flags: c_int,
    /// `sflag`.
    pub kind: c_int,
    /// Where to leave the device's number.
    pub opened: Option<Arc<OnceLock<u64>>>,
}

/// It is never borrowed while C runs.
#[derive(Default)]
pub(crate) struct Affairs {
    /// Its device is the one that the driver chose.
    pub opening: Opening,
    pub call: Option<(Coroutine, Arc<AtomicU64>)>,
    /// The engine runs each service procedure once to see if there is one, which C does not expect.
    pub is_probe_due: [bool; 2],
    /// Ends that wait for timers, and until when.
    pub ends: [Option<(End, Instant)>; 2],
    /// The ids of its callouts, and their timers once those are set.
    pub callouts: Vec<callouts::CalloutTimer>,
    pub questions: Vec<Question>,
    pub copy_requests: Vec<CopyRequest>,
    /// It is a lower pair whose input waits for the driver to be ready (H51).
    pub holds_input: bool,
    pub watch: Option<Watch>,
}

/// What shows that a module in a stack string has lost data, or will never pass it on.
#[derive(Default)]
pub(crate) struct Watch {
    pub timer: Option<TimerId>,
    /// For each side, the message that could have moved on at the last look.
    pub stalled: [Option<MessageId>; 2],
    pub has_warned: bool,
    /// From when its close begins, the bytes of data that it has freed.
    pub discarded: Option<usize>,
}

/// An `M_COPYIN` or `M_COPYOUT` that has left a pair, and has had no response.
pub(crate) struct CopyRequest {
    /// `cq_private` lies where `ioc_count` does.
    pub header: IocBlk,
    /// How many bytes the response must bring, if it says that the copy was made.
    pub due: usize,
}

/// A command whose answer is for us, and not for the stream's head. The pair that it is meant for
/// keeps this.
pub(crate) struct Question {
    pub id: u32,
    /// Whose open or close is waiting.
    pub asker: QueueId,
    pub command: c_int,
    pub link: [u8; size_of::<LinkBlk>()],
    /// It was sent from the head, so modules may answer it, or change its answer.
    pub passes_modules: bool,
    /// This pair has been given it.
    pub has_arrived: bool,
    /// This pair's answer, and the one that counts.
    pub own_errno: Option<c_int>,
    pub errno: Option<c_int>,
}

impl Question {
    pub(crate) fn new(request: &RawIoctl, asker: QueueId) -> Self {
        Self {
            id: request.id(),
            asker,
            command: request.command(),
            link: Default::default(),
            passes_modules: false,
            has_arrived: false,
            own_errno: None,
            errno: None,
        }
    }
}
