//! A first pass that keeps no core: for each axis, random sums of its fibres, which show its basis and
//! its spectrum. Like a sketch, it is linear in the data.

use num_traits::Zero;

use super::mixtures::Mixtures;
use crate::array::matrix::{MatMut, Matrix};
use crate::backend::leading::Wide;
use crate::base::buffer::{Buffer, fault_in, zeros};
use crate::base::error::Result;
use crate::base::grid::{Dims, Grid, Region, spans};
use crate::base::real::Real;
use crate::base::threads::{CHUNK, Parallel};
use crate::maps::count::{CountMap, Segment, sign_table};
use crate::maps::kernels::count::AddSegments;
use crate::scheme::survey::{SurveyScheme, SurveyWidths};
use crate::simd::isa::{LINE, dispatch};
use crate::simd::norm::{Values, check_in_range};
use crate::simd::samples::{Samples, with_samples};
use crate::simd::transpose::{Transposer, transpose, transpose_bytes};

/// The fewest columns that are worth a task of their own.
const NARROWEST_TILE: usize = 512;
/// The same for the indices of fibres that lie end to end.
const SHORTEST_STRETCH: usize = 128;

/// The sums of one axis's fibres under one map.
struct FibreSums<T> {
    place: usize,
    /// Its place in a block whose axes have been moved.
    moved_place: usize,
    map: CountMap<T>,
    /// The axis's length so far.
    len: usize,
    /// Whether `values` has a row for each column of the map, since the axis is among the fastest.
    transposed: bool,
    values: Vec<T>,
}

fn without(list: &[usize], place: usize) -> Vec<usize> {
    [&list[..place], &list[place + 1..]].concat()
}

fn moved_to_end(list: &[usize], place: usize) -> Vec<usize> {
    [without(list, place), vec![list[place]]].concat()
}

/// Copies a block of (left, n, right) as (left, right, n).
fn move_to_end<'a, V: Zero + Copy + Send + Sync>(
    values: &[V],
    Dims { n, right, .. }: Dims,
    room: &'a mut Buffer<V>,
    transposer: Transposer<V>,
) -> &'a [V] {
    let slab = n * right;
    let moved = room.scratch(values.len());
    let task = CHUNK.next_multiple_of(slab);
    values.chunks(task).zip(moved.chunks_mut(task)).for_each_parallel(|(sources, targets)| {
        for (source, target) in sources.chunks(slab).zip(targets.chunks_mut(slab)) {
            transposer(source, right, n, right, target, n);
        }
    });
    moved
}

impl<T: Real> FibreSums<T> {
    fn new(lens: &[usize], place: usize, map: CountMap<T>) -> Self {
        let fastest = SurveyScheme::fastest_place(lens);
        let moved_place = if place == fastest { lens.len() - 1 } else { place - usize::from(place > fastest) };
        let transposed = lens[place] > 0 && moved_to_end(lens, fastest)[moved_place + 1..].volume() < LINE;
        let mut values = zeros(lens[place] * map.width());
        fault_in(&mut values);
        Self { place, moved_place, len: lens[place], transposed, values, map }
    }

    /// Where the map sends a block's fibres.
    fn segments(&self, lens: &[usize], region: &Region) -> Vec<Segment> {
        let fibres = Region::new(without(region.start(), self.moved_place), without(region.shape(), self.moved_place));
        let (run, firsts) = fibres.runs(&without(lens, self.moved_place));
        let step = if self.transposed { run } else { run.min(region.shape().around(self.moved_place).right) };
        let mut segments = Vec::new();
        for (at, first) in firsts.enumerate() {
            for part in spans(run, step) {
                let in_block = at * run + part.start..at * run + part.end;
                self.map.for_each_segment((first + part.start) as u64, in_block, |segment| segments.push(segment));
            }
        }
        segments
    }

    /// Adds a block whose axes have been moved.
    fn add_block(&mut self, lens: &[usize], region: &Region, values: Samples<'_, T>) {
        let segments = self.segments(lens, region);
        let dims = region.shape().around(self.moved_place);
        let indices = region.range(self.moved_place);
        let threads = rayon::current_num_threads();
        let width = self.map.width();
        let transposed = self.transposed;
        let splits_indices = dims.n >= threads * if transposed { SHORTEST_STRETCH } else { 4 };
        let share = dims.n.div_ceil(threads).next_multiple_of(if transposed { LINE } else { 1 });
        let height = if splits_indices { share } else { dims.n };
        let columns = if splits_indices { width } else { width.div_ceil(threads).max(NARROWEST_TILE) };
        let (rows, cols) = if transposed { (width, self.len) } else { (self.len, width) };
        let mut all = MatMut::new(&mut self.values, rows, cols);
        let tiles = if transposed {
            all.part(0..width, indices).into_tiles(columns, height)
        } else {
            all.part(indices, 0..width).into_tiles(height, columns)
        };
        let boxes = spans(dims.n, height).flat_map(|rows| spans(width, columns).map(move |cols| (rows.clone(), cols)));
        let segments = &segments[..];
        let signs = &self.map.signs[..];
        boxes.zip(tiles).for_each_parallel(|((indices, columns), tile)| {
            with_samples!(values, |source| {
                dispatch(AddSegments { source, dims, segments, signs, indices, columns, tile, transposed })
            });
        });
    }

