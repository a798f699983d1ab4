//! What a compression will do and need, known before any data is read.

use serde::{Deserialize, Serialize};
use smln_core::internal::{Grid, Scheme};
use smln_core::{Maps, Options, Real, Shape};

use super::footprint::{Footprint, Workload};
use super::limit::memory_limit;
use crate::error::{Error, Result, format_bytes};

/// Blocks are not made smaller than this: it would save little, and cost much time.
pub const SMALLEST_BLOCK: usize = 1 << 14;

/// A growing axis whose sketch does not fit at a rank this high is likely to end before it. So it is
/// kept whole for as long as memory allows, and truncated exactly at the end.
const WHOLE_STREAM_RANK: usize = 1000;

/// A step by which a sketch narrows to fit its memory.
struct Narrowing {
    /// How many times as wide as Y its X is.
    range_factor: usize,
    /// The share of the oversampling that is kept.
    share: f64,
}

/// From the mildest to the narrowest.
const NARROWINGS: [Narrowing; 4] = [
    Narrowing { range_factor: 4, share: 1.0 },
    Narrowing { range_factor: 4, share: 0.5 },
    Narrowing { range_factor: 2, share: 0.5 },
    Narrowing { range_factor: 2, share: 0.25 },
];

impl Narrowing {
    /// The options that give this narrower form of the scheme that was `asked` for.
    fn applied(&self, options: &Options, asked: &Scheme) -> Options {
        let extras = asked.modes.iter().map(|mode| {
            let width = mode.widths.map_or(mode.len, |widths| widths.y);
            let extra = width.saturating_sub(mode.rank);
            let kept = (extra as f64 * self.share).ceil() as usize;
            kept.max(extra.min(4))
        });
        options.clone().range_factor(self.range_factor).oversample(extras.collect::<Vec<_>>())
    }
}

/// The options of the scheme that was `asked` for, but with one axis kept whole.
fn keeping_whole(axis: usize, options: &Options, asked: &Scheme) -> Options {
    let extras = asked.modes.iter().enumerate().map(|(other, mode)| match mode.widths {
        Some(widths) if other != axis => widths.y - mode.rank,
        _ => usize::MAX,
    });
    options.clone().oversample(extras.collect::<Vec<_>>())
}

/// The entries that may wait between two modes. A dense product runs faster the more slices it takes at once. A
/// sparse one only saves sweeps over the core, and for a large core a few more of those are worth the memory.
fn most_pending(scheme: &Scheme, workload: &Workload) -> usize {
    if scheme.is_adaptive() && !workload.projects {
        // Only the error sketch has steps.
        return 1 << 20;
    }
    let core = scheme.core_shape().volume();
    let is_dense = scheme.maps != Maps::Sparse || workload.projects;
    let pending = if is_dense { core } else { core.min(1 << 24).max(core / 4) };
    pending.max(1 << 20)
}

/// The last number below `end` that fits, found by bisection. 0 is taken to fit.
fn last_fitting(end: usize, fits: impl Fn(usize) -> bool) -> usize {
    let mut fitting = 0;
    let mut too_large = end;
    while fitting + 1 < too_large {
        let middle = fitting.midpoint(too_large);
        if fits(middle) {
            fitting = middle;
        } else {
            too_large = middle;
        }
    }
    fitting
}

/// The order of the modes, the widths of the sketch, and the predicted flops and memory.
///
/// ```
/// use smln_stream::Plan;
///
/// let plan = Plan::new::<f32>([200, 1080, 1920, 3], [50, 200, 300, 3], Some(1 << 30))?;
/// assert_eq!(plan.order(), [2, 1, 0]);
/// assert_eq!(plan.unsketched(), [3]);
/// assert!(plan.peak_bytes() <= 1 << 30);
/// # Ok::<(), smln_stream::Error>(())
/// ```
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Plan {
    pub(crate) scheme: Scheme,
    pub(crate) workload: Workload,
    pub(crate) block_entries: usize,
    pub(crate) pending_entries: usize,
    pub(crate) limit: u64,
    narrowed: Option<String>,
}

