//! Sparse text: a line for each entry, with its indices and its value. One scan finds the shape and
//! the index base, and each pass reads the file again.

use std::io;
use std::path::{Path, PathBuf};

use smln_stream::internal::BATCH_ENTRIES;
use smln_stream::{Dtype, Info, Input, SparseSource, VisitEntries};

use super::entries::{Entries, EntryFormat};
use crate::error::{At, bad};
use crate::read::options::ReadOptions;

/// Each axis's base, and what to tell the user unless the file leaves no doubt.
fn index_bases(least: &[usize], most: &[usize], shape: Option<&[usize]>) -> (Vec<usize>, Option<String>) {
    let axes = 0..least.len();
    let from_zero: Vec<usize> = axes.clone().filter(|&axis| least[axis] == 0).collect();
    let reaches_end = |axis: usize| shape.is_some_and(|shape| most[axis] == shape[axis]);
    // A stated shape that no index reaches is evidence for base 0 on every axis, once one shows it.
    let all_zero = !from_zero.is_empty() && shape.is_some() && !axes.clone().any(reaches_end);
    let bases: Vec<usize> = axes.clone().map(|axis| usize::from(least[axis] > 0 && !all_zero)).collect();
    let doubt = if from_zero.is_empty() {
        let certain =
            if shape.is_some() { axes.clone().any(reaches_end) } else { least.iter().all(|&least| least == 1) };
        (!certain).then(|| {
            "no index shows whether they count from 0 or 1, so they were taken to count from 1, as the format says"
                .into()
        })
    } else if bases.contains(&1) {
        Some(format!(
            "the index base is ambiguous: axes {from_zero:?} have an index 0 and were taken to count from 0, and the others from 1"
        ))
    } else {
        Some("the file has an index 0, so its indices were taken to count from 0".to_string())
    };
    (bases, doubt.map(|doubt| format!("{doubt}; --index-base settles it")))
}

struct SparseText {
    path: PathBuf,
    kind: EntryFormat,
    info: Info,
    bases: Vec<usize>,
    count: usize,
    ascending: bool,
    notes: Vec<String>,
}

impl SparseText {
    /// Appends the latest index, counted from 0.
    fn push_index(&self, entries: &Entries, indices: &mut Vec<usize>) -> io::Result<()> {
        for (axis, ((&index, &base), &len)) in
            entries.index.iter().zip(&self.bases).zip(self.info.shape.lens()).enumerate()
        {
            let outside = || {
                entries.lines.fault(format!(
                    "index {index} is outside axis {axis}, which has length {len} and counts from {base}"
                ))
            };
            indices.push(index.checked_sub(base).filter(|&index| index < len).ok_or_else(outside)?);
        }
        if entries.index.len() == self.bases.len() {
            Ok(())
        } else {
            Err(bad("the file changed while it was being read"))
        }
    }
}

/// What one reading of the whole file finds.
struct Scan {
    least: Vec<usize>,
    most: Vec<usize>,
    count: usize,
    ascending: bool,
    has_only_whole_values: bool,
}

impl Scan {
    fn of(entries: &mut Entries) -> io::Result<Self> {
        let axes = entries.index.len();
        let (least, most) = (vec![usize::MAX; axes], vec![0; axes]);
        let mut scan = Self { least, most, count: 0, ascending: true, has_only_whole_values: true };
        let mut last = Vec::new();
        while let Some((value, _)) = entries.next()? {
            for (axis, &index) in entries.index.iter().enumerate() {
                scan.least[axis] = scan.least[axis].min(index);
                scan.most[axis] = scan.most[axis].max(index);
            }
            scan.count += 1;
            scan.ascending &= last < entries.index;
            scan.has_only_whole_values &= value.fract() == 0.0;
            last.clone_from(&entries.index);
        }
        match entries.promised {
            Some((_, promised)) if promised != entries.count => Err(entries
                .lines
                .fault(format!("the file ends after {} entries, and its header promises {promised}", entries.count))),
            _ => Ok(scan),
        }
    }
}

pub fn open(path: &Path, kind: EntryFormat, options: &ReadOptions) -> io::Result<Input<'static>> {
    let mut entries = Entries::open(path, kind)?;
    let Scan { least, most, count, ascending, has_only_whole_values } = Scan::of(&mut entries)?;
    let Entries { promised, mut names, mut notes, .. } = entries;
    let axes = least.len();
    let given = options.shape.as_ref().and_then(|shape| shape.iter().copied().collect::<Option<Vec<usize>>>());
    if given.is_some()
        && matches!(kind, EntryFormat::Market(_))
        && given != promised.as_ref().map(|(shape, _)| shape.clone())
    {
        return Err(bad("--shape contradicts the Matrix Market header; leave it out"));
    }
    let shape = given.or(promised.map(|(shape, _)| shape));
    if let Some(shape) = shape.as_ref().filter(|shape| shape.len() != axes) {
        return Err(bad(format!("its entries have {axes} indices, but the shape {shape:?} has {} axes", shape.len())));
    }
    let is_named_so = path.file_name().is_some_and(|name| name.to_string_lossy().contains(".tns"));
    if has_only_whole_values && shape.is_none() && options.index_base.is_none() && !is_named_so {
        notes.push(format!(
            "each line was read as {axes} coordinates and a value; if the file is a dense table of whole numbers, \
             save it as .npy"
        ));
    }
    let (bases, doubt) = match options.index_base.or(matches!(kind, EntryFormat::Market(_)).then_some(1)) {
        Some(base) => (vec![base; axes], None),
        None => index_bases(&least, &most, shape.as_deref()),
    };
    notes.splice(0..0, doubt.filter(|_| count > 0));
    let shape = shape.unwrap_or_else(|| (0..axes).map(|axis| (most[axis] + 1).saturating_sub(bases[axis])).collect());
    let mut info = Info::new(shape, Dtype::Float64);
    info.labels.variable = names.pop();
    info.labels.axis_names = names;
    Ok(Input::Sparse(Box::new(SparseText { path: path.into(), kind, info, bases, count, ascending, notes })))
}

impl SparseSource for SparseText {
    fn info(&self) -> &Info {
        &self.info
    }

    fn entries(&self) -> usize {
        self.count
    }

    fn is_distinct(&self) -> bool {
        self.ascending
    }

    fn read(&mut self, visit: &mut VisitEntries<'_>) -> smln_stream::Result<()> {
        let mut entries = Entries::open(&self.path, self.kind).at(&self.path)?;
        let mut indices = Vec::new();
        let mut values = Vec::new();
        while let Some((value, is_reversed)) = entries.next().at(&self.path)? {
            let first = indices.len();
            self.push_index(&entries, &mut indices).at(&self.path)?;
            if is_reversed {
                indices[first..].reverse();
            }
            values.push(value);
            if values.len() == BATCH_ENTRIES {
                visit(&indices, &values)?;
                indices.clear();
                values.clear();
            }
        }
        if values.is_empty() { Ok(()) } else { visit(&indices, &values) }
    }

    fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }
}
