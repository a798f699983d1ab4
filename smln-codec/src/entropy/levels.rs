//! Codes a tensor of levels: whole numbers below 2⁶², which are held as floats.

use smln_core::internal::Parallel;

use super::context::Context;
use super::rans::{Decoder, Encoder, EntropyCoder};
use super::rows::RowModel;
use super::scales::{Scales, count_nonzero};
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Result, require};
use crate::base::work::{Work, vectorised};

/// Rows are cut into parts that threads code apart. Each learns its tables anew, which costs a few hundred bytes,
/// so a part has at least this much work. An entry is one unit.
const PART_WORK: usize = 3 << 20;
/// The units of a level that is not zero.
const NONZERO_WORK: usize = 12;
const MAX_PARTS: usize = 64;

/// Which entries of each row are coded. The others are zero.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CodedEntries {
    Whole,
    /// Row j lacks its last j.
    Shortening,
}

/// A tensor of levels, less its values.
#[derive(Clone, Copy)]
struct LevelLayout<'a> {
    shape: &'a [usize],
    rows: CodedEntries,
    scales: &'a Scales,
}

fn row_len(shape: &[usize]) -> usize {
    shape[shape.len() - 1]
}

impl LevelLayout<'_> {
    /// The coder goes in and out by value, so that its state can stay in registers.
    #[inline(never)]
    fn code_part<T: Work, C: EntropyCoder>(self, coder: C, first: usize, levels: &mut [T]) -> C {
        let len = row_len(self.shape);
        let mut context = Context::new(self.scales, self.shape, first, levels.len() / len);
        let mut model = RowModel::new();
        vectorised!({
            let mut coder = coder;
            for (at, row) in (first..).zip(levels.chunks_exact_mut(len)) {
                if C::DECODES {
                    row.fill(T::zero());
                }
                let row = if self.rows == CodedEntries::Whole { row } else { &mut row[..len.saturating_sub(at)] };
                model.code(&mut coder, row, context.predict(row.len()));
                context.update(row);
            }
            coder
        })
    }
}

/// The number of rows in each part, so that all have about the same work, and the levels that are not zero.
fn cut_into_parts<T: Work>(levels: &[T], len: usize) -> (Vec<usize>, usize) {
    let band = (1_usize << 14).div_ceil(len) * len;
    let nonzero = levels.chunks(band).map_parallel(count_nonzero);
    let works: Vec<usize> =
        levels.chunks(band).zip(&nonzero).map(|(band, count)| band.len() + NONZERO_WORK * count).collect();
    let total: usize = works.iter().sum();
    // A power of two shares evenly among the usual numbers of threads.
    let count = 1 << (total / PART_WORK).clamp(1, MAX_PARTS).ilog2();
    let mut parts = vec![0; count];
    let mut done = 0;
    for (band, work) in levels.chunks(band).zip(works) {
        parts[(done + work / 2) * count / total] += band.len() / len;
        done += work;
    }
    parts.retain(|&rows| rows > 0);
    (parts, nonzero.iter().sum())
}

/// Each part's first row, and its levels.
fn split<'a, T>(mut levels: &'a mut [T], len: usize, parts: &[usize]) -> Vec<(usize, &'a mut [T])> {
    let mut next = 0;
    let part = |&rows: &usize| {
        let first = next;
        next += rows;
        (first, levels.split_off_mut(..rows * len).expect("the parts are the tensor's rows"))
    };
    parts.iter().map(part).collect()
}

/// Appends the levels of a tensor that is not empty. They are not changed.
pub fn encode<T: Work>(levels: &mut [T], shape: &[usize], rows: CodedEntries, out: &mut Vec<u8>) {
    let (parts, nonzero) = cut_into_parts(levels, row_len(shape));
    let mut scales = Scales::fit(levels, shape, nonzero);
    scales.write(out);
    out.put_count(parts.len());
    for &rows in &parts {
        out.put_count(rows);
    }
    let layout = LevelLayout { shape, rows, scales: &scales };
    let streams = split(levels, row_len(shape), &parts).map_parallel(|(first, levels)| {
        let mut stream = Vec::new();
        layout.code_part(Encoder::default(), first, levels).finish(&mut stream);
        stream
    });
    for stream in &streams {
        out.extend(stream);
    }
}

