//! `smln demo`: ripples on a pond, simulated, compressed and packed without ever being held whole.

use smln_core::{Maps, Options};
use smln_io::{Result, save_result};
use smln_stream::internal::format_bytes;
use smln_stream::{Driver, Dtype, Filled, Info, Input, Region, Source};

use crate::args;
use crate::context::{Context, Ending};
use crate::files::check_outputs;
use crate::inspect::add_measurement;
use crate::summary::Summary;

const STEPS: usize = 600;
const SIDE: usize = 256;
const RANKS: [usize; 3] = [50, 40, 40];
/// Each drop's place and radius, as shares of the side.
const DROPS: [(f32, f32, f32); 3] = [(0.3, 0.35, 0.05), (0.7, 0.6, 0.04), (0.45, 0.8, 0.06)];
/// (speed · Δt / Δx)², below the ½ at which the scheme is stable.
const COURANT: f32 = 0.3;

/// The wave equation on a square with fixed edges, by leapfrog.
struct Pond {
    info: Info,
    step: usize,
    now: Vec<f32>,
    before: Vec<f32>,
}

impl Pond {
    fn new() -> Self {
        let height = |at: usize| {
            let x = (at / SIDE) as f32 / SIDE as f32;
            let y = (at % SIDE) as f32 / SIDE as f32;
            // Far from a drop the bell is cut to zero, since subnormal numbers are slow.
            DROPS
                .iter()
                .map(|drop| ((-((x - drop.0).powi(2) + (y - drop.1).powi(2)) / drop.2.powi(2)).exp() - 1e-9).max(1e-12))
                .sum()
        };
        let now: Vec<f32> = (0..SIDE * SIDE).map(height).collect();
        let mut info = Info::new([STEPS, SIDE, SIDE], Dtype::Float32);
        info.chunk = Some(vec![1, SIDE, SIDE]);
        info.labels.axis_names = ["time", "x", "y"].map(String::from).into();
        Self { info, step: 0, before: now.clone(), now }
    }

    fn advance(&mut self) {
        for row in 1..SIDE - 1 {
            let [above, here, below] = [row - 1, row, row + 1].map(|row| &self.now[row * SIDE..][..SIDE]);
            for (at, next) in self.before[row * SIDE..][..SIDE - 1].iter_mut().enumerate().skip(1) {
                *next = 2.0 * here[at] - *next
                    + COURANT * (above[at] + below[at] + here[at - 1] + here[at + 1] - 4.0 * here[at]);
            }
        }
        std::mem::swap(&mut self.now, &mut self.before);
        self.step += 1;
    }
}

impl Source for Pond {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        for (step, frame) in region.range(0).zip(bytes.chunks_mut(self.info.slice_bytes())) {
            if step < self.step {
                *self = Self::new();
            }
            for _ in self.step..step {
                self.advance();
            }
            frame.copy_from_slice(bytemuck::cast_slice(&self.now));
        }
        Ok(Filled::All)
    }
}

/// Simulates once more, into a temporary store that has the same error.
#[cfg(feature = "zarr")]
fn add_packed(context: &Context, summary: &mut Summary) -> Result<()> {
    let started = context.console.seconds();
    let folder = tempfile::tempdir().map_err(|cause| smln_io::Error::Io { path: std::env::temp_dir(), cause })?;
    let error = summary.object["exact_error"].as_f64().unwrap_or_default();
    let mut options = smln_io::PackOptions::new(smln_io::Target::Relative(error));
    options.memory = context.memory;
    let packed =
        smln_io::pack(folder.path(), &mut Input::dense(Pond::new()), &*context.backend, &options, &context.console)?;
    let bytes = crate::files::bytes_on_disk(folder.path()).unwrap_or(0);
    let seconds = context.console.seconds() - started;
    let error = packed.accuracy.relative_error();
    summary.object["packed"] = serde_json::json!({"file_bytes": bytes, "exact_error": error, "seconds": seconds});
    let size = format_bytes(bytes);
    summary.row(
        "packed",
        format!("{size} in {seconds:.2} s with `smln pack`, at the same error; a store has no patterns to study"),
    );
    Ok(())
}

pub fn run(context: &Context, args::Demo { output }: args::Demo) -> Result<Ending> {
    check_outputs(&[], &output)?;
    let mut input = Input::dense(Pond::new());
    let mut driver = Driver::with_backend(context.backend.clone()).monitor(&context.console);
    let settings = smln_stream::Settings::new(Options::new(RANKS).maps(Maps::Adaptive));
    let result = driver
        .compress_in::<f32>(&mut input, context.memory.into_iter().fold(settings, smln_stream::Settings::memory))?;
    let seconds = context.console.seconds();
    let mut summary = Summary::of_result(&result);
    let bytes = [STEPS * SIDE * SIDE, result.tucker().stored_numbers()].map(|numbers| format_bytes(4 * numbers as u64));
    summary.rows.insert(
        0,
        (
            "demo".into(),
            format!(
                "ripples on a pond, {} compressed to {} as they were simulated, in one pass with --maps adaptive",
                bytes[0], bytes[1]
            ),
        ),
    );
    summary.row("time", format!("{seconds:.2} s, the simulation included; it was then run again to measure the error"));
    add_measurement(&mut summary, &driver.measure(&mut input, &result, context.memory)?, &result.report().labels);
    #[cfg(feature = "zarr")]
    add_packed(context, &mut summary)?;
    if let Some(path) = &output {
        save_result(path, &result)?;
        summary.result_file(path);
    }
    summary.object["seconds"] = seconds.into();
    context.console.answer(&summary.object, &summary.rows, output.as_deref());
    Ok(Ending::Done)
}
