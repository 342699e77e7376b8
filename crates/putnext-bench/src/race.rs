//! Runs entrants in turn, and prints their medians and ratios.

use std::time::Instant;

type Measure<'a> = Box<dyn FnMut() -> f64 + 'a>;

/// One piece of work, done by putnext and by its peers. putnext enters first.
pub(crate) struct Race<'a> {
    title: String,
    unit: &'static str,
    rounds: usize,
    entrants: Vec<(String, Measure<'a>)>,
}

impl<'a> Race<'a> {
    /// A `unit` that ends in `/s` is a rate, where more is better. Any other is a cost.
    pub(crate) fn new(title: impl Into<String>, unit: &'static str) -> Self {
        Self {
            title: title.into(),
            unit,
            rounds: 9,
            entrants: Vec::new(),
        }
    }

    pub(crate) fn rounds(self, rounds: usize) -> Self {
        Self { rounds, ..self }
    }

    /// `measure` does the work once and gives its figure.
    pub(crate) fn enter(
        mut self,
        name: impl Into<String>,
        measure: impl FnMut() -> f64 + 'a,
    ) -> Self {
        self.entrants.push((name.into(), Box::new(measure)));
        self
    }

    pub(crate) fn run(mut self) {
        let mut figures = vec![Vec::new(); self.entrants.len()];
        for _ in 0..self.rounds {
            for ((_, measure), figures) in self.entrants.iter_mut().zip(&mut figures) {
                figures.push(measure());
            }
        }
        let medians: Vec<f64> = figures.into_iter().map(median).collect();
        println!("{}", self.title);
        for (index, ((name, _), figure)) in self.entrants.iter().zip(&medians).enumerate() {
            print!("  {name:<34}{figure:>12.2} {:<8}", self.unit);
            let lead = if self.unit.ends_with("/s") {
                medians[0] / figure
            } else {
                figure / medians[0]
            };
            match lead {
                _ if index == 0 => println!(),
                1.0.. => println!("the first is {lead:.2} times better"),
                _ => println!("the first is {:.2} times worse", 1.0 / lead),
            }
        }
    }
}

/// Nanoseconds for each of the `count` things that `work` does.
pub(crate) fn nanos_each(count: usize, work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64() * 1e9 / count as f64
}

/// The rate at which `work` gets through `bytes`, in MB/s.
pub(crate) fn megabytes_per_second(bytes: usize, work: impl FnOnce()) -> f64 {
    1e3 / nanos_each(bytes, work)
}

/// The CPU time so far of a process's first thread, or of `thread-self`.
pub(crate) fn cpu_seconds(task: &str) -> f64 {
    let figures = std::fs::read_to_string(format!("/proc/{task}/schedstat")).unwrap();
    figures.split(' ').next().unwrap().parse::<f64>().unwrap() / 1e9
}

fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}
