//! The entries of sparse text, one by one, as they are written.

use std::io;
use std::path::Path;

use smln_core::Shape;

use super::lines::{Lines, Separator};
use super::market::Market;
use crate::error::bad;

/// The lines of titles and column names that may stand above a list.
const MOST_HEADINGS: usize = 5;
const TABLE_ADVICE: &str =
    "smln reads text as a list of indices with a value on each line, so save a table of values as .npy";

#[derive(Clone, Copy)]
pub enum EntryFormat {
    /// Indices and a value on each line, under any headings.
    List,
    /// The Tensor Toolbox's.
    Sptensor,
    Market(Market),
}

pub struct Entries {
    pub lines: Lines,
    kind: EntryFormat,
    /// The shape and the number of lines of entries, if a header gives them.
    pub promised: Option<(Vec<usize>, usize)>,
    /// The names of the columns of a list, without that of row numbers.
    pub names: Vec<String>,
    /// Whether the first column only numbers the rows, as pandas and R write it.
    is_numbered: bool,
    /// Whether the current line is still to be taken.
    is_held: bool,
    /// The lines of entries so far.
    pub count: usize,
    /// Of the latest entry.
    pub index: Vec<usize>,
    mirrored: Option<f64>,
    pub notes: Vec<String>,
}

impl Entries {
    pub fn open(path: &Path, kind: EntryFormat) -> io::Result<Self> {
        let mut lines = Lines::open(path)?;
        let promised = match kind {
            EntryFormat::List => None,
            EntryFormat::Market(market) => Some(market.sizes(&mut lines)?),
            EntryFormat::Sptensor => {
                lines.advance()?;
                Some((lines.shape()?, lines.counts(1, "the number of entries")?[0]))
            }
        };
        let index = vec![0; promised.as_ref().map_or(0, |(shape, _)| shape.len())];
        let names = Vec::new();
        let notes = Vec::new();
        let mut entries = Self {
            lines,
            kind,
            promised,
            names,
            is_numbered: false,
            is_held: false,
            count: 0,
            index,
            mirrored: None,
            notes,
        };
        if matches!(kind, EntryFormat::List) {
            entries.read_headings()?;
        }
        Ok(entries)
    }

    /// Goes to the first line that starts with a number, and learns the columns from it and the line above.
    fn read_headings(&mut self) -> io::Result<()> {
        let mut first_fault = None;
        let mut headings = Vec::new();
        let mut names_separator = Separator::Spaces;
        loop {
            if !self.lines.advance()? || headings.len() > MOST_HEADINGS {
                let cause = first_fault.map_or(String::new(), |fault| format!(": {fault}"));
                return Err(bad(format!("the text does not start with a list of indices and values{cause}")));
            }
            self.lines.learn_separator();
            let Some(first) = self.lines.fields().next() else { continue };
            match self.lines.number(first) {
                Ok(_) => break,
                // A line that starts as a number does is a faulty entry, and no heading.
                Err(fault) if matches!(first, [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..]) => {
                    return Err(fault);
                }
                Err(fault) => first_fault.get_or_insert(fault),
            };
            self.names = self.lines.fields().map(|name| String::from_utf8_lossy(name).into()).collect();
            names_separator = self.lines.separator();
            headings.push(self.lines.line_number());
        }
        for field in self.lines.fields() {
            self.lines.number(field)?;
        }
        let mut columns = self.lines.fields().count();
        if self.lines.separator() != Separator::Spaces && names_separator == self.lines.separator() {
            // The first entry may lack its last field, which must not pass for one axis fewer.
            columns = columns.max(self.names.len());
        }
        // pandas leaves the name of its row numbers empty, and R leaves it out.
        let is_unnamed = self.names.len() == columns && ["", "Unnamed: 0"].contains(&self.names[0].as_str());
        let lacks_name = self.names.len() > 2 && self.names.len() + 1 == columns && self.lines.starts_with(b"\"1\"");
        if is_unnamed || lacks_name {
            self.names.drain(..usize::from(is_unnamed));
            self.is_numbered = true;
            self.notes.push("the first column has no name, so it was taken for row numbers and left out".into());
        }
        let axes = columns - 1 - usize::from(self.is_numbered);
        if axes > Shape::MAX_ORDER {
            return Err(self.lines.fault(format!("it has {columns} fields; {TABLE_ADVICE}")));
        }
        self.index.resize(axes.max(2), 0);
        self.is_held = true;
        self.note_headings(&headings, axes);
        Ok(())
    }

    fn note_headings(&mut self, headings: &[usize], axes: usize) {
        let has_names = self.names.len() == axes + 1;
        if headings.len() > usize::from(has_names) {
            self.notes.push(format!("the text on lines {headings:?} was taken for headings"));
        }
        let counts_up = self.lines.fields().enumerate().all(|(at, field)| field == at.to_string().as_bytes());
        if headings.is_empty() && counts_up {
            let line = self.lines.line_number();
            self.notes.push(format!("line {line} was read as an entry; if it only numbers the columns, remove it"));
        }
        if !has_names {
            self.names.clear();
        }
    }

    /// Takes the indices from the current line, and returns its value.
    fn parse_line(&mut self, is_pattern: bool) -> io::Result<f64> {
        let lines = &self.lines;
        let axes = self.index.len();
        let count = lines.fields().count() - usize::from(self.is_numbered);
        if count != axes + usize::from(!is_pattern) {
            let value = if is_pattern { "" } else { " and a value" };
            return Err(lines.fault(format!("it has {count} fields, where {axes} indices{value} should be")));
        }
        let mut fields = lines.fields().skip(self.is_numbered.into());
        for (index, field) in self.index.iter_mut().zip(&mut fields) {
            *index = lines.whole_number(field).map_err(|fault| {
                let may_be_table = self.promised.is_none() && lines.number(field).is_ok();
                if may_be_table { bad(format!("{fault}; {TABLE_ADVICE}")) } else { fault }
            })?;
        }
        fields.next().map_or(Ok(1.0), |field| lines.number(field))
    }

    /// The value on the current line, at the next place of a dense triangle, counted from 1.
    fn parse_dense(&mut self, market: Market) -> io::Result<f64> {
        let rows = self.promised.as_ref().map_or(0, |(shape, _)| shape[0]);
        self.index = match self.index[..] {
            [row, column] if self.count > 0 && row < rows => vec![row + 1, column],
            _ => vec![market.first_row(self.index[1]) + 1, self.index[1] + 1],
        };
        match self.lines.fields().collect::<Vec<_>>()[..] {
            [field] => self.lines.number(field),
            _ => Err(self.lines.fault("one value should be here")),
        }
    }

    /// The next value, and whether its index is `index` in reverse, as for a symmetric matrix's other half.
    pub fn next(&mut self) -> io::Result<Option<(f64, bool)>> {
        if let Some(value) = self.mirrored.take() {
            return Ok(Some((value, true)));
        }
        if !std::mem::take(&mut self.is_held) && !self.lines.advance()? {
            return Ok(None);
        }
        let value = match self.kind {
            EntryFormat::Market(market) if market.is_dense => self.parse_dense(market)?,
            EntryFormat::Market(market) => self.parse_line(market.is_pattern)?,
            _ => self.parse_line(false)?,
        };
        if !value.is_finite() {
            return Err(self.lines.fault(format!("the value is {value}; only finite values can be compressed")));
        }
        if let EntryFormat::Market(market) = self.kind {
            self.mirrored = market.mirror.filter(|_| self.index[0] != self.index[1]).map(|factor| factor * value);
        }
        self.count += 1;
        Ok(Some((value, false)))
    }
}