impl Plan {
    /// The plan of a [`Sketch`](crate::Sketch) that stays within `memory` bytes, recovery included:
    /// by default half of what the machine allows. Blocks shrink first, then the sketch narrows.
    /// Adaptive maps that do not fit give way to the default ones.
    ///
    /// # Errors
    /// If the options do not fit the shape, or [`Error::Memory`] if even the narrowest sketch is too large.
    pub fn new<T: Real>(shape: impl Into<Shape>, options: impl Into<Options>, memory: Option<u64>) -> Result<Self> {
        Self::fit(&shape.into(), &options.into(), Workload::updates(size_of::<T>()), memory_limit(memory))
    }

    pub(crate) fn fit(shape: &Shape, options: &Options, workload: Workload, limit: u64) -> Result<Self> {
        let asked = Scheme::new(shape, options)?;
        let mut outcome = Self::fit_blocks(asked.clone(), workload.clone(), limit);
        if let Err(Error::Memory { needed, .. }) = &outcome
            && asked.is_adaptive()
        {
            let plan = Self::fit(shape, &options.clone().maps(Maps::Sparse), workload, limit)?;
            return Ok(plan.in_place_of_adaptive(*needed));
        }
        if outcome.is_err()
            && let Some(axis) = asked.growing
            && asked.modes[axis].rank >= WHOLE_STREAM_RANK
            && let Ok(whole) = Scheme::new(shape, &keeping_whole(axis, options, &asked))
        {
            outcome = Self::fit_blocks(whole, workload.clone(), limit).or(outcome);
        }
        // The published widths are the point of `paper`, so they stay.
        if asked.paper {
            return outcome;
        }
        for narrowing in NARROWINGS {
            if outcome.is_ok() {
                break;
            }
            let scheme = Scheme::new(shape, &narrowing.applied(options, &asked))?;
            let note = format!(
                "to fit {}, the core sketch is {:?} (from {:?}) and X is {} times as wide, so the error is larger",
                format_bytes(limit),
                scheme.core_shape(),
                asked.core_shape(),
                narrowing.range_factor
            );
            outcome = match (Self::fit_blocks(scheme, workload.clone(), limit), outcome) {
                (Err(Error::Memory { needed, .. }), Err(Error::Memory { needed: before, .. })) => {
                    Err(Error::Memory { needed: needed.min(before), limit })
                }
                (narrower, _) => narrower.map(|plan| Self { narrowed: Some(note), ..plan }),
            };
        }
        outcome
    }

    /// What to tell of an error from [`Plan::new`], if it is a refusal that a smaller oversampling would avoid.
    #[doc(hidden)]
    pub fn advice<T: Real>(error: &Error, shape: &Shape, options: &Options) -> Option<String> {
        Self::advice_for(error, shape, options, &Workload::updates(size_of::<T>()))
    }

    pub(crate) fn advice_for(error: &Error, shape: &Shape, options: &Options, workload: &Workload) -> Option<String> {
        let &Error::Memory { limit, .. } = error else { return None };
        let fits = |options: &Options| Self::fit(shape, options, workload.clone(), limit).is_ok();
        let fits_with = |extra: usize| fits(&options.clone().oversample([extra]));
        if fits(options) || !fits_with(0) {
            return None;
        }
        let scheme = Scheme::new(shape, options).ok()?;
        let extras = scheme.modes.iter().zip(scheme.core_shape()).map(|(mode, width)| width.saturating_sub(mode.rank));
        let fitting = last_fitting(extras.max()?, fits_with);
        Some(format!("{error}; an oversampling of {fitting} would fit, for a larger error"))
    }

    /// The record of a pass that chose its widths as it went.
    pub(crate) fn of_past_pass(scheme: Scheme, workload: Workload, limit: u64) -> Self {
        Self { scheme, workload, block_entries: SMALLEST_BLOCK, pending_entries: 0, limit, narrowed: None }
    }

    /// Notes that this plan stands in for one with adaptive maps, which `needed` so many bytes.
    pub(crate) fn in_place_of_adaptive(mut self, needed: u64) -> Self {
        let note = format!(
            "adaptive maps hold whole slices, which takes {} here, so to fit {} the default maps were used, and the \
             error is larger",
            format_bytes(needed),
            format_bytes(self.limit)
        );
        self.narrowed = Some(self.narrowed.map_or(note.clone(), |narrowed| format!("{note}; {narrowed}")));
        self
    }

