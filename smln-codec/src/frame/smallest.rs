//! Picks the smallest way to hold an array within a target that is the same for all its entries.

use smln_core::TensorOps;
use smln_core::internal::Dtype;

use super::body::{Body, FrameKind, Limit, Offer};
use super::keys::Keys;
use super::{deflated, palette, pco, predicted, transformed};
use crate::base::error::Result;
use crate::base::target::Target;
use crate::entries::arrangement::Arrangement;
use crate::entries::original::Original;
use crate::entries::plateaus::{self, Plateau};
use crate::entries::values;

/// Below this, a float's errors cannot be measured.
const LEAST_ERROR: f64 = 1e-290;
/// With fewer entries than this, every way is tried.
const FEW_ENTRIES: usize = 1 << 15;
/// Whole numbers whose transform takes fewer bits than this for each are too smooth to gain by rounding.
const SMOOTH_BITS: f64 = 0.5;

/// With so many entries that each take so many bits, a transform is first tried on this share of them. It may take
/// this many times the bytes of prediction there, since its factors serve fewer entries.
const MANY_ENTRIES: usize = 1 << 18;
const ROUGH_BITS: f64 = 1.5;
const BOX_SHARE: usize = 12;
const BOX_ALLOWANCE: f64 = 1.03;

/// An array in its arrangement, and the best body so far.
pub struct Contest<'a> {
    pub backend: &'a dyn TensorOps<f64>,
    pub original: &'a Original<'a>,
    pub arrangement: &'a Arrangement,
    pub best: Option<Body>,
}

/// The limits that are worth coding to.
fn limits(original: &Original<'_>, target: Target) -> Vec<Limit> {
    let rms = original.data.exact().rms;
    let limit = match target {
        _ if original.dtype == Dtype::Bool => Limit::Exact,
        Target::Relative(share) => Limit::Rms(share * rms),
        Target::Rmse(error) => Limit::Rms(error),
        Target::MaxError(bound) | Target::MaxRelativeError { absolute: bound, .. } => Limit::Every(bound),
    };
    let least_error = (values::spacing(original.dtype, rms) / 4.0).max(LEAST_ERROR);
    match (limit, original.is_whole) {
        (Limit::Rms(error) | Limit::Every(error), false) if error < least_error => vec![Limit::Exact],
        // The margin lets a user's own subtraction round.
        (Limit::Every(bound), false) => vec![Limit::Every(bound * (1.0 - 1e-6))],
        (Limit::Rms(..0.1) | Limit::Every(..1.0), true) => vec![Limit::Exact],
        // The exact values are often the smaller.
        (Limit::Rms(..0.35), true) => vec![Limit::Exact, limit],
        (Limit::Every(bound), true) => vec![Limit::Every(bound.min(2.0 * values::LARGEST_INTEGER).floor() + 0.5)],
        _ => vec![limit],
    }
}

/// A few stretches of some values of this size, and the share of all that they are.
fn stretches(bytes: &[u8], size: usize) -> (Vec<u8>, f64) {
    const STRETCHES: usize = 4;
    let len = (bytes.len() / size / (16 * STRETCHES)).clamp(1 << 9, 1 << 13) * size;
    let part = (bytes.len() / size).div_ceil(STRETCHES) * size;
    let middle = |part: &[u8]| part.len().saturating_sub(len) / size / 2 * size;
    let sample: Vec<u8> = bytes.chunks(part).flat_map(|part| part[middle(part)..].iter().take(len).copied()).collect();
    let share = sample.len() as f64 / bytes.len() as f64;
    (sample, share)
}

