//! Codes an array within a target, by transforms. Every error that decides anything is measured on decoded values.

use std::borrow::Cow;
use std::marker::PhantomData;

use smln_core::TensorOps;
use smln_core::internal::{CHUNK, Parallel, Precision, zeros};

use super::body::{Body, FrameKind, Limit, Offer};
use crate::analysis::bases::Decomposition;
use crate::analysis::bounded::{self, BoundedSearch};
use crate::analysis::quantiser::Quantiser;
use crate::analysis::search::widest_step;
use crate::base::bytes::Fields;
use crate::base::error::Result;
use crate::base::work::{LANES, Work, power_of_two, vectorised};
use crate::entries::arrangement::Arrangement;
use crate::entries::errors::Errors;
use crate::entries::finish::Finish;
use crate::entries::original::Original;
use crate::entries::plateaus::Plateau;
use crate::entries::values::{self, BLOCK};
use crate::entries::{gaps, patches};
use crate::entropy::estimate::LineSample;
use crate::entropy::levels::{self, CodedEntries};
use crate::transform::dense::Dense;

/// Single precision serves down to this error, as a share of the size of the centred values.
const SINGLE_SERVES: f64 = 2e-5;
/// A plateau that lies farther than this share of their spread from the other values is a gap in the tensor.
const FAR: f64 = 0.1;
/// A mean error past this share of the root mean square is taken off.
const LARGE_BIAS: f64 = 0.05;

/// An array with its plateaus in the mask.
struct Masked<'a> {
    ops: &'a dyn TensorOps<f64>,
    original: Cow<'a, Original<'a>>,
    arrangement: &'a Arrangement,
    /// The kinds up to this are gaps. The others keep their values in the tensor, since they join the rest smoothly.
    last_gap: u8,
}

/// Transforms work in the precision T, and values are finished in V.
struct Transformer<'a, T, V> {
    masked: Masked<'a>,
    finish: Finish,
    precisions: PhantomData<(T, V)>,
}

/// Only whole numbers can be exact. For a limit on the mean square, it estimates nothing.
pub fn offer<'a>(
    ops: &'a dyn TensorOps<f64>,
    original: &'a Original<'a>,
    arrangement: &'a Arrangement,
    plateaus: &[Plateau],
    limit: Limit,
) -> Result<Option<Offer<'a>>> {
    let (far, near): (Vec<Plateau>, _) =
        plateaus.iter().partition(|plateau| plateau.gap > FAR * original.data.deviation);
    let kept: Vec<f64> = far.iter().chain(&near).map(|plateau| plateau.value).collect();
    let last_gap = (original.mask.specials.len() + far.len()) as u8;
    let original = original.keeping(&kept);

    let moments = if near.is_empty() { original.moments } else { original.data };
    // Data that is mostly zero must stay so.
    let centre = if moments.mean.abs() > moments.deviation { moments.mean } else { 0.0 };
    let reach = if moments.count == 0 { 0.0 } else { (moments.greatest - centre).max(centre - moments.least) };
    let finish = Finish::of(&original, centre, power_of_two(reach));
    let (error, size) = match limit {
        Limit::Rms(rms) => (rms, moments.deviation.hypot(moments.mean - centre)),
        Limit::Every(bound) => (bound, reach),
        Limit::Exact => (0.5, reach),
    };
    // Past this, levels would not fit the entropy coder.
    if error < reach / (1_u64 << 44) as f64 {
        return Ok(None);
    }
    let limit = if limit == Limit::Exact { Limit::Every(error) } else { limit };
    let values_are_single = original.dtype.precision() == Precision::F32 && (1e-25..1e25).contains(&reach);
    let masked = Masked { ops, original, arrangement, last_gap };
    let offer = match (error >= SINGLE_SERVES * size, values_are_single) {
        (true, true) => Transformer::<f32, f32> { masked, finish, precisions: PhantomData }.offer(limit),
        (true, false) => Transformer::<f32, f64> { masked, finish, precisions: PhantomData }.offer(limit),
        (false, _) => Transformer::<f64, f64> { masked, finish, precisions: PhantomData }.offer(limit),
    };
    offer.map(Some)
}

