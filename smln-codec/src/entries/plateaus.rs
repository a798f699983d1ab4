//! Finds the values that far more entries have than the values next to them, such as no rain or a saturated pixel.

use std::cmp::Reverse;
use std::hint::select_unpredictable;

use smln_core::internal::Precision;

use super::moments::Moments;
use super::original::Original;
use super::values;
use crate::base::work::{Work, fold_lanes, larger, smaller, sum_of, vectorised};

/// The most that are found in one array, and the fewest entries that one has.
pub const MAX_PLATEAUS: usize = 4;
const LEAST_ENTRIES: usize = 8;
/// How many times as frequent as the values next to it a plateau is, at an end of the range and within it. The
/// commonest value of faint noise in whole numbers is not one.
const STEP_AT_AN_END: f64 = 3.0;
const STEP_WITHIN: f64 = 16.0;
/// Within the range, it is also this many times as frequent as any value that is not among the commonest.
const STEP_AMONG_FREQUENT: usize = 4;

#[derive(Debug, Clone, Copy)]
pub struct Plateau {
    pub value: f64,
    pub entries: usize,
    /// The distance to the nearest other value.
    pub gap: f64,
}

/// The ends of the range, zero, and the values that stand out in a sample.
fn suspects(original: &Original<'_>) -> Vec<f64> {
    let Moments { least, greatest, .. } = original.moments;
    let mut sample = values::load_all(original.dtype, &original.sample());
    sample.sort_unstable_by(f64::total_cmp);
    let mut runs: Vec<&[f64]> = sample.chunk_by(|a, b| a == b).collect();
    runs.sort_by_key(|run| Reverse(run.len()));
    // Where many values are frequent, as in data that was rounded in several ways, none is a plateau.
    let common = runs.get(MAX_PLATEAUS).map_or(0, |run| run.len());
    let frequent = runs.iter().take_while(|run| run.len() > 2 && run.len() >= STEP_AMONG_FREQUENT * common);

    let mut suspects = vec![least, greatest, 0.0_f64.clamp(least, greatest)];
    suspects.extend(frequent.map(|run| run[0]));
    for suspect in &mut suspects {
        *suspect += 0.0;
    }
    suspects.sort_by(f64::total_cmp);
    suspects.dedup();
    suspects
}

/// The entries that have each value.
fn counts<V: Work>(original: &Original<'_>, wanted: &[f64]) -> Vec<usize> {
    let count = |values: &[V], wanted: V| {
        vectorised!(sum_of(values, move |value| select_unpredictable(value == wanted, V::one(), V::zero()))).integer()
    };
    original.fold(
        |_, values| wanted.iter().map(|&wanted| count(values, V::of(wanted)) as usize).collect::<Vec<_>>(),
        |a, b| a.iter().zip(b).map(|(a, b)| a + b).collect(),
    )
}

/// The nearest values below and above one, which are infinite if there are none.
fn next_to<V: Work>(original: &Original<'_>, middle: f64) -> [f64; 2] {
    let nearest = |values: &[V]| {
        vectorised!({
            let middle = V::of(middle);
            let below = |value: V| select_unpredictable(value < middle, value, V::neg_infinity());
            let above = |value: V| select_unpredictable(value > middle, value, V::infinity());
            [fold_lanes(values, V::neg_infinity(), below, larger), fold_lanes(values, V::infinity(), above, smaller)]
        })
        .map(V::double)
    };
    original.fold(|_, values| nearest(values), |a, b| [a[0].max(b[0]), a[1].min(b[1])])
}

fn plateau<V: Work>(original: &Original<'_>, value: f64, entries: usize, is_certain: bool) -> Option<Plateau> {
    let [below, above] = next_to::<V>(original, value);
    let beside = counts::<V>(original, &[below, above]).into_iter().max().unwrap_or(0) as f64;
    let step = if below.is_infinite() || above.is_infinite() { STEP_AT_AN_END } else { STEP_WITHIN };
    // The margin is for chance.
    let stands_out = entries as f64 >= step * beside + 1.5 * (entries as f64).sqrt();
    (is_certain || stands_out).then_some(Plateau { value, entries, gap: (value - below).min(above - value) })
}

fn find_in<V: Work>(original: &Original<'_>, known: &[f64]) -> Vec<Plateau> {
    let mut suspects = suspects(original);
    suspects.retain(|suspect| !known.contains(suspect));
    suspects.extend(known);
    let mut plateaus = Vec::new();
    for (&value, entries) in suspects.iter().zip(counts::<V>(original, &suspects)) {
        if entries >= LEAST_ENTRIES || known.contains(&value) {
            plateaus.extend(plateau::<V>(original, value, entries, known.contains(&value)));
        }
    }
    plateaus.sort_by_key(|plateau| (!known.contains(&plateau.value), Reverse(plateau.entries)));
    plateaus.truncate(MAX_PLATEAUS);
    plateaus
}

/// Those that are `known`, and then the largest first.
pub fn find(original: &Original<'_>, known: &[f64]) -> Vec<Plateau> {
    if original.moments.least >= original.moments.greatest {
        return Vec::new();
    }
    match original.dtype.precision() {
        Precision::F32 => find_in::<f32>(original, known),
        Precision::F64 => find_in::<f64>(original, known),
    }
}