/// Fills `levels` with what [`encode`] wrote.
pub fn decode<T: Work>(reader: &mut Reader<'_>, levels: &mut [T], shape: &[usize], rows: CodedEntries) -> Result<()> {
    let scales = Scales::read(reader, shape)?;
    let all_rows = levels.len() / row_len(shape);
    let parts = (0..reader.count(1..=MAX_PARTS)?).map(|_| reader.count(1..=all_rows)).collect::<Result<Vec<_>>>()?;
    require(parts.iter().sum::<usize>() == all_rows, "their parts do not add up")?;
    let decoders = parts.iter().map(|_| Decoder::new(reader)).collect::<Result<Vec<_>>>()?;
    let layout = LevelLayout { shape, rows, scales: &scales };
    let outcomes = split(levels, row_len(shape), &parts)
        .into_iter()
        .zip(decoders)
        .map_parallel(|((first, levels), decoder)| layout.code_part(decoder, first, levels).finish());
    outcomes.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use smln_core::internal::Grid;

    use super::*;
    use crate::base::work::scramble;

    /// Signed levels whose sizes are geometric, with the mean given for each position.
    fn drawn(count: usize, mean: impl Fn(usize) -> f64) -> Vec<f64> {
        let level = |at: usize| {
            let uniform = ((scramble(at) >> 11) + 1) as f64 / (1_u64 << 53) as f64;
            let size = (-uniform.ln() / mean(at).recip().ln_1p()).floor();
            if scramble(at).is_multiple_of(2) { size } else { 0.0 - size }
        };
        (0..count).map(level).collect()
    }

    fn round_trip(mut levels: Vec<f64>, shape: &[usize], rows: CodedEntries) -> usize {
        let mut bytes = Vec::new();
        encode(&mut levels, shape, rows, &mut bytes);
        let mut decoded = vec![f64::NAN; levels.len()];
        let mut reader = Reader(&bytes);
        decode(&mut reader, &mut decoded, shape, rows).unwrap();
        reader.finish().unwrap();
        assert!(decoded == levels, "shape {shape:?}");
        bytes.len()
    }

    #[test]
    fn levels_of_every_size_come_back() {
        for shape in [&[1][..], &[1000], &[7, 1], &[13, 17], &[3, 1, 5, 37], &[2; 9], &[41, 53, 599]] {
            for largest in [1e-3, 1.0, 1e3, 1e16] {
                round_trip(drawn(shape.volume(), |at| largest / (1 + at % 97) as f64), shape, CodedEntries::Whole);
            }
        }
        let mut lone = vec![0.0; 5000];
        lone[4321] = -(2.0_f64.powi(61));
        round_trip(lone, &[50, 100], CodedEntries::Whole);
        let shortening = drawn(30 * 31, |at| if at % 31 + at / 31 < 31 { 9.0 } else { 1e-300 });
        round_trip(shortening, &[30, 31], CodedEntries::Shortening);
    }

    #[test]
    fn the_size_is_near_the_entropy() {
        for largest in [0.5, 20.0, 1e4] {
            let mean = |at: usize| largest / ((1 + at / 1000) * (1 + at % 1000 / 100)) as f64;
            let bits = |mean: f64| (1.0 + mean) * (1.0 + mean).log2() - mean * mean.log2() + mean / (1.0 + mean);
            let entropy = (0..400_000).map(|at| bits(mean(at))).sum::<f64>() / 8.0;
            let size = round_trip(drawn(400_000, mean), &[400, 1000], CodedEntries::Whole) as f64;
            // The scales, and learning the tables, take a few hundred bytes.
            assert!(size < 1.03 * entropy + 400.0, "{size} against {entropy}");
        }
    }
}
