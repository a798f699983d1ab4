//! The rows of a basis that are furthest from depending on each other.

use std::collections::BinaryHeap;

use super::ops::TensorOps;
use super::products::multiply;
use crate::array::matrix::{MatRef, Matrix};
use crate::base::real::{Convert, Real};
use crate::simd::isa::{Isa, Kernel, LINE, dispatch};
use crate::simd::norm;

/// The pivots that are chosen between two updates of every row's distance.
const BLOCK: usize = 32;

#[inline(always)]
fn dot<I: Isa, T: Real>(a: &[T], b: &[T]) -> T {
    let (a_lines, a_tail) = a.as_chunks::<LINE>();
    let (b_lines, b_tail) = b.as_chunks::<LINE>();
    let mut sums = [T::zero(); LINE];
    for (a, b) in a_lines.iter().zip(b_lines) {
        for lane in 0..LINE {
            sums[lane] = I::mul_add(a[lane], b[lane], sums[lane]);
        }
    }
    let tail = a_tail.iter().zip(b_tail).map(|(&a, &b)| a * b);
    sums.into_iter().chain(tail).fold(T::zero(), |sum, term| sum + term)
}

/// A row, by its squared distance from the span of the first few pivots. Later pivots can only shorten that.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// The bits of a number that is not negative, which are ordered as it is.
    distance: u64,
    row: usize,
    pivots: usize,
}

/// Chooses the next block of pivots, and adds the direction of each to the orthonormal `directions`.
struct ChooseBlock<'a, T> {
    basis: &'a Matrix<T>,
    candidates: BinaryHeap<Candidate>,
    directions: &'a mut Vec<T>,
    pivots: &'a mut Vec<usize>,
}

impl<T: Real> Kernel for ChooseBlock<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<I: Isa>(mut self, _: I) {
        let width = self.basis.cols();
        let end = width.min(self.pivots.len() + BLOCK);
        while self.pivots.len() < end {
            let Some(best) = self.candidates.pop() else { return };
            let row = self.basis.row(best.row);
            // Only a row that might still be the furthest is brought up to date.
            if best.pivots < self.pivots.len() {
                let mut distance = f64::from_bits(best.distance);
                for direction in self.directions[best.pivots * width..].chunks(width) {
                    distance -= dot::<I, T>(direction, row).as_f64().powi(2);
                }
                let distance = distance.max(0.0).abs().to_bits();
                self.candidates.push(Candidate { distance, row: best.row, pivots: self.pivots.len() });
                continue;
            }
            let mut new = row.to_vec();
            for direction in self.directions.chunks(width) {
                let along = -dot::<I, T>(direction, &new);
                for (entry, &term) in new.iter_mut().zip(direction) {
                    *entry = I::mul_add(along, term, *entry);
                }
            }
            let length = dot::<I, T>(&new, &new).sqrt().max(T::min_positive_value());
            self.directions.extend(new.into_iter().map(|entry| entry / length));
            self.pivots.push(best.row);
        }
    }
}

/// As many rows of orthonormal columns as there are columns, each the furthest from the span of those before.
/// They are the pivots of a QR factorisation of the transpose.
pub fn pivot_rows<T: Real>(ops: &dyn TensorOps<T>, basis: &Matrix<T>) -> Vec<usize> {
    let width = basis.cols();
    let square = |row: &[T]| norm::dot(row, row);
    let mut distances: Vec<Option<f64>> = (0..basis.rows()).map(|row| Some(square(basis.row(row)))).collect();
    let mut pivots = Vec::new();
    let mut directions = Vec::new();
    while pivots.len() < width {
        let done = pivots.len();
        let candidate =
            |row: usize| Some(Candidate { distance: distances[row]?.max(0.0).abs().to_bits(), row, pivots: done });
        let candidates = (0..basis.rows()).filter_map(candidate).collect();
        dispatch(ChooseBlock { basis, candidates, directions: &mut directions, pivots: &mut pivots });

        let block = MatRef::new(&directions[done * width..], pivots.len() - done, width, width);
        let along = multiply(ops, basis.view(), block.t());
        for (row, distance) in distances.iter_mut().enumerate() {
            *distance = distance.map(|distance| distance - square(along.row(row)));
        }
        for &pivot in &pivots[done..] {
            distances[pivot] = None;
        }
    }
    pivots
}
