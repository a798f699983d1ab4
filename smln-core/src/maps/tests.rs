//! The maps are part of the sketch format: these values must never change.

use super::axis::AxisMap;
use super::fibre::FibreMap;
use crate::array::matrix::Matrix;
use crate::base::real::Real;
use crate::scheme::options::{Maps, Options};
use crate::scheme::shape::Shape;
use crate::scheme::widths::Scheme;

fn rows<T: Real>(map: &AxisMap<T>, rows: std::ops::Range<usize>) -> Matrix<T> {
    map.with_rows(rows, |rows| rows.to_matrix())
}

fn x(maps: Maps) -> FibreMap {
    let scheme = Scheme::new(&Shape::new([1000, 1000, 1000]), &Options::new([4]).maps(maps).seed(7)).unwrap();
    FibreMap::new(&scheme, 1, scheme.modes[1].widths.unwrap())
}

fn digest(values: impl IntoIterator<Item = f32>) -> u64 {
    values.into_iter().fold(0, |digest, value| super::mix(digest ^ u64::from(value.to_bits())).wrapping_add(1))
}

#[test]
fn values_are_pinned_and_equal_in_both_precisions() {
    let singles = [AxisMap::<f32>::sparse(7, 1, 13), AxisMap::gaussian(7, 1, 13), AxisMap::signs(7, 1, 13)];
    let doubles = [AxisMap::<f64>::sparse(7, 1, 13), AxisMap::gaussian(7, 1, 13), AxisMap::signs(7, 1, 13)];
    let mut digests = Vec::new();
    for (single, double) in singles.iter().zip(&doubles) {
        assert!(rows(single, 0..99).data().iter().zip(rows(double, 0..99).data()).all(|(&a, &b)| f64::from(a) == b));
        assert_eq!(rows(single, 40..99).data(), &rows(single, 0..99).data()[40 * 13..]);
        digests.push(digest(rows(single, 0..99).into_data()));
    }
    let sparse = x(Maps::Sparse);
    let gaussian = x(Maps::Gaussian);
    let keys: Vec<u64> = (0..99).map(|index| sparse.key(0, index).wrapping_add(sparse.key(2, 3 * index))).collect();
    let mut nonzeros = Vec::new();
    let mut normal = vec![0.0; 99 * gaussian.gaussian_stride()];
    for &key in &keys {
        sparse.for_each_in_row(key, |column, value| nonzeros.extend([column as f32, value]));
    }
    gaussian.fill_gaussian(&keys, &mut normal);
    digests.extend([nonzeros, normal, x(Maps::KhatriRao).khatri_rao_factor(2, 5..99).into_data()].map(digest));
    assert_eq!(
        digests,
        [
            8127136031287683104,
            4025334438463683320,
            9771029802904305898,
            2404336584638303726,
            4038926149528585693,
            6229448499112792462
        ]
    );
}

#[test]
fn gaussian_numbers_have_the_normal_moments_and_no_correlation() {
    let values = super::axis::gaussian_rows::<f64>(1, 0..20_000, 50).into_data();
    let count = values.len() as f64;
    // Each moment, its variance, and five standard errors, which fail once in two million.
    for (power, moment, variance) in [(1, 0.0, 1.0), (2, 1.0, 2.0), (3, 0.0, 15.0), (4, 3.0, 96.0), (6, 15.0, 10_170.0)]
    {
        let mean = values.iter().map(|value| value.powi(power)).sum::<f64>() / count;
        approx::assert_abs_diff_eq!(mean, moment, epsilon = 5.0 * (variance / count).sqrt());
    }
    for lag in [1, 8, 50] {
        let mean = values.iter().zip(&values[lag..]).map(|(a, b)| a * b).sum::<f64>() / count;
        approx::assert_abs_diff_eq!(mean, 0.0, epsilon = 5.0 / count.sqrt());
    }
}

#[test]
fn rows_meet_no_more_often_than_chance_whatever_their_distance() {
    const TRIALS: usize = 20_000;
    let x = x(Maps::Sparse);
    let y = AxisMap::<f32>::sparse(7, 1, 96);
    assert_eq!(x.width(), 96);
    for distance in [1, 8, 16, 24, 64, 96, 1024] {
        let mut meetings = [0; 2];
        for first in (1..=TRIALS).map(|trial| 2053 * trial) {
            let mut columns: [Vec<usize>; 2] = Default::default();
            for row in [first, first + distance] {
                x.for_each_in_row(x.key(2, row), |column, _| columns[0].push(column));
                y.for_each_in_row(row, |column, _| columns[1].push(column));
            }
            for map in 0..2 {
                meetings[map] += (0..4).filter(|&q| columns[map][q] == columns[map][4 + q]).count();
            }
        }
        let expected = 4.0 * TRIALS as f64 / 24.0;
        assert!(
            meetings.iter().all(|&count| count as f64 <= expected + 5.0 * expected.sqrt()),
            "{distance}: {meetings:?}"
        );
    }
}
