//! The memory that a plan takes, phase by phase. Sizes are floats, so that nothing overflows.

use serde::{Deserialize, Serialize};
use smln_core::Maps;
use smln_core::internal::{
    ADDITIONS_PER_FOLD, BATCH_PER_THREAD, Mode, PRIVATE_OMEGA_BYTES, Part, Scheme, band_rows, in_order,
};

use super::fit::Plan;

const MIB: f64 = (1 << 20) as f64;
/// The program, its readers' buffers and the rows of X at hand.
const BASE: f64 = 18.0 * MIB;
/// Each thread's tiles and GEMM's packed panels.
const PER_THREAD: f64 = 4.0 * MIB;

/// What is done with a sketch, as far as memory goes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Workload {
    /// The bytes in one number of the sketch.
    pub size: usize,
    /// The bytes that reading holds for each entry of a block; 0 if the caller holds the blocks.
    pub reading: usize,
    /// The source's chunks.
    pub chunk: Option<Vec<usize>>,
    /// Whether the data is a list of entries.
    pub sparse: bool,
    /// Whether the sketch outlives recovery.
    pub keeps_sketch: bool,
    /// Whether there are later passes.
    pub projects: bool,
    /// Whether ranks are searched for.
    pub searches: bool,
}

impl Workload {
    /// A sketch that a program updates and recovers from at will.
    pub fn updates(size: usize) -> Self {
        Self { size, reading: 0, chunk: None, sparse: false, keeps_sketch: true, projects: false, searches: false }
    }
}

/// Bytes.
pub struct Footprint {
    pub sketch: f64,
    pub peak: f64,
}

fn entries(shape: &[usize]) -> f64 {
    shape.iter().map(|&len| len as f64).product()
}

/// The numbers held between the modes, as a block passes through maps of these widths in order.
fn stages(plan: &Plan, block: &[usize], steps: &[(usize, usize)], nonzeros: Option<usize>) -> f64 {
    let lens = plan.scheme.layout.arrange(plan.scheme.shape().lens());
    let (mut shape, mut held, mut deferred) = (block.to_vec(), 0.0, Vec::new());
    for (step, &(place, width)) in steps.iter().enumerate() {
        let Some(&(next, next_width)) =
            steps.get(step + 1).filter(|_| shape[place] * nonzeros.unwrap_or(2).max(2) > width)
        else {
            deferred.push((place, width));
            continue;
        };
        shape[place] = width;
        if (shape[next] < lens[next] || plan.scheme.growing.is_some()) && shape[..next].iter().all(|&len| len == 1) {
            let room = (plan.pending_entries as f64 / entries(&shape) * shape[next] as f64) as usize;
            shape[next] =
                shape[next].max(room.min((next_width / 2).next_multiple_of(32).next_multiple_of(shape[next])));
        }
        held += entries(&shape);
    }
    // The last map writes straight into the total, unless the piece is a thin or broken part of it.
    let direct = deferred.len() == 1
        && (0..lens.len()).all(|place| shape[place] == lens[place] || steps.iter().any(|step| step.0 == place));
    for (place, width) in deferred {
        let reached = nonzeros.map_or(width, |nonzeros| width.min(nonzeros * shape[place]));
        shape[place] = reached;
        held += if direct && reached == width { 0.0 } else { entries(&shape) };
    }
    held
}

/// The numbers that recovering each mode takes, with as many modes at once as there are threads.
fn mode_work(scheme: &Scheme, threads: usize, whole_omega: bool) -> f64 {
    let of_mode = |mode: &Mode| {
        let (n, widths) = (mode.len as f64, mode.widths?);
        let (s, w) = (widths.y as f64, widths.x as f64);
        let omega = if whole_omega { n * w + 2.0 * n * s } else { n.min(band_rows(widths.x) as f64) * w };
        Some((4.0 * s * w).max(2.0 * s * w + 3.0 * n * s + omega) + 10.0 * s * s)
    };
    let mut sizes: Vec<f64> = scheme.modes.iter().filter_map(of_mode).collect();
    sizes.sort_by(|a, b| b.total_cmp(a));
    // Threads with no mode of their own help with bands of the others' Ω.
    let bands = scheme.modes.iter().filter_map(|mode| mode.widths.map(|widths| (mode.len, widths.x)));
    let helpers = threads.saturating_sub(sizes.len());
    let helped = bands.map(|(n, w)| n.min(helpers * band_rows(w)) as f64 * w as f64).fold(0.0, f64::max);
    sizes.iter().take(threads).sum::<f64>() + helped
}

