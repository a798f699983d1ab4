//! Finds the step whose measured error is just within the limit.

use super::quantiser::Quantiser;
use crate::base::work::Work;

/// Shares of the limit, in squared error. The top stays below it, so that a user's own sum agrees.
pub const MOST: f64 = 0.9998;
/// The aim, and what is near enough: for a small tensor, and for one so large that a second try is dear.
const NEAR: [(f64, f64); 2] = [(0.995, 0.985), (0.985, 0.96)];
const LARGE: usize = 1 << 20;
/// The tries after which any step within the limit will do, and after which the search gives up.
const PATIENCE: usize = 5;
const TRIES: usize = 12;

/// The error that the core was expected to have, and the whole error that was measured.
#[derive(Clone, Copy)]
struct Try {
    expected: f64,
    measured: f64,
}

/// The widest step that was found within `limit`, and what `measure` gave for it beside the squared error.
///
/// `budget` is what the transform may lose, which differs from the limit by what rounding to a type will add.
pub fn widest_step<T: Work, R>(
    quantiser: &Quantiser<T>,
    budget: f64,
    limit: f64,
    mut measure: impl FnMut(f64) -> (f64, R),
) -> Option<(f64, R)> {
    let (aim, enough) = NEAR[usize::from(quantiser.entries() >= LARGE)];
    let mut expected = (aim * budget - quantiser.lost()).max(0.02 * budget);
    let mut under = None::<Try>;
    let mut over = None::<Try>;
    let mut last = None::<(f64, Try)>;
    let mut best = None;
    for tried in 1..=TRIES {
        let step = quantiser.step_within(expected);
        if last.is_some_and(|(last, _)| last == step) {
            break;
        }
        let (measured, outcome) = measure(step);
        let this = Try { expected, measured };
        if measured <= MOST * limit {
            best = Some((step, outcome));
            under = Some(this);
        } else {
            over = Some(this);
        }
        let is_hopeless = best.is_none() && expected < 1e-3 * budget;
        if (enough * limit..=MOST * limit).contains(&measured) || (best.is_some() && tried >= PATIENCE) || is_hopeless {
            break;
        }
        let slope = |other: Try| (measured - other.measured) / (expected - other.expected);
        expected = match (under, over) {
            (Some(under), Some(over)) => {
                let share = (aim * limit - under.measured) / (over.measured - under.measured);
                under.expected + share.clamp(0.05, 0.95) * (over.expected - under.expected)
            }
            _ => {
                let usual = (limit / budget).min(1.0);
                let slope = last.map_or(usual, |(_, last)| slope(last).max(usual / 16.0));
                (expected + (aim * limit - measured) / slope).max(expected / 8.0).min(8.0 * expected)
            }
        };
        last = Some((step, this));
    }
    best
}