impl Contest<'_> {
    fn best_len(&self) -> f64 {
        self.best.as_ref().map_or(f64::INFINITY, |best| best.fields.len() as f64)
    }

    pub fn enter(&mut self, body: Body) {
        if (body.fields.len() as f64) < self.best_len() {
            self.best = Some(body);
        }
    }

    /// The estimate below which a way is worth trying. Estimates are the less sure the fewer bits an entry takes.
    fn most_estimate(&self) -> f64 {
        let bits = 8.0 * self.best_len() / self.original.entries() as f64;
        if self.original.entries() < FEW_ENTRIES {
            f64::INFINITY
        } else {
            self.best_len() * (0.98 + 0.3 / (1.0 + bits * bits))
        }
    }

    /// Codes the most promising, and the other if it may still be smaller.
    fn weigh(&mut self, offers: [Option<Offer<'_>>; 2]) -> Result<()> {
        let mut offers: Vec<Offer<'_>> = offers.into_iter().flatten().collect();
        offers.sort_by(|a, b| a.estimate.total_cmp(&b.estimate));
        for offer in offers {
            if offer.estimate <= self.most_estimate()
                && let Some(body) = (offer.code)(self.most_estimate())?
            {
                self.enter(body);
            }
        }
        Ok(())
    }

    fn keep_every_bit(&mut self) -> Result<()> {
        let Self { original, arrangement, .. } = *self;
        if !original.mask_keeps_bits() {
            return Ok(());
        }
        if !original.is_whole {
            return self.weigh([predicted::offer_of_bits(original, arrangement), None]);
        }
        let signed_zeros: &[f64] = if original.has_negative_zero() { &[-0.0] } else { &[] };
        self.within_bound(&original.keeping(signed_zeros), &[], Limit::Exact)
    }

    /// Whether a transform seems to come near prediction on a box in the middle of the array.
    fn transform_suits_a_box(&self, original: &Original<'_>, plateaus: &[Plateau], limit: Limit) -> Result<bool> {
        let (arrangement, bytes) =
            self.arrangement.middle(original.bytes, original.dtype.size(), original.entries() / BOX_SHARE);
        let mut part = Original::new(original.dtype, &bytes, &original.mask.values(original.dtype));
        part.is_whole = original.is_whole;
        if 4 * part.moments.count < part.entries() || part.moments.least == part.moments.greatest {
            return Ok(true);
        }
        let estimate = |offer: Option<Offer<'_>>| offer.map_or(f64::INFINITY, |offer| offer.estimate);
        let transformed = estimate(transformed::offer(self.backend, &part, &arrangement, plateaus, limit)?);
        Ok(transformed <= BOX_ALLOWANCE * estimate(predicted::offer(&part, &arrangement, &[], limit)))
    }

    fn within_bound(&mut self, original: &Original<'_>, plateaus: &[Plateau], limit: Limit) -> Result<()> {
        let range = original.moments.greatest - original.moments.least;
        let is_flat = matches!(limit, Limit::Every(bound) if range <= bound && plateaus.is_empty())
            || original.moments.count == 0;
        let predicted = if is_flat { None } else { predicted::offer(original, self.arrangement, plateaus, limit) };
        // Finding the bases takes as long as prediction does, and they seldom pay where entries take many bits.
        let is_rough =
            predicted.as_ref().is_some_and(|offer| 8.0 * offer.estimate > ROUGH_BITS * original.moments.count as f64);
        let is_hopeless =
            is_rough && original.entries() >= MANY_ENTRIES && !self.transform_suits_a_box(original, plateaus, limit)?;
        let transformed = if is_hopeless {
            None
        } else {
            transformed::offer(self.backend, original, self.arrangement, plateaus, limit)?
        };
        self.weigh([transformed, predicted])
    }

    fn within_rms(&mut self, plateaus: &[Plateau], limit: Limit) -> Result<()> {
        let Self { backend, original, arrangement, .. } = *self;
        self.weigh([transformed::offer(backend, original, arrangement, plateaus, limit)?, None])?;
        if original.moments.count > 0 && self.may_gain_by_rounding(plateaus) {
            self.weigh([predicted::offer(original, arrangement, plateaus, limit), None])?;
        }
        Ok(())
    }

    /// Whether rounding may beat a transform in the mean square. It does not on ordinary floats.
    fn may_gain_by_rounding(&self, plateaus: &[Plateau]) -> bool {
        let original = self.original;
        let is_rough = 8.0 * self.best_len() > SMOOTH_BITS * original.entries() as f64;
        let has_few_values = || palette::may_help(original, &Keys::Bits { dtype: original.dtype, dropped: 0 });
        self.best.is_none() || !plateaus.is_empty() || (is_rough && (original.is_whole || has_few_values()))
    }

    /// Tries transforms and prediction. The `known` plateaus are kept with any others.
    pub fn code(&mut self, target: Target, known: &[f64]) -> Result<()> {
        let original = self.original;
        if original.needs_own_bytes {
            return Ok(());
        }
        for limit in limits(original, target) {
            match limit {
                Limit::Exact => self.keep_every_bit()?,
                Limit::Every(_) => self.within_bound(original, &plateaus::find(original, known), limit)?,
                Limit::Rms(_) => self.within_rms(&plateaus::find(original, known), limit)?,
            }
        }
        Ok(())
    }

    /// The best, unless the array's own `bytes` can be stored in less.
    pub fn finish(mut self, bytes: &[u8]) -> Body {
        let original = self.original;
        let size = original.dtype.size();
        // Deflating wins only where long stretches repeat, and pcodec only on noise and decimal numbers.
        if self.best_len() > bytes.len() as f64 / 16.0 {
            let (sample, share) = stretches(bytes, size);
            let is_exact = self.best.as_ref().is_none_or(|best| best.accuracy.max_error == 0.0);
            let may_suit_pco = pco::takes(original.dtype) && (is_exact || self.best_len() > bytes.len() as f64 / 3.0);
            if may_suit_pco && (pco::quick_len(original.dtype, &sample) as f64) < 1.15 * share * self.best_len() {
                self.enter(Body::exact(FrameKind::Pco, pco::compress(original.dtype, bytes), original));
            }
            if (deflated::deflate(&sample, size).len() as f64) < 1.03 * share * self.best_len() {
                self.enter(Body::exact(FrameKind::Deflated, deflated::deflate(bytes, size), original));
            }
        }
        let best = self.best.filter(|best| best.fields.len() < bytes.len());
        best.unwrap_or_else(|| Body::exact(FrameKind::Plain, bytes.to_vec(), original))
    }
}

/// Whether all values of this size have the same bytes.
pub fn is_constant(bytes: &[u8], size: usize) -> bool {
    bytes[size..] == bytes[..bytes.len() - size]
}
