use std::borrow::Cow;
use std::task::Poll;

use crate::{End, Module, Queue, Result};

/// Discards what is written. Its input is empty.
#[derive(Clone, Copy, Debug, Default)]
#[doc(alias = "nuls")]
pub struct Null;

impl Module for Null {
    fn name(&self) -> Cow<'static, str> {
        "null".into()
    }

    fn open(&mut self, q: &mut Queue) -> Poll<Result<()>> {
        q.end_next(End::clean());
        Poll::Ready(Ok(()))
    }
}
