//! Sparse entries, each at a cost that does not depend on the tensor's size.

use super::piece::Total;
use super::pipeline::{Pipeline, Step};
use super::range::RangeSketch;
use super::sparse_range::position;
use super::state::SketchState;
use super::sums::Sums;
use crate::backend::ops::TensorOps;
use crate::base::grid::{Grid, Region};
use crate::base::layout::Layout;
use crate::base::real::{Convert, Real};
use crate::base::threads::Parallel;
use crate::maps::axis::AxisMap;
use crate::scheme::options::{Maps, Method};
use crate::simd::samples::Samples;

/// An axis's Y.
#[derive(Clone, Copy)]
struct PlacedMap<'a, T> {
    place: usize,
    y: &'a AxisMap<T>,
}

/// An entry after some modes' maps: each term has the indices so far, folded into one number.
struct Terms<T> {
    current: Vec<(u64, T)>,
    next: Vec<(u64, T)>,
}

impl<T: Real> Terms<T> {
    /// Expands `value` at `index` through the maps of `reduced`, folding indices with `fold`.
    #[inline(always)]
    fn expand(
        &mut self,
        reduced: &[PlacedMap<'_, T>],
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

/// The additions that wait to be made together.
const WAITING_ADDITIONS: usize = 1 << 10;

/// Scattered additions to an array. Made in a loop of their own, they wait for memory side by side.
struct Additions<'a, T> {
    sums: &'a mut Sums<T>,
    waiting: Vec<(usize, T)>,
}

impl<'a, T: Real> Additions<'a, T> {
    fn to(sums: &'a mut Sums<T>) -> Self {
        Self { sums, waiting: Vec::with_capacity(WAITING_ADDITIONS) }
    }

    #[inline(always)]
    fn push(&mut self, at: usize, term: T) {
        self.waiting.push((at, term));
        if self.waiting.len() == WAITING_ADDITIONS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for &(at, term) in &self.waiting {
            self.sums.add_at(at, term);
        }
        self.waiting.clear();
    }
}

/// The entries from which the parts of a sketch are added to side by side.
const SHARED_ENTRIES: usize = 1 << 10;

/// Sparse entries, with their indices in storage order.
#[derive(Clone, Copy)]
struct EntryBatch<'a, T> {
    indices: &'a [usize],
    values: &'a [T],
}

impl<T: Real> EntryBatch<'_, T> {
    fn iter(&self) -> impl Iterator<Item = (&[usize], T)> {
        self.indices.chunks(self.indices.len() / self.values.len()).zip(self.values.iter().copied())
    }
}

/// One array of a sketch, and the maps that an entry passes on its way there.
enum EntrySum<'a, T> {
    Omega { range: &'a mut RangeSketch<T>, place: usize, maps: Vec<PlacedMap<'a, T>> },
    Core { total: &'a mut Total<T>, maps: Vec<PlacedMap<'a, T>> },
}

impl<T: Real> EntrySum<'_, T> {
    fn is_omega_of(&self, wanted: usize) -> bool {
        matches!(self, Self::Omega { place, .. } if *place == wanted)
    }

    #[inline(never)]
    fn add(self, batch: EntryBatch<'_, T>) {
        let mut terms = Terms { current: Vec::new(), next: Vec::new() };
        match self {
            Self::Omega { range: RangeSketch { x, sums, .. }, place: along, maps } => {
                let fold = |place, index| if place == along { 0 } else { x.key(place, index) };
                let mut additions = Additions::to(sums);
                for (index, value) in batch.iter() {
                    for &(key, value) in terms.expand(&maps, index, value, fold) {
                        x.for_each_in_row(key, |column, factor| {
                            additions
                                .push(position(x.width(), index[along], column), value * T::nearest(factor.into()));
                        });
                    }
                }
                additions.flush();
            }
            Self::Core { total, maps } => {
                let distances = total.shape.strides();
                let fold = |place: usize, index: usize| (distances[place] * index) as u64;
                let mut additions = Additions::to(&mut total.sums);
                for (index, value) in batch.iter() {
                    for &(at, value) in terms.expand(&maps, index, value, fold) {
                        additions.push(at as usize, value);
                    }
                }
                additions.flush();
            }
        }
    }
}

impl<T: Real> Pipeline<T> {
    fn targets(&mut self, sequential: bool) -> Vec<EntrySum<'_, T>> {
        let mut targets = Vec::new();
        let mut earlier = Vec::new();
        for Step { place, y, range, .. } in &mut self.steps {
            if let Some(range) = range {
                let maps = if sequential { earlier.clone() } else { Vec::new() };
                targets.push(EntrySum::Omega { range, place: *place, maps });
            }
            earlier.push(PlacedMap { place: *place, y });
        }
        targets.push(EntrySum::Core { total: &mut self.total, maps: earlier });
        targets
    }
}

impl<T: Real> SketchState<T> {
    /// Adds `values`, each at the next index in `indices`, which has a number for each axis.
    #[inline(never)]
    pub fn add_entries(&mut self, ops: &dyn TensorOps<T>, indices: &[usize], values: &[T], weight: f64) {
        if values.is_empty() {
            return;
        }
        let axes = self.scheme.modes.len();
        let mut stored = indices.to_vec();
        if self.scheme.layout == Layout::Fortran {
            for index in stored.chunks_mut(axes) {
                index.reverse();
            }
        }
        let weighted: Vec<T> = values.iter().map(|&value| value * T::nearest(weight)).collect();
        let batch = EntryBatch { indices: &stored, values: &weighted };

        let mut targets = self.error_sketch.targets(true);
        if self.scheme.maps == Maps::Sparse {
            targets.extend(self.main.targets(self.scheme.method == Method::Smln));
        } else {
            for (index, value) in batch.iter() {
                let region = Region::new(index.to_vec(), vec![1; axes]);
                self.main.add(ops, &region, Samples::Native(&[value]), T::one(), None);
            }
            self.main.flush(ops);
        }
        if let Some(place) = self.only_omega {
            targets.retain(|target| target.is_omega_of(place));
        }
        if values.len() >= SHARED_ENTRIES {
            return targets.for_each_parallel(|target| target.add(batch));
        }
        for target in targets {
            target.add(batch);
        }
    }
}
