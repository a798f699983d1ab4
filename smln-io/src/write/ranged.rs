//! Watches the values of a picture as they are written, to tell if they do not lie between black and white.

use std::sync::{Mutex, PoisonError};

use smln_core::internal::Region;
use smln_stream::{Dtype, Encoding, Labels};

use super::part::{BoxReadable, Boxes};
use super::selection::Pick;
use crate::error::Result;

/// Only every so many values are looked at. It is a prime, so that it meets every channel.
const STEP: usize = 61;
/// Compression itself takes a picture past black and white, by up to this share of their distance.
const OVERSHOOT: f64 = 0.25;

pub struct Ranged<'a> {
    values: &'a dyn BoxReadable,
    white: f64,
    range: Mutex<(f64, f64)>,
}

impl<'a> Ranged<'a> {
    pub fn new(values: &'a dyn BoxReadable, white: f64) -> Self {
        Self { values, white, range: Mutex::new((f64::INFINITY, f64::NEG_INFINITY)) }
    }

    pub fn note(&self) -> Option<String> {
        let (least, most) = *self.range.lock().unwrap_or_else(PoisonError::into_inner);
        let white = self.white;
        let is_clamped = least < -OVERSHOOT * white || most > (1.0 + OVERSHOOT) * white || least > white || most < 0.0;
        let is_black = self.dtype().is_float() && most <= 1.0 && least < most;
        // A result of video may overshoot by more, and is as it should be.
        (least <= most && (is_clamped || is_black) && self.labels().frame_rate.is_none()).then(|| {
            format!(
                "the values run from about {least:.3e} to {most:.3e}, and a picture has whole numbers from 0 to {white}, \
                 so they were rounded and clamped; write .npy, and scale that"
            )
        })
    }
}

impl BoxReadable for Ranged<'_> {
    fn dtype(&self) -> Dtype {
        self.values.dtype()
    }

    fn labels(&self) -> &Labels {
        self.values.labels()
    }

    fn in_order(&self, picks: &[Pick], slice_entries: usize) -> Boxes<'_> {
        self.values.in_order(picks, slice_entries)
    }

    fn out_of_order(&self, picks: &[Pick]) -> Option<Boxes<'_>> {
        self.values.out_of_order(picks)
    }

    fn write_at(&self, picks: &[Pick], region: &Region, bytes: &mut [u8]) -> Result<()> {
        self.values.write_at(picks, region, bytes)?;
        let dtype = self.dtype();
        let sample: Vec<u8> = bytes.chunks(dtype.size()).step_by(STEP).flatten().copied().collect();
        let mut numbers = vec![0.0_f64; sample.len() / dtype.size()];
        Encoding::from(dtype).decode(&sample, &mut numbers);
        let mut range = self.range.lock().unwrap_or_else(PoisonError::into_inner);
        *range = numbers.into_iter().fold(*range, |(least, most), number| (least.min(number), most.max(number)));
        Ok(())
    }
}
