//! Several data sets as one, joined along a dimension. Its values are little-endian, in the first one's terms.

use std::ops::Range;

use smln_core::internal::{Grid, zeros};
use smln_stream::internal::invalid;
use smln_stream::{Filled, Info, Precision, Region, Source};

use super::data_set::{About, DataSet, Held, MOST_HELD, Named};
use crate::boxes::{copy_overlap, overlap};
use crate::error::Result;
use crate::read::common::values::swap_bytes;
use crate::read::meaning::outline::{Kind, Outline, Variable};
use crate::read::meaning::recoding::{InSet, Recoding, are_stored_alike, is_scaled, unpacked_type};

/// One data set's share of a variable.
struct Share {
    part: usize,
    /// As that data set describes it.
    variable: Variable,
    /// Where it lies in the whole.
    region: Region,
    recoding: Option<Recoding>,
}

pub struct Joined<'a> {
    pub parts: Vec<Named<'a>>,
    pub along: Option<String>,
    outline: Outline,
    /// For each variable.
    shares: Vec<Vec<Share>>,
}

/// A part's own description of a variable of the first, in its true type and with names for its axes.
fn counterpart(first: &Variable, (name, set): &Named<'_>) -> Result<Variable> {
    let mut own = set.outline().get(&first.name).cloned().ok_or_else(|| invalid(format!("{name} lacks it")))?;
    own.take_true_type();
    if own.dimensions.is_empty() && own.shape.len() == first.shape.len() {
        own.dimensions.clone_from(&first.dimensions);
    }
    if own.dimensions != first.dimensions {
        return Err(
            invalid(format!("its axes in {name} are {:?}, and not {:?}", own.dimensions, first.dimensions)).into()
        );
    }
    Ok(own)
}

/// Unpacks a variable that its parts store in different ways, or that is scaled if that `is_wanted`.
fn unpack_if_needed(variable: &mut Variable, parts: &[Variable], is_wanted: bool) -> bool {
    let types = parts.iter().map(|part| Some(unpacked_type(part, part.dtype()?))).collect::<Option<Vec<_>>>();
    let is_needed = !parts.iter().all(|part| are_stored_alike(part, variable))
        || (is_wanted && is_scaled(variable.packing(false).as_ref()));
    let widest = types.filter(|_| is_needed).and_then(|types| types.into_iter().max_by_key(|dtype| dtype.size()));
    widest.inspect(|&dtype| variable.unpack(dtype)).is_some()
}

impl<'a> Joined<'a> {
    /// `outline` is that of the first part, less the variables that are not wanted. If `is_settled`, its types stay.
    pub fn new(
        parts: Vec<Named<'a>>,
        mut outline: Outline,
        along: Option<String>,
        is_settled: bool,
        unpacks: bool,
    ) -> Result<Self> {
        outline.variables.iter_mut().for_each(Variable::take_true_type);
        let mut joined = Self { parts, along, shares: Vec::new(), outline: outline.clone() };
        for variable in &mut outline.variables {
            let shares = joined.shares_of(variable, is_settled, unpacks).about(variable)?;
            joined.shares.push(shares);
        }
        Ok(Self { outline, ..joined })
    }

    /// Gives a variable its whole length, and a type that suits all its shares.
    fn shares_of(&self, variable: &mut Variable, is_settled: bool, unpacks: bool) -> Result<Vec<Share>> {
        let axis = self.axis(variable);
        let parts = &self.parts[..if axis.is_some() { self.parts.len() } else { 1 }];
        let owns = parts.iter().map(|part| counterpart(variable, part)).collect::<Result<Vec<_>>>()?;
        let was_unpacked = !is_settled && unpack_if_needed(variable, &owns, unpacks);
        let (mut shares, mut start) = (Vec::new(), vec![0; variable.lens().len()]);
        for (part, (own, (name, set))) in owns.into_iter().zip(parts).enumerate() {
            let unlike = |reason: String| invalid(format!("in {name} {reason} as in {}", parts[0].0));
            if (0..own.shape.len()).any(|other| Some(other) != axis && own.shape[other] != variable.shape[other]) {
                return Err(invalid(format!(
                    "the grids differ: its shape is {:?} in {name}, and {:?} in {}",
                    own.shape, variable.shape, parts[0].0
                ))
                .into());
            }
            let recoding = match (&own.kind, &mut variable.kind) {
                (Kind::Text, Kind::Text) => None,
                (Kind::Characters(len), Kind::Characters(most)) if len <= most || !is_settled => {
                    *most = *len.max(most);
                    None
                }
                (Kind::Numbers(_), Kind::Numbers(_)) => Some(
                    Recoding::new(InSet(&own, set.outline()), InSet(variable, &self.outline), was_unpacked)
                        .map_err(unlike)?,
                ),
                _ => return Err(unlike("its type is not the same".into()).into()),
            };
            let region = Region::new(start.clone(), own.lens());
            axis.into_iter().for_each(|axis| start[axis] += own.shape[axis]);
            shares.push(Share { part, variable: own, region, recoding });
        }
        axis.into_iter().for_each(|axis| variable.shape[axis] = start[axis]);
        Ok(shares)
    }

    /// The axis along which a variable is joined, if it is.
    pub fn axis(&self, variable: &Variable) -> Option<usize> {
        variable.axis(self.along.as_ref()?)
    }

