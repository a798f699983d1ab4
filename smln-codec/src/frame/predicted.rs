//! Codes an array by giving each value a key, and predicting each key from its neighbours.

use smln_core::internal::{Dtype, Grid};

use super::body::{Body, FrameKind, Limit, Offer};
use super::keys::Keys;
use super::palette::{self, Palette};
use super::rounding::{Fixed, StepRounding};
use crate::base::bytes::Reader;
use crate::base::error::Result;
use crate::base::work::Work;
use crate::entries::arrangement::Arrangement;
use crate::entries::mask::Mask;
use crate::entries::original::Original;
use crate::entries::patches;
use crate::entries::plateaus::Plateau;
use crate::entries::values::BLOCK;
use crate::predict::folding::Span;
use crate::predict::levels::{self, LARGEST_LEVEL, Levels};

/// A palette is taken unless it seems to cost this many times the bytes. Its gains at edges hardly show in an estimate.
const PALETTE_ALLOWANCE: f64 = 1.01;

/// How an array becomes levels: its keys themselves, or their places in a palette.
struct Numbering {
    keys: Keys,
    palette: Option<Palette>,
    /// The palette's field of the frame.
    listed: Vec<u8>,
    span: Span,
    /// About the bytes of the levels and the palette.
    estimate: f64,
}

impl Numbering {
    fn new(original: &Original<'_>, shape: &[usize], keys: Keys, ends: [i64; 2], palette: Option<Palette>) -> Self {
        let mut listed = Vec::new();
        palette::write(palette.as_ref().map_or(&[], |palette| &palette.keys), &mut listed);
        let span = Span { lowest: ends[0] as f64, highest: ends[1] as f64 };
        let mut numbering = Self { keys, palette, listed, span, estimate: 0.0 };
        numbering.estimate =
            numbering.listed.len() as f64 + numbering.with_levels(original, shape, |levels| levels.estimate());
        numbering
    }

    /// The better of the two ways, for keys with these ends.
    fn choose(original: &Original<'_>, shape: &[usize], keys: Keys, ends: [i64; 2]) -> Option<Self> {
        let are_small = ends.iter().all(|end| end.unsigned_abs() <= LARGEST_LEVEL as u64);
        let direct = are_small.then(|| Self::new(original, shape, keys.clone(), ends, None));
        let palette = palette::may_help(original, &keys).then(|| Palette::of(original, &keys));
        let Some(palette) = palette.flatten() else { return direct };
        let listed = Self::new(original, shape, keys, [0, palette.keys.len() as i64 - 1], Some(palette));
        direct.filter(|direct| PALETTE_ALLOWANCE * direct.estimate < listed.estimate).or(Some(listed))
    }

    fn of_rounding(original: &Original<'_>, shape: &[usize], rounding: StepRounding) -> Option<Self> {
        let ends = rounding.ends();
        Self::choose(original, shape, Keys::Steps(rounding), ends)
    }

    fn with_levels<R>(&self, original: &Original<'_>, shape: &[usize], work: impl FnOnce(Levels<'_>) -> R) -> R {
        let source = |first: usize, levels: &mut [f64]| {
            match &self.palette {
                None => self.keys.load_levels(original.bytes_at(first..first + levels.len()), levels),
                Some(palette) => {
                    for (level, &place) in levels.iter_mut().zip(&palette.places[first..]) {
                        *level = place.into();
                    }
                }
            }
            original.mask.hide(first, levels);
        };
        work(Levels { source: &source, shape, span: self.span })
    }

    /// The frame's fields.
    fn fields(&self, original: &Original<'_>, arrangement: &Arrangement, patched: &[usize]) -> Vec<u8> {
        let mut fields = Vec::new();
        arrangement.write(&mut fields);
        original.mask.write(&arrangement.shape, &mut fields);
        self.keys.write(&mut fields);
        fields.extend(&self.listed);
        self.with_levels(original, &arrangement.shape, |levels| levels.encode(self.estimate, &mut fields));
        patches::write(original, patched, &mut fields);
        fields
    }
}

