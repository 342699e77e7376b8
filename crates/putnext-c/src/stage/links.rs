//! Telling a multiplexing driver, and the modules above it, of links (H49-H54).

use std::ffi::c_int;
use std::mem::{self, offset_of};
use std::ptr;
use std::task::Poll;

use putnext_core::host::foreign;
use putnext_core::{Error, ErrorKind, Kind, Message, Queue, QueueId, RawIoctl, Result, Side};

use crate::abi::{I_LINK, I_PLINK, I_PUNLINK, I_UNLINK, IocBlk, LinkBlk, os_error};
use crate::pair::{Question, ViewPair};

/// A stream below a multiplexor, and the command about it that is under way.
#[derive(Debug)]
pub struct LinkCommands {
    /// The multiplexor's read queue on that stream.
    pub lower: QueueId,
    /// `l_index`.
    pub index: i32,
    /// The read queue of the channel whose close undoes the link.
    pub owner: Option<QueueId>,
    /// The channel on which a command is out, and its id.
    asked: Option<(QueueId, u32)>,
    /// The driver has heard of the link, and has neither refused it nor given it up.
    pub(crate) is_known: bool,
}

impl LinkCommands {
    /// For the stream that is being linked, on which `q` is the multiplexor's read queue.
    pub fn new(q: &mut Queue, index: i32) -> Self {
        Self {
            lower: q.id(),
            index,
            owner: foreign::link_owner(q),
            asked: None,
            is_known: false,
        }
    }

    /// For a multiplexor written in Rust: sends the command through any modules on the link's
    /// owner, or else on `channel`, and waits for the answer. The multiplexor must acknowledge it.
    pub fn tell_modules(
        &mut self,
        q: &mut Queue,
        channel: Option<QueueId>,
        is_link: bool,
    ) -> Poll<Result<()>> {
        let channel = self.owner.or(channel).and_then(|id| q.at_any(id));
        let channel = channel.filter(|it| foreign::head_above_modules(it).is_some());
        match channel.map(|it| it.id()) {
            None if self.asked.is_none() => Poll::Ready(Ok(())),
            channel => self.ask(q, channel, is_link, |_, _| {}),
        }
    }

    /// Sends the command down the link's owner, or else `channel`, and waits for the answer. Where
    /// there are no modules to pass, `put` gives it to the driver.
    pub(crate) fn ask(
        &mut self,
        q: &mut Queue,
        channel: Option<QueueId>,
        is_link: bool,
        put: impl FnOnce(&mut Queue, Message),
    ) -> Poll<Result<()>> {
        let (channel, id) = match self.asked {
            Some(asked) => asked,
            None => self.send(q, self.owner.or(channel), is_link, put)?,
        };
        let gives_up = q.interruption().is_some();
        let errno = q.at_any(channel).map_or(Some(libc::ENXIO), |mut upper| {
            let questions = &mut ViewPair::of(&mut upper).affairs.borrow_mut().questions;
            let is_over = |it: &Question| it.id == id && (it.errno.is_some() || gives_up);
            let question = questions.swap_remove(questions.iter().position(is_over)?);
            self.is_known = match is_link {
                true => question.has_arrived && question.own_errno.is_none_or(|errno| errno == 0),
                false => self.is_known && question.own_errno != Some(0),
            };
            question.errno
        });
        let outcome = match (errno, q.interruption()) {
            (None, None) => return Poll::Pending,
            (None, Some(why)) => Err(why.clone()),
            (Some(0), _) => Ok(()),
            (Some(errno), _) if is_link => Err(os_error(errno, "it refused the link")),
            (Some(errno), _) => Err(os_error(errno, "it refused to unlink")),
        };
        self.asked = None;
        Poll::Ready(outcome)
    }

