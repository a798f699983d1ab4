//! A block on its way through the modes, and the products that shrink it.

use std::ops::Range;

use super::sums::Sums;
use crate::backend::ops::TensorOps;
use crate::backend::products::product_into;
use crate::backend::unfolding::Unfolding;
use crate::base::buffer::zeros;
use crate::base::grid::{Dims, Grid, Region, spans};
use crate::base::real::Real;
use crate::maps::axis::AxisMap;
use crate::maps::kernels::columns::Nonzeros;
use crate::maps::kernels::product::{FusedContraction, Output, segment_len, sparse_product};
use crate::maps::kernels::rows::reduce_rows;
use crate::simd::isa::LINE;
use crate::simd::sample::Sample;
use crate::simd::samples::{Samples, with_samples};

/// The indices that a piece covers on one axis.
#[derive(Clone)]
pub struct Span<T> {
    pub start: usize,
    pub len: usize,
    /// A map that has had its turn but is not applied yet, because it would make the piece larger.
    pub deferred: Option<AxisMap<T>>,
}

impl<T> PartialEq for Span<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.start, self.len, self.deferred.is_some()) == (other.start, other.len, other.deferred.is_some())
    }
}

impl<T> Span<T> {
    pub fn whole(len: usize) -> Self {
        Self { start: 0, len, deferred: None }
    }

    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.len
    }
}

pub fn lens<T>(spans: &[Span<T>]) -> Vec<usize> {
    spans.iter().map(|span| span.len).collect()
}

/// `weight · values`, in C order over the spans.
#[derive(Clone)]
pub struct Piece<'a, T> {
    pub values: Samples<'a, T>,
    pub spans: Vec<Span<T>>,
    pub weight: T,
}

/// Where the product with a map goes.
pub struct Destination<'a, T> {
    pub map: &'a AxisMap<T>,
    /// The only columns that `target` has, in ascending order, if not all.
    pub columns: Option<&'a [usize]>,
    pub target: &'a mut [T],
    pub accumulate: bool,
}

impl<T: Real> Destination<'_, T> {
    /// What the sparse kernel needs for these rows of the map, which may `continue_sum` of earlier ones.
    fn output(&mut self, rows: Range<usize>, continue_sum: bool) -> Output<'_, T> {
        let mut nonzeros = Nonzeros::default();
        for (row, index) in rows.enumerate() {
            self.map.for_each_in_row(index, |column, value| {
                let column = self.columns.map_or(column, |kept| kept.partition_point(|&other| other < column));
                nonzeros.rows.push(row as u32);
                nonzeros.columns.push(column as u32);
                nonzeros.values.push(value);
            });
        }
        let width = self.columns.map_or(self.map.width(), <[_]>::len);
        Output { nonzeros, width, target: self.target, accumulate: self.accumulate || continue_sum }
    }
}

/// Whether `len` indices are so few that applying the map would cost more than carrying it along.
pub fn is_thin<T: Real>(map: &AxisMap<T>, len: usize) -> bool {
    len * map.nonzeros().unwrap_or(1).max(2) <= map.width()
}

/// The tensor that pieces add up to.
pub struct Total<T> {
    pub shape: Vec<usize>,
    pub sums: Sums<T>,
}

impl<'a, T: Real> Piece<'a, T> {
    pub fn new(region: &Region, values: Samples<'a, T>, weight: T) -> Self {
        assert_eq!(region.entries(), values.len());
        let spans = region.start().iter().zip(region.shape()).map(|(&start, &len)| Span { start, len, deferred: None });
        Self { values, spans: spans.collect(), weight }
    }

    pub fn dims(&self, place: usize) -> Dims {
        lens(&self.spans).around(place)
    }

