//! Writes and reads the streams of a predicted tensor.

use smln_core::internal::{Grid, Parallel};

use super::folding::Span;
use super::neighbours::Neighbours;
use super::part_coder::PartCoder;
use super::parts::{self, Cut, MAX_PARTS};
use super::plan;
use super::sample::Source;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Result, require};
use crate::base::work::LANES;
use crate::entropy::rans::{Decoder, Encoder};

/// No level is larger than this.
pub const LARGEST_LEVEL: f64 = (1_u64 << 50) as f64;
/// Each part learns its tables anew, which costs up to a thousand bytes. So it has at least this many, or many entries.
const PART_BYTES: f64 = 40_000.0;
const PART_ENTRIES: usize = 1 << 21;
const LEAST_PART_ENTRIES: usize = 1 << 18;

/// A tensor whose levels are made a stretch at a time.
#[derive(Clone, Copy)]
pub struct Levels<'a> {
    pub source: Source<'a>,
    pub shape: &'a [usize],
    pub span: Span,
}

impl Levels<'_> {
    /// About the bytes that [`encode`](Self::encode) writes.
    pub fn estimate(self) -> f64 {
        plan::estimate(self.source, &Cut::of(self.shape, 1).parts(self.shape)[0], self.span)
    }

    /// Appends them, given that estimate.
    pub fn encode(self, estimate: f64, out: &mut Vec<u8>) {
        let entries = self.shape.volume();
        let worthwhile = ((estimate / PART_BYTES) as usize).max(entries / PART_ENTRIES);
        let count = worthwhile.min(entries / LEAST_PART_ENTRIES).clamp(1, MAX_PARTS);
        // A power of two shares evenly among the usual numbers of threads.
        let cut = Cut::of(self.shape, 1 << count.ilog2());
        out.put_float(self.span.lowest);
        out.put_float(self.span.highest);
        cut.write(out);
        let streams = cut.parts(self.shape).map_parallel(|part| {
            let neighbours = Neighbours::of(&part.shape);
            let changes = plan::changes(self.source, self.span, &part, &neighbours);
            let coder = PartCoder {
                source: self.source,
                span: self.span,
                part: &part,
                neighbours: &neighbours,
                changes: &changes,
            };
            let mut stream = Vec::new();
            coder.code(Encoder::with_room(part.entries()), &mut |_, _| {}).finish(&mut stream);
            stream
        });
        for stream in streams {
            out.extend(stream);
        }
    }
}

/// Turns a stretch of levels at a position of the tensor into the bytes of its values. It may spoil the levels.
pub type Sink<'a> = &'a (dyn Fn(usize, &mut [f64], &mut [u8]) + Sync);

/// Reads what [`Levels::encode`] wrote into `bytes`. `gaps` gives NaN for the entries that were not coded.
pub fn decode(
    reader: &mut Reader<'_>,
    shape: &[usize],
    gaps: Source<'_>,
    sink: Sink<'_>,
    bytes: &mut [u8],
) -> Result<()> {
    let span = Span { lowest: reader.finite()? + 0.0, highest: reader.finite()? + 0.0 };
    let is_level = |level: f64| level.abs() <= LARGEST_LEVEL && level.fract() == 0.0;
    require(
        is_level(span.lowest) && is_level(span.highest) && span.lowest <= span.highest,
        "their levels are out of range",
    )?;
    // Padding would make many short rows take too much memory.
    require(shape[shape.len() - 1] >= LANES || shape.iter().all(|&len| len <= LANES), "their rows are too short")?;
    let parts = Cut::read(reader, shape)?.parts(shape);
    let decoders = parts.iter().map(|_| Decoder::new(reader)).collect::<Result<Vec<_>>>()?;
    let size = bytes.len() / shape.volume();
    let pieces = parts::pieces(&parts, bytes, size);
    let outcomes = parts.iter().zip(decoders).zip(pieces).map_parallel(|((part, decoder), mut pieces)| {
        let coder = PartCoder { source: gaps, span, part, neighbours: &Neighbours::of(&part.shape), changes: &[] };
        let mut take = |position: usize, levels: &mut [f64]| {
            let (piece, entries) = part.in_piece(position, levels.len());
            sink(part.in_whole(position), levels, &mut pieces[piece][entries.start * size..entries.end * size]);
        };
        coder.code(decoder, &mut take).finish()
    });
    outcomes.into_iter().collect()
}
