//! Codes an array within a target, by transforms. Every error that decides anything is measured on decoded values.

use std::marker::PhantomData;

use smln_core::TensorOps;
use smln_core::internal::{CHUNK, Parallel, Precision, zeros};

use crate::analysis::bases::Decomposition;
use crate::analysis::quantiser::Quantiser;
use crate::analysis::search::widest_step;
use crate::base::bytes::Fields;
use crate::base::error::Result;
use crate::base::target::Accuracy;
use crate::base::work::{Work, power_of_two, vectorised};
use crate::entries::errors::Errors;
use crate::entries::finish::Finish;
use crate::entries::gaps;
use crate::entries::original::Original;
use crate::entries::values::{self, BLOCK};
use crate::entropy::levels::{self, Rows};
use crate::transform::coefficients::Basis;
use crate::transform::dense::Dense;

/// Single precision serves down to this error, as a share of the size of the centred values.
const SINGLE_SERVES: f64 = 2e-5;
/// With a bound on every entry, the first try has a root mean square of this share of it.
const FIRST_SHARE_OF_BOUND: f64 = 0.3;
/// Later tries widen or narrow the step by this.
const STRIDE: f64 = 1.3;

/// What to stay within, in the data's units.
#[derive(Debug, Clone, Copy)]
pub enum Limit {
    Rms(f64),
    Every(f64),
}

/// A frame's fields from the precisions on, and their accuracy.
pub struct Coded {
    pub bytes: Vec<u8>,
    pub accuracy: Accuracy,
}

/// Transforms work in the precision T, and values are finished in V.
struct Coder<'a, T, V> {
    ops: &'a dyn TensorOps<f64>,
    original: &'a Original<'a>,
    shape: &'a [usize],
    finish: Finish,
    precisions: PhantomData<(T, V)>,
}

/// Returns nothing if no step meets the limit.
pub fn encode(
    ops: &dyn TensorOps<f64>,
    original: &Original<'_>,
    shape: &[usize],
    limit: Limit,
) -> Result<Option<Coded>> {
    let moments = original.moments;
    let range = if moments.count == 0 { (0.0, 0.0) } else { (moments.least, moments.greatest) };
    // Data that is mostly zero must stay so.
    let centre = if moments.mean.abs() > moments.deviation { moments.mean } else { 0.0 };
    let reach = (range.1 - centre).max(centre - range.0);
    let finish = Finish::new(original.dtype, centre, power_of_two(reach), range, &original.mask);
    let (error, size) = match limit {
        Limit::Rms(rms) => (rms, moments.deviation.hypot(moments.mean - centre)),
        Limit::Every(bound) => (bound, reach),
    };
    // Past this, levels would not fit the entropy coder.
    if error < reach / (1_u64 << 44) as f64 {
        return Ok(None);
    }
    let values_are_single = original.dtype.precision() == Precision::F32 && (1e-25..1e25).contains(&reach);
    match (error >= SINGLE_SERVES * size, values_are_single) {
        (true, true) => Coder::<f32, f32> { ops, original, shape, finish, precisions: PhantomData }.code(limit),
        (true, false) => Coder::<f32, f64> { ops, original, shape, finish, precisions: PhantomData }.code(limit),
        (false, _) => Coder::<f64, f64> { ops, original, shape, finish, precisions: PhantomData }.code(limit),
    }
}