    fn send(
        &mut self,
        q: &mut Queue,
        channel: Option<QueueId>,
        is_link: bool,
        put: impl FnOnce(&mut Queue, Message),
    ) -> Result<(QueueId, u32)> {
        let mut view = |id: QueueId| {
            let pair = ViewPair::of(&mut q.at_any(id)?);
            Some(ptr::from_ref(pair.view(Side::Write)).expose_provenance())
        };
        let link = link_block(self.owner.and_then(&mut view), view(self.lower), self.index);
        let command = match (is_link, self.owner) {
            (true, Some(_)) => I_LINK,
            (false, Some(_)) => I_UNLINK,
            (true, None) => I_PLINK,
            (false, None) => I_PUNLINK,
        };
        let (request, asker) = (RawIoctl::new(command, Some(link.into())), q.id());
        let Some(mut upper) = channel.and_then(|channel| q.at_any(channel.on(Side::Write))) else {
            let text = "a C driver is told of links through a channel, so open one first";
            return Err(Error::new(ErrorKind::Misuse, text).with_errno(libc::EINVAL));
        };
        let (asked, head) = (
            (upper.id(), request.id()),
            foreign::head_above_modules(&upper),
        );
        let question = Question {
            link,
            passes_modules: head.is_some(),
            ..Question::new(&request, asker)
        };
        ViewPair::of(&mut upper)
            .affairs
            .borrow_mut()
            .questions
            .push(question);
        match head.and_then(|head| upper.at_any(head)) {
            Some(mut head) => {
                foreign::set_reply_taker(&mut head, take_answer);
                head.put_next(request.into());
            }
            None => put(&mut upper, request.into()),
        }
        Ok(*self.asked.insert(asked))
    }
}

/// A driver that has begun to use a lower stream's write side is ready for its input.
pub(crate) fn note_output(q: &mut Queue, pair: &ViewPair) {
    if q.side() == Side::Write && mem::take(&mut pair.affairs.borrow_mut().holds_input) {
        foreign::hold(&mut q.other(), false);
    }
}

/// Whether `pair` may be given an ioctl. A link command must be one that is being asked of the
/// stream's driver, since C follows the pointers in it (H35).
pub(crate) fn admit(q: &mut Queue, pair: &ViewPair, header: &IocBlk, payload: &[u8]) -> bool {
    if ![I_LINK, I_UNLINK, I_PLINK, I_PUNLINK].contains(&header.ioc_cmd) {
        return true;
    }
    let Some(driver) = q
        .at_any(foreign::driver(q))
        .and_then(|it| ViewPair::find(&it))
    else {
        return false;
    };
    let questions = &mut driver.affairs.borrow_mut().questions;
    let question = questions.iter_mut().find(|it| {
        (it.id, it.command, it.errno) == (header.ioc_id, header.ioc_cmd, None) && it.link == payload
    });
    // A module may have copied the command, but the driver hears it once.
    question.is_some_and(|it| !ptr::eq(pair, driver) || !mem::replace(&mut it.has_arrived, true))
}

/// Notes `reply`, which `pair` is sending up from `q`. Says whether it answers a [`Question`] that
/// came from no higher up.
pub(crate) fn is_answer(q: &mut Queue, pair: &ViewPair, reply: &Message) -> bool {
    let is_final = with_question(pair, reply, |question, errno| {
        question.own_errno = Some(errno);
        !question.passes_modules
    });
    if is_final == Some(true) {
        take_answer(q, reply);
    }
    is_final == Some(true)
}

/// Settles the question of `q`'s pair that `reply` answers, if there is one.
fn take_answer(q: &mut Queue, reply: &Message) {
    let asker = with_question(ViewPair::of(q), reply, |question, errno| {
        question.errno.get_or_insert(errno);
        question.asker
    });
    if let Some(mut asker) = asker.and_then(|asker| q.at_any(asker)) {
        foreign::note_progress(&mut asker);
    }
}

fn with_question<R>(
    pair: &ViewPair,
    reply: &Message,
    work: impl FnOnce(&mut Question, c_int) -> R,
) -> Option<R> {
    let header = IocBlk::of(reply)?;
    let errno = match (reply.kind(), header.ioc_error) {
        (Kind::IOC_NAK, 0) => libc::EINVAL,
        (_, errno) => errno,
    };
    let questions = &mut pair.affairs.borrow_mut().questions;
    let question = questions.iter_mut().find(|it| it.id == header.ioc_id)?;
    Some(work(question, errno))
}

fn link_block(top: Option<usize>, bottom: Option<usize>, index: i32) -> [u8; size_of::<LinkBlk>()] {
    let mut link = [0; size_of::<LinkBlk>()];
    let mut set = |at: usize, bytes: &[u8]| link[at..][..bytes.len()].copy_from_slice(bytes);
    set(offset_of!(LinkBlk, l_qtop), &top.unwrap_or(0).to_ne_bytes());
    set(
        offset_of!(LinkBlk, l_qbot),
        &bottom.unwrap_or(0).to_ne_bytes(),
    );
    set(offset_of!(LinkBlk, l_index), &index.to_ne_bytes());
    link
}
