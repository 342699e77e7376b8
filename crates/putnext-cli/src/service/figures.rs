//! The process's figures, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use putnext::MemoryBudget;

use crate::relay::{Relay, Roster};
use crate::report::{self, escape};
use crate::view::{Queue, Side};

/// Each metric's name and help. One that ends in `_total` is a counter, and the rest are gauges.
const METRICS: [(&str, &str); 15] = [
    ("connections", "Connections that are open or opening"),
    ("connections_total", "Connections accepted"),
    (
        "failed_connections_total",
        "Connections that ended in failure",
    ),
    (
        "received_bytes_total",
        "Data read from a side, as its modules decoded it",
    ),
    ("sent_bytes_total", "Data given to a side's modules"),
    (
        "stage_queued_bytes",
        "Data that waits in a stage, over all connections",
    ),
    (
        "stage_full_seconds_total",
        "Time for which a stage was full, over all connections",
    ),
    ("stage_messages_total", "Messages that reached a stage"),
    ("stage_bytes_total", "Data that reached a stage"),
    ("stage_faults_total", "Frames that a stage dropped"),
    (
        "memory_limit_bytes",
        "The most that all connections may hold",
    ),
    ("memory_used_bytes", "What all connections hold"),
    (
        "memory_failures_total",
        "Streams failed to keep within the limit",
    ),
    ("reloads_total", "Times that the file was read again"),
    (
        "log_lines_left_out_total",
        "Lines that were too many to log",
    ),
];

pub(super) struct Figures {
    pub roster: Arc<Roster>,
    pub budget: Option<MemoryBudget>,
    /// Under `serve`, how many reloads were refused, and how many done.
    pub reloads: Option<[AtomicU64; 2]>,
}

/// Values by metric and labels. Those of two stages of the same name in one stack are added up.
#[derive(Default)]
struct Samples(BTreeMap<&'static str, BTreeMap<String, f64>>);

impl Figures {
    pub(super) fn page(&self) -> String {
        let mut samples = Samples::default();
        for relay in self.roster.newest() {
            samples.add_relay(&relay);
        }
        if let Some(budget) = &self.budget {
            samples.add("memory_limit_bytes", &[], budget.limit() as f64);
            samples.add("memory_used_bytes", &[], budget.used() as f64);
            samples.add("memory_failures_total", &[], budget.failures() as f64);
        }
        for (count, outcome) in self.reloads.iter().flatten().zip(["refused", "done"]) {
            samples.add(
                "reloads_total",
                &[("outcome", outcome)],
                count.load(Relaxed) as f64,
            );
        }
        samples.add(
            "log_lines_left_out_total",
            &[],
            report::left_out_in_all() as f64,
        );
        let mut page = String::new();
        for (name, help) in METRICS {
            let Some(values) = samples.0.get(name) else {
                continue;
            };
            let kind = if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            };
            _ = writeln!(
                page,
                "# HELP putnext_{name} {help}\n# TYPE putnext_{name} {kind}"
            );
            for (labels, value) in values {
                _ = writeln!(page, "putnext_{name}{labels} {value}");
            }
        }
        page
    }
}

impl Samples {
    fn add_relay(&mut self, relay: &Relay) {
        let (name, ledger) = (("relay", relay.name()), &relay.ledger);
        let open = *ledger.places.borrow();
        self.add("connections", &[name], open as f64);
        self.add(
            "connections_total",
            &[name],
            ledger.accepted.load(Relaxed) as f64,
        );
        self.add(
            "failed_connections_total",
            &[name],
            ledger.failed.load(Relaxed) as f64,
        );
        let sum = ledger.totals().sum;
        for side in Side::BOTH {
            let (stack, side) = (sum.stack(side), ("side", side.name()));
            self.add("received_bytes_total", &[name, side], stack.received as f64);
            self.add("sent_bytes_total", &[name, side], stack.sent as f64);
            for stage in &stack.stages {
                let labels = |queue| [name, side, ("stage", &*stage.name), ("queue", queue)];
                self.add_queue(&labels("read"), &stage.read);
                if stage.name != "head" {
                    self.add_queue(&labels("write"), &stage.write);
                }
            }
        }
    }

    fn add_queue(&mut self, labels: &[(&str, &str)], queue: &Queue) {
        self.add("stage_queued_bytes", labels, queue.queued as f64);
        self.add("stage_full_seconds_total", labels, queue.seconds_full);
        self.add("stage_messages_total", labels, queue.messages as f64);
        self.add("stage_bytes_total", labels, queue.bytes as f64);
        self.add("stage_faults_total", labels, queue.faults as f64);
    }

    /// To Prometheus, an empty label is the same as none.
    fn add(&mut self, name: &'static str, labels: &[(&str, &str)], value: f64) {
        let label = |(key, text): &(&str, &str)| {
            let text = escape(text).replace('\\', r"\\").replace('"', "\\\"");
            format!("{key}=\"{text}\"")
        };
        let labels = Vec::from_iter(labels.iter().filter(|it| !it.1.is_empty()).map(label));
        let labels = match labels.is_empty() {
            true => String::new(),
            false => format!("{{{}}}", labels.join(",")),
        };
        *self.0.entry(name).or_default().entry(labels).or_default() += value;
    }
}