impl<T: Work, V: Work> Coder<'_, T, V> {
    fn code(mut self, limit: Limit) -> Result<Option<Coded>> {
        self.finish.centre = V::of(self.finish.centre).double();
        match (self.flat(limit), limit) {
            (Some(flat), _) => Ok(Some(flat)),
            (None, Limit::Rms(rms)) => self.within_rms(rms),
            (None, Limit::Every(bound)) => self.within_bound(bound).map(Some),
        }
    }

    /// One value for all entries, if that meets the limit.
    fn flat(&self, limit: Limit) -> Option<Coded> {
        let mut finish = self.finish.clone();
        let (centre, is_near) = match limit {
            Limit::Rms(rms) => (self.original.moments.mean, self.original.moments.deviation <= rms),
            Limit::Every(bound) => {
                (finish.least / 2.0 + finish.greatest / 2.0, finish.greatest - finish.least <= 2.0 * bound)
            }
        };
        finish.centre = centre;
        let errors = is_near.then(|| self.compare(&finish, &[], &mut [], f64::INFINITY))?;
        let accuracy = errors.accuracy(self.original, &finish);
        let holds = match limit {
            Limit::Rms(rms) => accuracy.rmse <= 0.9999 * rms,
            Limit::Every(bound) => accuracy.max_error <= bound,
        };
        holds.then(|| self.assemble(&finish, &[], &mut [], &errors))
    }

    /// The array as a tensor without gaps, in the bases that suit it.
    fn analyse(&self, budget: f64, learning: bool) -> Result<Quantiser<T>> {
        let mut core = Dense::with_room(self.original.entries());
        core.reset(self.shape).chunks_mut(CHUNK).enumerate().for_each_parallel(|(chunk, entries)| {
            vectorised!({
                let [centre, per_unit] = [self.finish.centre, 1.0 / self.finish.unit].map(V::of);
                let mut block = [V::zero(); BLOCK];
                for (at, entries) in entries.chunks_mut(BLOCK).enumerate() {
                    self.original.load(chunk * CHUNK + at * BLOCK, &mut block);
                    for (entry, &value) in entries.iter_mut().zip(&block) {
                        *entry = T::of(((value - centre) * per_unit).double());
                    }
                }
            });
        });
        if !self.original.mask.kinds.is_empty() {
            gaps::fill(core.values_mut(), self.shape, &self.original.mask.varying_axes(self.shape));
        }
        let mut decomposition = Decomposition::new(core);
        decomposition.choose_bases(self.ops, budget, learning)?;
        let Decomposition { core, bases, lost } = decomposition;
        Ok(Quantiser::new(self.ops, core, &bases, self.shape, lost, budget))
    }

    /// The sum of squares, in the tensor's units, of this many errors of this size.
    fn squares(&self, rms: f64, count: usize) -> f64 {
        (rms / self.finish.unit).powi(2) * count as f64
    }

    /// The root mean square that becomes `rms` once values are rounded to their type.
    fn before_rounding(&self, rms: f64) -> f64 {
        let spacing = values::spacing(self.original.dtype, 0.7 * self.original.moments.exact().rms);
        let share = rms / spacing;
        if share >= 0.42 {
            rms * (1.0 - 1.0 / (12.0 * share * share)).sqrt()
        } else {
            // Only errors past half the spacing survive, so a Gaussian's tail decides.
            spacing * 0.5 / (2.0 * (0.7 / (share * share)).ln()).sqrt()
        }
    }

    fn within_rms(&self, rms: f64) -> Result<Option<Coded>> {
        let budget = self.squares(self.before_rounding(rms), self.original.entries());
        let limit = self.squares(rms, self.original.moments.count);
        // A factor that was learnt from a sketch may leave out too much. The other bases leave out nothing.
        for learning in [true, false] {
            let mut quantiser = self.analyse(budget, learning)?;
            let mut room = quantiser.room(self.original.entries());
            let found = widest_step(&quantiser, budget, limit, |step| {
                quantiser.quantise(step, &mut room).expand(&mut room);
                let errors = self.compare(&self.finish, room.values(), &mut [], f64::INFINITY);
                (errors.squares, errors)
            });
            if let Some((step, errors)) = found {
                let mut core = Vec::new();
                quantiser.quantise(step, &mut room).write(&mut room, &mut core);
                return Ok(Some(self.assemble(&self.finish, &core, &mut [], &errors)));
            }
        }
        Ok(None)
    }

    /// A wider step makes a smaller core and more corrections. This walks to the least sum.
    fn within_bound(&mut self, bound: f64) -> Result<Coded> {
        let spacing = values::spacing(self.original.dtype, self.original.moments.largest());
        self.finish.correction =
            if self.original.dtype.is_float() { (2.0 * (bound - spacing)).max(bound) } else { 2.0 * bound };
        let entries = self.original.entries();
        let budget = self.squares(FIRST_SHARE_OF_BOUND * bound, entries);
        let mut quantiser = self.analyse(budget, true)?;
        let mut room = quantiser.room(entries);
        let mut corrections = zeros::<T>(entries);
        let mut code_at = |step: Option<f64>| {
            let mut core = Vec::new();
            if let Some(step) = step {
                let expansion = quantiser.quantise(step, &mut room);
                expansion.write(&mut room, &mut core);
                expansion.expand(&mut room);
            }
            let tensor = if step.is_some() { room.values() } else { &[] };
            let errors = self.compare(&self.finish, tensor, &mut corrections, bound);
            self.assemble(&self.finish, &core, &mut corrections, &errors)
        };

        let first = quantiser.step_within((budget - quantiser.lost()).max(0.1 * budget));
        let mut best = code_at(Some(first));
        for stride in [1.0 / STRIDE, STRIDE] {
            let before = best.bytes.len();
            for power in 1..=8 {
                let tried = code_at(Some(first * stride.powi(power)));
                if tried.bytes.len() >= best.bytes.len() {
                    break;
                }
                best = tried;
            }
            if best.bytes.len() < before {
                break;
            }
        }
        // Noise and isolated spikes cost least with no transform at all.
        let has_no_basis = quantiser.bases().iter().all(|basis| matches!(basis, Basis::Identity));
        if has_no_basis || 8 * best.bytes.len() > entries {
            best = std::cmp::min_by_key(best, code_at(None), |coded| coded.bytes.len());
        }
        Ok(best)
    }

    fn compare(&self, finish: &Finish, tensor: &[T], corrections: &mut [T], bound: f64) -> Errors {
        Errors::measure::<T, V>(self.original, finish, tensor, corrections, bound)
    }

    fn assemble(&self, finish: &Finish, core: &[u8], corrections: &mut [T], errors: &Errors) -> Coded {
        let mut bytes = vec![size_of::<T>() as u8, size_of::<V>() as u8];
        let mut finish = finish.clone();
        finish.correction = if errors.corrected { finish.correction } else { 0.0 };
        finish.write(&mut bytes);
        bytes.put_block(core);
        if errors.corrected {
            levels::encode(corrections, self.shape, Rows::Whole, &mut bytes);
        }
        bytes.put_count(errors.patches.len());
        let size = self.original.dtype.size();
        let mut next = 0;
        for &position in &errors.patches {
            bytes.put_count(position - next);
            bytes.extend(&self.original.bytes[position * size..][..size]);
            next = position + 1;
        }
        Coded { bytes, accuracy: errors.accuracy(self.original, &finish) }
    }
}
