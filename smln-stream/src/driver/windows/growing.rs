//! A guaranteed tolerance in a single pass, by bases that grow.

use smln_core::internal::{Bounded, Convert, Grid, GrowingScheme, Scheme};

use crate::driver::pass::read::growing::GrowingPlan;
use crate::driver::pass::run::Compression;
use crate::error::{Result, format_bytes};
use crate::input::precision::Scalar;
use crate::input::source::Input;
use crate::plan::fit::Plan;
use crate::plan::footprint::{Footprint, program_bytes};
use crate::result::compressed::{Compressed, Report};

/// Windows are shortened until they leave this share of the memory to the core and the bases.
const CORE_SHARE: f64 = 0.5;
/// In ε: a bound that is mostly the allowance for rounding.
const ROUNDING: f64 = 1e3;

/// A scheme, and the memory that it takes whatever its ranks.
struct WindowPlan {
    scheme: GrowingScheme,
    fixed_bytes: f64,
}

impl Compression<'_, '_> {
    /// Whether bases can grow. They need dense slices in order, and have no checkpoint file and no options for maps.
    fn can_grow(&self) -> bool {
        matches!(self.input, Input::Dense(_)) && !self.has_checkpoints() && !self.settings.options.shapes_the_sketch()
    }

    /// The scheme for windows of so many slices, with all the memory that they leave as its room.
    fn windows_of<T: Scalar>(&self, plain: &Scheme, tolerance: f64, window: usize) -> Result<WindowPlan> {
        let layout = self.shape.layout();
        let mut scheme = GrowingScheme {
            tolerance,
            slices: self.shape.growing_axis().is_none().then(|| plain.longest_stored()[0]),
            slice_shape: plain.slice_shape(),
            ranks: layout.arrange(&self.settings.options.requested_ranks(plain.modes.len())?),
            skipped: plain.skipped().into_iter().map(|axis| plain.place(axis)).collect(),
            is_normalized: self.settings.normalize.is_some(),
            seed: plain.seed,
            window,
            room: 0.0,
        };
        let workload = self.workload::<T>(false);
        let slice = scheme.slice_shape.volume();
        let lens = plain.longest_stored();
        let block =
            lens.block_shape(&workload.chunk.clone().unwrap_or(vec![1; lens.len()]), window.saturating_mul(slice));
        let gathered = (window + block[0]).min(lens[0]) as f64 * slice as f64;
        let entry_bytes = if workload.reads_bytes { 1 } else { size_of::<T>() };
        let reading = Footprint::of(plain, &workload, block, 0).reading_and_decoding();
        let fixed_bytes =
            program_bytes() + reading + gathered * entry_bytes as f64 + scheme.window_numbers() * size_of::<T>() as f64;
        scheme.room = (self.memory as f64 - fixed_bytes) / size_of::<T>() as f64;
        Ok(WindowPlan { scheme, fixed_bytes })
    }

    /// The scheme with the longest windows that the memory suits.
    fn size_windows<T: Scalar>(&self, tolerance: f64) -> Result<WindowPlan> {
        let plain = Scheme::new(&self.shape, &self.settings.options.plain_at(&[1]))?;
        let mut window = GrowingScheme::usual_window(&plain.slice_shape()).min(plain.longest_stored()[0]);
        loop {
            let windows = self.windows_of::<T>(&plain, tolerance, window)?;
            let room_bytes = windows.scheme.room * size_of::<T>() as f64;
            if window == 1 || room_bytes >= CORE_SHARE * (self.memory as f64 - program_bytes()) {
                return Ok(windows);
            }
            window /= 2;
        }
    }

    /// One pass whose error has a bound: within the tolerance, or else the best that the limits allow. There is none
    /// if bases cannot grow or the memory does not hold a slice, and nothing has then been read.
    pub fn bound_within<T: Scalar>(&mut self, tolerance: f64) -> Result<Option<Compressed<T>>> {
        if !self.can_grow() {
            return Ok(None);
        }
        let WindowPlan { scheme, fixed_bytes } = self.size_windows::<T>(tolerance)?;
        if scheme.room < scheme.least_room() {
            let needed = format_bytes((fixed_bytes + scheme.least_room() * size_of::<T>() as f64) as u64);
            self.notes.push(format!(
                "a bound in one pass holds whole slices, which takes {needed} or more here, so there is none"
            ));
            return Ok(None);
        }
        let limits = scheme.ranks.clone();
        let block_entries = scheme.window * scheme.slice_shape.volume();
        let growing = self.grow::<T>(GrowingPlan { scheme, limit: self.memory }, block_entries)?;
        self.mask = growing.mask;
        let bounded = growing.pass.finish(&*T::ops(&self.backend))?;

        let peak_bytes = (fixed_bytes + bounded.most_numbers * size_of::<T>() as f64) as u64;
        let mut report = self.report::<T>(self.plan_of(&bounded, peak_bytes)?);
        self.add_errors(&mut report, &bounded, tolerance, &limits);
        self.result(bounded.tucker, report).map(Some)
    }

    /// What the pass came to, in the form of a plan.
    fn plan_of<T: Scalar>(&self, bounded: &Bounded<T>, peak_bytes: u64) -> Result<Plan> {
        let widths = self.shape.layout().arrange(&bounded.widths);
        let scheme = Scheme::new(&self.shape, &self.settings.options.plain_at(&widths).oversample([0]))?;
        let mut workload = self.workload::<T>(false);
        workload.searches = false;
        workload.first_pass = Some((widths.volume() * size_of::<T>()) as u64);
        workload.earlier_peak = peak_bytes.min(self.memory);
        Ok(Plan::of_past_pass(scheme, workload, self.memory))
    }

    fn add_errors<T: Scalar>(&self, report: &mut Report, bounded: &Bounded<T>, tolerance: f64, limits: &[usize]) {
        let errors = || [bounded.stored].into_iter().chain(bounded.original);
        let bound = errors().map(|error| error.bound).fold(0.0, f64::max);
        report.estimated_error = Some(bounded.stored.estimate);
        report.estimated_original_error = bounded.original.map(|error| error.estimate);
        report.error_bound = Some(bound);
        report.bound_per_unit = errors().map(|error| error.per_unit).reduce(f64::max);
        report.tolerance = Some(tolerance);
        report.tolerance_reached = Some(bound <= tolerance);
        if bound > tolerance {
            let (units, advice) = if bounded.stored.bound <= tolerance {
                (" in the data's own units", "compress the data from a file, or without normalising it".into())
            } else {
                ("", self.advice_on_bound(bounded, limits))
            };
            report.notes.push(format!(
                "the tolerance {tolerance:e} was not reached, and the error{units} is at most {bound:.3e}: {advice}"
            ));
        }
    }

    /// What would let a pass that fell short go further.
    fn advice_on_bound<T: Scalar>(&self, bounded: &Bounded<T>, limits: &[usize]) -> String {
        let lens = bounded.tucker.shape();
        let is_limited =
            (0..lens.len()).any(|place| bounded.tucker.ranks()[place] == limits[place] && limits[place] < lens[place]);
        let wider = if bounded.stored.bound < ROUNDING * T::epsilon_f64() || !(is_limited || bounded.is_short_of_memory)
        {
            return "that is the level of rounding; raise the tolerance".into();
        } else if is_limited {
            "raise the maximum rank"
        } else {
            "raise the memory limit"
        };
        format!("{wider}, or {}", self.advice_to_read_again())
    }
}
