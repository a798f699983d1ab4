//! Sparse entries, each at a cost that does not depend on the tensor's size.

use super::pipeline::{Pipeline, Step};
use super::range::RangeSketch;
use super::sparse_range::position;
use super::state::SketchState;
use crate::backend::ops::TensorOps;
use crate::base::grid::{Grid, Region};
use crate::base::real::{Convert, Real};
use crate::scheme::options::{Maps, Method};
use crate::simd::samples::Samples;

/// An entry after some modes' maps: each term has the indices so far, folded into one number.
struct Terms<T> {
    current: Vec<(u64, T)>,
    next: Vec<(u64, T)>,
}

impl<T: Real> Terms<T> {
    /// Expands `value` at `index` through the maps of `reduced`, folding indices with `fold`.
    #[inline(never)]
    fn expand(
        &mut self,
        reduced: &[Step<T>],
        index: &[usize],
        value: T,
        fold: impl Fn(usize, usize) -> u64,
    ) -> &[(u64, T)] {
        let whole = (0..index.len()).filter(|&place| reduced.iter().all(|step| step.place != place));
        self.current.clear();
        self.current.push((whole.fold(0, |key: u64, place| key.wrapping_add(fold(place, index[place]))), value));
        for step in reduced {
            self.next.clear();
            step.y.for_each_in_row(index[step.place], |column, factor| {
                let part = fold(step.place, column);
                self.next.extend(self.current.iter().map(|&(key, value)| (key.wrapping_add(part), value * factor)));
            });
            std::mem::swap(&mut self.current, &mut self.next);
        }
        &self.current
    }
}

impl<T: Real> Pipeline<T> {
    #[inline(never)]
    fn add_entries<'a>(&mut self, entries: impl Iterator<Item = (&'a [usize], T)>, sequential: bool) {
        let mut terms = Terms { current: Vec::new(), next: Vec::new() };
        let distances = self.total.shape.strides();
        for (index, value) in entries {
            for done in 0..self.steps.len() {
                let (earlier, [step, ..]) = self.steps.split_at_mut(done) else { continue };
                let (along, Some(RangeSketch { x, sums, .. })) = (step.place, &mut step.range) else { continue };
                let fold = |place, index| if place == along { 0 } else { x.key(place, index) };
                for &(key, value) in terms.expand(if sequential { earlier } else { &[] }, index, value, fold) {
                    x.for_each_in_row(key, |column, factor| {
                        sums.add_at(position(x.width(), index[along], column), value * T::nearest(factor.into()));
                    });
                }
            }
            for &(at, value) in
                terms.expand(&self.steps, index, value, |place, index| (distances[place] * index) as u64)
            {
                self.total.sums.add_at(at as usize, value);
            }
        }
    }
}

impl<T: Real> SketchState<T> {
    /// Adds `values`, each at the next index in `indices`, which has a number for each axis.
    #[inline(never)]
    pub fn add_entries(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T], weight: f64) {
        let axes = self.scheme.modes.len();
        let stored: Vec<usize> = indices.chunks(axes).flat_map(|index| self.scheme.layout.arrange(index)).collect();
        let entries = stored.chunks(axes).zip(values.iter().map(|&value| value * T::nearest(weight)));
        self.error_sketch.add_entries(entries.clone(), true);
        if self.scheme.maps == Maps::Sparse {
            return self.main.add_entries(entries, self.scheme.method == Method::Smln);
        }
        for (index, value) in entries {
            self.main.add(ops, &Region::new(index.to_vec(), vec![1; axes]), Samples::Native(&[value]), T::one(), None);
        }
        self.main.flush(ops);
    }
}
