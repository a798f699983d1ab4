//! Values for missing entries that add little rank.
//!
//! A constant leaves a cliff along every coast, and interpolation adds noise to data that is not
//! smooth. So a gap gets its best linear prediction under a first-order autoregression, whose
//! correlation is measured on the slice: interpolation where neighbours agree, the mean where they
//! do not. Each slice of the slowest axis is filled by itself, so the size of blocks does not matter.

use smln_core::Real;
use smln_core::internal::{Convert, Grid, Parallel};

/// Keeps the weights of a gap between two neighbours well defined.
const MOST_CORRELATION: f64 = 0.9999;

/// Replaces every NaN of a block in storage order.
pub fn fill<T: Real>(values: &mut [T], shape: &[usize]) {
    values.chunks_mut(shape[1..].volume()).for_each_parallel(|slice| fill_slice(slice, &shape[1..]));
}

fn fill_slice<T: Real>(values: &mut [T], shape: &[usize]) {
    let observed = |values: &[T]| {
        values
            .iter()
            .filter(|value| !value.is_nan())
            .fold((0, 0.0), |(count, sum), &value| (count + 1, sum + value.as_f64()))
    };
    let (count, sum) = observed(values);
    if count == 0 {
        // A slice of zeros adds no rank in any mode.
        return values.fill(T::zero());
    }
    let mean = sum / count as f64;
    // After the faster axes, a run of `right` values is either all known or all missing.
    for place in (0..shape.len()).rev() {
        if !values.iter().any(|value| value.is_nan()) {
            return;
        }
        let (n, right) = (shape[place], shape[place + 1..].volume());
        let correlation = correlation(values, n, right, mean);
        for line in values.chunks_mut(n * right) {
            fill_line(line, right, mean, correlation);
        }
    }
}

/// Of known neighbours along an axis of length `n`.
fn correlation<T: Real>(values: &[T], n: usize, right: usize, mean: f64) -> f64 {
    let unit = values.iter().map(|&value| (value.as_f64() - mean).abs()).fold(f64::MIN_POSITIVE, f64::max);
    let pairs = values.chunks(n * right).flat_map(|line| line.iter().zip(&line[right..]));
    let centred = pairs
        .map(|(&a, &b)| ((a.as_f64() - mean) / unit, (b.as_f64() - mean) / unit))
        .filter(|(a, b)| !(a + b).is_nan());
    let (cross, squares) =
        centred.fold((0.0, 0.0), |(cross, squares), (a, b)| (cross + 2.0 * a * b, squares + a * a + b * b));
    if squares > 0.0 { (cross / squares).clamp(0.0, MOST_CORRELATION) } else { 0.0 }
}

fn fill_line<T: Real>(line: &mut [T], right: usize, mean: f64, correlation: f64) {
    let n = line.len() / right;
    let mut from = 0;
    while let Some(start) = (from..n).find(|i| line[i * right].is_nan()) {
        let before = start.checked_sub(1);
        let after = (start..n).find(|i| !line[i * right].is_nan());
        if before.is_none() && after.is_none() {
            return;
        }
        from = after.unwrap_or(n);
        for i in start..from {
            let [near, far] = [before, after]
                .map(|known| known.map_or(0.0, |known| correlation.powi(known.abs_diff(i).min(1 << 30) as i32)));
            let weights = [near * (1.0 - far * far), far * (1.0 - near * near)]
                .map(|weight| weight / (1.0 - (near * far).powi(2)));
            for lane in 0..right {
                let pull = |known: Option<usize>| known.map_or(0.0, |known| line[known * right + lane].as_f64() - mean);
                line[i * right + lane] = T::nearest(mean + weights[0] * pull(before) + weights[1] * pull(after));
            }
        }
    }
}
