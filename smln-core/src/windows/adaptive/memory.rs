//! How many numbers each part of the work with adaptive maps holds. They are floats, so that nothing overflows.

use crate::backend::gemm_products::BATCH_PER_THREAD;
use crate::base::grid::Grid;
use crate::scheme::widths::Scheme;
use crate::windows::range::is_by_rows;

/// The sizes of an adaptive sketch and of its scratch space, in numbers, on rayon's current pool.
pub struct AdaptiveMemory<'a> {
    scheme: &'a Scheme,
    threads: usize,
}

/// One learning axis: its length, and the widths of Y and X.
struct Sizes {
    n: f64,
    s: f64,
    w: f64,
}

impl Sizes {
    /// Ψ and its QR, the lift in three forms, and a copy of an Ω that must be scaled.
    fn lifting(&self) -> f64 {
        3.0 * (self.w + 2.0 * self.s) * self.s + 3.0 * self.n * self.s + self.n * self.w
    }

    /// The same for the power iteration and the pivots.
    fn learning(&self) -> f64 {
        2.0 * self.w * self.s + 4.0 * self.n * self.s + 6.0 * self.s * self.s + self.n * (self.w + 160.0)
    }
}

impl<'a> AdaptiveMemory<'a> {
    /// For a scheme with adaptive maps.
    pub fn new(scheme: &'a Scheme) -> Self {
        Self { scheme, threads: rayon::current_num_threads() }
    }

    fn sizes(&self) -> impl Iterator<Item = Sizes> {
        let modes = &self.scheme.modes;
        self.scheme.learning_axes().map(|(axis, widths)| Sizes {
            n: modes[axis].len as f64,
            s: widths.y as f64,
            w: widths.x as f64,
        })
    }

    fn slice(&self) -> f64 {
        self.scheme.slice_shape().iter().map(|&len| len as f64).product()
    }

    fn reduced_slice(&self) -> f64 {
        let core = self.scheme.core_shape();
        self.scheme.slice_axes().into_iter().map(|axis| core[axis] as f64).product()
    }

    /// The stack, each Ω with its maps, and the cuts of the stack, which are up to twice the size of their factor.
    pub fn sketch(&self) -> f64 {
        let mode = &self.scheme.modes[self.scheme.window_axis()];
        let cuts = mode.widths.map_or(0.0, |widths| 2.0 * mode.len as f64 * widths.y as f64);
        let modes: f64 = self.sizes().map(|Sizes { n, s, w }| n * (w + s + 4.0) + s * s).sum();
        self.scheme.stack_rows() as f64 * self.reduced_slice() + cuts + modes
    }

    /// The entries that are gathered into windows from blocks of this shape, or else from single slices.
    pub fn gathered(&self, block: Option<&[usize]>) -> f64 {
        let longest = self.scheme.window_lens().longest;
        let slices = match block {
            Some(block) if block[1..] != self.scheme.slice_shape() => longest - 1 + block[0],
            _ if longest == 1 => 0,
            _ => longest,
        };
        slices.min(self.scheme.longest(self.scheme.window_axis())) as f64 * self.slice()
    }

    /// The products of two steps, and the copy that an axis with short rows takes, for the longest window.
    fn products(&self, of_bytes: bool) -> f64 {
        let axes = self.scheme.slice_axes();
        let mut shape = self.scheme.slice_shape();
        let mut entries = self.scheme.window_lens().longest as f64 * self.slice();
        let mut products = 0.0;
        let mut copy = 0.0_f64;
        for (step, (axis, widths)) in self.scheme.learning_axes().enumerate() {
            let Some(at) = axes.iter().position(|&other| other == axis) else { continue };
            let right = shape.around(at).right;
            let lies_by_fibres = right == 1 && !(of_bytes && step == 0);
            if !is_by_rows(widths, right) && !lies_by_fibres {
                copy = copy.max(entries);
            }
            entries *= widths.y as f64 / shape[at] as f64;
            shape[at] = widths.y;
            products += if step < 2 { entries } else { 0.0 };
        }
        products + copy
    }

    /// The Gram matrices and the bases of a cut of the stack.
    fn cutting(&self) -> f64 {
        let Some(widths) = self.scheme.modes[self.scheme.window_axis()].widths else { return 0.0 };
        let rows = self.scheme.stack_rows() as f64;
        (8 + self.threads) as f64 * rows * rows.min(3.0 * widths.y as f64).max(128.0_f64.min(rows))
    }

    /// What a window takes beside the sketch and the gathered slices, if it learns.
    pub fn sketching(&self, of_bytes: bool) -> f64 {
        let on_trial: f64 = self.sizes().map(|Sizes { n, w, .. }| n * w).sum();
        let learning = self.sizes().map(|sizes| sizes.learning() + sizes.lifting()).fold(0.0, f64::max);
        let moving = ((self.threads * BATCH_PER_THREAD) as f64).max(self.reduced_slice());
        on_trial + self.products(of_bytes) + (learning + moving).max(self.cutting())
    }

    /// What recovery takes beside the sketch and the factors. Bases for a later pass take each Ω `whole`, and the stack.
    pub fn recovery(&self, whole: bool) -> f64 {
        let lifting: f64 = self.sizes().map(|sizes| sizes.lifting()).sum();
        let copies = if whole { self.sketch() } else { 0.0 };
        lifting.max(self.cutting()) + copies + (self.threads * BATCH_PER_THREAD) as f64
    }
}
