//! Waiting for a child, and ending it and its process group when they are no longer wanted.

use std::future::poll_fn;
use std::io;
use std::ops::ControlFlow;
use std::pin::pin;
use std::process::ExitStatus;
use std::task::Poll;
use std::time::Duration;

use tokio::process::Child;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::driver::system::child::{self as system, Group, Signal};

/// How long a child has between SIGTERM and SIGKILL.
const TERM_TIME: Duration = Duration::from_secs(1);
/// No event tells that a group has emptied.
const LOOK_AGAIN: Duration = Duration::from_millis(20);

/// Dropping this, as a runtime does when it stops, kills whatever should not live on.
pub(super) struct Reaper {
    child: Child,
    /// The group that the child leads, until that is known to be empty.
    group: Option<Group>,
    /// Each asks for SIGTERM. When the sender goes, a child that is still running is ended.
    requests: mpsc::Receiver<()>,
    is_asked: bool,
}

impl Reaper {
    pub(super) fn new(child: Child, requests: mpsc::Receiver<()>) -> Self {
        Self {
            group: Group::of(&child),
            child,
            requests,
            is_asked: false,
        }
    }

    pub(super) async fn reap(&mut self) -> io::Result<ExitStatus> {
        loop {
            let event = {
                let mut exit = pin!(self.child.wait());
                poll_fn(|cx| match exit.as_mut().poll(cx) {
                    Poll::Pending => self.requests.poll_recv(cx).map(ControlFlow::Continue),
                    ready => ready.map(ControlFlow::Break),
                })
                .await
            };
            let request = match event {
                ControlFlow::Break(exit) => return exit,
                ControlFlow::Continue(request) => request,
            };
            self.ask();
            if request.is_none() {
                break;
            }
        }
        if timeout(TERM_TIME, self.child.wait()).await.is_err() {
            self.send(Signal::KILL);
        }
        self.child.wait().await
    }

    /// Looks after the rest of the group once the child has exited. Unless it is asked to end
    /// them, they live on, as a daemon that the child started must.
    pub(super) async fn clear_up(mut self) {
        while !self.is_asked && self.has_group() {
            match timeout(TERM_TIME, self.requests.recv()).await {
                Ok(Some(())) => self.ask(),
                Ok(None) => return,
                Err(_) => {}
            }
        }
        let emptied = async {
            while self.has_group() {
                sleep(LOOK_AGAIN).await;
            }
        };
        _ = timeout(TERM_TIME, emptied).await;
    }

    /// An empty group is forgotten, since its number may be used again.
    fn has_group(&mut self) -> bool {
        self.group.take_if(|group| group.is_empty());
        self.group.is_some()
    }

    fn ask(&mut self) {
        self.is_asked = true;
        self.send(Signal::TERM);
    }

    fn send(&self, signal: Signal) {
        match &self.group {
            Some(group) => group.send(signal),
            None => system::send(&self.child, signal),
        }
    }
}

impl Drop for Reaper {
    fn drop(&mut self) {
        if self.is_asked || self.child.id().is_some() || !self.requests.is_empty() {
            self.send(Signal::KILL);
        }
    }
}
