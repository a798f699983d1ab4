//! Several data sets as one, joined along a dimension. Its values are little-endian, and in the terms of its outline.

use std::collections::HashMap;
use std::ops::Range;

use smln_core::internal::Grid;
use smln_stream::internal::invalid;
use smln_stream::{Info, Packing, Precision, Region, Source};

use super::data_set::{About, DataSet, Held, Named};
use super::shares::{JoinedSource, Share, counterpart, recoding};
use crate::error::Result;
use crate::read::common::values::count_differing;
use crate::read::meaning::index::Index;
use crate::read::meaning::outline::{SetOutline, Variable, VariableKind};
use crate::read::meaning::recoding::Recoding;
use crate::read::meaning::terms::Terms;

/// The copies in f64 that recoding makes, with its result.
const RECODING_COPIES: usize = 3;

pub struct Joined<'a> {
    pub parts: Vec<Named<'a>>,
    pub along: Option<String>,
    outline: SetOutline,
    /// For each variable and each part. One that is not joined has none in a part that cannot be compared with the first.
    shares: HashMap<String, Vec<Option<Share>>>,
}

/// What the shares of a variable are made from.
struct Sharing<'a> {
    names: Vec<&'a str>,
    indexes: Vec<Index<'a>>,
}

impl Sharing<'_> {
    /// A part's share, which follows so many `slices` of the others if they are joined along an axis.
    fn share(
        &self,
        part: usize,
        whole: &Variable,
        terms: Option<&Terms>,
        axis: Option<usize>,
        slices: usize,
    ) -> Result<Share> {
        let name = self.names[part];
        let first = self.names[0];
        let own = counterpart(whole, &self.indexes[part], name)?;
        if (0..own.shape.len()).any(|other| Some(other) != axis && own.shape[other] != whole.shape[other]) {
            let (ours, theirs) = (&own.shape, &whole.shape);
            return Err(invalid(format!(
                "the grids differ: its shape is {ours:?} in {name}, and {theirs:?} in {first}"
            ))
            .into());
        }
        let recoding = recoding(&own, &self.indexes[part], whole, terms);
        let recoding = recoding.map_err(|reason| invalid(format!("in {name} {reason}")))?;
        let mut start = vec![0; own.lens().len()];
        if let Some(axis) = axis {
            start[axis] = slices;
        }
        Ok(Share { part, region: Region::new(start, own.lens()), variable: own, recoding })
    }

    fn shares(&self, whole: &Variable, terms: Option<&Terms>, axis: Option<usize>) -> Result<Vec<Option<Share>>> {
        let mut shares = Vec::new();
        let mut slices = 0;
        for part in 0..self.names.len() {
            let share = self.share(part, whole, terms, axis, slices);
            let share = if axis.is_some() || part == 0 { Some(share?) } else { share.ok() };
            if let Some((share, axis)) = share.as_ref().zip(axis) {
                slices = slices.saturating_add(share.variable.shape[axis]);
            }
            shares.push(share);
        }
        Ok(shares)
    }
}

impl<'a> Joined<'a> {
    /// `outline` has the variables that are wanted, in the terms that they are to have and with the first part's shapes.
    pub fn new(parts: Vec<Named<'a>>, mut outline: SetOutline, along: Option<String>) -> Result<Self> {
        let axis_of = |variable: &Variable| variable.axis(along.as_ref()?);
        let sharing = Sharing {
            names: parts.iter().map(|part| part.0.as_str()).collect(),
            indexes: parts.iter().map(|part| Index::of(part.1.outline())).collect(),
        };
        let index = Index::of(&outline);
        let mut shares = HashMap::new();
        for variable in &outline.variables {
            let own = sharing.shares(variable, index.terms(variable).as_ref(), axis_of(variable)).about(variable)?;
            shares.insert(variable.name.clone(), own);
        }
        for variable in &mut outline.variables {
            let Some(axis) = axis_of(variable) else { continue };
            let lens = shares[&variable.name].iter().flatten().map(|share| share.variable.shape[axis]);
            variable.shape[axis] = lens.fold(0, usize::saturating_add);
        }
        Ok(Self { parts, along, outline, shares })
    }

    /// The axis along which a variable is joined, if it is.
    pub fn axis(&self, variable: &Variable) -> Option<usize> {
        variable.axis(self.along.as_ref()?)
    }

    /// The parts that make up a variable.
    pub fn parts_of(&self, variable: &Variable) -> Range<usize> {
        0..if self.axis(variable).is_some() { self.parts.len() } else { 1 }
    }

    fn shares(&self, variable: &Variable, parts: Range<usize>) -> Vec<&Share> {
        self.shares.get(&variable.name).map_or(Vec::new(), |shares| shares[parts].iter().flatten().collect())
    }

    /// Whether a part has a variable in a shape and in terms that can be compared with those of the whole.
    pub fn has(&self, variable: &Variable, part: usize) -> bool {
        !self.shares(variable, part..part + 1).is_empty()
    }

    /// The indices that each part has on a variable's joined axis.
    pub fn spans(&self, variable: &Variable) -> Vec<Range<usize>> {
        let axis = self.axis(variable).unwrap_or(0);
        self.shares(variable, self.parts_of(variable)).iter().map(|share| share.region.range(axis)).collect()
    }

