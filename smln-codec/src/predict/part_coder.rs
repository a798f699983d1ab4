//! Goes through the rows of one part, in either direction of coding.

use smln_core::internal::{Isa, Kernel, dispatch};

use super::folding::Span;
use super::history::{History, STRETCH};
use super::neighbours::{LEFT, Neighbours};
use super::parts::Part;
use super::plan::Change;
use super::residuals::{Left, ResidualModel, Stretch};
use super::sample::Source;
use super::weights::{CONSTANT_STEP, WeightModel, Weights};
use crate::entropy::adaptive::Bit;
use crate::entropy::rans::EntropyCoder;

#[derive(Clone, Copy)]
pub struct PartCoder<'a> {
    /// When decoding, it only says which entries are coded.
    pub source: Source<'a>,
    pub span: Span,
    pub part: &'a Part,
    pub neighbours: &'a Neighbours,
    /// When encoding, the weights.
    pub changes: &'a [Change],
}

/// Gets each stretch of levels and its position in the part. It may spoil them.
type Take<'a> = &'a mut dyn FnMut(usize, &mut [f64]);

impl PartCoder<'_> {
    /// The coder goes in and out by value, so that its state can stay in registers.
    #[inline(never)]
    pub fn code<C: EntropyCoder>(self, coder: C, take: Take<'_>) -> C {
        dispatch(CodeRows { part_coder: self, coder, take })
    }
}

struct CodeRows<'a, 'b, C> {
    part_coder: PartCoder<'a>,
    coder: C,
    take: Take<'b>,
}

impl<C: EntropyCoder> Kernel for CodeRows<'_, '_, C> {
    type Output = C;

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> C {
        let Self { part_coder, mut coder, take } = self;
        let PartCoder { source, span, part, neighbours, changes } = part_coder;
        let len = part.row_len();
        let mut history = History::new(neighbours, len, span);
        let mut model = ResidualModel::new(span);
        let mut weights = Weights::first(neighbours.count());
        let mut values = weights.values();
        let mut weight_model = WeightModel::default();
        let mut is_changed = Bit::default();
        let mut changes = changes.iter().peekable();
        let mut levels = [0.0; STRETCH];
        let mut sizes = [0.0; STRETCH];
        for start in (0..part.entries()).step_by(len) {
            let (level, size) = history.begin_row();
            let mut left = Left::new(level, size);
            for column in (0..len).step_by(STRETCH) {
                let next = changes.next_if(|change| change.position == start + column);
                if is_changed.code(&mut coder, next.is_some()) {
                    coder = weights.code_change(coder, &mut weight_model, next.map(|change| &change.weights));
                    values = weights.values();
                }
                let (&left_weights, earlier_weights) = values.split_first_chunk::<LEFT>().expect("all have those");
                let count = STRETCH.min(len - column);
                let levels = &mut levels[..count];
                let sizes = &mut sizes[..count];
                source(part.in_whole(start + column), levels);
                let constant = weights.constant as f64 * CONSTANT_STEP;
                let around = history.surroundings(isa, column, count, constant, earlier_weights);
                model.code(&mut coder, &mut left, Stretch { around, weights: left_weights, levels, sizes });
                history.keep(column, levels, sizes);
                take(start + column, levels);
            }
            history.end_row();
        }
        coder
    }
}
