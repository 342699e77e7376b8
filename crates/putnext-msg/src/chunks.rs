//! Iterators over the blocks of a message.

use core::iter::FusedIterator;

use crate::{Kind, Message};

/// The iterator of [`Message::blocks`].
#[derive(Clone, Debug)]
pub struct Blocks<'a>(pub(crate) Option<&'a Message>);

impl<'a> Iterator for Blocks<'a> {
    type Item = (Kind, &'a [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let block = self.0?;
        self.0 = block.continuation();
        Some((block.kind(), block.first_block()))
    }
}

/// The iterator of [`Message::chunks`].
#[derive(Clone, Debug)]
pub struct Chunks<'a>(pub(crate) Blocks<'a>);

impl<'a> Iterator for Chunks<'a> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0
            .find_map(|(_, bytes)| (!bytes.is_empty()).then_some(bytes))
    }
}

/// The iterator of [`Message::chunks_mut`].
#[derive(Debug)]
pub struct ChunksMut<'a>(pub(crate) Option<&'a mut Message>);

impl<'a> Iterator for ChunksMut<'a> {
    type Item = &'a mut [u8];

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let mut block = self.0.take()?;
        while block.block_len() == 0 {
            block = block.cont_mut().as_mut()?;
        }
        let (bytes, rest) = block.split_first_mut();
        self.0 = rest;
        Some(bytes)
    }
}

impl FusedIterator for Blocks<'_> {}
impl FusedIterator for Chunks<'_> {}
impl FusedIterator for ChunksMut<'_> {}
