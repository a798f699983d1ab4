//! The rows of X that a piece's fibres meet.
//!
//! On an axis whose Y is deferred, one index stands for a combination of Y's columns, so a fibre
//! meets the same combination of X's rows.

use std::ops::Range;

use super::piece::Piece;
use crate::array::matrix::Matrix;
use crate::backend::ops::TensorOps;
use crate::backend::products::multiply;
use crate::base::real::Real;
use crate::maps::fibre::FibreMap;

/// Short inner axes are merged up to this many terms, to keep the innermost loop long.
const MERGED_TERMS: usize = 1024;

/// For each position on some axes, `per` pairs of a part of a key and a weight.
struct KeyTable<T> {
    per: usize,
    terms: Vec<(u64, T)>,
}

impl<T: Real> KeyTable<T> {
    fn len(&self) -> usize {
        self.terms.len() / self.per
    }

    fn at(&self, position: usize) -> &[(u64, T)] {
        &self.terms[position * self.per..][..self.per]
    }

    fn combine(outer: &[(u64, T)], inner: &[(u64, T)], terms: &mut Vec<(u64, T)>) {
        terms.extend(outer.iter().flat_map(|a| inner.iter().map(move |b| (a.0.wrapping_add(b.0), a.1 * b.1))));
    }

    fn merged(&self, inner: &Self) -> Self {
        let mut terms = Vec::new();
        for outer in self.terms.chunks(self.per) {
            for inner in inner.terms.chunks(inner.per) {
                Self::combine(outer, inner, &mut terms);
            }
        }
        Self { per: self.per * inner.per, terms }
    }
}

/// The keys and weights of a piece's fibres along one axis, without the piece's own weight.
pub struct FibreKeys<T> {
    /// From the fastest axis to the slowest.
    outer: Vec<KeyTable<T>>,
    inner: KeyTable<T>,
}

impl<T: Real> FibreKeys<T> {
    pub fn new(x: &FibreMap, piece: &Piece<'_, T>, along: usize) -> Self {
        let mut keys = Self { outer: Vec::new(), inner: KeyTable { per: 1, terms: vec![(0, T::one())] } };
        for (place, span) in piece.spans.iter().enumerate().rev().filter(|&(place, _)| place != along) {
            let per = span.deferred.as_ref().map_or(1, |map| map.nonzeros().unwrap_or(map.width()));
            let mut terms = Vec::with_capacity(span.len * per);
            for (done, index) in span.range().enumerate() {
                match &span.deferred {
                    Some(map) => map.for_each_in_row(index, |column, value| terms.push((x.key(place, column), value))),
                    None => terms.push((x.key(place, index), T::one())),
                }
                terms.resize((done + 1) * per, (0, T::zero()));
            }
            let table = KeyTable { per, terms };
            let short = keys.inner.len() < 16 || keys.inner.terms.len() * table.terms.len() <= MERGED_TERMS;
            if keys.outer.is_empty() && short && keys.inner.per * table.per <= MERGED_TERMS {
                keys.inner = table.merged(&keys.inner);
            } else {
                keys.outer.push(table);
            }
        }
        keys
    }

    /// The rows of X that each fibre meets.
    pub fn terms_per_fibre(&self) -> usize {
        self.outer.iter().map(|table| table.per).product::<usize>() * self.inner.per
    }

    /// Calls `visit` with a fibre's position in `fibres`, a key and its weight, for every term.
    #[inline(always)]
    pub fn for_each(&self, fibres: Range<usize>, mut visit: impl FnMut(usize, u64, T)) {
        let mut prefix = Vec::new();
        let mut next = Vec::new();
        let len = self.inner.len();
        for row in fibres.start / len..fibres.end.div_ceil(len) {
            prefix.clear();
            prefix.push((0, T::one()));
            let mut rest = row;
            for table in &self.outer {
                next.clear();
                KeyTable::combine(table.at(rest % table.len()), &prefix, &mut next);
                std::mem::swap(&mut prefix, &mut next);
                rest /= table.len();
            }
            for &(outer_key, outer_weight) in &prefix {
                for fibre in fibres.start.max(row * len)..fibres.end.min((row + 1) * len) {
                    for &(key, weight) in self.inner.at(fibre - row * len) {
                        visit(fibre - fibres.start, key.wrapping_add(outer_key), weight * outer_weight);
                    }
                }
            }
        }
    }
}

/// The Khatri-Rao factors of X that a piece's fibres meet, without its weight.
pub fn khatri_rao_factors<T: Real>(
    ops: &dyn TensorOps<T>,
    x: &FibreMap,
    piece: &Piece<'_, T>,
    along: usize,
) -> Vec<Matrix<T>> {
    let others = piece.spans.iter().enumerate().filter(|&(place, _)| place != along);
    let factors = others.map(|(place, span)| match &span.deferred {
        Some(map) => {
            map.with_rows(span.range(), |y| multiply(ops, y, x.khatri_rao_factor(place, 0..map.width()).view()))
        }
        None => x.khatri_rao_factor(place, span.range()),
    });
    factors.collect()
}
