//! Measures a store against the data that it was made from.

use smln_core::internal::{CHUNK, Grid, Parallel, Values, zeros};
use smln_stream::internal::{invalid, memory_limit};
use smln_stream::{Encoding, Input, Monitor, Region, Source};

use super::densified::Densified;
use super::pieces::{Pieces, Stop};
use super::plan::Planner;
use crate::error::Result;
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
    /// The largest difference.
    pub max_error: f64,
    /// The least and the greatest of the data.
    pub range: (f64, f64),
    /// The entries that are missing or infinite on one side, and not so on the other.
    pub unmatched: u64,
    /// For each slice along the first axis, if they were asked for: the norms of the differences and of the data.
    pub steps: Vec<(f64, f64)>,
}

impl Comparison {
    const EMPTY: Self = Self {
        count: 0,
        norm: 0.0,
        error: 0.0,
        max_error: 0.0,
        range: (f64::INFINITY, f64::NEG_INFINITY),
        unmatched: 0,
        steps: Vec::new(),
    };

    fn of(data: (&Encoding, &[u8]), stored: (&Encoding, &[u8])) -> Self {
        let decoded = |(encoding, bytes): (&Encoding, &[u8])| {
            let mut values = vec![0.0_f64; bytes.len() / encoding.dtype.size()];
            encoding.decode(bytes, &mut values);
            values
        };
        let (mut data, mut differences, mut found) = (decoded(data), decoded(stored), Self::EMPTY);
        for (value, other) in data.iter_mut().zip(&mut differences) {
            if value.is_finite() && other.is_finite() {
                found.count += 1;
                found.range = (found.range.0.min(*value), found.range.1.max(*value));
                *other -= *value;
            } else {
                found.unmatched += u64::from(value != other && !(value.is_nan() && other.is_nan()));
                (*value, *other) = (0.0, 0.0);
            }
        }
        Self { norm: data.norm(), error: differences.norm(), max_error: differences.max_abs(), ..found }
    }

    fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.norm = self.norm.hypot(other.norm);
        self.error = self.error.hypot(other.error);
        self.max_error = self.max_error.max(other.max_error);
        self.range = (self.range.0.min(other.range.0), self.range.1.max(other.range.1));
        self.unmatched += other.unmatched;
    }
}

fn compare_dense(
    data: &mut dyn Source,
    store: &mut dyn Source,
    by_step: bool,
    memory: u64,
    monitor: &dyn Monitor,
) -> Result<Comparison> {
    let (info, stored) = (data.info().clone(), store.info().clone());
    let (shape, layout, growing) = (stored.shape.lens(), info.shape.layout(), info.shape.growing_axis());
    let mismatch =
        |found: Vec<usize>| smln_core::Error::Shape { what: "input", expected: shape.to_vec(), found }.into();
    let mut found = info.shape.lens().to_vec();
    if found.len() != shape.len() || !(0..shape.len()).all(|axis| found[axis] == shape[axis] || growing == Some(axis)) {
        return Err(mismatch(found));
    }
    let conversion = Conversion::of(&info);
    let mut encoding = Encoding::from(conversion.dtype);
    encoding.packing = info.encoding.packing.clone().filter(|_| !conversion.fill_values.is_empty());
    // In the store's own chunks if the memory allows, since each is then decoded once.
    let planner = Planner::new(&info, conversion.dtype, memory);
    let plan = planner
        .plan(&stored.chunk.iter().flatten().copied().map(Some).collect::<Vec<_>>())
        .or_else(|_| planner.plan(&[]))?;
    let mut pieces = Pieces::new(data, monitor, vec![0; shape.len()], layout.arrange(&plan.chunks), plan.block);

    let mut total = Comparison { steps: vec![(0.0, 0.0); if by_step { shape[0] } else { 0 }], ..Comparison::EMPTY };
    let mut done = 0;
    for piece in &mut pieces {
        let region = Region::new(layout.arrange(piece.region.start()), layout.arrange(piece.region.shape()));
        growing.into_iter().for_each(|axis| found[axis] = found[axis].max(region.range(axis).end));
        if (0..shape.len()).any(|axis| region.range(axis).end > shape[axis]) {
            return Err(mismatch(found));
        }
        let ours = conversion.apply(piece.bytes, piece.region.shape());
        let mut theirs = zeros(region.entries() * stored.encoding.dtype.size());
        store.read(&region, &mut theirs)?;
        let step = if by_step { region.shape()[1..].volume() } else { CHUNK };
        let parts = ours.chunks(step * encoding.dtype.size()).zip(theirs.chunks(step * stored.encoding.dtype.size()));
        let parts = parts.map_parallel(|(ours, theirs)| Comparison::of((&encoding, ours), (&stored.encoding, theirs)));
        parts.iter().for_each(|part| total.add(part));
        for (step, part) in total.steps.iter_mut().skip(region.start()[0]).zip(&parts) {
            *step = (step.0.hypot(part.error), step.1.hypot(part.norm));
        }
        done += region.entries() as u64;
        monitor.progress(1, done, Some(shape.volume() as u64));
    }
    match pieces.stop {
        Some(Stop::Failed(error)) => Err(error.into()),
        Some(Stop::Interrupted) => Err(smln_stream::Error::Interrupted.into()),
        _ if found != shape => Err(mismatch(found)),
        _ => Ok(total),
    }
}

/// Reads both once.
pub fn compare(
    data: &mut Input<'_>,
    store: &mut dyn Source,
    by_step: bool,
    memory: Option<u64>,
    monitor: &dyn Monitor,
) -> Result<Comparison> {
    let memory = memory_limit(memory);
    match data {
        Input::Dense(source) => compare_dense(&mut **source, store, by_step, memory, monitor),
        Input::Sparse(source) => {
            compare_dense(&mut Densified::read(&mut **source, memory)?, store, by_step, memory / 2, monitor)
        }
        _ => Err(invalid("this kind of input cannot be compared with a store").into()),
    }
}
