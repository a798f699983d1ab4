//! Where an array has a *special value*: NaN, an infinity, a fill value or a plateau.
//!
//! A row that repeats the one in the slice before costs almost nothing, so a land mask is paid for once.

use smln_core::internal::{Dtype, Grid};

use super::values;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::Result;
use crate::base::work::Work;
use crate::entropy::adaptive::Bit;
use crate::entropy::rans::{Decoder, Encoder, EntropyCoder};

/// The most special values of one array.
pub const MAX_SPECIALS: usize = 32;

#[derive(Debug, Clone)]
pub struct Special {
    /// Its bytes, in the array's type.
    pub bytes: Vec<u8>,
    /// What any other entry becomes, if it would decode to this value.
    pub substitute: f64,
}

#[derive(Clone, Default)]
pub struct Mask {
    pub specials: Vec<Special>,
    /// For each entry, one more than the index of its special value, or else 0. It is empty if all are 0.
    pub kinds: Vec<u8>,
}

struct Model {
    repeats: [Bit; 2],
    is_special: [Bit; 512],
    /// By the last kind that was coded, and by the kind that the next may be past.
    is_past: [[Bit; MAX_SPECIALS]; MAX_SPECIALS + 1],
    kinds: u8,
    last_kind: u8,
}

impl Model {
    /// Each entry's context is two entries to its left, four in the row `above`, and three in the row `before`.
    fn code_row<C: EntropyCoder>(&mut self, coder: &mut C, row: &mut [u8], above: &[u8], before: &[u8]) {
        let is_set = |row: &[u8], at: usize| usize::from(row.get(at).is_some_and(|&kind| kind != 0));
        let mut left = 0;
        let mut upper = is_set(above, 0) << 1 | is_set(above, 1);
        let mut earlier = is_set(before, 0);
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
    /// Codes the kinds of a tensor with so many special values.
    fn code<C: EntropyCoder>(coder: &mut C, kinds: &mut [u8], specials: usize, shape: &[usize]) {
        let (&len, outer) = shape.split_last().expect("an array has an axis");
        let strides = shape.strides();
        let empty = vec![0; len];
        let mut model = Model {
            repeats: Default::default(),
            is_special: [Bit::default(); 512],
            is_past: [[Bit::default(); _]; _],
            kinds: specials as u8,
            last_kind: 0,
        };
        let mut index = vec![0; outer.len()];
        let mut repeated = false;
        for start in (0..kinds.len()).step_by(len) {
            let (done, rest) = kinds.split_at_mut(start);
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

    /// The special values, in an array of this type.
    pub fn values(&self, dtype: Dtype) -> Vec<f64> {
        self.specials.iter().flat_map(|special| values::load_all(dtype, &special.bytes)).collect()
    }

    /// Turns the entries that it has into NaN, in some values from the `first` on.
    #[inline(always)]
    pub fn hide<V: Work>(&self, first: usize, values: &mut [V]) {
        for (value, &kind) in values.iter_mut().zip(self.kinds.get(first..).unwrap_or_default()) {
            *value = if kind == 0 { *value } else { V::nan() };
        }
    }

    /// Writes the special values into some of the array's bytes, from the `first` entry on.
    pub fn apply(&self, first: usize, bytes: &mut [u8], size: usize) {
        self.apply_kinds(self.kinds.get(first..).unwrap_or_default(), bytes, size);
    }

    /// The same for entries of other kinds.
    pub fn apply_kinds(&self, kinds: &[u8], bytes: &mut [u8], size: usize) {
        match size {
            _ if kinds.is_empty() => {}
            1 => self.apply_to::<1>(kinds, bytes),
            2 => self.apply_to::<2>(kinds, bytes),
            4 => self.apply_to::<4>(kinds, bytes),
            _ => self.apply_to::<8>(kinds, bytes),
        }
    }

    #[inline(never)]
    fn apply_to<const SIZE: usize>(&self, kinds: &[u8], bytes: &mut [u8]) {
        for (value, &kind) in bytes.as_chunks_mut::<SIZE>().0.iter_mut().zip(kinds) {
            if kind != 0 {
                value.copy_from_slice(&self.specials[usize::from(kind) - 1].bytes);
            }
        }
    }

    pub fn write_specials(&self, out: &mut Vec<u8>) {
        out.put_count(self.specials.len());
        for special in &self.specials {
            out.extend(&special.bytes);
            out.put_float(special.substitute);
        }
    }

    /// Appends the special values, and where they are if they are anywhere.
    pub fn write(&self, shape: &[usize], out: &mut Vec<u8>) {
        self.write_specials(out);
        out.push(u8::from(!self.kinds.is_empty()));
        if !self.kinds.is_empty() {
            let mut encoder = Encoder::default();
            Self::code(&mut encoder, &mut self.kinds.clone(), self.specials.len(), shape);
            encoder.finish(out);
        }
    }

    pub fn read_specials(reader: &mut Reader<'_>, size: usize) -> Result<Self> {
        let count = reader.count(0..=MAX_SPECIALS)?;
        let special = |_| Ok(Special { bytes: reader.take(size)?.to_vec(), substitute: reader.float()? });
        Ok(Self { specials: (0..count).map(special).collect::<Result<_>>()?, kinds: Vec::new() })
    }

    pub fn read(reader: &mut Reader<'_>, shape: &[usize], size: usize) -> Result<Self> {
        let mut mask = Self::read_specials(reader, size)?;
        let count = mask.specials.len();
        if reader.count(0..=count.min(1))? == 1 {
            mask.kinds = vec![0; shape.volume()];
            let mut decoder = Decoder::new(reader)?;
            Self::code(&mut decoder, &mut mask.kinds, count, shape);
            decoder.finish()?;
        }
        Ok(mask)
    }
}
