//! Triangular systems.

use super::ops::TensorOps;
use crate::array::matrix::{MatMut, MatRef, Matrix};
use crate::base::real::Real;

/// Up to this many rows are solved one by one. More are halved, so that GEMM does most of the work.
const FEW_ROWS: usize = 8;

fn solve_in_place<T: Real>(ops: &dyn TensorOps<T>, r: MatRef<'_, T>, b: &mut [T]) {
    let rows = r.rows();
    let cols = b.len() / rows;
    if rows > FEW_ROWS {
        let half = rows / 2;
        let (top, bottom) = b.split_at_mut(half * cols);
        solve_in_place(ops, r.part(half..rows, half..rows), bottom);
        let solved = MatRef::new(bottom, rows - half, cols, cols);
        ops.gemm(MatMut::new(top, half, cols), true, -T::one(), r.part(0..half, half..rows), solved);
        return solve_in_place(ops, r.part(0..half, 0..half), top);
    }
    for row in (0..rows).rev() {
        let (target, solved) = b[row * cols..].split_at_mut(cols);
        for (later, solved) in (row + 1..).zip(solved.chunks(cols)) {
            let entry = r.get(row, later);
            target.iter_mut().zip(solved).for_each(|(target, &solved)| *target = *target - entry * solved);
        }
        let diagonal = r.get(row, row);
        target.iter_mut().for_each(|target| *target = *target / diagonal);
    }
}

/// `R⁻¹B` for an upper triangle R.
pub fn solve_upper<T: Real>(ops: &dyn TensorOps<T>, r: &Matrix<T>, mut b: Matrix<T>) -> Matrix<T> {
    solve_in_place(ops, r.view(), b.data_mut());
    b
}
