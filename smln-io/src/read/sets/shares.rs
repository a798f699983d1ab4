//! One data set's share of a variable that several have, and a source that reads such shares as one array.

use smln_core::internal::zeros;
use smln_stream::internal::invalid;
use smln_stream::{Filled, Info, Region, Source};

use super::data_set::Named;
use crate::boxes::{copy_overlap, overlap};
use crate::error::Result;
use crate::read::common::values::swap_bytes;
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::{Variable, VariableKind};
use crate::read::meaning::recoding::Recoding;
use crate::read::meaning::terms::Terms;

pub struct Share {
    pub part: usize,
    /// As that data set describes it, in its true type.
    pub variable: Variable,
    /// Where it lies in the whole.
    pub region: Region,
    /// Unless it is text.
    pub recoding: Option<Recoding>,
}

/// A part's own description of a variable of the whole, in its true type and with names for its axes.
pub fn counterpart(whole: &Variable, part: &Index<'_>, name: &str) -> Result<Variable> {
    let mut own = part.get(&whole.name).cloned().ok_or_else(|| invalid(format!("{name} lacks it")))?;
    own.take_true_type();
    if own.dimensions.is_empty() && own.shape.len() == whole.shape.len() {
        own.dimensions.clone_from(&whole.dimensions);
    }
    if own.dimensions != whole.dimensions || own.shape.len() != whole.shape.len() {
        let (ours, theirs) = (&own.dimensions, &whole.dimensions);
        return Err(invalid(format!("its axes in {name} are {ours:?}, and not {theirs:?}")).into());
    }
    Ok(own)
}

/// How a part's values become those of the whole, or else why they cannot. Text needs no recoding.
pub fn recoding(
    own: &Variable,
    part: &Index<'_>,
    whole: &Variable,
    terms: Option<&Terms>,
) -> std::result::Result<Option<Recoding>, String> {
    match (&own.kind, &whole.kind, part.terms(own).zip(terms)) {
        (_, _, Some((from, to))) => Recoding::new(from, to.clone()).map(Some),
        (VariableKind::Text, VariableKind::Text, _) => Ok(None),
        (VariableKind::Characters(len), VariableKind::Characters(most), _) if len <= most => Ok(None),
        _ => Err("its type is not the same".into()),
    }
}

pub struct JoinedSource<'a, 'b> {
    pub parts: &'a [Named<'b>],
    pub shares: Vec<&'a Share>,
    /// Where the first of them lies in the whole.
    pub origin: Vec<usize>,
    pub info: Info,
    pub current: Option<(usize, Box<dyn Source + 'a>)>,
}

impl JoinedSource<'_, '_> {
    /// Reads a box of the whole that lies in one share, as that stores it.
    fn read_share(&mut self, share: &Share, part: &Region, bytes: &mut [u8]) -> Result<()> {
        let source = match self.current.take().filter(|current| current.0 == share.part) {
            Some((_, source)) => source,
            None => self.parts[share.part].1.numbers(&share.variable)?,
        };
        let source = &mut self.current.insert((share.part, source)).1;
        let start = part.start().iter().zip(share.region.start()).map(|(at, first)| at - first).collect();
        source.read(&Region::new(start, part.shape().to_vec()), bytes)?;
        if source.info().encoding.big_endian {
            swap_bytes(bytes, source.info().encoding.dtype.size());
        }
        Ok(())
    }
}

impl Source for JoinedSource<'_, '_> {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let start = region.start().iter().zip(&self.origin).map(|(at, origin)| at + origin).collect();
        let wanted = Region::new(start, region.shape().to_vec());
        for at in 0..self.shares.len() {
            let share = self.shares[at];
            let Some(part) = overlap(&share.region, &wanted) else { continue };
            let Some(recoding) = &share.recoding else { continue };
            if part == wanted && recoding.changes_nothing() {
                self.read_share(share, &part, bytes)?;
                continue;
            }
            let mut values = zeros(part.entries() * recoding.source_size());
            self.read_share(share, &part, &mut values)?;
            if !recoding.changes_nothing() {
                let name = &self.parts[share.part].0;
                values = recoding.apply(&values).map_err(|reason| invalid(format!("in {name} {reason}")))?;
            }
            copy_overlap(self.info.encoding.dtype.size(), &part, &part, &values, &wanted, bytes);
        }
        Ok(Filled::All)
    }
}