impl Footprint {
    pub fn of(plan: &Plan) -> Self {
        let (scheme, work, threads) = (&plan.scheme, &plan.workload, rayon::current_num_threads());
        let (size, block) = (work.size as f64, plan.block());
        let sketch: f64 = Part::all(scheme).iter().map(|part| entries(&part.shape(scheme))).sum();
        let (core, error_sketch) = (entries(&scheme.core_shape()), entries(&scheme.error_sketch_shape()));
        let factors: f64 =
            scheme.modes.iter().zip(scheme.core_shape()).map(|(mode, width)| mode.len as f64 * width as f64).sum();
        let widest = scheme
            .modes
            .iter()
            .zip(scheme.core_shape())
            .filter(|(mode, width)| mode.rank < *width)
            .map(|pair| pair.1)
            .max();
        let gram = widest
            .map_or(0.0, |width| (width as f64).min(core / width as f64) * width as f64 * (10 + 6 * threads) as f64);

        let steps =
            |width: &dyn Fn(usize) -> Option<usize>, axes: &mut dyn Iterator<Item = usize>| -> Vec<(usize, usize)> {
                axes.filter_map(|axis| Some((scheme.layout.place(axis, scheme.modes.len()), width(axis)?))).collect()
            };
        let main = steps(&|axis| scheme.modes[axis].widths.map(|widths| widths.y), &mut scheme.order.iter().copied());
        let error =
            steps(&|axis| scheme.modes[axis].error_width, &mut in_order(scheme, 0..scheme.modes.len()).into_iter());
        let sparse_maps = scheme.maps == Maps::Sparse;
        let private_omegas = if sparse_maps {
            let omegas = scheme.order.iter().map(|&axis| entries(&Part::Omega(axis).shape(scheme)));
            (threads - 1) as f64 * omegas.filter(|omega| omega * size <= PRIVATE_OMEGA_BYTES as f64).sum::<f64>()
        } else {
            threads as f64 * (sketch - core - error_sketch)
        };
        let (reading, mut passing) =
            (if work.sparse { 0.0 } else { entries(&block) * work.reading as f64 }, private_omegas);
        if !work.sparse {
            passing += stages(plan, &block, &main, sparse_maps.then_some(4)) + stages(plan, &block, &error, Some(1));
        }
        // Single-precision sums that are added to very often gain a copy in f64.
        let additions = entries(scheme.shape().lens()) / entries(&block).max(plan.pending_entries as f64);
        let often =
            work.sparse || work.reading == 0 || scheme.growing.is_some() || additions > ADDITIONS_PER_FOLD.into();
        let growing =
            scheme.growing.filter(|_| !work.sparse).map_or(0.0, |axis| entries(&Part::Omega(axis).shape(scheme)));
        let held = sketch + if work.size < 8 && often { 2.0 * (sketch - growing) } else { 0.0 };

        let cores = if work.searches { 4.0 } else { 1.6 } * core + 2.0 * factors + gram + 3.0 * error_sketch;
        // Modes are recovered while the core is multiplied, a batch at a time, and in a copy if the sketch is kept.
        let second_core = core.min((threads * BATCH_PER_THREAD) as f64) + if work.keeps_sketch { core } else { 0.0 };
        let mut peak = ((held + passing) * size + reading)
            .max((held + second_core + mode_work(scheme, threads, work.projects) + factors) * size)
            .max((cores + if work.keeps_sketch { held } else { 0.0 }) * size);
        if work.projects {
            let blocks = if work.sparse { 0.0 } else { stages(plan, &block, &main, None) + 2.5 * entries(&block) };
            peak = peak.max((4.0 * core + 4.0 * factors + blocks) * size + reading);
        }
        Self { sketch: sketch * size, peak: peak + BASE + PER_THREAD * threads as f64 }
    }
}
