//! A first guess at the size of every level: a product of one stored scale for each slice.
//!
//! Scales are logarithms in half octaves, so that their product is a sum of integers.

use smln_core::internal::{CHUNK, Grid, Parallel};

use super::adaptive::Number;
use super::rans::{Decoder, Encoder, EntropyCoder};
use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::base::work::{LANES, Work, scramble, vectorised};

/// The least and the greatest logarithm of a guess, and of one scale.
const LEAST_LOG: i32 = -48;
const GREATEST_LOG: i32 = 120;
/// Slices with fewer entries than this share their scale with their neighbours.
const LEAST_ENTRIES: usize = 48;
/// So do those that have fewer levels than this that are not zero, on average. Their scales would be noise.
const LEAST_NONZERO: usize = 3;
/// The fit looks at no more levels than this for each scale, or than `FEW` in all.
const SAMPLES_PER_SCALE: usize = 96;
const FEW: usize = 1 << 15;
const ROUNDS: usize = 3;

/// About 2^(log / 2): 1, 1.5, 2, 3 and so on.
#[inline(always)]
pub fn guess(log: i32) -> f32 {
    f32::from_bits(((log.clamp(LEAST_LOG, GREATEST_LOG) + 2 * 127) as u32) << 22)
}

/// The scales along one axis.
struct AxisScales {
    /// 2^shift neighbouring slices share one.
    shift: u32,
    logs: Vec<i32>,
}

impl AxisScales {
    fn flat(len: usize, shift: u32) -> Self {
        Self { shift, logs: vec![0; len.div_ceil(1 << shift)] }
    }
}

pub struct Scales(Vec<AxisScales>);

/// Some of the levels that are not zero. Each stands for `weight` of them.
struct SampledLevels {
    sizes: Vec<f32>,
    /// For each axis, the scale that each level falls under.
    groups: Vec<Vec<u32>>,
    weight: f32,
}

impl SampledLevels {
    /// Takes lines of entries at random, so that about `wanted` of the `nonzero` levels are among them.
    fn draw<T: Work>(levels: &[T], shape: &[usize], axes: &[AxisScales], nonzero: usize, wanted: usize) -> Self {
        const LINES: usize = 1 << 14;
        let one_in = nonzero.div_ceil(wanted).max(1).next_power_of_two();
        let positions = levels.chunks(LINES * LANES).enumerate().map_parallel(|(part, levels)| {
            let mut positions = Vec::new();
            for (at, line) in (part * LINES..).zip(levels.chunks(LANES)) {
                let taken = scramble(at) as usize & (one_in - 1) == 0;
                if taken && line.iter().fold(false, |any, level| any | !level.is_zero()) {
                    let nonzero = (at * LANES..).zip(line).filter(|(_, level)| !level.is_zero());
                    positions.extend(nonzero.map(|(position, _)| position as u32));
                }
            }
            positions
        });
        let positions = positions.concat();
        let along = |((axis, stride), &len): ((&AxisScales, usize), &usize)| {
            positions.iter().map(|position| (position / stride as u32 % len as u32) >> axis.shift).collect()
        };
        Self {
            sizes: positions.iter().map(|&position| levels[position as usize].abs().single()).collect(),
            groups: axes.iter().zip(shape.strides()).zip(shape).map(along).collect(),
            weight: one_in as f32,
        }
    }
}

/// How many entries have each sum of logarithms, from `least` up.
struct Histogram {
    least: i32,
    counts: Vec<f32>,
}

impl Histogram {
    fn of(axis: &AxisScales, len: usize) -> Self {
        let least = axis.logs.iter().copied().min().unwrap_or(0);
        let greatest = axis.logs.iter().copied().max().unwrap_or(0);
        let mut counts = vec![0.0; (greatest - least) as usize + 1];
        for (group, log) in axis.logs.iter().enumerate() {
            counts[(log - least) as usize] += (len - (group << axis.shift)).min(1 << axis.shift) as f32;
        }
        Self { least, counts }
    }

    fn times(self, other: Self) -> Self {
        let mut counts = vec![0.0; self.counts.len() + other.counts.len() - 1];
        for (at, ours) in self.counts.iter().enumerate() {
            for (count, theirs) in counts[at..].iter_mut().zip(&other.counts) {
                *count += ours * theirs;
            }
        }
        Self { least: self.least + other.least, counts }
    }

    /// The sum of g / (g + 1) over the guesses g of a slice that has this scale.
    fn expected(&self, log: i32) -> f32 {
        let guesses = (self.least + log..).map(guess);
        self.counts.iter().zip(guesses).map(|(count, guess)| count * guess / (guess + 1.0)).sum()
    }
}