    fn add_entry(&mut self, lens: &[usize], index: &[usize], value: T) {
        let others = (0..lens.len()).filter(|&place| place != self.place);
        let fibre =
            others.fold(0, |at: u64, place| at.wrapping_mul(lens[place] as u64).wrapping_add(index[place] as u64));
        let row = index[self.place];
        let width = self.map.width();
        self.map.for_each_segment(fibre, 0..1, |Segment { column, sign, .. }| {
            let sum = &mut self.values[if self.transposed { column * self.len + row } else { row * width + column }];
            *sum = *sum + self.map.signs[sign] * value;
        });
    }

    fn into_wide(self) -> Wide<T> {
        let (rows, cols) = if self.transposed { (self.map.width(), self.len) } else { (self.len, self.map.width()) };
        Wide::new(Matrix::new(rows, cols, self.values).expect("the sums have their shape"), self.transposed)
    }
}

/// A survey under way. Its callers check their input.
pub struct Survey<T> {
    scheme: SurveyScheme,
    /// For each surveyed place.
    sums: Vec<FibreSums<T>>,
    /// Room for a block with its axes moved.
    moved: Buffer<T>,
    moved_bytes: Buffer<u8>,
}

impl<T: Real> Survey<T> {
    /// The survey of a tensor of zeros.
    #[inline(never)]
    pub fn new(scheme: SurveyScheme) -> Self {
        let signs = sign_table(scheme.seed, scheme.widths.iter().flatten().map(|widths| widths.run).max().unwrap_or(0));
        let of_place = |(place, widths): (usize, &Option<SurveyWidths>)| {
            Some(FibreSums::new(&scheme.lens, place, CountMap::new(scheme.seed, place, (*widths)?, signs.clone())))
        };
        let sums = scheme.widths.iter().enumerate().filter_map(of_place).collect();
        Self { scheme, sums, moved: Buffer::default(), moved_bytes: Buffer::default() }
    }

    /// The widths, and the lengths so far.
    pub fn scheme(&self) -> &SurveyScheme {
        &self.scheme
    }

    /// Lengthens the slowest axis to at least `len`.
    pub fn grow(&mut self, len: usize) {
        self.scheme.lens[0] = self.scheme.lens[0].max(len);
        for sums in self.sums.iter_mut().filter(|sums| sums.place == 0 && sums.len < len) {
            sums.len = len;
            sums.values.resize(len * sums.map.width(), T::zero());
        }
    }

    /// Adds a block.
    #[inline(never)]
    pub fn add_block(&mut self, region: &Region, values: Samples<'_, T>) {
        let fastest = SurveyScheme::fastest_place(&self.scheme.lens);
        let dims = region.shape().around(fastest);
        let values = match values {
            _ if !SurveyScheme::moves_an_axis(&self.scheme.lens) => values,
            Samples::Native(values) => Samples::Native(move_to_end(values, dims, &mut self.moved, transpose)),
            Samples::Bytes(bytes) => {
                Samples::bytes(move_to_end(bytemuck::cast_slice(bytes), dims, &mut self.moved_bytes, transpose_bytes))
            }
        };
        let lens = moved_to_end(&self.scheme.lens, fastest);
        let region = Region::new(moved_to_end(region.start(), fastest), moved_to_end(region.shape(), fastest));
        for sums in self.sums.iter_mut().rev() {
            sums.add_block(&lens, &region, values);
        }
    }

    /// Adds `values`, each at the next index in `indices`.
    pub fn add_entries(&mut self, indices: &[usize], values: &[T]) {
        let lens = &self.scheme.lens;
        self.sums.iter_mut().map_parallel(|sums| {
            for (index, &value) in indices.chunks(lens.len()).zip(values) {
                sums.add_entry(lens, index, value);
            }
        });
    }

    /// Its sums, to be added to a survey elsewhere.
    pub fn into_parts(self) -> Vec<Vec<T>> {
        self.sums.into_iter().map(|sums| sums.values).collect()
    }

    /// Adds the parts of a survey of other blocks, with the same scheme.
    pub fn add_parts(&mut self, parts: Vec<Vec<T>>) {
        for (sums, values) in self.sums.iter_mut().zip(parts) {
            sums.values.add_scaled(&values, T::one());
        }
    }

    /// What it found of each place.
    #[inline(never)]
    pub fn finish(self) -> Result<Vec<Option<Mixtures<T>>>> {
        drop((self.moved, self.moved_bytes));
        self.sums.iter().try_for_each(|sums| check_in_range(&sums.values))?;
        let mut sums = self.sums.into_iter();
        let of_place = |widths: &Option<SurveyWidths>| {
            let is_exact = widths.as_ref()?.is_exact;
            let sums = sums.next()?.into_wide();
            Some(if is_exact { Mixtures::exact(sums) } else { Mixtures::with_check(sums) })
        };
        Ok(self.scheme.widths.iter().map(of_place).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_with_a_short_last_axis_are_surveyed_as_their_values_are() {
        for lens in [[7, 19, 37, 3], [7, 19, 37, 5]] {
            let bytes: Vec<u8> = (0..lens.volume()).map(|at| (at * at % 251) as u8).collect();
            let floats: Vec<f64> = bytes.iter().map(|&byte| byte.into()).collect();
            let [of_bytes, of_floats] = [Samples::bytes(&bytes), Samples::Native(&floats)].map(|values| {
                let mut survey = Survey::new(SurveyScheme::new(&lens, &[], 1.0, false, 0));
                survey.add_block(&Region::new(vec![0; 4], lens.to_vec()), values);
                survey.into_parts()
            });
            assert!(of_bytes == of_floats);
        }
    }
}
