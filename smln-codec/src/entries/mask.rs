//! Where an array has NaN or a fill value.
//!
//! A row that repeats the one in the slice before costs almost nothing, so a land mask is paid for once.

use smln_core::internal::Grid;

use crate::base::array::MAX_FILL_VALUES;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::entropy::adaptive::Bit;
use crate::entropy::rans::{Coder, Decoder, Encoder};

/// NaN, or one fill value.
#[derive(Debug, Clone)]
pub struct Special {
    /// Its bytes, in the array's type.
    pub bytes: Vec<u8>,
    /// What an entry that has data becomes, if it would decode to this value.
    pub substitute: f64,
}

pub struct Mask {
    pub specials: Vec<Special>,
    /// For each entry, 0 if it has data, or else one more than the index of its special value. It is empty if all
    /// have data.
    pub kinds: Vec<u8>,
}

struct Model {
    repeats: [Bit; 2],
    is_special: [Bit; 512],
    /// By the last kind that was coded, and by the kind that the next may be past.
    is_past: [[Bit; MAX_FILL_VALUES + 1]; MAX_FILL_VALUES + 2],
    kinds: u8,
    last_kind: u8,
}

impl Model {
    /// Each entry's context is two entries to its left, four in the row `above`, and three in the row `before`.
    fn code_row<C: Coder>(&mut self, coder: &mut C, row: &mut [u8], above: &[u8], before: &[u8]) {
        let is_set = |row: &[u8], at: usize| usize::from(row.get(at).is_some_and(|&kind| kind != 0));
        let (mut left, mut upper, mut earlier) = (0, is_set(above, 0) << 1 | is_set(above, 1), is_set(before, 0));
        for (at, kind) in row.iter_mut().enumerate() {
            upper = (upper << 1 | is_set(above, at + 2)) % 16;
            earlier = (earlier << 1 | is_set(before, at + 1)) % 8;
            let is_special = self.is_special[left << 7 | upper << 3 | earlier].code(coder, *kind != 0);
            left = (left << 1 | usize::from(is_special)) % 4;
            let mut coded = u8::from(is_special);
            if is_special {
                let is_past = &mut self.is_past[usize::from(self.last_kind)];
                while coded < self.kinds && is_past[usize::from(coded)].code(coder, *kind > coded) {
                    coded += 1;
                }
                self.last_kind = coded;
            }
            *kind = coded;
        }
    }
}

impl Mask {
    fn code<C: Coder>(&mut self, coder: &mut C, shape: &[usize]) {
        let (&len, outer) = shape.split_last().expect("an array has an axis");
        let (strides, empty) = (shape.strides(), vec![0; len]);
        let mut model = Model {
            repeats: Default::default(),
            is_special: [Bit::default(); 512],
            is_past: Default::default(),
            kinds: self.specials.len() as u8,
            last_kind: 0,
        };
        let mut index = vec![0; outer.len()];
        let mut repeated = false;
        for start in (0..self.kinds.len()).step_by(len) {
            let (done, rest) = self.kinds.split_at_mut(start);
            let row = &mut rest[..len];
            let above = if index.last().is_some_and(|&at| at > 0) { &done[start - len..] } else { &empty };
            let before =
                index.iter().position(|&at| at > 0).map_or(&empty[..], |axis| &done[start - strides[axis]..][..len]);
            repeated = model.repeats[usize::from(repeated)].code(coder, !C::DECODES && row == before);
            if repeated {
                row.copy_from_slice(before)
            } else {
                model.code_row(coder, row, above, before)
            }
            outer.advance(&mut index);
        }
    }

    /// The axes along which the mask is not the same in every slice.
    pub fn varying_axes(&self, shape: &[usize]) -> Vec<usize> {
        let varies = |&axis: &usize| {
            let dims = shape.around(axis);
            self.kinds.chunks(dims.n * dims.right).any(|slab| slab[dims.right..] != slab[..slab.len() - dims.right])
        };
        (0..shape.len()).filter(varies).collect()
    }

    /// Writes the special values into the array's bytes.
    pub fn apply(&self, first: usize, bytes: &mut [u8], size: usize) {
        for (value, &kind) in
            bytes.chunks_exact_mut(size).zip(self.kinds.iter().skip(first)).filter(|(_, kind)| **kind != 0)
        {
            value.copy_from_slice(&self.specials[usize::from(kind) - 1].bytes);
        }
    }

    /// Appends the special values, and where they are if they are anywhere.
    pub fn write(&mut self, shape: &[usize], out: &mut Vec<u8>) {
        out.put_count(self.specials.len());
        for special in &self.specials {
            out.extend(&special.bytes);
            out.put_float(special.substitute);
        }
        out.push(u8::from(!self.kinds.is_empty()));
        if !self.kinds.is_empty() {
            let mut encoder = Encoder::default();
            self.code(&mut encoder, shape);
            encoder.finish(out);
        }
    }

    pub fn read(reader: &mut Reader<'_>, shape: &[usize], size: usize) -> Result<Self> {
        let count = reader.count(0..=MAX_FILL_VALUES + 1)?;
        let special = |_| Ok(Special { bytes: reader.take(size)?.to_vec(), substitute: reader.float()? });
        let mut mask = Self { specials: (0..count).map(special).collect::<Result<_>>()?, kinds: Vec::new() };
        if reader.count(0..=count.min(1))? == 1 {
            mask.kinds = vec![0; shape.volume()];
            let mut decoder = Decoder::new(reader)?;
            mask.code(&mut decoder, shape);
            decoder.finish()?;
        }
        Ok(mask)
    }
}
