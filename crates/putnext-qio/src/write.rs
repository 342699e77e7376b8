//! The writes that never wait (P11, P12).

use crate::ring::Ring;
use crate::state::Back;
use crate::store::Piece;
use crate::supply::Caller;
use crate::{Error, MAX_BLOCK, Message, MessageList, Mode, Queue, Refused};

impl Queue {
    /// Queues a copy of `bytes` as one block of any size, unless the queue is full.
    ///
    /// # Errors
    ///
    /// [`Error::Full`], [`Error::HungUp`] or [`Error::OutOfMemory`]. Nothing is queued.
    #[doc(alias = "qproduce")]
    pub fn try_write(&self, bytes: &[u8]) -> Result<usize, Error> {
        let supply = &self.shared.supply;
        if !supply.packs(bytes) && !self.has_credit() {
            // Spare the copy, and report a full queue rather than the memory that it holds.
            self.shared.front.with(|front| front.check_room())?;
        }
        self.offer(supply.piece(bytes, Caller::NeverWaits)?)
            .map_err(|refused| {
                if let Piece::Block(block) = refused.item {
                    supply.recycle(block);
                }
                refused.error
            })
    }

    /// Queues `message` as one block, unless the queue is full, and returns its length.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] or [`Error::HungUp`], with the message.
    ///
    /// ```
    /// use putnext_qio::{Error, Queue};
    ///
    /// let queue = Queue::new(4);
    /// queue.try_write_message("fills it".into())?;
    /// let refused = queue.try_write_message("next".into()).unwrap_err();
    /// assert!(refused.error == Error::Full && refused.item == "next");
    /// # Ok::<(), Error>(())
    /// ```
    pub fn try_write_message(&self, message: Message) -> Result<usize, Refused> {
        self.offer(Piece::Block(message))
            .map_err(|Refused { error, item }| Refused {
                error,
                item: item.into_message(),
            })
    }

    /// Queues all of `list` in one step, unless the queue is full, and returns its bytes.
    ///
    /// # Errors
    ///
    /// [`Error::Full`] or [`Error::HungUp`], with the whole list.
    #[doc(alias = "qpass")]
    pub fn try_write_list(&self, list: MessageList) -> Result<usize, Refused<MessageList>> {
        self.pass(list, Pass::IfRoom)
    }

    /// Queues all of `list` in one step, even if the queue is full, and returns its bytes.
    ///
    /// # Errors
    ///
    /// [`Error::HungUp`], with the whole list.
    #[doc(alias = "qpassnolim")]
    pub fn force_write_list(&self, list: MessageList) -> Result<usize, Refused<MessageList>> {
        self.pass(list, Pass::Always)
    }

    /// Queues a copy of `bytes` in one step, even if the queue is full, cut into blocks as by
    /// `write`. After a hang-up the bytes are dropped, counted and reported as written.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`]. Nothing is queued.
    #[doc(alias = "qiwrite")]
    pub fn force_write(&self, bytes: &[u8]) -> Result<usize, Error> {
        let supply = &self.shared.supply;
        let kept = self.kept_of(bytes);
        let mut list = MessageList::new();
        for piece in kept
            .chunks(MAX_BLOCK)
            .chain(kept.is_empty().then_some(kept))
        {
            match supply.block(piece, Caller::NeverWaits) {
                Ok(block) => list.push_back(block),
                Err(error) => {
                    supply.recycle_all(list);
                    return Err(error);
                }
            }
        }
        if let Err(refused) = self.pass(list, Pass::AlwaysAndKick) {
            supply.recycle_all(refused.item);
            self.shared
                .front
                .with(|front| front.dropped += kept.len() as u64);
        }
        self.count_truncated(bytes.len() - kept.len());
        Ok(bytes.len())
    }

    /// What the mode keeps of a write (P8).
    pub(crate) fn kept_of<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        if self.shared.mode == Mode::Message {
            &bytes[..bytes.len().min(MAX_BLOCK)]
        } else {
            bytes
        }
    }

    pub(crate) fn count_truncated(&self, bytes: usize) {
        if bytes > 0 {
            self.shared
                .front
                .with(|front| front.truncated += bytes as u64);
        }
    }

    /// True only if the queue is open, not full and in nobody's turn.
    pub(crate) fn has_credit(&self) -> bool {
        self.shared.back.with(|back| back.has_credit(0))
    }

    /// Appends under the writers' lock alone, if there is no more to do than wake readers.
    #[inline]
    pub(crate) fn append_on_credit<'a>(
        &self,
        piece: Piece<'a>,
        caller: Caller,
    ) -> Result<(), Piece<'a>> {
        match piece {
            Piece::Small(bytes) if self.append_small(bytes, caller) => Ok(()),
            Piece::Small(_) => Err(piece),
            Piece::Block(message) => {
                let (len, mut left) = (message.len(), Some(message));
                self.on_credit(len, caller, |back, ring| {
                    if let Some(message) = left.take() {
                        back.push_message(ring, message);
                    }
                });
                left.map_or(Ok(()), |message| Err(Piece::Block(message)))
            }
        }
    }

    /// The same for bytes that the supply packs.
    pub(crate) fn append_small(&self, bytes: &[u8], caller: Caller) -> bool {
        self.on_credit(
            bytes.len(),
            caller,
            #[inline(always)]
            move |back, ring| back.push_small(ring, bytes),
        )
    }

    #[inline(always)]
    fn on_credit(&self, len: usize, caller: Caller, push: impl FnOnce(&mut Back, &Ring)) -> bool {
        let shared = &*self.shared;
        let mut wakeup = None;
        let has_credit = shared.back.with(
            #[inline(always)]
            |back| {
                let may_kick = shared.kick.is_some()
                    && caller == Caller::MayWait
                    && (shared.kick_always || back.blocks.size.blocks == 0);
                if may_kick || !back.has_credit(len) {
                    return false;
                }
                back.spend(len);
                push(back, &shared.ring);
                wakeup = back.readers.wake_all();
                true
            },
        );
        if let Some(wakeup) = wakeup {
            self.wake_readers(wakeup);
        }
        has_credit
    }

    #[inline]
    fn offer<'a>(&self, piece: Piece<'a>) -> Result<usize, Refused<Piece<'a>>> {
        let len = piece.len();
        let Err(piece) = self.append_on_credit(piece, Caller::NeverWaits) else {
            return Ok(len);
        };
        self.with_state(|state| match state.front.check_room() {
            Ok(()) => {
                state.append(piece, false);
                Ok(len)
            }
            Err(error) => Err(Refused { error, item: piece }),
        })
    }

    fn pass(&self, list: MessageList, how: Pass) -> Result<usize, Refused<MessageList>> {
        let len = list.iter().map(Message::len).sum();
        self.with_state(|state| {
            let admitted = if how == Pass::IfRoom {
                state.front.check_room()
            } else {
                state.front.check_open()
            };
            if let Err(error) = admitted {
                return Err(Refused { error, item: list });
            }
            for block in list {
                state.append(Piece::Block(block), how == Pass::AlwaysAndKick);
            }
            Ok(len)
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    IfRoom,
    Always,
    AlwaysAndKick,
}
