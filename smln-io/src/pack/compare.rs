//! Measures a store against the data that it was made from.

use smln_core::internal::{CHUNK, Grid, Parallel, Values, zeros};
use smln_stream::internal::{invalid, memory_limit};
use smln_stream::{Dtype, Encoding, Error, Info, Input, Monitor, Region, Source};

use super::densified::Densified;
use super::pieces::{Pieces, Stop};
use super::plan::{PackPlan, Planner};
use crate::error::Result;
use crate::read::common::values::count_differing;
use crate::read::sources::converted::Conversion;

/// Over the entries that are finite in the data.
#[derive(Debug, Clone)]
pub struct Comparison {
    /// How many there are.
    pub count: u64,
    /// The norm of the data.
    pub norm: f64,
    /// The norm of the differences.
    pub error: f64,
    /// The sum of the stored values less the data's.
    pub excess: f64,
    /// The largest difference.
    pub max_error: f64,
    /// The largest difference as a share of its entry. It is infinite if a zero has changed.
    pub max_relative_error: f64,
    /// The least and the greatest of the data.
    pub range: (f64, f64),
    /// The entries that are missing or infinite on one side, and not so on the other.
    pub unmatched: u64,
    /// The entries whose bits differ, if both sides have one type.
    pub differing: u64,
    /// For each slice along the first axis, if they were asked for: the norms of the differences and of the data.
    pub steps: Vec<(f64, f64)>,
}

impl Comparison {
    pub(super) const EMPTY: Self = Self {
        count: 0,
        norm: 0.0,
        error: 0.0,
        excess: 0.0,
        max_error: 0.0,
        max_relative_error: 0.0,
        range: (f64::INFINITY, f64::NEG_INFINITY),
        unmatched: 0,
        differing: 0,
        steps: Vec::new(),
    };

    fn of(data_encoding: &Encoding, data: &[u8], stored_encoding: &Encoding, stored: &[u8]) -> Self {
        let decoded = |encoding: &Encoding, bytes: &[u8]| {
            let mut values = vec![0.0_f64; bytes.len() / encoding.dtype.size()];
            encoding.decode(bytes, &mut values);
            values
        };
        let mut found = Self::EMPTY;
        if data_encoding.dtype == stored_encoding.dtype {
            found.differing = count_differing(data_encoding.dtype, data, stored);
        }
        let mut data = decoded(data_encoding, data);
        let mut differences = decoded(stored_encoding, stored);
        for (value, other) in data.iter_mut().zip(&mut differences) {
            if value.is_finite() && other.is_finite() {
                found.count += 1;
                found.range = (found.range.0.min(*value), found.range.1.max(*value));
                *other -= *value;
                found.excess += *other;
                if other.abs() > found.max_relative_error * value.abs() || (*value == 0.0 && *other != 0.0) {
                    found.max_relative_error = (*other / *value).abs();
                }
            } else {
                found.unmatched += u64::from(value != other && !(value.is_nan() && other.is_nan()));
                *value = 0.0;
                *other = 0.0;
            }
        }
        Self { norm: data.norm(), error: differences.norm(), max_error: differences.max_abs(), ..found }
    }

    /// The mean of the stored values less that of the data.
    pub fn bias(&self) -> f64 {
        self.excess / self.count.max(1) as f64
    }

    /// Takes in the figures of the slices from the `first` on.
    pub(super) fn add_steps(&mut self, first: usize, steps: &[(f64, f64)]) {
        self.steps.resize(self.steps.len().max(first + steps.len()), (0.0, 0.0));
        for (step, (error, norm)) in self.steps[first..].iter_mut().zip(steps) {
            *step = (step.0.hypot(*error), step.1.hypot(*norm));
        }
    }

    /// Takes in the comparison of other entries, but for its steps.
    pub(super) fn add(&mut self, other: &Self) {
        self.excess += other.excess;
        self.differing += other.differing;
        self.count += other.count;
        self.norm = self.norm.hypot(other.norm);
        self.error = self.error.hypot(other.error);
        self.max_error = self.max_error.max(other.max_error);
        self.max_relative_error = self.max_relative_error.max(other.max_relative_error);
        self.range = (self.range.0.min(other.range.0), self.range.1.max(other.range.1));
        self.unmatched += other.unmatched;
    }
}

/// How two arrays are compared.
#[derive(Clone, Copy)]
pub struct Comparer<'a> {
    /// Whether each slice along the first axis gets figures of its own.
    pub by_step: bool,
    /// The limit in bytes.
    pub memory: Option<u64>,
    /// It follows the entries that are done.
    pub monitor: &'a dyn Monitor,
}

