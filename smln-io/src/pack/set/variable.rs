//! Packs one variable of a data set.

use std::collections::BTreeMap;
use std::ops::Range;

use serde_json::{Value, json};
use smln_codec::Target;
use smln_core::TensorOps;
use smln_core::internal::{Grid, MAX_ORDER};
use smln_stream::internal::{Axis, invalid};
use smln_stream::{Info, Monitor, Packing, Region};

use super::options::DataSetOptions;
use super::physical::Physical;
use crate::error::Result;
use crate::files::destination::Destination;
use crate::pack::chunks::ChunkWriter;
use crate::pack::findings::Findings;
use crate::pack::options::{OTHER_TARGET, PackOptions};
use crate::pack::pieces::{Piece, Pieces, Stop};
use crate::pack::plan::{PackPlan, Planner};
use crate::pack::workers::write_pieces;
use crate::packed::description::{Description, codec_metadata};
use crate::read::meaning::outline::Variable;
use crate::read::meaning::terms::UNBOUNDED;
use crate::read::sets::joined::Joined;
use crate::write::set::zarr::array_metadata;

/// A variable that goes through our coder, as it is planned.
pub struct Job<'a> {
    pub variable: &'a Variable,
    /// As it will be, but for the accuracy of the new slices.
    pub description: Description,
    physical: Physical,
    plan: PackPlan,
    /// The axis that it grows along, and the slices there that the store has already.
    axis: usize,
    earlier: usize,
    /// The parts that are still to be coded.
    parts: Range<usize>,
    /// What the user should know of it.
    pub notes: Vec<String>,
}

/// The lengths of a chunk that the request gives, of the axes that a variable has.
fn given_chunks(variable: &Variable, info: &Info, request: &DataSetOptions) -> Result<Vec<Option<usize>>> {
    let mut options = PackOptions::new(Target::MaxError(0.0));
    options.chunks = request.chunks.iter().copied().take(variable.shape.len()).collect();
    let applies = |(axis, _): &&(Axis, usize)| info.axes().find("chunks", axis).is_ok();
    options.chunks_by_axis = request.chunks_by_axis.iter().filter(applies).cloned().collect();
    Ok(options.chunks_for(info.axes())?)
}

/// How a variable's stored values stand for real ones, with every value that must come back exactly.
fn packing_of(
    joined: &Joined<'_>,
    variable: &Variable,
    mut info: Info,
    existing: Option<&Description>,
    options: &DataSetOptions,
) -> Packing {
    info.encoding.packing = variable.declared_packing().filter(|_| !options.no_unpack);
    if let Some(value) = options.fill_value {
        // A value that the type lacks is in some other variable.
        let _ = info.add_fill_value(value);
    }
    let mut packing = info.encoding.packing.unwrap_or_else(|| Packing::none(info.encoding.dtype));
    let mut markers = existing.map(|existing| existing.fill_values.clone()).unwrap_or_default();
    if !options.no_unpack {
        markers.extend(variable.default_fill());
        markers.extend(joined.markers(variable));
    }
    for marker in markers {
        if !packing.missing.contains(&marker) {
            packing.missing.push(marker);
        }
    }
    packing
}