    /// The largest blocks with which a scheme fits.
    pub(crate) fn fit_blocks(scheme: Scheme, workload: Workload, limit: u64) -> Result<Self> {
        let block_entries = scheme.preferred_block();
        let pending_entries = most_pending(&scheme, &workload);
        // Adaptive maps take whole slices.
        let slice = if scheme.is_adaptive() { scheme.slice_shape().volume() } else { 0 };
        let smallest = slice.max(SMALLEST_BLOCK);
        let mut plan = Self { scheme, workload, block_entries, pending_entries, limit, narrowed: None };
        let mut needed = u64::MAX;
        loop {
            needed = needed.min(plan.peak_bytes());
            if needed <= limit {
                return Ok(plan);
            }
            if plan.block_entries <= smallest && plan.pending_entries == 0 {
                return Err(Error::Memory { needed, limit });
            }
            plan.block_entries = (plan.block_entries / 3 * 2).max(smallest);
            plan.pending_entries /= 2;
        }
    }

    /// The shape of a block, from the slowest axis to the fastest.
    pub(crate) fn block(&self) -> Vec<usize> {
        let lens = self.scheme.longest_stored();
        let grain = self.workload.chunk.clone().unwrap_or_else(|| vec![1; lens.len()]);
        lens.block_shape(&grain, self.block_entries)
    }

    fn footprint(&self) -> Footprint<'_> {
        Footprint::of(&self.scheme, &self.workload, self.block(), self.pending_entries)
    }

    /// The peak if the growing axis had this length.
    pub(crate) fn peak_at(&self, len: usize) -> u64 {
        let mut grown = self.clone();
        if let Some(axis) = self.scheme.growing {
            grown.scheme.modes[axis].len = len;
        }
        grown.peak_bytes()
    }

    /// The length to which the growing axis can grow within the limit.
    pub(crate) fn longest_stream(&self) -> usize {
        if self.scheme.growing.is_none() {
            return 0;
        }
        last_fitting(Shape::MAX_LENGTH + 1, |len| self.peak_at(len) <= self.limit)
    }

    /// The sketched axes, in the order in which they are processed.
    pub fn order(&self) -> &[usize] {
        &self.scheme.order
    }

    /// The axes that are not sketched: those skipped on request, and those so short that a sketch
    /// would be no smaller. The latter are truncated exactly at the end.
    pub fn unsketched(&self) -> Vec<usize> {
        (0..self.scheme.modes.len()).filter(|axis| !self.scheme.order.contains(axis)).collect()
    }

    /// The shape of the core sketch.
    pub fn core_shape(&self) -> Vec<usize> {
        self.scheme.core_shape()
    }

    /// The flops of one dense pass; for a growing axis, at its length so far or for one slice.
    pub fn flops(&self) -> f64 {
        self.scheme.flops()
    }

    /// The size of the sketch, which is about that of its file.
    pub fn sketch_bytes(&self) -> u64 {
        self.footprint().sketch() as u64
    }

    /// The most memory that the work takes at any time, at the lengths so far.
    pub fn peak_bytes(&self) -> u64 {
        self.own_peak_bytes().max(self.workload.earlier_peak)
    }

    /// The same without any earlier pass.
    pub(crate) fn own_peak_bytes(&self) -> u64 {
        self.footprint().peak() as u64
    }

    /// The plan as the command and the Python package show it.
    #[doc(hidden)]
    pub fn outline(&self) -> impl Serialize + use<> {
        #[derive(Serialize)]
        struct PlanSummary {
            order: Vec<usize>,
            unsketched: Vec<usize>,
            core_shape: Vec<usize>,
            flops: f64,
            sketch_bytes: u64,
            peak_bytes: u64,
        }
        let order = self.order().to_vec();
        let unsketched = self.unsketched();
        let core_shape = self.core_shape();
        PlanSummary {
            order,
            unsketched,
            core_shape,
            flops: self.flops(),
            sketch_bytes: self.sketch_bytes(),
            peak_bytes: self.peak_bytes(),
        }
    }

    /// How the sketch was narrowed to fit the memory, if it was.
    pub fn narrowed(&self) -> Option<&str> {
        self.narrowed.as_deref()
    }
}
