//! A pair of queues as C sees it, and the way from C back into the engine.

mod affairs;
pub(crate) mod coroutine;
pub(crate) mod frame;
pub(crate) mod view;

pub(crate) use affairs::{Affairs, CopyRequest, Opening, Question, Watch};
pub(crate) use view::{Life, View, ViewPair};
