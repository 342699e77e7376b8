use std::sync::{Arc, Mutex};
use std::task::Poll;

use putnext::{Devices, Error, ErrorKind, Module, Queue, Result, Stage};

use crate::support::settle;

type Calls = Arc<Mutex<Vec<String>>>;

/// Records its calls, and fails those that start with `fails`.
struct Witness(String, &'static str, Calls);

impl Witness {
    fn note(&self, call: &str) -> Poll<Result<()>> {
        let call = format!("{call} {}", self.0);
        let fails = call == self.1;
        self.2.lock().unwrap().push(call);
        Poll::Ready(if fails {
            Err(Error::protocol("no"))
        } else {
            Ok(())
        })
    }
}

impl Module for Witness {
    fn open(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        self.note("open")
    }

    fn reopen(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        self.note("reopen")
    }

    fn close(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        self.note("close")
    }
}

/// A driver `d`, whose minors 0 to 4 get modules `a` and `b`, and a way to take their calls.
fn devices(fails: &'static str) -> (Devices, impl Fn() -> String) {
    let (devices, calls) = (Devices::new(), Calls::default());
    let shared = calls.clone();
    let driver = move |minor| Ok(Witness(format!("d{minor}"), fails, shared.clone()));
    devices.add("d", driver).unwrap();
    let modules = ["a", "b"].map(|name| {
        let calls = calls.clone();
        move || Stage::from(Witness(name.into(), fails, calls.clone()))
    });
    devices.autopush("d", 0..=4, modules).unwrap();
    (devices, move || {
        calls.lock().unwrap().split_off(0).join(", ")
    })
}

#[tokio::test(start_paused = true)]
async fn a_minor_is_built_once_shared_and_dismantled_last() {
    // H3, H4, H6, H7
    let (devices, calls) = devices("");
    let first = devices.open("d", 1).await.unwrap();
    assert_eq!(calls(), "open d1, open a, open b");
    let second = devices.open("d", 1).await.unwrap();
    assert_eq!(calls(), "reopen b, reopen a, reopen d1");
    drop(first);
    settle().await;
    assert_eq!(calls(), "");
    drop(second);
    settle().await;
    assert_eq!(calls(), "close b, close a, close d1");
    assert!(devices.open("d", 5).await.unwrap().modules().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_failed_reopen_stops_and_harms_nobody() {
    // H4
    let (devices, calls) = devices("reopen a");
    let stream = devices.open("d", 0).await.unwrap();
    calls();
    assert!(devices.open("d", 0).await.is_err());
    assert_eq!(calls(), "reopen b, reopen a");
    stream.send("still open").await.unwrap();
    stream.close().await.unwrap();
    assert_eq!(devices.open("d", 0).await.unwrap().modules().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_clone_open_finds_an_unused_minor() {
    // H5
    let (devices, _) = devices("");
    let _held = devices.open("d", 1).await.unwrap();
    let (_a, a) = devices.open_clone("d").await.unwrap();
    let (_b, b) = devices.open_clone("d").await.unwrap();
    assert_eq!((a, b), (0, 2));
    let unknown = devices.open_clone("x").await.unwrap_err();
    assert_eq!(unknown.kind(), ErrorKind::NotFound);
}

#[tokio::test(start_paused = true)]
async fn a_failed_autopush_closes_the_stream() {
    // H6
    let (devices, calls) = devices("open b");
    assert!(devices.open("d", 0).await.is_err());
    assert_eq!(calls(), "open d0, open a, open b, close a, close d0");
}

#[tokio::test(start_paused = true)]
async fn autopush_entries_do_not_overlap() {
    // H6
    let (devices, _) = devices("");
    let module = || Stage::from(putnext::modules::Lines::new());
    assert!(devices.autopush("d", 4..=9, [module]).is_err());
    assert!(devices.autopush("d", 5..=9, [module; 9]).is_err());
    assert!(devices.clear_autopush("d", 1).is_err());
    devices.clear_autopush("d", 0).unwrap();
    devices.autopush("d", 4..=9, [module]).unwrap();
}
