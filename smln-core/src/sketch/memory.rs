//! How many numbers each part of the work on a sketch holds. They are floats, so that nothing overflows.

use super::pending::slices_to_stack;
use super::range::PRIVATE_OMEGA_BYTES;
use super::recover::band_rows;
use super::state::Part;
use super::sums::ADDITIONS_PER_FOLD;
use crate::backend::gemm_products::BATCH_PER_THREAD;
use crate::base::axes::sort_few;
use crate::scheme::options::Maps;
use crate::scheme::order::error_sketch_order;
use crate::scheme::widths::{Mode, NONZEROS, Scheme, Widths};

fn entries(shape: &[usize]) -> f64 {
    shape.iter().map(|&len| len as f64).product()
}

/// The sizes of a sketch and of its scratch space, in numbers, on rayon's current pool.
pub struct WorkingMemory<'a> {
    scheme: &'a Scheme,
    /// The bytes in one number.
    size: usize,
    threads: usize,
}

impl<'a> WorkingMemory<'a> {
    /// For numbers of `size` bytes.
    pub fn new(scheme: &'a Scheme, size: usize) -> Self {
        Self { scheme, size, threads: rayon::current_num_threads() }
    }

    /// One array of the sketch.
    pub fn part(&self, part: Part) -> f64 {
        entries(&part.shape(self.scheme))
    }

    /// All of the sketch.
    pub fn sketch(&self) -> f64 {
        Part::all(self.scheme).into_iter().map(|part| self.part(part)).sum()
    }

    /// The factors of a result that is as wide as the sketch.
    pub fn factors(&self) -> f64 {
        let core = self.part(Part::Core);
        let of_mode = |(mode, width): (&Mode, usize)| {
            // An axis that nothing has cut gets a vector for each fibre at most.
            let vectors = if mode.rank >= mode.len { (width as f64).min(core / width as f64) } else { width as f64 };
            mode.len as f64 * vectors
        };
        self.scheme.modes.iter().zip(self.scheme.core_shape()).map(of_mode).sum()
    }

    /// The copies in f64 that single-precision sums gain once they are added to often. With `in_order`,
    /// the growing axis's rows of Ω are each added to once.
    pub fn folded_sums(&self, additions: f64, in_order: bool) -> f64 {
        if self.size >= size_of::<f64>() || additions <= ADDITIONS_PER_FOLD.into() {
            return 0.0;
        }
        let spared = self.scheme.growing.filter(|_| in_order).map_or(0.0, |axis| self.part(Part::Omega(axis)));
        2.0 * (self.sketch() - spared)
    }

    /// What threads sum apart from each Ω while they sketch.
    pub fn omega_copies(&self) -> f64 {
        let omegas = self.scheme.order.iter().map(|&axis| self.part(Part::Omega(axis)));
        if self.scheme.maps != Maps::Sparse {
            return self.threads as f64 * omegas.sum::<f64>();
        }
        let small = omegas.filter(|omega| omega * self.size as f64 <= PRIVATE_OMEGA_BYTES as f64);
        (self.threads - 1) as f64 * small.sum::<f64>()
    }

    /// What waits between the steps while blocks of this shape are sketched.
    pub fn sketching(&self, block: &[usize], pending_entries: usize) -> f64 {
        let nonzeros = (self.scheme.maps == Maps::Sparse).then_some(NONZEROS);
        self.pipeline(&self.steps(), nonzeros, block, pending_entries) + self.error_sketching(block, pending_entries)
    }

    /// The same for the error sketch alone.
    pub fn error_sketching(&self, block: &[usize], pending_entries: usize) -> f64 {
        let scheme = self.scheme;
        let step = |axis: usize| Some((scheme.place(axis), scheme.modes[axis].error_width?));
        let steps: Vec<_> = error_sketch_order(scheme).into_iter().filter_map(step).collect();
        self.pipeline(&steps, Some(1), block, pending_entries)
    }

