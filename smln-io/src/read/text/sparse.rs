//! Sparse text: a line for each entry, with its indices and its value. One scan finds the shape and
//! the index base, and each pass reads the file again.

use std::io;
use std::path::{Path, PathBuf};

use smln_core::Shape;
use smln_stream::internal::BATCH_ENTRIES;
use smln_stream::{Dtype, Info, Input, SparseSource, VisitEntries};

use super::lines::Lines;
use crate::error::{At, bad};
use crate::read::options::ReadOptions;

/// The entries of a file, as they are written.
struct Entries {
    lines: Lines,
    /// The shape and the count that an `sptensor` header gives.
    header: Option<(Vec<usize>, usize)>,
    index: Vec<usize>,
}

impl Entries {
    fn open(path: &Path, has_header: bool) -> io::Result<Self> {
        let (mut lines, mut header) = (Lines::open(path)?, None);
        if has_header {
            lines.advance()?;
            header = Some((lines.shape()?, lines.counts(1, "the number of entries")?[0]));
        }
        Ok(Self { lines, index: vec![0; header.as_ref().map_or(0, |header| header.0.len())], header })
    }

    /// The next value; its index is left in `index`.
    fn next(&mut self) -> io::Result<Option<f64>> {
        if !self.lines.advance()? {
            return Ok(None);
        }
        let (lines, fields) = (&self.lines, self.lines.fields().count());
        if self.index.is_empty() {
            lines.fields().try_for_each(|field| lines.number(field).map(drop))?;
            self.index.resize((fields - 1).clamp(2, Shape::MAX_ORDER), 0);
        }
        if fields != self.index.len() + 1 {
            return Err(lines
                .fault(format!("it has {fields} fields, where {} indices and a value should be", self.index.len())));
        }
        let mut fields = lines.fields();
        for (index, field) in self.index.iter_mut().zip(&mut fields) {
            *index = lines.whole_number(field)?;
        }
        let value = lines.number(fields.next().unwrap_or_default())?;
        if value.is_finite() {
            Ok(Some(value))
        } else {
            Err(lines.fault(format!("the value is {value}; only finite values can be compressed")))
        }
    }
}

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
    has_header: bool,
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

pub fn open(path: &Path, has_header: bool, options: &ReadOptions) -> io::Result<Input<'static>> {
    let mut entries = Entries::open(path, has_header)?;
    let (mut least, mut most, mut last) = (vec![usize::MAX; Shape::MAX_ORDER], vec![0; Shape::MAX_ORDER], Vec::new());
    let (mut count, mut ascending) = (0, true);
    while entries.next()?.is_some() {
        for (axis, &index) in entries.index.iter().enumerate() {
            (least[axis], most[axis]) = (least[axis].min(index), most[axis].max(index));
        }
        (count, ascending) = (count + 1, ascending && last < entries.index);
        last.clone_from(&entries.index);
    }
    if let Some((_, promised)) = entries.header.as_ref().filter(|header| header.1 != count) {
        return Err(entries
            .lines
            .fault(format!("the file ends after {count} entries, and its header promises {promised}")));
    }
    let axes = entries.index.len();
    let given = options.shape.as_ref().and_then(|shape| shape.iter().copied().collect::<Option<Vec<usize>>>());
    let shape = given.or(entries.header.map(|header| header.0));
    if let Some(shape) = shape.as_ref().filter(|shape| shape.len() != axes) {
        return Err(bad(format!("its entries have {axes} indices, but the shape {shape:?} has {} axes", shape.len())));
    }
    let (bases, note) = match options.index_base {
        Some(base) => (vec![base; axes], None),
        None => index_bases(&least[..axes], &most[..axes], shape.as_deref()),
    };
    let shape = shape.unwrap_or_else(|| (0..axes).map(|axis| (most[axis] + 1).saturating_sub(bases[axis])).collect());
    let notes = note.filter(|_| count > 0).into_iter().collect();
    Ok(Input::Sparse(Box::new(SparseText {
        path: path.into(),
        has_header,
        info: Info::new(shape, Dtype::Float64),
        bases,
        count,
        ascending,
        notes,
    })))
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
        let mut entries = Entries::open(&self.path, self.has_header).at(&self.path)?;
        let (mut indices, mut values) = (Vec::new(), Vec::new());
        while let Some(value) = entries.next().at(&self.path)? {
            self.push_index(&entries, &mut indices).at(&self.path)?;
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
