//! Gaps that run through every compressed axis, as land does through time.
//!
//! The core has entries of its own for such a place, since its other axes are kept whole. Setting those to zero
//! changes no entry that exists, and leaves patterns and singular values that are of the data alone.

use smln_core::internal::{Convert, Grid, TruncationPath};
use smln_core::{Layout, Real, TensorOps, Tucker};

use super::mask::Mask;
use crate::error::Result;

/// In ε: a norm that is nothing but rounding.
const ROUNDING: f64 = 4.0;

/// Calls `visit` with each position in a tensor, and that in one which has length 1 on the axes that are not `kept`.
fn for_each_position(lens: &[usize], kept: &[bool], mut visit: impl FnMut(usize, usize)) {
    let kept_lens = kept_lens(lens, kept);
    let steps: Vec<usize> =
        kept_lens.strides().iter().zip(kept).map(|(&step, &kept)| if kept { step } else { 0 }).collect();
    let (&row_len, outer) = lens.split_last().expect("a tensor has an axis");
    let mut index = vec![0; outer.len()];
    for row in 0..outer.volume() {
        let first: usize = index.iter().zip(&steps).map(|(index, step)| index * step).sum();
        for column in 0..row_len {
            visit(row * row_len + column, first + column * steps[outer.len()]);
        }
        outer.advance(&mut index);
    }
}

fn kept_lens(lens: &[usize], kept: &[bool]) -> Vec<usize> {
    lens.iter().zip(kept).map(|(&len, &kept)| if kept { len } else { 1 }).collect()
}

/// Whether all entries are missing, for each index of the kept axes. Everything is in the mask's storage order.
fn always_missing(mask: &Mask, lens: &[usize], kept: &[bool]) -> Vec<bool> {
    let slice_places = kept_lens(&lens[1..], &kept[1..]).volume();
    let of_pattern = |bits: &[u8]| {
        let mut missing = vec![true; slice_places];
        for_each_position(&lens[1..], &kept[1..], |bit, place| missing[place] &= bits[bit / 8] >> (bit % 8) & 1 == 1);
        missing
    };
    let (bits, index) = mask.to_arrays(lens[0]);
    let mut missing = vec![true; kept_lens(lens, kept).volume()];
    if kept[0] {
        let by_pattern: Vec<_> = bits.chunks(mask.pattern_bytes()).map(of_pattern).collect();
        for (missing, pattern) in missing.chunks_mut(slice_places).zip(index) {
            match usize::try_from(pattern) {
                Ok(pattern) => missing.copy_from_slice(&by_pattern[pattern]),
                Err(_) => missing.fill(false),
            }
        }
        return missing;
    }
    let mut common = vec![if index.contains(&-1) { 0 } else { u8::MAX }; mask.pattern_bytes()];
    for pattern in bits.chunks(mask.pattern_bytes()) {
        for (common, byte) in common.iter_mut().zip(pattern) {
            *common &= byte;
        }
    }
    of_pattern(&common)
}

/// The indices of a Tucker tensor's whole axes at which the data has no value at all.
pub struct Unobserved {
    /// By place: whether the axis is kept whole.
    kept: Vec<bool>,
    places: Vec<bool>,
    /// The entries of the tensor that lie there.
    pub entries: u64,
}

impl Unobserved {
    /// For a tensor in the storage order of `layout`, on the axes that have no factor.
    pub fn of<T: Real>(mask: &Mask, tucker: &Tucker<T>, layout: Layout) -> Self {
        Self::find(mask, &tucker.shape(), tucker.factors().iter().map(Option::is_none).collect(), layout)
    }

    /// For these lengths in the storage order of `layout`, on the axes that are `kept` whole.
    pub fn find(mask: &Mask, lens: &[usize], kept: Vec<bool>, layout: Layout) -> Self {
        if !kept.contains(&true) {
            return Self { kept, places: Vec::new(), entries: 0 };
        }
        let places = if layout == mask.layout() {
            always_missing(mask, lens, &kept)
        } else {
            let turned_lens = Layout::Fortran.arrange(lens);
            let turned_kept = Layout::Fortran.arrange(&kept);
            let turned = always_missing(mask, &turned_lens, &turned_kept);
            let mut places = turned.clone();
            kept_lens(&turned_lens, &turned_kept).reverse_axes(&turned, &mut places);
            places
        };
        let count = places.iter().filter(|&&is_missing| is_missing).count();
        Self { entries: count as u64 * (lens.volume() / places.len()) as u64, kept, places }
    }

    /// The norm of what a tensor has there.
    pub fn norm_in<T: Real>(&self, tucker: &Tucker<T>) -> f64 {
        let unit = tucker.norm();
        let mut squares = 0.0;
        if self.entries > 0 && unit > 0.0 {
            for_each_position(tucker.ranks(), &self.kept, |at, place| {
                if self.places[place] {
                    squares += (tucker.core().data()[at].as_f64() / unit).powi(2);
                }
            });
        }
        squares.sqrt() * unit
    }

    /// The tensor with zeros there.
    pub fn cleared<T: Real>(&self, tucker: Tucker<T>) -> Result<Tucker<T>> {
        if self.entries == 0 {
            return Ok(tucker);
        }
        let ranks = tucker.ranks().to_vec();
        let (mut core, factors) = tucker.into_parts();
        let values = core.data_mut();
        for_each_position(&ranks, &self.kept, |at, place| {
            if self.places[place] {
                values[at] = T::zero();
            }
        });
        Ok(Tucker::from_orthonormal(core, factors)?)
    }
}

/// A finished tensor with zeros where the data has no value at all, and its patterns in order again.
///
/// If a tolerance chose its ranks, patterns that were of nothing but the fills are dropped.
pub fn without_unobserved<T: Real>(
    ops: &dyn TensorOps<T>,
    tucker: Tucker<T>,
    mask: Option<&Mask>,
    layout: Layout,
    is_by_tolerance: bool,
) -> Result<Tucker<T>> {
    let Some(mask) = mask else { return Ok(tucker) };
    let unobserved = Unobserved::of(mask, &tucker, layout);
    if unobserved.norm_in(&tucker) == 0.0 {
        return Ok(tucker);
    }
    let whole: Vec<usize> = (0..unobserved.kept.len()).filter(|&place| unobserved.kept[place]).collect();
    let ranks = tucker.ranks().to_vec();
    let cleared = unobserved.cleared(tucker)?;
    let rounding = ROUNDING * T::epsilon_f64() * cleared.norm();
    let path = TruncationPath::new(ops, cleared, &whole)?;
    if is_by_tolerance {
        return Ok(path.at(ops, &path.descend(rounding).pop().expect("a path has a start").ranks));
    }
    Ok(path.at(ops, path.ranks()).padded_to(ops, &ranks))
}