    /// The stored values that are no data in some part, and stay as they are.
    pub fn markers(&self, variable: &Variable) -> Vec<f64> {
        let mut markers = Vec::new();
        for share in self.shares(variable, self.parts_of(variable)) {
            let is_copied = share.recoding.as_ref().is_some_and(Recoding::changes_nothing);
            let default = share.variable.default_fill().filter(|_| is_copied);
            for marker in default.into_iter().chain(share.variable.all_markers()) {
                if !markers.contains(&marker) {
                    markers.push(marker);
                }
            }
        }
        markers
    }

    /// Refuses floats of another precision than the first part's.
    pub fn check_precision(&self, variable: &Variable) -> Result<()> {
        for share in self.shares(variable, self.parts_of(variable)) {
            if let Some(misfit) = share.recoding.as_ref().and_then(Recoding::misfit_of_precision) {
                return Err(invalid(format!("in {} {misfit}", self.parts[share.part].0)).into());
            }
        }
        Ok(())
    }

    /// The numbers that some parts have of a variable. The source's encoding has this `packing`.
    pub fn numbers_in(
        &self,
        variable: &Variable,
        parts: Range<usize>,
        packing: Option<Packing>,
    ) -> Result<Box<dyn Source + '_>> {
        let shares = self.shares(variable, parts);
        let origin = shares.first().ok_or_else(|| invalid("it has no values"))?.region.start().to_vec();
        let mut lens = variable.lens();
        if let Some(axis) = self.axis(variable) {
            lens[axis] = shares.iter().map(|share| share.variable.shape[axis]).fold(0, usize::saturating_add);
        }
        let mut info = Info::new(lens, variable.dtype().ok_or_else(|| invalid("it is not numbers"))?);
        info.encoding.packing = packing;
        info.random_access = true;
        info.labels = variable.labels();
        for share in shares.iter().filter(|share| share.region.entries() > 0) {
            let own = self.parts[share.part].1.numbers(&share.variable)?.info().clone();
            info.random_access &= own.random_access;
            info.decodes_chunks |= own.decodes_chunks;
            // Memory is planned for the largest.
            let is_copied = share.recoding.as_ref().is_some_and(Recoding::changes_nothing);
            let recoding = if is_copied { 0 } else { RECODING_COPIES * Precision::F64.size() };
            info.decoding_bytes = info.decoding_bytes.max(own.decoding_bytes + recoding);
            info.chunk = [info.chunk.take(), own.chunk].into_iter().flatten().max_by_key(|chunk| chunk.volume());
        }
        Ok(Box::new(JoinedSource { parts: &self.parts, shares, origin, info, current: None }))
    }

    /// All that one part has of a variable, in the terms of the whole. Nothing, if those cannot hold it.
    pub fn held_in(&self, variable: &Variable, part: usize) -> Result<Option<Held>> {
        let [share] = self.shares(variable, part..part + 1)[..] else { return Ok(None) };
        Ok(match (Held::read(&*self.parts[part].1, &share.variable)?, &share.recoding) {
            (Held::Numbers(bytes), Some(recoding)) if !recoding.changes_nothing() => {
                recoding.apply(&bytes).ok().map(Held::Numbers)
            }
            (Held::Strings(mut strings), _) => {
                if let VariableKind::Characters(len) = variable.kind {
                    for string in &mut strings {
                        string.resize(len, 0);
                    }
                }
                Some(Held::Strings(strings))
            }
            (numbers, _) => Some(numbers),
        })
    }

    /// The first later part in which a variable that is not joined has other values than in the first. It is read whole.
    pub fn differs_in(&self, variable: &Variable) -> Result<Option<&str>> {
        if self.parts.len() == 1 || self.axis(variable).is_some() {
            return Ok(None);
        }
        let first = self.held_in(variable, 0)?;
        for (part, (name, _)) in self.parts.iter().enumerate().skip(1) {
            let is_same = match (&first, &self.held_in(variable, part)?, variable.dtype()) {
                (Some(Held::Numbers(ours)), Some(Held::Numbers(theirs)), Some(dtype)) => {
                    count_differing(dtype, ours, theirs) == 0
                }
                (Some(Held::Strings(ours)), Some(Held::Strings(theirs)), _) => ours == theirs,
                _ => false,
            };
            if !is_same {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }
}

impl DataSet for Joined<'_> {
    fn outline(&self) -> &SetOutline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> Result<Box<dyn Source + '_>> {
        self.numbers_in(variable, self.parts_of(variable), None)
    }

    fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>> {
        let mut all = vec![Vec::new(); variable.shape.volume()];
        for share in
            self.shares(variable, self.parts_of(variable)).into_iter().filter(|share| share.region.entries() > 0)
        {
            let Some(Held::Strings(strings)) = self.held_in(variable, share.part)? else { continue };
            let (run, positions) = share.region.runs(&variable.lens());
            for (at, string) in positions.flat_map(|first| first..first + run).zip(strings) {
                all[at] = string;
            }
        }
        Ok(all)
    }
}