impl<'a> Job<'a> {
    /// `existing` is the coded variable in the store that is appended to.
    pub fn plan(
        joined: &Joined<'_>,
        variable: &'a Variable,
        target: Target,
        existing: Option<&Description>,
        options: &DataSetOptions,
        memory: u64,
    ) -> Result<Self> {
        if variable.shape.len() > MAX_ORDER {
            return Err(invalid(format!("it has {} axes; a store takes {MAX_ORDER}", variable.shape.len())).into());
        }
        let parts = usize::from(existing.is_some())..joined.parts_of(variable).end;
        let mut info = joined.numbers_in(variable, parts.clone(), None)?.info().clone();
        info.labels.fill_value =
            options.fill_value.filter(|value| info.clone().add_fill_value(*value).is_ok() && value.is_finite());
        let dtype = info.encoding.dtype;
        let packing = packing_of(joined, variable, info.clone(), existing, options);

        let mut given = given_chunks(variable, &info, options)?;
        if let Some(existing) = existing {
            existing.misfit_of_chunks(&given).map_or(Ok(()), |misfit| Err(invalid(misfit)))?;
            given = existing.chunks.iter().copied().map(Some).collect();
        }
        let mut planner = Planner::new(&info, dtype, memory);
        planner.may_grow = joined.axis(variable) == Some(0);
        planner.is_variable = true;
        let plan = planner.plan(&given)?;

        let axis = joined.axis(variable).unwrap_or(0);
        let mut description = existing.cloned().unwrap_or_else(|| {
            let mut new = Description::new(Vec::new(), dtype, info.labels.clone());
            new.is_all_valid = packing.valid != UNBOUNDED;
            new
        });
        description.shape.clone_from(&variable.shape);
        description.chunks.clone_from(&plan.chunks);
        description.fill_values = packing.missing.iter().copied().filter(|fill| fill.is_finite()).collect();
        let notes = Vec::from_iter(description.add_target(target).then(|| OTHER_TARGET.into()));
        let earlier = existing.map_or(0, |existing| existing.shape[axis]);
        Ok(Self { variable, description, physical: Physical { dtype, packing }, plan, axis, earlier, parts, notes })
    }

    /// Those that are still to be packed.
    pub fn entries(&self) -> usize {
        self.variable.shape.around(self.axis).fibres() * (self.variable.shape[self.axis] - self.earlier)
    }

    /// Writes the chunks, and tells `advance` of the entries of each.
    pub fn run(
        &mut self,
        joined: &Joined<'_>,
        destination: &Destination<'_>,
        backend: &dyn TensorOps<f64>,
        monitor: &dyn Monitor,
        advance: &mut (dyn FnMut(usize) + Send),
    ) -> Result<()> {
        if self.entries() == 0 {
            return Ok(());
        }
        let target = self.description.target();
        let mut writer = ChunkWriter::new(&destination.folder.join(&self.variable.name), &self.description, target);
        writer.axis = self.axis;
        writer.earlier_folder = destination.earlier_folder().join(&self.variable.name);
        let mut origin = vec![0; self.plan.chunks.len()];
        origin[self.axis] = self.earlier;
        let mut source = joined.numbers_in(self.variable, self.parts.clone(), None)?;
        let mut pieces = Pieces::new(&mut *source, monitor, origin, self.plan.chunks.clone(), self.plan.block.clone());
        let write = |Piece { region, bytes, .. }: Piece| {
            let (frame, findings) = self.physical.encode(backend, region.shape(), &bytes, target)?;
            writer.store(&region, &frame).map(|()| (region, findings))
        };
        // By corner, so that their sum does not depend on which thread was first.
        let mut by_corner = BTreeMap::new();
        write_pieces(&mut pieces, self.plan.workers, &write, &mut |region: &Region, findings| {
            by_corner.insert(region.start().to_vec(), findings);
            advance(region.entries());
            Ok(())
        })?;
        match pieces.stop {
            Some(Stop::Failed(error)) => return Err(error.into()),
            Some(_) => return Err(smln_stream::Error::Interrupted.into()),
            None => {}
        }
        let mut all = Findings::default();
        for findings in by_corner.values() {
            self.description.accuracy = self.description.accuracy.merged(findings.accuracy);
            all.merge(findings);
        }
        self.description.is_all_valid &= !all.has_invalid;
        self.notes.extend(all.notes(self.description.dtype, target));
        Ok(())
    }

    pub fn metadata(&self) -> Value {
        let codec = codec_metadata(self.physical.nominal(self.description.target()), &self.description.fill_values);
        array_metadata(self.variable, &self.plan.chunks, json!([codec]))
    }
}
