//! Khatri-Rao products: column-wise Kronecker products, made a few rows at a time.

use std::ops::Range;

use super::ops::TensorOps;
use super::unfolding::Unfolding;
use crate::array::matrix::{MatRef, Matrix};
use crate::base::real::Real;

/// Writes rows of the Khatri-Rao product of factors with `width` columns, the last varying fastest.
pub fn khatri_rao_rows<T: Real>(factors: &[Matrix<T>], width: usize, rows: Range<usize>, target: &mut [T]) {
    let Some((last, outer)) = factors.split_last() else { return target.fill(T::one()) };
    let mut prefix = vec![T::one(); width];
    for (row, target) in rows.clone().zip(target.chunks_mut(width)) {
        if row == rows.start || row % last.rows() == 0 {
            prefix.fill(T::one());
            let mut rest = row / last.rows();
            for factor in outer.iter().rev() {
                for (product, &term) in prefix.iter_mut().zip(factor.row(rest % factor.rows())) {
                    *product = *product * term;
                }
                rest /= factor.rows();
            }
        }
        for ((target, &a), &b) in target.iter_mut().zip(&prefix).zip(last.row(row % last.rows())) {
            *target = a * b;
        }
    }
}

/// `A₍ₖ₎X` for X the Khatri-Rao product of `factors`.
pub fn khatri_rao_contract<T: Real>(
    ops: &dyn TensorOps<T>,
    source: Unfolding<'_, T>,
    factors: &[Matrix<T>],
    weight: T,
) -> Matrix<T> {
    let width = factors[0].cols();
    source.sum_over_chunks(width, &|sum, chunk, fibres, scratch| {
        let rows = scratch.scratch(fibres.len() * width);
        khatri_rao_rows(factors, width, fibres.clone(), rows);
        ops.contract_into(sum.view_mut(), weight, chunk, MatRef::new(rows, fibres.len(), width, width));
    })
}
