//! Several inputs as one array, stacked along a new first axis or joined along their own.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use smln_core::internal::Grid;
use smln_core::{Layout, Shape};
use smln_stream::internal::encode_as;
use smln_stream::{Dtype, Encoding, Filled, Info, Input, Precision, Region, Source, SparseSource, VisitEntries};

use super::agreement::differences;
use super::times::Times;
use crate::error::{At, Result, bad};
use crate::read::common::values::reverse_axes;
use crate::read::detect::open_one;
use crate::read::options::ReadOptions;

/// The entries of a Fortran-order input that are turned at a time.
const TURNED_ENTRIES: usize = 1 << 21;

/// One input. It is opened when its turn comes, so thousands of them take one file handle.
struct StackedInput {
    path: PathBuf,
    info: Info,
    /// Its indices on the first axis.
    span: std::ops::Range<usize>,
    times: Option<Times>,
}

impl StackedInput {
    /// The lengths that it has within the whole.
    fn lens(&self, join: bool) -> Vec<usize> {
        [&[1][..usize::from(!join)], self.info.shape.lens()].concat()
    }

    /// The boxes that it is best read by, within the whole. Those of a Fortran-order input follow its own
    /// slowest axis, so that it is read in order.
    fn chunk(&self, join: bool) -> Option<Vec<usize>> {
        let layout = self.info.shape.layout();
        let stored = self.info.stored_lens();
        let turned = || stored.block_shape(self.info.chunk.as_ref().unwrap_or(&vec![1; stored.len()]), TURNED_ENTRIES);
        let own = if layout == Layout::C { self.info.chunk.clone()? } else { layout.arrange(&turned()) };
        Some([&[1][..usize::from(!join)], &own].concat())
    }
}

/// Checks that the inputs hold the same thing, and returns notes on differences that may be meant.
fn check_labels(parts: &[StackedInput], join: bool) -> Result<Vec<String>> {
    let first = &parts[0];
    let mut notes = Vec::new();
    for part in &parts[1..] {
        let found = differences(&part.info.labels, &first.info.labels, &first.path.display().to_string(), join);
        if let Some((text, remedy)) = found.iter().find_map(|difference| Some((&difference.text, difference.remedy?))) {
            return Err(bad(format!("{text}; {remedy}"))).at(&part.path);
        }
        if notes.is_empty() {
            notes.extend(found.iter().map(|difference| format!("{}: {}", part.path.display(), difference.text)));
        }
    }
    Ok(notes)
}

/// Checks that time runs forward through joined inputs, and returns a note if it does not through stacked ones.
fn check_times(parts: &[StackedInput], join: bool) -> Result<Option<String>> {
    let timed: Vec<(&Path, &Times)> =
        parts.iter().filter_map(|part| Some((&*part.path, part.times.as_ref()?))).collect();
    for pair in timed.windows(2) {
        let [(earlier_path, earlier), (path, times)] = [pair[0], pair[1]];
        let other = earlier_path.display();
        if times.scale != earlier.scale {
            return Ok(Some(format!(
                "the order of the inputs was not checked: {} counts time by {:?}, and {other} by {:?}",
                path.display(),
                times.scale,
                earlier.scale
            )));
        }
        let advice = "give the inputs in the order of their times, in which 2 comes before 10";
        if join && times.ends[0] <= earlier.ends[1] {
            let fault = if times.ends[1] < earlier.ends[0] { "come before" } else { "overlap" };
            return Err(bad(format!("its times {fault} those of {other}; {advice}, and each time once"))).at(path);
        }
        if times.ends[0] < earlier.ends[0] {
            return Ok(Some(format!("the times of {} come before those of {other}; {advice}", path.display())));
        }
    }
    Ok(None)
}

struct Stack {
    parts: Vec<StackedInput>,
    options: ReadOptions,
    info: Info,
    notes: Vec<String>,
    current: Option<(usize, Box<dyn Source>)>,
    entries: usize,
}

/// Reads a video through, since its header does not give its length.
fn count_slices(source: &mut dyn Source) -> Result<usize> {
    let mut shape = source.info().stored_lens();
    shape[0] = 1;
    let mut bytes = vec![0; source.info().slice_bytes()];
    let mut start = vec![0; shape.len()];
    while source.read(&Region::new(start.clone(), shape.clone()), &mut bytes)? == Filled::All {
        start[0] += 1;
    }
    Ok(start[0])
}

