//! From blocks of any size to windows, so that the result does not depend on how the data is read.

use crate::backend::ops::TensorOps;
use crate::base::buffer::Buffer;
use crate::base::error::Result;
use crate::base::grid::{Grid, Region};
use crate::base::real::Real;
use crate::base::threads::copy;
use crate::simd::samples::Samples;

/// A method that takes a stream a window at a time.
pub trait TakesWindows<T> {
    /// The slices that it wants in the next window.
    fn window_len(&self) -> usize;

    /// Takes whole slices. Only the last window may be shorter than it wants.
    fn add_window(&mut self, ops: &dyn TensorOps<T>, window: Samples<'_, T>) -> Result<()>;
}

/// The slices that wait for the rest of their window.
#[derive(Clone)]
pub struct Gatherer<T> {
    slice_shape: Vec<usize>,
    /// Bytes are held as they came. A stream has either kind of value, and never both.
    bytes: Buffer<u8>,
    numbers: Buffer<T>,
    /// The slices that there is room for once a buffer is needed.
    room: usize,
    /// The slices that have been passed on.
    passed: usize,
    /// The whole slices that are held after those.
    held: usize,
}

/// Copies the values of a box into a tensor of the shape `whole`.
fn scatter<V: Copy + Send + Sync>(values: &[V], region: &Region, whole: &[usize], target: &mut [V]) {
    let (run, positions) = region.runs(whole);
    for (values, position) in values.chunks(run).zip(positions) {
        copy(values, &mut target[position..][..run]);
    }
}

impl<T: Real> Gatherer<T> {
    /// For slices of this shape, in windows of `longest` at most.
    pub fn new(slice_shape: &[usize], longest: usize) -> Self {
        Self {
            slice_shape: slice_shape.to_vec(),
            bytes: Buffer::default(),
            numbers: Buffer::default(),
            room: longest,
            passed: 0,
            held: 0,
        }
    }

    /// The whole slices so far.
    pub fn slices(&self) -> usize {
        self.passed + self.held
    }

    /// Takes the next block of a tiling in C order, and passes on each window that is then whole.
    pub fn add(
        &mut self,
        ops: &dyn TensorOps<T>,
        region: &Region,
        values: Samples<'_, T>,
        method: &mut dyn TakesWindows<T>,
    ) -> Result<()> {
        assert_eq!(region.start()[0], self.slices(), "blocks come in order");
        if region.shape()[1..] == self.slice_shape {
            return self.add_slices(ops, values, method);
        }
        self.hold(region, values);
        let ends_slices = (1..region.shape().len()).all(|axis| region.range(axis).end == self.slice_shape[axis - 1]);
        if ends_slices {
            self.held += region.shape()[0];
            self.pass_on_whole_windows(ops, method)?;
        }
        Ok(())
    }

    /// Takes whole slices. A window that lies within them is not copied.
    pub fn add_slices(
        &mut self,
        ops: &dyn TensorOps<T>,
        mut values: Samples<'_, T>,
        method: &mut dyn TakesWindows<T>,
    ) -> Result<()> {
        let slice = self.slice_shape.volume();
        while values.len() > 0 {
            let count = (method.window_len() - self.held).min(values.len() / slice);
            let part = values.part(0..count * slice);
            values = values.part(count * slice..values.len());
            if count == method.window_len() {
                method.add_window(ops, part)?;
                self.passed += count;
            } else {
                let mut start = vec![0; 1 + self.slice_shape.len()];
                start[0] = self.slices();
                self.hold(&Region::new(start, [&[count], &self.slice_shape[..]].concat()), part);
                self.held += count;
                self.pass_on_whole_windows(ops, method)?;
            }
        }
        Ok(())
    }

    fn hold(&mut self, region: &Region, values: Samples<'_, T>) {
        let mut start = region.start().to_vec();
        start[0] -= self.passed;
        let region = Region::new(start, region.shape().to_vec());
        let whole = [&[region.range(0).end.max(self.room)], &self.slice_shape[..]].concat();
        match values {
            Samples::Native(values) => scatter(values, &region, &whole, self.numbers.at_least(whole.volume())),
            Samples::Bytes(values) => {
                scatter(bytemuck::cast_slice(values), &region, &whole, self.bytes.at_least(whole.volume()));
            }
        }
    }

    /// The whole slices that are held.
    pub fn held(&self) -> Samples<'_, T> {
        let entries = self.held * self.slice_shape.volume();
        if self.bytes.is_empty() {
            Samples::Native(&self.numbers[..entries])
        } else {
            Samples::bytes(&self.bytes[..entries])
        }
    }

    fn pass_on_whole_windows(&mut self, ops: &dyn TensorOps<T>, method: &mut dyn TakesWindows<T>) -> Result<()> {
        let slice = self.slice_shape.volume();
        let mut done = 0;
        while self.held - done >= method.window_len() {
            let end = done + method.window_len();
            method.add_window(ops, self.held().part(done * slice..end * slice))?;
            done = end;
        }
        if done == 0 {
            return Ok(());
        }
        let rest = done * slice..self.held * slice;
        if self.bytes.is_empty() {
            self.numbers.copy_within(rest, 0);
        } else {
            self.bytes.copy_within(rest, 0);
        }
        self.passed += done;
        self.held -= done;
        Ok(())
    }

    /// Passes on the last window, and frees the memory.
    pub fn finish(&mut self, ops: &dyn TensorOps<T>, method: &mut dyn TakesWindows<T>) -> Result<()> {
        if self.held > 0 {
            method.add_window(ops, self.held())?;
        }
        *self = self.emptied();
        Ok(())
    }

    /// What it would be once the held slices are passed on.
    pub fn emptied(&self) -> Self {
        Self { passed: self.slices(), ..Self::new(&self.slice_shape, self.room) }
    }
}
