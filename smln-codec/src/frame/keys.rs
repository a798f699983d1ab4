//! Gives each value a whole number, its *key*, in the order of the values.

use smln_core::internal::Dtype;

use super::rounding::StepRounding;
use crate::base::bytes::{Fields, Reader};
use crate::base::error::{Error, Result, require};
use crate::base::work::{Work, vectorised};
use crate::entries::finish::Finish;
use crate::entries::mask::Mask;
use crate::entries::original::Original;
use crate::entries::values::BLOCK;

const STEPS: u8 = 0;
const WHOLE_STEPS: u8 = 1;
const BITS: u8 = 2;

#[derive(Clone)]
pub enum Keys {
    /// A key counts steps from a centre.
    Steps(StepRounding),
    /// A key is a float's bits after its sign, less the last few, which are zero. A negative float has them inverted.
    Bits { dtype: Dtype, dropped: u32 },
}

#[inline(always)]
fn load_bits<const SIZE: usize>(bytes: &[u8], dropped: u32, keys: &mut [i64]) {
    for (key, value) in keys.iter_mut().zip(bytes.as_chunks::<SIZE>().0) {
        let mut wide = [0; 8];
        wide[..SIZE].copy_from_slice(value);
        let bits = u64::from_le_bytes(wide);
        let sign = 8 * SIZE as u32 - 1;
        let magnitude = (bits & !(1 << sign)) >> dropped;
        *key = magnitude as i64 ^ -((bits >> sign) as i64);
    }
}

#[inline(always)]
fn store_bits<const SIZE: usize>(keys: &[i64], dropped: u32, bytes: &mut [u8]) {
    for (value, &key) in bytes.as_chunks_mut::<SIZE>().0.iter_mut().zip(keys) {
        let magnitude = ((key ^ (key >> 63)) as u64) << dropped;
        let bits = magnitude | u64::from(key < 0) << (8 * SIZE - 1);
        value.copy_from_slice(&bits.to_le_bytes()[..SIZE]);
    }
}

/// Of the keys of some entries.
#[derive(Clone, Copy)]
struct KeySurvey {
    least: i64,
    greatest: i64,
    /// The bits that any of their magnitudes has.
    used: i64,
}

impl KeySurvey {
    const NONE: Self = Self { least: i64::MAX, greatest: i64::MIN, used: 0 };

    #[inline(always)]
    fn merged(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
            used: self.used | other.used,
        }
    }
}

impl Keys {
    /// Those that keep every bit of an array of floats, and the least and the greatest of them.
    pub fn of_bits(original: &Original<'_>) -> (Self, [i64; 2]) {
        let dtype = original.dtype;
        let of_block = |first: usize, values: &mut [f64]| {
            let mut keys = [0; BLOCK];
            Self::Bits { dtype, dropped: 0 }.load(original.bytes_at(first..first + values.len()), &mut keys);
            vectorised!(keys.iter().zip(&*values).fold(KeySurvey::NONE, |survey, (&key, value)| {
                let own = KeySurvey { least: key, greatest: key, used: key ^ (key >> 63) };
                survey.merged(if value.is_nan() { KeySurvey::NONE } else { own })
            }))
        };
        let survey = original.fold(of_block, KeySurvey::merged);
        let dropped = survey.used.trailing_zeros().min(8 * dtype.size() as u32 - 1);
        (Self::Bits { dtype, dropped }, [survey.least >> dropped, survey.greatest >> dropped])
    }

    /// The keys of a block of values. Those of NaN and the like are of no use.
    pub fn load(&self, bytes: &[u8], keys: &mut [i64]) {
        match *self {
            Self::Steps(ref rounding) => {
                let steps = &mut [0.0; BLOCK][..bytes.len() / rounding.finish.dtype.size()];
                rounding.load(bytes, steps);
                vectorised!(for (key, steps) in keys.iter_mut().zip(&*steps) {
                    *key = steps.small_integer();
                });
            }
            Self::Bits { dtype, dropped } => vectorised!(match dtype.size() {
                2 => load_bits::<2>(bytes, dropped, keys),
                4 => load_bits::<4>(bytes, dropped, keys),
                _ => load_bits::<8>(bytes, dropped, keys),
            }),
        }
    }

    /// The values of a block of keys.
    pub fn store(&self, keys: &[i64], bytes: &mut [u8]) {
        match *self {
            Self::Steps(ref rounding) => {
                let steps = &mut [0.0; BLOCK][..keys.len()];
                vectorised!(for (steps, &key) in steps.iter_mut().zip(keys) {
                    *steps = key as f64;
                });
                rounding.store(steps, bytes);
            }
            Self::Bits { dtype, dropped } => vectorised!(match dtype.size() {
                2 => store_bits::<2>(keys, dropped, bytes),
                4 => store_bits::<4>(keys, dropped, bytes),
                _ => store_bits::<8>(keys, dropped, bytes),
            }),
        }
    }

    /// [`load`](Self::load), for keys that f64 holds.
    pub fn load_levels(&self, bytes: &[u8], levels: &mut [f64]) {
        if let Self::Steps(rounding) = self {
            return rounding.load(bytes, levels);
        }
        let mut keys = [0; BLOCK];
        self.load(bytes, &mut keys);
        vectorised!(for (level, &key) in levels.iter_mut().zip(&keys) {
            *level = key as f64;
        });
    }

    /// [`store`](Self::store), likewise. It spoils the levels.
    pub fn store_levels(&self, levels: &mut [f64], bytes: &mut [u8]) {
        if let Self::Steps(rounding) = self {
            return rounding.store(levels, bytes);
        }
        let keys = &mut [0; BLOCK][..levels.len()];
        vectorised!(for (key, level) in keys.iter_mut().zip(&*levels) {
            *key = level.small_integer();
        });
        self.store(keys, bytes);
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Steps(StepRounding { finish, .. }) => {
                out.push(if finish.is_whole { WHOLE_STEPS } else { STEPS });
                finish.write(out);
            }
            Self::Bits { dropped, .. } => {
                out.push(BITS);
                out.put_count(*dropped as usize);
            }
        }
    }

    pub fn read(reader: &mut Reader<'_>, dtype: Dtype, mask: &Mask) -> Result<Self> {
        match reader.byte()? {
            kind @ (STEPS | WHOLE_STEPS) => {
                Ok(Self::Steps(StepRounding::of(Finish::read(reader, dtype, kind == WHOLE_STEPS, mask)?)))
            }
            BITS => {
                require(dtype.is_float(), "their keys do not suit their type")?;
                Ok(Self::Bits { dtype, dropped: reader.count(0..=8 * dtype.size() - 1)? as u32 })
            }
            _ => Err(Error::Damaged("their keys are of no known kind")),
        }
    }
}
