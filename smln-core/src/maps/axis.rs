//! Maps that shorten one axis: Y, the error sketch's Θ, and a second pass's basis.

use std::ops::Range;
use std::sync::Arc;

use super::groups::GroupMap;
use super::{Role, below, draw, gaussian, keys, quarters, signed_magnitude};
use crate::array::matrix::{MatRef, Matrix};
use crate::base::real::{Convert, Real};
use crate::scheme::options::Maps;
use crate::scheme::widths::{Scheme, Widths};
use crate::simd::norm::Values;

#[derive(Debug)]
enum MapKind<T> {
    Sparse { places: u64, values: u64, quarters: Vec<(usize, usize)> },
    Signs { places: u64, values: u64 },
    Gaussian { key: u64 },
    Given(Matrix<T>),
}

/// An n × width matrix, of which any rows can be made.
#[derive(Debug, Clone)]
pub struct AxisMap<T> {
    kind: Arc<MapKind<T>>,
    width: usize,
    /// The whole of a map with one non-zero a row, if it is to be applied in that form.
    groups: Option<Arc<GroupMap<T>>>,
}

/// Each run of `width` rows fills the columns once, from a random offset. So no column is empty,
/// and two rows meet with probability 0 or 1/width.
fn column_in_run(key: u64, row: usize, width: usize) -> usize {
    (below(draw(key, (row / width) as u64), width) + row) % width
}

/// Standard normal rows of a map with this key.
pub(super) fn gaussian_rows<T: Real>(key: u64, rows: Range<usize>, width: usize) -> Matrix<T> {
    let keys: Vec<u64> = rows.map(|row| draw(key, row as u64)).collect();
    let stride = gaussian::row_stride(width);
    let mut padded = vec![T::zero(); keys.len() * stride];
    gaussian::fill_rows(&keys, width, &mut padded);
    MatRef::new(&padded, keys.len(), width, stride).to_matrix()
}

/// The Y of an axis as a dense matrix, if the axis exists and is sketched.
pub fn y_matrix<T: Real>(scheme: &Scheme, axis: usize) -> Option<Matrix<T>> {
    let mode = scheme.modes.get(axis)?;
    Some(AxisMap::y(scheme, axis, mode.widths?).with_rows(0..mode.len, |rows| rows.to_matrix()))
}

impl<T: Real> AxisMap<T> {
    fn keyed(seed: u64, role: Role, axis: usize, width: usize, kind: impl FnOnce(u64, u64) -> MapKind<T>) -> Self {
        let keys: Vec<u64> = keys(seed, role, axis).take(2).collect();
        Self { kind: Arc::new(kind(keys[0], keys[1])), width, groups: None }
    }

    /// The random Y of a sketched axis.
    pub fn y(scheme: &Scheme, axis: usize, widths: Widths) -> Self {
        match scheme.maps {
            Maps::Sparse | Maps::Adaptive => Self::sparse(scheme.seed, axis, widths.y),
            Maps::Gaussian | Maps::KhatriRao => Self::gaussian(scheme.seed, axis, widths.y),
        }
    }

    /// A sparse Y. Its first `width` rows are the identity, so that it loses nothing of an axis that
    /// ends that early, and has full rank on any longer one.
    pub fn sparse(seed: u64, axis: usize, width: usize) -> Self {
        Self::keyed(seed, Role::Y, axis, width, |places, values| MapKind::Sparse {
            places,
            values,
            quarters: quarters(width),
        })
    }

    /// A Gaussian Y, scaled so that rows have about unit length.
    pub fn gaussian(seed: u64, axis: usize, width: usize) -> Self {
        Self::keyed(seed, Role::Y, axis, width, |key, _| MapKind::Gaussian { key })
    }

    /// Θ: one random sign in each row, so that `E[ΘΘᵀ] = I`.
    pub fn signs(seed: u64, axis: usize, width: usize) -> Self {
        Self::keyed(seed, Role::Theta, axis, width, |places, values| MapKind::Signs { places, values })
    }

    /// A matrix that is not random.
    pub fn given(matrix: Matrix<T>) -> Self {
        Self { width: matrix.cols(), kind: Arc::new(MapKind::Given(matrix)), groups: None }
    }

    /// Keeps the first `len` rows of a map with one non-zero in each, for the kernel of adaptive maps.
    pub fn with_groups(self, len: usize) -> Self {
        let mut columns = Vec::with_capacity(len);
        let mut values = Vec::with_capacity(len);
        for row in 0..len {
            self.for_each_in_row(row, |column, value| {
                columns.push(column);
                values.push(value);
            });
        }
        Self { groups: Some(Arc::new(GroupMap::new(self.width, columns, values))), ..self }
    }

    /// What [`with_groups`](Self::with_groups) kept, if that has `len` rows.
    pub fn groups(&self, len: usize) -> Option<&GroupMap<T>> {
        self.groups.as_deref().filter(|groups| groups.rows() == len)
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The most non-zeros in a row, or `None` for a dense map.
    pub fn nonzeros(&self) -> Option<usize> {
        match &*self.kind {
            MapKind::Sparse { quarters, .. } => Some(quarters.len()),
            MapKind::Signs { .. } => Some(1),
            MapKind::Gaussian { .. } | MapKind::Given(_) => None,
        }
    }

    /// Calls `visit` with the column and value of each non-zero in a row.
    pub fn for_each_in_row(&self, row: usize, mut visit: impl FnMut(usize, T)) {
        match &*self.kind {
            MapKind::Sparse { .. } if row < self.width => visit(row, T::one()),
            MapKind::Sparse { places, values, quarters } => {
                for (quarter, &(first, width)) in quarters.iter().enumerate() {
                    let column = first + column_in_run(draw(*places, quarter as u64), row, width);
                    visit(column, T::nearest(signed_magnitude(draw(*values, (4 * row + quarter) as u64)).into()));
                }
            }
            MapKind::Signs { places, values } => {
                let sign = if draw(*values, row as u64) & 1 == 0 { T::one() } else { -T::one() };
                visit(column_in_run(*places, row, self.width), sign);
            }
            MapKind::Gaussian { key } => {
                for (column, &value) in self.scaled_gaussian(*key, row..row + 1).data().iter().enumerate() {
                    visit(column, value);
                }
            }
            MapKind::Given(matrix) => {
                for (column, &value) in matrix.row(row).iter().enumerate() {
                    visit(column, value);
                }
            }
        }
    }

    fn scaled_gaussian(&self, key: u64, rows: Range<usize>) -> Matrix<T> {
        let mut matrix = gaussian_rows(key, rows, self.width);
        // A power of two, so that both precisions hold the same map.
        matrix.data_mut().scale(0.5_f64.powi(self.width.ilog2() as i32 / 2));
        matrix
    }

    /// Calls `work` with some rows as a dense matrix.
    pub fn with_rows<R>(&self, rows: Range<usize>, work: impl FnOnce(MatRef<'_, T>) -> R) -> R {
        let matrix = match &*self.kind {
            MapKind::Given(matrix) => return work(matrix.view().part(rows, 0..self.width)),
            MapKind::Gaussian { key } => self.scaled_gaussian(*key, rows),
            MapKind::Sparse { .. } | MapKind::Signs { .. } => {
                let mut matrix = Matrix::zeros(rows.len(), self.width);
                for (at, row) in rows.enumerate() {
                    self.for_each_in_row(row, |column, value| matrix[(at, column)] = value);
                }
                matrix
            }
        };
        work(matrix.view())
    }
}