    fn shares(&self, variable: &Variable) -> &[Share] {
        let at = self.outline.variables.iter().position(|known| known.name == variable.name);
        at.map_or(&[], |at| &self.shares[at])
    }

    /// The indices that each part has on a variable's joined axis.
    pub fn spans(&self, variable: &Variable) -> Vec<Range<usize>> {
        let axis = self.axis(variable).unwrap_or(0);
        self.shares(variable).iter().map(|share| share.region.range(axis)).collect()
    }

    /// A variable's numbers from one part on.
    pub fn numbers_from(&self, variable: &Variable, first: usize) -> Result<Box<dyn Source + '_>> {
        let (shares, axis) = (&self.shares(variable)[first..], self.axis(variable).unwrap_or(0));
        let (mut lens, skipped) = (variable.lens(), shares[0].region.start()[axis]);
        lens[axis] -= skipped;
        let mut info = Info::new(lens, variable.dtype().ok_or_else(|| invalid("it is not numbers"))?);
        (info.random_access, info.labels) = (true, variable.labels());
        for share in shares.iter().filter(|share| share.region.entries() > 0) {
            let own = self.parts[share.part].1.numbers(&share.variable)?.info().clone();
            info.random_access &= own.random_access;
            info.decodes_chunks |= own.decodes_chunks;
            // Memory is planned for the largest, and for the copy that recoding makes.
            let recoding = if share.recoding.as_ref().is_some_and(Recoding::changes_nothing) {
                0
            } else {
                3 * Precision::F64.size()
            };
            info.decoding_bytes = info.decoding_bytes.max(own.decoding_bytes + recoding);
            info.chunk = [info.chunk.take(), own.chunk].into_iter().flatten().max_by_key(|chunk| chunk.volume());
        }
        Ok(Box::new(JoinedSource { parts: &self.parts, shares, axis, skipped, info, current: None }))
    }

    /// The first later part in which a variable that is not joined has other values than in the first.
    pub fn differs_in(&self, variable: &Variable) -> Result<Option<&str>> {
        if self.parts.len() == 1 || self.axis(variable).is_some() || variable.shape.volume() > MOST_HELD {
            return Ok(None);
        }
        let meaning = |part: &Named<'_>| -> Result<Option<Vec<Vec<u8>>>> {
            let Some(own) = counterpart(variable, part).ok().filter(|own| own.shape == variable.shape) else {
                return Ok(None);
            };
            let mut wide = own.clone();
            wide.unpack(Precision::F64.into());
            let clock = InSet(&own, part.1.outline()).clock().map(|clock| format!("{clock:?}").into_bytes());
            Ok(
                match (
                    Held::read(&*part.1, &own)?,
                    Recoding::new(InSet(&own, part.1.outline()), InSet(&wide, part.1.outline()), true),
                ) {
                    (Held::Numbers(bytes), Ok(recoding)) => {
                        Some(recoding.apply(&bytes).into_iter().chain(clock).collect())
                    }
                    (Held::Strings(strings), _) => Some(strings),
                    _ => None,
                },
            )
        };
        let first = meaning(&self.parts[0])?;
        for part in &self.parts[1..] {
            if meaning(part)? != first {
                return Ok(Some(&part.0));
            }
        }
        Ok(None)
    }
}

impl DataSet for Joined<'_> {
    fn outline(&self) -> &Outline {
        &self.outline
    }

    fn numbers(&self, variable: &Variable) -> Result<Box<dyn Source + '_>> {
        self.numbers_from(variable, 0)
    }

    fn strings(&self, variable: &Variable) -> Result<Vec<Vec<u8>>> {
        let mut all = vec![Vec::new(); variable.shape.volume()];
        for share in self.shares(variable).iter().filter(|share| share.region.entries() > 0) {
            let Held::Strings(strings) = Held::read(&*self.parts[share.part].1, &share.variable)? else { continue };
            let (run, positions) = share.region.runs(&variable.lens());
            positions.flat_map(|first| first..first + run).zip(strings).for_each(|(at, string)| all[at] = string);
        }
        if let Kind::Characters(len) = variable.kind {
            all.iter_mut().for_each(|string| string.resize(len, 0));
        }
        Ok(all)
    }
}

struct JoinedSource<'a, 'b> {
    parts: &'a [Named<'b>],
    shares: &'a [Share],
    axis: usize,
    /// The slices of the whole that come before these shares.
    skipped: usize,
    info: Info,
    current: Option<(usize, Box<dyn Source + 'a>)>,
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
        let mut start = region.start().to_vec();
        start[self.axis] += self.skipped;
        let (wanted, dtype) = (Region::new(start, region.shape().to_vec()), self.info.encoding.dtype);
        for share in self.shares {
            let (Some(part), Some(recoding)) = (overlap(&share.region, &wanted), &share.recoding) else { continue };
            if part == wanted && recoding.changes_nothing() {
                self.read_share(share, &part, bytes)?;
                continue;
            }
            let mut values = zeros(part.entries() * recoding.source_size());
            self.read_share(share, &part, &mut values)?;
            if !recoding.changes_nothing() {
                let (name, first) = (&self.parts[share.part].0, &self.parts[0].0);
                let unfit = || {
                    invalid(format!("its values in {name} do not fit the {dtype} and the units that it has in {first}"))
                };
                values = recoding.apply(&values).ok_or_else(unfit)?;
            }
            copy_overlap(dtype.size(), &part, (&part, &values), (&wanted, bytes));
        }
        Ok(Filled::All)
    }
}
