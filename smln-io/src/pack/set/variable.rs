//! Packs one variable of a data set.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use smln_codec::{Accuracy, Target};
use smln_core::TensorOps;
use smln_core::internal::{Grid, MAX_ORDER};
use smln_stream::internal::{Axis, invalid};
use smln_stream::{Info, Monitor, Packing, Region};

use super::physical::Physical;
use super::request::SetRequest;
use crate::error::Result;
use crate::files::destination::Destination;
use crate::pack::chunks::ChunkWriter;
use crate::pack::options::PackOptions;
use crate::pack::pieces::{Piece, Pieces, Stop};
use crate::pack::plan::{Plan, Planner};
use crate::pack::workers::write_pieces;
use crate::packed::description::{Description, NAME};
use crate::read::meaning::outline::Variable;
use crate::read::sets::joined::Joined;
use crate::write::set::zarr::array_metadata;

/// A variable that goes through our coder, as it is planned.
pub struct Job<'a> {
    pub variable: &'a Variable,
    /// As it will be, but for the accuracy of the new slices.
    pub description: Description,
    pub target: Target,
    physical: Physical,
    plan: Plan,
    /// The axis that it grows along, and the slices there that the store has already.
    axis: usize,
    earlier: usize,
    /// The first part of the data set that is not the store.
    first_part: usize,
}

/// The lengths of a chunk that the request gives, of the axes that a variable has.
fn given_chunks(variable: &Variable, info: &Info, request: &SetRequest) -> Result<Vec<Option<usize>>> {
    let mut options = PackOptions::new(Target::MaxError(0.0));
    options.chunks = request.chunks.iter().copied().take(variable.shape.len()).collect();
    let applies = |(axis, _): &&(Axis, usize)| info.axes().find("chunks", axis).is_ok();
    options.chunks_by_axis = request.chunks_by_axis.iter().filter(applies).cloned().collect();
    Ok(options.chunks_for(info.axes())?)
}

impl<'a> Job<'a> {
    /// `existing` is the variable in the store that is appended to.
    pub fn plan(
        joined: &Joined<'_>,
        variable: &'a Variable,
        (target, existing): (Target, Option<&Description>),
        request: &SetRequest,
        memory: u64,
    ) -> Result<Self> {
        if variable.shape.len() > MAX_ORDER {
            return Err(invalid(format!("it has {} axes; a store takes {MAX_ORDER}", variable.shape.len())).into());
        }
        let first_part = usize::from(existing.is_some());
        let mut info = joined.numbers_from(variable, first_part)?.info().clone();
        let (dtype, is_netcdf) = (info.encoding.dtype, joined.parts.iter().any(|part| part.1.outline().is_netcdf));
        info.encoding.packing = variable.packing(is_netcdf).filter(|_| !request.no_unpack);
        // A value that the type lacks is in some other variable.
        request.fill_value.into_iter().for_each(|value| drop(info.add_fill_value(value)));
        let mut packing = info.encoding.packing.take().unwrap_or_else(|| Packing::none(dtype));
        let earlier_fills = existing.iter().flat_map(|existing| existing.fill_values.iter().copied());
        packing.missing.extend(earlier_fills.filter(|fill| !packing.missing.contains(fill)).collect::<Vec<_>>());

        let mut given = given_chunks(variable, &info, request)?;
        if let Some(existing) = existing {
            existing.misfit_of_chunks(&given).map_or(Ok(()), |misfit| Err(invalid(misfit)))?;
            given = existing.chunks.iter().copied().map(Some).collect();
        }
        let mut planner = Planner::new(&info, dtype, memory);
        planner.may_grow = joined.axis(variable) == Some(0);
        let (plan, axis) = (planner.plan(&given)?, joined.axis(variable).unwrap_or(0));
        let description = Description {
            shape: variable.shape.clone(),
            chunks: plan.chunks.clone(),
            dtype,
            targets: existing.map(|existing| existing.targets.clone()).unwrap_or_default(),
            fill_values: packing.missing.iter().copied().filter(|fill| fill.is_finite()).collect(),
            accuracy: existing.map(|existing| existing.accuracy).unwrap_or_default(),
            labels: existing.map_or(info.labels, |existing| existing.labels.clone()),
            incomplete: None,
        };
        let earlier = existing.map_or(0, |existing| existing.shape[axis]);
        Ok(Self {
            variable,
            description,
            target,
            physical: Physical { dtype, packing },
            plan,
            axis,
            earlier,
            first_part,
        })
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
        (backend, monitor): (&dyn TensorOps<f64>, &dyn Monitor),
        advance: &mut (dyn FnMut(usize) + Send),
    ) -> Result<()> {
        if self.entries() == 0 {
            return Ok(());
        }
        let mut writer =
            ChunkWriter::new(&destination.folder.join(&self.variable.name), &self.description, self.target);
        (writer.axis, writer.earlier_folder) = (self.axis, destination.earlier_folder().join(&self.variable.name));
        let mut origin = vec![0; self.plan.chunks.len()];
        origin[self.axis] = self.earlier;
        let mut source = joined.numbers_from(self.variable, self.first_part)?;
        let mut pieces = Pieces::new(&mut *source, monitor, origin, self.plan.chunks.clone(), self.plan.block.clone());
        let write = |Piece { region, bytes, .. }: Piece| {
            let encoded = self.physical.encode(backend, region.shape(), &bytes, self.target)?;
            writer.store(&region, &encoded.bytes).map(|()| (region, encoded.accuracy))
        };
        // By corner, so that their sum does not depend on which thread was first.
        let mut accuracies = BTreeMap::new();
        write_pieces(&mut pieces, self.plan.workers, &write, &mut |region: &Region, accuracy| {
            accuracies.insert(region.start().to_vec(), accuracy);
            advance(region.entries());
            Ok(())
        })?;
        match pieces.stop {
            Some(Stop::Failed(error)) => return Err(error.into()),
            Some(_) => return Err(smln_stream::Error::Interrupted.into()),
            None => {}
        }
        self.description.accuracy = accuracies.into_values().fold(self.description.accuracy, Accuracy::merged);
        Ok(())
    }

    pub fn metadata(&self) -> Value {
        let codecs = json!([{"name": NAME, "configuration": self.physical.nominal(self.target)}]);
        array_metadata(self.variable, &self.plan.chunks, codecs)
    }
}