/// The number of levels that are not zero.
#[inline(never)]
pub fn count_nonzero<T: Work>(levels: &[T]) -> usize {
    let count = |part: &[T]| vectorised!(part.iter().map(|level| u32::from(!level.is_zero())).sum::<u32>());
    levels.chunks(CHUNK).map(|part| count(part) as usize).sum()
}

impl Scales {
    /// Fits one axis at a time. Each level is weighed by 1 / (guess + 1), so that no large one dominates.
    pub fn fit<T: Work>(levels: &[T], shape: &[usize], nonzero: usize) -> Self {
        let shift = |len: usize| {
            let sharing = LEAST_ENTRIES.div_ceil(levels.len() / len).max(LEAST_NONZERO * len / nonzero.max(1));
            sharing.min(1 << 30).next_power_of_two().ilog2()
        };
        let mut scales = Self(shape.iter().map(|&len| AxisScales::flat(len, shift(len))).collect());
        let count: usize = scales.0.iter().map(|axis| axis.logs.len()).sum();
        let sample = SampledLevels::draw(levels, shape, &scales.0, nonzero, (SAMPLES_PER_SCALE * count).max(FEW));
        let mut logs = vec![0; sample.sizes.len()];
        for axis in (0..shape.len()).cycle().take(ROUNDS * shape.len()) {
            scales.refit(axis, shape, &sample, &mut logs);
        }
        scales
    }

    /// `logs` has the logarithm of the guess for each level of the sample.
    fn refit(&mut self, axis: usize, shape: &[usize], sample: &SampledLevels, logs: &mut [i32]) {
        let others = (0..shape.len()).filter(|&other| other != axis);
        let others = others.map(|other| Histogram::of(&self.0[other], shape[other]));
        let slice = others.fold(Histogram { least: 0, counts: vec![1.0] }, Histogram::times);
        let mut expected_by_log = [None; (GREATEST_LOG - LEAST_LOG + 1) as usize];

        let AxisScales { shift, logs: scales } = &mut self.0[axis];
        let mut found = vec![0.0; scales.len()];
        for ((&size, &log), &group) in sample.sizes.iter().zip(&*logs).zip(&sample.groups[axis]) {
            found[group as usize] += size / (guess(log) + 1.0);
        }
        let mut changes = Vec::with_capacity(scales.len());
        for (group, (scale, found)) in scales.iter_mut().zip(found).enumerate() {
            let slices = (shape[axis] - (group << *shift)).min(1 << *shift) as f32;
            let expected =
                *expected_by_log[(*scale - LEAST_LOG) as usize].get_or_insert_with(|| slice.expected(*scale));
            let ratio = (found + 0.3) / (slices * expected / sample.weight + 0.3);
            let fitted = (*scale + (2.0 * ratio.log2()).round() as i32).clamp(LEAST_LOG, GREATEST_LOG);
            changes.push(fitted - std::mem::replace(scale, fitted));
        }
        for (log, &group) in logs.iter_mut().zip(&sample.groups[axis]) {
            *log += changes[group as usize];
        }
    }

    /// The logarithm of one slice's scale.
    #[inline(always)]
    pub fn log(&self, axis: usize, index: usize) -> i32 {
        self.0[axis].logs[index >> self.0[axis].shift]
    }

    /// Codes each scale as its difference from the one before.
    fn code(&mut self, coder: &mut impl EntropyCoder) {
        let mut models = [Number::<10>::default(); 3];
        for axis in &mut self.0 {
            let mut previous = 0;
            let mut change = 0_i32;
            for log in &mut axis.logs {
                change = models[(change.signum() + 1) as usize].code(coder, (*log - previous).into()) as i32;
                *log = (previous + change).clamp(LEAST_LOG, GREATEST_LOG);
                previous = *log;
            }
        }
    }

    pub fn write(&mut self, out: &mut Vec<u8>) {
        for axis in &self.0 {
            out.put_varint(axis.shift.into());
        }
        let mut encoder = Encoder::default();
        self.code(&mut encoder);
        encoder.finish(out);
    }

    pub fn read(reader: &mut Reader<'_>, shape: &[usize]) -> Result<Self> {
        let axes = shape.iter().map(|&len| Ok(AxisScales::flat(len, reader.count(0..=30)? as u32)));
        let mut scales = Self(axes.collect::<Result<_>>()?);
        let mut decoder = Decoder::new(reader)?;
        scales.code(&mut decoder);
        decoder.finish().map(|()| scales)
    }
}
