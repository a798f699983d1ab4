//! What each slice of a core holds that quantising will keep.

use smln_core::internal::{Grid, Parallel};

use crate::base::work::{Work, sum_of, vectorised};
use crate::transform::dense::Dense;
use crate::transform::factor::ROUNDING;

/// For each slice along each axis, the sum of the squares, in steps, of its entries that do not round to zero.
pub fn kept_energies<T: Work>(core: &Dense<T>, step: f64) -> Vec<Vec<f64>> {
    let (&len, outer) = core.shape().split_last().expect("a tensor has an axis");
    let band = outer.volume().div_ceil(16).max(64);
    let bands = core.values().chunks(band * len).map_parallel(|band| {
        let mut columns = vec![0.0_f32; len];
        let mut squares = vec![0.0_f32; len];
        let mut rows = Vec::with_capacity(band.len() / len);
        vectorised!(for row in band.chunks_exact(len) {
            let per_step = T::of(1.0 / step);
            let least = T::of((1.0 - ROUNDING).powi(2));
            for ((kept, column), &value) in squares.iter_mut().zip(&mut columns).zip(row) {
                let square = (value * per_step) * (value * per_step);
                *kept = if square >= least { square.single() } else { 0.0 };
                *column += *kept;
            }
            rows.push(sum_of(&squares, |square| square));
        });
        (rows, columns)
    });
    let mut energies: Vec<_> = core.shape().iter().map(|&len| vec![0.0; len]).collect();
    let mut index = vec![0; outer.len()];
    for (rows, columns) in bands {
        for row in rows {
            for (slices, &at) in energies.iter_mut().zip(&index) {
                slices[at] += f64::from(row);
            }
            outer.advance(&mut index);
        }
        for (sum, column) in energies[outer.len()].iter_mut().zip(columns) {
            *sum += f64::from(column);
        }
    }
    energies
}
