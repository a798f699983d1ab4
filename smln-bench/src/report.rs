//! Clocks, peak memory and tables.

use std::fs::File;
use std::io::Write;
use std::time::Instant;

use crate::setup::{Result, Setup};

/// What `work` gives, and its seconds.
pub fn timed<R>(work: impl FnOnce() -> R) -> (R, f64) {
    let started = Instant::now();
    (work(), started.elapsed().as_secs_f64())
}

/// The least of several timings, which is the one that a busy machine disturbed least.
pub fn fastest<R>(runs: usize, mut work: impl FnMut() -> R) -> f64 {
    (0..runs).map(|_| timed(|| std::hint::black_box(work())).1).fold(f64::INFINITY, f64::min)
}

/// What `work` gives, and the process's peak resident MiB meanwhile. That is NaN except on Linux.
pub fn with_peak<R>(work: impl FnOnce() -> R) -> (R, f64) {
    let reset = std::fs::write("/proc/self/clear_refs", "5");
    let outcome = work();
    let status = reset.and_then(|()| std::fs::read_to_string("/proc/self/status")).unwrap_or_default();
    let kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse::<f64>().ok());
    (outcome, kib.map_or(f64::NAN, |kib| kib / 1024.0))
}

/// Rows that go to the terminal and to a CSV file as they are measured.
pub struct Table(File);

impl Table {
    pub fn new(setup: &Setup, name: &str, header: &str) -> Result<Self> {
        let mut table = Self(File::create(setup.out.join(format!("{name}.csv")))?);
        table.row(header.into())?;
        Ok(table)
    }

    pub fn row(&mut self, row: String) -> Result<()> {
        println!("{}", row.split(',').map(|cell| format!("{cell:<18} ")).collect::<String>().trim_end());
        Ok(writeln!(self.0, "{row}")?)
    }
}
