//! Results and sketches described, for people and as JSON.

use std::path::Path;

use serde_json::{Value, json};
use smln_stream::internal::format_bytes;
use smln_stream::{Compressed, Dtype, Labels, Plan, Scalar, Sketch};

use crate::console::Console;
use crate::files::bytes_on_disk;
use crate::wording::{by, count, memory_needed, relative_error, short};

/// A description in both forms.
pub struct Summary {
    pub object: Value,
    pub rows: Vec<(String, String)>,
}

impl Summary {
    pub fn new(object: Value) -> Self {
        Self { object, rows: Vec::new() }
    }

    pub fn row(&mut self, name: impl Into<String>, value: impl Into<String>) {
        self.rows.push((name.into(), value.into()));
    }

    pub fn shape(&mut self, shape: &[usize], labels: &Labels) {
        let names = (!labels.axis_names.is_empty()).then(|| format!("({})", labels.axis_names.join(", ")));
        let details = [
            Some(by(shape)),
            names,
            labels.dtype.map(|dtype| dtype.to_string()),
            labels.units.as_ref().map(|units| format!("in {units}")),
        ];
        if let Some(name) = &labels.variable {
            self.row("array", name);
        }
        self.row("shape", details.into_iter().flatten().collect::<Vec<_>>().join(" "));
    }

    fn plan(&mut self, plan: &Plan) {
        self.object["plan"] = json!(plan.outline());
        self.row("memory", memory_needed(plan));
    }

    pub fn largest_error(&mut self, error: Option<f64>, labels: &Labels) {
        self.object["max_error"] = json!(error);
        let units = labels.units.as_ref().map_or(String::new(), |units| format!(" {units}"));
        if let Some(error) = error {
            self.row("largest error", format!("{}{units} in one entry", short(error)));
        }
    }

    pub fn psnr(&mut self, psnr: f64, peak: f64) {
        self.object["psnr"] = json!(psnr);
        self.object["psnr_peak"] = json!(peak);
        self.row("PSNR", format!("{psnr:.2} dB, the ratio of a peak signal of {} to the typical error", short(peak)));
    }

    /// Puts what was written out in place of the rows.
    pub fn written(&mut self, shape: &[usize], path: &Path) {
        self.rows.clear();
        self.object["written_shape"] = json!(shape);
        self.row("shape", by(shape));
        self.file(path);
    }

    fn errors<T: Scalar>(&mut self, result: &Compressed<T>) {
        let report = result.report();
        let scope = match (result.normalization(), result.missing_entries()) {
            (Some(normalization), _) => format!(", after normalising along axis {}", normalization.axis()),
            (None, 0) => String::new(),
            (None, _) => ", over the entries that are not missing".into(),
        };
        let estimated = if report.estimate_is_rough { "roughly estimated" } else { "estimated" };
        for (error, kind) in [(report.estimated_error, estimated), (report.exact_error, "exact")] {
            match error {
                Some(error) if report.passes == 0 => {
                    self.row("error", format!("{}, {kind}, of the last operation alone", short(error)));
                }
                Some(error) => self.row("error", format!("{}, {kind}{scope}", relative_error(error))),
                None => {}
            }
        }
        if let Some(error) = report.original_error {
            self.row("", format!("{}, exact, in its own units", relative_error(error)));
        }
        if let Some(error) = report.estimated_original_error {
            self.row("", format!("{}, estimated, in its own units", relative_error(error)));
        }
        if let Some(bound) = report.error_bound {
            self.row("error bound", format!("{}, guaranteed", relative_error(bound)));
        }
        self.largest_error(report.max_error, &report.labels);
        if let Some((tolerance, reached)) = report.tolerance.zip(report.tolerance_reached) {
            let verdict = match (reached, report.exact_error) {
                (false, _) => "not met",
                (true, Some(_)) => "met by the exact error",
                (true, None) if report.error_bound.is_some() => "met by the bound",
                (true, None) => "met by the estimate, which is no guarantee",
            };
            self.row("tolerance", format!("{tolerance:e}, {verdict}"));
        }
    }

