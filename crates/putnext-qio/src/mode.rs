//! The kinds of queue, and of read.

/// How reads and long writes treat the ends of blocks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// A read takes from one block, and leaves the rest of it for the next read.
    #[default]
    Stream,
    /// A read takes from one block, and the rest of it is lost. So is whatever a write has beyond
    /// [`MAX_BLOCK`](crate::MAX_BLOCK). [`Stats::truncated`](crate::Stats::truncated) counts both.
    #[doc(alias = "Qmsg")]
    Message,
    /// Like `Stream`, but a read into a buffer fills it from as many blocks as are there, and
    /// skips empty ones.
    #[doc(alias = "Qcoalesce")]
    Coalesce,
}

/// Which kind of call is reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    /// Never kicks, and sees no hang-up.
    Try,
    /// A thread's or a task's.
    Wait,
}