/// Opens each input once, to check that they fit together.
pub fn open(paths: &[&Path], options: &ReadOptions) -> Result<Input<'static>> {
    let mut parts = Vec::<StackedInput>::new();
    let mut notes = Vec::new();
    let mut entries = 0;
    let mut sparse = None;
    for &path in paths {
        let mut input = open_one(path, options)?;
        let mut info = input.info().clone();
        if !info.rereadable || info.shape.lens().is_empty() || info.shape.lens()[1..].contains(&0) {
            return Err(bad("a pipe, a scalar or an empty array cannot be one of several inputs")).at(path);
        }
        let is_sparse = matches!(input, Input::Sparse(_));
        if *sparse.get_or_insert(is_sparse) != is_sparse {
            return Err(bad("sparse and dense inputs cannot be mixed")).at(path);
        }
        let mut lens = info.shape.lens().to_vec();
        match &mut input {
            Input::Dense(source) if info.shape.growing_axis().is_some() => lens[0] = count_slices(&mut **source)?,
            Input::Sparse(source) => entries += source.entries(),
            _ => {}
        }
        let first = parts.first().map_or(&lens[..], |part| part.info.shape.lens());
        let shared = usize::from(options.join);
        if first.len() != lens.len() || (!is_sparse && first[shared..] != lens[shared..]) {
            let way = if !options.join && first.get(1..) == lens.get(1..) {
                "; to join them along their first axis, use --join"
            } else {
                ""
            };
            return Err(bad(format!("its shape is {lens:?}, but that of {} is {first:?}{way}", paths[0].display())))
                .at(path);
        }
        let start = parts.last().map_or(0, |part| part.span.end);
        info.shape = Shape::new(&lens).with_layout(info.shape.layout());
        let span = start..start + if options.join { lens[0] } else { 1 };
        let times = if is_sparse { None } else { Times::of(path, &info) };
        parts.push(StackedInput { path: path.into(), info, span, times });
        notes.extend(input.take_notes());
    }
    notes.extend(check_labels(&parts, options.join)?);
    notes.extend(check_times(&parts, options.join)?);
    let mut seen = HashSet::new();
    notes.retain(|note| seen.insert(note.clone()));
    let stack = Box::new(Stack {
        info: whole_info(&parts, options.join),
        parts,
        options: options.clone(),
        notes,
        current: None,
        entries,
    });
    Ok(if sparse == Some(true) { Input::Sparse(stack) } else { Input::Dense(stack) })
}

fn whole_info(parts: &[StackedInput], join: bool) -> Info {
    let first = &parts[0].info;
    let longest = |axis: usize| parts.iter().map(|part| part.info.shape.lens()[axis]).max().unwrap_or(0);
    let mut lens: Vec<usize> = (usize::from(join)..first.shape.lens().len()).map(longest).collect();
    lens.insert(0, parts[parts.len() - 1].span.end);
    let single = parts.iter().all(|part| part.info.encoding.precision() == Precision::F32);
    let alike = parts.iter().all(|part| part.info.encoding == first.encoding);
    let decoded = Encoding::from(if single { Dtype::Float32 } else { Dtype::Float64 });
    let mut info = Info::new(&lens, if alike { first.encoding.clone() } else { decoded });
    info.labels = first.labels.clone();
    info.labels.variable.take_if(|name| parts.iter().any(|part| part.info.labels.variable.as_ref() != Some(name)));
    info.labels.units.take_if(|units| !join && parts.iter().any(|part| part.info.labels.units.as_ref() != Some(units)));
    info.decodes_chunks = parts.iter().any(|part| part.info.decodes_chunks);
    info.labels.was_lossy = parts.iter().any(|part| part.info.labels.was_lossy);
    // Memory is planned for the largest.
    info.decoding_bytes = parts.iter().map(|part| part.info.decoding_bytes).max().unwrap_or(0);
    info.chunk = parts.iter().filter_map(|part| part.chunk(join)).max_by_key(|chunk| chunk.volume());
    if !join {
        if !info.labels.axis_names.is_empty() {
            info.labels.axis_names.insert(0, "input".into());
        }
        if !info.labels.axis_units.is_empty() {
            info.labels.axis_units.insert(0, None);
        }
        if !info.labels.spacings.is_empty() {
            info.labels.spacings.insert(0, 1.0);
        }
        info.labels.frame_rate = None;
    }
    info
}

