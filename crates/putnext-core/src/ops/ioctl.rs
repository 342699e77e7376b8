//! Sending an ioctl down and waiting for its reply (H34, H36).

use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use super::{Job, Operation, Outcome, Wait};
use crate::head::Head;
use crate::state::{State, StreamIx};
use crate::{Error, Ioctl, Message, Result, ioctl};

/// The request, until it is sent.
pub(crate) struct Call(Option<Message>);

impl Head {
    /// Sends a request to the first stage that knows its type.
    pub fn ioctl<R: Ioctl>(&self, request: R) -> Operation<R::Reply> {
        let job = Job::Ioctl(Call(Some(ioctl::request(request))));
        Operation::new(self, job, |outcome| match outcome {
            Outcome::Reply(msg) => ioctl::reply::<R>(msg),
            _ => Err(Error::misuse("the ioctl had no reply")),
        })
    }
}

impl State {
    pub(super) fn step_ioctl(
        &mut self,
        s: StreamIx,
        call: &mut Call,
        wait: &mut Wait,
    ) -> Poll<Result<Outcome>> {
        // Ids are unique across streams, since a pipe carries a request to another head.
        static ID: AtomicU32 = AtomicU32::new(1);
        if let Some(request) = &call.0
            && let Some(reply) =
                (self[s].extra().answers.iter()).find_map(|answer| answer.reply_to(request))
        {
            return Poll::Ready(Ok(Outcome::Reply(reply)));
        }
        let stop = self.must_stop(s, wait, self[s].options.0.ioctl_time, "the ioctl");
        let stop = stop
            .or_else(|| self[s].check_usable().err())
            .or_else(|| self[s].write_error.clone());
        if stop.is_none()
            && !self[s].paused
            && let Some(mut request) = call.0.take()
        {
            let id = ID.fetch_add(1, Ordering::Relaxed);
            ioctl::set_id(&mut request, id);
            self[s].extra().ioctl = Some((id, None));
            self.put_next(self[s].head.write(), request);
        }
        let out = &mut self[s].extra().ioctl;
        let result = match (out.as_mut().and_then(|(_, reply)| reply.take()), stop) {
            (Some(reply), _) => Ok(Outcome::Reply(reply)),
            (None, Some(why)) => Err(why),
            (None, None) => return Poll::Pending,
        };
        *out = None;
        Poll::Ready(result)
    }
}