    pub fn of_result<T: Scalar>(result: &Compressed<T>) -> Self {
        let tucker = result.tucker();
        let report = result.report();
        let units = if result.normalization().is_some() { "normalized" } else { "original" };
        let mut summary = Self::new(json!({
            "kind": "result",
            "shape": tucker.shape(),
            "ranks": tucker.ranks(),
            "estimated_error": report.estimated_error,
            "estimate_is_rough": report.estimate_is_rough,
            "exact_error": report.exact_error,
            "error_bound": report.error_bound,
            "error_units": units,
            "original_error": report.original_error,
            "estimated_original_error": report.estimated_original_error,
            "tolerance": report.tolerance,
            "tolerance_reached": report.tolerance_reached,
            "compression_ratio": result.compression_ratio(),
            "input_bytes": result.input_bytes(),
            "stored_numbers": tucker.stored_numbers(),
            "missing": result.missing_entries(),
            "normalize": result.normalization().map(|normalization| normalization.axis()),
            "passes": report.passes,
            "precision": T::PRECISION,
            "backend": report.recipe.backend,
            "settings": report.recipe,
            "source": report.labels,
            "incomplete": report.incomplete,
            "notes": report.notes,
        }));
        summary.shape(&tucker.shape(), &report.labels);
        summary.row("ranks", format!("{}, the patterns kept along each axis", by(tucker.ranks())));
        let stored = count(tucker.stored_numbers() as u64);
        let fewer = short(result.compression_ratio());
        summary
            .row("size", format!("{stored} {} numbers, {fewer} times fewer than the data", Dtype::from(T::PRECISION)));
        summary.errors(result);
        if result.missing_entries() > 0 {
            summary.row("missing", format!("{} entries, which come back as NaN", count(result.missing_entries())));
        }
        if let Some(reason) = &report.incomplete {
            summary.row("incomplete", reason);
        }
        let origin = if report.passes == 0 { "; it was computed from other results or from factors" } else { "" };
        summary.row("passes", format!("{} over the data{origin}", report.passes));
        if let Some(plan) = &report.plan {
            summary.plan(plan);
        }
        summary
    }

    pub fn of_sketch<T: Scalar>(sketch: &Sketch<T>, backend: &str) -> Self {
        let mut summary = Self::new(json!({
            "kind": "sketch",
            "shape": sketch.shape().lens(),
            "growing_axis": sketch.shape().growing_axis(),
            "ranks": sketch.ranks(),
            "estimated_error": null,
            "exact_error": null,
            "compression_ratio": null,
            "passes": 1,
            "precision": T::PRECISION,
            "backend": backend,
            "source": sketch.labels(),
        }));
        summary.shape(sketch.shape().lens(), sketch.labels());
        let ranks = by(&sketch.ranks());
        let dtype = Dtype::from(T::PRECISION);
        summary.row("sketch", format!("for ranks up to {ranks}, in {dtype}; `smln recover` turns it into a result"));
        summary.plan(&sketch.plan());
        summary
    }

    /// Adds the file that was written or read.
    pub fn file(&mut self, path: &Path) {
        let bytes = bytes_on_disk(path);
        self.object["file_bytes"] = json!(bytes);
        self.row(
            "file",
            format!("{}{}", path.display(), bytes.map_or(String::new(), |bytes| format!(", {}", format_bytes(bytes)))),
        );
    }

    /// Adds a result's own file, and how it compares with the data.
    pub fn result_file(&mut self, path: &Path) {
        self.file(path);
        let bytes = self.object["input_bytes"].as_u64().zip(self.object["file_bytes"].as_u64());
        let ratio = bytes.map(|(input, file)| input as f64 / file as f64);
        self.object["byte_ratio"] = json!(ratio);
        if let (Some(((input, _), ratio)), Some((_, text))) = (bytes.zip(ratio), self.rows.last_mut()) {
            *text += &format!(", {} times fewer bytes than the data's {}", short(ratio), format_bytes(input));
        }
    }

    /// Adds the time, and prints.
    pub fn print(mut self, console: &Console, output: Option<&Path>) {
        self.object["seconds"] = json!(console.seconds());
        self.row("time", format!("{} s", short(console.seconds())));
        console.answer(&self.object, &self.rows, output);
    }
}