/// Reads a box by axis, in C order and the given encoding.
fn read_part(
    source: &mut dyn Source,
    start: &[usize],
    shape: &[usize],
    encoding: &Encoding,
    bytes: &mut [u8],
) -> smln_stream::Result<Filled> {
    let layout = source.info().shape.layout();
    let own = source.info().encoding.clone();
    let region = Region::new(layout.arrange(start), layout.arrange(shape));
    if layout == Layout::C && own == *encoding {
        return source.read(&region, bytes);
    }
    let mut values = vec![0; region.entries() * own.dtype.size()];
    let filled = source.read(&region, &mut values)?;
    if own != *encoding {
        let mut decoded = vec![0.0_f64; region.entries()];
        own.decode(&std::mem::take(&mut values), &mut decoded);
        encode_as(encoding.dtype, &decoded, &mut values);
    }
    if layout == Layout::C {
        bytes.copy_from_slice(&values);
    } else {
        reverse_axes(&values, region.shape(), encoding.dtype.size(), bytes);
    }
    Ok(filled)
}

fn changed<T>(path: &Path) -> Result<T> {
    Err(bad("the file changed while it was being read")).at(path)
}

impl Source for Stack {
    fn info(&self) -> &Info {
        &self.info
    }

    fn read(&mut self, region: &Region, bytes: &mut [u8]) -> smln_stream::Result<Filled> {
        let wanted = region.range(0);
        let slice = region.shape()[1..].volume() * self.info.encoding.dtype.size();
        let first = self.parts.partition_point(|part| part.span.end <= wanted.start);
        for (at, part) in self.parts.iter().enumerate().skip(first).take_while(|(_, part)| part.span.start < wanted.end)
        {
            let span = wanted.start.max(part.span.start)..wanted.end.min(part.span.end);
            if span.is_empty() {
                continue;
            }
            let mut source = match self.current.take().filter(|current| current.0 == at) {
                Some((_, source)) => source,
                None => match open_one(&part.path, &self.options)? {
                    Input::Dense(source)
                        if source.info().encoding == part.info.encoding
                            && source.info().slice_bytes() == part.info.slice_bytes() =>
                    {
                        source
                    }
                    _ => changed(&part.path)?,
                },
            };
            let mut start = region.start().to_vec();
            let mut shape = region.shape().to_vec();
            start[0] = span.start - part.span.start;
            shape[0] = span.len();
            let own = usize::from(!self.options.join);
            let target = &mut bytes[(span.start - wanted.start) * slice..][..span.len() * slice];
            if read_part(&mut *source, &start[own..], &shape[own..], &self.info.encoding, target)? != Filled::All {
                changed(&part.path)?;
            }
            self.current = Some((at, source));
        }
        Ok(Filled::All)
    }

    fn block_from(&self, slice: usize, planned: &[usize]) -> Vec<usize> {
        if self.info.chunk.is_none() {
            return planned.to_vec();
        }
        let join = self.options.join;
        let entries = planned.volume();
        let at = self.parts.partition_point(|part| part.span.end <= slice);
        let part = &self.parts[at];
        let lens = self.parts[at].lens(join);
        let mut block = lens.block_shape(&part.chunk(join).unwrap_or_else(|| vec![1; lens.len()]), entries);
        block[0] = block[0].min(part.span.end - slice);
        if block == lens {
            // Small inputs are read whole, several at a time.
            let ends = self.parts[at..].iter().map(|part| part.span.end - slice);
            block[0] = ends.take_while(|slices| slices * lens[1..].volume() <= entries).last().unwrap_or(block[0]);
        }
        block
    }

    fn is_in_memory(&self) -> bool {
        self.current.as_ref().is_some_and(|(_, source)| source.is_in_memory())
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}

impl SparseSource for Stack {
    fn info(&self) -> &Info {
        &self.info
    }

    fn entries(&self) -> usize {
        self.entries
    }

    fn read(&mut self, visit: &mut VisitEntries<'_>) -> smln_stream::Result<()> {
        for part in &self.parts {
            let Input::Sparse(mut source) = open_one(&part.path, &self.options)? else {
                return Ok(changed(&part.path)?);
            };
            let axes = part.info.shape.lens().len();
            let join = self.options.join;
            source.read(&mut |indices, values| {
                let mut moved = Vec::new();
                for index in indices.chunks(axes) {
                    moved.push(part.span.start + if join { index[0] } else { 0 });
                    moved.extend(&index[usize::from(join)..]);
                }
                visit(&moved, values)
            })?;
        }
        Ok(())
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}