/// The plateaus that rounding can keep: both ends of the range and one more. The mask must keep the rest.
fn share_out(original: &Original<'_>, plateaus: &[Plateau]) -> (Fixed, Vec<f64>) {
    let mut fixed = Fixed::default();
    let mut masked = Vec::new();
    for &Plateau { value, .. } in plateaus {
        if value == original.moments.least {
            fixed.least = true;
        } else if value == original.moments.greatest {
            fixed.greatest = true;
        } else if fixed.centre.is_none() {
            fixed.centre = Some(value);
        } else {
            masked.push(value);
        }
    }
    fixed.centre = fixed.centre.or(plateaus.first().map(|plateau| plateau.value));
    (fixed, masked)
}

/// Keeps every bit of floats.
pub fn offer_of_bits<'a>(original: &'a Original<'a>, arrangement: &'a Arrangement) -> Option<Offer<'a>> {
    let (keys, ends) = Keys::of_bits(original);
    let numbering = Numbering::choose(original, &arrangement.shape, keys, ends)?;
    let estimate = numbering.estimate;
    let code =
        move |_| Ok(Some(Body::exact(FrameKind::Predicted, numbering.fields(original, arrangement, &[]), original)));
    Some(Offer { estimate, code: Box::new(code) })
}

/// Rounds to within a limit. Only whole numbers can be exact.
pub fn offer<'a>(
    original: &'a Original<'a>,
    arrangement: &'a Arrangement,
    plateaus: &[Plateau],
    limit: Limit,
) -> Option<Offer<'a>> {
    let (fixed, masked) = share_out(original, plateaus);
    let original = original.keeping(&masked);
    let rounding = StepRounding::within(&original, fixed, limit)?;
    let first = Numbering::of_rounding(&original, &arrangement.shape, rounding.clone())?;
    let estimate = first.estimate;
    let code = move || {
        let mut unit = rounding.finish.unit;
        let (numbering, errors) = match limit {
            Limit::Exact => (first, Default::default()),
            Limit::Every(bound) => (first, rounding.errors(&original, bound)),
            Limit::Rms(rms) => {
                drop(first);
                let (rounding, errors) = rounding.search(&original, &original, fixed, rms)?;
                unit = rounding.finish.unit;
                (Numbering::of_rounding(&original, &arrangement.shape, rounding)?, errors)
            }
        };
        let fields = numbering.fields(&original, arrangement, &errors.patches);
        Some(Body::measured(FrameKind::Predicted, fields, &original, &errors, unit))
    };
    Some(Offer { estimate, code: Box::new(move |_| Ok(code())) })
}

/// Reads the fields after the mask, into the bytes of the arranged values.
pub fn decode(reader: &mut Reader<'_>, dtype: Dtype, shape: &[usize], mask: &Mask, bytes: &mut [u8]) -> Result<()> {
    let keys = Keys::read(reader, dtype, mask)?;
    let palette = palette::read(reader, shape.volume())?;
    let gaps = |first: usize, levels: &mut [f64]| {
        levels.fill(0.0);
        mask.hide(first, levels);
    };
    let sink = |first: usize, levels: &mut [f64], bytes: &mut [u8]| {
        if palette.is_empty() {
            keys.store_levels(levels, bytes);
        } else {
            let listed = &mut [0; BLOCK][..levels.len()];
            for (key, level) in listed.iter_mut().zip(levels) {
                *key = palette.get(level.small_integer() as usize).copied().unwrap_or(0);
            }
            keys.store(listed, bytes);
        }
        mask.apply(first, bytes, dtype.size());
    };
    levels::decode(reader, shape, &gaps, &sink, bytes)?;
    patches::apply(reader, bytes, dtype.size())
}
