//! The command between real sockets, pipes, files, terminals and children, with a fault at a
//! random point. [`oracle`] says what must then be true.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `PUTNEXT_SEEDS` | One seed, or a range such as `0..20000` |
//! | `PUTNEXT_JOBS` | How many run at once |
//! | `PUTNEXT` | Another build of the command |
//! | `PUTNEXT_NO_SANDBOX` | If set, no system call is denied. An emulator cannot do that. |
#![cfg(target_os = "linux")]

mod oracle;
mod peers;
mod process;
mod run;
mod scenario;
mod wire;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use self::scenario::Scenario;

const QUICK: Range<u64> = 0..200;
const ONCE_FAILED: [u64; 5] = [311, 564, 3194, 8016, 9649];
/// A run spends most of its time waiting.
const JOBS: usize = 12;

#[test]
fn every_byte_arrives_or_the_loss_is_reported_and_shown() {
    let jobs = std::env::var("PUTNEXT_JOBS").map_or(JOBS, |jobs| jobs.parse().unwrap());
    let (seeds, tally) = (Mutex::new(seeds().into_iter()), Mutex::new(BTreeMap::new()));
    let authority = crate::tunnel::Authority::new();
    let has_sandbox = std::env::var_os("PUTNEXT_NO_SANDBOX").is_none();
    let next = || seeds.lock().unwrap().next();
    let work = || {
        while let Some(seed) = next() {
            let mut scenario = Scenario::new(seed);
            scenario.denial = scenario.denial.filter(|_| has_sandbox);
            let outcome = run::run(&scenario, &authority);
            let verdict = oracle::judge(&scenario, &outcome);
            if let Err(breach) = &verdict {
                eprintln!("PUTNEXT_SEEDS={seed}: {breach}\n{scenario:?}\n{outcome}");
            }
            let mut tally = tally.lock().unwrap();
            let key = (format!("{:?}", scenario.fault), verdict.err());
            *tally.entry(key).or_insert(0) += 1;
        }
    };
    std::thread::scope(|scope| (0..jobs).for_each(|_| _ = scope.spawn(work)));
    let tally = tally.into_inner().unwrap();
    for ((fault, breach), count) in &tally {
        println!("{count:6} {fault}: {}", breach.unwrap_or("passed"));
    }
    assert!(!tally.is_empty() && tally.keys().all(|(_, breach)| breach.is_none()));
}

fn seeds() -> Vec<u64> {
    let Ok(text) = std::env::var("PUTNEXT_SEEDS") else {
        return QUICK.chain(ONCE_FAILED).collect();
    };
    let number = |text: &str| text.parse::<u64>().unwrap();
    let range = match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    };
    range.collect()
}
