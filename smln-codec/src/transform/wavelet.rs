//! The CDF 9/7 wavelet transform by lifting, with mirrored ends. It is nearly orthogonal.
//!
//! Coefficients lie from the coarsest to the finest.

use super::dense::FibreTransform;
use crate::base::work::{Work, vectorised};

/// The coarse part is split again while it has this many entries.
pub const LEAST_LEN: usize = 12;
/// The odd entries take these multiples of their neighbours, then the even ones, and so on.
const LIFTS: [f64; 4] = [-1.586_134_342, -0.052_980_119, 0.882_911_076, 0.443_506_852];
const GAIN: f64 = 1.149_604_398;

/// The lengths that are split, from the whole down.
fn levels(len: usize) -> Vec<usize> {
    std::iter::successors(Some(len), |len| Some(len.div_ceil(2))).take_while(|&len| len >= LEAST_LEN).collect()
}

#[inline(always)]
fn add_neighbours<T: Work>(target: &mut [T], multiple: T, before: &[T], after: &[T]) {
    for ((value, &before), &after) in target.iter_mut().zip(before).zip(after) {
        *value += multiple * (before + after);
    }
}

/// One lifting step, on the even rows and the odd rows of a panel.
#[inline(always)]
fn lift<T: Work>(step: usize, multiple: T, even: &mut [T], odd: &mut [T], width: usize) {
    if step.is_multiple_of(2) {
        let inner = even.len() - width;
        add_neighbours(&mut odd[..inner], multiple, even, &even[width..]);
        add_neighbours(&mut odd[inner..], multiple, &even[inner..], &even[inner..]);
    } else {
        let last = &odd[odd.len() - width..];
        add_neighbours(&mut even[..width], multiple, odd, odd);
        add_neighbours(&mut even[width..odd.len()], multiple, odd, &odd[width..]);
        add_neighbours(&mut even[odd.len()..], multiple, last, last);
    }
}

#[inline(always)]
fn scale_into<T: Work>(target: &mut [T], multiple: T, source: &[T]) {
    for (target, &value) in target.iter_mut().zip(source) {
        *target = multiple * value;
    }
}

#[inline(always)]
fn scale<T: Work>(values: &mut [T], multiple: T) {
    for value in values.iter_mut() {
        *value *= multiple;
    }
}

/// From values to coefficients, for fibres of this length.
pub struct Analysis(pub usize);

impl<T: Work> FibreTransform<T> for Analysis {
    fn mapped_len(&self) -> usize {
        self.0
    }

    fn needs_lines(&self) -> bool {
        false
    }

    fn apply(&self, source: &mut [T], mut coarse: usize, target: &mut [T], width: usize) {
        for len in levels(self.0) {
            coarse = len.div_ceil(2);
            let (even, odd) = target[..len * width].split_at_mut(coarse * width);
            for (at, row) in source[..len * width].chunks_exact(width).enumerate() {
                let half = if at % 2 == 0 { &mut *even } else { &mut *odd };
                copy_row(&mut half[at / 2 * width..][..width], row);
            }
            vectorised!({
                for (step, multiple) in LIFTS.into_iter().enumerate() {
                    lift(step, T::of(multiple), even, odd, width);
                }
                scale_into(source, T::of(GAIN), even);
                scale(odd, T::of(1.0 / GAIN));
            });
        }
        target[..coarse * width].copy_from_slice(&source[..coarse * width]);
    }
}

/// From coefficients to values, for fibres of this length. Coefficients that a fibre lacks at its end are zero.
pub struct Synthesis(pub usize);

impl<T: Work> FibreTransform<T> for Synthesis {
    fn mapped_len(&self) -> usize {
        self.0
    }

    fn needs_lines(&self) -> bool {
        false
    }

    fn apply(&self, source: &mut [T], given: usize, target: &mut [T], width: usize) {
        source[given * width..].fill(T::zero());
        let levels = levels(self.0);
        let coarsest = levels.last().map_or(self.0, |len| len.div_ceil(2));
        target[..coarsest * width].copy_from_slice(&source[..coarsest * width]);
        for &len in levels.iter().rev() {
            let (even, odd) = source[..len * width].split_at_mut(len.div_ceil(2) * width);
            vectorised!({
                scale_into(even, T::of(1.0 / GAIN), target);
                scale(odd, T::of(GAIN));
                for (step, multiple) in LIFTS.into_iter().enumerate().rev() {
                    lift(step, T::of(-multiple), even, odd, width);
                }
            });
            for (at, row) in target[..len * width].chunks_exact_mut(width).enumerate() {
                let half = if at % 2 == 0 { &*even } else { &*odd };
                copy_row(row, &half[at / 2 * width..][..width]);
            }
        }
    }
}

/// A call to copy one value would take longer than all the lifting.
#[inline(always)]
fn copy_row<T: Copy>(target: &mut [T], source: &[T]) {
    match (target, source) {
        ([target], [source]) => *target = *source,
        (target, source) => target.copy_from_slice(source),
    }
}

#[cfg(test)]
mod tests {
    use smln_core::internal::Grid;

    use super::*;
    use crate::base::work::scramble;
    use crate::transform::dense::Dense;

    #[test]
    fn synthesis_undoes_analysis_on_every_axis() {
        for shape in [&[1001][..], &[12, 13, 5], &[3, 37, 1, 419], &[300, 23, 17]] {
            let values: Vec<f64> = (0..shape.volume()).map(|at| (scramble(at) % 201) as f64 - 100.0).collect();
            let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
            for axis in 0..shape.len() {
                let mut dense = Dense::new(shape, &values);
                dense.map(axis, &Analysis(shape[axis]));
                assert!((norm(dense.values()) / norm(&values) - 1.0).abs() < 0.1);
                dense.map(axis, &Synthesis(shape[axis]));
                assert!(dense.values().iter().zip(&values).all(|(back, value)| (back - value).abs() < 1e-11));
            }
        }
    }

    #[test]
    fn a_cubic_has_no_fine_coefficients_away_from_its_ends() {
        let cubic: Vec<f64> = (0..64).map(|at| (f64::from(at) / 64.0 - 0.3).powi(3)).collect();
        let mut dense = Dense::new(&[64], &cubic);
        dense.map(0, &Analysis(64));
        assert!(dense.values()[34..61].iter().all(|fine| fine.abs() < 1e-8));
    }
}
