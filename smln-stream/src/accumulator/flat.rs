//! A sketch as one flat array, so that any sum of such arrays merges sketches: MPI's, for one.
//!
//! The array starts with a fingerprint of the settings and the lengths: a 1, and then 64 numbers that are each 0 or 1.
//! In a sum of arrays that agree, each of those is 0 or the same as the first. Small whole numbers add exactly.

use smln_core::internal::{Convert, Grid, Part, SketchState, Values};
use xxhash_rust::xxh3::xxh3_64;

use super::sketch::Sketch;
use crate::error::{Error, Result, invalid};
use crate::input::precision::Scalar;

/// The numbers at the start of a [flat array](Sketch::to_flat) that stand for its sketch's settings and lengths.
pub const FINGERPRINT_LEN: usize = 65;

impl<T: Scalar> Sketch<T> {
    fn fingerprint(&self) -> impl Iterator<Item = f64> + use<T> {
        let hash = xxh3_64(format!("{} {:?}", T::PRECISION, self.state.scheme()).as_bytes());
        [1.0].into_iter().chain((0..64).map(move |bit| (hash >> bit & 1) as f64))
    }

    /// The numbers in its [flat array](Self::to_flat).
    pub fn flat_len(&self) -> usize {
        let scheme = self.state.scheme();
        FINGERPRINT_LEN + Part::all(scheme).into_iter().map(|part| part.shape(scheme).volume()).sum::<usize>()
    }

    fn check_flat_len(&self, len: usize) -> Result<()> {
        self.check_fixed_maps("summing sketches")?;
        if self.mask.is_some() || self.normalization.is_some() {
            return Err(invalid("a sketch with missing values or a normalisation is no plain sum; merge its file"));
        }
        if len == self.flat_len() || len == FINGERPRINT_LEN {
            return Ok(());
        }
        Err(invalid(format!("the flat array has {len} numbers, and the sketch has {}", self.flat_len())))
    }

    /// Copies the sketch to an array of [`flat_len`](Self::flat_len) numbers. The sum of such arrays, as MPI's
    /// reduction gives it, is that of the merged sketches, and [`set_flat`](Self::set_flat) takes it back.
    ///
    /// An array of [`FINGERPRINT_LEN`] numbers gets the fingerprint alone. Summing those first shows whether all
    /// sketches agree, before arrays of different lengths meet.
    ///
    /// ```
    /// use smln_core::Tensor;
    /// use smln_faer::Faer;
    /// use smln_stream::Sketch;
    ///
    /// let mut sum = Sketch::<f64>::new(Faer, [2, 30, 40], [2])?;
    /// let mut total = vec![0.0; sum.flat_len()];
    /// for process in 0..2 {
    ///     let mut own = Sketch::new(Faer, [2, 30, 40], [2])?;
    ///     own.add_slice(&Tensor::from_fn(&[30, 40], |_| 1.0), 0, process, 1.0)?;
    ///     let mut flat = vec![0.0; own.flat_len()];
    ///     own.to_flat(&mut flat)?;
    ///     for (total, own) in total.iter_mut().zip(flat) {
    ///         *total += own;
    ///     }
    /// }
    /// sum.set_flat(&total)?;
    /// assert!((sum.recover()?.tucker().norm() - 2400_f64.sqrt()).abs() < 1e-9);
    /// # Ok::<(), smln_stream::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the array has another length, or the sketch is no plain sum: it has adaptive maps, missing values or a
    /// normalisation.
    pub fn to_flat<V: Scalar>(&self, flat: &mut [V]) -> Result<()> {
        self.check_flat_len(flat.len())?;
        let (fingerprint, mut rest) = flat.split_at_mut(FINGERPRINT_LEN);
        for (target, bit) in fingerprint.iter_mut().zip(self.fingerprint()) {
            *target = V::nearest(bit);
        }
        for part in Part::all(self.state.scheme()) {
            for range in self.state.chunks(part) {
                let Some(targets) = rest.split_off_mut(..range.len()) else { return Ok(()) };
                let values = self.state.read(part, range);
                for (target, value) in targets.iter_mut().zip(&*values) {
                    *target = V::nearest(value.as_f64());
                }
            }
        }
        Ok(())
    }

    /// Replaces its contents by a sum of [flat arrays](Self::to_flat). A sum of fingerprints alone is only checked.
    ///
    /// # Errors
    /// [`Error::Mismatch`] if one of them came from a sketch with other settings or lengths. Otherwise as for
    /// [`to_flat`](Self::to_flat), or if a value is not finite. The sketch is then as it was.
    pub fn set_flat<V: Scalar>(&mut self, flat: &[V]) -> Result<()> {
        let Some((sum, mut rest)) = flat.split_at_checked(FINGERPRINT_LEN) else {
            return self.check_flat_len(flat.len());
        };
        let count = sum[0].as_f64();
        if !(count > 0.0 && sum.iter().zip(self.fingerprint()).all(|(sum, bit)| sum.as_f64() == count * bit)) {
            let ours = format!("shape {:?} at ranks {:?}", self.shape().lens(), self.ranks());
            let theirs = "another".into();
            return Err(Error::Mismatch { what: "settings, or in the steps that they have", ours, theirs });
        }
        self.check_flat_len(flat.len())?;
        if rest.is_empty() {
            return Ok(());
        }
        let largest = rest.max_abs();
        if !largest.is_finite() {
            return Err(invalid("the flat array has a value that is not finite"));
        }
        SketchState::<T>::check_size(largest, 1.0)?;
        self.state.scale(0.0);
        for part in Part::all(self.state.scheme()) {
            for range in self.state.chunks(part) {
                let given = rest.split_off(..range.len()).unwrap_or_default();
                let values: Vec<T> = given.iter().map(|value| T::nearest(value.as_f64())).collect();
                self.state.add_to_part(part, range.start, &values);
            }
        }
        self.norm_bound = None;
        Ok(())
    }
}
