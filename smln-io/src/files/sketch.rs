//! The sketch file.

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use smln_core::Layout;
use smln_core::internal::{Part, Scheme, Values};
use smln_stream::internal::{Position, memory_limit, parts};
use smln_stream::{AnySketch, Backend, ByPrecision, Labels, Precision, Scalar, Sketch};

use super::atomic::write_file;
use super::container::{Heading, Kind, Meta, PLAIN_VERSION, ReadSeek, Reader, Writer};
use super::target::Target;
use crate::error::{At, Result, bad};

/// What makes a sketch a checkpoint.
#[derive(Serialize, Deserialize)]
pub struct Progress {
    /// A digest of the input files.
    pub input: String,
    /// A digest of the settings.
    pub settings: String,
    pub position: Position,
}

#[derive(Serialize, Deserialize)]
struct SketchMeta {
    scheme: Scheme,
    source: Labels,
    checkpoint: Option<Progress>,
}

fn name_and_layout(part: Part, scheme: &Scheme) -> (String, Layout) {
    match part {
        Part::Core => ("core".into(), scheme.layout),
        Part::ErrorSketch => ("probe".into(), scheme.layout),
        Part::Omega(axis) => (format!("omega_{axis}"), Layout::C),
    }
}

/// Writes a sketch to anything that can seek.
#[inline(never)]
pub fn write_sketch<T: Scalar>(
    target: &mut dyn Target,
    sketch: &Sketch<T>,
    checkpoint: Option<Progress>,
) -> io::Result<()> {
    let (state, mask, normalization) = parts::of(sketch);
    let rest = SketchMeta { scheme: state.scheme().clone(), source: sketch.labels().clone(), checkpoint };
    let shape = sketch.shape();
    let heading =
        Heading { format: Kind::Sketch, format_version: PLAIN_VERSION, precision: T::PRECISION, shape: shape.lens() };
    let mut writer = Writer::start(target, heading, mask, normalization, rest)?;
    for part in Part::all(state.scheme()) {
        let (name, layout) = name_and_layout(part, state.scheme());
        writer.array(
            &name,
            T::PRECISION.into(),
            &part.shape(state.scheme()),
            layout,
            state.chunks(part).map(|range| state.read(part, range)),
        )?;
    }
    writer.finish()
}

/// Saves a sketch, whole or not at all. It can be loaded, updated and merged in any later release.
///
/// # Errors
/// If its maps are adaptive, or the file cannot be written. One that was there is then as it was.
pub fn save_sketch<T: Scalar>(path: impl AsRef<Path>, sketch: &Sketch<T>) -> Result<()> {
    sketch.check_fixed_maps("saving a sketch")?;
    write_file(path.as_ref(), |file| write_sketch(file, sketch, None).at(path.as_ref()))
}

fn read_as<T: Scalar>(
    path: &Path,
    reader: &mut Reader<'_>,
    meta: &Meta<SketchMeta>,
    backend: &Arc<dyn Backend>,
    memory: u64,
) -> Result<Sketch<T>> {
    let scheme = &meta.rest.scheme;
    let dtype = T::PRECISION.into();
    let agrees = scheme
        .check()
        .map(|()| scheme.shape().lens() == meta.shape)
        .map_err(|error| bad(format!("the file is corrupt: {error}")));
    if !agrees.at(path)? {
        return Err(bad("the file is corrupt: it gives two shapes")).at(path);
    }
    Part::all(scheme)
        .into_iter()
        .try_for_each(|part| reader.check(&name_and_layout(part, scheme).0, dtype, &part.shape(scheme)))
        .at(path)?;
    let mut sketch = parts::blank(T::ops(backend), scheme.clone(), memory)?;
    let state = parts::state_mut(&mut sketch);
    let mut values = Vec::new();
    for part in Part::all(scheme) {
        let (name, layout) = name_and_layout(part, scheme);
        let mut fill = |bytes: &mut dyn Read| {
            for range in state.chunks(part) {
                values.resize(range.len(), T::zero());
                bytes.read_exact(bytemuck::cast_slice_mut(&mut values))?;
                state.add_to_part(part, range.start, &values);
                if !values.max_abs().is_finite() {
                    return Err(bad("it holds a value that is not finite"));
                }
            }
            Ok(())
        };
        reader.read(&name, dtype, &part.shape(scheme), layout, &mut fill).at(path)?;
    }
    let (mask, normalization) = reader.extras(meta).at(path)?;
    parts::describe(&mut sketch, meta.rest.source.clone(), mask, normalization);
    Ok(sketch)
}

/// Reads a sketch from anything that can seek. Errors call it `path`.
pub fn read_sketch(
    path: &Path,
    source: &mut dyn ReadSeek,
    backend: &Arc<dyn Backend>,
    memory: Option<u64>,
) -> Result<(AnySketch, Option<Progress>)> {
    let mut reader = Reader::new(source).at(path)?;
    let memory = memory_limit(memory);
    let meta: Meta<SketchMeta> = reader.meta(Kind::Sketch).at(path)?;
    let sketch = match meta.precision {
        Precision::F32 => ByPrecision::F32(read_as(path, &mut reader, &meta, backend, memory)?),
        Precision::F64 => ByPrecision::F64(read_as(path, &mut reader, &meta, backend, memory)?),
    };
    Ok((sketch, meta.rest.checkpoint))
}

/// Loads a sketch or a checkpoint, verifying every checksum. It is refused if recovery from it would
/// take more than `memory` bytes: by default, half of what the machine allows.
///
/// # Errors
/// If it needs more memory than that, or the file cannot be read, is damaged, is no sketch, or has the format of a
/// later smln.
pub fn load_sketch(path: impl AsRef<Path>, backend: Arc<dyn Backend>, memory: Option<u64>) -> Result<AnySketch> {
    let path = path.as_ref();
    Ok(read_sketch(path, &mut io::BufReader::new(std::fs::File::open(path).at(path)?), &backend, memory)?.0)
}