impl Comparer<'_> {
    /// In the store's own chunks if the memory allows, since each is then decoded once.
    fn plan(&self, info: &Info, dtype: Dtype, stored: &Info) -> Result<PackPlan> {
        let limit = memory_limit(self.memory);
        let size = stored.encoding.dtype.size();
        let chunk = stored.chunk.clone().unwrap_or_default();
        let decoding = chunk.volume().saturating_mul(stored.decoding_bytes + 2 * size) as u64;
        let plan_beside = |reserved: u64, chunks: &[Option<usize>]| {
            let mut planner = Planner::new(info, dtype, limit.saturating_sub(reserved));
            // Both sides as they are read and converted, and in f64 if a whole slice is compared at once.
            let in_floats = if self.by_step { 2 * size_of::<f64>() } else { 0 };
            planner.bytes_per_entry = (info.encoding.dtype.size() + 3 * dtype.size() + size + in_floats) as u64;
            planner.plan(chunks).map_err(|error| match error {
                Error::Memory { needed, .. } => Error::Memory { needed: needed.saturating_add(reserved), limit },
                other => other,
            })
        };
        let own_chunks: Vec<Option<usize>> = chunk.iter().copied().map(Some).collect();
        // Other boxes may lie in several chunks, which are decoded on all threads.
        let on_all_threads = decoding.saturating_mul(rayon::current_num_threads() as u64);
        Ok(plan_beside(decoding, &own_chunks).or_else(|error| plan_beside(on_all_threads, &[]).map_err(|_| error))?)
    }

    /// Compares the data with the part of the store that starts at `origin`, or else with all of it.
    pub(super) fn dense(
        &self,
        data: &mut dyn Source,
        store: &mut dyn Source,
        origin: Option<&[usize]>,
    ) -> Result<Comparison> {
        let info = data.info().clone();
        let stored = store.info().clone();
        let shape = stored.shape.lens();
        let layout = info.shape.layout();
        let growing = info.shape.growing_axis();
        let mismatch =
            |found: Vec<usize>| smln_core::Error::Shape { what: "input", expected: shape.to_vec(), found }.into();
        let mut found = info.shape.lens().to_vec();
        let fits = |axis: usize| found[axis] == shape[axis] || growing == Some(axis) || origin.is_some();
        if found.len() != shape.len() || !(0..shape.len()).all(fits) {
            return Err(mismatch(found));
        }
        let conversion = Conversion::of(&info);
        let mut encoding = Encoding::from(conversion.dtype);
        encoding.packing = info.encoding.packing.clone().filter(|_| !conversion.fill_values.is_empty());
        let plan = self.plan(&info, conversion.dtype, &stored)?;
        let start = origin.map_or_else(|| vec![0; shape.len()], |origin| layout.arrange(origin));
        let entries = if origin.is_some() { found.volume() } else { shape.volume() };
        let mut pieces = Pieces::new(data, self.monitor, start, layout.arrange(&plan.chunks), plan.block);

        let mut total = Comparison::EMPTY;
        let mut done = 0;
        for piece in &mut pieces {
            let region = Region::new(layout.arrange(piece.region.start()), layout.arrange(piece.region.shape()));
            if let Some(axis) = growing {
                found[axis] = found[axis].max(region.range(axis).end);
            }
            if (0..shape.len()).any(|axis| region.range(axis).end > shape[axis]) {
                return Err(mismatch(found));
            }
            let ours = conversion.apply(piece.bytes, piece.region.shape());
            let mut theirs = zeros(region.entries() * stored.encoding.dtype.size());
            store.read(&region, &mut theirs)?;
            let step = if self.by_step { region.shape()[1..].volume() } else { CHUNK };
            let parts =
                ours.chunks(step * encoding.dtype.size()).zip(theirs.chunks(step * stored.encoding.dtype.size()));
            let parts = parts.map_parallel(|(ours, theirs)| Comparison::of(&encoding, ours, &stored.encoding, theirs));
            for part in &parts {
                total.add(part);
            }
            if self.by_step {
                let steps: Vec<_> = parts.iter().map(|part| (part.error, part.norm)).collect();
                total.add_steps(region.start()[0], &steps);
            }
            done += region.entries() as u64;
            self.monitor.progress(1, done, Some(entries as u64));
        }
        match pieces.stop {
            Some(Stop::Failed(error)) => Err(error.into()),
            Some(Stop::Interrupted) => Err(Error::Interrupted.into()),
            _ if origin.is_none() && found != shape => Err(mismatch(found)),
            _ => Ok(total),
        }
    }

    /// Reads both once.
    ///
    /// # Errors
    ///
    /// If their shapes differ, if reading fails, or if the memory is too small for a chunk of the store.
    pub fn compare(&self, data: &mut Input<'_>, store: &mut dyn Source) -> Result<Comparison> {
        match data {
            Input::Dense(source) => self.dense(&mut **source, store, None),
            Input::Sparse(source) => {
                let memory = memory_limit(self.memory);
                let mut dense = Densified::read(&mut **source, memory)?;
                Self { memory: Some(memory / 2), ..*self }.dense(&mut dense, store, None)
            }
            _ => Err(invalid("this kind of input cannot be compared with a store").into()),
        }
    }
}