impl<'a, T: Work, V: Work> Transformer<'a, T, V> {
    fn original(&self) -> &Original<'a> {
        &self.masked.original
    }

    fn offer(mut self, limit: Limit) -> Result<Offer<'a>> {
        self.finish.centre = V::of(self.finish.centre).double();
        if let Some(flat) = self.flat(limit) {
            return Ok(Offer { estimate: flat.fields.len() as f64, code: Box::new(|_| Ok(Some(flat))) });
        }
        let bound = match limit {
            Limit::Rms(rms) => return Ok(Offer { estimate: 0.0, code: Box::new(move |_| self.within_rms(rms)) }),
            Limit::Every(bound) => bound,
            Limit::Exact => 0.5,
        };
        let budget = self.squares(bounded::USUAL_SHARE * bound, self.original().entries());
        self.finish.correction = self.original().step_for(bound);
        let quantiser = self.analyse(budget, true)?;
        let search = BoundedSearch::new(&quantiser, bound / self.finish.unit, self.original().moments.count);
        let estimate = search.estimate();
        Ok(Offer { estimate, code: Box::new(move |most| Ok(self.within_bound(quantiser, search, bound, most))) })
    }

    /// One value for all entries, if that meets the limit.
    fn flat(&self, limit: Limit) -> Option<Body> {
        let original = self.original();
        let mut finish = self.finish.clone();
        let (centre, is_near) = match limit {
            Limit::Rms(rms) => (original.moments.mean, original.moments.deviation <= rms * original.share_of_error()),
            Limit::Every(bound) => {
                (finish.least / 2.0 + finish.greatest / 2.0, finish.greatest - finish.least <= 2.0 * bound)
            }
            Limit::Exact => return None,
        };
        finish.centre = centre;
        let errors = is_near.then(|| self.compare(&finish, &[], &mut [], f64::INFINITY))?;
        let accuracy = errors.accuracy(original, finish.unit);
        let holds = match limit {
            Limit::Rms(rms) => accuracy.rmse <= 0.9999 * rms,
            Limit::Every(bound) => accuracy.max_error <= bound,
            Limit::Exact => false,
        };
        holds.then(|| self.assemble(self.front(), &finish, &[], &mut [], &errors))
    }

    /// Fills a stretch of the tensor, with NaN in its gaps.
    #[inline(always)]
    fn load(&self, first: usize, entries: &mut [T]) {
        let original = self.original();
        let block = &mut [V::zero(); BLOCK][..entries.len()];
        values::load(original.dtype, original.bytes_at(first..first + entries.len()), block);
        for (value, &kind) in block.iter_mut().zip(original.mask.kinds.get(first..).unwrap_or_default()) {
            *value = if kind.wrapping_sub(1) < self.masked.last_gap { V::nan() } else { *value };
        }
        let [centre, per_unit] = [self.finish.centre, 1.0 / self.finish.unit].map(V::of);
        for (entry, &value) in entries.iter_mut().zip(&*block) {
            *entry = T::of(((value - centre) * per_unit).double());
        }
    }

    /// The array as a tensor without gaps, in the bases that suit it.
    fn analyse(&self, budget: f64, learning: bool) -> Result<Quantiser<T>> {
        let Masked { ops, ref original, last_gap, .. } = self.masked;
        let shape = &self.masked.arrangement.shape;
        let mut core = Dense::with_room(original.entries());
        core.reset(shape).chunks_mut(CHUNK).enumerate().for_each_parallel(|(chunk, entries)| {
            vectorised!(for (at, entries) in entries.chunks_mut(BLOCK).enumerate() {
                self.load(chunk * CHUNK + at * BLOCK, entries);
            });
        });
        if last_gap > 0 && !original.mask.kinds.is_empty() {
            gaps::fill(core.values_mut(), shape, &original.mask.varying_axes(shape));
        }
        let mut decomposition = Decomposition::new(core);
        decomposition.choose_bases(ops, budget, learning)?;
        let Decomposition { core, bases, lost } = decomposition;
        Ok(Quantiser::new(ops, core, &bases, shape, lost, budget))
    }

    /// The sum of squares, in the tensor's units, of this many errors of this size.
    fn squares(&self, rms: f64, count: usize) -> f64 {
        (rms / self.finish.unit).powi(2) * count as f64
    }

    /// The root mean square that becomes `rms` once values are rounded to their type.
    fn before_rounding(&self, rms: f64) -> f64 {
        let original = self.original();
        let spacing =
            if original.is_whole { 1.0 } else { values::spacing(original.dtype, 0.7 * original.moments.exact().rms) };
        let share = rms / spacing;
        if share >= 0.42 {
            rms * (1.0 - 1.0 / (12.0 * share * share)).sqrt()
        } else {
            // Only errors past half the spacing survive, so a Gaussian's tail decides.
            spacing * 0.5 / (2.0 * (0.7 / (share * share)).ln()).sqrt()
        }
    }

    /// The errors of a tensor, with a finish that leaves them little bias. Clamping gives skewed data some.
    fn unbiased(&self, tensor: &[T]) -> (Finish, Errors) {
        let count = self.original().moments.count;
        let errors = self.compare(&self.finish, tensor, &mut [], f64::INFINITY);
        let bias = errors.bias(count, 1.0);
        if bias.abs() > LARGE_BIAS * (errors.squares / count as f64).sqrt() {
            let mut moved = self.finish.clone();
            moved.centre = V::of(moved.centre - bias * moved.unit).double();
            let other = self.compare(&moved, tensor, &mut [], f64::INFINITY);
            if other.bias(count, 1.0).abs() < bias.abs() && other.squares <= 1.01 * errors.squares {
                return (moved, other);
            }
        }
        (self.finish.clone(), errors)
    }

    fn within_rms(&self, rms: f64) -> Result<Option<Body>> {
        let original = self.original();
        let budget = self.squares(self.before_rounding(rms * original.share_of_error()), original.entries());
        let limit = self.squares(rms, original.data.count);
        // A factor that was learnt from a sketch may leave out too much. The other bases leave out nothing.
        for learning in [true, false] {
            let mut quantiser = self.analyse(budget, learning)?;
            let mut room = quantiser.room(original.entries());
            let found = widest_step(&quantiser, budget, limit, |step| {
                quantiser.quantise(step, &mut room).expand(&mut room);
                let (finish, errors) = self.unbiased(room.values());
                (errors.squares, (finish, errors))
            });
            if let Some((step, (finish, errors))) = found {
                let mut core = Vec::new();
                quantiser.quantise(step, &mut room).write(&mut room, &mut core);
                return Ok(Some(self.assemble(self.front(), &finish, &core, &mut [], &errors)));
            }
        }
        Ok(None)
    }

    /// The sizes of some of a tensor's errors, in its own units and before values are rounded.
    fn misses(&self, tensor: &[T]) -> LineSample {
        let Finish { centre, unit, least, greatest, .. } = self.finish;
        LineSample::draw(tensor.len(), |first, sizes| {
            let mut truth = [0.0_f64; LANES];
            self.original().load(first, &mut truth[..sizes.len()]);
            for ((size, truth), entry) in sizes.iter_mut().zip(truth).zip(&tensor[first..]) {
                let value = (centre + unit * entry.double()).clamp(least, greatest);
                *size = ((value - truth).abs() / unit).max(0.0) as f32;
            }
        })
    }

    /// Nothing if it seems to take more than the `most` bytes.
    fn within_bound(
        &self,
        mut quantiser: Quantiser<T>,
        mut search: BoundedSearch,
        bound: f64,
        most: f64,
    ) -> Option<Body> {
        let front = self.front();
        let entries = self.original().entries();
        let mut room = quantiser.room(entries);
        loop {
            if front.len() as f64 + search.estimate() > most {
                return None;
            }
            quantiser.quantise(search.step(), &mut room).expand(&mut room);
            if !search.moves(&quantiser, &self.misses(room.values())) {
                break;
            }
        }
        if front.len() as f64 + search.estimate() > most {
            return None;
        }
        let mut corrections = zeros::<T>(entries);
        let errors = self.compare(&self.finish, room.values(), &mut corrections, bound);
        let mut core = Vec::new();
        quantiser.quantise(search.step(), &mut room).write(&mut room, &mut core);
        Some(self.assemble(front, &self.finish, &core, &mut corrections, &errors))
    }

    fn compare(&self, finish: &Finish, tensor: &[T], corrections: &mut [T], bound: f64) -> Errors {
        Errors::measure::<T, V>(self.original(), finish, tensor, corrections, bound)
    }

    /// The fields up to the mask.
    fn front(&self) -> Vec<u8> {
        let mut fields = Vec::new();
        self.masked.arrangement.write(&mut fields);
        self.original().mask.write(&self.masked.arrangement.shape, &mut fields);
        fields
    }

    fn assemble(
        &self,
        mut fields: Vec<u8>,
        finish: &Finish,
        core: &[u8],
        corrections: &mut [T],
        errors: &Errors,
    ) -> Body {
        fields.extend([size_of::<T>() as u8, size_of::<V>() as u8]);
        let mut finish = finish.clone();
        finish.correction = if errors.corrected { finish.correction } else { 0.0 };
        finish.write(&mut fields);
        fields.put_block(core);
        if errors.corrected {
            levels::encode(corrections, &self.masked.arrangement.shape, CodedEntries::Whole, &mut fields);
        }
        patches::write(self.original(), &errors.patches, &mut fields);
        let kind = if finish.is_whole { FrameKind::TransformedWhole } else { FrameKind::Transformed };
        Body::measured(kind, fields, self.original(), errors, finish.unit)
    }
}