    /// Multiplies along one axis by the transpose of each destination's map.
    /// A `fused` contraction needs a sparse map among them.
    #[inline(never)]
    pub fn multiply(
        &self,
        ops: &dyn TensorOps<T>,
        place: usize,
        mut destinations: Vec<Destination<'_, T>>,
        mut fused: Option<FusedContraction<'_>>,
    ) {
        let dims = self.dims(place);
        let span = &self.spans[place];
        if let [Destination { map, columns: None, target, accumulate: false }] = &mut destinations[..]
            && let Some(groups) = map.groups(span.len)
            && dims.right >= LINE
            && self.weight == T::one()
            && fused.is_none()
        {
            return reduce_rows(self.values, dims, groups, target, None);
        }
        let (mut sparse, dense): (Vec<_>, Vec<_>) =
            destinations.into_iter().partition(|to| to.map.nonzeros().is_some());
        for Destination { map, target, accumulate, .. } in dense {
            let source = Unfolding::new(self.values, dims);
            map.with_rows(span.range(), |rows| product_into(ops, target, accumulate, self.weight, source, rows.t()));
        }
        for segment in spans(if sparse.is_empty() { 0 } else { span.len }, segment_len(self.values, dims)) {
            let rows = span.start + segment.start..span.start + segment.end;
            let mut outputs: Vec<_> = sparse.iter_mut().map(|to| to.output(rows.clone(), segment.start > 0)).collect();
            sparse_product(self.values, dims, segment, self.weight, &mut outputs, fused.take());
        }
    }

    /// Applies the deferred maps and adds the piece to the total.
    pub fn add_to_total(&self, ops: &dyn TensorOps<T>, total: &mut Total<T>) {
        self.add_to_total_at(ops, total, vec![None; self.spans.len()]);
    }

    /// `scattered` lists the total's indices on axes where a sparse map reached only some.
    fn add_to_total_at(&self, ops: &dyn TensorOps<T>, total: &mut Total<T>, mut scattered: Vec<Option<Vec<usize>>>) {
        let deferred =
            self.spans.iter().enumerate().filter_map(|(place, span)| Some((place, span, span.deferred.as_ref()?)));
        let Some((place, span, map)) = deferred.clone().min_by_key(|(_, span, map)| map.width() * 16 / span.len) else {
            return self.scatter(total, &scattered);
        };
        let mut spans = self.spans.clone();
        spans[place] = Span::whole(map.width());
        let few = map.nonzeros().is_some() && is_thin(map, span.len);
        let skips_cheaply = self.dims(place).right >= LINE && map.width() <= 64 * span.len;
        if deferred.count() == 1 && scattered.iter().all(Option::is_none) && (!few || skips_cheaply) {
            let region = Region::new(spans.iter().map(|span| span.start).collect(), lens(&spans));
            let (run, mut positions) = region.runs(&total.shape);
            if let Some(at) = positions.next()
                && positions.next().is_none()
            {
                let target = total.sums.add_to(at..at + run);
                return self.multiply(
                    ops,
                    place,
                    vec![Destination { map, columns: None, target, accumulate: true }],
                    None,
                );
            }
        }
        if few {
            let mut columns = Vec::new();
            for row in span.range() {
                map.for_each_in_row(row, |column, _| columns.push(column));
            }
            columns.sort_unstable();
            columns.dedup();
            spans[place].len = columns.len();
            scattered[place] = Some(columns);
        }
        let mut product = zeros(lens(&spans).volume());
        let columns = scattered[place].as_deref();
        self.multiply(ops, place, vec![Destination { map, columns, target: &mut product, accumulate: false }], None);
        Piece { values: Samples::Native(&product), spans, weight: T::one() }.add_to_total_at(ops, total, scattered);
    }

    fn scatter(&self, total: &mut Total<T>, scattered: &[Option<Vec<usize>>]) {
        let lens = lens(&self.spans);
        let steps = total.shape.strides();
        // Axes from `inner` on form one contiguous run, which a scattered last axis cuts to an entry.
        let partial = (0..lens.len()).rfind(|&place| lens[place] != total.shape[place]).unwrap_or(0);
        let inner = partial + usize::from(scattered[partial].is_some());
        let run = lens[inner..].volume();
        let first = self.spans.get(inner).map_or(0, |span| span.start * steps[inner]);
        let mut index = vec![0; inner];
        for from in (0..self.values.len()).step_by(run) {
            let on_axis = |place: usize| match &scattered[place] {
                Some(indices) => indices[index[place]],
                None => self.spans[place].start + index[place],
            };
            let at = first + (0..inner).map(|place| on_axis(place) * steps[place]).sum::<usize>();
            with_samples!(self.values.part(from..from + run), |terms| {
                for (sum, &term) in total.sums.add_to(at..at + run).iter_mut().zip(terms) {
                    *sum = *sum + self.weight * Sample::<T>::get(term);
                }
            });
            lens[..inner].advance(&mut index);
        }
    }
}
