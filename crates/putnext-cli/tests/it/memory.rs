//! Resident memory, whatever a peer does.
#![cfg(target_os = "linux")]

use crate::support::*;

// G5
#[test]
fn a_peer_that_stops_reading_holds_the_command_under_16_mib() {
    std::thread::scope(|scope| {
        for len in [0, 1, 50_000] {
            scope.spawn(move || {
                let (stack, listener) = bind();
                let mut running = start(&["stdin+lines", &format!("{stack}+len")]);
                let (_stalled, stdin) = (accept(&listener), running.stdin());
                let line = "x".repeat(len) + "\n";
                assert!(flood(&stdin, line.as_bytes(), 1 << 28) < 1 << 28);
                assert!(running.is_running());
                assert!(running.peak_mib() < 16.0, "{} MiB", running.peak_mib());
            });
        }
    });
}