    /// The same while they are projected.
    pub fn projecting(&self, block: &[usize], pending_entries: usize) -> f64 {
        self.pipeline(&self.steps(), None, block, pending_entries)
    }

    /// The place and the width of each Y.
    fn steps(&self) -> Vec<(usize, usize)> {
        let step = |&axis: &usize| Some((self.scheme.place(axis), self.scheme.modes[axis].widths?.y));
        self.scheme.order.iter().filter_map(step).collect()
    }

    /// Follows a block through a pipeline's steps, whose maps have so many `nonzeros` a row or are dense.
    fn pipeline(&self, steps: &[(usize, usize)], nonzeros: Option<usize>, block: &[usize], most_pending: usize) -> f64 {
        let lens = self.scheme.layout.arrange(self.scheme.shape().lens());
        let mut shape = block.to_vec();
        let mut deferred = Vec::new();
        let mut held = 0.0;
        for (at, &(place, width)) in steps.iter().enumerate() {
            let is_thin = shape[place] * nonzeros.unwrap_or(2).max(2) <= width;
            let Some(&(next, next_width)) = steps.get(at + 1).filter(|_| !is_thin) else {
                deferred.push((place, width));
                continue;
            };
            shape[place] = width;
            let is_partial = shape[next] < lens[next] || self.scheme.growing.is_some();
            if is_partial && shape[..next].iter().all(|&len| len == 1) {
                let room = (most_pending as f64 / entries(&shape) * shape[next] as f64) as usize;
                shape[next] = shape[next].max(room.min(slices_to_stack(next_width, shape[next])));
            }
            held += entries(&shape);
        }
        // The last map writes straight into the total, unless the piece is a thin or broken part of it.
        let is_whole = |place: usize| shape[place] == lens[place] || steps.iter().any(|step| step.0 == place);
        let direct = deferred.len() == 1 && (0..lens.len()).all(is_whole);
        for (place, width) in deferred {
            shape[place] = nonzeros.map_or(width, |nonzeros| width.min(nonzeros * shape[place]));
            held += if direct && shape[place] == width { 0.0 } else { entries(&shape) };
        }
        held
    }

    /// What recovery takes beside the sketch: the factors, a batch of the core's product, and as many
    /// modes at once as there are threads. Bases for a later pass take each Ω `whole`.
    pub fn recovery(&self, whole: bool) -> f64 {
        let sketched = || self.scheme.modes.iter().filter_map(|mode| Some((mode.len, mode.widths?)));
        let of_mode = |(len, widths): (usize, Widths)| {
            let n = len as f64;
            let s = widths.y as f64;
            let w = widths.x as f64;
            let omega = if whole { n * w + 2.0 * n * s } else { n.min(band_rows(widths.x) as f64) * w };
            (4.0 * s * w).max(2.0 * s * w + 3.0 * n * s + omega) + 10.0 * s * s
        };
        let mut modes: Vec<f64> = sketched().map(of_mode).collect();
        sort_few(&mut modes, |&numbers| -numbers);
        // Threads with no mode of their own help with bands of the others' Ω.
        let helpers = self.threads.saturating_sub(modes.len());
        let bands = sketched().map(|(len, widths)| len.min(helpers * band_rows(widths.x)) as f64 * widths.x as f64);
        let batch = self.part(Part::Core).min((self.threads * BATCH_PER_THREAD) as f64);
        self.factors() + batch + modes.iter().take(self.threads).sum::<f64>() + bands.fold(0.0, f64::max)
    }

    /// The Gram matrices and the SVD of the widest axis that is truncated.
    pub fn truncation(&self) -> f64 {
        let widths = self.scheme.modes.iter().zip(self.scheme.core_shape());
        let widest = widths.filter(|(mode, width)| mode.rank < *width).map(|(_, width)| width).max();
        let copies = (10 + 6 * self.threads) as f64;
        widest.map_or(0.0, |width| (width as f64).min(self.part(Part::Core) / width as f64) * width as f64 * copies)
    }
}
