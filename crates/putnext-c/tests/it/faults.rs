//! A module's mistakes fail its own stream, with a message.

use crate::support::*;

#[track_caller]
fn assert_fails(faulty: &Loaded, step: &str, reason: &str) {
    let bench = faulty.bench();
    bench.send(step);
    let error = bench.close().unwrap_err();
    assert_eq!(error.stage(), Some("faulty"));
    assert!(error.to_string().contains(reason), "{step}: {error}");
}

#[test]
fn a_broken_rule_fails_only_that_stream() {
    let faulty = load_unchecked("faulty", &[]);
    let bystander = faulty.bench();
    for (step, reason) in [
        (
            "overrun",
            "putnext was given a bad message: b_rptr or b_wptr is outside",
        ),
        ("crossed", "putq was given a bad message"),
        ("stranger", "not on the queue"),
        ("refreeze", "on a frozen stream"),
        ("no_outer", "D_MTOUTPERIM is not set"),
    ] {
        assert_fails(&faulty, step, reason);
    }
    bystander.send("fine");
    assert_eq!(bystander.output(), ["fine"]);
    assert!(faulty.check_blocks().is_err());
    bystander.close().unwrap();
}

#[test]
fn checking_blocks_finds_double_frees_and_leaks() {
    let faulty = load("faulty");
    assert_fails(
        &faulty,
        "twice",
        "freemsg was given a block that had already been freed",
    );
    assert_fails(
        &faulty,
        "passed",
        "freeb was given a block that was no longer the module's",
    );
    assert_eq!(faulty.held_blocks(), Some(0));

    let bench = faulty.bench();
    step(&bench, "leak");
    bench.close().unwrap();
    assert_eq!(faulty.held_blocks(), Some(2));
}
