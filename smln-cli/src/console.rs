//! The terminal: progress and notes on standard error, and the answer on standard output.

use std::io::Write;
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;
use smln_stream::{Monitor, Plan};

use crate::args::Global;
use crate::signals::was_interrupted;
use crate::wording::memory_needed;

/// Names from a file must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|letter: char| letter.is_control() && letter != '\n', "\u{fffd}")
}

/// Prints on standard error. If that is closed, there is nobody to tell.
pub fn complain(message: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(message));
}

pub struct Console {
    json: bool,
    quiet: bool,
    started: Instant,
    bar: ProgressBar,
}

impl Console {
    pub fn new(global: &Global) -> Self {
        let bar = if global.quiet { ProgressBar::hidden() } else { ProgressBar::no_length() };
        Self { json: global.json, quiet: global.quiet, started: Instant::now(), bar }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn notes<'a>(&self, notes: impl IntoIterator<Item = &'a String>) {
        self.bar.finish_and_clear();
        if self.quiet {
            return;
        }
        for note in notes {
            complain(&format!("note: {note}"));
        }
    }

    /// Prints the object or the rows, whichever was asked for. If standard output has the data
    /// itself, they go to standard error.
    pub fn answer(&self, object: &Value, rows: &[(String, String)], output: Option<&std::path::Path>) {
        self.bar.finish_and_clear();
        let width = rows.iter().map(|row| row.0.chars().count()).max().unwrap_or(0);
        let table =
            || rows.iter().map(|(name, value)| format!("{name:<width$}  {value}")).collect::<Vec<_>>().join("\n");
        let Some(text) = self.json.then(|| object.to_string()).or_else(|| (!self.quiet).then(table)) else { return };
        if output.is_some_and(|path| path == "-" || path == "/dev/stdout") {
            complain(&text);
        } else {
            // A reader that has gone, as `head` does, is no fault of the work.
            let _ = writeln!(std::io::stdout(), "{}", printable(&text));
        }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

impl Monitor for Console {
    fn planned(&self, plan: &Plan) {
        self.bar.println(format!("memory needed: {}", memory_needed(plan)));
    }

    fn progress(&self, pass: usize, done: u64, total: Option<u64>) {
        let prefix = format!("pass {pass}");
        if self.bar.prefix() != prefix {
            let template = if total.is_some() {
                "{prefix} {wide_bar} {percent}%, {eta} left"
            } else {
                "{prefix} {spinner} {human_pos} entries in {elapsed}"
            };
            self.bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
            self.bar.set_prefix(prefix);
            if let Some(total) = total {
                self.bar.set_length(total);
            }
            self.bar.reset();
        }
        self.bar.set_position(done);
    }

    fn note(&self, note: &str) {
        self.notes([&note.to_owned()]);
    }

    fn is_interrupted(&self) -> bool {
        was_interrupted()
    }
}
